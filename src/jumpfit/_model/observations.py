"""Reading how each data column arises."""

import re
from collections.abc import Iterator

import numpy as np

from jumpfit._errors import ModelError
from jumpfit._model.dimensions.layout import Layout
from jumpfit._model.distributions import FAMILIES, Distribution
from jumpfit._model.language.expressions import ZERO, Call, Expr, Name, Number
from jumpfit._model.language.forms import bind, scalar
from jumpfit._model.language.parsing import Argument, Form
from jumpfit._model.language.rounding import as_whole
from jumpfit._model.limits import MAX_CORRELATED
from jumpfit._model.parts import Correlated, Events, Noisy, Observation
from jumpfit._model.places import at, brief
from jumpfit._model.printing import show, show_distribution
from jumpfit._model.scope import Scope
from jumpfit._model.sections import Entry, Sections

FORMS = (
    *("Normal", "Poisson", "Binomial", "NegativeBinomial", "LogNormal"),
    *("BetaBinomial", "StudentT", "RoundedNormal", "MultivariateNormal", "events"),
)
_JOINT = '"a, b" = "MultivariateNormal([A, B], cov=[[1, 0.3], [0.3, 1]])"'


def read_observations(sections: Sections, layout: Layout, scope: Scope) -> tuple[Observation, ...]:
    taken = {"time": "the name of the time axis"}
    taken |= {sections[key]: f"the {key} column" for key in ("time", "series") if key in sections}
    taken |= dict.fromkeys(layout.instances["covariates"], "a covariate")
    taken |= dict.fromkeys(layout.dimensions, "a dimension")
    observations: list[Observation] = []
    for key, one in layout.instances["observations"].items():
        with at(one.place):
            observation = _read_observation(key, one.entry, scope.within(one.indexer))
            _claim_columns(observation, taken)
            _check_events(observation, observations)
            if isinstance(observation, Events) and "step" in sections:
                raise ModelError(
                    "events(...) needs the exact times of firings, which a model with a step does "
                    f"not have. Remove the step, or observe count({observation.reaction})."
                )
            if "start" not in sections and _needs_start(observation, scope):
                raise ModelError(
                    "firings are counted from the start, so the model must say when that is. Add "
                    "a line such as 'start = 0' or 'start = 2020-03-01' above the first section."
                )
        observations.append(observation)
    return tuple(observations)


def family_arguments(form: Form) -> Iterator[Expr]:
    """The arguments of a univariate distribution, in its family's order."""
    names, by_keyword = FAMILIES[form.name].arguments, FAMILIES[form.name].by_keyword
    usage = f"{form.name}({', '.join(name + '=...' * bool(by_keyword) for name in names)})"
    bound = bind(form, names, usage, by_keyword=by_keyword)
    return (scalar(argument, name) for name, argument in bound.items())


def with_whole_counts(distribution: Distribution, scope: Scope) -> Distribution:
    """Allow for rounding in an argument that must be whole, as in Binomial(N * share, p).

    One that uses the counts is left as it is, since guides need its slope.
    """
    pairs = zip(distribution.family.arguments, distribution.arguments, strict=True)
    arguments = (
        as_whole(x) if name in ("n", "lower", "upper") and scope.is_known_ahead(x) else x
        for name, x in pairs
    )
    return Distribution(distribution.name, tuple(arguments))


def check_arguments(distribution: Distribution, scope: Scope) -> None:
    """Refuse a distribution if the arguments that are already known rule it out."""
    known = Distribution(distribution.name, tuple(map(scope.at_fixed, distribution.arguments)))
    if _never(known.valid):
        raise ModelError(
            f"{brief(show_distribution(known))} is not possible: {known.family.requirement}."
        )


def _never(condition: Expr) -> bool:
    if isinstance(condition, Call) and condition.operation == "and":
        return any(map(_never, condition.arguments))
    return condition == ZERO


def _read_observation(key: str, entry: Entry, scope: Scope) -> Observation:
    form = scope.indexer.parse(str(entry), FORMS)
    column = key.strip()
    if isinstance(form, Expr):
        name, arguments = "Exact", [form]
    elif form.name == "MultivariateNormal":
        return _read_correlated(tuple(map(str.strip, re.split(r",(?![^\[]*\])", key))), form, scope)
    elif form.name == "events":
        (reaction,) = form.positional
        assert isinstance(reaction, Name)
        return Events(column, scope.marked(reaction.name))
    else:
        name, arguments = form.name, list(family_arguments(form))
    resolved = tuple(scope.resolve_observed(argument, column) for argument in arguments)
    distribution = with_whole_counts(Distribution(name, resolved), scope)
    check_arguments(distribution, scope)
    return Noisy(column, distribution)


