"""Takes a batch of paths through one step. A tilt multiplies a reaction's odds of firing."""

from collections.abc import Mapping, Sequence

from jumpfit._kernel.arithmetic import Scope
from jumpfit._kernel.builder import KernelBuilder
from jumpfit._kernel.faults import Fault
from jumpfit._kernel.ir.values import F32, Operand, Value, all_of, clip, dot, total_of, where
from jumpfit._kernel.paths import Paths, is_rate
from jumpfit._kernel.processes.base import Process, Stretch
from jumpfit._kernel.processes.stepped.scheme import Exits, Scheme
from jumpfit._kernel.timeline import Segment
from jumpfit._kernel.variates import tilted
from jumpfit._kernel.variates.bursts import BurstSizes


class SteppedProcess(Process):
    needs_typical_counts = False

    def __init__(self, builder: KernelBuilder, stops: Sequence[str] = ()) -> None:
        super().__init__(builder, stops)
        self._scheme, self._shared = Scheme(builder.network), Scope(builder.code, {})
        self._log_ratios: list[Operand] = []

    def enter(
        self, segment: Segment, parameters: Scope, typical: Mapping[str, Value], largest: Value
    ) -> None:
        builder, scheme = self._builder, self._scheme
        exprs = [*scheme.arrivals.values(), *scheme.others.values()]
        exprs += [expr for e in scheme.exits for expr in (e.chance, *e.shares.values())]
        exprs += [*scheme.hazards.values(), *(r for e in scheme.exits for r in e.rates.values())]
        self._shared = here = parameters.given(segment.opening).sharing(exprs)
        network = builder.network
        rates = (r.rate for r in network.reactions if not network.depends_on_state(r.rate))
        valid = (is_rate(here(rate)) for rate in rates)
        builder.guard.refuse(~all_of(valid, builder.code), Fault.HAZARD, here)

    def advance(self, paths: Paths, stretch: Stretch) -> None:
        builder, scheme, network = self._builder, self._scheme, self._builder.network
        paths.intervene(self._shared, paths.alive)
        counts = paths.counts
        # These come before any draw, so that the processor can work on them side by side.
        here = self._shared.given(counts)
        means = {j: here(mean) for j, mean in scheme.arrivals.items()}
        chances = {j: here(chance) for j, chance in scheme.others.items()}
        exits = [(e, here(e.chance), [*map(here, e.shares.values())]) for e in scheme.exits]
        hazards = self._checked_hazards(here, paths)
        tilts = (steering := stretch.steer(counts, hazards, stretch.end - stretch.start)).tilts

        self._log_ratios = []
        firings = {j: self._poisson(mean, tilts[j]) for j, mean in means.items()}
        left = dict(counts)
        for competing, chance, shares in exits:
            firings |= self._leave(competing, left, chance, shares, tilts)
        for j, chance in chances.items():
            firings[j] = self._binomial(Scope(builder.code, left)(scheme.most(j)), chance, tilts[j])
            left |= {name: left[name] - firings[j] * by for name, by in scheme.takes[j].items()}

        fired = [firings[j] for j in range(len(hazards))]
        gains = {name: [max(by, 0) for by in network.steps(name)] for name in counts}
        after = {n: left[n] + dot(gains[n], fired) for n in counts if any(network.steps(n))}
        for position, (j, name, burst) in enumerate(network.bursts):
            paths.reject((fired[j] > 0) & ~here.holds(burst.valid), Fault.BURST, here, position)
            sizes = BurstSizes.of(burst, here, here.holds(burst.valid))
            tilt = steering.burst_tilts.get(position, 1.0)
            made, log_ratio = sizes.draw(builder.code, builder.stream, fired[j], tilt)
            self._log_ratios.append(log_ratio)
            after[name] = after.get(name, left[name]) + where(fired[j] > 0, made, 0)
        paths.limit_counts(after, here)
        paths.update(after, paths.alive)
        paths.rearm_schedules()
        paths.weigh(total_of(self._log_ratios))

    def _checked_hazards(self, here: Scope, paths: Paths) -> list[Value]:
        builder, hazards = self._builder, {j: here(h) for j, h in self._scheme.hazards.items()}
        for exits in self._scheme.exits:
            n = here.values[exits.species]
            hazards |= {j: where(n > 0, here(rate) * n, 0) for j, rate in exits.rates.items()}
        reactions = enumerate(builder.network.reactions)
        varying = [hazards[j] for j, r in reactions if builder.network.depends_on_state(r.rate)]
        paths.reject(~all_of(map(is_rate, varying), builder.code), Fault.HAZARD, here)
        return [hazards[j] for j in range(len(hazards))]

    def _leave(
        self,
        exits: Exits,
        left: dict[str, Value],
        chance: Value,
        shares: Sequence[Value],
        tilts: Sequence[Operand],
    ) -> dict[int, Value]:
        """Takes the leavers out of `left`, and shares them among the reactions, one at a time."""
        *splits, last = exits.rates
        # The mean tilt of each reaction and those after it.
        onward = [tilts[last]]
        for j, share in zip(splits[::-1], shares[::-1], strict=True):
            gap = tilts[j] - onward[0]
            is_even = not isinstance(gap, Value)
            onward.insert(0, onward[0] if is_even else onward[0] + clip(share.to(F32), 0, 1) * gap)
        leavers, firings = self._binomial(left[exits.species], chance, onward[0]), {}
        left[exits.species] -= leavers
        for j, share, rest in zip(splits, shares, onward[1:], strict=True):
            firings[j] = self._binomial(leavers, share, tilts[j] / rest)
            leavers -= firings[j]
        return firings | {last: leavers}

    def _poisson(self, mean: Value, tilt: Operand) -> Value:
        code = self._builder.code
        drawn, log_ratio = tilted.poisson(code, self._builder.stream, code.vector(mean), tilt)
        self._log_ratios.append(log_ratio)
        return drawn

    def _binomial(self, n: Value, p: Value, tilt: Operand) -> Value:
        drawn, log_ratio = tilted.binomial(self._builder.code, self._builder.stream, n, p, tilt)
        self._log_ratios.append(log_ratio)
        return drawn
