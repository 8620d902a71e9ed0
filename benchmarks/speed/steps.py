"""The sections of `run.py` on models with a step. Most need the measles data."""

import time
from functools import partial
from typing import Any

import baseline
import numpy as np
import pandas as pd
import peers
from measuring import ANSWERS, SHARED, Rows, afresh, megabytes, race

import jumpfit as jf
from jumpfit._data.covariates import value_at
from jumpfit._data.reading import read_data

SKIPPED = {"Case": "skipped: set JUMPFIT_SHARED"}
SIZE = 1000
"""State particles, in the comparisons with other programs."""


def _town(name: str) -> tuple[Any, Any, dict[str, float]]:
    """The model, its data with their covariates, and the published estimates."""
    folder, stem = SHARED / "measles", "london" if name == "London" else "towns"
    model = jf.Model.load(folder / "model.toml")
    tables = [pd.read_csv(folder / f"{stem}{end}.csv") for end in ("", "-demography")]
    cases, covariates = (t[t.town == name] if "town" in t else t for t in tables)
    return model, read_data(model, cases, covariates=covariates), ANSWERS[f"measles/{name}"]["at"]


def _london_for_others() -> dict[str, Any]:
    model, data, at = _town("London")
    [series], job = data.series, {"params": at | dict(model.fixed)}
    days = np.arange(series.times[-1] + 1)
    job |= {n: value_at(c, "linear", days).tolist() for n, c in series.covariates.items()}
    return job | {"cases": series.values[:, 0].tolist(), "state_particles": SIZE}


def steps(thorough: bool) -> Rows:
    """Steps on one core

    One likelihood of measles in London by the bootstrap filter, with 1,000 state particles over
    5,110 daily steps, after compiling. pypomp runs its own version of the model and the data. The
    last line has 1,000 times the people, births and reports.
    """
    if not SHARED:
        yield SKIPPED
        return
    (model, data, at), job, rounds = _town("London"), _london_for_others(), 9 if thorough else 3
    options = {"filter": "bootstrap", "state_particles": SIZE, "threads": 1, "seed": 1}
    [series] = data.series
    larger = read_data(
        model,
        {"date": series.labels, "cases": 1000 * series.values[:, 0]},
        covariates=pd.read_csv(SHARED / "measles/london-demography.csv", index_col=0) * 1000,
    )
    works = [partial(jf.log_likelihood, model, each, at, **options) for each in (data, larger)]
    works.append(lambda: baseline.measles(**job).log_likelihood[0])
    estimates = [np.ravel(work())[0] for work in works]
    ours, many, theirs = race(*works, rounds=rounds)

    def row(name: str, seconds: float, estimate: float | None) -> dict[str, str]:
        return {
            "Program": name,
            "Time, s": f"{seconds:.2f}",
            "ns a particle's step": f"{seconds / SIZE / series.times[-1] * 1e9:,.0f}",
            "Times jumpfit's": f"{seconds / ours:.1f}×",
            "Log-likelihood": f"{estimate:,.0f}" if estimate else "",
        }

    yield row("jumpfit", ours, estimates[0])
    yield row("Scalar C", theirs, estimates[2])
    for name, given in ("pomp", job), ("pypomp", {"state_particles": SIZE}):
        peer = peers.run(name, **given, rounds=rounds)
        yield row(f"{name} {peer['version']}", peer["seconds"], peer["log_likelihood"])
    yield row("jumpfit, 3 billion people", many, None)


def towns(thorough: bool) -> Rows:
    """Noise on measles

    The log-likelihood at the published estimates, with 1,024 state particles, and the time of one
    estimate on one of two busy cores. That of `auto` includes its share of the trial runs.
    """
    repeats = 100 if thorough else 40
    for town in ("London", "Hastings", "Halesworth") if SHARED else ():
        for name in ("bootstrap", "twisted", "auto"):
            run = partial(jf.log_likelihood, *_town(town), state_particles=1024, threads=2, seed=1)
            run(filter=name if name != "auto" else "twisted")
            began, found = time.perf_counter(), run(filter=name, repeats=repeats)
            taken = 2 * (time.perf_counter() - began) / repeats
            yield {
                "Town": town,
                "Filter": name,
                "Time, s": f"{taken:.2f}",
                "Variance": f"{found.var(ddof=1):.2f}",
                "Time × variance": f"{taken * found.var(ddof=1):.2f}",
            }


def london(thorough: bool) -> Rows:
    """The posterior of measles in London

    13 parameters, at `tolerance=0.1` and otherwise untuned, with two threads in a new process. The
    unit is one likelihood by the scalar C filter with 1,000 state particles. The distance is the
    largest of the means' from those of the first seed, in combined Monte Carlo errors.
    """
    if not SHARED:
        yield SKIPPED
        return
    (unit,), first = race(partial(baseline.measles, **_london_for_others())), None
    for seed in (1, 2):
        summary, seconds, row = afresh(_london_fit, seed)
        first = summary if first is None else first
        distances = abs(summary["mean"] - first["mean"]) / np.hypot(summary.mcse, first.mcse)
        yield {
            "Seed": str(seed),
            "Time, s": f"{seconds:.0f}",
            "Units": f"{seconds / unit:.0f}",
            **row,
            "Distance": f"{distances.max():.1f}" if seed > 1 else "",
        }


def _london_fit(seed: int) -> tuple[Any, float, dict[str, str]]:
    fit = jf.fit(*_town("London")[:2], tolerance=0.1, threads=2, seed=seed, progress=False)
    row = {
        "Filter": f"{fit.filter}, {fit.state_particles:,}",
        "Peak memory, MB": f"{megabytes():.0f}",
        "Warnings": str(len(fit.warnings)),
        "Log evidence": f"{fit.log_evidence:,.2f} ± {fit.log_evidence_se:.2f}",
    }
    return fit.summary(), fit.seconds, row
