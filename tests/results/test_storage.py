import json
import os
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import jumpfit as jf
from jumpfit._data.merging import merge
from jumpfit._results import storage

FIXTURES = Path(__file__).parents[1] / "fixtures"
SAVED = sorted(FIXTURES.glob("*.nc"))


@pytest.fixture(scope="module")
def fit():
    return jf.fit(
        FIXTURES / "herds.toml",
        FIXTURES / "herds.csv",
        filter="guided",
        state_particles=32,
        particles=400,
        seed=2**70,
    )


@pytest.fixture(scope="module")
def saved(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    fit.save(path)
    return path


@pytest.fixture
def copy(saved, tmp_path):
    return Path(shutil.copy(saved, tmp_path))


def assert_same(one, other):
    assert (one.model, one.settings, one.warnings) == (other.model, other.settings, other.warnings)
    assert (one.log_evidence, one.log_evidence_se) == (other.log_evidence, other.log_evidence_se)
    assert one.inference.diagnostics == other.inference.diagnostics
    xr.testing.assert_identical(one.posterior, other.posterior)
    pd.testing.assert_frame_equal(one.summary(), other.summary(), check_exact=True)
    pd.testing.assert_frame_equal(one.history, other.history, check_exact=True)


def test_a_loaded_fit_goes_on_exactly_as_the_unsaved_one(fit, saved):
    loaded = jf.load(saved)
    assert_same(fit, loaded)
    assert str(loaded) == str(fit)
    assert_same(*(f.update(FIXTURES / "herds-later.csv", seed=5) for f in (fit, loaded)))
    xr.testing.assert_identical(
        *(f.forecast(["2024-03-20"], runs=50, seed=5) for f in (fit, loaded))
    )
    xr.testing.assert_identical(*(f.states(runs=20, seed=5) for f in (fit, loaded)))


@pytest.mark.filterwarnings("ignore::jumpfit.FitWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"preset": "classic", "particles": 100, "state_particles": 16},
        {"method": "pmmh", "chains": 2, "iterations": 20},
        {"pmmh_start": 2, "particles": 100},
        {"filter": "alive", "particles": 100},
        {"filter": "exact", "particles": 100},
        {"filter": "exact", "method": "pmmh", "chains": 2, "iterations": 20},
    ],
    ids=str,
)
def test_every_kind_of_fit_survives(options, tmp_path):
    fit = jf.fit(FIXTURES / "decay.toml", FIXTURES / "decay.csv", seed=1, **options)
    fit.save(tmp_path / "fit.nc")
    loaded = jf.load(tmp_path / "fit.nc")
    assert_same(fit, loaded)
    assert_same(*(f.update(FIXTURES / "decay-later.csv", seed=5) for f in (fit, loaded)))


@pytest.mark.filterwarnings("ignore::jumpfit.FitWarning")
def test_a_fit_without_a_filter_survives(examples, tmp_path):
    files = examples / "sir-1000/model.toml", examples / "sir-1000/data.csv"
    fit = jf.fit(*files, method="da-mcmc", chains=2, iterations=10, seed=1)
    fit.save(tmp_path / "fit.nc")
    assert_same(fit, jf.load(tmp_path / "fit.nc"))
    assert "2 chains of 10 draws" in str(fit)


def test_it_opens_in_xarray(fit, saved):
    with xr.open_dataset(saved) as root:
        assert list(root["name"]) == ["λ", "mu", "level"]
        assert list(root["mean"]) == list(fit.summary()["mean"])
        assert (root.attrs["jumpfit_format"], root.attrs["seed"]) == (3, str(2**70))
    with xr.open_datatree(saved) as tree:
        xr.testing.assert_equal(tree["posterior"].to_dataset(), fit.posterior)
        assert tree["observed_data"]["time"][0] == "2024-03-03"


def test_arviz_takes_the_tree(fit):
    with warnings.catch_warnings(action="ignore"):
        import arviz

        tree = fit.to_datatree()
        tree = arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree
        means = arviz.summary(tree, kind="stats", round_to="none")["mean"]
    assert np.allclose(means, fit.posterior.mean().to_array())


