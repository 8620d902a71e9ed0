"""Indexes, periods and calendar codes as the time."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from table_samples import model_of, saved

from jumpfit import DataError
from jumpfit._cli.ranges import parse_range
from jumpfit._data.merging import merge
from jumpfit._data.reading import read_data
from jumpfit._data.schedules import future_schedule, read_schedule

DAYS = ["2024-03-10", "2024-03-17", "2024-03-24"]
COLUMNS = {"cases": [10, 4, 1], "staff": [3, 4, 5]}
INDEXES = {
    "periods": pd.PeriodIndex(DAYS, freq="D"),
    "weeks": pd.PeriodIndex(DAYS, freq="W"),
    "dates": pd.Index([dt.date.fromisoformat(day) for day in DAYS]),
    "text": pd.Index(DAYS),
    "categories": pd.CategoricalIndex(DAYS),
    "timestamps": pd.to_datetime(DAYS),
    "durations": pd.to_timedelta([0, 7, 14], unit="D"),
    "fractions": pd.Index([0.5, 7.5, 14.5]),
}


def elapsed(table, model=None):
    data = read_data(model or model_of(), table)
    assert not data.warnings
    return (data.series[0].times - data.series[0].start).tolist()


@pytest.mark.parametrize("name", [None, "day"])
@pytest.mark.parametrize("kind", INDEXES)
def test_an_index_of_times_is_the_time(kind, name, tmp_path):
    frame = pd.DataFrame(COLUMNS, index=INDEXES[kind].rename(name))
    levels = frame.set_index(pd.Index(["a"] * 3), append=True).swaplevel()
    for table in (frame, frame["cases"], levels, dict(frame), saved(tmp_path, frame.to_csv())):
        assert elapsed(table) == [0, 7, 14]
    assert elapsed(frame, model_of(time="day")) == [0, 7, 14]
    model = model_of(covariates={"rain": "step"})
    (series,) = read_data(model, frame, covariates=frame[["staff"]].assign(rain=1)).series
    assert_array_equal(series.covariates["rain"].times, series.times)


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame(COLUMNS, index=[0, 7, 14]),
        pd.DataFrame(COLUMNS, index=[1, 2, 3]),
        pd.DataFrame(COLUMNS, index=["first", "second", "third"]),
        pd.DataFrame(COLUMNS | {"day": [0, 7, 14]}).set_index(["staff", "day"]),
        COLUMNS | {"seen": DAYS},
    ],
)
def test_another_column_is_not_taken_silently(table):
    (warning,) = read_data(model_of(), table).warnings
    assert "'staff' is taken as the time" in warning


def test_a_column_that_is_called_a_time_comes_before_an_index():
    frame = pd.DataFrame({"day": [0, 1, 2], **COLUMNS}, index=[3, 8, 9])
    assert elapsed(frame) == [0, 1, 2]
    assert elapsed(frame.set_axis(DAYS), model_of(start=0)) == [0, 1, 2]
    assert elapsed(frame.set_axis(DAYS), model_of(start=DAYS[0])) == [0, 7, 14]
    assert "the frame's index may be" in read_data(model_of(), frame.set_axis(DAYS)).warnings[0]
    assert elapsed(pd.DataFrame({"jour": [0, 1, 2], **COLUMNS})[::-1]) == [0, 1, 2]


def test_a_duration_is_no_value():
    with pytest.raises(DataError, match="'2 days' is not a number"):
        read_data(model_of(), {"time": [1], "cases": [dt.timedelta(days=2)]})


@pytest.mark.parametrize(
    ("period", "end"),
    [
        *((week, "2021-01-04") for week in ("2020-W53", "2020w53", "2020 Week 53", "W53 2020")),
        *((month, "2020-12-01") for month in ("2020-11", "Nov 2020", "November 2020", "11/2020")),
        *((month, "2021-01-01") for month in ("2020M12", "2020 Dec", "Dec-2020", "2020Q4")),
        ("2021-W1", "2021-01-11"),
        ("2020-W53-7", "2021-01-03"),
        ("2020-11-02/2020-11-08", "2020-11-09"),
        (pd.Period("2020-02", "M"), "2020-03-01"),
        (pd.Period("2020-11-03", "D"), "2020-11-04"),
        (pd.Period("2020-11-03", "W-SAT"), "2020-11-08"),
        (pd.Period("2020", "Y"), "2021-01-01"),
        (pd.Period("2020-11-03 10:00", "h"), "2020-11-03T11:00"),
    ],
)
def test_a_period_is_the_instant_at_which_it_ends(period, end):
    model, end = model_of(start="2020-01-01", covariates={"x": "step"}), np.datetime64(end)
    covariates = {"when": [period], "x": [1]}
    (series,) = read_data(model, {"when": [period], "cases": [1]}, covariates=covariates).series
    assert series.labels == end
    assert series.covariates["x"].times == series.times
    assert read_schedule(model, [period], covariates=covariates).series[0].labels == end


def test_weeks_in_a_file_and_in_a_forecast(tmp_path):
    model = model_of(start="2020-12-21")
    path = saved(tmp_path, "Cases\n\nweek;cases\n2020-W52;2\n2020-W53;1\n2021-W01;3\n")
    data = read_data(model, path)
    assert_array_equal(data.series[0].times, [7, 14, 21])
    ahead = future_schedule(model, data, parse_range("2021-W02:2021-W04"))
    assert_array_equal(ahead.series[0].times, [28, 35, 42])
    assert parse_range("2020-W52:2021-W03:2") == ["2020-W52", "2021-W01", "2021-W03"]
    assert parse_range("Nov 2020:Jan 2021") == ["2020-11", "2020-12", "2021-01"]


@pytest.mark.parametrize("period", ["2021-W53", "2020-W00", "2020-13", "2020-Q5"])
def test_a_period_must_be_in_the_calendar(period):
    with pytest.raises(DataError, match=r"is not a (week|month|quarter) (of|in) the"):
        read_data(model_of(), {"time": [period], "cases": [1]})


@pytest.mark.parametrize(
    ("times", "start", "written"),
    [
        ([202052, 202053, 202101], 202051, "2020-W53"),
        ([202101, 202102], 202053, "2020-W53"),
        ([202011, 202012, 202101], None, "2020-12"),
        ([20201230, 20201231, 20210101], 20201229, "2020-12-31"),
        ([20200131, 20200201], None, "2020-01-31"),
        ([2020365, 2020366, 2021001], None, "2020-12-31"),
        ([202040, 202041], "2020-09-01", "2020-W40"),
    ],
)
def test_calendar_codes_are_refused(times, start, written):
    model, message = model_of(start=start) if start else model_of(), f"codes for.* as {written} "
    with pytest.raises(DataError, match=message):
        read_data(model, {"time": times, "cases": [1] * len(times)})
    with pytest.raises(DataError, match=message):
        read_schedule(model, times)


@pytest.mark.parametrize("weeks", [[2020.52, 2020.53, 2021.01], ["2020-10", "2020-11", "2020-12"]])
def test_weeks_are_not_taken_for_years_or_months(weeks):
    with pytest.raises(DataError, match="2020-W53"):
        read_data(model_of(), {"epiweek": weeks, "cases": [1, 1, 1]})
    assert elapsed({"time": weeks, "cases": [1, 1, 1]})[-1] in (pytest.approx(0.49), 61)


def test_calendar_codes_are_refused_across_tables():
    model = model_of(covariates={"x": "step"})
    data = read_data(model, {"time": [202052, 202053], "cases": [1, 1], "x": [0, 0]})
    later = {"time": [202101], "cases": [1]}
    for attempt in (
        lambda: merge(model, data, later),
        lambda: future_schedule(model, data, [202101]),
        lambda: future_schedule(
            model, data, [202054], covariates={"time": [202053, 202101], "x": [0, 1]}
        ),
    ):
        with pytest.raises(DataError, match="202053 and 202101 are 48 apart"):
            attempt()


@pytest.mark.parametrize(
    "times",
    [
        [202010, 202011, 202012],
        [20201229, 20201230],
        [201901, 202001, 202101],
        [200000, 200050, 200100],
        [190010, 200010, 210010],
        list(range(202040, 202110)),
        [1990, 1991],
    ],
)
def test_honest_numbers_are_times(times):
    assert elapsed({"time": times, "cases": [1] * len(times)})[-1] == times[-1] - times[0]


def test_weeks_that_begin_again_get_a_warning():
    data = read_data(model_of(), {"week": [51, 52, 1, 2], "cases": [1] * 4})
    assert "week 1 follows week 52" in data.warnings[0]
    assert elapsed({"week": [52, 51, 2, 1], "cases": [1] * 4}) == [0, 1, 50, 51]
