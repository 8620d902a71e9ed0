"""The states of each series, laid out as the exact filter's kernel takes them."""

import threading
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._filters.problem import Problem
from jumpfit._filters.shifts import TooManyStates
from jumpfit._filters.state_space import (
    MOST_IN_ALL,
    NARROW,
    WIDE,
    Explorer,
    Graph,
    entering,
    keys_of,
)


@dataclass(frozen=True, eq=False)
class Tables:
    """One series' graphs, and the same laid end to end as the kernel's arguments."""

    initial: Floats
    graphs: list[Graph]
    arguments: dict[str, np.ndarray]
    room: int
    narrow: "Tables | None" = None
    """The same for an open network with a lower cap on its counts, if that saves most states."""

    @property
    def size(self) -> int:
        return len(self.arguments["states"])

    @classmethod
    def of(cls, problem: Problem, series: int, most_states: int, headroom: int = WIDE) -> "Tables":
        network, timeline = problem.network, problem.timelines[series]
        explorer = Explorer(network, problem.known, timeline, headroom)
        initial = explorer.initial_states()
        graphs = explorer.graphs(initial, most_states)
        exits = [np.zeros(len(graph.states), np.int32) for graph in graphs]
        for index, (graph, following) in enumerate(pairwise(graphs)):
            arrivals = entering(network, timeline.row(network, index + 2), graph.exits)
            exits[index][: graph.ends] = following.find(keys_of(arrivals))
        steps = keys_of(network.stoichiometry.T)
        moves = [graph.moves for graph in graphs]
        sizes, ends, leaks = np.array([[len(g.states), g.ends, len(g.leaks)] for g in graphs]).T
        shifts = np.array([len(pairs) for pairs in moves])
        fields = [sizes.cumsum() - sizes, sizes, ends]
        fields += [leaks.cumsum() - leaks, leaks, shifts.cumsum() - shifts, shifts]
        arguments = {
            "graphs": np.column_stack(fields).astype(np.int64),
            "states": np.concatenate([graph.states for graph in graphs]),
            "sources": np.concatenate(
                [g.find(g.keys[:, None] - steps) for g in graphs], dtype=np.int32
            ),
            "exits": np.concatenate(exits),
            "leaks": np.concatenate([graph.leaks for graph in graphs]),
            "shifts": np.concatenate(moves),
        }
        narrow = None
        if headroom == WIDE and leaks.any():
            with suppress(TooManyStates):
                narrow = cls.of(problem, series, sizes.sum() // 2, NARROW)
        return cls(initial, graphs, arguments, int(sizes.max()) + 1, narrow)


_lock = threading.Lock()
_known: WeakKeyDictionary[Problem, list[Tables] | None] = WeakKeyDictionary()


def tables_of(problem: Problem) -> list[Tables] | None:
    """Returns those of each series, or None if the states are too many."""
    with _lock:
        if problem not in _known:
            tables: dict[int, Tables] = {}
            left = MOST_IN_ALL
            try:
                for series in dict.fromkeys(problem.first_alike):
                    tables[series] = Tables.of(problem, series, left)
                    left -= tables[series].size
                _known[problem] = [tables[first] for first in problem.first_alike]
            except TooManyStates:
                _known[problem] = None
        return _known[problem]
