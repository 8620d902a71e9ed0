"""Turns under-reported counts into exact ones, whose firings can be forced.

`Binomial(count(r), p)` is the exact count of a reaction with hazard p·h, beside an unseen one with
hazard (1 − p)·h. The species and the model's counters cannot tell the two apart.
"""

import math
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._kernel.network import Network
from jumpfit._model.distributions import Distribution
from jumpfit._model.language.calculus import has_slopes
from jumpfit._model.language.expressions import Expr, Name, call, rarely, where
from jumpfit._model.likelihood import cell, distributions
from jumpfit._model.parts import Counter


class SplitNetwork(Network):
    """Its state is the plain network's, and then a count of the seen firings for each column."""

    def __init__(self, plain: Network) -> None:
        super().__init__(plain.model, plain.censored)
        self.seen: dict[str, Name] = {}
        """By column."""
        reactions, changes = list(self.reactions), list(self.changes)
        for column, j, chance in _under_reported(plain):
            counter, share = Counter("count", f"seen in {column}"), Name(f"share in {column}")
            # Any other row, such as a replicate, an empty one or one with a bad p, is not split.
            has_interval = Name("last segment") > Name("first segment")
            is_split = has_interval & (self.known_cell(column) >= 0) & (chance > 0) & (chance <= 1)
            self.row_values[share.name] = where(is_split, chance, 0)
            self.seen[column], whole = Name(counter.name), reactions[j]
            reactions[j] = replace(whole, rate=whole.rate * (1 - share))
            reactions.append(replace(whole, rate=whole.rate * share))
            changes.append(changes[j] | {counter.name: 1})
            self.counters, self.state = (*self.counters, counter), (*self.state, counter.name)
        self.reactions, self.changes = tuple(reactions), tuple(changes)

    def _split_cell(self, column: str) -> Expr:
        return where(Name(f"share in {column}"), cell(column), math.nan)

    @cached_property
    def log_densities(self) -> dict[str, Expr]:
        terms = dict(super().log_densities)
        for column, seen in self.seen.items():
            matches = Distribution("Exact", (seen,)).log_density(cell(column))
            terms[column] = rarely(call("not", Name(f"share in {column}")), terms[column], matches)
        return terms

    @cached_property
    def exact_sums(self) -> list[tuple[Floats, Expr]]:
        units = {c: np.equal(self.state, seen.name) * 1.0 for c, seen in self.seen.items()}
        return [(unit, self._split_cell(c)) for c, unit in units.items()] + super().exact_sums

    @cached_property
    def signals(self) -> list[tuple[Expr, Distribution]]:
        """What a row says, as values (NaN if unknown) with their distributions given the state.

        A column that cannot be linearised is left out, since it would only mislead the smoother.
        """
        found = []
        for column, distribution in distributions(self.model.observations).items():
            if column in self.seen:
                found.append(
                    (self._split_cell(column), Distribution("Exact", (self.seen[column],)))
                )
            elif has_slopes(distribution.moments[0], self.state):
                found.append((self.known_cell(column), distribution))
        for column, j in self.marked.items():
            count = Name(Counter("count", self.reactions[j].name).name)
            found.append((cell(column), Distribution("Exact", (count,))))
        return found


def _under_reported(network: Network) -> list[tuple[str, int, Expr]]:
    """Columns with their reaction and chance of a report: at most one for each reaction."""
    if network.model.step is not None:  # Firings in a step are not forced.
        return []
    free = {
        Name(Counter("count", reaction.name).name): j
        for j, reaction in enumerate(network.reactions)
        if j not in network.marked.values() and not reaction.bursts
    }
    # A count that another column gives exactly is forced as it is.
    free = {n: j for n, j in free.items() if j not in network.forced}
    found = []
    for column, distribution in distributions(network.model.observations).items():
        match distribution:
            case Distribution("Binomial", (Name() as count, chance)) if count in free:
                if not network.depends_on_state(chance):
                    found.append((column, free.pop(count), chance))
    return found


@lru_cache(maxsize=64)
def split_network(plain: Network) -> SplitNetwork:
    return SplitNetwork(plain)
