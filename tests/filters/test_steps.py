"""Models with a step: the process is the one that the manual defines, under every filter."""

import json

import numpy as np
import pandas as pd
import pytest
import twin_steps
from known import errors_off, files
from scipy import stats

import jumpfit as jf

FILTERS = ["bootstrap", "twisted"]
EVERY_KIND = {
    "start": 0,
    "step": 0.5,
    "species": {"A": 4, "B": 2},
    "reactions": {
        "arrive": "0 -> B @ 0.3 * (1 + t)",
        "turn": "A -> B @ 0.3",
        "die": "A -> 0 @ 0.1 * (1 + B)",
        "pair": "2 B -> A @ 0.5",
        "meet": "A + B -> 0 @ 0.1",
    },
    "observations": {"y": "Poisson(A + 0.5 * B + 0.1)"},
}
TIMES, CELLS = [0.7, 1, 2], [4, np.nan, 1]
DECAY = {
    "start": 0,
    "step": 1,
    "species": {"X": 1000},
    "parameters": {"mu": "Gamma(4, rate=20)"},
    "reactions": {"decay": "X -> 0 @ mu"},
    "observations": {"left": "Poisson(X)"},
}


def density(state, cell):
    return stats.poisson.pmf(cell, state["A"] + 0.5 * state["B"] + 0.1)


def estimates(sections, filter):
    table = {"time": TIMES, "y": CELLS}
    options = {"filter": filter, "state_particles": 16, "repeats": 20_000, "seed": 1}
    return jf.log_likelihood(jf.Model(**sections), table, **options)


@pytest.fixture(scope="module")
def truth():
    return twin_steps.log_likelihood(jf.Model(**EVERY_KIND), TIMES, CELLS, density)


@pytest.mark.parametrize("filter", FILTERS)
def test_each_kind_of_reaction_fires_as_defined(truth, filter):
    assert abs(errors_off(estimates(EVERY_KIND, filter), truth, worst_error=0.003)) < 4


def test_another_step_is_another_model(truth):
    assert abs(errors_off(estimates(EVERY_KIND | {"step": 1}, "bootstrap"), truth)) > 4


@pytest.mark.parametrize("filter", FILTERS)
@pytest.mark.parametrize("trigger", [{"at": [0.5]}, {"when": "t >= 0.5"}])
def test_an_intervention_waits_for_a_steps_end_and_comes_before_the_row(filter, trigger):
    sections = EVERY_KIND | {"interventions": {"stock": {**trigger, "set": {"A": "B + 2"}}}}

    def intervene(state, t):
        return state | {"A": state["B"] + 2} if abs(t - 0.7) < 1e-9 else state

    truth = twin_steps.log_likelihood(jf.Model(**sections), TIMES, CELLS, density, intervene)
    assert abs(errors_off(estimates(sections, filter), truth, worst_error=0.003)) < 4


def test_as_the_step_shrinks_the_likelihood_tends_to_the_jump_processs():
    sections = {
        "start": 0,
        "species": {"S": 10, "I": 2},
        "reactions": {"infection": "S + I -> 2 I @ 0.25", "removal": "I -> 0 @ 0.6"},
        "observations": {"y": "Binomial(count(infection), 0.8)"},
    }
    table = {"time": [1, 2, 3], "y": [6, 2, 0]}
    exact = jf.log_likelihood(jf.Model(**sections), table, filter="exact")
    options = {"filter": "bootstrap", "state_particles": 512, "repeats": 400, "seed": 1}
    runs = [
        jf.log_likelihood(jf.Model(**sections, step=s), table, **options) for s in (0.5, 0.1, 0.002)
    ]
    coarse, fine, finest = (abs(errors_off(each, exact)) for each in runs)
    assert coarse > fine > 4 > finest


def test_a_week_is_seven_steps_of_a_seventh_and_an_empty_row_cuts_a_step():
    def arrivals(step, times):
        clock = {"tick": "0 -> X @ 1e12 * (t + 1)"}
        model = jf.Model(start=0, step=step, species={"X": 0}, reactions=clock)
        return jf.simulate(model, times, seed=1)["X"].values[0, -1] / 1e12

    assert arrivals("1 / 7", [1]) == pytest.approx(1 + 3 / 7, rel=1e-5)
    assert arrivals(1, [1]) == pytest.approx(1, rel=1e-5)
    assert arrivals(1, [0.5, 1]) == pytest.approx(1.25, rel=1e-5)


