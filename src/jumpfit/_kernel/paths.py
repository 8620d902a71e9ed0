"""A batch of paths, one in each lane, and the things that happen to it in an instant."""

import math
from collections.abc import Mapping

from jumpfit._kernel import hidden
from jumpfit._kernel.arithmetic import Scope
from jumpfit._kernel.builder import KernelBuilder
from jumpfit._kernel.faults import LARGEST_COUNT, Fault
from jumpfit._kernel.ir import maths
from jumpfit._kernel.ir.code import Array, Variable
from jumpfit._kernel.ir.values import F64, Operand, Value, all_of, any_of, where
from jumpfit._kernel.variates import rejection
from jumpfit._kernel.variates.bursts import BurstSizes
from jumpfit._model.distributions import Distribution
from jumpfit._model.language.expressions import Expr, Name, Number
from jumpfit._model.likelihood import cell
from jumpfit._model.processes import is_unseen

LONGEST_CASCADE = 1000
Outcomes = Mapping[tuple[str, str], Value]
"""What each of the network's `draws` gives."""


def is_rate(value: Value) -> Value:
    return (value >= 0) & (value < math.inf)


def _checked_mean(distribution: Distribution, scope: Scope) -> tuple[Value, Value]:
    """The whole number nearest a new count's mean, and whether the count is sure to be valid."""
    mean = scope(distribution.moments[0])
    nearest = maths.rint(mean)
    if distribution.name != "Exact":
        return nearest + 0.0, (mean < LARGEST_COUNT / 4) & scope.holds(distribution.valid)
    return nearest + 0.0, (abs(mean - nearest) < 1e-6) & (nearest >= 0) & (nearest < LARGEST_COUNT)


def first_count(
    builder: KernelBuilder,
    start: Distribution,
    known: Scope,
    log_weight: Variable,
    culprit: Value | int,
) -> Value:
    """Draws a species' initial count. A path for which that is invalid loses its weight."""
    if start.is_exact and isinstance(start.moments[0], Number):  # The model checked it.
        return known(start.moments[0])
    count, valid = _checked_mean(start, known)
    bad = (log_weight.value > -math.inf) & ~valid
    with builder.guard.rejecting(bad, Fault.INITIAL_COUNT, known, culprit):
        log_weight.value = where(bad, -math.inf, log_weight.value)
    alive = log_weight.value > -math.inf
    return where(
        valid, count if start.is_exact else rejection.draw(builder, start, known, alive), 0
    )


