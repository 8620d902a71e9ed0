"""The exact filter, for data that leave few enough states: the Python side of its kernel."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jumpfit._arrays import Floats, Ints
from jumpfit._filters.base import Batch, Clouds, Filter, Outcomes, States, log_likelihoods, take
from jumpfit._filters.particle import BURSTS_OBJECTION, ParticleFilter
from jumpfit._filters.problem import Position
from jumpfit._filters.shifts import unknown_inputs
from jumpfit._filters.state_space import (
    MOST_IN_A_ROW,
    MOST_IN_ALL,
    Graph,
    entering,
    keys_of,
)
from jumpfit._filters.state_tables import Tables, tables_of
from jumpfit._kernel.faults import new_report, raise_if_stopped
from jumpfit._kernel.filters.exact.chain import step_work
from jumpfit._kernel.filters.exact.writer import ExactWriter, scratch_vectors
from jumpfit._kernel.filters.particle import TALLIES
from jumpfit._kernel.ir.compiler import Kernel, Target, aligned_zeros, compile_once, host
from jumpfit._kernel.network import Network
from jumpfit._model.language.expressions import compute

NEGLIGIBLE_CUT = 1e-5
_NARROW_CUT = NEGLIGIBLE_CUT / 2
"""Of all the series together: the most that a narrow table may lose."""
_ROOM, _SPARE_STEPS = 4, 50
"""The budget, over the steps that a trial took. A proposal's tails can take thousands of times."""
_MOST_REMEMBERED = 64
"""Arrays in a batch's memo, so that it stays small however many series differ."""
_LIKE_CALLS = 10
"""Of a particle filter: the time that Python takes to lay out one series' probabilities."""
_FEWEST_STEPS = 8
"""In a row: the Poisson sum needs about as many, however slow the reactions."""
_BUSIEST_ROW, _LONGEST_ROW = 5, 10
"""Times the mean steps in a row: no row of the mean length is busier in a filter that could win.
A longer one may be, up to so many times."""


