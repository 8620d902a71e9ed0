"""Recognises an SIR epidemic seen through its removal times, by structure and not by name."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._data.data import Data
from jumpfit._errors import DataError, ModelError
from jumpfit._model.language.calculus import linear_form
from jumpfit._model.language.expressions import Call, Expr, Name, Number, substitute
from jumpfit._model.model import Model
from jumpfit._model.parts import Events, Reaction
from jumpfit._model.printing import show

_NEEDS = (
    'method="da-mcmc" needs an SIR model ("S + I -> 2 I" and "I -> 0" or "I -> R", by any names) '
    "seen through the removal times of one finished epidemic, with Gamma or Exponential priors"
)
_OTHERWISE = 'use method="smc2" or "pmmh"'


@dataclass(frozen=True)
class Rate:
    """A reaction's rate constant: `factor`, times a parameter with a Gamma prior if it has one."""

    factor: float
    parameter: str | None = None
    prior_shape: float = math.nan
    prior_rate: float = math.nan
    """Of the rate constant, which includes the factor."""


@dataclass(frozen=True, eq=False)
class Epidemic:
    susceptible: int
    infectious: int
    """Both at the start."""
    infection: Rate
    removal: Rate
    removals: Floats
    """Times since the start."""
    quiet: float
    """How long no removal came after the last. Infinite if nobody was left to be removed."""
    last_row: str

    @classmethod
    def of(cls, model: Model, data: Data) -> "Epidemic":
        infection, removal, susceptible, infectious = _structure(model)
        counts = _initial_counts(model)
        rates = _rate(model, infection, counts), _rate(model, removal, counts)
        if sorted(rate.parameter for rate in rates if rate.parameter) != sorted(model.priors):
            raise _unsuitable("each parameter with a prior must be in exactly one of the two rates")
        sizes = int(counts[susceptible]), int(counts[infectious])
        removals, quiet, last_row = _removals(data, *sizes)
        return cls(*sizes, *rates, removals, quiet, last_row)

    @property
    def infection_count(self) -> int:
        return len(self.removals) - self.infectious


def _unsuitable(cause: str) -> ModelError:
    return ModelError(f"{_NEEDS}, but {cause}. Change the model, or {_OTHERWISE}.")


def unfinished(last_row: str, cause: str) -> DataError:
    return DataError(
        f"{last_row}: {_NEEDS}, but {cause}. If the epidemic did end, add a row with a 0 at a "
        f"much later time by which no more removals had come. If not, {_OTHERWISE}."
    )


def _structure(model: Model) -> tuple[Reaction, Reaction, str, str]:
    """Returns the infection, the removal, and the names of the susceptible and the infectious."""
    if len(model.reactions) != 2:
        raise _unsuitable(f"the number of reactions is {len(model.reactions)}")
    if model.stages or any(reaction.bursts for reaction in model.reactions):
        raise _unsuitable(f"the model has {'an Erlang wait' if model.stages else 'a burst'}")
    if model.interventions:
        raise _unsuitable("the model has interventions")
    if model.step is not None or model.processes:
        raise _unsuitable(f"the model has {'hidden processes' if model.processes else 'a step'}")
    removal, infection = sorted(model.reactions, key=lambda reaction: len(reaction.reactants))
    if list(removal.reactants.values()) != [1]:
        raise _unsuitable(f"reaction '{removal.name}' is not a removal")
    (infectious,) = removal.reactants
    susceptible = next((name for name in infection.reactants if name != infectious), "")
    if infection.reactants != {susceptible: 1, infectious: 1} or (
        infection.products.get(susceptible, 0) != 0 or infection.products.get(infectious) != 2
    ):
        raise _unsuitable(f"reaction '{infection.name}' is not an infection")
    if removal.products.keys() & {susceptible, infectious}:
        raise _unsuitable(f"reaction '{removal.name}' is not a removal")
    match model.observations:
        case (Events(reaction=removal.name),):
            return infection, removal, susceptible, infectious
    raise _unsuitable(f'the only observation must be "events({removal.name})"')


