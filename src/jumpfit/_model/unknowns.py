"""The parameters that have priors, as arrays of values and by name.

Samplers keep the values on one last axis, in the model's order, with all the series' values of a
parameter side by side. By name, each has a last axis over the series, or of length 1 if shared.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from jumpfit._arrays import Floats, Mask
from jumpfit._errors import ModelError
from jumpfit._model.dimensions.labels import Array, Dimension, member
from jumpfit._model.language.expressions import compute
from jumpfit._model.parts import Parts
from jumpfit._model.prior_families import PRIORS
from jumpfit._model.priors import Given, Prior
from jumpfit._model.sections import place
from jumpfit._text import listed

SeriesNames = Sequence[str | None]


def by_name(model: Parts, values: Floats) -> dict[str, Floats]:
    own = len(model.own_priors)
    series = (values.shape[-1] - len(model.priors)) // own + 1 if own else 1
    ends = np.cumsum([series if name in model.per_series else 1 for name in model.priors])
    return dict(zip(model.priors, np.split(values, ends[:-1], axis=-1), strict=False))


def side_by_side(model: Parts, named: Mapping[str, Floats]) -> Floats:
    return np.concatenate([named[name] for name in model.priors], axis=-1)


def theta_of(model: Parts, named: Given, draws: int) -> Floats:
    """On (draw, parameter), with the fixed ones. If series differ, on (draw, series, parameter)."""
    series = max((np.shape(named[name])[-1] for name in model.own_priors), default=1)
    theta = np.empty((draws, series, len(model.parameters)))
    for k, name in enumerate(model.parameters):
        theta[..., k] = named[name] if name in named else model.fixed[name]
    return theta if model.per_series else theta[:, 0]


def full_theta(model: Parts, values: Floats) -> Floats:
    return theta_of(model, by_name(model, values), len(values))


def of_series(theta: Floats, series: int) -> Floats:
    """On (draw, parameter)."""
    return theta if theta.ndim == 2 else np.ascontiguousarray(theta[:, series])


def reported(model: Parts, values: Floats) -> Floats:
    """Inferred values, on the last axis, followed by the values derived from them."""
    named = by_name(model, values)
    series = max((each.shape[-1] for each in named.values()), default=1)
    derived = [
        np.broadcast_to(
            compute(model.derived[name], {**model.fixed, **named}),
            (*values.shape[:-1], series if name in model.per_series else 1),
        )
        for name in model.derived_parameters
    ]
    return np.concatenate([values, *derived], axis=-1)


def name_in(model: Parts, name: str, series: str | None) -> str:
    """`beta[h1]`, or `beta[h1, child]`. A shared value keeps its name."""
    if series is None or name not in model.per_series:
        return name
    base, _, labels = name.partition("[")
    return f"{base}[{series}, {labels}" if labels else f"{base}[{series}]"


def _written_out(model: Parts, names: Iterable[str], series: SeriesNames) -> dict[str, str]:
    return {
        name_in(model, name, one): name
        for name in names
        for one in (series if name in model.per_series else [None])
    }


def reported_names(model: Parts, series: SeriesNames = (None,)) -> list[str]:
    return list(_written_out(model, [*model.priors, *model.derived_parameters], series))


def inferred_priors(model: Parts, series: SeriesNames = (None,)) -> dict[str, Prior]:
    """For each of a sampler's values, with the fixed parameters put in."""
    priors = {name: prior.at(model.fixed) for name, prior in model.priors.items()}
    return {row: priors[name] for row, name in _written_out(model, priors, series).items()}


def arrays_with_series(model: Parts, series: SeriesNames) -> dict[str, Array]:
    """The model's arrays, with a first dimension `series` on the values that differ by it."""
    arrays, labels = dict(model.arrays), tuple(name for name in series if name is not None)
    bases = (model.homes[name][0] if name in model.homes else name for name in model.per_series)
    for base in dict.fromkeys(bases) if labels else ():
        within = model.arrays.get(base, Array((), {(): base}))
        dimensions = (Dimension("series", labels), *within.dimensions)
        members = {
            (k, *at): member(base, dimensions, (k, *at)) if name in model.per_series else name
            for k in range(len(labels))
            for at, name in within.members.items()
        }
        arrays[base] = Array(dimensions, members)
    return arrays


def draw(
    model: Parts, rng: np.random.Generator, count: int, series: int = 1, given: Given | None = None
) -> dict[str, Floats]:
    """Every parameter by name. What is `given` is kept, but for NaN, and the rest follow it."""
    named = {**model.fixed, **(given or {})}
    for name in model.prior_order:
        shape = (count, series if name in model.per_series else 1)
        known = np.broadcast_to(named.get(name, np.nan), shape)
        if np.isnan(known).any():
            refuse_invalid(name, prior := model.priors[name], named, ~prior.is_valid(named))
            known = np.where(np.isnan(known), prior.sample(rng, shape, named), known)
        named[name] = known
    return named


def prior_medians(model: Parts) -> dict[str, float]:
    """Return every parameter's fixed value, or roughly the median of its prior."""
    drawn = draw(model, np.random.default_rng(0), 4001)
    return {name: float(np.median(values)) for name, values in drawn.items()}


def refuse_invalid(name: str, prior: Prior, given: Given, is_invalid: Mask) -> None:
    if not is_invalid.any():
        return
    needs = sorted(prior.needs)
    wrong, *values = np.broadcast_arrays(is_invalid, *(given[need] for need in needs))
    at = listed([f"{need} = {x[wrong][0]:.6g}" for need, x in zip(needs, values, strict=True)])
    raise ModelError(
        f"{place('parameters', name)}: {prior} is not a distribution at {at}: "
        f"{PRIORS[prior.name].requirement}. Give the parameters in it priors that keep it so."
    )
