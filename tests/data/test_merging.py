import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from table_samples import model_of

from jumpfit import DataError
from jumpfit._data.merging import merge
from jumpfit._data.reading import read_data

MODEL = model_of()
GROWN = pd.DataFrame(
    {"day": pd.date_range("2024-03-01 07:20", periods=5, freq="55h"), "cases": [1, None, 3, 4, 5]}
)
OLD = read_data(MODEL, GROWN[:3])


@pytest.mark.parametrize("first", [0, 2, 3])
def test_later_rows_or_the_grown_table(first):
    merged, whole = merge(MODEL, OLD, GROWN[first:]), read_data(MODEL, GROWN)
    assert merged.revisions == ()
    assert merged.data.same_as(whole)
    assert_array_equal(merged.data.series[0].times, whole.series[0].times)
    assert OLD.lengths == (3,)


def test_changed_and_inserted_rows_are_revisions():
    old = read_data(MODEL, {"day": [1, 2, 4, 5], "cases": [1, None, 3, 7]})
    merged = merge(MODEL, old, {"ward": list("aaaa"), "day": [2, 3, 4, 6], "cases": [2, 0, 4, 9]})
    assert merged.revisions == (
        "data, row 1: the row at 2 has changed: 'cases' was empty and is now 2.",
        "data, row 2: the row at 3 is new, but before the last row already fitted.",
        "data, row 3: the row at 4 has changed: 'cases' was 3 and is now 4.",
    )
    assert_array_equal(merged.data.series[0].values[:, 0], [1, 2, 0, 4, 7, 9])


def test_an_earlier_row_moves_a_start_that_the_model_left_open():
    merged = merge(MODEL, read_data(MODEL, GROWN[1:]), GROWN[:1])
    (series,), (whole,) = merged.data.series, read_data(MODEL, GROWN).series
    assert len(merged.revisions) == 1
    assert series.origin == whole.origin
    assert_array_equal(series.times, whole.times)


def test_new_series_come_last():
    model = model_of(series="herd")
    old = read_data(model, {"herd": ["b", "c"], "time": [1, 5], "cases": [1, 2]})
    merged = merge(model, old, {"herd": ["a", "b"], "time": [0, 2], "cases": [3, 4]})
    assert [series.name for series in merged.data.series] == ["b", "c", "a"]
    assert (merged.data.lengths, merged.revisions) == ((2, 1, 1), ())


def test_the_kind_of_time_cannot_change():
    with pytest.raises(DataError, match="earlier rows have dates"):
        merge(MODEL, OLD, {"day": [9], "cases": [1]})


@pytest.mark.parametrize(
    ("kind", "times", "values", "change"),
    [
        ("step", [11], [9], None),
        ("step", [0, 2, 4], [0, 0, 2], None),
        ("step", [0, 6], [0, 2], "at 4 it was 2 and is now 0"),
        ("step", [10], [9], "at 10 it was 2 and is now 9"),
        ("linear", [12], [6], "at 10 it was 2 and is now 5"),
        ("linear", [10, 12], [2, 6], None),
        ("linear", [1], [0.5], None),
        ("linear", [-5], [7], None),
    ],
)
def test_a_covariate_is_revised_only_if_its_past_path_is(kind, times, values, change):
    model = model_of(covariates={"x": kind})
    old = read_data(model, {"t": [0, 10], "cases": [1, 2]}, covariates={"t": [0, 4], "x": [0, 2]})
    merged = merge(model, old, {"t": [12], "cases": [3]}, covariates={"t": times, "x": values})
    assert [change in text for text in merged.revisions] == ([True] if change else [])


def test_covariates_in_the_data():
    model = model_of(covariates={"x": "linear"})
    old = read_data(model, {"t": [0, 1], "cases": [1, 2], "x": [5, 6]})
    merged = merge(model, old, {"t": [2], "cases": [3], "x": [9]})
    assert (merged.revisions, merged.data.warnings) == ((), ())
    assert_array_equal(merged.data.series[0].covariates["x"].values, [5, 6, 9])
    (warning,) = merge(model, old, {"t": [2], "cases": [3]}).data.warnings
    assert "'x' was not given with the new rows" in warning
