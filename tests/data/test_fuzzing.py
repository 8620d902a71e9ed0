"""Whatever goes in, out comes sound data or a JumpfitError."""

import contextlib
import datetime as dt
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from table_samples import model_of, saved

from jumpfit import JumpfitError
from jumpfit._cli.ranges import parse_range
from jumpfit._data.data import Data
from jumpfit._data.merging import merge
from jumpfit._data.reading import read_data
from jumpfit._data.schedules import future_schedule, read_schedule

quick = settings(max_examples=120, derandomize=True, deadline=None, database=None)
NOISY = {"y": "Normal(I, 1)"}
models = st.sampled_from(
    [
        model_of(NOISY),
        model_of({"y": "Poisson(count(onset))"}, start=0),
        model_of(NOISY, start=dt.date(2024, 1, 1), covariates={"x": "linear"}),
        model_of(NOISY, series="x"),
    ]
)
oddities = st.sampled_from(
    [
        *("", "NA", "1,5", "1.234", "1,234", "1e308", "-1e308", "²", "٣", '"', "#", "Total", "y"),
        *("01/02/2024", "13/1/24", "0000-01-01", "9999-12-31 24:00", "2024-03-01T01:00+99:99"),
    ]
)
times = st.integers(0, 9) | st.floats() | st.dates() | st.datetimes() | oddities
cells = times | st.none() | st.integers() | st.text(max_size=4) | st.decimals() | st.timedeltas()
good_rows = st.tuples(st.integers(0, 9), st.integers(0, 3), st.integers(0, 3))
dated_rows = st.tuples(st.dates(dt.date(2024, 1, 1)), st.integers(0, 3), st.floats())
rows = st.one_of(
    st.lists(good_rows | st.tuples(times, cells, cells), max_size=4),
    st.lists(good_rows, max_size=4),
    st.lists(dated_rows, max_size=4),
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzzing")


def as_mapping(rows):
    return {name: [row[i] for row in rows] for i, name in enumerate(["time", "y", "x"])}


def assert_sound(data):
    for series in data.series:
        assert np.isfinite(series.times).all()
        assert series.start <= series.times[0]
        assert (series.times[1:] > series.times[:-1]).all()
        assert series.values.shape == (len(series.places), len(data.columns))
        assert not np.isinf(series.values).any()
        for path in series.covariates.values():
            assert (path.times[1:] > path.times[:-1]).all()
            assert np.isfinite(path.values).all()
    assert data.describe()
    assert Data.from_dict(data.to_dict()).same_as(data)


@quick
@given(models, rows, st.sampled_from(",;\t "), st.binary(max_size=3), st.integers(0, 60))
def test_text_files(folder, model, rows, separator, noise, at):
    raw = "\n".join(separator.join(map(str, row)) for row in [("time", "y", "x"), *rows]).encode()
    with contextlib.suppress(JumpfitError):
        assert_sound(read_data(model, saved(folder, raw[:at] + noise + raw[at:])))


@settings(quick, max_examples=30)
@given(st.binary(min_size=1, max_size=8), st.integers(0, 5000))
def test_damaged_workbooks(folder, noise, at):
    buffer = io.BytesIO()
    pd.DataFrame({"time": [1, 2], "y": [3, 4]}).to_excel(buffer)
    raw = buffer.getvalue()
    with contextlib.suppress(JumpfitError):
        path = saved(folder, raw[:at] + noise + raw[at + len(noise) :])
        assert_sound(read_data(model_of(NOISY), path))


@quick
@given(models, rows, rows)
def test_mappings_and_merges(model, first, second):
    with contextlib.suppress(JumpfitError):
        old = read_data(model, as_mapping(first))
        assert_sound(old)
        assert merge(model, old, as_mapping(first)).revisions == ()
        merged = merge(model, old, as_mapping(second))
        assert_sound(merged.data)
        for before, after in zip(old.series, merged.data.series, strict=False):
            prefix = after.values[: len(before.times)]
            assert merged.revisions or np.array_equal(prefix, before.values, equal_nan=True)


@quick
@given(models, rows, st.lists(times, max_size=3))
def test_schedules(model, rows, times):
    covariates = as_mapping(rows) if model.covariates else None
    with contextlib.suppress(JumpfitError):
        assert_sound(read_schedule(model, times, covariates=covariates))
    with contextlib.suppress(JumpfitError):
        data = read_data(model, as_mapping(rows))
        assert_sound(future_schedule(model, data, times, covariates=covariates))


@quick
@given(st.lists(st.text("019.:,-e ", max_size=3) | st.dates().map(str), max_size=3).map(":".join))
def test_ranges(text):
    with contextlib.suppress(JumpfitError):
        assert parse_range(text)
