"""Updates, forecasts and files that were wrong where two features met."""

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx
from scipy.stats import poisson

import jumpfit as jf
from jumpfit._cli import run
from jumpfit._execution import machine
from jumpfit._kernel.ir.compiler import host
from jumpfit._kernel.network import network_of
from jumpfit._kernel.simulation import write_simulator
from jumpfit._runs import arguments


def test_an_update_sees_a_covariate_change_before_a_stationary_start(case):
    own = case("stationary-update-covariate")
    fit = jf.fit(own.model(), own.data, covariates={"time": [0], "dose": [1]}, seed=1)
    with pytest.warns(jf.FitWarning, match="just before the start it was 1 and is now 0"):
        updated = fit.update(own.data, covariates={"time": [-1, 0], "dose": [0, 1]}, seed=1)
    k = updated.summary().loc["k"]
    assert k["mean"] == approx(3.32, abs=4 * k.mcse + 0.01)


@pytest.mark.filterwarnings("ignore:Column .u. has no values")
@pytest.mark.parametrize("is_seen_throughout", [False, True])
def test_noise_is_drawn_for_the_step_that_follows_an_update(case, is_seen_throughout):
    table = (own := case("noise-update")).frame()
    table = table.assign(u=1.0) if is_seen_throughout else table
    whole, fit = (jf.fit(own.model(), rows, seed=1) for rows in (table, table[:1]))
    for row in range(1, len(table)):
        fit = fit.update(table[row : row + 1], seed=row)
    error = np.hypot(fit.log_evidence_se, whole.log_evidence_se)
    assert fit.log_evidence == approx(whole.log_evidence, abs=4 * error)
    assert is_seen_throughout or fit.log_evidence == approx(-23.67, abs=4 * error)


@pytest.mark.filterwarnings("ignore:Column .u. has no values")
def test_a_forecast_draws_noise_for_its_own_first_step(case):
    table = (own := case("noise-update")).frame()
    model = own.model(parameters={"k": "Normal(16, 1e-6)"})
    made = jf.fit(model, table[:3], seed=1).forecast([0.75, 1], runs=20_000, seed=1)["X"]
    # A Poisson of mean 4 g, where g has the variance 0.5² / 0.25. Its fourth moment is under 4,000.
    assert float(made.diff("time").var()) == approx(4 + 16, abs=4 * np.sqrt(4000 / 20_000))


def test_method_2_is_steady_under_censored_cells(case):
    own = case("guided-ratio-censored")
    options = {"filter": "guided-ratio", "state_particles": 256, "repeats": 100}
    estimates = jf.log_likelihood(own.model(), own.data, {"k": 5}, seed=1, **options)
    assert estimates.var() < 0.1 and estimates.mean() == approx(-14.22, abs=0.15)


def test_a_lone_forecast_covers_one_step_of_the_data(case, hub):
    own = case("lone-forecast-count")
    fit = jf.fit(own.model(), own.data, seed=1)
    for times, horizons in {"2024-02-24": [4], "2024-02-10,2024-02-24": [2, 4]}.items():
        table, err = hub(fit, times)
        assert table.horizon.tolist() == horizons and "Warning" not in err
        assert np.abs(table.value - 70).max() <= 1


def test_a_series_that_lags_gets_one_step_too(case, hub):
    table = (own := case("lone-forecast-count")).frame()
    both = pd.concat([table.assign(place="a"), table[:2].assign(place="b")])
    medians, _ = hub(jf.fit(own.model(series="place"), both, seed=1), "2024-02-03:2024-02-10:7")
    assert medians.horizon.tolist() == [1, 2, 1, 2] and np.abs(medians.value - 70).max() <= 1


def test_daily_rows_give_weekly_sums_at_weekly_dates(case, hub):
    days = pd.date_range("2024-01-07", periods=21)
    fit = jf.fit(case("lone-forecast-count").model(), {"date": days, "cases": [10] * 21}, seed=1)
    table, _ = hub(fit, "2024-02-10:2024-02-17:7")
    assert table.horizon.tolist() == [2, 3] and np.abs(table.value - 70).max() <= 1


def test_a_weekly_column_among_daily_ones_keeps_its_weeks(case, hub):
    seen = {"cases": "count(arrive)", "weekly": "Poisson(count_since_report(arrive))"}
    table = {"date": pd.date_range("2024-01-07", periods=21), "cases": [10] * 21}
    table["weekly"] = ([None] * 6 + [70]) * 3
    fit = jf.fit(case("lone-forecast-count").model(observations=seen), table, seed=1)
    medians = hub(fit, "2024-02-09,2024-02-10")[0]
    assert medians.target.tolist() == ["cases", "cases", "weekly"]
    assert np.abs(medians.value - [10, 10, 70]).max() <= 1


