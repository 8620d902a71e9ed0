"""The exact filter: a vector of probabilities pushed through each interval by uniformisation.

Each lane is a parameter particle. With Λ the highest total hazard of any state, the process is a
chain that steps a Poisson(Λ·Δt) number of times, so every term of the sum is positive, and it
stops when the Poisson tail bounds the rest. No lane's result depends on the others.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from jumpfit._kernel import maths
from jumpfit._kernel.arithmetic import Scope
from jumpfit._kernel.code import Array
from jumpfit._kernel.faults import Fault
from jumpfit._kernel.filtering import TALLIES
from jumpfit._kernel.network import Network
from jumpfit._kernel.paths import Paths, Workshop, is_rate
from jumpfit._kernel.timeline import Segment, TimelineReader
from jumpfit._kernel.values import F64, I32, I64, Operand, Value, all_of, maximum, total_of, where

GRAPH_FIELDS = ("first_state", "size", "ends", "first_leak", "leaks")
_TOLERANCE, _TOLERANCE_MID_ROW = 1e-9, 1e-30
"""Of the sum's remainder: relative to the row's factor, or absolute while that is unknown."""
_CHECK_EVERY = 4


@dataclass(frozen=True)
class _Graph:
    first_state: Value
    size: Value
    ends: Value
    first_leak: Value
    leaks: Value


class _Vectors:
    """A vector of lanes for each state."""

    def __init__(self, memory: Array, width: int = 1) -> None:
        self.memory, self._spacing = memory, width * memory.code.lanes

    def __getitem__(self, state: Value) -> Value:
        return self.memory.load(state * self._spacing)

    def __setitem__(self, state: Value, value: Operand) -> None:
        self.memory.store(state * self._spacing, value)


def scratch_vectors(network: Network) -> int:
    """For each state, and for the one past the last, which stands for all that are not listed."""
    return 5 + len(network.reactions)


def step_work(network: Network, lanes: int) -> float:
    """One lane's share of one step of one state. `Code.work` would depend on the other lanes."""
    return 1.5 * (3 * (len(network.reactions) - len(network.marked)) + 5) / lanes