def test_names_that_netcdf_dislikes_survive(tmp_path):
    names = ["_FillValue", "quantity", "posterior", "name", "β" * 200]
    column = "in/out\0 <b>"
    model = jf.Model(
        name="a\0b",
        series="where",
        start="1666-06-18",
        species={"X": 5},
        parameters=dict.fromkeys(names, "Gamma(9, rate=90)"),
        reactions={"decay": f"X -> 0 @ {' + '.join(names)}"},
        observations={column: "Normal(X, 2)"},
    )
    fit = jf.fit(
        model, {"date": ["1666-06-19"] * 2, "where": ["a/b", "é\0"], column: [3, 4]}, seed=1
    )
    fit.save(tmp_path / "fit.nc")
    assert_same(fit, jf.load(tmp_path / "fit.nc"))
    with xr.open_datatree(tmp_path / "fit.nc") as tree:
        *short, long = tree["posterior"].data_vars
    assert short == names[:-1] and long[:100] == names[-1][:100] and len(long.encode()) < 256
    assert list(fit.to_datatree()["posterior"].data_vars) == [*short, long]


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.name)
def test_fits_saved_by_earlier_versions_open_and_update(path):
    old, case = jf.load(path), path.name.partition("-")[0]
    new = old.update(FIXTURES / f"{case}-later.csv", seed=1)
    name = "k" if case == "wards" else "mu"
    if case == "decay":
        mu, left = np.linspace(1e-3, 1, 2000), np.array([30, 25, 19, 16, 13, 7, 4])
        weights = stats.binom.pmf(left[1:], left[:-1], np.exp(-mu)[:, None]).prod(axis=1)
        mean, error = np.average(mu, weights=weights * stats.gamma.pdf(mu, 4, scale=0.05)), 0
    else:
        table = pd.concat(pd.read_csv(FIXTURES / f"{case}{part}.csv") for part in ("", "-later"))
        mean, error = jf.fit(old.model, table, seed=2).summary().loc[name, ["mean", "mcse"]]
    row = new.summary().loc[name]
    assert abs(row["mean"] - mean) < 4 * np.hypot(row["mcse"], error)
    assert sum(new.data.lengths) > sum(old.data.lengths)
    assert old.forecast([30], runs=10, seed=1)["observed"].notnull().all()


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("*-format-[12].nc")), ids=lambda path: path.name
)
def test_an_older_format_opens_whole(path):
    fit = jf.load(path)
    with xr.open_datatree(path) as tree:
        record = json.loads(tree["record"]["json"].to_numpy().tobytes())
        np.testing.assert_array_equal(tree["sampler"]["sample"], fit.inference.values)
        assert tree.attrs.get("log_evidence") == fit.log_evidence
    saved = [{k: v for k, v in one.items() if k != "zone"} for one in record["data"]["series"]]
    assert [series.to_dict() for series in fit.data.series] == saved
    assert (fit.model.to_dict(), fit.warnings) == (record["model"], record["warnings"])


def test_format_1_keeps_the_meaning_that_it_had():
    """Its rows were moved to UTC, and the date in its rate was taken for 2010."""
    old = jf.load(FIXTURES / "meanings/zone-and-date.nc")
    assert 'means "0 -> X @ k * (t < 2024 - 03 - 11)"' in old.warnings[-1]
    dates = [f"2024-03-0{day}T09:00+10:00" for day in (2, 3, 4)]
    grown = merge(old.model, old.data, {"date": dates, "cases": [2, 3, 1]})
    assert not grown.revisions
    np.testing.assert_allclose(24 * grown.data.series[0].times, [14, 38, 62])
    paths = jf.simulate(old.model, [20], params={"k": 100}, seed=1)
    assert paths["X"].item() > 1500  # By 11 March there would be about 1,000.


def test_format_2_keeps_the_iso_weeks_that_it_read_under_the_cdcs_header():
    fit = jf.load(FIXTURES / "meanings" / "epiweeks.nc")
    assert "were read as ISO's, and it keeps that meaning" in fit.warnings[-1]
    updated = fit.update({"epiweek": ["2021-W01", "2021-W02"], "cases": [13, 9]}, seed=1)
    assert updated.data.series[0].times.tolist() == [7, 14, 21, 28]


def test_there_are_fixtures_of_this_format():
    assert any(path.name.endswith(f"-format-{storage.FORMAT}.nc") for path in SAVED)


def test_an_older_format_goes_through_each_migration(saved, monkeypatch):
    def retitled(groups):
        groups["/"].attributes["log_evidence"] = 7.0
        return groups

    monkeypatch.setattr(storage, "FORMAT", storage.FORMAT + 1)
    monkeypatch.setitem(storage.MIGRATIONS, storage.FORMAT - 1, retitled)
    assert jf.load(saved).log_evidence == 7


