"""Newton's method from several starts at once, for a log density that has no noise.

SciPy's optimisers climb from one start at a time. Here all the starts share each round of
likelihoods, which fills the vector lanes and the threads.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._samplers.proposals.student import Student
from jumpfit._samplers.tuning import search as tuning

LogDensity = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Climb:
    """Where one climb has got to."""

    point: Floats
    log_density: float
    axes: Floats
    """Each row is one SD along a principal axis of the latest curvature."""
    is_mode: bool = False

    @property
    def log_mass(self) -> float:
        """Laplace's approximation, up to a constant."""
        return self.log_density + float(np.linalg.slogdet(self.axes)[1])

    @property
    def normal(self) -> Student:
        return Student(self.point, np.linalg.cholesky(self.axes.T @ self.axes).astype(np.float64))

    def is_near(self, other: "Climb") -> bool:
        return bool(self.normal.squared_length((other.point - self.point)[None])[0] < 1)


def modes(log_density: LogDensity, starts: list[Climb]) -> list[Climb]:
    """Returns the distinct modes that were reached, or none if the highest climb has not ended."""
    climbs = starts
    for _ in range(tuning.NEWTON_STEPS):
        if not (climbing := [each for each in climbs if not each.is_mode]):
            break
        ended = [each for each in climbs if each.is_mode]
        climbs = _distinct(ended + _step(log_density, climbing))
    return [each for each in climbs if each.is_mode] if climbs and climbs[0].is_mode else []


def _distinct(climbs: list[Climb]) -> list[Climb]:
    """Returns them from the highest down, without those that are within an SD of a higher one."""
    kept: list[Climb] = []
    for climb in sorted(climbs, key=lambda each: -each.log_density):
        if not any(higher.is_near(climb) for higher in kept):
            kept.append(climb)
    return kept


def _step(log_density: LogDensity, climbs: list[Climb]) -> list[Climb]:
    """Takes a Newton step from each, with a line search. One beside a density of 0 is dropped."""
    dimension = len(climbs[0].point)
    unit, pairs = np.eye(dimension), list(combinations(range(dimension), 2))
    stencil = tuning.DIFFERENCE * np.vstack([unit, -unit, *(unit[i] + unit[j] for i, j in pairs)])
    around = log_density(np.vstack([each.point + stencil @ each.axes for each in climbs]))
    models = [
        (climb, *_quadratic(climb, logs - climb.log_density, pairs))
        for climb, logs in zip(climbs, around.reshape(len(climbs), -1), strict=True)
        if np.isfinite(logs).all()
    ]
    if not models:
        return []
    lines = np.array([each.point + np.outer(tuning.LINE_SEARCH, step) for each, step, _ in models])
    along = log_density(lines.reshape(-1, dimension)).reshape(len(models), -1)
    stepped = []
    for (climb, _, axes), points, logs in zip(models, lines, along, strict=True):
        best, gain = logs.argmax(), logs.max() - climb.log_density
        point, top = (points[best], logs[best]) if gain > 0 else (climb.point, climb.log_density)
        stepped.append(Climb(point, top, axes, is_mode=gain < tuning.LEAST_GAIN))
    return stepped


def _quadratic(climb: Climb, gains: Floats, pairs: list[tuple[int, int]]) -> tuple[Floats, Floats]:
    """Returns the Newton step and the new axes, from the gains at the points of the stencil.

    A curvature of the wrong sign counts by its size, so that the step leaves a saddle.
    """
    up, down, across = np.split(gains, np.array([1, 2]) * len(climb.point))
    hessian = np.diag(up + down)
    for (i, j), gain in zip(pairs, across, strict=True):
        hessian[i, j] = hessian[j, i] = gain - up[i] - up[j]
    curvatures, turn = np.linalg.eigh(hessian / tuning.DIFFERENCE**2)
    sds = np.maximum(np.abs(curvatures), tuning.MOST_WIDENING**-2) ** -0.5
    slopes = sds * ((up - down) / (2 * tuning.DIFFERENCE) @ turn)
    axes = sds[:, None] * (turn.T @ climb.axes)
    return slopes @ axes, axes
