"""The relations that every world's answers must keep. A broken one is an AssertionError."""

import io
import warnings
from contextlib import redirect_stderr, redirect_stdout
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import logsumexp

import jumpfit as jf
from jumpfit._cli import run
from jumpfit._data.reading import read_data
from random_models import plain
from random_models.layouts import Layout

FILTERS = ["bootstrap", "guided", "guided-ratio", "guided-lna", "twisted", "alive", "exact"]
ERRORS = 4.5
"""A world has some 50 comparisons, so chance would fail one world in 3,000."""
_RUNS, _TOLERANCE = 4000, 0.07


def _pooled(estimates):
    """The log of the mean, and its error."""
    mean = logsumexp(estimates) - np.log(len(estimates))
    assert mean > -np.inf, "every estimate is 0"
    return mean, np.exp(estimates - mean).std(ddof=1) / np.sqrt(len(estimates))


def _agree(one, other, what):
    (a, a_error), (b, b_error) = one, other
    assert abs(a - b) <= ERRORS * np.hypot(a_error, b_error) + 1e-6, (
        f"{what}: {a:.4f} ± {a_error:.4f} against {b:.4f} ± {b_error:.4f}"
    )


class Trial:
    """One world, with the fits that its judges share."""

    def __init__(self, world, folder):
        self.world, self.model, self.folder = world, world.model, folder
        self.plainly = Layout(world)
        self.last = max(max(series.rows) for series in world.series)

    def rng(self, judge):
        return np.random.default_rng([self.world.seed, JUDGES.index(judge)])

    def fit(self, layout, is_kept=lambda series, row: True, covariates=lambda row: True, seed=1):
        tables = {"data": layout.data(is_kept), "covariates": layout.covariates(covariates)}
        model, params, sections = self.model, None, self.world.sections
        if "params" in self.world.features:
            priors = sections["parameters"] | {"scale": "LogNormal(0, 1)"}
            model, params = jf.Model(**sections | {"parameters": priors}), {"scale": 0.8}
        fit = jf.fit(model, **tables, params=params, tolerance=_TOLERANCE, seed=seed, threads=1)
        assert fit.model == self.model, "params did not give the model"
        return fit

    @cached_property
    def whole(self):
        return self.fit(self.plainly)


def tables(trial):
    """Long or wide, shuffled, respelt, in a file or a frame, a table is read as what it says."""
    world, rng = trial.world, trial.rng(tables)
    for layout in [trial.plainly, *(Layout(world, rng, trial.folder) for _ in range(6))]:
        assert layout.model() == world.model, "the matrix was misread"
        data = read_data(world.model, layout.data(), covariates=layout.covariates())
        assert len(data.series) == len(world.series), f"the series are {data.names}"
        for true in world.series:
            spellings = [true.name, *(name.strip() for name in world.names[true.name])]
            [read] = [series for series in data.series if series.name in spellings]
            found = _readings(read.times, read.readings())
            written = [[_text(cell) for cell in row] for row in true.cells]
            assert found == _readings(map(world.calendar.t, true.rows), written), "rows differ"
            if true.covariate:
                path, (rows, levels) = read.covariates["c"], true.covariate
                assert path.times.tolist() == list(map(world.calendar.t, rows)), "knots differ"
                assert path.values.tolist() == levels, "the covariate differs"


def _text(cell):
    return cell if isinstance(cell, str) else "" if cell != cell else f"{cell + 0.0:g}"


def _readings(times, rows):
    """Replicates are independent, so which of their cells share a row says nothing."""
    pairs = list(zip(times, rows, strict=True))
    cells = sorted((t, k, cell) for t, row in pairs for k, cell in enumerate(row) if cell)
    return sorted({t for t, _ in pairs}), cells


def likelihoods(trial):
    """Every filter that takes the model gives the likelihood of a plain one."""
    world, rng = trial.world, trial.rng(likelihoods)

    def reference(particles):
        parts = [
            _pooled(plain.log_likelihoods(world.model, world.plan, series, rng, 24, particles))
            for series in world.series
        ]
        return sum(mean for mean, _ in parts), np.linalg.norm([error for _, error in parts])

    def estimate(name, repeats):
        layout = Layout(world, rng, trial.folder)
        options = {"filter": name, "repeats": repeats, "covariates": layout.covariates()}
        options |= {"state_particles": None if name == "exact" else 512, "threads": 1}
        seed = int(rng.integers(2**31))
        return _pooled(
            jf.log_likelihood(world.model, layout.data(), world.params, seed=seed, **options)
        )

    right, accepted = reference(400), 0
    for name in FILTERS:
        try:
            found = estimate(name, 60)
        except jf.JumpfitError as error:
            if "does not suit" not in str(error):
                raise
            continue
        accepted += 1
        try:
            _agree(found, right, name)
        except AssertionError:  # Skewed estimates miss by chance. With more, a real fault grows.
            _agree(estimate(name, 600), right := reference(4000), name)
    assert accepted, "no filter takes it"


def _same_posterior(fit, other, what):
    """Series may have other spellings and another order, so their values are sorted."""
    rows = [each.summary()[["mean", "mcse"]] for each in (fit, other)]
    assert len(rows[0]) == len(rows[1]), f"{what}: {list(rows[0].index)}"
    for pair in zip(*(row.sort_values("mean").to_numpy() for row in rows), strict=True):
        _agree(*pair, f"{what}, mean")
    if fit.log_evidence is not None and other.log_evidence is not None:
        evidences = ((each.log_evidence, each.log_evidence_se) for each in (fit, other))
        _agree(*evidences, f"{what}, evidence")


