import datetime as dt

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from table_samples import model_of

from jumpfit import DataError
from jumpfit._cli.ranges import parse_range
from jumpfit._data.covariates import value_at
from jumpfit._data.reading import read_data
from jumpfit._data.schedules import future_schedule, read_schedule


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("0:3", [0, 1, 2, 3]),
        ("0:0.7:0.1", [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]),
        ("-1:9:4", [-1, 3, 7]),
        ("1, 2.5,1e1:11", [1, 2.5, 10, 11]),
        ("2024-02-22:2024-03-07:7", ["2024-02-22", "2024-02-29", "2024-03-07"]),
        ("2024-03-01T06:00:2024-03-01T18:00:0.5", ["2024-03-01 06:00", "2024-03-01 18:00"]),
        ("2024-03-01,2/3/2024", ["2024-03-01", "2/3/2024"]),
    ],
)
def test_parse_range(text, times):
    assert parse_range(text) == times


@pytest.mark.parametrize(
    "text", ["", "a:b", "5:1", "0:1:0", "0:1e12", "1:2:3:4", "nan", "2024-02-30:2024-03-01"]
)
def test_a_wrong_range_is_refused(text):
    with pytest.raises(DataError, match="times: "):
        parse_range(text)


@pytest.mark.parametrize(
    "times",
    [
        range(1, 4),
        (day for day in (3, 1, 2)),
        xr.DataArray([1.0, 2, 3]),
        parse_range("2024-03-02:2024-03-04"),
        np.arange("2024-03-02", "2024-03-05", dtype="datetime64[D]"),
    ],
)
def test_a_dated_schedule(times):
    (series,) = read_schedule(model_of(start=dt.date(2024, 3, 1)), times).series
    assert_array_equal(series.times, [1, 2, 3])
    assert_array_equal(series.values, np.full((3, 1), np.nan))
    assert series.clock.spell(1) == "2024-03-02"


def test_a_schedule_has_the_series_of_its_covariates():
    model = model_of(series="herd", covariates={"size": "step"})
    sizes = {"herd": ["b", "a"], "time": [0, 0], "size": [2, 1]}
    a, b = read_schedule(model, [5, 6], covariates=sizes).series
    assert (a.name, a.start, a.covariates["size"].values[0]) == ("a", 5, 1)
    assert (b.name, b.covariates["size"].values[0]) == ("b", 2)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([], "is empty"),
        (10, "flat list"),
        ([1, 1], "1 is given twice"),
        ([1, np.nan], "item 2 is missing"),
        ([1, np.inf], "not a finite number"),
        ([-1, 1], "-1 is before the model's start, 0"),
        (["2024-03-01"], "is a date, but"),
    ],
)
def test_wrong_times_are_refused(times, message):
    with pytest.raises(DataError, match=message):
        read_schedule(model_of(start=0), times)


def test_a_forecast_starts_from_each_last_row():
    model = model_of(series="herd")
    dates = ["2024-03-01", "2024-03-03", "2024-03-06"]
    data = read_data(model, {"herd": ["a", "a", "b"], "date": dates, "cases": [1, 2, 3]})
    a, b = future_schedule(model, data, ["2024-03-06", "2024-03-08"]).series
    assert (a.start, a.times.tolist(), a.origin) == (2, [5, 7], data.series[0].origin)
    assert (b.start, b.times.tolist()) == (0, [0, 2])
    with pytest.raises(DataError, match="before the last row of series 'b', at 2024-03-06"):
        future_schedule(model, data, ["2024-03-05"])


@pytest.mark.parametrize(
    ("kind", "known", "path"),
    [
        ("step", {"time": [0, 11, 30], "x": [1, 2, 9]}, [1, 2, 5, 5]),
        ("linear", {"time": [0], "x": [1]}, [1, 3, 5, 5]),
    ],
)
def test_future_covariates_take_over_from_their_first_value(kind, known, path):
    model = model_of(covariates={"x": kind})
    data = read_data(model, {"time": [0, 10], "cases": [1, 2]}, covariates=known)
    (series,) = future_schedule(model, data, [40], covariates={"time": [20], "x": [5]}).series
    assert_array_equal(value_at(series.covariates["x"], kind, np.array([10, 15, 20, 40])), path)
    (series,) = future_schedule(model, data, [40]).series
    assert_array_equal(series.covariates["x"].values, known["x"])
