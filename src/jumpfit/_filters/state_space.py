"""The states that a series can pass through between rows, for the exact filter.

They are listed once for all parameters. A row's list depends only on the rows up to it.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from jumpfit._arrays import Floats, Ints, Keys, Mask
from jumpfit._filters.shifts import TooManyStates, shifted, values_at
from jumpfit._kernel.network import Network
from jumpfit._kernel.timeline import Timeline
from jumpfit._model.distributions import Distribution
from jumpfit._model.language.expressions import Expr, compute
from jumpfit._model.likelihood import cell
from jumpfit._model.limits import MAX_COUNT

MOST_IN_A_ROW, MOST_IN_ALL = 50_000, 2_000_000
WIDE, NARROW = 60, 25
"""How far an open network's counts are followed above those that the data suggest."""
_ROUNDS_AT_A_ROW = 8
"""Of interventions. A state that may need more is kept, whatever the row holds."""
Reach = tuple[Floats, Ints, Keys]
"""The states, leaks and shifts of a `Graph`, before they are put in order."""


@cache
def _factors(count: int) -> Keys:
    return np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64) | np.uint64(1)


def keys_of(states: Floats) -> Keys:
    """A 64-bit hash of each state. It is linear, so a firing adds a constant to it."""
    keys: Keys = states.astype(np.int64, order="C").view(np.uint64) @ _factors(states.shape[-1])
    return keys


@dataclass(frozen=True, eq=False)
class Graph:
    """The states between one row and the next. The first `ends` can give the row's cells."""

    states: Floats
    """On (state, count)."""
    ends: int
    exits: Floats
    """The ends, after the firings that the row marks."""
    keys: Keys
    leaks: Ints
    """Pairs of a state and a reaction that would take a count past the cap."""
    shifts: Keys
    """The keys of a state and of what a round of interventions may make of it, then its draws."""

    @property
    def moves(self) -> Ints:
        """`shifts`, with positions for keys.

        Sorted, so that each state's unlisted target, which takes what is left, comes last.
        """
        moves = np.hstack([self.find(self.shifts[:, :2]), self.shifts[:, 2:].astype(np.int64)])
        return np.unique(moves, axis=0)

    @cached_property
    def _order(self) -> Ints:
        return np.argsort(self.keys)

    def find(self, keys: Keys) -> Ints:
        """Each key's position, or one past the last state if it is not here."""
        if not len(self.keys):
            return np.zeros(keys.shape, np.int64)
        found = self._order[self.keys[self._order].searchsorted(keys) % len(self.keys)]
        return np.where(self.keys[found] == keys, found, len(self.keys))


