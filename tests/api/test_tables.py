"""From a table to a likelihood, a fit and its paths, against closed forms."""

import datetime as dt
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from table_samples import arrivals, saved

import jumpfit as jf
from jumpfit._cli import run
from jumpfit._data.reading import read_data
from jumpfit._results.report import repeating

FIXTURES = Path(__file__).parents[1] / "fixtures"
PRIOR = "Gamma(2, rate=1)"


def exact(model, table):
    return jf.log_likelihood(model, table, filter="exact")[0]


def poisson(counts, means):
    return pytest.approx(stats.poisson.logpmf(counts, means).sum(), abs=1e-6)


def test_an_index_of_dates():
    model = jf.Model(species={"X": 10}, reactions={"die": "X -> 0 @ 0.1"}, observations={"y": "X"})
    days = [dt.date(2024, 3, day) for day in (10, 17, 24)]
    frame = pd.DataFrame({"y": [10, 4, 1], "staff": [3, 4, 5]}, index=days)
    assert exact(model, frame) == pytest.approx(-2.9437, abs=1e-4)


def test_a_start_in_the_rows_zone():
    table = {"date": ["2024-03-02T09:00+10:00", "2024-03-03T09:00+10:00"], "cases": [2, 3]}
    assert exact(arrivals(start="2024-03-01T09:00"), table) == poisson([2, 3], 2)


def test_weeks_over_a_new_year():
    table = {"week": ["2020-W52", "2020-W53", "2021-W01"], "cases": [12, 11, 13]}
    assert exact(arrivals(start="2020-12-21"), table) == poisson([12, 11, 13], 14)


def test_a_long_table():
    table = {"time": [1, 1, 2, 2], "variable": ["cases", "in_ward"] * 2, "value": [2, 2, 3, 5]}
    assert exact(arrivals({"cases": "count(arrive)", "in_ward": "X"}), table) == poisson([2, 3], 2)


def test_days_that_were_left_out_change_nothing_but_get_a_warning():
    table = {"time": [1, 2, 5, 6, 9], "cases": [1, 2, 1, 1, 2]}
    with pytest.warns(jf.FitWarning, match="no count is zero"):
        assert exact(arrivals(), table) == poisson(table["cases"], [2, 2, 6, 2, 6])


