"""The NumPy twin is unbiased, and the paper's clip at zero is not."""

import numpy as np
import pytest
import reference
import twin

from jumpfit import Model
from jumpfit._data.reading import read_data

NETWORK = {
    "species": {"A": "Poisson(4)", "B": 2},
    "parameters": {"c": 1},
    "reactions": {"make": "0 -> A @ 2", "turn": "A -> B @ c", "lose": "B -> 0 @ 0.5"},
}
TABLE = {"time": [0, 1, 1.5, 2.5], "a": [4, 1, np.nan, 4], "sum": [6, 4, 6, 7]}
OBSERVATIONS = {
    "noisy": {"a": "Normal(A, 0.5)", "sum": "Normal(A + B, 1)"},
    "exact": {"a": "A", "sum": "Normal(A + B, 1)"},
}


def errors_off(model, table, **options):
    """How far the mean of exp(estimate) is from the likelihood, in standard errors."""
    data = read_data(model, table)
    estimates = twin.log_likelihood(model, data, {}, 20, 2000, np.random.default_rng(1), **options)
    ratios = np.exp(estimates - reference.log_likelihood(model, data, {}, cap=30))
    return (ratios.mean() - 1) / (ratios.std() / np.sqrt(ratios.size))


@pytest.mark.parametrize("guided", [False, True])
@pytest.mark.parametrize("kind", OBSERVATIONS)
def test_unbiased(kind, guided):
    model = Model(**NETWORK, observations=OBSERVATIONS[kind])
    assert abs(errors_off(model, TABLE, guided=guided)) < 4


def test_unbiased_when_a_count_that_only_falls_is_exact():
    model = Model(
        species={"S": 8, "I": 2},
        parameters={"c": 0.1},
        reactions={"infection": "S + I -> 2 I @ c", "removal": "I -> 0 @ 0.5"},
        observations={"left": "S + I"},
    )
    assert abs(errors_off(model, {"time": [0, 1, 2, 3], "left": [10, 9, 9, 6]})) < 4


def test_the_clip_at_zero_is_biased_where_the_floor_is_not():
    # Gaining one takes a pair and a loss. The clip forbids the loss to come first: half the paths.
    model = Model(
        species={"A": 3},
        reactions={"pair": "0 -> 2 A @ 0.15", "lose": "A -> 0 @ hazard(0.15)"},
        observations={"a": "A"},
    )
    table = {"time": [0, 1], "a": [3, 4]}
    assert abs(errors_off(model, table)) < 4
    assert errors_off(model, table, floor=0) < -4
