"""One rule for labels and series, in every reader; and axes that are named."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from pytest import approx
from scipy.stats import poisson

import jumpfit as jf
from jumpfit._data.merging import merge
from jumpfit._data.reading import read_data
from jumpfit._tables.names import label_key

SAME = [
    ["05", "5", "5.0", "+5", "5.000000", " 5 "],
    ["North East", "north_east", "NORTH-EAST", "NorthEast"],
    ["0-4", "00-04", "0 – 4", "0_4"],
    ["[0,5)", "[0, 5)"],
    ["100000", "1e+05", "100,000"],
    ["0.5", "0,5", ".50"],
    ["h1", "H 01"],
    *(["HIV-"], ["HIV+"], ["HIV"], ["-5"], ["1.05"], ["1.5"], ["1-5"], ["15"], ["1E3"], ["1000"]),
    *(["dose -1"], ["dose 1"], ["12345678901234567890"], ["12345678901234567891"], ["<5"], ["-"]),
]
FLOW = [[1, 3], [18, 2]]
"""On (origin, dest)."""


def test_names_are_the_same_only_within_a_group():
    keys = [{label_key(name) for name in group} for group in SAME]
    assert all(len(group) == 1 for group in keys)
    assert len(set().union(*keys)) == len(SAME)


@pytest.mark.parametrize(
    ("name", "right"),
    [("matrix-axes-swapped", -4.05), ("bracket-labels", -5.16), ("float-labels", -6.05)],
)
def test_labels_and_axes_give_the_right_likelihood(case, name, right):
    assert case(name).log_likelihood() == approx(right, abs=0.005)


def test_a_header_decides_the_axes_and_the_labels(case):
    fixed = case("matrix-header-ignored").model().to_dict()["parameters"]
    assert fixed == {"C[patch, dose]": [[11, 12], [21, 22]], "N[patch]": [1200, 500]}


def flow_from(case, value):
    model = case("matrix-axes-swapped").model(parameters={"flow[origin, dest]": value})
    return model.to_dict()["parameters"]["flow[origin, dest]"]


@pytest.mark.parametrize(
    "text",
    [
        "dest,hill,port\nhill,1,18\nport,3,2",
        "origin,port,hill\nhill,3,1\nport,2,18",
        "Dest / Origin,hill,port\nhill,1,18\nport,3,2",
        "origin,hill,port\ndest,,\nhill,1,18\nport,3,2",
        "trips,dest,origin\n1,hill,hill\n18,hill,port\n3,port,hill\n2,port,port",
        ",dest,from,n\n0,hill,hill,1\n1,hill,port,18\n2,port,hill,3\n3,port,port,2",
        "dest,origin,km,flow\nhill,hill,0,1\nhill,port,9,18\nport,hill,9,3\nport,port,0,2",
        '"dest" "origin" "n"\n"1" hill hill 1\n"2" hill port 18\n"3" port hill 3\n"4" port port 2',
    ],
)
def test_a_file_names_its_axes(case, tmp_path, text):
    (tmp_path / "flow.csv").write_text(text)
    assert flow_from(case, {"file": tmp_path / "flow.csv"}) == FLOW


def test_two_columns_of_values_are_refused(case, tmp_path):
    text = "dest,origin,km,n\nhill,hill,0,1\nhill,port,9,18\nport,hill,9,3\nport,port,0,2"
    (tmp_path / "flow.csv").write_text(text)
    with pytest.raises(jf.ModelError, match="Call the right one 'flow'"):
        flow_from(case, {"file": tmp_path / "flow.csv"})


def test_a_frame_names_its_axes(case):
    places = ["hill", "port"]
    array = xr.DataArray(FLOW, {"origin": places, "dest": places}, name="n").T
    wide, long = array.to_pandas(), array.to_dataframe().reset_index()
    forms = [array, array.rename(origin="x"), array.to_series(), long, long[::-1], wide]
    forms += [wide.rename_axis(None), wide.rename_axis(columns=None), wide.reset_index()]
    forms += [pl.DataFrame(table.to_dict("list")) for table in (long, wide.reset_index())]
    for form in forms:
        assert flow_from(case, form) == FLOW, form


def test_the_rows_of_a_square_frame_follow_its_columns(case):
    own = case("frame-column-labels")
    for read in (pd.read_csv, pl.read_csv):
        model = own.model(parameters={"contact[age, age]": read(own.folder / "contact.csv")})
        assert own.log_likelihood(model=model) == approx(-5.45, abs=0.005)


def test_columns_that_are_not_labels_are_taken_in_order_with_a_warning(case):
    assert flow_from(case, pd.DataFrame(FLOW)) == FLOW
    assert flow_from(case, pd.DataFrame(FLOW, columns=["V1", "V2"])) == FLOW
    with pytest.warns(UserWarning, match="not the labels of dest"):
        assert flow_from(case, pd.DataFrame(FLOW, columns=["a", "b"])) == FLOW
    with pytest.raises(jf.ModelError, match="'b' is not a label of dest"):
        flow_from(case, pd.DataFrame(FLOW, columns=["port", "b"]))


def test_a_vector_asks_for_its_decimal_mark(case):
    own = case("vector-thousands")
    with pytest.raises(jf.ModelError, match=r'\[child\] could mark .* decimal = ","'):
        own.model()
    sections = {"dimensions": {"age": ["child", "adult"]}, "species": {"X": 1}}
    sections |= {"reactions": {"r": "X -> 0 @ 1"}}
    model = jf.Model(**sections, parameters={"N[age]": {"file": own.data, "decimal": ","}})
    assert list(model.fixed.values()) == [12_000, 45_500]


def test_labels_that_became_dates_are_explained(case, tmp_path):
    own = case("date-labels")
    with pytest.raises(jf.DataError, match=r"line 3.*'09-May'.*spreadsheet has made the") as e:
        own.log_likelihood()
    assert "totals" not in str(e.value)
    (tmp_path / "k.csv").write_text("0-4,2\n09-May,5\nOct-14,9")
    with pytest.raises(jf.ModelError, match="line 2: a spreadsheet has made a date"):
        own.model(parameters={"k[age]": {"file": tmp_path / "k.csv"}})


def labelled(labels, **more):
    return jf.Model(
        start=0,
        dimensions={"g": labels},
        species={"X[g]": 0},
        parameters={"k[g]": 1},
        observations={"y[g]": "Poisson(k[g])"},
        **{"reactions": {"r[g]": "0 -> X[g] @ k[g]"}} | more,
    )


@pytest.mark.parametrize(
    "labels",
    [["[0,5)", "[5,18]"], ["HIV-", "HIV+"], ["1.1", "1.10"], ["a", "A"], ["a->b", "c@d, e=f"]],
)
def test_any_text_is_a_label_everywhere(labels, tmp_path):
    first, second = labels
    model = labelled(labels, reactions={f"r['{first}']": f"X['{first}'] -> X['{second}'] @ 1"})
    (tmp_path / "m.toml").write_text(model.to_toml())
    assert jf.Model.load(tmp_path / "m.toml") == model and first in model.describe()
    right = poisson.logpmf([1, 8], [2, 7]).sum()
    tables = [{"time": [1, 1], "g": labels[::-1], "y": [8, 1]}]
    tables += [
        {"time": [1], f.format(second): [8], f.format(first): [1]} for f in ("y[{}]", "y_{}")
    ]
    params = [{"k": {second: 7, first: 2}}, {f"k['{first}']": 2, f"k[ {second} ]": 7}]
    for table, given in zip(tables, [*params, params[0]], strict=True):
        assert jf.log_likelihood(model, table, given, seed=1)[0] == approx(right)


def test_a_third_spelling_of_two_labels_is_refused():
    with pytest.raises(jf.DataError, match=r"exactly as the model does: '1\.1' or '1\.10'"):
        read_data(labelled(["1.1", "1.10"]), {"time": [1], "g": ["1.100"], "y": [1]})


def test_two_spellings_of_a_series_are_joined(case):
    own = case("padded-series")
    assert own.log_likelihood({"k": 3}, filter="exact") == approx(-7.07, abs=0.005)
    data = read_data(own.model(), own.frame(dtype=str)[::-1])
    assert data.names == ["05"] and "The series '5' is taken to be '05'." in data.notes


def test_spellings_with_rows_at_one_time_are_two_series(case):
    table = {"fips": ["1.1", "1.10", "1.10"], "time": [1, 1, 2], "cases": [3, 4, 5]}
    data = read_data(case("padded-series").model(), table)
    assert data.names == ["1.1", "1.10"] and not data.warnings


def test_covariates_and_params_find_a_series_by_the_same_rule(case):
    own = case("padded-series")
    model = own.model(
        parameters={"k[fips]": "Gamma(2, rate=1)"},
        covariates={"c": "step"},
        reactions={"arrive": "0 -> X @ k * c"},
    )
    covariates = {"fips": [5.0], "time": [0], "c": [2]}
    for params in ({"k[5]": 1.5}, {"k": {5: 1.5}}):
        found = own.log_likelihood(params, model=model, covariates=covariates, filter="exact")
        assert found == approx(-7.07, abs=0.005)


def test_an_update_knows_a_series_in_another_spelling(case):
    own = case("update-series-spelling")
    fit = jf.fit(own.model(), own.data, seed=1)
    later = pd.DataFrame({"time": [4, 4], "site": ["6", "north"], "y": [10, 10]})
    grown = pd.concat([own.frame(dtype=str).replace({"06": "6.0", "North": "north"}), later])
    for table in (later, grown):
        updated = fit.update(table, seed=2)
        assert updated.data.names == ["06", "North"] and updated.data.lengths == (4, 4)
        k = updated.summary().loc["k"]
        assert k["mean"] == approx(10, abs=4 * k.mcse)
    assert np.array_equal(fit.states(runs=4, series=6, seed=1).series, ["06"])


def test_an_update_keeps_another_plot_apart(case):
    model = case("padded-series").model()
    old = read_data(model, {"fips": ["1.1"] * 2, "time": [1, 2], "cases": [3, 4]})
    merged = merge(model, old, {"fips": ["1.10"] * 2, "time": [1, 2], "cases": [7, 1]})
    assert merged.data.names == ["1.1", "1.10"] and not merged.revisions
    assert "'1.1' and '1.10' are read as two series" in merged.data.warnings[0]


def test_replicates_on_rows_of_their_own_all_count(case):
    own = case("replicates-own-rows")
    assert own.log_likelihood({"k": 0}) == approx(-28.62, abs=0.005)
    unequal = own.frame()
    unequal.loc[5, "d"] = 2
    change = poisson.logpmf(2, 1) - poisson.logpmf(7, 1)
    assert own.log_likelihood({"k": 0}, unequal) == approx(-28.62 + change, abs=0.005)


def test_a_column_with_fewer_dimensions_may_repeat_on_each_line():
    model = jf.Model(
        **labelled(["a"]).to_dict()
        | {"dimensions": {"g": ["a"], "h": 2}}
        | {"observations": {"y[g]": "Poisson(2)", "z[g, h]": "Poisson(3)"}}
    )
    table = {"time": [1, 1], "g": ["a", "a"], "h": [1, 2], "y": [4, 4], "z": [1, 5]}
    assert read_data(model, table).series[0].values.tolist() == [[4, 1, 5]]


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [0, 3, 2, 1]])
def test_shuffled_replicates_do_not_count_such_a_column_twice(order):
    changes = {"dimensions": {"g": ["a", "b"]}, "replicates": True, "species": {"X": 0}}
    changes |= {"reactions": {"r": "0 -> X @ 1"}, "start": 0}
    model = jf.Model(**changes, observations={"y[g]": "Poisson(2)", "u": "Normal(X, 1)"})
    table = {"time": 1, "g": list("abab"), "y": [1, 2, 3, 4], "u": [0.3, 0.3, np.nan, np.nan]}
    values = read_data(model, pd.DataFrame(table).iloc[order]).series[0].values
    assert np.nansum(values, axis=0).tolist() == [4, 6, 0.3]


def test_a_table_the_other_way_round_is_told_so(case):
    with pytest.raises(jf.DataError, match=r"the other way round: 'Sox2' is a row.*Transpose"):
        (own := case("genes-in-rows")).log_likelihood()
    assert own.log_likelihood(data=own.frame(index_col=0).T) == approx(-5.41, abs=0.005)


def test_a_table_outside_the_models_folder_is_read_and_named(case, tmp_path):
    own, path = case("float-labels"), tmp_path / "model" / "m.toml"
    path.parent.mkdir()
    (tmp_path / "sizes.csv").write_text((own.folder / "sizes.csv").read_text())
    text = (own.folder / "model.toml").read_text().replace("sizes.csv", "../sizes.csv")
    path.write_text(text.replace("[parameters]", '[parameters]\nc = "Gamma(2, rate=2)"'))
    with pytest.warns(UserWarning, match=r"\.\./sizes\.csv, which is outside the model's folder"):
        model = jf.Model.load(path)
    jf.fit(model, own.data, seed=1).save(tmp_path / "fit.nc")
    (fit := jf.load(tmp_path / "fit.nc")).report(tmp_path / "page.html")
    for shown in (fit.model.describe(), fit.model.to_toml(), (tmp_path / "page.html").read_text()):
        assert "k[age] was read from ../sizes.csv." in shown
