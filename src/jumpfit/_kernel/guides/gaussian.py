"""The Gaussian forecast of the next row on which the guides rest (the paper's equation 4)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from jumpfit._kernel.arithmetic import Scope
from jumpfit._kernel.directions import Directions
from jumpfit._kernel.guides.base import LEAST_TILT
from jumpfit._kernel.ir import maths
from jumpfit._kernel.ir.values import Operand, Value, clip, dot, maximum, times, where
from jumpfit._kernel.network import Network
from jumpfit._model.language.calculus import derivative
from jumpfit._model.language.expressions import ZERO, Expr
from jumpfit._model.language.expressions import where as choose
from jumpfit._model.likelihood import distributions, is_present, relation
from jumpfit._relations import RELATIONS

Matrix = Sequence[Sequence[Operand]]
# Exact observations make the covariance singular when hazards are 0. These only alter proposals.
_RIDGE, _RELATIVE_RIDGE = 1e-9, 1e-4
_UNINFORMATIVE = 1e15
"""The variance that stands for a missing cell."""


@dataclass(frozen=True)
class Linearised:
    """The observations, to first order about one state."""

    residuals: Sequence[Value]
    gradients: Sequence[Mapping[str, Operand]]
    noise: Matrix

    @classmethod
    def at(cls, network: Network, aim: Scope, counts: Mapping[str, Value]) -> "Linearised":
        moments = network.moments
        raw = aim.given(counts)
        valid = aim.given({name: maximum(count, 1e-3) for name, count in counts.items()})
        residuals, gradients, noise = [], [], []
        for k, (column, mean) in enumerate(zip(moments.columns, moments.means, strict=True)):
            slopes = {name: derivative(mean, name) for name in network.state if name in mean.names}
            is_linear = not any(map(network.depends_on_state, slopes.values()))
            target = aim(choose(is_present(column), moments.targets[k], 0))
            residuals.append(target - (raw if is_linear else valid)(mean))
            gradients.append({name: valid.sparse(slope) for name, slope in slopes.items()})
            vague: list[Expr] = [ZERO] * k + [choose(is_present(column), _RIDGE, _UNINFORMATIVE)]
            row = moments.covariance[k]
            noise.append([valid.sparse(row[m] + vague[m]) for m in range(k + 1)])
        return cls(residuals, gradients, noise)


def effects_of(network: Network, gradients: Sequence[Mapping[str, Operand]]) -> list[list[Operand]]:
    """What a move in each direction does to each column: on (column, direction)."""
    return [
        [
            dot(slopes.values(), (change.get(name, 0) for name in slopes))
            for change in network.directions.changes
        ]
        for slopes in gradients
    ]


def spread(effects: Matrix, firings: Sequence[Operand], scale: Operand, noise: Matrix) -> Matrix:
    """The lower triangle of noise + scale · effects · diag(firings) · effects'."""
    return [
        [
            noise[k][m] + times(scale, dot(map(times, effects[k], effects[m]), firings))
            for m in range(k + 1)
        ]
        for k in range(len(effects))
    ]


