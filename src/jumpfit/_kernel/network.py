"""A model as the kernel sees it: a vector of counts, and what can be proved about its moves."""

import collections
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations, islice
from typing import Any

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._data.data import Data
from jumpfit._kernel.arithmetic import Scope
from jumpfit._kernel.directions import Directions
from jumpfit._kernel.ir.banks import places_of
from jumpfit._kernel.ir.values import Value, maximum
from jumpfit._kernel.triggers import due
from jumpfit._model.distributions import Distribution
from jumpfit._model.language.calculus import linear_form
from jumpfit._model.language.expressions import TIME, ZERO, Call, Expr, Name, call, where
from jumpfit._model.language.parsing import lagged
from jumpfit._model.language.rounding import (
    COMPARISONS,
    ROUNDINGS,
    at_instants,
    switch_time,
    widened,
)
from jumpfit._model.likelihood import Moments, cell, log_densities, moments, relation
from jumpfit._model.model import Model
from jumpfit._model.parts import Counter, Events, Intervention, Noisy, Reaction, Schedule

_NEVER_NEGATIVE = {"+", "*", "/", "^", "exp", "sqrt", "abs", "min", "max", "where", "logistic"}
_MOST_UNROLLED_DRAWS = 14
"""In reactions and columns of a stepped model. Each takes a tenth of a second to compile."""
_FEWEST_FOR_A_TREE, _SCALAR_HANDICAP = 150, 4
"""With so many reactions, it pays to redo only the hazards that a firing changes, lane by lane."""
_MOST_UNROLLED_TERMS = 8000
"""In all the hazards. More take many seconds to compile."""


@dataclass(frozen=True)
class Ceiling:
    """A sum of counts that no reaction lowers, and the value that an exact observation gives it.

    A firing that would take the sum past `bound` provably misses the observation.
    """

    weights: dict[str, float]
    bound: Expr
    steps: tuple[float, ...]
    """What each reaction adds to the sum."""

    def is_only(self, reaction: int) -> bool:
        """Whether this reaction alone raises the sum, so that the data fix its firings."""
        return [j for j, step in enumerate(self.steps) if step] == [reaction]


def _nodes(roots: list[Expr]) -> list[Expr]:
    """All subtrees, but for those inside a switch at a fixed time."""
    seen: dict[Expr, None] = {}
    while roots:
        node = roots.pop()
        if node not in seen and isinstance(node, Call) and switch_time(node) is None:
            roots += node.arguments
        seen[node] = None
    return list(seen)


@dataclass(frozen=True)
class Rule:
    """An intervention as a kernel runs it: it acts each time its condition turns true."""

    name: str
    when: Expr
    assignments: dict[str, Distribution]

    @property
    def was_true(self) -> str:
        """The name of the state that remembers the condition."""
        return f"when {self.name}"

    @property
    def inputs(self) -> list[Expr]:
        return [argument for new in self.assignments.values() for argument in new.arguments]


def _at_steps(reaction: Reaction) -> Reaction:
    bursts = {
        name: replace(burst, mean=at_instants(burst.mean), size=at_instants(burst.size))
        for name, burst in reaction.bursts.items()
    }
    return replace(reaction, rate=at_instants(reaction.rate), bursts=bursts)


