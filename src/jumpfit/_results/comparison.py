"""Ranks models by their evidence for the same data."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from jumpfit._data.data import Data, first_difference
from jumpfit._errors import DataError, FitWarning, JumpfitError
from jumpfit._results.record import NO_EVIDENCE, FitRecord
from jumpfit._results.summary import Rows
from jumpfit._samplers.weights import normalised
from jumpfit._text import counted, listed

if TYPE_CHECKING:
    import pandas as pd

_CLEAR_GAP = 2.0
"""In standard errors of a log Bayes factor."""


def compare(fits: Mapping[str, FitRecord]) -> pd.DataFrame:
    """Rank models by their evidence for the same data.

    Parameters
    ----------
    fits : mapping of str to Fit
        The fits, under the names by which to show them.

    Returns
    -------
    pandas.DataFrame
        A row for each fit, with the best first. The columns are `log_evidence`, `se`,
        `log_bayes_factor` against the best, `probability` if all were equally likely
        beforehand, `log_bayes_factor_se` and `probability_se`. Each error is a Monte Carlo error.

    Raises
    ------
    DataError
        If the fits are to different data.
    JumpfitError
        If one of them is not a `Fit`, or has no evidence.

    Warns
    -----
    FitWarning
        If the errors are too large to rank two of the fits, or a fit has warnings of its own.

    Examples
    --------
    >>> import jumpfit as jf
    >>> def fit_with(prior):
    ...     model = jf.Model(
    ...         species={"X": 30},
    ...         parameters={"mu": prior},
    ...         reactions={"decay": "X -> 0 @ mu"},
    ...         observations={"left": "X"},
    ...     )
    ...     return jf.fit(model, {"time": [0, 1, 2], "left": [30, 25, 19]}, seed=1)
    >>> fits = {"fast": fit_with("Gamma(20, rate=20)"), "slow": fit_with("Gamma(4, rate=20)")}
    >>> list(jf.compare(fits).index)
    ['slow', 'fast']
    """
    import pandas as pd

    rows = ranked(fits)
    for warning in ranking_warnings(fits, rows):
        warnings.warn(warning, FitWarning, stacklevel=2)
    return pd.DataFrame.from_dict(rows, orient="index")


def ranked(fits: Mapping[str, FitRecord]) -> Rows:
    _check(fits)
    pairs = np.array([(fit.log_evidence, fit.log_evidence_se) for fit in fits.values()], float)
    order = np.argsort(-pairs[:, 0], kind="stable")
    evidence, se = pairs[order].T
    probability = normalised(evidence)
    # The delta method: probability i moves by p_i (δ_ij - p_j) with log evidence j.
    slopes = probability[:, None] * (np.eye(len(se)) - probability)
    columns = {
        "log_evidence": evidence,
        "se": se,
        "log_bayes_factor": evidence - evidence[0],
        "probability": probability,
        "log_bayes_factor_se": np.append(0, np.hypot(se[1:], se[0])),
        "probability_se": np.linalg.norm(slopes * se, axis=1),
    }
    names = list(fits)
    return {
        names[k]: {key: float(column[rank]) for key, column in columns.items()}
        for rank, k in enumerate(order)
    }


def ranking_warnings(fits: Mapping[str, FitRecord], rows: Rows) -> Iterator[str]:
    for (upper, above), (lower, below) in pairwise(rows.items()):
        gap = above["log_evidence"] - below["log_evidence"]
        if not gap > _CLEAR_GAP * (error := math.hypot(above["se"], below["se"])):
            yield (
                f"The errors are too large to rank '{upper}' above '{lower}': their log evidences "
                f"differ by {gap:.2g}, with an error of {error:.2g}. Take them as tied, or fit "
                "again with a lower tolerance."
            )
    for name, fit in fits.items():
        if fit.warnings:
            yield f"The fit '{name}' has a warning, so its rank is in doubt: {fit.warnings[0]}"


def _check(fits: Mapping[str, FitRecord]) -> None:
    if not isinstance(fits, Mapping) or not fits:
        raise JumpfitError('compare takes fits by name, as in compare({"SIR": a, "SEIR": b}).')
    first_name, first = next(iter(fits.items()))
    for name, fit in fits.items():
        if not isinstance(fit, FitRecord):
            raise JumpfitError(
                f"compare: '{name}' is a {type(fit).__name__}, not a Fit. Give what `fit` or "
                "`load` returns."
            )
        if fit._lacks_evidence:
            raise JumpfitError(f"The fit '{name}' cannot be ranked. {NO_EVIDENCE}")
        if fit.log_evidence is None:
            cause = "pmmh_start" if fit.settings.pmmh_start else f'method="{fit.settings.method}"'
            raise JumpfitError(
                f"The fit '{name}' has no evidence, because it was made with {cause}. Fit it "
                "again without that."
            )
        if not first.data.same_as(fit.data):
            raise DataError(
                f"'{first_name}' and '{name}' were fitted to different data "
                f"({_difference(first.data, fit.data)}), so their evidences cannot be compared. "
                "Fit both to the same rows and columns."
            )


def _difference(one: Data, other: Data) -> str:
    if set(one.columns) != set(other.columns):
        return f"the columns {listed(one.columns)} against {listed(other.columns)}"
    if sum(one.lengths) != sum(other.lengths):
        return f"{counted(sum(one.lengths), 'row')} against {sum(other.lengths):,}"
    order = [other.columns.index(column) for column in one.columns]
    for mine in one.series:
        if (twin := other.find(mine.name)) is None or len(twin.times) != len(mine.times):
            return "their series differ"
        if rows := first_difference(mine, twin, order):
            return f"{mine.places[rows[0]]} against {twin.places[rows[1]]}"
    return "their times differ"
