"""Each route of the plan gives the right answer, says that it ran, and heeds `max_time`."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jumpfit as jf
from jumpfit._data.reading import read_data
from jumpfit._execution.executor import OutOfTime
from jumpfit._execution.pool import Pool
from jumpfit._execution.threads import Threads
from jumpfit._filters.base import log_likelihoods
from jumpfit._filters.exact import ExactFilter
from jumpfit._filters.particle import ParticleFilter
from jumpfit._filters.problem import Problem
from jumpfit._samplers.finders.modes import Climb, modes
from jumpfit._samplers.tuning import search

pytestmark = pytest.mark.filterwarnings("ignore::jumpfit.FitWarning")
COUNTS = np.random.default_rng(0).poisson(3, 40)


def arrivals(rate="k", observed="X", prior="Gamma(2, rate=1)", own="k", **more):
    return jf.Model(
        start=0,
        species={"X": 0},
        parameters={own: prior},
        reactions={"arrive": f"0 -> X @ {rate}"},
        observations={"y": observed},
        **more,
    )


SERIES = arrivals(series="site"), pd.DataFrame({"site": range(40), "time": 1, "y": np.sort(COUNTS)})
SNAPSHOTS = arrivals(snapshots=True), pd.DataFrame({"time": 1, "y": COUNTS})
ROWS = arrivals(), pd.DataFrame({"time": range(1, 9), "y": COUNTS[:8].cumsum()})
POOLED = arrivals(own="k[site]", series="site"), ROWS[1].assign(site="a")
ROUTES = {
    "SMC² over rows 1 to 8": (*ROWS, {}),
    "SMC² as published": (*ROWS, {"preset": "classic", "particles": 1000, "state_particles": 50}),
    "PMMH": (*ROWS, {"method": "pmmh", "tolerance": 0.1}),
    "Newton's method on the exact filter": (*SERIES, {}),
    "Newton's method on the master equation": (*SNAPSHOTS, {}),
    "tempered chains from the prior": (*POOLED, {"tolerance": 0.1}),
}


def check(fit, counts):
    shape, rate, found = 2 + counts.sum(), 1 + len(counts), fit.summary().iloc[0]
    evidence = special.gammaln(shape) - shape * np.log(rate) - special.gammaln(counts + 1).sum()
    assert abs(found["mean"] - shape / rate) < 4 * found.mcse
    assert fit.log_evidence is None or abs(fit.log_evidence - evidence) < 4 * fit.log_evidence_se


@pytest.mark.parametrize("stage", ROUTES)
def test_the_answer_is_right_and_the_route_is_told_and_saved(stage, tmp_path):
    model, table, options = ROUTES[stage]
    fit = jf.fit(model, table, seed=1, **options)
    check(fit, COUNTS[: len(table)])
    fit.save(tmp_path / "fit.nc")
    assert stage in fit.route and jf.load(tmp_path / "fit.nc").route == fit.route
    assert stage[1:] in " ".join(str(fit).split())


@pytest.mark.parametrize(
    ("case", "stage"),
    [
        (SNAPSHOTS, "reweighing the earlier posterior"),
        (POOLED, "tempered chains from the earlier fit's draws"),
        ((SERIES[0], SERIES[1].assign(y=COUNTS)), "the earlier fit's draws"),
    ],
)
def test_an_update_starts_from_what_is_known(case, stage):
    model, table = case
    fit = jf.fit(model, table[: len(table) * 3 // 4], seed=1, tolerance=0.1).update(table, seed=2)
    assert fit.route[0] == stage
    check(fit, COUNTS[: len(table)])


def test_tempering_takes_over_if_no_mode_is_reached(monkeypatch):
    monkeypatch.setattr(search, "NEWTON_STEPS", 0)
    fit = jf.fit(*SERIES, seed=1)
    assert fit.route[0].endswith("gave way as it reached no mode")
    assert fit.route[1] == "tempering on the exact filter"
    check(fit, COUNTS)


def test_newtons_method_finds_both_modes_of_many_series():
    fit = jf.fit(arrivals("k^2", prior="Normal(0.3, 2)", series="site"), SERIES[1], seed=1)
    k = np.linspace(-4, 4, 8000)
    mass = np.exp(stats.norm.logpdf(k, 0.3, 2) + stats.poisson.logpmf(COUNTS[:, None], k**2).sum(0))
    found = fit.summary().loc["k"]
    assert fit.route[0] == "Newton's method on the exact filter"
    assert abs(found["mean"] - mass @ k / mass.sum()) < 4 * found.mcse


def test_newtons_method_follows_a_curved_ridge():
    def log_density(points):
        return -50 * (points[:, 1] - points[:, 0] ** 2) ** 2 - 20 * (points[:, 0] - 1) ** 2

    starts = np.array([[-2.0, 3], [3, -1]])
    [mode] = modes(log_density, [Climb(x, log_density(x[None])[0], np.eye(2) / 10) for x in starts])
    assert mode.log_density > -search.LEAST_GAIN


def test_snapshots_that_the_master_equation_cannot_take_use_the_exact_filter():
    counts = np.tile(COUNTS, 10)
    fit = jf.fit(
        arrivals(observed="count(arrive)", snapshots=True), {"time": [1] * 400, "y": counts}, seed=1
    )
    assert fit.filter == "exact"
    check(fit, counts)


def test_identical_series_share_a_likelihood_that_stays_unbiased_under_roulette():
    """Three steps are needed and two allowed, so a run survives with chance 4/9."""
    problem = Problem(
        SERIES[0], read_data(SERIES[0], {"site": range(4), "time": [1] * 4, "y": [2] * 4})
    )
    filter, keys = ExactFilter(problem, "exact", 1, budget=2), np.arange(2000, dtype=np.uint64)
    outcomes = Pool(Threads(1)).advance(filter, np.full((2000, 1), 3.0), keys, problem.end)[1]
    ratios = np.exp(log_likelihoods(outcomes) - 4 * stats.poisson.logpmf(2, 3))
    assert set(ratios.round(6)) == {0, 2.25} and abs(ratios.mean() - 1) < 4 * stats.sem(ratios)


@pytest.mark.parametrize("seen", [0.9, 0.05])
def test_a_lower_cap_serves_only_where_it_loses_nothing(seen):
    """With few of them seen, the counts are far above the narrow table's cap."""
    model = jf.Model(
        start=0,
        species={"X": "Poisson(k)"},
        parameters={"k": "Gamma(2, rate=1)", "seen": "Beta(1, 1)"},
        reactions={"arrive": "0 -> X @ k"},
        observations={"y": "Binomial(X, seen)"},
    )
    at = {"k": 1 / seen, "seen": seen}
    [found] = np.ravel(jf.log_likelihood(model, {"time": [1], "y": [2]}, at, filter="exact"))
    assert found == pytest.approx(stats.poisson.logpmf(2, 2), abs=1e-5)


