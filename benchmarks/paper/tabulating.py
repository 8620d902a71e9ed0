"""Markdown tables from the records of `paper.py`."""

from collections.abc import Iterable, Iterator

import numpy as np
from runs import ANSWERS, SECTIONS, STEP_SCALES, Record

Row = dict[str, str]
Groups = dict[tuple[str, str, int | None], list[Record]]
"""Runs by case, arm and number of parameter particles."""


def grouped(records: list[Record], section: str) -> Groups:
    groups: Groups = {}
    for record in records:
        if record["section"] == section:
            key = record["case"], record["arm"], record["particles"]
            groups.setdefault(key, []).append(record)
    return groups


def mean(runs: list[Record], field: str) -> float:
    values = [run[field] for run in runs if run.get(field) is not None]
    return float(np.mean(values)) if values else np.nan


def shown(number: float, form: str) -> str:
    return "–" if np.isnan(number) else format(number, form).replace("-", "−")


def accuracy(estimates: list[float], truth: float) -> str:
    """Bias, SD between runs, and RMSE."""
    if not estimates:
        return "–"
    errors = np.array(estimates) - truth
    spread = errors.std(ddof=1) if len(errors) > 1 else np.nan
    rmse = np.sqrt(np.mean(errors**2))
    return f"{shown(errors.mean(), '+.3f')} ({shown(spread, '.3f')}) {rmse:.3f}"


def fit_rows(groups: Groups) -> Iterator[Row]:
    has_chains = any("act" in run for runs in groups.values() for run in runs)
    for (case, arm, particles), runs in groups.items():
        good = [run for run in runs if "failure" not in run]
        failed = f", and {len(runs) - len(good)} failed" * (len(good) < len(runs))
        row = {
            "Data": case.split("/")[-1],
            "Scheme": arm,
            "Runs": f"{len(good)}{failed}",
            "N_c": f"{particles:,}" if particles and np.isnan(mean(good, "act")) else "–",
            "N_x": shown(mean(good, "state_particles"), ",.0f"),
            "CPU, s": shown(mean(good, "seconds"), ",.1f"),
        }
        if has_chains:
            row["Iterations"] = shown(mean(good, "iterations"), ",.0f")
            row["ACT"] = shown(mean(good, "act"), ",.1f")
        for field, title in (("mean", "E"), ("sd", "SD")):
            for k, name in enumerate(ANSWERS[case]["names"][:2]):
                estimates = [run[field][k] for run in good]
                row[f"{title}(log {name})"] = accuracy(estimates, ANSWERS[case][field][k])
        yield row


def variance_rows(groups: Groups) -> Iterator[Row]:
    for (case, arm, _), runs in groups.items():
        bootstrap = {run["run"]: run["seconds"] for run in groups[case, "bootstrap", None]}
        ratios = [bootstrap[run["run"]] / run["seconds"] for run in runs]
        varies = len(ratios) > 1 and arm != "bootstrap"
        yield {
            "Data": case.split("/")[-1],
            "Filter": arm,
            "Runs": str(len(runs)),
            "N_x": shown(mean(runs, "state_particles"), ",.0f"),
            "CPU, ms": f"{1e3 * mean(runs, 'seconds'):.3g}",
            "Bootstrap's cost over this": f"{np.mean(ratios):.1f}"
            + f" ({min(ratios):.1f} to {max(ratios):.1f})" * varies,
        }


def correlation_rows(groups: Groups) -> Iterator[Row]:
    for (case, _, _), runs in groups.items():
        found = np.vstack([run["correlations"] for run in runs])
        row = {
            "Data": case.split("/")[-1],
            "Pairs": str(len(found)),
            "N_x": shown(mean(runs, "state_particles"), ",.0f"),
            "Variance": f"{mean(runs, 'variance'):.1f}",
        }
        for scale, column in zip(STEP_SCALES, found.T, strict=True):
            column = column[np.isfinite(column)]
            error = column.std(ddof=1) / np.sqrt(len(column))
            row[f"Step × {scale}"] = f"{shown(column.mean(), '.2f')} ± {error:.2f}"
        yield row


_FITS = "Each estimate has its bias, its SD between runs in brackets, and its RMSE."
_TABLES = {
    "variance": (variance_rows, "One likelihood estimate whose log has variance 1."),
    "correlation": (correlation_rows, "The correlation of log estimates that share a seed."),
}


def tables(records: list[Record], sections: Iterable[str] = SECTIONS) -> Iterator[str]:
    for section in sections:
        make_rows, caption = _TABLES.get(section, (fit_rows, _FITS))
        rows = list(make_rows(grouped(records, section)))
        if not rows:
            yield f"## {section}\n\nNo run has finished."
            continue
        lines = [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]
        table = "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
        yield f"## {section}\n\n{caption}\n\n{table}"
