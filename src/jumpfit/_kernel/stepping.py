"""One step of every lane: Gillespie's direct method, or thinning where hazards vary in time.

A guide tilts each hazard h to h·q. The path's weight then gains 1/q at each firing, and
exp ∫ Σ (q − 1) h over the whole stretch, the time before the first firing included.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

from jumpfit._kernel import maths
from jumpfit._kernel.arithmetic import Interval, Scope
from jumpfit._kernel.code import Variable
from jumpfit._kernel.faults import Fault
from jumpfit._kernel.paths import Paths, Workshop, is_rate
from jumpfit._kernel.timeline import Segment
from jumpfit._kernel.values import (
    F32,
    F64,
    I32,
    Operand,
    Value,
    all_of,
    any_of,
    maximum,
    minimum,
    times,
    total_of,
    where,
)
from jumpfit._model.parts import Reaction


@dataclass(frozen=True)
class Steering:
    tilts: Sequence[Operand]
    """By reaction. Positive, unless firing provably rules out the data."""
    reach: Value
    """How long they may stay as they are, if nothing fires."""


Steer = Callable[[Mapping[str, Value], Sequence[Value], Value], Steering]
"""From the counts, the hazards and the time left in the stretch."""


@dataclass(frozen=True)
class Stretch:
    """A span of time within one segment, and how paths are steered through it."""

    parameters: Scope
    segment: Segment
    start: Value
    end: Value
    steer: Steer


class _Choice:
    """A reaction drawn in proportion to its rate, by comparisons against running sums."""

    def __init__(self, shop: Workshop, rates: Sequence[Operand], kind: str) -> None:
        self._sums = [shop.code.vector(total, kind) for total in accumulate(rates)]
        self.total = self._sums[-1]
        self._pick = shop.stream.uniform(kind) * self.total

    def masks(self, happens: Value) -> Iterator[Value]:
        """For each reaction in turn, the lanes in which something happens and it is the one."""
        earlier = None
        for total in self._sums:
            so_far = happens & (self._pick < total)
            yield so_far if earlier is None else so_far & ~earlier
            earlier = so_far

    def look_up(self, table: Sequence[Operand], happens: Value, otherwise: float) -> Value:
        """The chosen reaction's entry. A run of equal entries costs one select."""
        found = self.total.like(otherwise)
        latest: Operand = otherwise
        for entry, total in reversed(list(zip(table, self._sums, strict=True))):
            if entry != latest:
                found, latest = where(happens & (self._pick < total), entry, found), entry
        return found


class Direct:
    """Steps in which the hazards hold until the next firing. Works in float32 or float64."""

    def __init__(
        self, shop: Workshop, paths: Paths, stretch: Stretch, left: Variable, kind: str
    ) -> None:
        code = shop.code
        self._shop, self._paths, self._stretch, self._kind = shop, paths, stretch, kind
        self._outer_left = left
        self.left = code.variable(left.value.to(kind))
        self.counts = {name: code.variable(count.to(kind)) for name, count in paths.counts.items()}
        self._firings, self._integral = (code.variable(code.vector(0, kind)) for _ in range(2))
        # The product of the tilts that fired, kept as mantissa and exponent to save a logarithm.
        self._mantissa = code.variable(code.vector(1, kind))
        self._exponent = code.variable(code.vector(0, I32))

    def _read_counts(self, scope: Scope) -> dict[str, Value]:
        """The counts, after any interventions that are due."""
        counts = {name: variable.value for name, variable in self.counts.items()}
        if self._shop.network.model.interventions:
            self._paths.update(counts)
            self._paths.intervene(scope, self.left.value > 0)
            counts = self._paths.counts
        return counts

    def _is_checked(self, reaction: Reaction) -> bool:
        """Other rates are checked once for each segment, and 0 reactants make their hazard 0."""
        return self._shop.network.depends_on_state(reaction.rate) or not reaction.mass_action

    def step(self, continue_if: Callable[[Value], None]) -> None:
        shop, kind, left = self._shop, self._kind, self.left.value
        constants = self._stretch.parameters.given(self._stretch.segment.inside)
        counts = self._read_counts(constants)
        here = constants.given(counts)
        reactions = shop.network.reactions
        hazards = [
            shop.code.vector(here(r.gated_hazard if self._is_checked(r) else r.hazard), kind)
            for r in reactions
        ]
        if checked := [h for h, r in zip(hazards, reactions, strict=True) if self._is_checked(r)]:
            bad = (left > 0) & ~all_of(map(is_rate, checked), shop.code)
            if kind == F32:
                continue_if(~bad.any())  # Perhaps an overflow: float64 will tell.
            else:
                now = {"t": self._stretch.end - left}
                shop.guard.refuse(bad, Fault.HAZARD, here.given(now))

        steering = self._stretch.steer(counts, hazards, left)
        choice = _Choice(shop, list(map(times, hazards, steering.tilts)), kind)
        wait = shop.stream.exponential(kind) / abs(choice.total)
        fires, passed = wait < steering.reach, minimum(wait, steering.reach)
        self._advance(counts, choice, fires, passed)
        if any(tilt != 1 for tilt in steering.tilts):
            self._integral.value += (choice.total - total_of(hazards)) * passed
            self._divide_weight(choice.look_up(steering.tilts, fires, 1))

    def _advance(
        self, counts: Mapping[str, Value], choice: _Choice, fires: Value, passed: Value
    ) -> None:
        counts = dict(counts)
        for change, fired in zip(self._shop.network.changes, choice.masks(fires), strict=True):
            for name, step in change.items():
                counts[name] = where(fired, counts[name] + step, counts[name])
        for name, variable in self.counts.items():
            variable.value = counts[name]
        self._firings.value = where(fires, self._firings.value + 1, self._firings.value)
        self.left.value -= passed

    def _divide_weight(self, divisor: Value) -> None:
        self._mantissa.value, exponent = maths.split(self._mantissa.value * divisor)
        self._exponent.value += exponent

    def finish(self) -> None:
        """Hands the lanes back, in float64."""
        paths = self._paths
        paths.update({name: variable.value.to(F64) for name, variable in self.counts.items()})
        paths.firings.value += self._firings.value.to(F64)
        log_tilts = maths.log_positive(self._mantissa.value).to(F64)
        log_tilts += self._exponent.value.to(F64) * math.log(2)
        gain = self._integral.value.to(F64) - log_tilts
        paths.log_weight.value += where(paths.alive, gain, 0)
        self._outer_left.value = self.left.value.to(F64)