@dataclass(frozen=True)
class Forecast:
    """How far the cells lie from their predicted means, and the covariance of that."""

    residuals: Sequence[Value]
    covariance: Matrix
    effects: Matrix
    directions: Directions
    is_range: Mapping[int, Value] = field(default_factory=dict)
    """By column: whether its cell is censored."""

    @classmethod
    def at_constant_hazards(
        cls,
        network: Network,
        aim: Scope,
        counts: Mapping[str, Value],
        hazards: Sequence[Operand],
        to_go: Value,
    ) -> "Forecast":
        directions = network.directions
        net, gross = directions.net(hazards), directions.gross(hazards)
        predicted = {
            name: count + times(dot(directions.steps(name), net), to_go)
            for name, count in counts.items()
        }
        linear = Linearised.at(network, aim, predicted)
        effects = effects_of(network, linear.gradients)
        covariance = spread(effects, gross, to_go, linear.noise)
        return cls(linear.residuals, covariance, effects, directions).of_ranges(network, aim)

    def of_ranges(self, network: Network, aim: Scope) -> "Forecast":
        """A censored cell draws a path to the edge of its range, and leaves one within it alone."""
        residuals, covariance = list(self.residuals), [list(row) for row in self.covariance]
        is_range = {}
        for k, column in enumerate(network.moments.columns):
            if column in network.censored:
                is_range[k] = aim(relation(column)) > 0
                signal = distributions(network.model.observations)[column]
                gap = float(signal.is_exact or signal.family.support == "count")
                ways = [residuals[k] - gap, residuals[k], residuals[k] + gap, residuals[k]]
                for sign, way in zip(["<", "<=", ">", ">="], ways, strict=True):
                    applies = aim(relation(column)).equals(RELATIONS.index(sign))
                    is_within = applies & (way >= 0 if "<" in sign else way <= 0)
                    residuals[k] = where(is_within, 0, where(applies, way, residuals[k]))
                    covariance[k][k] = where(is_within, way.like(_UNINFORMATIVE), covariance[k][k])
        return replace(self, residuals=residuals, covariance=covariance, is_range=is_range)

    @cached_property
    def _factors(self) -> tuple[list[list[Operand]], list[Value], list[Value]]:
        """L and 1/D of the covariance L·D·L', and the residuals times L's inverse."""
        lower: list[list[Operand]] = []
        precisions: list[Value] = []
        whitened: list[Value] = []
        for k, residual in enumerate(self.residuals):
            scaled: list[Operand] = []
            for m in range(k):
                scaled.append(self.covariance[k][m] - dot(scaled, lower[m]))
            lower.append(list(map(times, scaled, precisions)))
            diagonal = times(self.covariance[k][k], 1 + _RELATIVE_RIDGE if k else 1)
            pivot = residual.like(0) + diagonal if not isinstance(diagonal, Value) else diagonal
            precisions.append(1 / (pivot - dot(scaled, lower[k])))
            whitened.append(residual - dot(lower[k], whitened))
        return lower, precisions, whitened

    @property
    def log_density(self) -> Value:
        """Up to a constant. Finite, whatever the inputs.

        A range has a chance and not a density, so it has no normalising factor: with one, leaving
        the range would seem a gain.
        """
        _, precisions, whitened = self._factors
        terms = []
        for k, (precision, value) in enumerate(zip(precisions, whitened, strict=True)):
            height = maths.log_positive(clip(precision, 1e-30, 1e30))
            height = (
                where(self.is_range[k], height.like(0), height) if k in self.is_range else height
            )
            terms.append(height - value * value * precision)
        total = sum(terms[1:], terms[0]) * 0.5
        return where(abs(total) < 1e30, total, -1e30)

    @property
    def tilts(self) -> list[Operand]:
        """Expected firings given the cells, over expected firings (the paper's equation 5)."""
        lower, precisions, whitened = self._factors
        pulls: dict[int, Value] = {}
        for k in reversed(range(len(whitened))):
            pulls[k] = whitened[k] * precisions[k] - dot(
                (lower[m][k] for m in pulls), pulls.values()
            )
        # Bounds also remove NaN: any positive, finite tilt is valid.
        bounded = [clip(pulls[k], -1e9, 1e9) for k in sorted(pulls)]
        shifts = [dot(column, bounded) for column in zip(*self.effects, strict=True)]
        signed = (shifts[direction] * sign for direction, sign in self.directions.of_reactions)
        return [
            maximum(shift + 1, LEAST_TILT) if isinstance(shift, Value) else 1.0 for shift in signed
        ]

    @property
    def ratio_tilts(self) -> list[Operand]:
        """The density after a firing over that before it, with the covariance held as it is.

        A parabola stands in for the exponential: it is cheaper, and its tails are tamer.
        """
        lower, precisions, whitened = self._factors
        pulls = [w * p for w, p in zip(whitened, precisions, strict=True)]
        terms = []
        for column in zip(*self.effects, strict=True):
            steps: list[Operand] = []
            for row, effect in zip(lower, column, strict=True):
                steps.append(effect - dot(row, steps))
            terms.append((dot(steps, pulls), dot(map(times, steps, steps), precisions)))
        tilts: list[Operand] = []
        for direction, sign in self.directions.of_reactions:
            toward, length = terms[direction]
            if isinstance(toward, Value):
                # At the lower end, the tilt is about 0.3.
                log_ratio = clip(toward * sign - 0.5 * length, -1.15, 1e6)
                tilts.append(1 + log_ratio * (1 + 0.35 * log_ratio))
            else:
                tilts.append(1.0)
        return tilts