def answer(shared, folder, name):
    return json.loads((shared / "cases" / folder / "answer.json").read_text())[name]


def assert_agrees(model, data, known, **options):
    runs = jf.log_likelihood(model, data, params=known["at"], seed=1, **options)
    off = errors_off(runs, known["log_likelihood"], known["log_likelihood_se"], worst_error=0.35)
    assert abs(off) < 4


@pytest.mark.parametrize("filter", FILTERS)
@pytest.mark.parametrize("case", ["steps", "consett"])
def test_known_likelihoods(shared, case, filter):
    options = {"filter": filter, "state_particles": 2048, "repeats": 200}
    assert_agrees(*files(case, shared / "cases"), answer(shared, case, case), **options)


@pytest.mark.parametrize(("town", "size"), [("London", 512), ("Halesworth", 2048)])
def test_known_likelihoods_of_measles(shared, town, size):
    folder, stem = shared / "cases" / "measles", "london" if town == "London" else "towns"
    data, covariates = (pd.read_csv(folder / f"{stem}{end}.csv") for end in ("", "-demography"))
    if town != "London":
        data, covariates = (each[each.town == town] for each in (data, covariates))
    options = {"filter": "twisted", "state_particles": size, "repeats": 10}
    known = answer(shared, "measles", f"measles/{town}")
    assert_agrees(folder / "model.toml", data, known, covariates=covariates, **options)


def test_a_fit_says_if_the_step_is_part_of_the_model(tmp_path):
    growth = {"reactions": {"birth": "X -> 2 X @ mu"}, "parameters": {"mu": "Gamma(4, rate=8)"}}
    fit = jf.fit(jf.Model(**DECAY | growth), {"time": [1, 2], "left": [1500, 2250]}, seed=1)
    [note] = fit.notes
    assert "the step is part of the model" in note and note in " ".join(str(fit).split())
    # Half steps at mu = 0.5 make 1.25² of each, not 1.5, which is some SDs of each row.
    assert fit.inference.diagnostics["half_step_change"] < -3
    assert "half_step_evidence" not in fit.inference.diagnostics  # A refit moves it far less.
    fit.save(tmp_path / "fit.nc")
    assert jf.load(tmp_path / "fit.nc").notes == fit.notes


def test_a_step_that_changes_nothing_is_only_reported():
    fit = jf.fit(jf.Model(**DECAY), {"time": [1, 2, 3], "left": [820, 660, 555]}, seed=1)
    note, figures = fit.notes[0], fit.inference.diagnostics
    assert note.startswith("Halving the step moves") and "part of the model" not in note
    assert abs(figures["half_step_change"]) < 4 * figures["half_step_change_se"]
    assert fit.update({"time": [4], "left": [450]}, seed=2).notes[1].startswith("Halving")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"step": 0}, "step: .* above 0"),
        ({"step": "-1 / 7"}, "step: .* above 0"),
        ({"step": "mu"}, "step: .*constant"),
        ({"step": [1]}, "step: .*not a list"),
        ({"step": 1e-7}, "step: .* the limit is 2,000,000"),
        ({"observations": {"left": "events(decay)"}}, r"\[observations\] left: .*step"),
        (
            {"reactions": {"decay": "X -> 0 @ hazard(X - 900 - mu)"}},
            "decay: the hazard is -.* t = 1 .* mu = 0.2",
        ),
        ({"reactions": {"decay": "X -> 0 @ mu / (1 - t)"}}, "decay: the rate is inf at t = 1"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(jf.ModelError, match=message):
        table = {"time": [1, 30], "left": [1, 1]}
        jf.log_likelihood(jf.Model(**DECAY | changes), table, params={"mu": 0.2}, seed=1)


@pytest.mark.parametrize("filter", ["guided", "guided-lna", "guided-ratio", "exact"])
def test_a_filter_that_cannot_apply_is_refused_with_those_that_can(filter):
    with pytest.raises(jf.JumpfitError, match=f"The {filter} filter .*step.*bootstrap, twisted"):
        jf.fit(jf.Model(**DECAY), {"time": [1], "left": [800]}, filter=filter)


def test_data_augmentation_is_refused():
    model, data = files("abakaliki")
    with pytest.raises(jf.JumpfitError, match="the model has a step"):
        jf.fit(jf.Model(**jf.Model.load(model).to_dict(), step=1), data, method="da-mcmc")
