"""The twisted filter's guide for a model with a step. It tilts each draw exponentially.

The tilt is the one that would move the draw's mean to where the smoother has it, given the path's
state and all the later rows.
"""

from collections.abc import Iterator, Mapping, Sequence

from jumpfit._kernel.builder import KernelBuilder
from jumpfit._kernel.guides.base import Guide, GuideInput
from jumpfit._kernel.guides.psi import PsiTable
from jumpfit._kernel.hidden import Leaning
from jumpfit._kernel.ir.values import Operand, Value, clip
from jumpfit._kernel.processes.base import Steering, Stretch
from jumpfit._kernel.timeline import TimelineReader
from jumpfit._kernel.twisting.linearising import StepLinearisation


class TwistedSteps(Guide):
    def __init__(self, builder: KernelBuilder, timeline: TimelineReader) -> None:
        super().__init__(builder, timeline)
        self.preweight = self._table = PsiTable(builder)

    def begin(self, particle: Value) -> None:
        self._table.begin(particle)

    def leaning(self, given: GuideInput) -> Leaning:
        return self._table.leaning(given.segment)

    def stretches(self, given: GuideInput) -> Iterator[Stretch]:
        table, linear, segment = self._table, self._table.linear, given.segment
        assert isinstance(linear, StepLinearisation)
        record, shapes = table.record(table.grid(segment), 0), linear.drift_shapes
        pulls, trust = table.pulls(record, shapes), table.trust
        precisions = [1 / (move.variance + 1e-30) for move in record.moves(shapes)]

        def steer(counts: Mapping[str, Value], hazards: Sequence[Value], left: Value) -> Steering:
            slopes = [pull * scale for pull, scale in zip(pulls(counts), precisions, strict=True)]
            rises = {
                j: slopes[direction] * sign for j, (direction, sign) in linear.direction_of.items()
            }
            here, burst_tilts = given.parameters.given({**segment.opening, **counts}), {}
            for position, (direction, sign) in linear.direction_of_burst.items():
                (j, _, burst), slope = self.network.bursts[position], slopes[direction] * sign
                rises[j] = rises.get(j, 0.0) + slope * here(burst.mean)
                burst_tilts[position] = 1 + slope * here(burst.variance) / here(burst.mean)
            tilts: list[Operand] = [1.0] * len(hazards)
            for j, rise in rises.items():
                tilts[j] = clip(rise + 1, trust.least_tilt, trust.greatest_tilt)
            return Steering(tilts, left, burst_tilts)

        yield Stretch(given.parameters, segment, segment.start, segment.end, steer)