def test_a_count_at_the_start(tmp_path, capsys):
    model, path = arrivals(k=PRIOR), saved(tmp_path, "time,cases\n0,3\n1,1\n2,2\n")
    with pytest.raises(jf.FitError, match=r"line 2.*needs an interval.*start = -1"):
        jf.fit(model, path)
    with pytest.warns(jf.FitWarning) as caught:
        assert jf.log_likelihood(model, path, {"k": 2}) == -np.inf
    assert "start = -1" in str(caught[0].message)
    assert run(["check", str(saved(tmp_path, model.to_toml(), "model.toml")), str(path)]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "start = -1" in said
    assert "typing error" not in said


@pytest.fixture(scope="module")
def weekly():
    model = arrivals(k=PRIOR, derived={"new": "count(arrive)"})
    return jf.fit(model, {"time": [7, 14, 21], "cases": [14, 13, 15]}, seed=1)


def test_a_forecast_at_the_last_row_has_no_made_up_zero(weekly):
    ahead = weekly.forecast([21, 28, 35], runs=400, seed=1)
    cases = ahead["observed"].sel(column="cases")
    assert (cases.sel(time=21) == 15).all()
    assert ahead["new"].sel(time=21).isnull().all()
    assert (ahead["X"].sel(time=21) == 42).all()
    later = cases.sel(time=28)
    assert abs(later.mean() - 14) < 4 * later.std() / 20
    assert weekly.plot_fit(forecast=ahead, runs=20).axes


def test_a_long_first_count_gets_a_warning(weekly, tmp_path, capsys):
    with pytest.warns(jf.FitWarning, match="at 35, covers all the time since 21"):
        weekly.forecast([35, 42], runs=10)
    with pytest.warns(jf.FitWarning, match="at 35, covers all the time since 0"):
        jf.simulate(weekly.model, [35, 42])
    weekly.save(tmp_path / "fit.nc")
    assert run(["forecast", str(tmp_path / "fit.nc"), "--times", "35,42", "--runs", "10"]) == 0
    assert "covers all the time since 21" in " ".join(capsys.readouterr().err.split())


@pytest.mark.parametrize(
    ("cell", "chance"),
    [
        ("<5", stats.poisson.cdf(4, 5)),
        ("<=5", stats.poisson.cdf(5, 5)),
        (">7", stats.poisson.sf(7, 5)),
        (">=7", stats.poisson.sf(6, 5)),
    ],
)
def test_a_censored_cell_has_the_probability_of_its_range(cell, chance):
    model = arrivals({"cases": "Poisson(k)"}, k=5)
    found = jf.log_likelihood(model, {"time": [1, 2, 3], "cases": [6, cell, 7]}, seed=1)[0]
    assert found - np.log(chance) == poisson([6, 7], 5)


def test_a_suppressed_count():
    table = {"time": [1, 2, 3], "cases": [6, "<5", 7]}
    assert exact(arrivals(k=5), table) == pytest.approx(-5.0016, abs=1e-4)


def test_replicates_are_readings_of_one_state():
    model = jf.Model(
        start=0,
        replicates=True,
        species={"X": 10},
        reactions={"die": "X -> 0 @ 0.2"},
        observations={"y": "Normal(X, 1)"},
    )
    assert exact(model, {"time": [1, 1], "y": [8.1, 8.4]}) == pytest.approx(-2.5638, abs=1e-4)


# Each day's arrivals are reported twice, with half of them missed, and low reports are suppressed.
WARDS = pd.read_csv(FIXTURES / "wards.csv")
WARDS_LATER = pd.read_csv(FIXTURES / "wards-later.csv")


def wards_posterior(table):
    """The mean of the rate and the log evidence, by summing over each day's arrivals."""
    rates, arrived = np.linspace(0.01, 30, 3000), np.arange(80)
    weights = stats.gamma.pdf(rates, 4, scale=2)
    for _, cells in table.groupby("date")["value"]:
        chances = [
            stats.binom.cdf(int(cell[1:]) - 1, arrived, 0.5)
            if cell[0] == "<"
            else stats.binom.pmf(int(cell), arrived, 0.5)
            for cell in map(str, cells)
        ]
        weights *= stats.poisson.pmf(arrived, rates[:, None]) @ np.prod(chances, axis=0)
    return np.average(rates, weights=weights), np.log(np.trapezoid(weights, rates))


def assert_right(fit, table):
    mean, log_evidence = wards_posterior(table)
    row = fit.summary().loc["k"]
    assert abs(row["mean"] - mean) < 4 * row["mcse"]
    assert abs(fit.log_evidence - log_evidence) < 4 * fit.log_evidence_se


@pytest.fixture(scope="module")
def wards():
    """From a long table with replicates, censored cells and a time zone."""
    return jf.fit(FIXTURES / "wards.toml", WARDS, seed=1)


def test_such_a_table_is_fitted_saved_and_updated(wards, tmp_path):
    assert_right(wards, WARDS)
    wards.save(tmp_path / "fit.nc")
    for old in (jf.load(tmp_path / "fit.nc"), jf.load(FIXTURES / "wards-particles-format-2.nc")):
        assert old.data.same_as(wards.data)
        assert_right(old.update(WARDS_LATER, seed=2), pd.concat([WARDS, WARDS_LATER]))
    assert wards.to_datatree()["observed_data"]["censoring"].sum() == 3


def test_its_paths_have_each_time_once(wards):
    days = pd.date_range("2024-03-02 09:00", periods=4)
    states, predicted = wards.states(runs=50, seed=1), wards.one_step_ahead(runs=400, seed=1)
    assert states.indexes["time"].equals(days)
    assert predicted.indexes["time"].equals(days)
    assert (states["X"].sel(time=days[0]) >= 6).all()
    assert len(wards.history) == len(WARDS)
    # Arrivals are independent from day to day, so every prediction is half the rate.
    ahead = wards.forecast(["2024-03-06 09:00"], runs=400, seed=1)
    rate = wards.summary().loc["k"]
    for draws in (predicted["observed"], ahead["observed"]):
        error = np.hypot(draws.std("run") / 20, rate["sd"] / 2 / np.sqrt(32))
        assert (abs(draws.mean("run") - rate["mean"] / 2) < 4 * error).all()


def test_its_report_repeats_it(wards, tmp_path):
    wards.report(tmp_path / "fit.html")
    assert "predicts each row about as well" in (tmp_path / "fit.html").read_text("utf-8")
    again = read_data(wards.model, saved(tmp_path, repeating.files(wards)["data.csv"]))
    assert again.same_as(wards.data)


def test_other_censoring_is_other_data(wards):
    other = replace(wards, data=read_data(wards.model, WARDS.replace("<3", "<=3")))
    with pytest.raises(jf.DataError, match="different data"):
        jf.compare({"one": wards, "other": other})


def test_simulated_replicates_share_their_state():
    model = arrivals({"cases": "count(arrive)", "y": "Normal(X, 1)"}, k=50, replicates=True)
    table = jf.simulate(model, [1, 1, 2, 2], seed=1)["observed"].isel(run=0).to_pandas()
    assert table.groupby("time").nunique().to_numpy().tolist() == [[1, 2], [1, 2]]
    assert read_data(model, table).lengths == (4,)