def _read_correlated(columns: tuple[str, ...], form: Form, scope: Scope) -> Correlated:
    if len(columns) > MAX_CORRELATED:
        raise ModelError(f"at most {MAX_CORRELATED} columns can be correlated. Split the entry.")
    if "" in columns:
        raise ModelError(f"a column's name is blank. For example: {_JOINT}")
    bound = bind(form, ["mean", "cov"], _JOINT)
    means = tuple(
        scope.resolve_observed(scalar(mean, "each mean"), column)
        for mean, column in zip(_list(bound["mean"], columns, "the mean"), columns, strict=True)
    )
    covariance = tuple(
        tuple(
            scope.resolve_observed(scalar(item, "each item of cov"), first if i == j else None)
            for j, item in enumerate(_list(row, columns, "each row of cov"))
        )
        for i, (row, first) in enumerate(
            zip(_list(bound["cov"], columns, "cov"), columns, strict=True)
        )
    )
    _check_covariance(covariance, scope)
    return Correlated(columns, means, covariance)


def _list(argument: Argument, columns: tuple[str, ...], what: str) -> list[Argument]:
    if not isinstance(argument, list) or len(argument) != len(columns):
        raise ModelError(
            f"{what} must be a list with one item for each column that the key names, here "
            f"{len(columns)}. For example: {_JOINT}"
        )
    return argument


def _check_covariance(covariance: tuple[tuple[Expr, ...], ...], scope: Scope) -> None:
    known = [[scope.at_fixed(item) for item in row] for row in covariance]
    for i, j in zip(*np.triu_indices(len(known), 1), strict=True):
        if _product(covariance[i][j]) != _product(covariance[j][i]):
            above, below = brief(show(covariance[i][j])), brief(show(covariance[j][i]))
            raise ModelError(
                f"cov must be symmetric, but row {i + 1}, column {j + 1} is {above} and row "
                f"{j + 1}, column {i + 1} is {below}. Write the same in both places."
            )
    numbers = [[item.value for item in row if isinstance(item, Number)] for row in known]
    variances = [item.value for i, row in enumerate(known) if isinstance(item := row[i], Number)]
    if not all(np.isfinite(row).all() for row in numbers) or min(variances, default=0) < 0:
        raise ModelError("cov must be finite, with variances of at least 0 on its diagonal.")
    if all(len(row) == len(known) for row in numbers) and not _is_semidefinite(numbers):
        raise ModelError(
            "cov is not positive semi-definite, so no noise has it. Make the covariances smaller: "
            "the diagonal holds variances, not SDs."
        )


def _is_semidefinite(matrix: list[list[float]]) -> bool:
    # As correlations, so that columns on very different scales count alike.
    covariance = np.array(matrix)
    sd = np.sqrt(covariance.diagonal())
    if covariance[sd == 0].any():
        return False
    sd[sd == 0] = 1
    with np.errstate(over="ignore"):
        correlation = covariance / sd / sd[:, None]
    return bool(np.abs(correlation).max() < 2 and np.linalg.eigvalsh(correlation)[0] > -1e-12)


def _product(expr: Expr) -> list[str]:
    """The factors in a set order, so that r * a * b is the same as r * b * a."""
    if isinstance(expr, Call) and expr.operation == "*":
        return sorted(factor for argument in expr.arguments for factor in _product(argument))
    return [show(expr)]


def _claim_columns(observation: Observation, taken: dict[str, str]) -> None:
    for column in observation.columns:
        if column in taken:
            raise ModelError(f"'{brief(column)}' is {taken[column]}. Use another column.")
        taken[column] = "already observed"


def _check_events(observation: Observation, earlier: list[Observation]) -> None:
    if not isinstance(observation, Events):
        return
    for other in earlier:
        if isinstance(other, Events) and other.reaction == observation.reaction:
            raise ModelError(
                f"the column '{other.column}' already marks every firing of '{other.reaction}'. "
                "Keep one of the two columns."
            )


def _needs_start(observation: Observation, scope: Scope) -> bool:
    if isinstance(observation, Events):
        return True
    if isinstance(observation, Noisy):
        names = observation.distribution.names
    else:
        items = (item for row in (observation.means, *observation.covariance) for item in row)
        names = frozenset().union(*(item.names for item in items))
    return any(scope.counters[name].kind != "total" for name in names if name in scope.counters)
