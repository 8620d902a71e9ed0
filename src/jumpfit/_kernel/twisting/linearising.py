"""A network as a linear Gaussian model about one state: its drift, its jumps and its rows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from jumpfit._kernel.arithmetic import Scope
from jumpfit._kernel.directions import Directions
from jumpfit._kernel.ir.values import Operand, Value, clip, dot, maximum, times, total_of, where
from jumpfit._kernel.processes.stepped.scheme import Scheme
from jumpfit._kernel.twisting.gaussians import Move, Reading, Vector, plus
from jumpfit._kernel.twisting.reporting import SplitNetwork
from jumpfit._model.language.calculus import derivative
from jumpfit._model.language.expressions import Expr, Name, call
from jumpfit._model.processes import spacing

_FLOOR = 0.3
"""A count is linearised no lower than this. At 0 there would be no noise, and so no way back."""
RIDGE = 1e-3
"""The variance of an exact observation, in squared counts."""
_FASTEST = 1e15

Flows = tuple[list[Operand], list[Move]]
"""How far the reference state goes along each move, and the moves."""


@dataclass(frozen=True)
class Shape:
    """Which numbers of a move are not known to be 0."""

    direction: Sequence[float]
    has_slope: Sequence[bool]
    has_noise: bool


class Linearisation:
    """Over the counts and processes that can bear on a row, which are its `names`."""

    most_steps = 32
    """Of the drift, in one segment."""

    def __init__(self, network: SplitNetwork) -> None:
        self.network, self.names = network, _relevant(network)
        changes = [{n: by for n, by in c.items() if n in self.names} for c in network.changes]
        self._relevant_reactions = [j for j, change in enumerate(changes) if change]
        self._relevant_bursts = [k for k, b in enumerate(network.bursts) if b[1] in self.names]
        self._bursts = [network.bursts[k] for k in self._relevant_bursts]
        """Each is a flow of its own, as if it were independent of its reaction's fixed change."""
        made = ({name: 1} for _, name, _ in self._bursts)
        self._directions = Directions([*filter(None, changes), *made])
        self._counters = [c.name for c in network.counters if c.name in self.names]
        self._assignments = [
            (rule, name, new)
            for rule in network.interventions
            for name, new in rule.assignments.items()
            if name in self.names
        ]
        self.processes = {n: p for n, p in network.model.processes.items() if n in self.names}
        self.lowest = [
            -math.inf if name in self.processes and not self.processes[name].is_noise else 0
            for name in self.names
        ]

    def _unit(self, name: str) -> list[float]:
        return [float(other == name) for other in self.names]

    def _depends(self, *exprs: Expr) -> list[bool]:
        return [any(name in expr.names for expr in exprs) for name in self.names]

    def _firings(self, j: int) -> tuple[Expr, Expr]:
        """Returns the mean and the variance of a reaction's firings in a unit of time."""
        return (self.network.reactions[j].hazard,) * 2

    @cached_property
    def _moments(self) -> list[tuple[Expr, Expr]]:
        """The same of each flow. That of a burst is a random sum."""
        moments = list(map(self._firings, self._relevant_reactions))
        for j, _, burst in self._bursts:
            (mean, variance), size = self._firings(j), burst.mean
            moments.append((mean * size, mean * burst.variance + variance * size * size))
        return moments

    @property
    def _flows(self) -> list[Expr]:
        return [mean for mean, _ in self._moments]

    @property
    def drift_shapes(self) -> list[Shape]:
        pairs = list(zip(self._flows, self._directions.of_reactions, strict=True))
        return [
            Shape(
                [change.get(name, 0) for name in self.names],
                self._depends(*(flow for flow, (direction, _) in pairs if direction == k)),
                has_noise=True,
            )
            for k, change in enumerate(self._directions.changes)
        ]

    @property
    def reset_shapes(self) -> list[Shape]:
        resets = self.network.resets
        return [
            Shape(self._unit(n), self._depends(Name(n), resets[n]), False) for n in self._counters
        ]

    @property
    def jump_shapes(self) -> list[Shape]:
        return [
            Shape(self._unit(name), self._depends(Name(name), *new.arguments), not new.is_exact)
            for _, name, new in self._assignments
        ]

    @property
    def hidden_shapes(self) -> list[Shape]:
        return [Shape(self._unit(n), self._depends(Name(n)), True) for n in self.processes]

    @property
    def start_shapes(self) -> list[Shape]:
        return [Shape(self._unit(name), [False] * len(self.names), True) for name in self.names]

    @property
    def reading_shapes(self) -> list[list[bool]]:
        return [self._depends(signal.moments[0]) for _, signal in self.network.signals]

    def _floored(self, scope: Scope, state: Sequence[Value]) -> tuple[Scope, list[Value]]:
        """A scope at a state where all can fire, and the way from there to the state itself."""
        pairs, floored = list(zip(self.names, state, strict=True)), {}
        for (name, x), lowest in zip(pairs, self.lowest, strict=True):
            floored[name] = maximum(x, max(self.network.needed(name) - 1, lowest) + _FLOOR)
        return scope.given(floored), [x - floored[name] for name, x in pairs]

    def _slopes(self, here: Scope, expr: Expr) -> list[Operand]:
        return [here.sparse(derivative(expr, name)) for name in self.names]

    def _rates(self, here: Scope, offsets: Vector) -> tuple[Vector, Vector, list[Vector]]:
        """Returns for each direction the net flow, its variance, and its slopes."""
        directions = self._directions
        hazards = [clip(here(flow), 0, _FASTEST) for flow in self._flows]
        slopes = [self._slopes(here, flow) for flow in self._flows]
        own = [maximum(h + dot(row, offsets), 0) for h, row in zip(hazards, slopes, strict=True)]
        by_name = [directions.net(column) for column in zip(*slopes, strict=True)]
        variances = directions.gross([clip(here(v), 0, _FASTEST) for _, v in self._moments])
        return directions.net(own), variances, list(zip(*by_name, strict=True))

    def activity(self, scope: Scope, state: Sequence[Value]) -> tuple[Operand, Operand]:
        """Returns the total hazard, and the rate at which hazards change through their firings."""
        here, offsets = self._floored(scope, state)
        pairs = zip(self._rates(here, offsets)[2], self.drift_shapes, strict=True)
        firing = dict.fromkeys([*self._relevant_reactions, *(j for j, _, _ in self._bursts)])
        hazards = (clip(here(self._firings(j)[0]), 0, _FASTEST) for j in firing)
        return total_of(hazards), total_of(abs(dot(row, s.direction)) for row, s in pairs)

    def drift(self, scope: Scope, state: Sequence[Value], step: Value) -> Flows:
        """To second order in the step, and stable however fast a reaction is."""
        net, gross, slopes = self._rates(*self._floored(scope, state))
        lines = [shape.direction for shape in self.drift_shapes]
        links = [[dot(row, line) for line in lines] for row in slopes]
        spans = []
        for k, row in enumerate(links):
            # The time for which a flow that slows itself runs: Padé's (1 − exp(−z)) / z of a step.
            z = maximum(step * -row[k], -1)
            spans.append(step * (1 + 0.5 * z) / (1 + z * (1 + 0.5 * z)))
        others = [[0.0 if m == k else x for m, x in enumerate(row)] for k, row in enumerate(links)]
        coupling = [scope.code.value(dot(map(abs, row), spans)) for row in others]
        spans = [span / maximum(c, 1) for span, c in zip(spans, coupling, strict=True)]
        first_order = list(map(times, net, spans))
        flows, moves = [], []
        for k, span in enumerate(spans):
            flows.append(first_order[k] + times(dot(others[k], first_order), span * 0.5))
            variance = span * gross[k] * (1 + span * links[k][k] * 0.5)
            moves.append(Move(lines[k], [times(s, span) for s in slopes[k]], variance))
        return flows, moves

    def resets(self, row: Mapping[str, Value], state: Sequence[Value]) -> Flows:
        moves = []
        for name in self._counters:
            unit, loss = self._unit(name), row[f"keep {name}"] - 1
            lost = plus(unit, -1, self._depends(self.network.resets[name]))
            moves.append(Move(unit, [times(loss, x) for x in lost], 0.0))
        return [dot(move.slopes, state) for move in moves], moves

    def hidden_changes(self, point: Scope, state: Sequence[Value]) -> Flows:
        here = point.given(dict(zip(self.names, state, strict=True)))
        flows: list[Operand] = []
        moves = []
        for name, process in self.processes.items():
            mean, variance = process.moments_after(Name(name), spacing(name))
            rise, slope, noise = (
                here(call("where", spacing(name) > 0, expr, 0))
                for expr in (mean - Name(name), derivative(mean, name) - 1, variance)
            )
            flows.append(rise)
            moves.append(Move(self._unit(name), [times(slope, u) for u in self._unit(name)], noise))
        return flows, moves

    def jumps(self, scope: Scope, state: Sequence[Value], fires: Mapping[str, Value]) -> Flows:
        """Of the interventions that `fires` says act, by name."""
        here = scope.given(dict(zip(self.names, state, strict=True)))
        flows: list[Operand] = []
        moves = []
        for rule, name, new in self._assignments:
            (mean, variance), unit = new.moments, self._unit(name)
            slopes = plus(self._slopes(here, mean), -1, unit)
            flows.append(where(fires[rule.name], here(mean - Name(name)), 0))
            slopes = [where(fires[rule.name], s, 0) if s != 0 else 0.0 for s in slopes]
            noise = 0.0 if new.is_exact else where(fires[rule.name], maximum(here(variance), 0), 0)
            moves.append(Move(unit, slopes, noise))
        return flows, moves

    def readings(self, row: Scope, state: Sequence[Value]) -> list[Reading]:
        (here, offsets), found = self._floored(row, state), []
        for value, signal in self.network.signals:
            mean, variance = signal.moments
            slopes = self._slopes(here, mean)
            residual = here(signal.family.transform(value) - mean) - dot(slopes, offsets)
            precision = 1 / (here(variance) + dot(slopes, slopes) * RIDGE)
            is_usable = (abs(residual) < 1e100) & (precision > 0) & (precision < 1e100)
            slopes = [where(is_usable, s, 0) if isinstance(s, Value) else s for s in slopes]
            found.append(
                Reading(where(is_usable, residual, 0), slopes, where(is_usable, precision, 0))
            )
        return found