def updates(trial):
    """An update, in one piece or row by row, gives what a refit does."""
    world, rng = trial.world, trial.rng(updates)

    def update(fit, is_kept):
        layout, seed = Layout(world, rng, trial.folder), int(rng.integers(2**31))
        return fit.update(
            layout.data(is_kept), covariates=layout.covariates(), seed=seed, threads=1
        )

    # At first the covariate's earlier history is not known, and nor are its later values.
    first = trial.fit(trial.plainly, lambda _, row: row == 1, lambda row: 0 <= row <= 2, seed=2)
    _same_posterior(update(first, lambda *_: True), trial.whole, "the grown table")
    fit = first
    for number in range(2, trial.last + 1):
        is_last = number == trial.last
        # A fit by series starts afresh at each update, so one more is enough.
        if is_last or not world.model.per_series:
            since = 1 if world.model.per_series else number - 1
            fit = update(fit, lambda _, row: since < row <= number)  # noqa: B023
    assert fit.data.lengths == trial.whole.data.lengths or world.model.replicates
    _same_posterior(fit, trial.whole, "row by row")


def _ahead(trial, count):
    return [trial.world.calendar.spellings(trial.last + k + 1)[0] for k in range(count)]


def saving(trial):
    """A saved and loaded fit does what the fit did."""
    fit, options = (
        trial.fit(trial.plainly, lambda _, row: row <= 2, seed=3),
        {"seed": 1, "threads": 1},
    )
    fit.save(trial.folder / "early.nc")
    loaded = jf.load(trial.folder / "early.nc")
    assert loaded.model == fit.model and str(loaded) == str(fit), "it prints differently"
    times = [trial.world.calendar.spellings(3)[0]]
    for act in (
        lambda each: each.states(runs=20, **options),
        lambda each: each.forecast(times, runs=20, **options),
        lambda each: each.update(trial.plainly.data(lambda _, row: row <= 3), **options).posterior,
    ):
        assert act(loaded).equals(act(fit)), "it acts differently"


def _mean(draws):
    return draws.mean(), draws.std() / np.sqrt(len(draws) / 4)  # Runs may share their parameters.


def forecasts(trial):
    """A forecast at one time agrees with the same time in a longer one, and with the hub file."""
    world, fit, calendar = trial.world, trial.whole, trial.world.calendar
    times, level = _ahead(trial, 3), fit
    ends = {series.name: max(series.rows) for series in world.series}
    if min(ends.values()) < trial.last and not world.model.snapshots:
        # A series that lags is brought level by empty rows, so that its first count is like others.
        empty = [
            {calendar.header: calendar.spellings(row + 1)[0], "site": name}
            for name, end in ends.items()
            for row in range(end, trial.last)
        ]
        level = fit.update(
            pd.DataFrame(empty, columns=trial.plainly.data().columns), seed=4, threads=1
        )
    long = level.forecast(times, runs=_RUNS, seed=1, threads=1)
    rows = range(trial.last + 4)
    step = world.plan.step
    is_on_grid = step is None or all(
        (calendar.exact(row) - calendar.exact(0)) % step == 0 for row in rows
    )
    if "delays" not in world.features and is_on_grid:
        lone = fit.forecast(times[1:2], runs=_RUNS, seed=2, threads=1)
        for one, other in zip(_by_run(lone["X"], 0), _by_run(long["X"], 1), strict=True):
            _agree(_mean(one), _mean(other), "a lone forecast")
    if calendar.is_dated and not world.model.snapshots:
        _check_hub(trial, long, times[1])


def _by_run(values, time):
    return values.isel(time=time).transpose(..., "run").to_numpy().reshape(-1, values.sizes["run"])


def _check_hub(trial, long, time):
    world, path = trial.world, trial.folder / "whole.nc"
    trial.whole.save(path)
    words = ["forecast", str(path), "--format", "hubverse", "--times", time, "--seed", "3"]
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = run(
            [*words, "--runs", str(_RUNS), "--threads", "1", "--quantiles", "0.25,0.5,0.9"]
        )
    assert status == 0, err.getvalue()
    table = pd.read_csv(io.StringIO(out.getvalue()), dtype={"location": str})
    end = world.calendar.date(world.calendar.exact(trial.last + 2) - world.calendar.are_periods)
    assert set(table.target_end_date) == {end.isoformat()}, "the hub's date is wrong"
    # Where reports were skipped, a count since the last one has its own interval.
    if any(counter.column for counter in world.model.counters):
        return
    assert set(table.horizon) == {2}, "the hub's horizon is wrong"
    assert len(table) == 3 * len(world.series) * len(world.model.columns), "the hub lacks rows"
    for line in table.itertuples():
        draws = long["observed"].isel(time=1).sel(column=line.target)
        draws = (draws.sel(series=line.location) if world.model.series else draws).to_numpy()
        slack = ERRORS * np.sqrt(2 * 4 * 0.25 / _RUNS)
        below, within = (draws < line.value).mean(), (draws <= line.value).mean()
        assert below - slack <= line.output_type_id <= within + slack, f"the hub has {line}"


JUDGES = [tables, likelihoods, updates, saving, forecasts]


def judge(one, trial):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jf.FitWarning)
        one(trial)
