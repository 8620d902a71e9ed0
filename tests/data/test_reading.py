"""What the model makes of a table: its time, series, values and covariates."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from table_samples import model_of

from jumpfit import DataError
from jumpfit._data.data import Data
from jumpfit._data.reading import read_data

HERDS = {
    "herd": ["h10", "h2", "h10", "h2"],
    "date": ["2024-03-09", "2024-03-01", "2024-03-05", "2024-03-02"],
    "cases": [4, 1, 3, None],
    "rain": [0.1, 1 / 3, None, 2],
}


@pytest.mark.parametrize(
    ("names", "stated", "chosen"),
    [
        (["week", "date", "time"], None, "time"),
        (["week", "date"], None, "date"),
        (["Unnamed: 0", "week", "ward"], None, "week"),
        (["time", "week"], "week", "week"),
        (["ward", "time"], "week", "time"),
    ],
)
def test_choice_of_the_time_column(names, stated, chosen):
    table = {"cases": [1]} | {name: [position] for position, name in enumerate(names)}
    data = read_data(model_of(time=stated) if stated else model_of(), table)
    assert (data.time_column, data.series[0].start) == (chosen, names.index(chosen))


def test_a_stated_time_column_must_be_there():
    with pytest.raises(DataError, match=r"no column 'week'.*`time`.*Did you mean 'weeks'"):
        read_data(model_of(time="week"), {"date": [1], "weeks": [1], "cases": [1]})


def test_columns_that_differ_in_case_stay_apart():
    model = model_of({"n": "I", "N": "S"})
    assert_array_equal(read_data(model, {"t": [0], "N": [2], "n": [1]}).series[0].values, [[1, 2]])
    with pytest.raises(DataError, match="no column 'n'"):
        read_data(model, {"t": [0], "N": [2]})


def test_large_times_stay_exact():
    table = {"time": ["1700000000", "1700000001", "1700000002"], "cases": [1, 2, 2**40]}
    (series,) = read_data(model_of(), table).series
    assert_array_equal(series.times - series.start, [0, 1, 2])
    assert (series.start, series.values[2, 0]) == (1.7e9, 2**40)


def test_series_are_sorted_and_have_their_own_starts():
    two, ten = read_data(model_of(series="herd"), HERDS).series
    assert (two.name, two.origin) == ("h2", np.datetime64("2024-03-01"))
    assert (ten.name, ten.origin) == ("h10", np.datetime64("2024-03-05"))
    assert_array_equal(ten.times, [0, 4])
    assert_array_equal(ten.values, [[3], [4]])
    assert ten.places == ("data, row 3", "data, row 1")


def test_series_names():
    model = model_of(series="cell")

    def read(names):
        return read_data(model, {"cell": names, "time": [0, 1], "cases": [1, 1]})

    assert [series.name for series in read([2.0, 1]).series] == ["1", "2"]
    assert [series.name for series in read(["NA", "'=1"]).series] == ["=1", "NA"]
    assert read(["north", "North"]).names == ["north"]
    at_one_time = read_data(model, {"cell": ["north", "North"], "time": [0, 0], "cases": [1, 1]})
    assert "'North' and 'north' are read as two" in at_one_time.warnings[0]
    assert "sums up the others" in read(["north", "Total"]).warnings[0]
    with pytest.raises(DataError, match="row 2, column 'cell': the series is missing"):
        read(["north", None])


@pytest.mark.parametrize(
    ("observation", "value", "message"),
    [
        ("Poisson(I)", 1.5, "1.5 is not a whole number, but Poisson"),
        ("Binomial(I, 0.5)", -1, "-1 is negative, but Binomial"),
        ("LogNormal(I, 1)", 0, "0 is not above 0"),
        ("S + 2 * I", 0.5, "0.5 is not a whole number"),
        ("Normal(count(onset), 0)", 0.5, "0.5 is not a whole number"),
        ("S + I", -1, "-1 is negative"),
        ("events(onset)", 2, "2 is not allowed under events"),
    ],
)
def test_impossible_values_are_refused(observation, value, message):
    with pytest.raises(DataError, match=f"row 2, column 'y': {message}"):
        read_data(model_of({"y": observation}, start=0), {"time": [1, 2], "y": [1, value]})


@pytest.mark.parametrize(
    ("observation", "value"), [("S - I", -1), ("I / 2", 0.5), ("Normal(I, 1)", -0.5)]
)
def test_possible_values_are_kept(observation, value):
    data = read_data(model_of({"y": observation}), {"time": [1], "y": [value]})
    assert data.series[0].values[0, 0] == value


def test_an_empty_events_cell_is_no_firing():
    data = read_data(model_of({"y": "events(onset)"}, start=0), {"time": [1, 2], "y": [1, None]})
    assert_array_equal(data.series[0].values, [[1], [0]])


@pytest.mark.parametrize(
    ("counter", "empty", "warns"),
    [
        ("count", lambda day: day % 7 != 0, True),
        ("count", lambda day: day % 7 in (5, 6), True),
        ("count", lambda day: day in (3, 5, 17, 27), False),
        ("count_since_report", lambda day: day % 7 != 0, False),
    ],
)
def test_a_count_with_a_rhythm_of_gaps(counter, empty, warns):
    days = range(1, 29)
    table = {"day": days, "y": [None if empty(day) else 1 for day in days]}
    data = read_data(model_of({"y": f"Poisson({counter}(onset))"}, start=0), table)
    assert ["count_since_report(onset)" in text for text in data.warnings] == [True] * warns


def test_a_count_at_the_start_gets_a_warning():
    data = read_data(model_of({"y": "count(onset)"}, start=0), {"day": [0, 7], "y": [3, 5]})
    assert "set `start` to when the first interval began" in data.warnings[0]


def test_covariates_in_the_data_may_begin_before_the_start():
    model = model_of(start=0, covariates={"on": "step"})
    table = {"time": [-1, 1, 2], "cases": [None, 1, 2], "on": [False, None, "TRUE"]}
    (series,) = read_data(model, table).series
    assert_array_equal(series.times, [1, 2])
    assert_array_equal(series.covariates["on"].times, [-1, 2])
    assert_array_equal(series.covariates["on"].values, [0, 1])


def test_a_covariates_table_is_put_on_each_series_clock():
    model = model_of(series="herd", covariates={"rain": "linear"})
    rain = {"day": ["2024-02-28", "2024-04-01"], "rain": [1, 2]}
    two, ten = read_data(model, HERDS, covariates=rain).series
    assert_array_equal(two.covariates["rain"].times, [-2, 31])
    assert_array_equal(ten.covariates["rain"].times, [-6, 27])
    two, ten = read_data(model, HERDS, covariates=rain | {"herd": ["h10", "h2"]}).series
    assert_array_equal(two.covariates["rain"].values, [2])
    assert_array_equal(ten.covariates["rain"].values, [1])


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (None, "'wind' has no values for series 'h2'.*--covariates"),
        ({"date": ["2024-03-01"], "wnd": [1]}, "no column 'wind'.*Did you mean 'wnd'"),
        ({"date": ["2024-03-01"], "wind": [1], "herd": ["h2"]}, "series 'h10'.*which has h2"),
    ],
)
def test_missing_covariates(covariates, message):
    model = model_of(series="herd", covariates={"wind": "step"})
    with pytest.raises(DataError, match=message):
        read_data(model, HERDS, covariates=covariates)


def test_same_as_ignores_the_model_but_not_the_data():
    table = pd.DataFrame(HERDS)
    seen = {"cases": "I", "rain": "Normal(I, 1)"}
    model = model_of(seen, series="herd")
    data = read_data(model, table)
    other = model_of(dict(reversed(seen.items())), series="herd", start=dt.date(2024, 1, 1))
    assert data.same_as(read_data(other, table[::-1]))
    assert not data.same_as(read_data(model_of(series="herd"), table))
    for changed in (
        table[:3],
        table.fillna(0),
        table.replace("h2", "h3"),
        table.assign(date=table.date.str.replace("2024", "2023")),
        table.assign(date=[4, 0, 0, 1]),
    ):
        assert not data.same_as(read_data(model, changed))


def test_round_trip_through_strict_json():
    data = read_data(model_of(series="herd", covariates={"rain": "step"}), HERDS)
    again = Data.from_dict(json.loads(json.dumps(data.to_dict(), allow_nan=False)))
    assert again.same_as(data)
    assert again.to_dict() == data.to_dict()
    assert again.series[0].covariates["rain"].values[0] == 1 / 3
    assert read_data(model_of(), again) is again


def test_describe():
    text = read_data(model_of(series="herd", covariates={"rain": "step"}), HERDS).describe()
    assert "4 rows in 2 series:\n  h2: 2 rows from 2024-03-01 to 2024-03-02" in text
    assert "Column 'cases': 3 values from 1 to 4.\nCovariate 'rain': 3 values from 0.1" in text
