from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.special import softmax

import jumpfit as jf
from jumpfit._data.reading import read_data

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def fit():
    return jf.fit(FIXTURES / "decay.toml", FIXTURES / "decay.csv", particles=200, seed=1)


def with_evidence(fit, evidence, se, warnings=()):
    changes = {"log_evidence": evidence, "log_evidence_se": se, "warnings": warnings}
    return replace(fit, inference=replace(fit.inference, **changes))


def test_errors_match_the_spread_of_noisy_evidences(fit):
    evidences, errors = np.array([-1001, -1000, -1002.5]), np.array([0.03, 0.02, 0.05])
    fits = {n: with_evidence(fit, e, se) for n, e, se in zip("abc", evidences, errors, strict=True)}
    table = jf.compare(fits)
    assert list(table.index) == ["b", "a", "c"]
    assert list(table.columns[:4]) == ["log_evidence", "se", "log_bayes_factor", "probability"]
    table = table.sort_index()
    assert np.allclose(table["log_bayes_factor"], [-1, 0, -2.5])
    assert np.allclose(table["probability"], softmax(evidences))
    noisy = np.random.default_rng(1).normal(evidences, errors, (20_000, 3))
    slack = 4 / np.sqrt(2 * len(noisy))
    assert np.allclose(table["probability_se"], softmax(noisy, axis=1).std(axis=0), slack, 0)
    assert np.allclose(table["log_bayes_factor_se"], (noisy - noisy[:, [1]]).std(axis=0), slack, 0)


def test_it_warns_of_a_tie_and_of_a_doubtful_fit(fit):
    best = with_evidence(fit, -10, 0.05)
    with pytest.warns(jf.FitWarning, match="too large to rank 'a' above 'b'"):
        jf.compare({"a": best, "b": with_evidence(fit, -10.1, 0.05)})
    with pytest.warns(jf.FitWarning, match="'b' has a warning.*Unsure"):
        jf.compare({"a": best, "b": with_evidence(fit, -20, 0.05, ("Unsure.",))})


@pytest.mark.parametrize(
    ("left", "message"),
    [([30, 25, 19, 16], "5 rows against 4"), ([30, 25, 18, 16, 13], "decay.csv, line 4 against")],
)
def test_fits_to_different_data_are_refused(fit, left, message):
    other = replace(fit, data=read_data(fit.model, {"time": range(len(left)), "left": left}))
    with pytest.raises(jf.DataError, match=f"different data.*{message}"):
        jf.compare({"a": fit, "b": other})


def test_only_named_fits_with_evidence_are_taken(fit):
    chains = jf.load(FIXTURES / "decay-pmmh-format-1.nc")
    cases = [
        ({"a": fit, "b": chains}, "'b' has no evidence.*pmmh"),
        ([fit], "by name"),
        ({}, "by name"),
        ({"a": "a.nc"}, "not a Fit"),
    ]
    for fits, message in cases:
        with pytest.raises(jf.JumpfitError, match=message):
            jf.compare(fits)
