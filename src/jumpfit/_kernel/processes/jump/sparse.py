"""The direct method for a large network, at a cost for each firing that hardly grows with its size.

A firing redoes only the hazards that it can change (Gibson and Bruck 2000), and the next reaction
is found by descending a tree of their sums. The lanes draw side by side, and then fire in turn.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

from jumpfit._kernel.arithmetic import Scope
from jumpfit._kernel.builder import KernelBuilder
from jumpfit._kernel.faults import LARGEST_COUNT, Fault
from jumpfit._kernel.ir.banks import Bank, in_lane
from jumpfit._kernel.ir.code import Code, Variable
from jumpfit._kernel.ir.values import F64, I32, I64, Value, maximum, total_of, where
from jumpfit._kernel.loops.hoisting import Hoisted, Stage
from jumpfit._kernel.loops.paths import StoredPaths
from jumpfit._kernel.loops.rolling import Group, Job, groups, ragged
from jumpfit._kernel.paths import Paths, is_rate
from jumpfit._kernel.processes.base import Stretch
from jumpfit._kernel.processes.jump.event_loop import BURST, JumpProcess
from jumpfit._kernel.timeline import Segment

_BITS, _MOST_AT_TOP = 2, 16
"""A node has 2² children. The top level needs no gathering, so it can be wider."""
_DRIFT = 1e-6
"""Sums are kept up by differences, and redone if the total falls to this share of its peak."""


class _Tree:
    """Each lane's hazards, and their sums by fours, by sixteens and so on."""

    def __init__(self, code: Code, leaves: int) -> None:
        self._code, depth = code, 0
        while (top := math.ceil(leaves / 2 ** (_BITS * depth))) > _MOST_AT_TOP:
            depth += 1
        sizes = (top << (_BITS * k) for k in range(depth, -1, -1))
        self._levels = [Bank.reserve(code, map(str, range(size)), code.lanes) for size in sizes]
        self.leaves = self._levels[0]

    def add_up(self) -> None:
        for below, above in zip(self._levels, self._levels[1:], strict=False):
            for k in self._code.range(0, len(above)):
                above.put(k, total_of(below.at((k << _BITS) + c) for c in range(2**_BITS)))

    @property
    def total(self) -> Value:
        total: Value = total_of(self._levels[-1].values())
        return total

    def change(self, lane: Value, leaf: Value, hazard: Value) -> None:
        leaves, *sums = (level.lane(lane) for level in self._levels)
        rise = hazard - leaves.at(leaf)
        leaves.put(leaf, hazard)
        for k, level in enumerate(sums, 1):
            level.put(leaf >> (_BITS * k), level.at(leaf >> (_BITS * k)) + rise)

    def find(self, ticket: Value) -> Value:
        """The leaf in whose share of the total each lane's ticket falls."""
        code, (top, *lower) = self._code, self._levels[::-1]
        node, ticket = _passed(ticket, [top.at(k) for k in range(len(top) - 1)])
        for level in lower:
            first = (node << _BITS) * code.lanes + code.lane_index.to(I32)
            sums = [(level.memory + c * code.lanes).gather(first) for c in range(2**_BITS - 1)]
            child, ticket = _passed(ticket, sums)
            node = (node << _BITS) + child
        return node


def _passed(ticket: Value, sums: Sequence[Value]) -> tuple[Value, Value]:
    """How many of the sums in turn the ticket covers, and what is then left of it."""
    count, left, rest = ticket.like(0), ticket, ticket
    for each in sums:
        rest = rest - each
        count, left = count + where(rest < 0, 0, ticket.like(1)), where(rest < 0, left, rest)
    return count.to(I32), left


