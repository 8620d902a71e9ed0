"""The auxiliary particle filter: Algorithm 1 of Golightly and Kypraios (2018).

`FilterWriter.step` is the algorithm. `write` runs it over many rows and parameter particles.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from jumpfit._kernel import hidden
from jumpfit._kernel.arithmetic import Scope
from jumpfit._kernel.builder import KernelBuilder
from jumpfit._kernel.cloud import Cloud
from jumpfit._kernel.guides.base import Guide, GuideInput
from jumpfit._kernel.guides.ratio import ForecastPreweight
from jumpfit._kernel.ir.code import Array
from jumpfit._kernel.ir.values import F64, I64, Value, maximum, where
from jumpfit._kernel.loops.paths import paths_in
from jumpfit._kernel.network import Network
from jumpfit._kernel.processes.choice import process_of
from jumpfit._kernel.timeline import Row, Segment, TimelineReader

TALLIES = ("work", "firings", "cut", "roulette", "invalid")
"""For each parameter particle. `firings` is the mean over paths, in the busiest row, and `invalid`
is above 0 if the particle or any of its paths met values at which the model cannot run."""
SCRATCH_CLOUDS, SCRATCH_RUNS = 2, 3
_RESAMPLE_BELOW = 0.8
"""Of the particles, in effective sample size."""


class FilterWriter:
    """Writes the kernel. Each filter's log weights are kept such that the mean weight is 1."""

    def __init__(self, network: Network, lanes: int, guide: type[Guide], preweighted: bool) -> None:
        is_looped = guide is Guide and not preweighted and network.suits_loops
        self.builder = builder = KernelBuilder(network, lanes, is_looped)
        self.code = code = builder.code
        self._timeline = TimelineReader(code, network, is_looped)
        self._process = process_of(builder)
        self._guide = guide(builder, self._timeline)
        self._preweight = ForecastPreweight(self._guide) if preweighted else self._guide.preweight
        size, stride = code.scalar("size"), code.scalar("stride")
        self._cloud_size = stride * (len(network.state) + 1)
        scratch = code.array("scratch")
        self.spares = [
            Cloud(builder, scratch + self._cloud_size * k, size, stride)
            for k in range(SCRATCH_CLOUDS)
        ]
        runs = scratch + self._cloud_size * SCRATCH_CLOUDS
        self._weights, self._firings, self._preweights = (
            runs + stride * k for k in range(SCRATCH_RUNS)
        )
        self._busiest = code.variable(0.0)

    def write(self) -> None:
        code, names = self.code, self.builder.network.model.parameters
        first, last, series = code.scalar("first"), code.scalar("last"), code.scalar("series")
        theta, keys = code.array("theta"), code.array("keys", I64)
        clouds, ancestors = code.array("clouds"), code.array("ancestors", I64)
        factors, tallies = code.array("log_factors"), code.array("tallies")
        renews = code.scalar("renews") if self.builder.network.stepwise_noise else None
        invalid = self.builder.guard.tolerate(code.scalar("tolerates") > 0)
        counters = [code.work, self._busiest, self._process.cut, self._process.roulette, invalid]
        for particle in code.range(code.scalar("done"), code.scalar("count")):
            for counter in counters:
                counter.value = 0
            parameters = Scope(code, self.builder.parameters(theta + particle * len(names)))
            cloud = replace(self.spares[0], memory=clouds + particle * self._cloud_size)
            self._guide.begin(particle)
            if not self.builder.network.model.stationary:  # Such a cloud comes ready drawn.
                with code.when(first.equals(0)):
                    self.builder.stream.seed(keys[particle], series, 0)
                    self._start(cloud, parameters.given(self._timeline.segment(0).opening))
            if renews is not None:
                with code.when(renews > 0):
                    self.builder.stream.seed(keys[particle], series, -first)
                    self._renew_noise(cloud, parameters, self._timeline.row(first + 1))
            for index in self._rows_while_alive(first, last, factors + particle * (last - first)):
                self.builder.stream.seed(keys[particle], series, index + 1)
                lineage = ancestors + particle * (cloud.stride + 1)
                factors[particle * (last - first) + index - first] = self.step(
                    cloud, parameters, index + 1, lineage
                )
            for k, counter in enumerate(counters):
                tallies[particle * len(TALLIES) + k] = counter.value

    def _rows_while_alive(self, first: Value, last: Value, factors: Array) -> Iterator[Value]:
        index = self.code.variable(first)
        with self.code.loop() as continue_if:
            continue_if(index.value < last)
            self.builder.guard.poll()
            yield index.value
            continue_if(factors[index.value - first] > -math.inf)
            index.value += 1

    def _start(self, cloud: Cloud, scope: Scope) -> None:
        """Step 1(a). If the first row is at the start, its `step` is 1(b) and 1(c)."""
        for offset in cloud.offsets():
            used, memory = cloud.is_used(offset), cloud.memory + offset
            paths_in(self.builder).start(self.builder, scope, used, memory, cloud.stride)

    def _renew_noise(self, cloud: Cloud, parameters: Scope, row: Row) -> None:
        opening = self._timeline.segment(row["first segment"]).opening
        for _, paths in cloud.batches():
            paths.renew_noise(parameters.given(opening))

    def step(self, cloud: Cloud, parameters: Scope, index: Value, ancestors: Array) -> Value:
        """Step 2 of Algorithm 1: takes in one row, and gives the log of its factor."""
        row = self._timeline.row(index)
        parameters = self.builder.network.with_row_values(parameters, row)
        self._begin_row(cloud, row, ancestors)
        # Halfway to a row that the guide aims at, resampling would only undo the steering.
        may_resample = self.code.when(self._timeline.row(index - 1)["is aimed at"] > 0)
        with may_resample, self._preweighted(cloud, parameters, row, ancestors):  # (a)
            self._resample(cloud, ancestors)  # (b)
        self.propagate(cloud, parameters, row)  # (c), and the path's weight in (d)
        self.weigh(cloud, parameters, row)  # the rest of (d)
        return self._normalise(cloud)  # (e)

    def _begin_row(self, cloud: Cloud, row: Row, ancestors: Array) -> None:
        for offset, paths in cloud.batches():
            paths.reset_counters(row)
            ancestors.store(offset, self.code.lane_index + offset)

    @contextmanager
    def _preweighted(
        self, cloud: Cloud, parameters: Scope, row: Row, ancestors: Array
    ) -> Iterator[None]:
        """Multiplies the weights by the preweights g, and afterwards divides by the ancestors'."""
        if self._preweight is None:
            yield
            return
        code = self.code
        for offset in cloud.offsets():
            self._preweights.store(offset, 0)
        for segment in self._timeline.segments(row, most=1):
            given = self._guide_input(parameters, row, segment, {})
            highest = code.variable(code.vector(-math.inf))
            for offset, paths in cloud.batches():
                value = self._preweight.log_value(given, paths.counts)
                self._preweights.store(offset, value)
                highest.value = maximum(where(paths.alive, value, -math.inf), highest.value)
            top = highest.value.max()
            for offset, paths in cloud.batches():
                relative = self._preweights.load(offset) - top
                relative = where(relative < 0, maximum(relative, -self._preweight.range), 0)
                self._preweights.store(offset, relative)
                paths.log_weight.value += relative
        yield
        for index in code.range(0, cloud.size):
            cloud.log_weights[index] -= self._preweights[ancestors[index]]

    def _resample(self, cloud: Cloud, ancestors: Array) -> None:
        balance = cloud.balance(self._weights)
        with self.code.when(balance.ess < cloud.size.to(F64) * _RESAMPLE_BELOW):
            cloud.resample(self._weights, balance.total, ancestors, self.spares[0])
            cloud.set_log_weights(balance.log_mean)

    def _guide_input(
        self, parameters: Scope, row: Row, segment: Segment, typical: Mapping[str, Value]
    ) -> GuideInput:
        aim = parameters.given(row if self.builder.is_looped else self._timeline.aim(row, segment))
        return GuideInput(parameters, row, segment, aim, typical)

    def propagate(self, cloud: Cloud, parameters: Scope, row: Row) -> None:
        """Moves the particles from the previous row to this one, as the guide steers them."""
        for offset in cloud.offsets():
            self._firings.store(offset, 0)
        for segment in self._timeline.segments(row):
            typical: Mapping[str, Value] = {}
            largest = self.code.value(0)
            if self._process.needs_typical_counts:
                typical, largest = cloud.typical()
            self._process.enter(segment, parameters, typical, largest)
            given = self._guide_input(parameters, row, segment, typical)
            for stretch in self._guide.stretches(given):
                self._process.advance_all(cloud, self._firings, stretch)
            self._change_processes(cloud, parameters.given(segment.following.opening), given)

    def _change_processes(self, cloud: Cloud, point: Scope, given: GuideInput) -> None:
        if self.builder.is_looped:
            for _, paths in cloud.batches() if self.builder.network.model.processes else ():
                paths.change_processes(point)
            return
        for name, change in hidden.changes(self.builder, point):
            leaning = self._guide.leaning(given)
            for _, paths in cloud.batches():
                paths.change(name, change, leaning)

    def weigh(self, cloud: Cloud, parameters: Scope, row: Row) -> None:
        """By the row's cells, after all that happens at its instant."""
        firings = self.code.variable(self.code.vector(0))
        for offset, paths in cloud.batches():
            scope = parameters.given(row)
            paths.fire_marked(scope)
            paths.intervene(scope, paths.alive)
            paths.observe(scope)
            firings.value += self._firings.load(offset)
        self._busiest.value = maximum(firings.value.sum() / cloud.size.to(F64), self._busiest.value)

    def _normalise(self, cloud: Cloud) -> Value:
        """The mean weight was 1 before the preweights, so it is now both factors of step 2(e)."""
        log_mean = cloud.balance(self._weights).log_mean
        with self.code.when(log_mean > -math.inf):
            for offset in cloud.offsets():
                cloud.log_weights.store(offset, cloud.log_weights.load(offset) - log_mean)
        return log_mean
