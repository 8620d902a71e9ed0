"""Which models and data suit data augmentation, and what the others are told."""

import numpy as np
import pytest

import jumpfit as jf

SIR = {
    "start": 0,
    "species": {"S": 7, "I": 1},
    "parameters": {"b": "Exponential(rate=8)", "g": "Gamma(5, rate=5)"},
    "reactions": {"infection": "S + I -> 2 I @ b", "removal": "I -> 0 @ g"},
    "observations": {"removed": "events(removal)"},
}
DATA = {"time": [0.5, 1.25, 2, 3, 40], "removed": [1, 1, 1, 1, 0]}


def fit(data=DATA, **changes):
    sections = {key: SIR.get(key, {}) | value for key, value in changes.items()}
    return jf.fit(jf.Model(**SIR | sections), data, method="da-mcmc", seed=1)


@pytest.mark.parametrize(
    ("rate", "population"),
    [
        ("beta / N", "8"),
        ("beta / N", "well + ill + gone"),
        ("hazard(ill * beta * well / N)", "well + ill + gone"),
        ("(1 / N) * beta", "2 * half"),
    ],
)
def test_other_spellings_give_the_same_draws(rate, population):
    model = jf.Model(
        start=100,
        species={"gone": 0, "ill": 1, "well": "2 * half - ill"},
        parameters={"half": 4, "mu": "Gamma(5, scale=0.2)", "beta": "Gamma(1, rate=1)"},
        reactions={"out": "ill -> gone @ mu", "in": f"ill + well -> ill + ill @ {rate}"},
        observations={"removed": "events(out)"},
        derived={"N": population},
    )
    data = DATA | {"time": np.add(DATA["time"], 100)}
    draws, plain = jf.fit(model, data, method="da-mcmc", seed=1).posterior, fit().posterior
    np.testing.assert_allclose(draws["beta"], 8 * plain["b"])
    np.testing.assert_allclose(draws["mu"], plain["g"])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"reactions": {"birth": "0 -> S @ 1"}}, "number of reactions is 3"),
        ({"reactions": {"removal": "I -> S @ g"}}, "'removal' is not a removal"),
        ({"reactions": {"removal": "2 I -> 0 @ g"}}, "'removal' is not a removal"),
        ({"reactions": {"infection": "S + I -> 3 I @ b"}}, "'infection' is not an infection"),
        ({"reactions": {"infection": "S + I -> S + 2 I @ b"}}, "'infection' is not an infection"),
        ({"reactions": {"infection": "S + I -> 2 I @ b / (S + I)"}}, "hazard of 'infection'"),
        ({"reactions": {"infection": "S + I -> 2 I @ b * exp(-t)"}}, "hazard of 'infection'"),
        ({"reactions": {"infection": "S + I -> 2 I @ b * g"}}, "hazard of 'infection'"),
        ({"reactions": {"infection": "S + I -> 2 I @ hazard(b * S)"}}, "hazard of 'infection'"),
        ({"reactions": {"removal": "I -> 0 @ 1 / g"}}, "hazard of 'removal'"),
        ({"reactions": {"removal": "I -> 0 @ b"}}, "exactly one of the two rates"),
        ({"parameters": {"g": "LogNormal(0, 1)"}}, "prior of 'g' is LogNormal"),
        ({"species": {"I": "Poisson(2)"}}, "initial count of 'I'"),
        ({"observations": {"removed": "events(infection)"}}, r"events\(removal\)"),
        ({"observations": {"removed": "count(removal)"}}, r"events\(removal\)"),
        ({"interventions": {"cull": {"when": "t > 1", "set": {"S": 0}}}}, "interventions"),
    ],
)
def test_other_models_are_told_what_is_needed(changes, cause):
    with pytest.raises(jf.ModelError, match=f"needs an SIR model.*{cause}.*smc2"):
        fit(**changes)


@pytest.mark.parametrize(
    ("times", "marks", "changes", "cause"),
    [
        ([1, 2, 3], [1, 1, 1], {}, "stop at a removal.*add a row with a 0"),
        ([1, 2, 3, 5], [1, 1, 1, 0], {}, "too soon.*add a row with a 0"),
        ([1, 40], [0, 0], {}, "0 are removed of 1"),
        ([1, 40], [1, 0], {"species": {"I": 2}}, "1 are removed of 2"),
        ([1, 2, 3], [1, 1, 1], {"species": {"S": 1}}, "removal number 3.*at most 2"),
        ([0, 2, 40], [1, 1, 0], {}, "removal number 2.*at most 1"),
        ([1, 40], [1, 0], {"species": {"I": 0}}, "removal number 1.*at most 0"),
    ],
)
def test_other_data_are_told_what_is_needed(times, marks, changes, cause):
    with pytest.raises(jf.DataError, match=cause):
        fit({"time": times, "removed": marks}, **changes)


def test_vague_priors_need_a_longer_quiet():
    """Here much of the exact posterior says that all 1,000 fell ill at once, and most still are."""
    vague = dict.fromkeys("bg", "Exponential(rate=0.001)")
    with pytest.raises(jf.DataError, match="too soon"):
        fit({"time": [1, 2, 3, 20], "removed": [1, 1, 1, 0]}, species={"S": 999}, parameters=vague)


def test_a_slow_tail_that_the_draws_miss_is_allowed_for():
    """By quadrature, the chance that someone is still infectious at the last row is 23 %."""
    data = {"time": [0.9, 1.1, 2, 3.2, 46.5], "removed": [1, 1, 1, 1, 0]}
    with pytest.raises(jf.DataError, match="too soon"):
        fit(data, species={"S": 5}, parameters=dict.fromkeys("bg", "Exponential(rate=0.001)"))


def test_several_series_are_refused():
    data = {"farm": ["a", "a", "b", "b"], "time": [1, 40, 1, 40], "removed": [1, 0, 1, 0]}
    with pytest.raises(jf.DataError, match="2 series"):
        jf.fit(jf.Model(**SIR, series="farm"), data, method="da-mcmc")