class StepLinearisation(Linearisation):
    """Of a model with a step, whose drift over a segment is the mean of that one step."""

    most_steps = 1

    @cached_property
    def _scheme(self) -> Scheme:
        return Scheme(self.network)

    def _firings(self, j: int) -> tuple[Expr, Expr]:
        """Returns the mean and the variance of a reaction's firings in the step."""
        return self._scheme.mean_firings[j]

    def drift(self, scope: Scope, state: Sequence[Value], step: Value) -> Flows:
        net, variances, slopes = self._rates(*self._floored(scope, state))
        lines = (shape.direction for shape in self.drift_shapes)
        return list(net), list(map(Move, lines, slopes, variances))

    @property
    def direction_of(self) -> dict[int, tuple[int, int]]:
        """For each reaction that can bear on a row: the drift's move along it, and its sign."""
        return dict(zip(self._relevant_reactions, self._directions.of_reactions, strict=False))

    @property
    def direction_of_burst(self) -> dict[int, tuple[int, int]]:
        """The same, by position among the network's bursts."""
        directions = self._directions.of_reactions[len(self._relevant_reactions) :]
        return dict(zip(self._relevant_bursts, directions, strict=True))


def linearisation_of(network: SplitNetwork) -> Linearisation:
    return (Linearisation if network.model.step is None else StepLinearisation)(network)


def _relevant(network: SplitNetwork) -> list[str]:
    relevant = set().union(*(signal.names for _, signal in network.signals))
    relevant |= {name for rule in network.interventions for name in rule.when.names}
    size = 0
    while size < (size := len(relevant)):
        relevant = relevant.union(
            *(fresh.names for name, fresh in network.resets.items() if name in relevant)
        )
        for reaction, change in zip(network.reactions, network.changes, strict=True):
            if not relevant.isdisjoint([*change, *reaction.bursts]):
                relevant |= reaction.hazard.names
                relevant = relevant.union(
                    *(b.variance.names | b.mean.names for b in reaction.bursts.values())
                )
                relevant |= reaction.reactants.keys() if network.model.step else set()
        for rule in network.interventions:
            relevant = relevant.union(
                *(new.names for n, new in rule.assignments.items() if n in relevant)
            )
    return [name for name in network.state if name in relevant]