class Explorer:
    def __init__(
        self, network: Network, known: Mapping[str, float], timeline: Timeline, headroom: int = WIDE
    ) -> None:
        """`known` are the parameters whose values may be used to rule states out."""
        self._headroom = headroom
        self._network, self._known, self._timeline = network, known, timeline
        self._latest: tuple[Hashable, Reach] | None = None
        self._densities = list(network.log_densities.values())
        self._needs = np.array(
            [[r.reactants.get(n, 0) for n in network.state] for r in network.reactions]
        )

    def _values(self, expr: Expr, row: Mapping[str, float], states: Floats) -> Floats:
        return values_at(self._network, expr, {**self._known, **row}, states)

    def _cap(self, index: int) -> float:
        """How far a row suggests following the counts of a network with no bound of its own."""
        row = self._timeline.row(self._network, index)
        cells = np.nan_to_num([row[cell(column).name] for column in self._network.model.columns])
        return self._headroom + 3 * float(np.abs(cells).max())

    def initial_states(self) -> Floats:
        network, start = self._network, self._timeline.row(self._network, 0)
        states = np.zeros((1, len(network.state)))
        for name in network.model.initial_order:
            mean, variance = (
                self._values(m, start, states) for m in network.model.species[name].moments
            )
            if not (variance == 0).all() or np.isnan(mean).any():
                reach = (mean + 10 * np.sqrt(np.abs(variance))).max() + 10
                reach = np.fmin(reach, self._trials(network.model.species[name], start, states))
                size = int(min(np.nan_to_num(reach, nan=self._cap(1)), MOST_IN_A_ROW)) + 1
                if len(states) * size > MOST_IN_A_ROW:
                    raise TooManyStates
                mean, states = np.tile(np.arange(size), len(states)), states.repeat(size, axis=0)
            states[:, network.state.index(name)] = np.clip(np.rint(mean), 0, 2**53)
        return states

    def _trials(self, start: Distribution, row: Mapping[str, float], states: Floats) -> float:
        """Return the most that a count can be if it is of so many trials, and otherwise NaN."""
        if start.name not in ("Binomial", "BetaBinomial"):
            return np.nan
        return float(self._values(start.arguments[0], row, states).max().clip(0))

    def graphs(self, initial: Floats, room: int) -> list[Graph]:
        """One for each row, with no more than `room` states in all."""
        network, graphs, states = self._network, [], initial
        cap = initial.sum(axis=1).max()
        # Initial counts with no known mean are listed up to the first row's cap, headroom and all.
        cap += self._headroom * (self._headroom == WIDE or cap != self._cap(1))
        for new in (new for rule in network.interventions for new in rule.assignments.values()):
            mean, variance = (self._values(moment, {}, initial) for moment in new.moments)
            cap += np.nan_to_num(mean + 5 * np.sqrt(np.abs(variance)), posinf=0).max(initial=0)
        for index in range(1, len(self._timeline.rows)):
            row = self._timeline.row(network, index)
            cap = max(cap, self._cap(index))
            graphs.append(self._explore(entering(network, row, states), row, cap))
            states = graphs[-1].exits
            if (room := room - len(graphs[-1].states)) < 0:
                raise TooManyStates
        return graphs

    def _possible(self, states: Floats, row: Mapping[str, float]) -> Mask:
        """On (state, reaction): the firings that the model allows and the row does not rule out."""
        network = self._network
        possible: Mask = np.asarray((states[:, None] >= self._needs).all(axis=2))
        possible[:, list(network.marked.values())] = False
        for j, reaction in enumerate(network.reactions):
            if not reaction.mass_action:
                possible[:, j] &= self._values(reaction.rate, {}, states) != 0
        for ceiling in network.ceilings:
            level = states @ [ceiling.weights.get(name, 0) for name in network.state]
            room = self._values(ceiling.bound, row, states) - level
            possible &= ~(room[:, None] + 0.5 < ceiling.steps)
        return possible

    def _explore(self, states: Floats, row: dict[str, float], cap: float) -> Graph:
        """An open network with noisy rows soon has the same states in each, and finds them once."""
        network = self._network
        key = states.tobytes(), cap, bool(self._timeline.moments(network, row))
        if not self._latest or self._latest[0] != key or network.ceilings or network.interventions:
            self._latest = key, self._reach(states, row, cap)
        reached, leaks, shifts = self._latest[1]
        return self._finish(reached, leaks.copy(), shifts, row)

    def _reach(self, states: Floats, row: dict[str, float], cap: float) -> Reach:
        network, steps = self._network, self._network.stoichiometry.T
        seen: set[int] = set()
        levels, leaks = [states[:0]], [np.zeros((0, 2), np.int64)]
        shifts = [np.zeros((0, 2 + len(network.draws)), np.uint64)]
        moments = self._timeline.moments(network, row)
        # A draw at the row's time bears on its cells and on what follows, so both are listed.
        moments_to_shift = moments + [row] * bool(network.draws) if network.interventions else []
        while len(states):
            keys, first = np.unique(keys_of(states), return_index=True)
            is_new = [key not in seen for key in keys.tolist()]
            levels.append(states[first[is_new]])
            if len(seen) + len(levels[-1]) > MOST_IN_A_ROW or len(levels) > MOST_IN_A_ROW / 5:
                raise TooManyStates
            source, reaction = np.nonzero(self._possible(levels[-1], row) & bool(moments))
            states = levels[-1][source] + steps[reaction]
            outside = (states > cap).any(axis=1)
            leaks.append(np.column_stack([len(seen) + source, reaction])[outside])
            seen.update(keys.tolist())
            states = states[~outside]
            if states.max(initial=0) >= MAX_COUNT:
                raise TooManyStates
            for moment in moments_to_shift:
                source, after, draws = shifted(network, {**self._known, **moment}, levels[-1], cap)
                is_within = ((after >= 0) & (after <= cap)).all(axis=1, keepdims=True)
                after = np.where(is_within, after, -1)  # No listed state has that key.
                ends = keys_of(levels[-1][source]), keys_of(after)
                shifts.append(np.column_stack([*ends, draws.astype(np.uint64)]))
                states = np.vstack([states, after[after[:, 0] >= 0]])
        return np.concatenate(levels), np.concatenate(leaks), np.concatenate(shifts)

    def _can_give(self, row: Mapping[str, float], states: Floats) -> Mask:
        """The states that may give a row's cells, once any interventions at its time are done."""
        fits, origins = np.zeros(len(states), bool), np.arange(len(states))
        for round in range(_ROUNDS_AT_A_ROW):
            possible = [self._values(d, row, states) != -np.inf for d in self._densities]
            fits[origins[np.all(possible, axis=0) if possible else slice(None)]] = True
            if self._network.draws:  # The kernel has by then moved each state to where it leads.
                return fits
            source, states, _ = shifted(self._network, {**self._known, **row}, states, 0, not round)
            if not len(origins := origins[source]):
                break
        fits[origins] = True
        return fits

    def _finish(self, states: Floats, leaks: Ints, shifts: Keys, row: Mapping[str, float]) -> Graph:
        """Puts first the states that can give the row's cells."""
        network, exits, fits = self._network, states, np.ones(len(states), bool)
        for column, j in network.marked.items():
            if row[cell(column).name] > 0:
                fits &= (exits >= self._needs[j]).all(axis=1)
                exits = exits + network.stoichiometry[:, j]
        fits &= self._can_give(row, exits)
        order = np.argsort(~fits, kind="stable")
        leaks[:, 0] = np.argsort(order)[leaks[:, 0]]
        states = states[order]
        return Graph(states, int(fits.sum()), exits[fits], keys_of(states), leaks, shifts)


def entering(network: Network, row: Mapping[str, float], states: Floats) -> Floats:
    """States at the previous row, with the counters reset that start afresh."""
    kept, before = states.copy(), dict(zip(network.state, states.T, strict=True))
    for name, fresh in network.resets.items():
        if not row[f"keep {name}"]:
            kept[:, network.places[name]] = compute(fresh, before)
    return kept