class Network:
    def __init__(self, model: Model, censored: frozenset[str] = frozenset()) -> None:
        """`censored` names the columns in which the data have censored cells."""
        self.model, self.censored = model, censored
        self.schedules = {
            i.name: i.when for i in model.interventions if isinstance(i.when, Schedule)
        }
        self.interventions = tuple(map(self._rule, model.interventions))
        self.draws = tuple(
            (rule.name, species)
            for rule in self.interventions
            for species, new in rule.assignments.items()
            if new.name != "Exact"
        )
        """Each intervention, and species, whose new count is drawn at random."""
        self.reactions = tuple(map(_at_steps, model.reactions)) if model.step else model.reactions
        order = [reaction.name for reaction in model.reactions]
        marked = [o for o in model.observations if isinstance(o, Events)]
        self.marked = {o.column: order.index(o.reaction) for o in marked}
        """The reaction, by position, whose every firing an `events` column marks."""
        tallies = [Counter("count", o.reaction) for o in marked]
        self.counters = tuple(dict.fromkeys([*model.counters, *tallies]))
        self.state = (
            *model.species,
            *model.processes,
            *(counter.name for counter in self.counters),
            *(rule.was_true for rule in self.interventions),
        )
        tallied: dict[str, dict[str, int]] = {}
        for counter in (counter for counter in self.counters if not counter.lag):
            tallied.setdefault(counter.reaction, {})[counter.name] = 1
        self.changes = tuple(
            reaction.change | tallied.get(reaction.name, {}) for reaction in model.reactions
        )
        """By reaction, but for its bursts."""
        self.bursts = [
            (j, *pair) for j, r in enumerate(self.reactions) for pair in r.bursts.items()
        ]
        """Each with its reaction's position and its species."""
        self.row_values: dict[str, Expr] = {}
        """Values that each row fixes for the interval before it, which hazards may use."""

    def _rule(self, intervention: Intervention) -> Rule:
        name, when, assignments = intervention.name, intervention.when, intervention.assignments
        if isinstance(when, Schedule):
            when = due(name)
        elif self.model.step and TIME.name in when.names:
            when = at_instants(when, is_condition=True)
        else:
            return Rule(name, widened(when, self.varies), assignments)
        return Rule(
            name, when, {species: new.at_instants() for species, new in assignments.items()}
        )

    @cached_property
    def forced(self) -> dict[int, Ceiling]:
        """By reaction: the exact observation that fixes its number of firings, unless it bursts."""
        free = (j for j, r in enumerate(self.reactions) if not r.bursts)
        unmarked = [j for j in free if j not in self.marked.values()]
        return {j: c for c in reversed(self.ceilings) for j in unmarked if c.is_only(j)}

    @cached_property
    def directions(self) -> Directions:
        return Directions(self.changes)

    @cached_property
    def places(self) -> dict[str, int]:
        return places_of(self.state)

    @cached_property
    def rising(self) -> list[str]:
        """The species that some reaction raises."""
        raised = {name for change in self.changes for name, by in change.items() if by > 0}
        raised |= {name for _, name, _ in self.bursts}
        return [name for name in self.model.species if name in raised]

    @cached_property
    def resets(self) -> dict[str, Expr]:
        """What each counter becomes, unless a row keeps it. The longest lags come first."""
        ordered = sorted(self.counters, key=lambda counter: -counter.lag)
        return {c.name: Name(lagged(c.reaction, c.lag - 1)) if c.lag else ZERO for c in ordered}

    @cached_property
    def suits_loops(self) -> bool:
        """Whether paths that no guide steers are better run by the kernels of `loops/`."""
        if self.model.step is not None:
            return len(self.reactions) + len(self.model.columns) > _MOST_UNROLLED_DRAWS
        is_watched = any(self.depends_on_state(rule.when) for rule in self.interventions)
        is_small = len(self.reactions) < _FEWEST_FOR_A_TREE
        if is_small or is_watched or self.marked or self.bursts or self.varies_in_time:
            return False
        reads = [reaction.gated_hazard.names for reaction in self.reactions]
        burdens = collections.Counter[str]()
        for names in reads:
            burdens.update(dict.fromkeys(names, len(names)))
        redone = np.mean([sum(burdens[name] for name in change) for change in self.changes])
        whole = sum(map(len, reads))
        return bool(redone * _SCALAR_HANDICAP < whole) or whole > _MOST_UNROLLED_TERMS

    def with_row_values(self, parameters: Scope, row: Mapping[str, Value]) -> Scope:
        at_row = parameters.given(row)
        return parameters.given({name: at_row(expr) for name, expr in self.row_values.items()})

    def steps(self, name: str) -> list[float]:
        """What each reaction adds to one count."""
        return [change.get(name, 0) for change in self.changes]

    @cached_property
    def stoichiometry(self) -> Floats:
        """On (state, reaction)."""
        return np.array([self.steps(name) for name in self.state], dtype=float, ndmin=2)

    @cached_property
    def moments(self) -> Moments:
        return moments(self.model.observations)

    def stocked(self, counts: Mapping[str, Value]) -> dict[str, Value]:
        """Raised to what any reaction needs: one that lacks its reactants may soon have them."""
        return {name: maximum(count, self.needed(name)) for name, count in counts.items()}

    def needed(self, name: str) -> float:
        """Of one count, by the reaction that takes the most, and at least 1."""
        if name in self.model.processes:
            return -math.inf
        return max(reaction.reactants.get(name, 1) for reaction in self.reactions)

    def hazard(self, reaction: Reaction) -> Expr:
        """In any state. In mass action a missing reactant makes it 0, unless it spoils the rate."""
        is_plain = reaction.mass_action and not self.depends_on_state(reaction.rate)
        return reaction.hazard if is_plain else reaction.gated_hazard

    def depends_on_state(self, expr: Expr) -> bool:
        return not self.places.keys().isdisjoint(expr.names)

    @cached_property
    def _dynamics(self) -> list[Expr]:
        roots = [reaction.rate for reaction in self.reactions]
        for rule in self.interventions:
            roots += [rule.when, *rule.inputs]
        return _nodes(roots)

    @cached_property
    def inputs(self) -> frozenset[str]:
        """Every name that the likelihood depends on."""
        first: list[Any] = [*self.model.species.values(), *self.model.processes.values()]
        return self.later_inputs.union(*(part.names for part in first))

    @cached_property
    def later_inputs(self) -> frozenset[str]:
        """The same, but for those that bear only on the state at the start."""
        parts = [*self._dynamics, *self.log_densities.values()]
        parts += [
            x for process in self.model.processes.values() for x in process.arguments.values()
        ]
        parts += [expr for _, _, burst in self.bursts for expr in (burst.mean, burst.size)]
        return frozenset().union(*(part.names for part in parts))

    @cached_property
    def stepwise_noise(self) -> dict[str, list[int] | None]:
        """The noises that are drawn for each step, with the columns that observe each.

        At the last row such a noise is drawn for a step whose length is not yet known. None marks
        one that an intervention uses, which may have acted on it there.
        """
        used = frozenset().union(
            *(e.names for r in self.interventions for e in (r.when, *r.inputs))
        )
        seen = [self.log_densities.get(column, ZERO).names for column in self.model.columns]
        return {
            name: None if name in used else [k for k, names in enumerate(seen) if name in names]
            for name, process in self.model.processes.items()
            if process.is_noise and not process.every
        }

    @cached_property
    def switch_times(self) -> list[float]:
        """Fixed times at which a hazard or a condition may jump."""
        return sorted({time for time in map(switch_time, self._dynamics) if time is not None})

    def varies(self, expr: Expr) -> bool:
        """Whether a value can change between firings, knots and switch times."""
        is_linear = any(self.model.covariates.get(name) == "linear" for name in expr.names)
        return is_linear or (TIME.name in expr.names and TIME in _nodes([expr]))

    @cached_property
    def varies_in_time(self) -> bool:
        """Whether any hazard, condition or assignment does."""
        return any(self.varies(node) for node in self._dynamics if isinstance(node, Name))

    @cached_property
    def jumps(self) -> list[Expr]:
        """The tests and roundings whose value can jump between switch times."""
        calls = [node for node in self._dynamics if isinstance(node, Call) and self.varies(node)]
        wraps = [call("floor", call("/", *c.arguments)) for c in calls if c.operation == "%"]
        return [c for c in calls if c.operation in COMPARISONS | ROUNDINGS] + wraps

    def _operations_on_state(self, roots: list[Expr]) -> set[str]:
        calls = (node for node in _nodes(roots) if isinstance(node, Call))
        return {node.operation for node in calls if self.depends_on_state(node)}

    @cached_property
    def hazards_are_safe_everywhere(self) -> bool:
        """Whether hazards and new counts stay valid even in states that paths never reach."""
        roots = [reaction.rate for reaction in self.reactions]
        roots += [expr for rule in self.interventions for expr in rule.inputs]
        return self._operations_on_state(roots) <= _NEVER_NEGATIVE | COMPARISONS | ROUNDINGS

    @cached_property
    def suits_float32(self) -> bool:
        """Whether the hazards are free of cancellation and thresholds, which rounding upsets."""
        smooth = self._operations_on_state([r.rate for r in self.reactions]) <= {"+", "*", "/", "^"}
        return smooth and not (self.model.interventions or self.model.processes or self.bursts)

    @cached_property
    def log_densities(self) -> dict[str, Expr]:
        return log_densities(self.model.observations, self.censored)

    def known_cell(self, column: str) -> Expr:
        """A cell's value: NaN if it is censored, as if it were missing."""
        is_censored = relation(column) if column in self.censored else 0
        return where(is_censored, math.nan, cell(column))

    @cached_property
    def exact_sums(self) -> list[tuple[Floats, Expr]]:
        """Exactly observed whole-number sums of counts: their weights, and the value observed."""
        sums = []
        for observation in self.model.observations:
            if isinstance(observation, Noisy) and observation.distribution.is_exact:
                form = linear_form(observation.distribution.moments[0], self.state)
                if form and all(weight.is_integer() for weight in form[0].values()):
                    weights = np.array([form[0].get(name, 0.0) for name in self.state])
                    sums.append((weights, self.known_cell(observation.column) - form[1]))
        return sums

    @cached_property
    def ceilings(self) -> tuple[Ceiling, ...]:
        assigned = {name for i in self.model.interventions for name in i.assignments}
        assigned |= {*self.model.processes, *(name for _, name, _ in self.bursts)}
        sums = [s for s in self.exact_sums if not any(s[0][self.state.index(n)] for n in assigned)]
        if not sums:
            return ()
        weights = np.array([weights for weights, _ in sums])
        found: dict[bytes, Ceiling] = {}
        for mix in islice(_candidate_mixes(weights @ self.stoichiometry), 2000):
            total = mix @ weights
            steps = total @ self.stoichiometry + 0.0
            if steps.any() and (steps >= 0).all():
                bound = sum((float(m) * s[1] for m, s in zip(mix, sums, strict=True)), ZERO)
                named = {name: float(w) for name, w in zip(self.state, total, strict=True) if w}
                found.setdefault(steps.tobytes(), Ceiling(named, bound, tuple(steps.tolist())))
        return tuple(found.values())[:32]


