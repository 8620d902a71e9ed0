"""The commands that make, show and compare fits."""

import os
import sys
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from jumpfit._api import fitting
from jumpfit._cli.arguments import check_outputs, is_same_file, parameters
from jumpfit._cli.output import emit, emit_json, say, warn
from jumpfit._cli.ranges import parse_range
from jumpfit._errors import JumpfitError
from jumpfit._results import comparison, text
from jumpfit._results.fit import Fit, load
from jumpfit._results.summary import summary_rows
from jumpfit._version import __version__


def fit(
    model: str,
    data: str,
    assignments: list[str] | None,
    output: str | None,
    report: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    inputs = {"model": model, "data": data, "covariates": options["covariates"]}
    check_outputs({"--checkpoint": options["checkpoint"], "-o": output, "--report": report}, inputs)
    fitted = fitting.fit(model, data, params=parameters(assignments), **options)
    _deliver(fitted, output, report, as_json, options["threads"])


def update(
    saved: str, data: str, output: str | None, report: str | None, as_json: bool, **options: Any
) -> None:
    inputs = {"data": data, "covariates": options["covariates"]}
    old, output = load(saved), saved if output is None else output
    others = {"--checkpoint": options["checkpoint"], "--report": report}
    check_outputs(others, {"fit": saved})
    check_outputs({"-o": output, **others}, inputs)
    verb = "Replaced" if is_same_file(output, saved) else "Saved"
    _deliver(old.update(data, **options), output, report, as_json, options["threads"], verb)


def show(saved: str, as_json: bool) -> None:
    _print(load(saved), as_json)


def report(saved: str, output: str | None, forecast: str | None, threads: int | None) -> None:
    fit = load(saved)
    output = str(Path(saved).with_suffix(".html")) if output is None else output
    check_outputs({"-o": output}, {"fit": saved})
    times = None if forecast is None else parse_range(forecast, fit.data.weeks)
    fit.report(output, forecast=times, threads=threads)
    say(f"Wrote {output}.")


def _deliver(
    fit: Fit,
    output: str | None,
    report: str | None,
    as_json: bool,
    threads: int | None,
    verb: str = "Saved",
) -> None:
    """A closed pipe must not lose the files, nor a full disk the answer."""
    done = []
    try:
        if output is not None:
            fit.save(output)
            done.append(f"{verb} {output}.")
        if report is not None:
            fit.report(report, threads=threads)
            done.append(f"Wrote {report}.")
    finally:
        with suppress(BrokenPipeError):
            _print(fit, as_json)
        if done:
            say(" ".join(done))


def _print(fit: Fit, as_json: bool) -> None:
    if as_json:
        emit_json(_as_dict(fit))
    else:
        emit(str(fit))
    if as_json or not _goes_with_errors():
        for note in fit.notes:
            say(note)
        warn(fit.warnings)


def _goes_with_errors() -> bool:
    """Whether a reader of standard error sees the result too, and so has seen its warnings."""
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, AttributeError):
        return False


def _as_dict(fit: Fit) -> dict[str, Any]:
    return {
        "summary": summary_rows(fit),
        "log_evidence": fit.log_evidence,
        "log_evidence_se": fit.log_evidence_se,
        "warnings": fit.warnings,
        "notes": fit.notes,
        "name": fit.model.name,
        "time_column": fit.data.time_column,
        "rows": sum(fit.data.lengths),
        "series": len(fit.data.series),
        "method": fit.settings.method,
        "route": fit.route,
        "filter": fit.filter,
        "state_particles": fit.state_particles,
        "seed": fit.seed,
        "seconds": fit.seconds,
        "settings": asdict(fit.settings),
        "diagnostics": {name: float(value) for name, value in fit.inference.diagnostics.items()},
        "version": __version__,
    }


def compare(saved: list[str], as_json: bool) -> None:
    if twice := [path for path in saved if saved.count(path) > 1]:
        raise JumpfitError(f"{twice[0]} is given twice. Give each fit once.")
    stems = [Path(path).stem for path in saved]
    names = stems if len(set(stems)) == len(stems) else saved
    fits = {name: load(path) for name, path in zip(names, saved, strict=True)}
    rows = comparison.ranked(fits)
    warnings = list(comparison.ranking_warnings(fits, rows))
    if as_json:
        emit_json({"comparison": rows, "warnings": warnings})
    else:
        figures = [[name, *_figures(row)] for name, row in rows.items()]
        emit(text.aligned([["", "log evidence", "log Bayes factor", "probability"], *figures]))
    warn(warnings)


def _figures(row: dict[str, float]) -> list[str]:
    probability, error = row["probability"], row["probability_se"]
    digits = 4 if probability > 0.5 else 2
    return [
        text.with_error(row["log_evidence"], row["se"]),
        text.with_error(row["log_bayes_factor"], row["log_bayes_factor_se"]),
        text.with_error(probability, error) if error > 1e-4 else f"{probability:.{digits}g}",
    ]
