"""One series' master equation: its rates, and its solution on a box at the times of its rows."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from jumpfit._arrays import Floats, Ints, Mask
from jumpfit._data.data import Series
from jumpfit._filters.master import pulses, solving
from jumpfit._filters.master.box import Box, Caps, Known, Moves, box_of
from jumpfit._kernel.faults import Fault, error_for
from jumpfit._kernel.grids import cuts_of
from jumpfit._kernel.network import Network
from jumpfit._kernel.timeline import covariates_at
from jumpfit._model.language.expressions import compute

_ROUNDING = 1e-12
"""Of a sum of probabilities that should be 1."""
_WORK_OF_A_RATE = 30
_NODES = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
_MIXES = 0.5 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 3
"""The commutator-free method of order 4 (Blanes and Moan 2006), for rates that vary smoothly."""
_FIRST_PIECES, _MOST_PIECES, _SMOOTH_ERROR = 16, 4096, 1e-7
"""Pieces of the whole span, which double until the probabilities' total error is this small."""


@dataclass(frozen=True, eq=False)
class Equation:
    network: Network
    series: Series
    known: Mapping[str, float]
    """The parameters that have one value in every solution."""

    @cached_property
    def _known(self) -> Known:
        model = self.network.model
        rates = frozenset().union(*(reaction.rate.names for reaction in model.reactions))
        counts = frozenset().union(*(start.names for start in model.species.values()))
        opening = {k: v for k, v in self._moment(self.series.start).items() if k in counts - rates}
        known = {name: value for name, value in self.known.items() if name in rates | counts}
        return tuple((known | opening).items())

    @cached_property
    def _edges(self) -> Floats:
        times = np.unique([self.series.start, *self.series.times])
        return cuts_of(self.network, self.series, times, 1).times

    def box(self, caps: Caps) -> Box | None:
        return box_of(self.network.model, caps, self._known)

    def _moments(self, times: Floats) -> dict[str, Floats]:
        return {"t": times, **covariates_at(self.network, self.series, times)}

    def _moment(self, time: float) -> dict[str, float]:
        return {name: float(value[0]) for name, value in self._moments(np.array([time])).items()}

    def _values(self, box: Box, theta: Floats, time: float) -> dict[str, Any]:
        """By name, as arrays that broadcast to (particle, state)."""
        model = self.network.model
        parameters = dict(zip(model.parameters, theta.T[:, :, None], strict=True))
        return self._moment(time) | parameters | dict(zip(model.species, box.states.T, strict=True))

    def _refuse(self, fault: Fault, values: Mapping[str, Any], bad: Mask, culprit: int = 0) -> None:
        if bad.any():
            here = {
                name: float(np.broadcast_to(x, bad.shape)[bad][0]) for name, x in values.items()
            }
            raise error_for(self.network, fault, here | {"culprit": culprit})

    def rates(self, box: Box, theta: Floats, time: float) -> Floats:
        """On (particle, transition). One that is invalid is 0, since it may be out of reach."""
        values, shape = self._values(box, theta, time), (len(theta), len(box))
        rates, done = np.empty((len(theta), len(box.sources))), 0
        for moves in box.moves:
            own = rates[:, done : (done := done + len(moves.sources))]
            own[:] = np.broadcast_to(compute(moves.reaction.hazard, values), shape)[
                :, moves.sources
            ]
            for burst in moves.reaction.bursts.values():
                is_valid = np.broadcast_to(compute(burst.valid, values), shape)
                means, spreads = (
                    np.where(is_valid, compute(expr, values), otherwise)[:, moves.sources]
                    for expr, otherwise in ((burst.mean, 0), (burst.size, 1))
                )
                own *= _burst_chances(burst.kind, means, spreads, moves)
        rates[~((rates >= 0) & (rates < np.inf))] = 0
        return rates

    def _check(self, box: Box, theta: Floats, time: float, masses: Floats) -> None:
        """Refuses an invalid hazard or burst in a state that has some mass."""
        network, values = self.network, self._values(box, theta, time)
        is_reached = masses[:, : len(box)] > 0
        for reaction in network.reactions:
            is_plain = reaction.mass_action and not network.depends_on_state(reaction.rate)
            rate = compute(reaction.rate if is_plain else reaction.gated_hazard, values)
            if (is_invalid := ~((rate >= 0) & (rate < np.inf))).any():
                self._refuse(Fault.HAZARD, values, is_invalid & is_reached)
        for culprit, (j, _, burst) in enumerate(network.bursts):
            fires = compute(network.reactions[j].gated_hazard, values) > 0
            self._refuse(
                Fault.BURST,
                values,
                fires & (compute(burst.valid, values) == 0) & is_reached,
                culprit,
            )

    def start(self, box: Box, theta: Floats) -> tuple[Floats, Floats]:
        """The masses at the start, and on (particle, species) what each cap may have cost them."""
        masses, lost = self._as_written(box, theta)
        if not self.network.model.stationary:
            return masses, lost
        before = math.nextafter(self.series.start - 1e-300, -math.inf)
        masses = solving.settle(box, rates := self.rates(box, theta, before), masses)
        self._check(box, theta, before, masses)
        # What counts is the mass of the states from which a reaction would pass a cap.
        ends = np.cumsum([len(moves.sources) for moves in box.moves])
        for moves, own in zip(box.moves, np.split(rates, ends[:-1], axis=1), strict=True):
            leaves = moves.targets >= len(box)
            shares = (own[:, leaves] > 0) * masses[:, moves.sources[leaves]]
            if moves.is_tail:
                hazard = compute(moves.reaction.gated_hazard, self._values(box, theta, before))
                whole = np.broadcast_to(hazard, masses.shape)[:, moves.sources]
                shares *= np.divide(own, whole, out=np.zeros_like(own), where=own > 0)
            np.add.at(lost.T, moves.targets[leaves] - len(box), shares.T)
        return masses, lost

    def _as_written(self, box: Box, theta: Floats) -> tuple[Floats, Floats]:
        model, values = self.network.model, self._values(box, theta, self.series.start)
        log_masses = np.zeros((len(theta), len(box)))
        for name in model.species.keys() - model.initial_densities.keys():
            log_masses[
                :, values[name] != np.rint(compute(model.species[name].moments[0], {}))
            ] = -np.inf
        for name, density in model.initial_densities.items():
            start, culprit = model.species[name], model.initial_order.index(name)
            term = compute(density, values)
            if start.is_exact:
                mean = compute(start.moments[0], values)
                term = np.where((mean >= 0) & (np.abs(mean - np.rint(mean)) < 1e-6), term, np.nan)
            is_possible = log_masses > -np.inf
            self._refuse(Fault.INITIAL_COUNT, values, is_possible & np.isnan(term), culprit)
            log_masses += np.where(is_possible, term, 0)
        masses = np.exp(log_masses)
        missed = 1 - masses.sum(axis=1, keepdims=True)
        is_open = [name in model.initial_densities for name in model.species]
        return masses, np.where(missed > _ROUNDING, missed, 0) * is_open

    def starting_work(self, box: Box) -> float:
        settling = solving.settling_work(box) * self.network.model.stationary
        return 3 * _WORK_OF_A_RATE * len(box.sources) + settling

    def work(self, box: Box, theta: Floats) -> Floats:
        """Of `solve`, roughly."""
        work = np.full(len(theta), float(self.starting_work(box)))
        for begin, end in pairwise(self._edges):
            rates = self.rates(box, theta, (begin + end) / 2)
            pieces = 6 * self._first_pieces(end - begin) if self.network.varies_in_time else 1
            each = solving.evolving_work(box, rates, (end - begin) / pieces)
            work += pieces * (each + 3 * _WORK_OF_A_RATE * len(box.sources))
        return work

    def solve(self, box: Box, theta: Floats, cancel: Ints) -> Iterator[tuple[Floats, Floats]]:
        """As `start`, at each distinct time of the rows. Mass that passes a cap stays lost."""
        masses, lost = self.start(box, theta)
        masses, size = np.hstack([masses, np.zeros_like(lost)]), len(box)
        for begin, end in pairwise([self._edges[0], *self._edges]):
            if end > begin:
                masses = self._advance(box, theta, begin, end, masses, cancel)
                self._check(box, theta, (begin + end) / 2, masses)
            if end in self.series.times:
                yield masses[:, :size], lost + masses[:, size:]

    def _first_pieces(self, length: float) -> int:
        return math.ceil(_FIRST_PIECES * length / np.ptp(self._edges))

    def _advance(
        self, box: Box, theta: Floats, begin: float, end: float, masses: Floats, cancel: Ints
    ) -> Floats:
        if not self.network.varies_in_time:
            rates = self.rates(box, theta, (begin + end) / 2)
            return solving.evolve(box, rates, end - begin, masses, cancel)

        even, masses = np.linspace(begin, end, self._first_pieces(end - begin) + 1), masses.copy()
        factors, names = pulses.timed_factors(self.network), self.network.model.parameters
        used = [k for k, name in enumerate(names) if any(name in x.names for x in factors)]
        grids: dict[bytes, list[int]] = {}
        distinct, which = np.unique(theta[:, used], axis=0, return_inverse=True)
        for k, values in enumerate(distinct.tolist()):
            own = {names[j]: value for j, value in zip(used, values, strict=True)}
            grid = pulses.refined(factors, own, self._moments, even, _NODES)
            grids.setdefault(grid.tobytes(), []).extend(np.flatnonzero(which == k))
        for packed, who in grids.items():
            grid = np.frombuffer(packed)
            masses[who] = self._until_smooth(box, theta[who], grid, masses[who], cancel)
        return masses

    def _until_smooth(
        self, box: Box, theta: Floats, edges: Floats, masses: Floats, cancel: Ints
    ) -> Floats:
        """Solve over some pieces of time, and halve them all until that changes nothing."""

        def in_pieces(edges: Floats, who: Ints) -> Floats:
            now = masses[who]
            for first, length in zip(edges, np.diff(edges), strict=False):
                early, late = (self.rates(box, theta[who], first + length * x) for x in _NODES)
                for a, b in _MIXES:
                    now = solving.evolve(
                        box, np.maximum(a * early + b * late, 0), length / 2, now, cancel
                    )
            return now

        best = in_pieces(edges, rough := np.arange(len(theta)))
        while len(rough) and len(edges) <= _MOST_PIECES:
            finer = in_pieces(edges := np.union1d(edges, (edges[1:] + edges[:-1]) / 2), rough)
            errors = np.abs(finer - best[rough]).sum(axis=1) / (2**4 - 1)
            best[rough], rough = finer, rough[errors > _SMOOTH_ERROR]
        return best


def _burst_chances(kind: str, means: Floats, spreads: Floats, moves: Moves) -> Floats:
    """`spreads` are the size parameters of a negative binomial."""
    from scipy.special import betainc, gammainc, gammaln, xlogy

    sizes = moves.sizes
    assert sizes is not None
    if kind == "Geometric":
        tails = np.exp(xlogy(sizes, means / (1 + means)))
        return np.asarray(tails if moves.is_tail else tails / (1 + means))
    if kind == "NegativeBinomial":
        odds = means / (spreads + means)
        if moves.is_tail:
            return np.where(sizes > 0, betainc(np.maximum(sizes, 1), spreads, odds), 1)
        ways = gammaln(sizes + spreads) - gammaln(spreads) - gammaln(sizes + 1)
        return np.asarray(np.exp(ways + xlogy(sizes, odds) - spreads * np.log1p(means / spreads)))
    if kind == "Exact":
        return np.asarray(means >= sizes if moves.is_tail else means == sizes, float)
    if moves.is_tail:
        return np.where(sizes > 0, gammainc(np.maximum(sizes, 1), means), 1)
    return np.asarray(np.exp(xlogy(sizes, means) - means - gammaln(sizes + 1)))
