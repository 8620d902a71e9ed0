"""Fits that find the posterior from the approximate likelihood, and all that they must offer."""

import json

import numpy as np
import pandas as pd
import pytest
import reference
from known import ANSWERS, distances, files
from scipy.special import gammaln

import jumpfit as jf
from jumpfit._data.reading import read_data
from jumpfit._filters.approximation import Approximation
from jumpfit._filters.choice import Choice
from jumpfit._filters.problem import Problem
from jumpfit._samplers.finders import approximate
from jumpfit._samplers.tuning import search

MODEL, DATA = files("abakaliki")
TABLE = pd.read_csv(DATA)


@pytest.fixture(scope="module", autouse=True)
def _always_search():
    """These cases are small enough for the pass to be the cheaper."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "RUNS", 0)
        patch.setattr(search, "COMPILING", 0)
        yield


@pytest.fixture(scope="module")
def fit():
    return jf.fit(MODEL, DATA, seed=1)


def test_the_answer_is_exact(fit):
    assert not fit.inference.history
    assert distances(fit, ANSWERS["abakaliki"]).max() < 4


def test_threads_and_checkpoints_change_nothing(fit, tmp_path):
    for _ in ("written", "replayed"):
        again = jf.fit(MODEL, DATA, seed=1, threads=1, checkpoint=tmp_path / "c", progress=False)
        assert again.posterior.equals(fit.posterior)


def test_the_history_is_made_when_asked_for_and_a_saved_fit_gives_the_same(fit, tmp_path):
    fit.save(tmp_path / "before.nc")
    history = fit.history
    fit.save(tmp_path / "after.nc")
    before, after = jf.load(tmp_path / "before.nc"), jf.load(tmp_path / "after.nc")
    assert after.inference.history and not before.inference.history
    assert before.history.equals(history) and after.history.equals(history)
    assert history["time"].tolist() == TABLE["day"].tolist()
    assert history["log_evidence"].iloc[-1] == fit.log_evidence

    # A pass keeps at least 100 effective particles, so its means are good to a tenth of an SD.
    early = jf.fit(MODEL, TABLE[:40], seed=2).summary()
    for name in ("c1", "c2"):
        assert abs(history[f"{name}_mean"][39] - early["mean"][name]) < 4 * 0.11 * early["sd"][name]


def test_an_update_is_exact_and_has_a_whole_history():
    updated = jf.fit(MODEL, TABLE[:60], seed=1, filter="twisted").update(TABLE[60:], seed=1)
    assert updated.filter == "twisted"
    assert distances(updated, ANSWERS["abakaliki"]).max() < 4
    assert len(updated.history) == len(TABLE)


def test_paths_and_forecasts_from_the_twisted_filter_are_exact():
    model = jf.Model(
        start=0,
        species={"E": 2, "I": 0},
        parameters={"k": "Uniform(0.999, 1.001)"},
        reactions={"arrive": "0 -> E @ k", "onset": "E -> I @ 0.5", "leave": "I -> 0 @ 1"},
        observations={"y": "Binomial(count(onset), 0.6)"},
    )
    fit = jf.fit(model, {"time": [1, 2, 3, 4], "y": [0, np.nan, 3, 2]}, seed=1, filter="twisted")
    past = reference.smoothed_means(model, fit.data, {"k": 1}, cap=20)
    future = reference.forecast_means(model, fit.data, {"k": 1}, [5], cap=20)
    for paths, exact in [
        (fit.states(runs=4000, seed=1), past),
        (fit.forecast([5], runs=4000, seed=1), future),
    ]:
        errors = np.sqrt((exact.square["E"] - exact.mean["E"] ** 2) / 400)  # Effective filters.
        assert (np.abs(paths["E"].mean("run") - exact.mean["E"]) < 4 * errors).all()


@pytest.mark.parametrize("fault", ["diverges", "misleads"])
def test_an_approximation_that_fails_leaves_the_answer_exact(monkeypatch, fault):
    sound = Approximation.run

    def run(self, batch, *rest):
        _, factors, tallies = sound(self, batch, *rest)
        wrong = -1e4 * np.square(np.log(batch.theta / [3e-4, 0.9])).sum(axis=1, keepdims=True)
        return None, factors - np.inf if fault == "diverges" else wrong, tallies

    monkeypatch.setattr(Approximation, "run", run)
    fit = jf.fit(MODEL, DATA, seed=1)
    assert len(fit.history) == len(TABLE)
    assert distances(fit, ANSWERS["abakaliki"]).max() < 4


def test_a_mode_that_only_the_approximation_has_is_left(shared, monkeypatch):
    """The search is put at one that it often finds on these cycles. Either the exact draws walk
    away from it, or the filter is so noisy there that the pass takes over."""
    sound, false_mode = Approximation.run, np.exp([-0.42, -5.81, -0.31])

    def run(self, batch, *rest):
        wrong = -200 * np.square(np.log(batch.theta / false_mode)).sum(axis=1, keepdims=True)
        return None, wrong, sound(self, batch, *rest)[2]

    monkeypatch.setattr(Approximation, "run", run)
    answer = json.loads((shared / "cases/answers.json").read_text())["lotka-volterra"]
    fit = jf.fit(*files("lotka-volterra", shared / "cases"), seed=1, tolerance=0.1)
    assert distances(fit, answer).max() < 4


def test_a_search_that_ends_where_the_filter_is_noisy_is_left(monkeypatch):
    assert not jf.fit(MODEL, DATA, seed=1, tolerance=0.2).inference.history
    monkeypatch.setattr(search, "MOST_PER_ROW", 0)
    assert "too noisy where it led" in jf.fit(MODEL, DATA, seed=1, tolerance=0.2).route[1]


@pytest.mark.thorough
def test_a_long_series_of_small_counts_is_not_led_to_a_false_mode(monkeypatch):
    """The approximation gains half a nat a row at rates six times the true ones."""
    model = jf.Model(
        start=0,
        species={"S": 480, "I": 20},
        parameters=dict.fromkeys(["beta", "gamma"], "LogNormal(log(0.3), 0.5)"),
        reactions={
            "infection": "S + I -> 2 I @ beta / 500",
            "importation": "S -> I @ 0.001",
            "recovery": "I -> S @ gamma",
        },
        observations={"cases": "Binomial(count(infection), 0.5)"},
    )
    world = jf.simulate(model, range(1, 301), params={"beta": 0.26, "gamma": 0.25}, seed=0)

    def stop(context, early, rough, filter):
        raise StopIteration(
            np.exp(rough.weights @ rough.points[:, 0]), sound(context, early, rough, filter)
        )

    sound = approximate._is_misled
    monkeypatch.setattr(approximate, "_is_misled", stop)
    monkeypatch.setattr(search, "EARLIEST_SWITCH", 0.2)
    with pytest.raises(StopIteration) as found:
        jf.fit(model, world.observed.isel(run=0).to_pandas(), seed=1)
    rate, is_found_out = found.value.args
    assert rate > 2 * 0.26 and is_found_out


def test_kikwit_keeps_its_thin_ridge(shared):
    folder = shared / "cases"
    answer = json.loads((folder / "kikwit/answer.json").read_text())["kikwit"] | {"scale": "log"}
    fit = jf.fit(*files("kikwit", folder), seed=1, tolerance=0.03)
    assert distances(fit, answer).max() < 4
    weights, on_ridge = fit.inference.weights, fit.inference.flat_values[:, 2] > 0.15
    error = np.sqrt(np.square(weights[on_ridge]).sum() + 0.013 / answer["effective_draws"])
    assert abs(weights[on_ridge].sum() - 0.013) < 3 * error < 0.013


def test_rows_of_single_events_are_left_to_the_pass():
    """On sir-1000, the approximate likelihood leads to a false mode, and takes minutes to."""

    def may_search(case):
        model = jf.Model.load(files(case)[0])
        problem = Problem(model, read_data(model, files(case)[1]))
        return Choice.of(problem, "auto", None, 10**6).looking_ahead is not None

    assert may_search("abakaliki") and not may_search("sir-1000")


ARRIVALS = jf.Model(
    start=0,
    series="series",
    species={"X": 0},
    parameters={"k": "Gamma(2, rate=1)"},
    reactions={"arrive": "0 -> X @ k", "leave": "X -> 0 @ 1"},
    observations={"y": "Binomial(count(arrive), 0.5)"},
)


@pytest.mark.parametrize(
    ("later_rate", "filter", "route"),
    [
        (3, "guided", "doubling the rows"),
        (16, "guided", "doubling the rows, which gave way as the first"),
        (3, "auto", "doubling the rows"),
    ],
)
def test_many_series_are_taken_by_a_shortcut_unless_it_misleads(later_rate, filter, route):
    """Each count is Poisson with mean k / 2, so the posterior is a Gamma."""
    rates = np.repeat([3, later_rate], [16, 48])
    y = np.random.default_rng(0).poisson(rates / 2)
    table = {"series": np.arange(32).repeat(2), "time": [1, 2] * 32, "y": y}
    fit = jf.fit(ARRIVALS, table, seed=1, filter=filter)
    assert any(stage.startswith(route) for stage in fit.route)
    assert bool(fit.inference.history) == ("gave way" in route)

    shape, rate, found = 2 + y.sum(), 1 + len(y) / 2, fit.summary().loc["k"]
    evidence = gammaln(shape) - shape * np.log(rate) - (y * np.log(2) + gammaln(y + 1)).sum()
    assert abs(found["mean"] - shape / rate) < 4 * found["mcse"]
    assert abs(fit.log_evidence - evidence) < 4 * fit.log_evidence_se
