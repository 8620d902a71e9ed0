"""One step of every lane, where hazards or conditions vary in time between firings.

Firings are proposed at a bound on each hazard, and kept by the hazard's share of it (Lewis and
Shedler 1979). Interval arithmetic gives the bounds. The weight is that of the thinned process, in
which a rejection is one more reaction, tilted like the one it stands for.
"""

import math
from collections.abc import Callable, Mapping, Sequence

from jumpfit._kernel.arithmetic import Scope
from jumpfit._kernel.builder import KernelBuilder
from jumpfit._kernel.faults import Fault
from jumpfit._kernel.intervals import Interval, bounds_of
from jumpfit._kernel.ir import maths
from jumpfit._kernel.ir.values import (
    F64,
    Operand,
    Value,
    all_of,
    any_of,
    clip,
    maximum,
    minimum,
    total_of,
    where,
)
from jumpfit._kernel.paths import Paths, is_rate
from jumpfit._kernel.processes.base import Stretch
from jumpfit._kernel.processes.jump import selection
from jumpfit._kernel.processes.jump.direct import Direct
from jumpfit._kernel.processes.jump.forcing import Forcing
from jumpfit._kernel.processes.jump.progress import Progress

_LOOSEST = 0.25
"""In wasted proposals over a window, for a reaction whose firings are forced."""


class Thinned(Direct):
    """Uses one bound all through the stretch, whose part that depends on time all lanes share."""

    def _time(self, left: Value) -> Value:
        return maximum(self._stretch.end - left.to(F64), self._stretch.start)

    def _at(self, left: Value) -> dict[str, Value]:
        return self._stretch.segment.at(self._time(left))

    def step(self, continue_if: Callable[[Value], None]) -> None:
        builder, stretch, left = self._builder, self._stretch, self.progress.left.value
        counts = self._read_counts(stretch.parameters)
        over = stretch.parameters.given(
            {**stretch.segment.over(stretch.start, stretch.end), **counts}
        )
        bounds = [bounds_of(over, builder.network.hazard(r)) for r in builder.network.reactions]
        bounds = [b.map(lambda x: builder.code.vector(x, self.progress.kind)) for b in bounds]
        lost = (left > 0) & ~is_rate(total_of(bound.upper for bound in bounds))
        continue_if(~lost.any())  # Perhaps an overflow: windows in float64 will tell.
        self._thin(counts, [b.map(lambda x: maximum(x, 0)) for b in bounds], left)

    def _check_hazards(self, scope: Scope, mask: Value, scale: Operand) -> list[Value]:
        code, kind = self._builder.code, self.progress.kind
        hazards = [
            code.vector(scope(self._builder.network.hazard(r)), kind)
            for r in self._builder.network.reactions
        ]
        # Rounding may take a hazard that touches 0 just below it.
        bad = any_of((~is_rate(hazard + 1e-9 * scale) for hazard in hazards), code)
        self._reject(mask & bad, Fault.HAZARD, scope)
        return [where(bad, 0, hazard) for hazard in hazards]

    def _thin(self, counts: Mapping[str, Value], bounds: Sequence[Interval], span: Value) -> None:
        """One proposal, unless none comes in the `span` for which the bounds hold."""
        builder, kind, left = self._builder, self.progress.kind, self.progress.left.value
        uppers = [bound.upper for bound in bounds]
        middles = [
            b.upper if b.is_point else minimum((b.lower + b.upper) * 0.5, b.upper) for b in bounds
        ]
        steering = self._stretch.steer(counts, middles, left)
        tilts = [builder.code.vector(tilt, kind) for tilt in steering.tilts]
        # A reaction that must not fire is weighed by exp(−∫ middle) and, at proposals that come at
        # the rate of the gap between its bounds, by a factor that corrects this to exp(−∫ hazard).
        rates = [
            q * b.upper if b.is_point else where(q > 0, q * b.upper, maximum(b.upper - b.lower, 0))
            for q, b in zip(tilts, bounds, strict=True)
        ]
        drawn = selection.draw(builder, rates, kind)
        forcing = Forcing(
            builder, self._stretch, self.progress, counts, minimum(span, steering.reach)
        )
        wait = builder.stream.exponential(kind) / abs(drawn.total)
        proposes = wait < forcing.reach
        passed = where(proposes, wait, forcing.reach)

        then = self._stretch.parameters.given({**self._at(left - passed), **counts})
        hazards = self._check_hazards(then, passed > 0, total_of(uppers))
        tilt = drawn.look_up(tilts, proposes, 1)
        hazard, upper, rate = (drawn.look_up(t, proposes, 0) for t in (hazards, uppers, rates))
        fires = (tilt > 0) & (builder.stream.uniform(kind) * upper < hazard)
        self._advance(counts, drawn, fires, passed, steering)
        correction = clip(0.5 + (upper - hazard) / rate, 0.5, 1.5)
        self.progress.divide_weight(where(tilt > 0, tilt, 1 / correction))
        excess = (
            (q - 1) * (b.upper if b.is_point else where(q > 0, b.upper, middle))
            for q, b, middle in zip(tilts, bounds, middles, strict=True)
        )
        self.progress.integral.value += sum(excess) * passed
        forcing.fire(hazards, unless=proposes)