@compile_once
def exact_kernel(network: Network, target: Target) -> Kernel:
    writer = ExactWriter(network, target.lanes // 2)
    writer.write()
    return Kernel(writer.code, target)


def _clouds(last: Graph, log_weights: Floats) -> Clouds:
    """Returns the states after a row, from log weights on (particle, end)."""
    return Clouds.packed(np.tile(last.exits.T, (len(log_weights), 1, 1)), log_weights)


@dataclass(frozen=True)
class ExactFilter(Filter):
    """Its `cut` tally bounds the relative error from capping the counts of an open network, and
    its `firings` are the steps that the fastest state takes."""

    is_random = False
    suits_pass = False

    def noise(self, log_estimates: Floats, outcomes: Outcomes) -> float:
        is_exact = not outcomes["roulette"].any() and outcomes["cut"].mean() <= NEGLIGIBLE_CUT
        return 0.0 if is_exact else np.inf

    def bounded_by(self, outcomes: Outcomes) -> Self:
        return replace(self, budget=_ROOM * float(outcomes["firings"].max()) + _SPARE_STEPS)

    def within(self, work: float) -> Self | None:
        if self.objection():
            return None
        tables = map(self._table, set(self.problem.first_alike))
        states = sum((table.narrow or table).size for table in tables)
        steps = work / max(states * step_work(self.problem.network, host().lanes // 2), 1)
        if steps <= _FEWEST_STEPS:
            return None
        gaps = np.concatenate([np.diff(s.times, prepend=s.start) for s in self.problem.data.series])
        longest = min(gaps.max() / gaps.mean(), _LONGEST_ROW) if gaps.any() else 1
        return replace(self, budget=min(_BUSIEST_ROW * longest * steps, self.budget))

    def objection(self) -> str | None:
        if self.problem.model.step is not None:
            return "it solves the jump process, and the model has a step"
        if self.problem.network.bursts:
            return BURSTS_OBJECTION
        if self.problem.model.stationary:
            return "it lists the first states beforehand, and a stationary start leaves them open"
        for name in self.problem.model.processes:
            return f"the values of the hidden process '{name}' cannot be listed"
        for intervention, name in unknown_inputs(self.problem.network, self.problem.known):
            return f"the counts that '{intervention}' sets depend on {name}, so cannot be listed"
        if self.preweight is not None:
            return "it has no use for a preweight"
        if tables_of(self.problem) is None:
            return (
                f"more than {MOST_IN_A_ROW:,} states between two rows, or {MOST_IN_ALL:,} in all, "
                "are compatible with the data"
            )
        return None

    @property
    def negligible_cut(self) -> float:
        return NEGLIGIBLE_CUT

    def cut_warning(self, cut: float) -> str | None:
        if cut <= NEGLIGIBLE_CUT:
            return None
        return (
            f"The exact filter's truncation may lose a share {min(cut, 1):.1g} of the likelihood: "
            "counts go far above the data, or it needs more than max_events steps between two "
            "rows. Use a particle filter."
        )

    def _advance(
        self, batch: Batch, states: States, start: Position, stop: Position
    ) -> tuple[States, Outcomes]:
        """Runs only the first of the identical series that begin here, and copies it."""
        sources = self._sources(start, stop)
        distinct = sorted(set(sources.values()))
        if self.keeps_series_apart or len(distinct) == len(sources):
            return super()._advance(batch, states, start, stop)
        ends = tuple(stop[k] if sources.get(k) == k else seen for k, seen in enumerate(start))
        after, own = super()._advance(batch, states, start, ends)
        copies = own.copy()
        # A survivor of the roulette has its reward once, and not again in each copy.
        is_alive = (log_likelihoods(own) > -np.inf).all(axis=1)
        lucky = np.flatnonzero(is_alive & own["roulette"].any(axis=1))
        if len(lucky):
            unlimited, some = replace(self, budget=np.inf), take(states, lucky)
            copies[lucky] = Filter._advance(unlimited, batch.take(lucky), some, start, ends)[1]
        copies["work"], places = 0, np.searchsorted(distinct, list(sources.values()))
        is_own = np.equal(list(sources), list(sources.values()))
        after |= {series: after[first] for series, first in sources.items() if first in after}
        return after, np.where(is_own, own[:, places], copies[:, places])

    def _sources(self, start: Position, stop: Position) -> dict[int, int]:
        """Returns, for each series that moves, the first one that takes in the same rows."""
        firsts: dict[tuple[int, int], int] = {}
        return {
            k: k if start[k] else firsts.setdefault((alike, stop[k]), k)
            for k, alike in enumerate(self.problem.first_alike)
            if start[k] < stop[k]
        }

    def effective_rows(self, start: Position, stop: Position) -> int:
        return sum(stop[k] - start[k] for k in set(self._sources(start, stop).values()))

    def overhead(self, start: Position, stop: Position) -> int:
        return _LIKE_CALLS * len(set(self._sources(start, stop).values()))

    def _table(self, series: int) -> Tables:
        tables = tables_of(self.problem)
        assert tables is not None
        return tables[series]

    def size(self, series: int) -> int:
        return self._table(series).room * (len(self.problem.network.state) + 1)

    def _dead(self, series: int, rows: range) -> Clouds:
        last = self._table(series).graphs[rows[-1]]
        return _clouds(last, np.full((1, last.ends), -np.inf))

    def _initial_weights(self, batch: Batch, series: int, states: Floats) -> Floats:
        """Returns the chances on (particle, initial state). Many series have the same."""
        model, network = self.problem.model, self.problem.network
        start = self.problem.timelines[series].row(network, 0)
        inputs = (start[name] for name in ("t", *model.covariates))
        if (key := (batch.theta.tobytes(), states.tobytes(), *inputs)) not in batch.memo:
            values: dict[str, Floats | float] = {**start}
            values |= dict(zip(model.parameters, batch.theta.T[:, :, None], strict=True))
            values |= dict(zip(network.state, states.T, strict=True))
            log_weights = np.zeros((len(batch.theta), len(states)))
            for density in model.initial_densities.values():
                log_weights += np.where(log_weights > -np.inf, compute(density, values), 0)
            if len(batch.memo) > _MOST_REMEMBERED:
                batch.memo.clear()
            batch.memo[key] = np.exp(log_weights)
        return np.asarray(batch.memo[key])

    def _slowest_last(self, theta: Floats, graph: Graph, series: int) -> Ints:
        """An order that puts particles of like cost in the same vector."""
        network, state = self.problem.network, graph.states.mean(axis=0)
        values: dict[str, Floats | float] = {**self.problem.timelines[series].row(network, 0)}
        values |= dict(zip(network.model.parameters, theta.T, strict=True))
        values |= dict(zip(network.state, state, strict=True))
        total = sum((compute(r.hazard, values) for r in network.reactions), np.zeros(len(theta)))
        return np.argsort(total)

    def run(
        self, batch: Batch, series: int, rows: range, clouds: Clouds | None, keep: bool
    ) -> tuple[Clouds | None, Floats, Floats]:
        """From the start, the narrow table serves the particles that lose nothing by its cap."""
        table = self._table(series)
        if (
            clouds is not None
            or table.narrow is None
            or not len(table.narrow.graphs[rows[-1]].exits)
        ):
            return self._solve(table, batch, series, rows, clouds, keep)
        after, factors, tallies = self._solve(table.narrow, batch, series, rows, None, keep)
        last, log_weights = table.graphs[rows[-1]], None
        if after is not None:
            ends = table.narrow.graphs[rows[-1]]
            log_weights = np.full((len(factors), last.ends), -np.inf)
            log_weights[:, last.find(ends.keys[: ends.ends])] = after.log_weights
        work, cut, roulette = (
            tallies[:, TALLIES.index(n)].copy() for n in ("work", "cut", "roulette")
        )
        is_served = (cut < _NARROW_CUT / len(self.problem.end)) & (factors[:, -1] > -np.inf)
        # Whether a particle plays roulette does not depend on its luck, so this adds no bias.
        if len(rest := np.flatnonzero(~is_served | (roulette > 0))):
            after, factors[rest], tallies[rest] = self._solve(
                table, batch.take(rest), series, rows, None, keep
            )
            tallies[rest, TALLIES.index("work")] += work[rest]
            if after is not None and log_weights is not None:
                log_weights[rest] = after.log_weights
        return None if log_weights is None else _clouds(last, log_weights), factors, tallies

    def _solve(
        self,
        table: Tables,
        batch: Batch,
        series: int,
        rows: range,
        clouds: Clouds | None,
        keep: bool,
    ) -> tuple[Clouds | None, Floats, Floats]:
        network, timeline = self.problem.network, self.problem.timelines[series]
        kernel = exact_kernel(network, host())
        first, last, count = table.graphs[rows[0]], table.graphs[rows[-1]], len(batch.theta)
        if clouds is None:
            states, weights = (
                table.initial,
                self._initial_weights(batch, series, table.initial),
            )
            if np.isnan(weights).any() or not weights.any(axis=1).all():
                # The particle filter says what is wrong with the initial counts, if anything is.
                ParticleFilter(self.problem, "bootstrap", 16).run(
                    batch, series, range(1), None, False
                )
                weights = np.nan_to_num(weights)
        else:
            states = clouds.counts[0].T.astype(float)
            weights = np.exp(clouds.log_weights.astype(float))
        missed = np.maximum(1 - weights.sum(axis=1), 0) * (clouds is None)

        stride = kernel.padded(count)
        order = np.arange(count)
        if count > kernel.lanes and len(last.states):
            if (key := batch.theta.tobytes()) not in batch.memo:
                batch.memo[key] = self._slowest_last(batch.theta, last, series)
            order = batch.memo[key]
        lanes = order[np.minimum(np.arange(stride), count - 1)]
        held = aligned_zeros((stride // kernel.lanes, table.room, kernel.lanes))
        places = first.find(keys_of(entering(network, timeline.row(network, rows[0] + 1), states)))
        grouped = weights[lanes].T.reshape(len(places), len(held), kernel.lanes)
        np.add.at(held.transpose(1, 0, 2), places, grouped)
        factors, tallies = np.zeros((len(rows), stride)), np.zeros((len(TALLIES), stride))
        report = new_report(network)
        status = kernel(
            **table.arguments,
            theta=np.ascontiguousarray(batch.theta[lanes].T),
            keys=batch.keys[lanes].view(np.int64),
            cancel=batch.cancel,
            report=report,
            rows=timeline.rows,
            segments=timeline.segments,
            series=series,
            first=rows.start,
            last=rows.stop,
            stride=stride,
            room=table.room,
            max_events=self.max_events,
            budget=self.budget,
            probabilities=held,
            log_factors=factors,
            tallies=tallies,
            scratch=aligned_zeros((scratch_vectors(network) * table.room * kernel.lanes,)),
        )
        raise_if_stopped(network, status, report)

        back = np.argsort(order)
        tallies[TALLIES.index("cut"), back] += missed
        after = None
        if keep:
            ends = held[:, : last.ends].transpose(0, 2, 1).reshape(stride, last.ends)[back]
            with np.errstate(divide="ignore"):
                after = _clouds(last, np.log(ends))
        return after, factors.T[back], tallies.T[back]