def _candidate_mixes(effects: Floats) -> Iterator[Floats]:
    """Whole-number mixes of up to three columns that as many reactions as possible leave alone.

    The mixes that no reaction lowers form a cone, and its edges are of this kind.
    """
    for size in (1, 2, 3):
        for columns in combinations(range(len(effects)), size):
            directions = np.unique(effects[list(columns)].T, axis=0)
            for still in combinations(directions[directions.any(axis=1)], size - 1):
                matrix = np.reshape(still, (size - 1, size))
                minors = [(-1) ** k * np.linalg.det(np.delete(matrix, k, 1)) for k in range(size)]
                normal = np.rint(minors).astype(np.int64)
                if normal.all():
                    mix = np.zeros(len(effects))
                    mix[list(columns)] = normal // np.gcd.reduce(normal)
                    yield from (mix, -mix)


@lru_cache(maxsize=64)
def _network(model: Model, censored: frozenset[str]) -> Network:
    return Network(model, censored)


def network_of(model: Model, data: Data | None = None) -> Network:
    """The same object each time, so that its kernels are compiled once."""
    marks = [s.censoring for s in (data.series if data else ()) if s.censoring is not None]
    censored = (name for k, name in enumerate(model.columns) if any(m[:, k].any() for m in marks))
    return _network(model, frozenset(censored))
