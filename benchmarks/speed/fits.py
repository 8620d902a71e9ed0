"""The sections of `run.py` on whole fits."""

import math
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import baseline
import numpy as np
import pandas as pd
import peers
from measuring import (
    ANSWERS,
    D1,
    RATES,
    Row,
    Rows,
    afresh,
    draws,
    files,
    load,
    megabytes,
    race,
)

import jumpfit as jf

CASES = ["abakaliki", D1, "autoregulation/d2", "eyam", "sir-1000"]
# These are not in the repository.
CASES += [
    "boarding-school",
    "lotka-volterra",
    "tristan",
    "kikwit",
    "parus",
    "consett",
    "flu-admissions",
]


def accuracy(thorough: bool) -> Rows:
    """Time to a given accuracy

    Abakaliki, warm. The error is that of the means of log c1 and log c2, in posterior SDs, against
    the exact values. ± is the standard error over the runs. All but jumpfit have one thread.
    """
    answer, (model, data) = ANSWERS["abakaliki"], load("abakaliki")

    def ours(seed: int) -> tuple[Any, float]:
        fit = jf.fit(model, data, tolerance=0.01, threads=2, seed=seed, progress=False)
        return draws(fit, answer).mean(axis=1), fit.log_evidence

    def theirs(doubling: bool, seed: int) -> tuple[Any, float]:
        posterior = baseline.abakaliki_smc2(doubling=doubling, seed=seed)
        return posterior.mean, posterior.log_evidence

    # Each with the number of rounds between its runs.
    contenders = {
        "jumpfit, `tolerance=0.01`": (ours, 1),
        "Algorithm 2 in C, N_x fixed at 10": (partial(theirs, False), 1),
        "Algorithm 2 in C, the paper's settings": (partial(theirs, True), 4),
    }
    ours(0), theirs(False, 0)
    runs: dict[str, list] = {name: [] for name in contenders}
    for seed in range(1, 65 if thorough else 17):
        for name, (run, every) in contenders.items():
            if seed % every == 0:
                began = time.perf_counter()
                runs[name].append((*run(seed), time.perf_counter() - began))
    best = _score(next(iter(runs.values())))["cost"]
    for name, results in runs.items():
        yield _accuracy_row(name, results, best)

    remaining = pd.read_csv(data)["remaining"].tolist()
    job = {"size": 300, "state_particles": 200, "runs": 16 if thorough else 4}
    peer = peers.run("particles", remaining=remaining, **job)
    results = [(fit["mean"], fit["log_evidence"], peer["seconds"]) for fit in peer["fits"]]
    yield _accuracy_row(f"`particles` {peer['version']} with Numba", results, best)


def _score(results: list) -> dict[str, float]:
    answer = ANSWERS["abakaliki"]
    means, evidences, times = map(np.array, zip(*results, strict=True))
    squares = (((means - answer["mean"]) / answer["sd"]) ** 2).mean(axis=1)
    return {
        "time": np.median(times),
        "rmse": math.sqrt(squares.mean()),
        "evidence": math.sqrt(np.mean((evidences - answer["log_evidence"]) ** 2)),
        "cost": np.median(times) * squares.mean(),
        "spread": squares.std(ddof=1) / squares.mean() / math.sqrt(len(squares)),
    }


def _accuracy_row(name: str, results: list, best: float) -> Row:
    score = _score(results)
    return {
        "Method": name,
        "Runs": str(len(results)),
        "Time, s": f"{score['time']:.2f}",
        "RMSE": f"{score['rmse']:.3f}",
        "RMSE of the log evidence": f"{score['evidence']:.3f}",
        "Time × MSE": f"{score['cost']:.1e} ± {score['spread']:.0%}",
        "Times jumpfit's": f"{score['cost'] / best:,.1f}×",
    }


