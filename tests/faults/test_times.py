"""Which column is the time, weeks and months, and times that were rounded."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import poisson

import jumpfit as jf
from jumpfit._cli.ranges import parse_range
from jumpfit._data.reading import read_data
from jumpfit._tables.periods import Numbered


@pytest.mark.filterwarnings("ignore:One row makes")
def test_a_late_first_row_is_warned_of_with_the_row_to_add(case):
    own = case("late-first-row")
    with pytest.warns(jf.FitWarning, match="add a row at 2020-03-18 with empty cells"):
        k = jf.fit(own.model(), own.data, seed=1).summary().loc["k"]
    assert k["mean"] == approx(82 / 45.2, abs=4 * k.mcse)
    table = pd.concat([pd.DataFrame({"date": ["2020-03-18"]}), own.frame()])
    k = jf.fit(own.model(), table, seed=1).summary().loc["k"]
    assert k["mean"] == approx(10, abs=4 * k.mcse)
    backlog = own.frame().replace({"cases": {9: 380}})[:5]
    assert not read_data(own.model(), backlog).warnings


@pytest.mark.parametrize("name", ["as_of", "AsOfDate", "issue", "data_as_of", "last_updated"])
def test_a_version_is_never_the_time(case, name):
    own = case("as-of-as-time")
    table = own.frame().rename(columns={"as_of": name})
    assert own.log_likelihood(data=table, filter="exact") == approx(-7.01, abs=0.005)
    with pytest.raises(jf.DataError, match=f'write time = "{name}"'):
        read_data(own.model(), table.drop(columns="target_end_date"))


def test_two_columns_that_could_be_the_time_are_both_named(case):
    own = case("as-of-as-time")
    table = own.frame().rename(columns={"as_of": "reported"})
    assert "'reported' is taken as the time, but 'target_end_date'" in "".join(
        read_data(own.model(), table).warnings
    )
    with pytest.raises(jf.DataError, match=r"given twice.*'year' is taken .* but 'week' may be"):
        read_data(own.model(start=0), {"year": [1, 1], "week": [1, 2], "observation": [3, 4]})


@pytest.mark.parametrize("name", ["hours", "h", "elapsed"])
def test_a_gene_is_not_the_time_of_snapshots(case, name):
    own = case("gene-as-time")
    table = own.frame().rename(columns={"hours": name})
    assert own.log_likelihood(data=table.drop(columns="T")) == approx(-6.43, abs=0.005)
    data = read_data(own.model(), table)
    assert data.time_column == name and bool(data.warnings) == (name == "h")


@pytest.mark.parametrize(("kept", "told"), [("T", "If it is a gene"), ("zeit", "among 'zeit'")])
def test_a_doubtful_time_of_snapshots_is_warned_of(case, kept, told):
    own = case("gene-as-time")
    table = own.frame().rename(columns={"hours": "zeit"})[["cell", "Sox2", kept]]
    assert told in read_data(own.model(), table).warnings[0]
    assert not read_data(own.model(stationary=True), table).warnings


@pytest.mark.parametrize("header", ["mmwr_week", "epiweek", "MMWR Week"])
@pytest.mark.parametrize("spelling", ["-W", ""])
def test_the_cdcs_weeks(case, header, spelling):
    own = case("mmwr-weeks")
    table = own.frame().replace("-W", spelling, regex=True).rename(columns={"mmwr_week": header})
    assert own.log_likelihood({"k": 10}, table, filter="exact") == approx(-12.363, abs=5e-4)


def test_the_cdcs_calendar():
    """2014, 2020 and 2025 have a 53rd week, as the CDC's tables show."""
    long = [year for year in range(2010, 2030) if Numbered("week", year, 53, "CDC").end]
    assert long == [2014, 2020, 2025]
    assert Numbered("week", 2020, 1, "CDC").beginning == dt.datetime(2019, 12, 29)
    assert parse_range("2025-W52:2026-W01", "CDC") == ["2025-W52", "2025-W53", "2026-W01"]


def test_a_fit_keeps_the_cdcs_weeks_for_all_that_follows(case, hub, tmp_path):
    own = case("mmwr-weeks")
    jf.fit(own.model(), own.frame()[:3], seed=1).save(tmp_path / "early.nc")
    fit = jf.load(tmp_path / "early.nc").update({"week": ["2027-W01"], "cases": [66]}, seed=1)
    assert fit.data.series[0].times.tolist() == [7, 14, 21, 28]
    assert fit.forecast(["2027-W02"], runs=2).time[0] == np.datetime64("2027-01-17")
    for times in ("2027-W02:2027-W03", "2027-01-16,2027-01-23"):
        table, _ = hub(fit, times)
        assert table.target_end_date.tolist() == ["2027-01-16", "2027-01-23"]
        assert set(table.reference_date) == {"2027-01-09"} and table.horizon.tolist() == [1, 2]
    assert hub(fit, "2027-W02", "--reference-date", "2027-01-16")[0].horizon.tolist() == [0]