def _initial_counts(model: Model) -> dict[str, float]:
    counts: dict[str, float] = {}
    for name in model.initial_order:
        distribution = model.species[name]
        count = substitute(distribution.moments[0], {**model.fixed, **counts})
        if not distribution.is_exact or not isinstance(count, Number):
            raise _unsuitable(f"the initial count of '{name}' is not a known number")
        if not 0 <= count.value < 2**53 or abs(count.value - round(count.value)) > 1e-6:
            raise _unsuitable(f"the initial count of '{name}' is {count.value:g}")
        counts[name] = round(count.value)
    return counts


def _rate(model: Model, reaction: Reaction, counts: dict[str, float]) -> Rate:
    powers: Counter[Expr] = Counter()
    _factorise(substitute(reaction.hazard, model.fixed), 1, powers)
    powers.subtract(map(Name, reaction.reactants))
    factor: Expr = Number(1)
    unknown = {}
    for base, power in powers.items():
        if power and _is_conserved(model, base):
            factor *= substitute(base, counts) ** power
        elif power:
            unknown[show(base)] = power
    if isinstance(factor, Number) and 0 < factor.value < math.inf:
        match list(unknown.items()):
            case []:
                return Rate(factor.value)
            case [(name, 1)] if name in model.priors:
                return _with_prior(model, name, factor.value)
    raise _unsuitable(
        f"the hazard of '{reaction.name}' is not {' * '.join(reaction.reactants)} times a "
        "positive constant and at most one parameter with a prior"
    )


def _factorise(expr: Expr, power: int, powers: Counter[Expr]) -> None:
    match expr:
        case Call("*" | "/" as operation, (left, right)):
            _factorise(left, power, powers)
            _factorise(right, power if operation == "*" else -power, powers)
        case _:
            powers[expr] += power


def _is_conserved(model: Model, expr: Expr) -> bool:
    """Returns whether it is a number, or a sum that no reaction changes, as S + I + R is."""
    form = linear_form(expr, model.species)
    if form is None or not isinstance(form[1], Number):
        return False
    return not any(
        sum(weight * reaction.change.get(name, 0) for name, weight in form[0].items())
        for reaction in model.reactions
    )


def _with_prior(model: Model, name: str, factor: float) -> Rate:
    prior = model.priors[name].at(model.fixed)
    if prior.needs or model.per_series:
        raise _unsuitable(f"the prior of '{name}' is not one of its own for all the series")
    if prior.name not in ("Gamma", "Exponential"):
        raise _unsuitable(f"the prior of '{name}' is {prior.name}")
    return Rate(factor, name, prior.constants.get("shape", 1), prior.constants["rate"] / factor)


def _removals(data: Data, susceptible: int, infectious: int) -> tuple[Floats, float, str]:
    """Returns the removal times, the quiet after them, and the place of the last row."""
    if len(data.series) != 1:
        raise DataError(
            f"{_NEEDS}, but the data hold {len(data.series)} series. Fit one, or {_OTHERWISE}."
        )
    (series,) = data.series
    marks, times, last_row = series.values[:, 0], series.times - series.start, series.places[-1]
    rows = np.flatnonzero(marks == 1)
    removals = times[rows]
    # If the only case is removed at the very start, there is no time to infect anyone.
    can_spread = infectious > (len(rows) and removals[0] == 0)
    most = infectious + susceptible * can_spread
    if len(rows) > most:
        raise DataError(
            f"{series.places[rows[most]]}: this is removal number {most + 1}, but the model allows "
            f"at most {most}. Check the initial counts and start."
        )
    if len(rows) < max(infectious, 1):
        raise unfinished(last_row, f"{len(rows)} are removed of {infectious} infectious at start")
    if len(rows) == most:
        return removals, math.inf, last_row
    if removals[-1] == times[-1]:
        raise unfinished(last_row, "the data stop at a removal, so others may still be infectious")
    return removals, float(times[-1] - removals[-1]), last_row
