"""One step of every lane, by Gillespie's direct method.

A guide tilts each hazard h to h·q. The path's weight then gains 1/q at each firing, and
exp ∫ Σ (q − 1) h over the whole stretch, the time before the first firing included.
"""

import math
from collections.abc import Callable, Mapping

from jumpfit._kernel.arithmetic import Scope
from jumpfit._kernel.builder import KernelBuilder
from jumpfit._kernel.faults import Fault
from jumpfit._kernel.ir.values import (
    F32,
    F64,
    Operand,
    Value,
    all_of,
    minimum,
    times,
    total_of,
    where,
)
from jumpfit._kernel.paths import Paths, is_rate
from jumpfit._kernel.processes.base import Steering, Stretch
from jumpfit._kernel.processes.jump import selection
from jumpfit._kernel.processes.jump.forcing import Forcing
from jumpfit._kernel.processes.jump.progress import Progress
from jumpfit._kernel.variates.bursts import BurstSizes
from jumpfit._model.parts import Reaction


class Direct:
    """Steps in which the hazards hold until the next firing. Works in float32 or float64."""

    def __init__(
        self, builder: KernelBuilder, paths: Paths, stretch: Stretch, progress: Progress
    ) -> None:
        self._builder, self._paths, self._stretch, self.progress = builder, paths, stretch, progress
        # Drawn a step ahead, so that its logarithm holds nothing up.
        self._exposure = builder.code.variable(builder.stream.exponential(progress.kind))

    def _read_counts(self, scope: Scope) -> dict[str, Value]:
        """The counts, after any interventions that are due."""
        counts = {name: variable.value for name, variable in self.progress.counts.items()}
        if self._builder.network.model.interventions:
            self._paths.update(counts)
            self._paths.intervene(scope, self.progress.left.value > 0)
            counts = dict(self._paths.counts)
        return counts

    def _reject(self, bad: Value, fault: Fault, scope: Scope, culprit: Value | int = 0) -> None:
        """Takes the weight of lanes that have met invalid values. They stop after this burst."""
        with self._builder.guard.rejecting(bad, fault, scope, culprit):
            self.progress.integral.value = where(bad, -math.inf, self.progress.integral.value)

    def _is_checked(self, reaction: Reaction) -> bool:
        """Other rates are checked once for each segment, and 0 reactants make their hazard 0."""
        return self._builder.network.depends_on_state(reaction.rate) or not reaction.mass_action

    def step(self, continue_if: Callable[[Value], None]) -> None:
        builder, kind, left = self._builder, self.progress.kind, self.progress.left.value
        constants = self._stretch.parameters.given(self._stretch.segment.inside)
        counts = self._read_counts(constants)
        here = constants.given(counts)
        reactions = builder.network.reactions
        hazards = [builder.code.vector(here(builder.network.hazard(r)), kind) for r in reactions]
        if checked := [h for h, r in zip(hazards, reactions, strict=True) if self._is_checked(r)]:
            bad = (left > 0) & ~all_of(map(is_rate, checked), builder.code)
            if kind == F32:
                continue_if(~bad.any())  # Perhaps an overflow: float64 will tell.
            else:
                self._reject(bad, Fault.HAZARD, here.given({"t": self._stretch.end - left}))
                hazards = [where(bad, 0, hazard) for hazard in hazards]

        steering = self._stretch.steer(counts, hazards, left)
        drawn = selection.draw(builder, list(map(times, hazards, steering.tilts)), kind)
        exposure, self._exposure.value = self._exposure.value, builder.stream.exponential(kind)
        forcing = Forcing(builder, self._stretch, self.progress, counts, steering.reach)
        # Asking whether a lane fires does not have to wait for the division.
        fires = exposure < drawn.total * forcing.reach
        passed = minimum(exposure / abs(drawn.total), forcing.reach)
        self._advance(counts, drawn, fires, passed, steering)
        if any(tilt != 1 for tilt in steering.tilts):
            untilted = total_of(builder.network.directions.gross(hazards))
            self.progress.integral.value += (drawn.total - untilted) * passed
            self.progress.divide_weight(drawn.look_up(steering.tilts, fires, 1))
        forcing.fire(hazards, unless=fires)

    def _burst(
        self, position: int, bursts: Value, counts: Mapping[str, Value], left: Value, tilt: Operand
    ) -> Value:
        builder, stretch = self._builder, self._stretch
        burst, size = builder.network.bursts[position][2], builder.code.variable(left.like(0))
        with builder.code.when(bursts.any()):
            now = stretch.parameters.given({**stretch.segment.at(stretch.end - left), **counts})
            self._reject(bursts & ~(valid := now.holds(burst.valid)), Fault.BURST, now, position)
            sizes = BurstSizes.of(burst, now, bursts & valid)
            size.value, log_ratio = sizes.draw(builder.code, builder.stream, tilt=tilt)
            self.progress.integral.value += log_ratio
        return size.value

    def _advance(
        self,
        counts: Mapping[str, Value],
        drawn: selection.ReactionSelector,
        fires: Value,
        passed: Value,
        steering: Steering,
    ) -> None:
        progress, firings = self.progress, self.progress.firings
        after = drawn.fired(counts, fires)
        for position, (j, name, _) in enumerate(self._builder.network.bursts):
            is_own = [float(k == j) for k in range(len(self._builder.network.reactions))]
            bursts = drawn.look_up(is_own, fires, 0) > 0
            tilt = steering.burst_tilts.get(position, 1.0)
            after[name] += self._burst(position, bursts, counts, progress.left.value - passed, tilt)
        for name, count in after.items():
            progress.counts[name].value = count
        firings.value += fires.to(progress.kind)
        progress.left.value -= passed
        if progress.kind == F64:  # In float32, counts are kept far below its own limit.
            now = self._stretch.parameters.given({"t": self._stretch.end - progress.left.value})
            is_over = fires & self._builder.guard.is_overflowing(after)
            self._reject(is_over, Fault.OVERFLOW, now.given(after))
