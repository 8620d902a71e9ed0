"""The sections of `run.py` on many series, snapshots and backtests."""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from measuring import ANSWERS, ROOT, SHARED, Rows, afresh, megabytes, unit

import jumpfit as jf

SKIPPED = {"Case": "skipped: set JUMPFIT_SHARED"}


def _case(name: str) -> tuple[Any, Any]:
    return SHARED / name / "model.toml", SHARED / name / "data.csv"


def _timed(model: Any, table: Any, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    warnings.simplefilter("ignore", jf.FitWarning)
    fit = jf.fit(model, table, threads=2, progress=False, **options)
    inference, error = fit.inference, fit.log_evidence_se
    return fit.summary(), {
        "seconds": fit.seconds,
        "values": inference.flat_values,
        "weights": inference.weights,
        "Peak memory, MB": f"{megabytes():.0f}",
        "Warnings": str(len(fit.warnings)),
        "Log evidence": "none" if error is None else f"{fit.log_evidence:,.3f} ± {error:.3f}",
    }


def _row(found: dict[str, Any], each: float) -> dict[str, str]:
    shown = {key: value for key, value in found.items() if isinstance(value, str)}
    return {
        "Time, s": f"{found['seconds']:.1f}",
        "Units": f"{found['seconds'] / each:,.0f}",
        **shown,
    }


def known(thorough: bool) -> Rows:
    """Snapshots and herds

    Default fits, with two threads in a new process, and units as for fits. The last columns compare
    the log parameters with the reference: the largest distance of a mean, in posterior SDs, and the
    range of the ratios of the SDs.
    """
    each = unit()
    for case in ("sox2", "myc", "herds") if SHARED else ():
        answer, found = ANSWERS[case], afresh(_timed, *_case(case), {"seed": 1})[1]
        logs, weights = np.log(found["values"]), found["weights"]
        ratios = np.sqrt(weights @ np.square(logs - weights @ logs)) / answer["sd"]
        yield {
            "Case": f"`{case}`",
            **_row(found, each),
            "Reference": f"{answer['log_evidence']:,.3f}",
            "Means": f"{(np.abs(weights @ logs - answer['mean']) / answer['sd']).max():.2f}",
            "SDs": f"{ratios.min():.2f} to {ratios.max():.2f}",
        }


def series(thorough: bool) -> Rows:
    """Many series

    Default fits of simulated herds, with two threads in a new process. In the last line the herds
    have 20 rows each, and share all their parameters.
    """
    model, each = jf.Model.load(ROOT / "examples/herds/model.toml"), unit()
    truth = {"gamma": 0.4, "typical": 1, "tau": 0.7}
    plain = {"gamma": "LogNormal(-1, 1)", "beta": "LogNormal(0, 1)"}
    shared = jf.Model(**model.to_dict() | {"parameters": plain})
    for one, count, times, params in [
        (model, 40, np.arange(1, 9), truth),
        (model, 400, np.arange(1, 9), truth),
        (shared, 200, np.arange(1, 21) * 0.4, {"gamma": 0.4, "beta": 1}),
    ]:
        world = jf.simulate(one, times, params=params, series=count, seed=1)["observed"]
        table = world.isel(run=0, column=0).to_series().rename("positive").reset_index()
        summary, found = afresh(_timed, one, table, {"seed": 1})
        yield {"Herds": str(count), "Unknowns": str(len(summary)), **_row(found, each)}


def districts(thorough: bool) -> Rows:
    """Districts

    `sierra-leone`, with 14 districts and 51 unknowns, at `tolerance=0.1`, with two threads in a new
    process. The distance is the largest of the means' from those of the first seed, in combined
    Monte Carlo errors.
    """
    first, each = None, unit()
    for seed in (1, 2, 3) if SHARED else ():
        summary, found = afresh(_timed, *_case("sierra-leone"), {"seed": seed, "tolerance": 0.1})
        first = summary if first is None else first
        distances = abs(summary["mean"] - first["mean"]) / np.hypot(summary.mcse, first.mcse)
        yield {
            "Seed": str(seed),
            **_row(found, each),
            "Distance": f"{distances.max():.1f}" * (seed > 1),
        }


def backtests(thorough: bool) -> Rows:
    """Backtests

    `flu-admissions`, from the 20 weekly origins between 4 November and 16 March, four weeks ahead,
    against one default fit of all its rows. Each has two threads and a new process.
    """
    if not SHARED:
        yield SKIPPED
        return
    fit, (taken, scores) = (
        afresh(_timed, *_case("flu-admissions"), {"seed": 1})[1],
        afresh(_backtest),
    )
    yield {
        "Fit, s": f"{fit['seconds']:.1f}",
        "Backtest, s": f"{taken:.1f}",
        "Fits": f"{taken / fit['seconds']:.1f}",
        "WIS": f"{scores.wis.mean():.1f}",
        "Baseline's": f"{scores.baseline_wis.mean():.1f}",
        "In 50 %": f"{scores.in_50.mean():.0%}",
        "In 90 %": f"{scores.in_90.mean():.0%}",
        "Warnings": str(len(scores.attrs["warnings"])),
    }


def _backtest() -> tuple[float, pd.DataFrame]:
    origins, began = pd.date_range("2023-11-04", periods=20, freq="7D"), time.perf_counter()
    scores = jf.backtest(*_case("flu-admissions"), origins, seed=1, threads=2, progress=False)
    return time.perf_counter() - began, scores
