"""The inferred parameters, on a scale with no bounds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jumpfit._arrays import Floats, Mask
from jumpfit._model import unknowns
from jumpfit._model.model import Model
from jumpfit._model.priors import Given, Prior
from jumpfit._samplers.tuning.proposals import LEAST_LOG_PRIOR


@dataclass(frozen=True)
class Space:
    """A parameter with one bound moves on a log scale, and one with two on a logit scale.

    A whole-valued parameter is dequantised: each value k stands for the interval k ± 1/2, over
    which its probability is spread evenly. So samplers meet only densities, and the posterior and
    the evidence are still exactly those of the whole values.

    Points and values have the parameters on their last axis.
    """

    model: Model
    priors: Mapping[str, Prior]
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, model: Model, names: Iterable[str] | None = None) -> "Space":
        """Returns the space of these parameters, or of those that all the series share."""
        if names is None:
            names = (name for name in model.priors if name not in model.per_series)
        priors = {name: model.priors[name].at(model.fixed) for name in names}
        bounds = [(p.lower - p.is_whole / 2, p.upper + p.is_whole / 2) for p in priors.values()]
        return cls(model, priors, *np.reshape(bounds, (len(priors), 2)).T)

    @classmethod
    def of_logs(cls, model: Model) -> "Space":
        """Returns the paper's scale: the log of whatever cannot be negative."""
        space = cls.of(model)
        lower = np.array([0 if prior.lower >= 0 else -np.inf for prior in space.priors.values()])
        return replace(space, lower=lower - space._are_whole / 2, upper=np.full(len(lower), np.inf))

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @cached_property
    def _are_whole(self) -> Mask:
        return np.array([prior.is_whole for prior in self.priors.values()], bool)

    def points(self, values: Floats, rng: np.random.Generator | None = None) -> Floats:
        """Given `rng`, each whole value goes to a random place in its interval."""
        if rng and self._are_whole.any():
            values = values + self._are_whole * rng.uniform(-0.5, 0.5, values.shape)
        with np.errstate(all="ignore"):
            above = np.where(np.isfinite(self.lower), np.log(values - self.lower), 0)
            below = np.where(np.isfinite(self.upper), np.log(self.upper - values), 0)
        # A draw from the prior may round to its bound.
        inside = np.nan_to_num(above - below, posinf=36, neginf=-700)
        return np.where(np.isfinite(self.lower) | np.isfinite(self.upper), inside, values)

    def _unfold(self, points: Floats) -> tuple[Floats, Floats]:
        """Returns the values, and the log of their slope along each axis."""
        has_lower, has_upper = np.isfinite(self.lower), np.isfinite(self.upper)
        cases = [has_lower & has_upper, has_lower, has_upper]
        width = self.upper - self.lower
        with np.errstate(all="ignore"):
            log_share = -np.logaddexp(0, -points)
            values = [
                np.minimum(self.lower + width * np.exp(log_share), self.upper),
                self.lower + np.exp(points),
                self.upper - np.exp(-points),
            ]
            log_slopes = [np.log(width) + 2 * log_share - points, points, -points]
        real = np.select(cases, values, points)
        rounded = np.where(self._are_whole, np.floor(real + 0.5), real)
        return rounded, np.select(cases, log_slopes, 0.0)

    def values(self, points: Floats) -> Floats:
        return self._unfold(points)[0]

    def named(self, points: Floats) -> dict[str, Floats]:
        return dict(zip(self.priors, np.moveaxis(self.values(points), -1, 0), strict=True))

    def log_prior(
        self, points: Floats, given: Given | None = None, given_log_prior: Floats | float = 0
    ) -> Floats:
        """Returns the prior's density on this scale, `given` any other parameters it needs."""
        values, log_slopes = (np.moveaxis(each, -1, 0) for each in self._unfold(points))
        named = {**(given or {}), **dict(zip(self.priors, values, strict=True))}
        slopes, total = dict(zip(self.priors, log_slopes, strict=True)), np.zeros(points.shape[:-1])
        terms: dict[str, Floats] = {}
        for name in filter(self.priors.__contains__, self.model.prior_order):
            prior = self.priors[name]
            with np.errstate(all="ignore"):
                terms[name] = prior.log_density(named[name], named) + slopes[name]
                if prior.needs and (is_invalid := ~prior.is_valid(named)).any():
                    # Far out in a tail an SD rounds to 0, say, through no fault of the model.
                    above = sum((terms.get(need, 0) for need in prior.needs), given_log_prior)
                    unknowns.refuse_invalid(
                        name, prior, named, is_invalid & (above > LEAST_LOG_PRIOR)
                    )
                    terms[name] = np.where(is_invalid, -np.inf, terms[name])
                total = total + terms[name]
        return np.where(np.isfinite(total), total, -np.inf)

    def points_among(self, named: Mapping[str, Floats], rng: np.random.Generator) -> Floats:
        """Returns points of its own parameters, from the values of all the model's by name."""
        none = np.empty((len(named[next(iter(self.model.priors))]), 0))
        return self.points(np.hstack([none, *(named[name] for name in self.priors)]), rng)

    def sample_prior(self, rng: np.random.Generator, count: int) -> Floats:
        return self.points_among(unknowns.draw(self.model, rng, count), rng)