def test_files_that_are_not_fits_are_refused(tmp_path):
    xr.Dataset({"x": ("i", [1])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    (tmp_path / "empty.nc").touch()
    cases = {
        tmp_path / "other.nc": "not a saved fit",
        FIXTURES / "decay.csv": "not a saved fit",
        tmp_path / "empty.nc": "it is empty",
        tmp_path / "othr.nc": "no such file. Did you mean 'other.nc'",
        tmp_path: "it is a folder",
    }
    for path, message in cases.items():
        with pytest.raises(jf.JumpfitError, match=message):
            jf.load(path)


@pytest.mark.parametrize("share", [1e-5, 1e-4, 0.01, 0.5, 0.99])
def test_a_truncated_file_is_refused(copy, share):
    os.truncate(copy, max(int(share * copy.stat().st_size), 3))
    with pytest.raises(jf.JumpfitError, match="cut short"):
        jf.load(copy)


def test_any_flipped_bit_is_noticed(saved, copy):
    content = saved.read_bytes()
    for position in np.random.default_rng(1).integers(8, len(content) - 80, 20):
        copy.write_bytes(
            content[:position] + bytes([content[position] ^ 4]) + content[position + 1 :]
        )
        with pytest.raises(jf.JumpfitError, match="damaged: its checksum"):
            jf.load(copy)


def test_a_newer_format_says_to_upgrade(copy):
    with h5py.File(copy, "r+") as file:
        file.attrs["jumpfit_format"] = storage.FORMAT + 1
    with pytest.raises(jf.JumpfitError, match=r"newer jumpfit.*upgrade"):
        jf.load(copy)


def test_a_file_that_xarray_has_rewritten_still_loads(fit, saved, tmp_path):
    with xr.open_datatree(saved) as tree:
        tree.to_netcdf(tmp_path / "again.nc", engine="h5netcdf")
    assert_same(fit, jf.load(tmp_path / "again.nc"))


def rewrite(path, name, change):
    with h5py.File(path, "r+") as file:
        values = change(file[name][()])
        del file[name]
        file[name] = values


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("sampler/sample", lambda x: x[..., :1]),
        ("sampler/sample", lambda x: x[:, :-1]),
        ("sampler/sample", lambda x: x * np.nan),
        ("sampler/log_weights", lambda x: x - np.inf),
        ("sampler/log_likelihoods", lambda x: x[None]),
        ("sampler/statistics", lambda x: x[:, :1]),
        ("filters/shapes", lambda x: x[:1]),
        ("filters/shapes", lambda x: x[:, ::-1]),
        ("filters/counts", lambda x: x[:-1]),
        ("filters/counts", lambda x: -x.astype(int)),
        ("filters/log_weights", lambda x: x * np.nan),
        ("history/history", lambda x: x + 5),
        ("record/json", lambda x: x[:-1]),
    ],
)
def test_arrays_that_disagree_are_refused(copy, name, change):
    rewrite(copy, name, change)
    with pytest.raises(jf.JumpfitError, match="is damaged"):
        jf.load(copy)


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        (["state_particles"], 33),
        (["filter"], "other"),
        (["filter"], None),
        (["settings", "tolerance"], 0),
        (["model", "species", "Y"], 1),
        (["model", "sbml"], "network.xml"),
        (["data", "columns"], ["other"]),
        (["data", "series"], []),
        (["data", "series", 0, "times"], [3, 2, 1]),
        (["data", "series", 0, "start"], 99),
        (["data", "series", 0, "values"], [[1, 2]] * 3),
        (["data", "series", 0, "values"], [[-1]] * 3),
        (["data", "series", 0, "censoring"], [[5]] * 3),
        (["data", "series", 0, "censoring"], [[1]]),
        (["data", "series", 0, "zone"], {"offset": 0, "local": []}),
        (["data", "series", 0, "covariates"], {}),
        (["data", "series", 0, "covariates", "housed", "values"], []),
    ],
    ids=str,
)
def test_a_record_that_disagrees_is_refused(copy, keys, value):
    def change(content):
        part = record = json.loads(content.tobytes())
        for key in keys[:-1]:
            part = part[key]
        part[keys[-1]] = value
        return np.frombuffer(json.dumps(record).encode(), np.uint8)

    rewrite(copy, "record/json", change)
    with pytest.raises(jf.JumpfitError, match="is damaged"):
        jf.load(copy)


def test_a_fit_that_kept_no_states_survives(fit, tmp_path):
    light = replace(fit, inference=replace(fit.inference, states=None))
    light.save(tmp_path / "fit.nc")
    assert jf.load(tmp_path / "fit.nc").inference.states is None
