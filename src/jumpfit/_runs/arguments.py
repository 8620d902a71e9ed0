"""Checks on the keywords of the public functions."""

import math
import secrets
from collections.abc import Collection, Iterator, Mapping
from functools import reduce
from numbers import Integral, Real
from operator import getitem
from typing import Any

import numpy as np

from jumpfit._errors import JumpfitError, ModelError, suggest
from jumpfit._execution.machine import memory_limit
from jumpfit._kernel.network import Network
from jumpfit._model.dimensions.labels import Array
from jumpfit._model.dimensions.values import as_lists, has_many
from jumpfit._model.model import Model
from jumpfit._model.places import at
from jumpfit._model.unknowns import SeriesNames, arrays_with_series, name_in

MOST_MEMORY = 8 * 2**30
"""In bytes. A request that would need more is refused before it starts."""


def whole(name: str, value: Any, least: int = 1, most: int = 2**31) -> int:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and least <= value <= most and value == int(value)):
        raise JumpfitError(
            f"{name} must be a whole number from {least:,} to {most:,}, not {value!r}."
        )
    return int(value)


def number(name: str, value: Any, least: float, most: float = math.inf) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and least <= value <= most and abs(value) < 1e308):
        span = f"from {least:g} to {most:g}" if most < math.inf else f"of at least {least:g}"
        raise JumpfitError(f"{name} must be a number {span}, not {value!r}.")
    return float(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise JumpfitError(f"There is no {name} {value!r}. {suggest(str(value), choices)}")
    return value


def seed_or_new(seed: Any) -> int:
    if seed is None:
        return secrets.randbits(32)
    if not isinstance(seed, Integral) or isinstance(seed, bool) or int(seed) < 0:
        raise JumpfitError(f"seed must be a whole number, at least 0, not {seed!r}.")
    return int(seed)


def parameter_values(
    model: Model, params: Any, series: SeriesNames = (None,), may_restructure: bool = False
) -> dict[str, Any]:
    """The values given for some of a model's parameters.

    One that differs by series has an array over those, with NaN where none is given.
    """
    if params is None:
        return {}
    if not hasattr(params, "items"):
        raise ModelError(
            f'params must map names to numbers, as in {{"beta": 0.3}}, not {params!r}.'
        )
    values: dict[str, Any] = {}
    places: dict[Any, tuple[str, int | slice]] = {n: (n, slice(None)) for n in model.parameters}
    places |= {name_in(model, n, s): (n, k) for n in model.own_priors for k, s in enumerate(series)}
    others = {*model.derived, *model.species, *model.processes}
    for label, value in _by_member(model, params, series, places.keys()):
        if label in others:
            raise ModelError(
                f"params: '{label}' is not a parameter. Set those that it is computed from, or "
                "give it a parameter of its own in the model."
            )
        if label not in places:
            hint = suggest(str(label), places)
            raise ModelError(f"params: the model has no parameter '{label}'. {hint}")
        name, where = places[label]
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            raise ModelError(f"params: {label} is {value!r}. Give a finite number.")
        if not may_restructure and name in model.structural and number != model.fixed[name]:
            raise ModelError(
                f"params: {name} cannot be changed here, since {model.structural[name]}. Change it "
                "in the model."
            )
        if name in model.per_series:
            values.setdefault(name, np.full(len(series), np.nan))[where] = number
        else:
            values[name] = number
    return values


def _by_member(
    model: Model, params: Any, series: SeriesNames, known: Collection[str]
) -> Iterator[tuple[Any, Any]]:
    """A name with dimensions takes one value or many. A member's own value overrides that."""
    arrays = arrays_with_series(model, series)
    for name, value in params.items():
        if array := arrays.get(name):
            # Values by label alone serve for all the series.
            plain = model.arrays.get(name, array)
            with at(f"params: {name}"):
                try:
                    members = _members(array, value)
                except ModelError:
                    members = _members(plain, value)
            yield from members
    for name, value in sorted(params.items(), key=lambda pair: pair[0] not in model.parameters):
        if name not in arrays:
            yield name if name in known else _respelt(name, [arrays, model.arrays]), value


def _respelt(name: Any, homes: list[Mapping[str, Array]]) -> Any:
    """Return the model's own spelling of a name such as `k[North]`, if it has one."""
    base, bracket, rest = str(name).partition("[")
    found = (arrays[base].find(bracket + rest) for arrays in homes if base in arrays)
    return next(filter(None, found), name)


def _members(array: Array, value: Any) -> list[tuple[str, Any]]:
    if not has_many(value):
        return [(member, value) for member in array.members.values()]
    lists = as_lists(value, array.dimensions, lambda x: x)
    return [(member, reduce(getitem, at, lists)) for at, member in array.members.items()]


def check_filter_memory(network: Network, state_particles: int | None) -> None:
    """Of one particle filter while it runs."""
    size = 64 * (state_particles or 0) * (len(network.state) + 3)
    check_memory(size, {"state_particles": state_particles})


def check_memory(size: float, causes: Mapping[str, int | None], fix: str = "Ask for fewer") -> None:
    """`size` is an estimate in bytes, and `causes` the counts that the user can lower."""
    most = min(MOST_MEMORY, memory_limit())
    if size > most:
        listed = " and ".join(f"{count:,} {name}" for name, count in causes.items() if count)
        limit = "the limit"
        if most < MOST_MEMORY:
            limit, fix = "the limit of this container or job", f"{fix}, or give it more"
        raise JumpfitError(
            f"{listed} would take about {_in_words(size)} of memory, and {limit} is "
            f"{_in_words(most)}. {fix}."
        )


def _in_words(size: float) -> str:
    return f"{size / 2**20:,.0f} MB" if size < MOST_MEMORY else f"{size / 2**30:,.0f} GB"