def test_a_filter_that_still_climbs_with_its_particles_is_warned_of(monkeypatch):
    assert not jf.fit(*ROWS, seed=1, filter="guided", state_particles=32).warnings
    sound = ParticleFilter.run

    def run(self, *arguments):
        clouds, factors, tallies = sound(self, *arguments)
        return clouds, factors - 32 / self.state_particles, tallies

    monkeypatch.setattr(ParticleFilter, "run", run)
    [warning] = jf.fit(*ROWS, seed=1, filter="guided", state_particles=32).warnings
    assert "with 4 times its state particles" in warning


def test_threads_stop_at_their_deadline():
    def task(cancel):
        while not cancel[0]:
            pass

    with pytest.raises(OutOfTime):
        Threads(1).map([task], deadline=0)


@pytest.mark.parametrize("stage", ROUTES)
@pytest.mark.parametrize("rounds", [0, 4])
def test_a_fit_that_time_stops_early_shows_no_table_and_can_go_on(
    stage, rounds, monkeypatch, tmp_path
):
    model, table, options = ROUTES[stage]
    sound, calls = Threads.run, iter(range(rounds))

    def run(self, *arguments):
        if next(calls, None) is None:
            raise OutOfTime
        return sound(self, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Threads, "run", run)
        fit = jf.fit(model, table[:-1], seed=1, max_time=1000, **options)
    assert "no answer to show" in str(fit) and "q2.5" not in str(fit) + fit._repr_html_()
    assert "max_time" in fit.route[-1] and "max_time ran out" in fit.warnings[0]
    assert fit.log_evidence is None and np.isfinite(fit.summary()["mean"]).all()
    fit.save(tmp_path / "fit.nc")
    if rounds and "SMC" in stage:
        fit.report(tmp_path / "fit.html")
        assert "no answer to show" in (tmp_path / "fit.html").read_text("utf-8")
    if rounds:
        check(jf.load(tmp_path / "fit.nc").update(table, seed=2), COUNTS[: len(table)])