def test_week_numbers_are_pointed_to_the_cdcs_header(case):
    with pytest.raises(jf.DataError, match="call their column 'mmwr_week'"):
        read_data(case("mmwr-weeks").model(), {"week": [202652, 202701], "cases": [1, 2]})


def test_an_iso_start_before_the_cdcs_weeks_is_warned_of(case):
    own = case("mmwr-weeks")
    assert "start = 2026-12-13" in read_data(own.model(start="2026-12-14"), own.data).warnings[0]


def test_months_and_quarters_are_evenly_spaced(case):
    own = case("monthly-delay")
    assert own.log_likelihood(repeats=200) == approx(-8.19, abs=0.05)
    quarters = {"quarter": ["2023-Q1", "2023-Q2", "2023-Q3"], "cases": [1, 2, 3]}
    assert read_data(own.model(), quarters).lengths == (3,)
    with pytest.raises(jf.DataError, match="Add 2023-04-01"):
        read_data(own.model(), own.frame().drop(2))


def test_a_weekly_delay_in_a_daily_table_gets_no_warning(case):
    model = case("monthly-delay").model
    table = {"time": range(1, 29), "cases": [None] * 6 + [3] + ([None] * 6 + [2]) * 3}
    for lags, count in ((7, 0), (2, 1)):
        seen = {"cases": f"Poisson(delayed(arrive, {[1] * lags}))"}
        assert len(read_data(model(start=0, observations=seen), table).warnings) == count


@pytest.mark.parametrize(
    "rate",
    ["t % 1 < 5 / 7", "floor(7 * t) % 7 < 5", "t - floor(t) <= 4 / 7", "not 7 * t % 7 >= 5"],
)
def test_a_week_has_five_working_days(case, rate):
    own = case("step-periodic-rate")
    model = own.model(reactions={"arrive": f"0 -> X @ where({rate}, 70, 0)"})
    counts = jf.simulate(model, range(1, 53), runs=400, seed=1)["observed"].mean("run")
    assert np.abs(counts - 50).max() < 4.5 * np.sqrt(50 / 400)
    right = poisson.logpmf(own.frame().cases, 50).sum()
    assert right == approx(-35.79, abs=0.005)
    assert own.log_likelihood(model=model, repeats=100) == approx(right, abs=0.25)


def test_conditions_at_rows_allow_for_rounding(case):
    model = case("step-periodic-rate").model(
        step=None, observations={"open": "t % 1 < 5 / 7"}, derived={"day": "floor(7 * t) % 7"}
    )
    world = jf.simulate(model, np.arange(1, 365) * (1 / 7), seed=1)
    assert np.array_equal(world["day"][0], np.arange(1, 365) % 7)
    assert np.array_equal(world["observed"][0, :, 0], world["day"][0] < 5)


def steps_in(times, step, start, **more):
    """In each interval. Every individual moves on one stage in each step."""
    model = jf.Model(
        **{"start": start, "step": step, "species": {"A": 1, "B": 0, "C": 0}} | more,
        reactions={"go": "A -> B @ 1e9", "back": "B -> A @ 1e9"},
        observations={"steps": "count(go) + count(back)"},
    )
    return jf.simulate(model, times, seed=1).isel(run=0)


def test_rounded_months_get_one_step_each(case):
    assert case("rounded-times").log_likelihood(repeats=20) == approx(-55.55, abs=0.02)


@pytest.mark.parametrize(
    ("times", "step", "start", "each"),
    [
        ((2015 + np.arange(1, 25) / 12).round(2), "1 / 12", 2015, 1),
        ((1950 + np.arange(1, 99) * 7 / 365.25).round(8), "1 / 365.25", 1950, 7),
        ((2015 + np.arange(1, 25) / 12).astype(np.float32), "1 / 24", 2015, 2),
        (range(1, 5), 0.142857, 0, 7),
        (pd.date_range("2023-10-27 12:00", periods=5, tz="Europe/Paris"), 1, "2023-10-26T12:00", 1),
        (pd.period_range("2023-01", periods=12, freq="M"), 30.4375, "2023-01-01", 1),
        # These are not roundings.
        ([1.01, 2.02], 1, 0, 2),
        (range(1, 5), 0.33, 0, 4),
        ([0.1, 0.2], 0.09, 0, 2),
    ],
)
def test_rows_get_the_steps_that_they_have_but_for_rounding(times, step, start, each):
    assert (steps_in(times, step, start)["observed"] == each).all()


def test_what_is_due_at_a_rounded_row_happens_there():
    tick = {"tick": {"every": "1 / 12", "set": {"C": "C + 1"}}}
    world = steps_in((2015 + np.arange(1, 25) / 12).round(3), "1 / 12", 2015, interventions=tick)
    assert np.array_equal(world["C"], np.arange(2, 26))


def test_rounded_rows_are_evenly_spaced_for_a_delay(case):
    own = case("rounded-times")
    model = own.model(observations={"seen": "Poisson(delayed(birth, [0.5, 0.5]))"})
    assert not read_data(model, own.data).warnings