def test_a_dimension_of_places_gives_the_locations(case, hub):
    own = case("hub-location-dimension")
    fit = jf.fit(own.model(), own.data, seed=1)
    table, _ = hub(fit, "2024-01-20", "--target", "wk inc")
    assert table.target.tolist() == ["wk inc"] * 2 and table.location.tolist() == ["05", "12"]
    assert table.value.iloc[0] > 2 * table.value.iloc[1]


def test_a_hub_file_warns_of_values_that_are_no_counts(case, hub):
    own = case("lone-forecast-count")
    model = own.model(observations={"cases": "Normal(count(arrive), 5)"})
    assert "negative or fractional" in hub(jf.fit(model, own.data, seed=1), "2024-02-03")[1]


def test_a_backtest_says_whose_baseline_it_has_and_refuses_endless_origins(case, capsys):
    own = case("lone-forecast-count")
    words = ["backtest", str(own.folder / "model.toml"), str(own.data), "--origins"]
    assert run([*words, "2024-01-20"]) == 0
    assert "not a hub's own figure" in " ".join(capsys.readouterr().out.split())
    assert run([*words, "7:16:0.00001"]) == 2
    assert "there are 900,001, and the limit is 10,000" in capsys.readouterr().err


def test_a_parameter_of_the_start_alone_is_warned_of_in_a_forecast(case):
    own = case("almost-whole-count")
    parameters = {"N": 100, "share": 0.07, "g": "Gamma(2, rate=4)"}
    model = own.model(parameters=parameters, reactions={"recover": "I -> 0 @ g"})
    fit = jf.fit(model, own.data, seed=1)
    with pytest.warns(jf.FitWarning, match="params: share has no effect"):
        assert (fit.forecast([2], params={"share": 0.5, "g": 0}, runs=5)["I"] == 4).all()


@pytest.mark.parametrize("entry", ["N * share", "100 * 0.07", "Binomial(N * share, 1)"])
def test_a_count_may_be_all_but_whole(case, entry):
    own = case("almost-whole-count")
    model = own.model(species={"I": entry})
    assert jf.simulate(model, [0], seed=1)["I"].item() == 7
    assert own.log_likelihood(data={"time": [0], "ill": [100 * 0.07]}, model=model) == approx(0)
    with pytest.raises(jf.ModelError, match="not a whole number"):
        own.model(species={"I": "100 * 0.0701"})


def test_stepped_waits_are_given_their_real_means(case, tmp_path, capsys):
    def model(step):
        return case("almost-whole-count").model(
            step=step,
            parameters={"N": 100, "share": 0.07, "m": "Normal(5, 0.001)"},
            reactions={"recover": "I -> 0 @ Erlang(stages=3, mean=m)"},
        )

    table = {"time": [2], "ill": [7]}
    for step, is_told in ((1, True), (0.25, False)):
        (tmp_path / "m.toml").write_text(model(step).to_toml())
        assert run(["check", str(tmp_path / "m.toml")]) == 0
        for text in (capsys.readouterr().out, " ".join(jf.fit(model(step), table, seed=1).notes)):
            assert ("I lasts 6.6 and not 5" in " ".join(text.split())) == is_told
    left = jf.simulate(model(1), range(80), runs=3000, seed=1)["I"]
    assert float(left.sum("time").mean()) / 7 == approx(6.65, abs=0.08)


@pytest.mark.parametrize(("R", "grows"), [(0.97, False), (1.03, True)])
def test_the_flu_example_grows_only_if_r_is_above_1(examples, R, grows):
    sections = jf.Model.load(examples / "flu/model.toml").to_dict()
    sections["processes"]["log_R"] = f"RandomWalk(start=log({R}), sd=0, every=7)"
    world = jf.simulate(
        jf.Model(**sections), range(7, 43, 7), params={"first": 3000}, runs=50, seed=1
    )
    assert (np.diff(world["I"].mean("run")[3:]) > 0).tolist() == [grows] * 2


@pytest.mark.filterwarnings("ignore::jumpfit.FitWarning")
def test_arviz_sees_how_few_draws_are_effective(case):
    own = case("lone-forecast-count")
    fit = jf.fit(own.model(), own.data, particles=20, seed=1)
    effective = fit.inference.effective_draws
    assert (
        effective < 25
        and float(az.ess(fit.to_datatree()["posterior"].to_dataset())["k"]) < 3 * effective
    )


