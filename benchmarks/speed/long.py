"""The sections of `run.py` on long series: the twisted filter, the search, and the time left."""

import time
import warnings
from contextlib import nullcontext
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from measuring import ANSWERS, D1, Rows, afresh, draws, files, load, megabytes, seconds

import jumpfit as jf
from jumpfit._runs import fitting
from jumpfit._samplers.progress import Progress

FAR = {"beta": 0.27, "q": 0.39, "sigma": 0.095, "gamma": 0.0856}, -429.204
"""A point of kikwit's well away from the posterior's centre, and its exact log-likelihood."""
ENDEMIC = {
    "start": 0,
    "species": {"S": 480, "I": 20},
    "parameters": {"beta": "LogNormal(log(0.3), 0.5)", "gamma": "LogNormal(log(0.3), 0.5)"},
    "reactions": {
        "infection": "S + I -> 2 I @ beta / 500",
        "importation": "S -> I @ 0.001",
        "recovery": "I -> S @ gamma",
    },
    "observations": {"cases": "Binomial(count(infection), 0.5)"},
}


def noise(thorough: bool) -> Rows:
    """Noise of the filters

    The variance of the log-likelihood with 256 state particles, and the time of one estimate on one
    core. The last column is the mean of the estimates over the reference likelihood, on the natural
    scale, where that can be told.
    """
    points = [
        (c, c, ANSWERS[c]["at"], ANSWERS[c]["log_likelihood"])
        for c in (D1, "sir-1000", "kikwit")
        if files(c)
    ]
    points += [("kikwit", "kikwit, far out", *FAR)] * bool(files("kikwit"))
    repeats = 600 if thorough else 200
    for case, label, at, truth in points:
        for name in ("guided", "twisted"):
            run = partial(
                jf.log_likelihood,
                *load(case),
                at,
                filter=name,
                state_particles=256,
                seed=1,
                threads=1,
            )
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", jf.FitWarning)
                run()
                began, found = time.perf_counter(), run(repeats=repeats) - truth
            taken, alive = time.perf_counter() - began, found[found > -np.inf]
            ratios, variance = np.exp(found), alive.var() if len(alive) > 1 else np.inf
            mean = f"{ratios.mean():.2f} ± {ratios.std() / np.sqrt(repeats):.2f}"
            yield {
                "Case": f"`{label}`",
                "Filter": name,
                "Time, ms": f"{taken / repeats * 1e3:.1f}",
                "Died": f"{1 - len(alive) / repeats:.0%}",
                "Variance": f"{variance:.3g}",
                "Mean": mean if variance < 2 else "",
            }


def length(thorough: bool) -> Rows:
    """Long series

    Default fits of an endemic infection with under-reported cases, simulated for 2,000 rows, and of
    its first 200. Two threads, a new process, compiling included, and the median of three seeds.
    """
    first = None
    for rows in (200, 2000):
        table = pd.DataFrame(
            afresh(_endemic_fit, rows, seed) for seed in range(1, 10 if thorough else 4)
        )
        first = first or table["time"].median()
        yield {
            "Rows": f"{rows:,}",
            "Time, s": f"{table['time'].median():.1f}",
            "Ratio": f"{table['time'].median() / first:.1f}×",
            "State particles": f"{table['size'].median():.0f}",
            "Peak memory, MB": f"{table['peak'].max():.0f}",
            "Warnings": f"{table['warnings'].max():.0f}",
        }


def _endemic_fit(rows: int, seed: int) -> dict[str, Any]:
    model, truth = jf.Model(**ENDEMIC), {"beta": 0.26, "gamma": 0.25}
    table = (
        jf.simulate(model, range(1, 2001), params=truth, seed=0).observed.isel(run=0).to_pandas()
    )
    began = time.perf_counter()
    fit = jf.fit(model, table[:rows], threads=2, seed=seed, progress=False)
    taken = time.perf_counter() - began
    return {
        "time": taken,
        "size": fit.state_particles,
        "peak": megabytes(),
        "warnings": len(fit.warnings),
    }


def projection(thorough: bool) -> Rows:
    """The time left

    Each time that the display gave the time left, the whole time that this implied is set against
    the time that the fit took. Until the first, it says that it cannot tell.
    """
    for case, options in [
        (D1, {}),
        ("kikwit", {"tolerance": 0.02}),
        ("eyam", {"method": "pmmh", "tolerance": 0.01}),
    ]:
        if files(case):
            taken, heard = _projections(case, options)
            ratios = [(at + left) / taken for at, left in heard]
            yield {
                "Case": f"`{case}`",
                "Options": ", ".join(f"`{key}={value!r}`" for key, value in options.items()),
                "Time, s": f"{taken:.0f}",
                "First told at": f"{heard[0][0] / taken:.0%}" if heard else "never",
                "Projected over real": f"{min(ratios):.2f} to {max(ratios):.2f}" if heard else "",
            }


def _projections(case: str, options: dict[str, Any]) -> tuple[float, list[tuple[float, float]]]:
    heard, began = [], time.perf_counter()
    progress = Progress(lambda status: heard.append((time.perf_counter() - began, status.left)))
    with mock.patch.object(fitting, "showing_progress", lambda *_: nullcontext(progress)):
        taken = seconds(partial(jf.fit, *load(case), threads=2, seed=1, **options))
    return taken, [(at, left) for at, left in heard if left is not None]


def hurry(thorough: bool) -> Rows:
    """With `max_time`

    `kikwit`, with two threads in a new process, compiling included. The distance is the largest of
    the log parameters' means from the reference, in posterior SDs.
    """
    for limit in (3, 5, 8, 90) if files("kikwit") else ():
        yield {"`max_time`": str(limit), **afresh(_hurried_fit, limit)}


def _hurried_fit(limit: float) -> dict[str, str]:
    warnings.simplefilter("ignore", jf.FitWarning)
    answer, fit = (
        ANSWERS["kikwit"],
        jf.fit(*load("kikwit"), max_time=limit, threads=2, seed=1, progress=False),
    )
    distance = np.abs(draws(fit, answer).mean(axis=1) - answer["mean"]) / answer["sd"]
    return {
        "Time, s": f"{fit.seconds:.1f}",
        "Effective draws": f"{fit.inference.diagnostics['ess']:.0f}",
        "Distance": f"{distance.max():.2f}",
        "Warnings": str(len(fit.warnings)),
    }
