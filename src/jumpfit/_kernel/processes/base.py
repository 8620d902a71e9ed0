"""What a process is: it advances paths over a stretch of time, under a guide's tilts."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from jumpfit._kernel.arithmetic import Scope
from jumpfit._kernel.builder import KernelBuilder
from jumpfit._kernel.cloud import Cloud
from jumpfit._kernel.ir.code import Array
from jumpfit._kernel.ir.values import Operand, Value
from jumpfit._kernel.paths import Paths
from jumpfit._kernel.timeline import Segment


@dataclass(frozen=True)
class Steering:
    tilts: Sequence[Operand]
    """By reaction. Positive, unless firing provably rules out the data."""
    reach: Value
    """How long they may stay as they are, if nothing fires."""
    burst_tilts: Mapping[int, Operand] = field(default_factory=dict)
    """By position among the network's bursts: a factor on the mean size."""


Steer = Callable[[Mapping[str, Value], Sequence[Value], Value], Steering]
"""From the counts, the hazards and the time left in the stretch."""


@dataclass(frozen=True)
class Forced:
    """A reaction whose number of firings before the next row the data fix. Its tilt must be 0."""

    reaction: int
    owed: Callable[[Mapping[str, Value]], Value]
    """The firings still to come, from the counts. It is 0 at a row that fixes nothing."""
    later: Value
    """The time after this stretch in which they may come, weighted by the hazard's pace then."""


@dataclass(frozen=True)
class Stretch:
    """A span of time within one segment, and how paths are steered through it."""

    parameters: Scope
    segment: Segment
    start: Value
    end: Value
    steer: Steer
    forced: Sequence[Forced] = ()


class Process(ABC):
    """Writes the code that moves paths. Their states are doubles, and need not be whole."""

    needs_typical_counts = True
    """Whether `enter`, or a guide for this process, has a use for them."""

    def __init__(self, builder: KernelBuilder, stops: Sequence[str] = ()) -> None:
        """A lane stops for good when one of the counts named in `stops` rises above 0."""
        self._builder, self._stops, code = builder, stops, builder.code
        self.cut = code.variable(0.0)
        """The paths that reached `max_events`."""
        self.roulette = code.variable(0.0)
        """The rounds of Russian roulette."""
        self.stopped_at = code.variable(code.vector(math.nan))

    @abstractmethod
    def enter(
        self, segment: Segment, parameters: Scope, typical: Mapping[str, Value], largest: Value
    ) -> None:
        """Does the work that all the stretches of a segment share, given the counts before it."""

    @abstractmethod
    def advance(self, paths: Paths, stretch: Stretch) -> None:
        """Moves a batch, and weighs each path by its density untilted over that as tilted."""

    def advance_all(self, cloud: Cloud, firings: Array, stretch: Stretch) -> None:
        """Every batch of a cloud, adding to each particle's `firings`."""
        for offset, paths in cloud.batches():
            paths.firings.value = firings.load(offset)
            self.advance(paths, stretch)
            firings.store(offset, paths.firings.value)