class Paths:
    def __init__(
        self, builder: KernelBuilder, counts: Mapping[str, Operand], log_weight: Operand
    ) -> None:
        self._builder, self._code, self._network = builder, builder.code, builder.network
        code = builder.code
        self._counts = {
            name: code.variable(code.vector(counts[name]))
            for name in builder.network.state
            if name in counts
        }
        self.log_weight = code.variable(code.vector(log_weight))
        self.firings = code.variable(code.vector(0))
        """Since the previous row."""
        self._updated: set[str] = set()

    @classmethod
    def load(cls, builder: KernelBuilder, memory: Array, stride: Value) -> "Paths":
        """From memory that holds each count, then the log weight, `stride` apart."""
        state = builder.network.state
        counts = {name: memory.load(stride * k) for k, name in enumerate(state)}
        return cls(builder, counts, memory.load(stride * len(state)))

    def store(self, memory: Array, stride: Value) -> None:
        for k, variable in enumerate([*self._counts.values(), self.log_weight]):
            memory.store(stride * k, variable.value)

    def store_back(self, memory: Array, stride: Value) -> None:
        """Where it was loaded from, so only what may have changed."""
        for k, (name, variable) in enumerate(self._counts.items()):
            if name in self._updated:
                memory.store(stride * k, variable.value)
        memory.store(stride * len(self._counts), self.log_weight.value)

    @property
    def counts(self) -> Mapping[str, Value]:
        return {name: variable.value for name, variable in self._counts.items()}

    def update(self, counts: Mapping[str, Value], mask: Value | None = None) -> None:
        self._updated |= counts.keys()
        for name, count in counts.items():
            variable = self._counts[name]
            variable.value = count if mask is None else where(mask, count, variable.value)

    @property
    def alive(self) -> Value:
        return self.log_weight.value > -math.inf

    def reject(self, bad: Value, fault: Fault, scope: Scope, culprit: Value | int = 0) -> None:
        """Takes the weight of the living paths that have met invalid values."""
        with self._builder.guard.rejecting(self.alive & bad, fault, scope, culprit):
            self.log_weight.value = where(bad, -math.inf, self.log_weight.value)

    def limit_counts(self, counts: Mapping[str, Value], scope: Scope) -> None:
        self.reject(self._builder.guard.is_overflowing(counts), Fault.OVERFLOW, scope.given(counts))

    @classmethod
    def start(
        cls, builder: KernelBuilder, scope: Scope, used: Value, memory: Array, stride: Value
    ) -> None:
        """Draws and stores the lanes that are `used`. `scope` has the first segment's opening."""
        model, counts = builder.network.model, hidden.first_values(builder, scope)
        log_weight = builder.code.variable(builder.code.vector(where(used, 0, -math.inf)))
        for position, name in enumerate(model.initial_order):
            known = scope.given(counts)
            counts[name] = first_count(builder, model.species[name], known, log_weight, position)
        zeros = dict.fromkeys(builder.network.state, 0.0)
        cls(builder, {**zeros, **counts}, log_weight.value).store(memory, stride)

    def write_counts(self, memory: Array, pitch: Value) -> None:
        for k, count in enumerate(self.counts.values()):
            memory.store(pitch * k, count)

    def change_processes(self, point: Scope) -> None:
        """Those that are due, with no guide."""
        for name, change in hidden.changes(self._builder, point):
            self.change(name, change, hidden.no_leaning)

    def change(self, name: str, change: hidden.Change, leaning: hidden.Leaning) -> None:
        """Gives a hidden process its next value."""
        value, log_ratio = change(counts := self.counts, leaning(name, counts))
        self.update({name: value})
        self.weigh(log_ratio)

    def renew_noise(self, opening: Scope) -> None:
        """Draws noise again for the step that really follows, where a run goes on from a row."""
        fresh, counts = hidden.first_values(self._builder, opening), self.counts
        for name in self._network.stepwise_noise:
            self.update({name: where(opening.holds(is_unseen(name)), fresh[name], counts[name])})

    def reset_counters(self, row: Mapping[str, Value]) -> None:
        before, resets = Scope(self._code, self.counts), self._network.resets.items()
        self.update({n: where(row[f"keep {n}"] > 0, before(Name(n)), before(x)) for n, x in resets})

    def fire_marked(self, scope: Scope) -> None:
        """Fires the reactions that the row's `events` columns mark, weighing by the hazards."""
        for column, j in self._network.marked.items():
            with self._code.when(scope(cell(column)) > 0):
                counts = self.counts
                here = scope.given(counts)
                hazard = here(self._network.reactions[j].gated_hazard)
                self.reject(~is_rate(hazard), Fault.HAZARD, here)
                self.weigh(maths.log(hazard))
                changed = {name: counts[name] + by for name, by in self._network.changes[j].items()}
                for position, (own, name, burst) in enumerate(self._network.bursts):
                    if own == j:
                        self.reject(~here.holds(burst.valid), Fault.BURST, here, position)
                        sizes = BurstSizes.of(burst, here, self.alive)
                        made = sizes.draw(self._code, self._builder.stream)[0]
                        changed[name] = changed.get(name, counts[name]) + made
                self.update(changed, self.alive)
                self.limit_counts(self.counts, scope)

    def intervene(self, scope: Scope, mask: Value) -> None:
        """Applies each intervention whose condition has turned true, until none has."""
        if not self._network.model.interventions:
            return
        rounds = self._code.variable(0.0)
        with self._code.loop() as continue_if:
            unsettled = mask & self.unsettled(scope)
            continue_if(unsettled.any())
            self.intervene_once(scope, unsettled, rounds.value > LONGEST_CASCADE)
            rounds.value += 1

    def rearm_schedules(self) -> None:
        """One may be due again at the end of this very step."""
        rules = (r for r in self._network.interventions if r.name in self._network.schedules)
        self.update({rule.was_true: self._code.vector(0) for rule in rules})

    def unsettled(self, scope: Scope) -> Value:
        """Where a condition differs from what it was when last looked at."""
        here, rules = scope.given(self.counts), self._network.interventions
        turned = (here.holds(rule.when) ^ here.holds(Name(rule.was_true)) for rule in rules)
        return any_of(turned, self._code)

    def intervene_once(
        self, scope: Scope, mask: Value, is_endless: Value, outcomes: Outcomes | None = None
    ) -> None:
        """One round: looks at every condition, then applies in order those that turned true.

        Given `outcomes`, the draws come out so, and the paths are weighed by the chance of that.
        """
        code, rules = self._code, self._network.interventions
        here = scope.given(self.counts)
        due = [mask & here.holds(r.when) & ~here.holds(Name(r.was_true)) for r in rules]
        self.update({r.was_true: code.vector(here.holds(r.when)) for r in rules}, mask)
        self._builder.guard.refuse(mask & is_endless, Fault.ENDLESS_INTERVENTIONS, here)
        for position, (rule, fires) in enumerate(zip(rules, due, strict=True)):
            here = scope.given(self.counts)
            checked = {name: _checked_mean(new, here) for name, new in rule.assignments.items()}
            bad = fires & ~all_of((valid for _, valid in checked.values()), code)
            self.reject(bad, Fault.ASSIGNMENT, here, position)
            fires &= ~bad
            counts = {name: count for name, (count, _) in checked.items()}
            for name, new in rule.assignments.items():
                if new.name != "Exact" and outcomes is None:
                    counts[name] = rejection.draw(self._builder, new, here, fires)
                elif new.name != "Exact" and outcomes is not None:
                    counts[name] = outcomes[rule.name, name]
                    self.weigh(where(fires, rejection.log_density(new, here, counts[name]), 0))
            self.update(counts, fires)

    def observe(self, scope: Scope) -> None:
        """Weighs by the density of a row's cells."""
        here = scope.given(self.counts)
        for position, density in enumerate(self._network.log_densities.values()):
            self._observe(here, density, position)

    def _observe(self, here: Scope, density: Expr, culprit: Value | int) -> None:
        term = here(density)
        self.reject(term.is_nan(), Fault.OBSERVATION, here, culprit)
        self.weigh(term)

    def weigh(self, log_factor: Operand) -> None:
        if isinstance(log_factor, Value):
            gained = self.log_weight.value + log_factor.to(F64)
            self.log_weight.value = where(self.alive, gained, -math.inf)
