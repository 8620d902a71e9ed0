"""The commands that write quantiles of a fit's paths."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

import numpy as np

from jumpfit._cli.arguments import check_outputs, parameters
from jumpfit._cli.output import say, warn
from jumpfit._cli.ranges import parse_range
from jumpfit._cli.tables import Columns, deliver, join
from jumpfit._errors import JumpfitError
from jumpfit._model.model import Model
from jumpfit._results import paths
from jumpfit._results.datasets import hidden_names, of_one_series
from jumpfit._results.fit import Fit, load
from jumpfit._results.judging.hubverse import Submission
from jumpfit._results.judging.scores import HUB_LEVELS
from jumpfit._results.labelling import picked
from jumpfit._runs.arguments import seed_or_new
from jumpfit._runs.simulating import Runs

_LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)


def forecast(
    saved: str,
    times: str,
    assignments: list[str] | None,
    new_series: list[str] | None,
    layout: str,
    quantiles: list[float] | None,
    output: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    hub = {name: options.pop(name) for name in ("reference_date", "targets", "location")}
    if layout != "hubverse" and any(hub.values()):
        raise JumpfitError("--reference-date, --target and --location need --format hubverse.")
    if hub["reference_date"]:
        hub["reference_date"] = _date(hub["reference_date"])
    levels = _checked(quantiles, HUB_LEVELS if layout == "hubverse" else _LEVELS)
    check_outputs({"-o": output}, {"fit": saved, "covariates": options["covariates"]})
    fit, seed = load(saved), seed_or_new(options.pop("seed"))
    moments, params = parse_range(times, fit.data.weeks), parameters(assignments)
    tables = {name: options.pop(name) for name in ("covariates", "day_first", "decimal")}
    if layout == "hubverse":
        asked, levels = Submission.of(fit, moments, tables["day_first"], **hub), sorted(set(levels))
        schedule = paths.schedule_for(fit, asked.dates, new_series, spacing=asked.step, **tables)
        marked = asked.as_reported(schedule)
        runs = paths.forecast(fit, marked, seed=seed, params=params, as_reported=True, **options)
        table, told = asked.table(runs, levels), list(asked.warnings(runs, levels))
    else:
        schedule = paths.schedule_for(fit, moments, new_series, **tables)
        runs = paths.forecast(fit, schedule, seed=seed, params=params, **options)
        table, told = _table(fit, runs, levels), []
    warnings = [*fit.warnings, *paths.forecast_warnings(fit, schedule, params), *told]
    _deliver(table, runs, seed, output, as_json, warnings)


def states(
    saved: str, quantiles: list[float] | None, output: str | None, as_json: bool, **options: Any
) -> None:
    levels = _checked(quantiles, _LEVELS)
    check_outputs({"-o": output}, {"fit": saved})
    fit, seed = load(saved), seed_or_new(options.pop("seed"))
    chosen = {series.name for series in paths.select(fit, options.pop("series"))}
    runs = [one for one in paths.states(fit, seed=seed, **options) if one.series.name in chosen]
    _deliver(_table(fit, runs, levels), runs, seed, output, as_json, fit.warnings)


def _checked(levels: list[float] | None, default: Sequence[float]) -> list[float]:
    if not all(0 <= level <= 1 for level in levels or ()):
        raise JumpfitError("--quantiles must lie from 0 to 1, as in --quantiles 0.05,0.5,0.95.")
    return list(levels or default)


def _date(text: str) -> np.datetime64:
    try:
        return np.datetime64(dt.date.fromisoformat(text))
    except ValueError:
        raise JumpfitError(f"--reference-date {text}: write a date such as 2024-01-06.") from None


def _deliver(
    table: Columns,
    runs: list[Runs],
    seed: int,
    output: str | None,
    as_json: bool,
    warnings: list[str],
) -> None:
    say(f"{len(runs[0].observed):,} runs, with seed {seed}.")
    warn(warnings)
    deliver(table, output, as_json, {"seed": seed, "warnings": warnings})


def _table(fit: Fit, series: list[Runs], levels: list[float]) -> Columns:
    return join([_quantiles(fit.model, runs, levels) for runs in series])


def _quantiles(model: Model, runs: Runs, levels: list[float]) -> Columns:
    """Of one series: a row for each time of each observed column, species and derived value."""
    hidden, paths = hidden_names(model), of_one_series(model, runs)
    observed = paths["observed"].transpose("column", "run", "time").to_numpy()
    draws = np.stack([*observed, *(picked(model, paths, name) for name in hidden)])
    names, times = np.array([*model.columns, *hidden], object), paths["time"].to_numpy()
    kinds = np.array(["observed"] * len(observed) + ["state"] * len(hidden))
    table = {"time": np.tile(times, len(names))}
    if runs.series.name is not None:
        table["series"] = np.full(len(table["time"]), runs.series.name, object)
    with np.errstate(invalid="ignore"):
        table |= {
            "name": names.repeat(len(times)),
            "kind": kinds.repeat(len(times)),
            "mean": draws.mean(axis=1).ravel(),
        }
        quantiles = np.quantile(draws, levels, axis=1, method="inverted_cdf")
    return table | {
        f"q{100 * level:.10g}": q.ravel() for level, q in zip(levels, quantiles, strict=True)
    }