class Thinned(Direct):
    """Steps that propose firings at a bound on each hazard, and keep them by the hazard's share.

    Interval arithmetic gives the bounds over a window, which each lane fits to a few proposals
    and halves until no intervention's condition can change within it. The weight is that of the
    thinned process, in which a rejection is one more reaction, tilted like the one it stands for.
    """

    def __init__(
        self, shop: Workshop, paths: Paths, stretch: Stretch, left: Variable, kind: str
    ) -> None:
        super().__init__(shop, paths, stretch, left, kind)
        self._window = shop.code.variable(left.value)
        self._resolution = maximum(abs(stretch.start), abs(stretch.end)) * 2.0**-50

    def _at(self, left: Value) -> dict[str, Value]:
        return self._stretch.segment.at(maximum(self._stretch.end - left, self._stretch.start))

    def _bounds(self, counts: Mapping[str, Value], span: Value) -> tuple[list[Interval], Value]:
        """Each hazard's bounds over the next `span`, and whether the window can be used."""
        shop, left = self._shop, self.left.value
        now, then = self._at(left), self._at(left - span)
        ranges = {
            name: Interval.spanning(now[name], then[name])
            for name in now
            if now[name] is not then[name]
        }
        here = self._stretch.parameters.given({**now, **counts})
        over = here.given(ranges)
        bounds = [over.bounds(reaction.gated_hazard) for reaction in shop.network.reactions]
        finite = [bound.upper < math.inf for bound in bounds]
        conditions = [over.bounds(i.when) for i in shop.network.model.interventions]
        settled = all_of((c.surely | ~c.possibly for c in conditions), shop.code)
        shortest = span <= self._resolution
        stuck = (left > 0) & shortest & ~all_of(finite, shop.code)
        with shop.code.when(stuck.any()):
            self._check_hazards(here, stuck, 0)
            culprit = shop.code.vector(0)
            for j, is_finite in enumerate(finite):
                culprit = where(is_finite, culprit, j)
            shop.guard.refuse(stuck, Fault.UNBOUNDED, here, culprit)
        usable = all_of(finite, shop.code) & (settled | shortest)
        return [
            Interval(maximum(b.lower, 0), where(usable, maximum(b.upper, 0), 0)) for b in bounds
        ], usable

    def _check_hazards(self, scope: Scope, mask: Value, scale: Operand) -> list[Value]:
        hazards = [scope(reaction.gated_hazard) for reaction in self._shop.network.reactions]
        # Rounding may take a hazard that touches 0 just below it.
        bad = any_of((~is_rate(hazard + 1e-9 * scale) for hazard in hazards), self._shop.code)
        self._shop.guard.refuse(mask & bad, Fault.HAZARD, scope)
        return hazards

    def step(self, continue_if: Callable[[Value], None]) -> None:
        shop, left, parameters = self._shop, self.left.value, self._stretch.parameters
        counts = self._read_counts(parameters.given(self._at(left)))
        span = minimum(left, maximum(self._window.value, self._resolution))
        bounds, usable = self._bounds(counts, span)
        uppers = [bound.upper for bound in bounds]
        steering = self._stretch.steer(
            counts, [minimum((b.lower + b.upper) * 0.5, b.upper) for b in bounds], left
        )
        tilts = [shop.code.vector(tilt) for tilt in steering.tilts]
        # A reaction that must not fire is weighed by exp(−∫ bound) and, at proposals that come at
        # the rate of the gap between its bounds, by a factor that corrects this to exp(−∫ hazard).
        rates = [
            where(q > 0, q * b.upper, maximum(b.upper - b.lower, 0))
            for q, b in zip(tilts, bounds, strict=True)
        ]
        choice = _Choice(shop, rates, F64)
        reach = where(usable, minimum(span, steering.reach), 0)
        wait = shop.stream.exponential() / abs(choice.total)
        proposes = wait < reach
        passed = where(proposes, wait, reach)

        then = parameters.given({**self._at(left - passed), **counts})
        hazards = self._check_hazards(then, passed > 0, total_of(uppers))
        tilt = choice.look_up(tilts, proposes, 1)
        hazard, upper, rate = (choice.look_up(t, proposes, 0) for t in (hazards, uppers, rates))
        fires = (tilt > 0) & (shop.stream.uniform() * upper < hazard)
        self._advance(counts, choice, fires, passed)
        self._divide_weight(where(tilt > 0, tilt, rate / (rate + upper - hazard)))
        self._integral.value += (
            sum((q - 1) * b for q, b in zip(tilts, uppers, strict=True)) * passed
        )

        # Aim for few wasted proposals, but do not let a distant peak shrink the window too fast.
        slack = sum(maximum(b.upper - b.lower, 0) for b in bounds) * span
        growth = where(slack < 0.025, 2, maximum(maths.sqrt(0.1 / shop.code.vector(slack)), 0.125))
        self._window.value = span * where(usable, growth, 0.5)