class Windowed(Thinned):
    """Each lane bounds the hazards over a window of its own, in float64.

    It fits the window to a few proposals, and halves it until no intervention's condition can
    change within it.
    """

    def __init__(
        self, builder: KernelBuilder, paths: Paths, stretch: Stretch, progress: Progress
    ) -> None:
        super().__init__(builder, paths, stretch, progress)
        self._window = builder.code.variable(progress.left.value)
        self._resolution = maximum(abs(stretch.start), abs(stretch.end)) * 2.0**-50

    def _bounds(self, counts: Mapping[str, Value], span: Value) -> tuple[list[Interval], Value]:
        """Each hazard's bounds over the next `span`, and whether the window can be used."""
        builder, left = self._builder, self.progress.left.value
        here = self._stretch.parameters.given({**self._at(left), **counts})
        over = here.given(self._stretch.segment.over(self._time(left), self._time(left - span)))
        bounds = [bounds_of(over, reaction.gated_hazard) for reaction in builder.network.reactions]
        finite = [bound.upper < math.inf for bound in bounds]
        conditions = [bounds_of(over, i.when) for i in builder.network.interventions]
        settled = all_of((c.surely | ~c.possibly for c in conditions), builder.code)
        shortest = span <= self._resolution
        stuck = (left > 0) & shortest & ~all_of(finite, builder.code)
        with builder.code.when(stuck.any()):
            self._check_hazards(here, stuck, 0)
            culprit = builder.code.vector(0)
            for j, is_finite in enumerate(finite):
                culprit = where(is_finite, culprit, j)
            builder.guard.refuse(stuck, Fault.UNBOUNDED, here, culprit)
        # A forced reaction's gap between its bounds is all noise in the weight.
        for forced in self._stretch.forced:
            gap = bounds[forced.reaction].upper - bounds[forced.reaction].lower
            settled &= gap * span < _LOOSEST
        usable = all_of(finite, builder.code) & (settled | shortest)
        return [
            Interval(maximum(b.lower, 0), where(usable, maximum(b.upper, 0), 0)) for b in bounds
        ], usable

    def step(self, continue_if: Callable[[Value], None]) -> None:
        builder, left = self._builder, self.progress.left.value
        counts = self._read_counts(self._stretch.parameters.given(self._at(left)))
        span = minimum(left, maximum(self._window.value, self._resolution))
        bounds, usable = self._bounds(counts, span)
        self._thin(counts, bounds, where(usable, span, 0))

        # Aim for few wasted proposals, but do not let a distant peak shrink the window too fast.
        slack = sum(maximum(b.upper - b.lower, 0) for b in bounds) * span
        growth = where(
            slack < 0.025, 2, maximum(maths.sqrt(0.1 / builder.code.vector(slack)), 0.125)
        )
        self._window.value = span * where(usable, growth, 0.5)