def fits(thorough: bool) -> Rows:
    """Default fits

    Two threads, each fit in a new process and compiling included. The unit is one guided likelihood
    of `d1` with 400 state particles in scalar C. Times are the median over three seeds, with the
    range. The rest is the worst of them: distances from the reference are in combined Monte Carlo
    errors, and that of the means is the largest over the parameters.
    """
    unit_work = partial(baseline.autoregulation, "d1", RATES, 400, guided=True)
    for case in CASES:
        if not files(case):
            yield {"Case": f"`{case}`", "Time, s": "skipped: set JUMPFIT_SHARED"}
            continue
        results = []
        for seed in range(1, 10 if thorough else 4):
            (before,), found = race(unit_work), afresh(_default_fit, case, seed)
            results.append(found | {"units": found["time"] / min(before, *race(unit_work))})
        table = pd.DataFrame(results)
        units, worst = table["units"], table.max()
        yield {
            "Case": f"`{case}`",
            "Filter": ", ".join(sorted(set(table["filter"]))),
            "Time, s": f"{table['time'].median():.1f}",
            "Units": f"{units.median():,.0f} ({units.min():,.0f} to {units.max():,.0f})",
            "Peak memory, MB": f"{worst['peak']:.0f}",
            "Warnings": f"{worst['warnings']:.0f}",
            "Distance of means": f"{worst['means']:.1f}" if "means" in worst else "",
            "Of log evidence": f"{worst['evidence']:.1f}" if "evidence" in worst else "",
        }


def _default_fit(case: str, seed: int) -> dict[str, Any]:
    run, began = partial(jf.fit, *load(case)), time.perf_counter()
    fit = run(threads=2, seed=seed, progress=False)
    found = {
        "time": time.perf_counter() - began,
        "filter": fit.filter,
        "peak": megabytes(),
        "warnings": len(fit.warnings),
    }
    if answer := ANSWERS.get(case):
        summary, values = fit.summary().loc[answer["names"]], draws(fit, answer)
        # The reported error, in SDs, is taken to hold on the reference's scale too.
        ours = (summary["mcse"] / summary["sd"]).to_numpy() * values.std(axis=1)
        theirs = np.divide(answer["sd"], math.sqrt(answer.get("effective_draws", math.inf)))
        distances = np.abs(values.mean(axis=1) - answer["mean"]) / np.hypot(ours, theirs)
        error = math.hypot(fit.log_evidence_se, 0.05 if "effective_draws" in answer else 0)
        found["means"] = distances.max()
        found["evidence"] = abs(fit.log_evidence - answer["log_evidence"]) / error
    return found


def startup(thorough: bool) -> Rows:
    """Start-up

    Whole commands, from the start of the process to its end.
    """

    def command(*arguments: Any, cache: str | None = None) -> None:
        with tempfile.TemporaryDirectory() as empty:
            words = [Path(sys.executable).with_name("jumpfit"), *arguments]
            environment = os.environ | {"JUMPFIT_CACHE": cache or empty}
            done = subprocess.run(words, env=environment, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"jumpfit {arguments[0]} failed:\n{done.stderr}")

    fit = partial(command, "fit", *files("abakaliki"), "--seed", "1")
    with tempfile.TemporaryDirectory() as kept:
        for name, work in (
            ("`jumpfit --help`", partial(command, "--help")),
            ("`jumpfit fit` on Abakaliki, empty cache", fit),
            ("The same, cache kept", partial(fit, cache=kept)),
        ):
            (taken,) = race(work, rounds=9 if thorough else 3)
            yield {"Command": name, "Time, s": f"{taken:.2f}"}


def update(thorough: bool) -> Rows:
    """Updating

    The last rows of `d1`, one at a time, against the warm fit of the rows before them. That fit is
    a little cheaper than a refit would be.
    """
    model, data = load(D1)
    table, count = pd.read_csv(data), 21 if thorough else 9
    jf.fit(model, table[:4], threads=2, seed=1, progress=False)
    began = time.perf_counter()
    fit = jf.fit(model, table[:-count], threads=2, seed=1, progress=False)
    marks = [time.perf_counter()]
    for row in range(len(table) - count, len(table)):
        fit = fit.update(table[row : row + 1], seed=row)
        marks.append(time.perf_counter())
    refit, median = marks[0] - began, np.median(np.diff(marks))
    yield {
        "Fit, s": f"{refit:.1f}",
        "Updates": str(count),
        "Median update, s": f"{median:.2f}",
        "Longest, s": f"{np.diff(marks).max():.2f}",
        "Median over fit": f"{median / refit:.3f}",
    }
