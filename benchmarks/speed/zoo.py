"""The sections of `run.py` on ordinary models that nothing was tuned on."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measuring import SHARED, Row, Rows, afresh, files, unit

import jumpfit as jf

_TOO_LARGE = ("patches", "forty-towns")
"""They are fitted only in a thorough run."""


def _fit(model: Any, table: Any, seed: int, threads: int = 2, tolerance: float = 0.1) -> Any:
    warnings.simplefilter("ignore", jf.FitWarning)
    fit = jf.fit(model, table, tolerance=tolerance, seed=seed, threads=threads, progress=False)
    answers = fit.summary()[["mean", "mcse"]]
    answers.loc["log evidence"] = fit.log_evidence, fit.log_evidence_se
    return fit.seconds, fit.route, len(fit.warnings), answers


def _models(thorough: bool) -> dict[str, tuple[Any, Any]]:
    folders = sorted((SHARED.parent / "zoo").iterdir()) if SHARED else []
    kept = (each for each in folders if thorough or each.name not in _TOO_LARGE)
    return {each.name: (each / "model.toml", each / "data.csv") for each in kept}


def zoo(thorough: bool) -> Rows:
    """Ordinary models

    Each is fitted once at `tolerance=0.1`, with two threads in a new process, compiling included.
    """
    for name, paths in _models(thorough).items():
        yield {"Model": f"`{name}`", **_timed(*paths, 1)}


def _timed(*arguments: Any) -> Row:
    before, (seconds, route, warned, answers) = unit(), afresh(_fit, *arguments)
    return {
        "Time, s": f"{seconds:.1f}",
        "Units": f"{seconds / min(before, unit()):,.0f}",
        "Warnings": str(warned),
        "Log evidence": "{:,.2f} ± {:.2f}".format(*answers.loc["log evidence"]),
        "Found by": route[-2] if route[-1] == "importance sampling" else "; ".join(route),
    }


def ordinary(thorough: bool) -> Rows:
    """Households and COVID-19

    Each fit has a new process, compiling included.
    """
    for folder, seed, threads, tolerance in [
        ("../zoo/households", 1, 1, 0.1),
        ("../zoo/households", 1, 2, 0.1),
        ("tecumseh", 1, 2, 0.05),
        ("covid-london", 1, 2, 0.1),
        ("covid-london", 2, 2, 0.1),
    ] * bool(SHARED):
        found = _timed(*files(folder), seed, threads, tolerance)
        settings = {"Seed": seed, "Threads": threads, "`tolerance`": tolerance}
        yield {
            "Case": f"`{Path(folder).name}`",
            **{k: str(v) for k, v in settings.items()},
            **found,
        }


def spread(thorough: bool) -> Rows:
    """Errors on ordinary models

    The SD of each answer over 20 seeds, divided by the root mean square of its reported errors.
    Each ratio is measured to ± 0.16. This section takes hours.
    """
    for name, paths in _models(thorough).items():
        answers = pd.concat(_fit(*paths, seed)[3] for seed in range(20)).astype(float)
        grouped = answers.groupby(level=0, sort=False)
        ratios = grouped["mean"].std() / grouped["mcse"].agg(lambda x: np.sqrt(np.mean(x**2)))
        evidence = ratios.pop("log evidence")
        yield {
            "Model": f"`{name}`",
            "Means": f"{ratios.min():.2f} to {ratios.max():.2f}",
            "Log evidence": f"{evidence:.2f}",
        }


def counted(thorough: bool) -> Rows:
    """A long series of exact counts

    Default fits of immigration and death, with the count seen at every row, and two threads in a
    new process.
    """
    model = jf.Model(
        start=0,
        species={"X": 10},
        parameters={"arrival": "LogNormal(1, 1)", "death": "LogNormal(-1, 1)"},
        reactions={"arrive": "0 -> X @ arrival", "die": "X -> 0 @ death"},
        observations={"x": "X"},
    )
    world = jf.simulate(model, range(1, 2001), params={"arrival": 3, "death": 0.3}, seed=0)
    table, first = world.observed.isel(run=0).to_pandas(), None
    for rows in (200, 2000):
        seconds, route, _, _ = afresh(_fit, model, table[:rows], 1, 2, 0.05)
        first = first or seconds
        yield {
            "Rows": f"{rows:,}",
            "Time, s": f"{seconds:.1f}",
            "Ratio": f"{seconds / first:.1f}×",
            "Route": "; ".join(route),
        }