@pytest.mark.parametrize("name", ["quantity", "sample", "é" * 140])
def test_other_programs_can_use_a_fit_whatever_its_names(name, tmp_path):
    model = jf.Model(
        start=0,
        dimensions={name: 3},
        species={"X": 0},
        parameters={f"k[{name}]": "Gamma(2, rate=1)"},
        reactions={"r": "0 -> X @ sum(k)"},
        observations={"y": "X"},
    )
    fit = jf.fit(model, {"time": [1], "y": [5]}, seed=1, tolerance=0.2)
    fit.save(path := tmp_path / "fit.nc")
    with xr.open_datatree(path) as tree:
        draws = tree["posterior"].to_dataset()
        assert az.extract(draws)["k"].shape[0] == len(az.summary(draws)) == 3
    with h5py.File(path) as file:
        assert max(len(each.encode()) for each in file["posterior"]) < 256
    assert jf.load(path).posterior["k"].dims == ("chain", "draw", name)


def test_a_label_cannot_become_a_formula_in_any_spreadsheet(case, tmp_path):
    own = case("padded-series")
    jf.fit(own.model(), own.frame().assign(fips="a;=3+3"), seed=1).save(tmp_path / "fit.nc")
    assert run(["states", str(tmp_path / "fit.nc"), "-o", str(tmp_path / "out.csv")]) == 0
    assert ',"a;=3+3",' in (tmp_path / "out.csv").read_text()


def test_series_with_their_own_times_need_no_table_of_them_all(case, tmp_path, monkeypatch):
    times = 1 + np.arange(160) // 40 + np.arange(160) % 40 / 40
    table = {"time": times, "fips": np.arange(160) % 40, "cases": [2] * 160}
    model = case("padded-series").model(observations={"cases": "Poisson(count(arrive) + 1)"})
    with pytest.warns(jf.FitWarning, match="first count"):
        fit = jf.fit(model, table, seed=1, tolerance=0.5)
    monkeypatch.setattr(arguments, "memory_limit", lambda: 2**26)
    with pytest.raises(jf.JumpfitError, match=r"40 series and 160 times .* some series at a time"):
        fit.states()
    assert fit.states(series=[3, 4], seed=1)["X"].shape == (1000, 2, 8)
    monkeypatch.setattr(xr, "concat", None)
    fit.save(tmp_path / "fit.nc")
    assert run(["states", str(tmp_path / "fit.nc"), "-o", str(tmp_path / "states.csv")]) == 0
    assert len(pd.read_csv(tmp_path / "states.csv")) == 2 * 160
    fit.report(tmp_path / "page.html")


def test_the_advice_for_many_snapshots_works(case):
    model = case("gene-as-time").model(step=1)
    table = {"time": [1] * 301, "Sox2": [8] * 301}
    with pytest.raises(jf.JumpfitError, match='insist with filter="bootstrap"'):
        jf.log_likelihood(model, table)
    found = jf.log_likelihood(model, table, filter="bootstrap", state_particles=4096, seed=1)
    assert found[0] == approx(301 * poisson.logpmf(8, 8), abs=4 * np.sqrt(301 * 6.2 / 4096))


@pytest.mark.parametrize(("middle", "width"), [(3.1, 0.002), (3.15, 0.002), (0.7, 2e-4)])
def test_the_master_equation_finds_a_brief_pulse(case, middle, width):
    pulse = f"1 + 5 / {width} * exp(-((t - middle) / {width})^2)"
    model = case("gene-as-time").model(
        parameters={"middle": middle}, reactions={"make": f"0 -> M @ {pulse}"}
    )
    mean = 6.3 + 5 * np.sqrt(np.pi)
    found = jf.log_likelihood(model, {"time": [6.3] * 2, "Sox2": [12, 17]})
    assert found[0] == approx(poisson.logpmf([12, 17], mean).sum(), abs=1e-4)


def test_random_counts_share_their_code(case):
    def lines(entry):
        cull = {"cull": {"at": [2], "set": {"E[g]": entry}}}
        model = case("random-intervention-compile").model(interventions=cull)
        return write_simulator(network_of(model), host().lanes, ()).render().count("\n")

    assert lines("Binomial(E[g], 0.5)") < 2 * lines("floor(E[g] / 2)")


def test_a_batch_job_keeps_to_its_cores(monkeypatch):
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(machine, "_least", lambda *_: np.inf)
    for granted, cores in (("4", 4), ("", 64), ("many", 64)):
        monkeypatch.setenv("SLURM_CPUS_PER_TASK", granted)
        assert machine.usable_cores() == cores
