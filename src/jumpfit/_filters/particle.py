"""Particle filters: the Python side of their kernel."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jumpfit._arrays import Floats
from jumpfit._filters.base import INVALID, Batch, Clouds, Filter
from jumpfit._filters.master.equation import Equation
from jumpfit._filters.master.growing import WORK_OF_A_FIRING, Ladder
from jumpfit._filters.master.starting import stationary_clouds
from jumpfit._kernel.faults import Fault, new_report, raise_if_stopped
from jumpfit._kernel.filters.alive import AliveWriter
from jumpfit._kernel.filters.particle import SCRATCH_CLOUDS, SCRATCH_RUNS, TALLIES, FilterWriter
from jumpfit._kernel.guides import GUIDES
from jumpfit._kernel.guides.base import Guide
from jumpfit._kernel.ir.compiler import Kernel, Target, aligned_zeros, compile_once, host
from jumpfit._kernel.network import Network
from jumpfit._kernel.timeline import Timeline
from jumpfit._model.limits import MAX_ENTRIES
from jumpfit._model.parts import Noisy

_LARGEST_FOR_RATIO = 64
"""In reactions. Method 2's code grows as their square."""
_MOST_COLUMNS = 48
"""Of a model with dimensions. The code of a guide that aims at one row grows as their cube."""
BURSTS_OBJECTION = "it needs to know what each firing changes, and a burst leaves that open"
_MOST_LANES = 16
_NEGLIGIBLE_SHARE = 1e-3
"""Of the paths, cut at `max_events`."""


@compile_once
def filter_kernel(
    network: Network, target: Target, guide: type[Guide], alive: bool, preweighted: bool
) -> Kernel:
    # A step is one long chain of results, so two registers' worth side by side are a third quicker.
    lanes = target.lanes if network.model.step is None else min(2 * target.lanes, _MOST_LANES)
    writer = (AliveWriter if alive else FilterWriter)(network, lanes, guide, preweighted)
    writer.write()
    return Kernel(writer.code, target)


class Route(NamedTuple):
    """A filter's kernel, with all that it needs to know of one series."""

    kernel: Kernel
    network: Network
    """Its state may have counters of its own, after the problem's."""
    timeline: Timeline
    guide_arguments: dict[str, Any]
    work: Floats | float = 0
    """That each parameter particle has taken already."""


class Run(NamedTuple):
    clouds: Clouds | None
    factors: Floats
    tallies: Floats
    parents: NDArray[np.int32]
    """Of each state particle, in the row before the last."""

    def after(self, start: "Run | None") -> "Run":
        """With the weight and the work of a stationary start."""
        if start is None:
            return self
        factors, tallies, busiest = (
            self.factors.copy(),
            self.tallies + start.tallies,
            TALLIES.index("firings"),
        )
        factors[:, :1] += start.factors
        tallies[:, busiest] = np.maximum(self.tallies, start.tallies)[:, busiest]
        return self._replace(factors=factors, tallies=tallies)

    @staticmethod
    def join(runs: Sequence["Run"]) -> "Run":
        """Of the parts of a batch."""
        if len(runs) == 1:
            return runs[0]
        clouds, *arrays = zip(*runs, strict=True)
        return Run(clouds[0] and Clouds.join(clouds), *map(np.concatenate, arrays))