class SparseJumps(JumpProcess):
    needs_typical_counts = False

    def __init__(self, builder: KernelBuilder, stops: Sequence[str] = ()) -> None:
        super().__init__(builder, stops)
        code, network = builder.code, builder.network
        hazards = [network.hazard(reaction) for reaction in network.reactions]
        self._hoisted = Hoisted(code, hazards, network.state, builder.shared_lanes)
        self._tree = _Tree(code, len(hazards))
        self._counts = replace(Bank.reserve(code, network.state, code.lanes), places=network.places)
        """A copy that lies close together, and so stays in the cache."""
        self._chosen = code.workspace(code.lanes)
        self._shared = Scope(code, {})

    def enter(
        self, segment: Segment, parameters: Scope, typical: Mapping[str, Value], largest: Value
    ) -> None:
        self._shared = self._hoisted.with_shared(parameters.given(segment.inside))

    def _burst(self, paths: Paths, stretch: Stretch, left: Variable, kind: str) -> None:
        assert isinstance(paths, StoredPaths)
        builder, code, tree = self._builder, self._builder.code, self._tree
        paths.intervene(self._shared, left.value > 0)
        for place in builder.each_count():
            self._counts.put(place, paths.bank.at(place))
        here = self._hoisted.with_own(self._shared.given(self._counts))
        hazards = groups(here, [Job((x,), (j,)) for j, x in enumerate(self._hoisted.exprs)])
        for group in hazards:
            for index in code.range(0, len(group.jobs)):
                turn, now = group.turn(here, index), here.given({"t": stretch.end - left.value})
                hazard = where(left.value > 0, turn.scope(turn.exprs[0]), 0)
                paths.reject(~is_rate(hazard), Fault.HAZARD, now)
                tree.leaves.put(turn.numbers[0], where(is_rate(hazard), hazard, 0))
        peak, steps = code.variable(code.vector(math.inf)), code.variable(BURST, I64)
        with code.loop() as continue_if:
            total = code.variable(tree.total)
            with code.when((total.value < peak.value * _DRIFT).any()):
                tree.add_up()
                peak.value = total.value = tree.total
            peak.value = maximum(total.value, peak.value)
            wait = builder.stream.exponential() / abs(total.value)
            fires = wait < left.value
            left.value = where(fires, left.value - wait, 0)
            paths.firings.value += fires.to(F64)
            chosen = tree.find(builder.stream.uniform() * total.value)
            self._chosen.store(0, where(fires, chosen.to(F64), -1))
            for lane in code.range(0, code.lanes):
                j = self._chosen[lane].to(I64)
                # Rounding in the sums may lead to a reaction that cannot fire.
                with code.when(j >= 0), code.when(tree.leaves.lane(lane).at(j) > 0):
                    self._fire(paths, j, here, lane, hazards, stretch.end - left.value)
            steps.value -= 1
            continue_if(fires.any() & (steps.value > 0))
        for place in builder.each_count():
            paths.bank.put(place, self._counts.at(place))

    def _fire(
        self, paths: Paths, j: Value, here: Scope, lane: Value, hazards: list[Group], time: Value
    ) -> None:
        builder, code, network = self._builder, self._builder.code, self._builder.network
        alone, counts = Scope(code, in_lane(here.values, lane)), self._counts.lane(lane)

        def reject(is_bad: Value, fault: Fault) -> None:
            with (
                code.when(is_bad),
                builder.guard.rejecting(is_bad, fault, alone.given({"t": time.lane(lane)})),
            ):
                paths.weigh(where(code.lane_index.equals(lane), -math.inf, code.vector(0)))

        def hazard_stage(group: Group) -> Stage:
            def run(scope: Scope, index: Value) -> None:
                turn = group.turn(scope, index)
                reject(~is_rate(hazard := turn.scope(turn.exprs[0])), Fault.HAZARD)
                self._tree.change(lane, turn.numbers[0], where(is_rate(hazard), hazard, 0))

            return Stage([""] * len(group.jobs), [job.exprs[0].names for job in group.jobs], run)

        changes = [[(network.places[n], by) for n, by in c.items()] for c in network.changes]
        for place, by in ragged(alone, changes, j):
            counts.put(place, count := counts.at(place) + by.to(F64))
            reject(count >= LARGEST_COUNT, Fault.OVERFLOW)
        stages = [*self._hoisted.stages(here, is_own=True), *map(hazard_stage, hazards)]
        for which, index in ragged(alone, _affected(network.changes, stages), j):
            for k, stage in enumerate(stages):
                with code.when(which.equals(k)):
                    stage.run(alone, index)


def _affected(
    changes: Sequence[Mapping[str, int]], stages: Sequence[Stage]
) -> list[list[tuple[int, int]]]:
    """For each reaction: the stage and index of every value that its firing changes, in order."""
    readers: dict[str, list[tuple[int, int]]] = {}
    for k, stage in enumerate(stages):
        for index, names in enumerate(stage.needs):
            for name in names:
                readers.setdefault(name, []).append((k, index))

    @cache
    def reached(name: str) -> frozenset[tuple[int, int]]:
        direct = readers.get(name, [])
        return frozenset(direct).union(*(reached(stages[k].names[index]) for k, index in direct))

    return [sorted(frozenset().union(*map(reached, change))) for change in changes]