class ExactWriter:
    def __init__(self, network: Network, lanes: int) -> None:
        self.shop = Workshop(network, lanes)
        self.code = code = self.shop.code
        self._network, self._timeline = network, TimelineReader(code, network)
        self._graphs, self._states = code.array("graphs", I64), code.array("states")
        self._sources, self._exits = code.array("sources", I32), code.array("exits", I32)
        self._leaks, self._budget = code.array("leaks", I64), code.scalar("budget", F64)
        self._max_events, self._room = code.scalar("max_events", F64), code.scalar("room")
        scratch, self._run = code.array("scratch"), self._room * lanes
        self._chain = scratch  # Two vectors of probabilities, which take turns.
        self._sum, self._emission, self._stay = (
            _Vectors(scratch + self._run * k) for k in (2, 3, 4)
        )
        count = len(network.reactions)
        self._jumps = [_Vectors(scratch + self._run * 5 + j * lanes, count) for j in range(count)]
        self._free = [j for j in range(count) if j not in network.marked.values()]
        self._tallies = {name: code.variable(code.vector(0)) for name in TALLIES}
        self._scale = code.variable(code.vector(0))
        """The log of what the probabilities have been divided by, in this row."""

    def write(self) -> None:
        """`probabilities` holds, for each group of lanes, a vector for each state: over the first
        row's states on the way in, and over the last row's ends on the way out."""
        code, lanes = self.code, self.code.lanes
        first, last, series = code.scalar("first"), code.scalar("last"), code.scalar("series")
        stride, theta, keys = code.scalar("stride"), code.array("theta"), code.array("keys", I64)
        factors, tallies = code.array("log_factors"), code.array("tallies")
        probabilities = code.array("probabilities")
        for offset in code.range(0, stride, lanes):
            names = self._network.model.parameters
            parameters = Scope(
                code, {n: theta.load(stride * k + offset) for k, n in enumerate(names)}
            )
            held = _Vectors(probabilities + offset * self._room)
            for index in code.range(first, last):
                self.shop.stream.seed(keys.load(offset), series, index)
                graph = self._graph(index)
                log_factor = self._take_in(held, graph, parameters, self._timeline.row(index + 1))
                factors.store((index - first) * stride + offset, log_factor)
                self._hand_on(held, graph, index + 1, last)
            for k, tally in enumerate(self._tallies.values()):
                tallies.store(stride * k + offset, tally.value)
                tally.value = 0

    def _graph(self, index: Value) -> _Graph:
        return _Graph(
            *(self._graphs[index * len(GRAPH_FIELDS) + k] for k in range(len(GRAPH_FIELDS)))
        )

    def _counts(self, graph: _Graph, state: Value) -> dict[str, Value]:
        names = self._network.state
        record = self._states + (graph.first_state + state) * len(names)
        return {name: record[k] for k, name in enumerate(names)}

    def _take_in(
        self, held: _Vectors, graph: _Graph, parameters: Scope, row: dict[str, Value]
    ) -> Value:
        """Leaves the probabilities of the row's ends in `_sum`, and gives the row's log factor."""
        code, mass = self.code, self.code.variable(self.code.vector(0))
        for state in code.range(0, graph.size):
            self._sum[state] = held[state]
            mass.value += held[state]
        alive = mass.value > 0
        self._scale.value = self._weigh_ends(graph, parameters.given(row), alive)
        leaked = code.variable(code.vector(0))
        for segment in self._timeline.segments(row):
            steps = self._set_chain(graph, parameters, segment, alive)
            leaked.value += self._sum_steps(graph, steps, segment.end.equals(row["t"]))
        total = self._explained(graph)
        share = where(total > 1e-300, 1 / total, 0)
        for state in code.range(0, graph.ends):
            self._sum[state] = self._sum[state] * self._emission[state] * share
        self._tallies["cut"].value += leaked.value * where(total > 1e-300, share, 1)
        return where(total > 1e-300, maths.log(total) + self._scale.value, -math.inf)

    def _weigh_ends(self, graph: _Graph, scope: Scope, alive: Value) -> Value:
        """The row's density at each end, over the highest, whose log this gives."""
        code = self.code
        top = code.variable(code.vector(-1e300))
        for state in code.range(0, graph.ends):
            paths = Paths(self.shop, self._counts(graph, state), where(alive, 0, -math.inf))
            paths.fire_marked(scope)
            paths.observe(scope)
            self._emission[state] = paths.log_weight.value
            top.value = maximum(paths.log_weight.value, top.value)
        for state in code.range(0, graph.ends):
            relative = self._emission[state] - top.value
            self._emission[state] = 1
            with code.when((relative < 0).any()):
                self._emission[state] = maths.exp(relative)
        return top.value

    def _explained(self, graph: _Graph) -> Value:
        total = self.code.variable(self.code.vector(0))
        for state in self.code.range(0, graph.ends):
            total.value += self._sum[state] * self._emission[state]
        return total.value

    def _set_chain(self, graph: _Graph, parameters: Scope, segment: Segment, alive: Value) -> Value:
        """Writes the chain's chances and its start, and gives its expected number of steps."""
        code = self.code
        fastest = code.variable(code.vector(1e-300))
        for state in code.range(0, graph.size):
            here = parameters.given({**segment.inside, **self._counts(graph, state)})
            hazards = [code.vector(here(r.gated_hazard)) for r in self._network.reactions]
            self.shop.guard.refuse(alive & ~all_of(map(is_rate, hazards), code), Fault.HAZARD, here)
            for jumps, hazard in zip(self._jumps, hazards, strict=True):
                jumps[state] = where(alive, hazard, 0)
            self._stay[state] = total = where(alive, total_of(hazards), 0)
            fastest.value = maximum(total, fastest.value)
        steps = fastest.value * (segment.end - segment.start)
        goes_on, share = alive & self._afford(steps), 1 / fastest.value
        for state in code.range(0, graph.size):
            self._stay[state] = maximum(1 - self._stay[state] * share, 0)
            for j in self._free:
                self._jumps[j][state] *= share
            _Vectors(self._chain)[state] = where(goes_on, self._sum[state], 0)
        for vectors in (_Vectors(self._chain), _Vectors(self._chain + self._run), *self._jumps):
            vectors[graph.size] = 0
        return where(goes_on, steps, 0)

    def _afford(self, steps: Value) -> Value:
        """Russian roulette on parameters whose steps pass the budget, and the hard limit."""
        tallies, ratio = self._tallies, self._budget / steps
        chance = where(ratio < 1, ratio * ratio, 1)
        survives, within = self.shop.stream.uniform() < chance, steps <= self._max_events
        self._scale.value -= where(survives, maths.log(chance), 0)
        tallies["gambled"].value += (ratio < 1).to(F64)
        tallies["cut"].value += (survives & ~within).to(F64)
        tallies["firings"].value = maximum(steps, tallies["firings"].value)
        return survives & within

    def _sum_steps(self, graph: _Graph, mean: Value, is_last: Value) -> Value:
        """Sums the chain's distributions with Poisson weights. Gives the chance of leaking."""
        code = self.code
        summed = where(is_last, graph.ends, graph.size)
        log_mean, log_weight = maths.log(mean), code.variable(-mean)
        first_weight = maths.exp(-mean)
        for state in code.range(0, summed):
            self._sum[state] = _Vectors(self._chain)[state] * first_weight
        running, count = code.variable(mean > 0), code.variable(0, I64)
        outside, leaked = code.variable(code.vector(0)), code.variable(code.vector(0))
        cost = graph.size.to(F64) * step_work(self._network, code.lanes)
        self._tallies["work"].value += cost * 10
        with code.loop() as continue_if:
            continue_if(running.value.any())
            self.shop.guard.poll()
            old, new = (_Vectors(self._chain + self._run * ((count.value + k) & 1)) for k in (0, 1))
            count.value += 1
            step = count.value.to(F64)
            log_weight.value += log_mean - maths.log_positive(step)
            weight = where(running.value, maths.exp(log_weight.value), 0)
            for source, flow in self._leaking(graph):
                outside.value += old[source] * flow
            leaked.value += outside.value * weight
            for state in code.range(0, summed):
                new[state] = value = self._pulled(graph, old, state)
                self._sum[state] += weight * value
            for state in code.range(summed, graph.size):
                new[state] = self._pulled(graph, old, state)
            self._tallies["work"].value += where(running.value, cost, 0)

            tail = where(step > mean, weight * mean / (step + 1 - mean), 1)
            is_due = (count.value & (_CHECK_EVERY - 1)).equals(0)
            with code.when(is_due & (running.value & (tail <= _TOLERANCE)).any()):
                allowed = where(is_last, self._explained(graph) * _TOLERANCE, _TOLERANCE_MID_ROW)
                running.value &= tail > maximum(allowed, 1e-305)
        return leaked.value

    def _pulled(self, graph: _Graph, old: _Vectors, state: Value) -> Value:
        """A state's probability after one more step."""
        sources = self._sources + (graph.first_state + state) * len(self._jumps)
        total = old[state] * self._stay[state]
        for j in self._free:
            source = sources[j].to(I64)
            total += old[source] * self._jumps[j][source]
        return total

    def _leaking(self, graph: _Graph) -> Iterator[tuple[Value, Value]]:
        for index in self.code.range(graph.first_leak, graph.first_leak + graph.leaks):
            source, reaction = self._leaks[2 * index], self._leaks[2 * index + 1]
            yield source, _Vectors(self._jumps[0].memory)[source * len(self._jumps) + reaction]

    def _hand_on(self, held: _Vectors, graph: _Graph, following: Value, last: Value) -> None:
        """Moves the ends' probabilities to their places among the next row's states."""
        code = self.code
        with code.when(following < last):
            for state in code.range(0, self._graph(following).size):
                held[state] = 0
            for state in code.range(0, graph.ends):
                held[self._exits[graph.first_state + state].to(I64)] += self._sum[state]
        with code.when(following.equals(last)):
            for state in code.range(0, graph.ends):
                held[state] = self._sum[state]
