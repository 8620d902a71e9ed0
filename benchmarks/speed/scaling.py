"""The sections of `run.py` on how time and memory grow."""

import math
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from measuring import Rows, afresh, megabytes, race, seconds

import jumpfit as jf


def scaling(thorough: bool) -> Rows:
    """Scaling

    One likelihood with 1,024 state particles on one core, each size in a new process. The network
    is a ring of species with four reactions each, and has about 100 events a row at any size. Every
    second line has ten times the reactions, rows or series of the line above, and the ratios to it.
    """
    pairs = [(name, (5, 20, 1), (50, 20, 1)) for name in ("bootstrap", "guided", "guided-lna")]
    pairs += [("guided", (5, 100, 1), (5, 1000, 1)), ("guided", (5, 20, 20), (5, 20, 200))]
    for name, *sizes in pairs:
        costs = [afresh(_ring_cost, name, *size, 6 if thorough else 2) for size in sizes]
        for (species, rows, series), cost in zip(sizes, costs, strict=True):
            compiling, taken, peak = cost
            ratios = [f" ({r:.1f}×)" if cost is costs[1] else "" for r in np.divide(cost, costs[0])]
            yield {
                "Filter": name,
                "Species": str(species),
                "Reactions": str(4 * species),
                "Rows": f"{rows:,}",
                "Series": str(series),
                "Compiling, s": f"{compiling:.2f}{ratios[0]}",
                "Time, s": f"{taken:.3f}{ratios[1]}",
                "ns an event": f"{taken / (100 * 1024 * rows * series) * 1e9:.1f}",
                "Peak memory, MB": f"{peak:.0f}{ratios[2]}",
            }


def _ring(size: int) -> Any:
    """Every reaction has its reverse, so counts stay near 20 and the total hazard near 100."""
    reactions = {}
    for k in range(size):
        a, b, c, d = (f"X{(k + step) % size}" for step in range(4))
        reactions[f"forth{k}"] = f"{a} -> {b} @ hop / {size}"
        reactions[f"back{k}"] = f"{b} -> {a} @ hop / {size}"
        reactions[f"swap{k}"] = f"{a} + {b} -> {c} + {d} @ meet / {size}"
        reactions[f"unswap{k}"] = f"{c} + {d} -> {a} + {b} @ meet / {size}"
    return jf.Model(
        start=0,
        series="cell",
        species={f"X{k}": 20 for k in range(size)},
        parameters={"hop": "LogNormal(0, 1)", "meet": "LogNormal(-3, 1)"},
        reactions=reactions,
        observations={"first": "Normal(X0, 3)", "third": "Normal(X2, 3)"},
    )


def _ring_cost(name: str, species: int, rows: int, series: int, rounds: int) -> list[float]:
    cells, times = np.divmod(np.arange(rows * series), rows)
    table = pd.DataFrame({"cell": cells, "time": times + 1, "first": 20, "third": 20})
    params = {"hop": 25 / 20, "meet": 25 / 20**2}
    estimate = partial(jf.log_likelihood, params=params, filter=name, threads=1, seed=1)
    # Another network first, so that importing and starting LLVM do not count as compiling.
    estimate(_ring(4), table[:2], state_particles=16)
    work = partial(estimate, _ring(species))
    brief = partial(work, table[:2], state_particles=16)
    compiling = seconds(brief) - seconds(brief)
    return [
        compiling,
        *race(partial(work, table, state_particles=1024), rounds=rounds),
        megabytes(),
    ]


def memory(thorough: bool) -> Rows:
    """Memory over many fits

    1,000 tiny fits in one process, each of a model made anew. Without `--thorough` it stops after
    a minute.
    """
    log = afresh(_tiny_fits, math.inf if thorough else 60)
    for count in sorted({1, max(len(log) // 10, 1), max(len(log) // 2, 1), len(log)}):
        taken, size = log[count - 1]
        yield {"Fits": f"{count:,}", "Time, s": f"{taken:.1f}", "Memory, MB": f"{size:.1f}"}


def _tiny_fits(patience: float) -> list[tuple[float, float]]:
    warnings.simplefilter("ignore", jf.FitWarning)
    data, log, began = {"time": [0, 1, 2], "seen": [10, 6, 4]}, [], time.perf_counter()
    while len(log) < 1000 and time.perf_counter() - began < patience:
        model = jf.Model(
            species={"X": 10},
            parameters={"c": "Gamma(shape=4, rate=8)"},
            reactions={"death": "X -> 0 @ c"},
            observations={"seen": "Normal(X, 2)"},
        )
        jf.fit(model, data, particles=100, state_particles=16, seed=len(log), progress=False)
        log.append((time.perf_counter() - began, megabytes("VmRSS")))
    return log