@dataclass(frozen=True)
class ParticleFilter(Filter):
    def objection(self) -> str | None:
        model, is_steered = self.problem.model, self.name not in ("bootstrap", "alive")
        if model.step is not None and is_steered:
            return "it steers one firing at a time, and the model has a step"
        if self.problem.network.bursts and (is_steered or self.preweight is not None):
            return BURSTS_OBJECTION
        is_too_wide = model.dimensions and len(model.columns) > _MOST_COLUMNS
        if (is_steered or self.preweight) and (is_too_wide or len(model.reactions) > MAX_ENTRIES):
            return f"it takes at most {_MOST_COLUMNS} columns and {MAX_ENTRIES:,} reactions"
        if model.step is not None and self.preweight is not None:
            return "a preweight forecasts the jump process, and the model has a step"
        if self.name == "guided-ratio" and len(model.reactions) > _LARGEST_FOR_RATIO:
            return f"it takes at most {_LARGEST_FOR_RATIO} reactions"
        if self.name != "alive":
            return None
        if model.stationary:
            return (
                "it draws its own first counts, and the model starts from a stationary distribution"
            )
        for observation in model.observations:
            if not (isinstance(observation, Noisy) and observation.distribution.is_exact):
                column = observation.columns[0]
                return f"it needs counts that paths can match exactly, and '{column}' is not one"
        return None if self.preweight is None else "it has no use for a preweight"

    @property
    def negligible_cut(self) -> float:
        return _NEGLIGIBLE_SHARE * self.state_particles

    def cut_warning(self, cut: float) -> str | None:
        if not cut:
            return None
        return (
            f"Paths reached max_events = {self.max_events:,} firings between two rows "
            f"({cut:,.3g} in an average filter) and were given no weight, which changes the model "
            "if the data need that many. If they may, raise max_events."
        )

    def size(self, series: int) -> int:
        return (len(self.problem.network.state) + 1) * self.state_particles

    def run(
        self, batch: Batch, series: int, rows: range, clouds: Clouds | None, keep: bool
    ) -> tuple[Clouds | None, Floats, Floats]:
        start = None if clouds else self._stationary_start(batch, series)
        clouds = clouds or (start and start.clouds)
        runs = [
            self._follow(route, batch.take(some), series, rows, clouds and clouds.take(some), keep)
            for some, route in self._routes(batch, series, rows, clouds)
        ]
        return Run.join(runs).after(start)[:3]

    def _stationary_start(self, batch: Batch, series: int) -> Run | None:
        """None if the model has none, so that the kernel draws the first counts itself."""
        if not self.problem.model.stationary:
            return None
        parts = self._valid_parts(
            lambda some: self._settled(batch.take(some), series), len(batch.theta)
        )
        shape = 1, len(self.problem.network.state), self.state_particles
        clouds = Clouds.packed(np.zeros(shape), np.full(shape[::2], -np.inf))
        dead = Run(clouds, np.full((1, 1), -np.inf), INVALID, np.empty((1, 0), np.int32))
        return Run.join([part or dead for part in parts])

    def _settled(self, batch: Batch, series: int) -> Run:
        problem = self.problem
        equation = Equation(problem.network, problem.data.series[series], problem.known)
        budget, size = self.budget * WORK_OF_A_FIRING, self.state_particles
        luck, shifts = batch.uniforms(series, 2).T
        ladder = Ladder(equation, batch.theta, batch.cancel, budget, luck)
        counts, log_weights = stationary_clouds(ladder, (np.arange(size) + shifts[:, None]) / size)
        tallies = np.zeros((len(counts), len(TALLIES)))
        tallies[:, TALLIES.index("work")] = ladder.work
        tallies[:, TALLIES.index("firings")] = ladder.largest / WORK_OF_A_FIRING
        tallies[:, TALLIES.index("roulette")] = ladder.survival < 1
        alive = np.minimum(log_weights, 0)[:, None].repeat(size, axis=1)
        clouds = Clouds.packed(counts.transpose(0, 2, 1), alive)
        return Run(clouds, log_weights[:, None], tallies, np.empty((len(counts), 0), np.int32))

    def trace(self, batch: Batch, series: int) -> list[Run]:
        """Over a whole series, with the state particles and their parents kept at every row."""
        parts, rows = [], range(self.problem.end[series])
        start = self._stationary_start(batch, series)
        first = start.clouds if start else None
        for some, route in self._routes(batch, series, rows, first):
            part: list[Run] = []
            for row in rows:
                before, one = (
                    part[-1].clouds if part else first and first.take(some),
                    rows[row:][:1],
                )
                part.append(self._follow(route, batch.take(some), series, one, before, True, False))
            parts.append(part)
        runs = list(map(Run.join, zip(*parts, strict=True)))
        return [runs[0].after(start), *runs[1:]]

    def _routes(
        self, batch: Batch, series: int, rows: range, clouds: Clouds | None
    ) -> Iterator[tuple[slice, Route]]:
        """How to run the batch: in parts, if the guide must first work something out for each."""
        network = self.problem.network
        # With only events to go by, there is nothing to steer toward.
        aims, alive = len(network.model.columns) > len(network.marked), self.name == "alive"
        guide = GUIDES[self.name] if aims and not alive else Guide
        kernel = filter_kernel(network, host(), guide, alive, aims and self.preweight is not None)
        arguments = {"guide_scratch": np.zeros(guide.scratch_size(network))}
        yield slice(None), Route(kernel, network, self.problem_as_run.timelines[series], arguments)

    def _follow(
        self,
        route: Route,
        batch: Batch,
        series: int,
        rows: range,
        clouds: Clouds | None,
        keep: bool,
        renews: bool = True,
    ) -> Run:
        """`renews` is false if the clouds were made with these later rows already in view."""
        kernel, network, timeline, guide_arguments, work = route
        own = len(self.problem.network.state)
        count, size, runs = len(batch.theta), self.state_particles, len(network.state) + 1
        stride = kernel.padded(size)
        memory = aligned_zeros((count, runs, stride))
        if clouds is not None:
            memory[:, :own, :size], memory[:, -1, :size] = clouds.counts, clouds.log_weights
            memory[:, -1, size:] = -np.inf
        factors, tallies = np.full((count, len(rows)), -np.inf), np.zeros((count, len(TALLIES)))
        ancestors, report = np.zeros((count, stride + 1), np.int64), new_report(network)
        launch = partial(
            kernel,
            theta=batch.theta,
            keys=batch.keys.view(np.int64),
            cancel=batch.cancel,
            report=report,
            rows=timeline.rows,
            segments=timeline.segments,
            series=series,
            first=rows.start,
            last=rows.stop,
            renews=renews and clouds is not None,
            count=count,
            size=size,
            stride=stride,
            max_events=self.max_events,
            tolerates=self.tolerates_invalid,
            budget=np.inf if self.name == "alive" else self.budget,
            preweight=1 / (self.preweight or 1),
            clouds=memory,
            ancestors=ancestors,
            log_factors=factors,
            tallies=tallies,
            scratch=aligned_zeros(((SCRATCH_CLOUDS * runs + SCRATCH_RUNS) * stride,)),
            **guide_arguments,
        )
        status, done = launch(done=0), 0
        while status > Fault.CANCELLED and self.tolerates_invalid:
            # A particle's tallies are written at its end, so the first without any is to blame.
            culprit = done + int(tallies[done:, TALLIES.index("work")].argmin())
            memory[culprit, :-1], memory[culprit, -1] = 0, -np.inf
            tallies[culprit, TALLIES.index("invalid")] = 1
            status = launch(done=(done := culprit + 1))
        raise_if_stopped(network, status, report)
        after = Clouds.packed(memory[:, :own, :size], memory[:, -1, :size]) if keep else None
        tallies[:, TALLIES.index("work")] += work
        return Run(after, factors, tallies, ancestors[:, :size].astype(np.int32))
