"""Runs a batch of paths through a stretch of time, in bursts, with a check on them after each."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from jumpfit._kernel.arithmetic import Scope
from jumpfit._kernel.builder import KernelBuilder
from jumpfit._kernel.cloud import Cloud
from jumpfit._kernel.faults import Fault
from jumpfit._kernel.intervals import bounds_of
from jumpfit._kernel.ir import maths
from jumpfit._kernel.ir.code import Array, Variable
from jumpfit._kernel.ir.values import F32, F64, I64, Value, all_of, maximum, total_of, where
from jumpfit._kernel.paths import Paths, is_rate
from jumpfit._kernel.processes.base import Process, Stretch
from jumpfit._kernel.processes.jump.direct import Direct
from jumpfit._kernel.processes.jump.forcing import log_room
from jumpfit._kernel.processes.jump.progress import Progress
from jumpfit._kernel.processes.jump.refill import LaneRefill
from jumpfit._kernel.processes.jump.thinning import Thinned, Windowed
from jumpfit._kernel.timeline import Segment

BURST = 4096
_MOST_STRETCHES = 160
"""In one segment, from any guide. In each, a path may take the steps of two bursts in float32."""
_WASTED_FOR_EACH_FIRING, _WASTED_BESIDES = 0.25, 0.5
"""Proposals, with one bound for a whole stretch. Past this, windows are worth their cost: a guide
tilts the wasted proposals too, and each adds to the variance."""


@dataclass(frozen=True)
class Forecast:
    """For a stretch, from the typical counts at the start of its segment."""

    total_hazard: Value
    float32_is_safe: Value


class JumpProcess(Process):
    def __init__(self, builder: KernelBuilder, stops: Sequence[str] = ()) -> None:
        super().__init__(builder, stops)
        self._max_events = builder.code.scalar("max_events", F64)
        self._budget = builder.code.scalar("budget", F64)
        self._stocked: Mapping[str, Value] = {}
        self._segment: Forecast | None = None
        """None for a network that never suits float32."""

    def enter(
        self, segment: Segment, parameters: Scope, typical: Mapping[str, Value], largest: Value
    ) -> None:
        """Checks the rates that hold through a segment, and works out whether float32 is safe.

        The answer depends only on the past, so that acting on it cannot bias anything.
        """
        code, network = self._builder.code, self._builder.network
        here = parameters.given({**segment.inside, **typical})
        if not network.varies_in_time:
            rates = [
                here(r.rate) for r in network.reactions if not network.depends_on_state(r.rate)
            ]
            at_start = here.given(
                {"t": segment.start, **{n: maths.rint(x) for n, x in typical.items()}}
            )
            self._builder.guard.refuse(~all_of(map(is_rate, rates), code), Fault.HAZARD, at_start)
        if not network.suits_float32:
            return

        stocked = network.stocked(typical)
        wide, narrow = here.given(stocked), here.given({n: x.to(F32) for n, x in stocked.items()})
        hazards = [wide(reaction.hazard) for reaction in network.reactions]
        total = sum(hazards[1:], hazards[0])
        growth = _MOST_STRETCHES * 2 * BURST * abs(network.stoichiometry).max()
        heaviest = max([1, *(sum(map(abs, c.weights.values())) for c in network.ceilings)])
        conditions = [largest < 2**24 / heaviest - growth]  # Counts and their sums stay exact.
        for reaction, hazard in zip(network.reactions, hazards, strict=True):
            agrees = abs(narrow(reaction.hazard).to(F64) - hazard) <= 1e-5 * hazard
            conditions.append(agrees & (hazard.equals(0) | (hazard > total * 2.0**-13)))
        self._stocked, self._segment = stocked, Forecast(total, all_of(conditions, code).all())

    def _forecast(self, segment: Forecast, stretch: Stretch) -> Forecast:
        network, length = self._builder.network, stretch.end - stretch.start
        total, is_safe = segment.total_hazard, (length > 1e-15) & (length < 1e15)
        if network.varies_in_time:
            span = stretch.segment.over(stretch.start, stretch.end)
            over = stretch.parameters.given({**span, **self._stocked})
            bounds = [bounds_of(over, reaction.hazard) for reaction in network.reactions]
            total, least = total_of(b.upper for b in bounds), total_of(b.lower for b in bounds)
            is_safe &= (total - least * (1 + _WASTED_FOR_EACH_FIRING)) * length <= _WASTED_BESIDES
        # With more firings than this, waits would be lost in the rounding of the time.
        is_safe &= (total * length < BURST) & (total < 1e15)
        return Forecast(total, segment.float32_is_safe & is_safe.all())

    def advance(self, paths: Paths, stretch: Stretch) -> None:
        with self._finished_in_float64(paths, stretch) as left:
            if self._segment and not self._stops:
                with self._builder.code.when(
                    self._forecast(self._segment, stretch).float32_is_safe
                ):
                    self._burst(paths, stretch, left, F32)

    def advance_all(self, cloud: Cloud, firings: Array, stretch: Stretch) -> None:
        if not self._segment:
            super().advance_all(cloud, firings, stretch)
            return
        forecast = self._forecast(self._segment, stretch)
        refill = LaneRefill(cloud, stretch, self._stepper(F32), forecast.total_hazard, BURST)
        for offset, paths in cloud.batches():
            paths.firings.value = firings.load(offset)
            with (
                self._finished_in_float64(paths, stretch) as left,
                self._builder.code.when(forecast.float32_is_safe),
            ):
                refill.finish(offset).hand_back(paths, left)
            firings.store(offset, paths.firings.value)

    def _stepper(self, kind: str) -> type[Direct]:
        if not self._builder.network.varies_in_time:
            return Direct
        return Thinned if kind == F32 else Windowed

    @contextmanager
    def _finished_in_float64(self, paths: Paths, stretch: Stretch) -> Iterator[Variable]:
        """Gives the time left to a body that may use some of it, then runs through the rest."""
        builder, code = self._builder, self._builder.code
        moving = paths.alive & self.stopped_at.value.is_nan()
        segment = stretch.segment
        with code.when(stretch.start.equals(segment.start)):
            paths.intervene(stretch.parameters.given(segment.opening), moving)
        left = code.variable(where(moving, stretch.end - stretch.start, 0))
        before = code.variable(paths.firings.value)
        paths.log_weight.value += log_room(stretch, paths.counts, stretch.end - stretch.start)
        yield left
        steps = code.variable(0.0)
        with code.loop() as continue_if:
            builder.guard.poll()
            left.value = where(paths.alive, left.value, 0)
            # Thinning can also fail to get anywhere without firing at all.
            stalled = (left.value > 0) & (steps.value > 16 * self._max_events + 1e6)
            self._rein_in(paths, left, before.value, stalled)
            continue_if((left.value > 0).any())
            before.value, steps.value = paths.firings.value, steps.value + BURST
            self._burst(paths, stretch, left, F64)
        paths.log_weight.value -= log_room(stretch, paths.counts, 0.0)

    def _burst(self, paths: Paths, stretch: Stretch, left: Variable, kind: str) -> None:
        builder, code = self._builder, self._builder.code
        progress = Progress(code, paths.counts, left.value, kind)
        lanes = self._stepper(kind)(builder, paths, stretch, progress)
        steps = code.variable(BURST, I64)
        with code.loop() as continue_if:
            lanes.step(continue_if)
            for name in self._stops:
                to_go = progress.left.value
                stops = (progress.counts[name].value > 0) & (to_go > 0)
                self.stopped_at.value = where(stops, stretch.end - to_go, self.stopped_at.value)
                progress.left.value = where(stops, 0, to_go)
            steps.value -= 1
            continue_if((progress.left.value > 0).any())
            continue_if(steps.value > 0)
        progress.hand_back(paths, left)

    def _rein_in(self, paths: Paths, left: Variable, before: Value, stalled: Value) -> None:
        """Russian roulette each time a path's firings double past the budget, and the hard limit.

        One path in four survives a round, with four times the weight. That is unbiased, and the
        expected cost of an exploding path is finite.
        """
        code, firings = self._builder.code, paths.firings.value
        over = paths.alive & ((firings > self._max_events) | stalled)
        with code.when((over | (paths.alive & (firings > self._budget))).any()):

            def doublings(count: Value) -> Value:
                return maths.split(maximum(count / self._budget * math.sqrt(0.5), 0.5))[1]

            plays = paths.alive & ~over & (doublings(firings) > doublings(before))
            dies = over | (plays & (self._builder.stream.uniform() >= 0.25))
            boosted = paths.log_weight.value + where(plays, math.log(4), 0)
            paths.log_weight.value = where(dies, -math.inf, boosted)
            left.value = where(dies, 0, left.value)
            self.cut.value += over.to(F64).sum()
            self.roulette.value += plays.to(F64).sum()
