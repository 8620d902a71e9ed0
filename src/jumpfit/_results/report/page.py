"""Gathers the report's parts and fills in its template."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jinja2
from matplotlib.figure import Figure

from jumpfit._errors import FitError, InvalidValuesError
from jumpfit._files import FilePath, check_writable, write_text
from jumpfit._results.plots.checks import draw_checks
from jumpfit._results.plots.histograms import draw_histograms, histograms
from jumpfit._results.plots.history import plot_diagnostics, plot_history
from jumpfit._results.plots.paths import draw_paths
from jumpfit._results.plots.posterior import plot_posterior
from jumpfit._results.plots.predictions import Horizon, Paths
from jumpfit._results.plots.surprise import check_rows
from jumpfit._results.record import FitRecord
from jumpfit._results.report import equations, findings, repeating
from jumpfit._results.text import too_few_draws

_DPI, _RUNS = 180, 1000


@dataclass(frozen=True)
class Image:
    address: str
    width: int
    height: int

    @classmethod
    def of(cls, figure: Figure) -> Image:
        png = io.BytesIO()
        figure.savefig(png, format="png", dpi=_DPI, metadata={"Software": None})
        width, height = (int(side * _DPI) for side in figure.get_size_inches())
        return cls(_address("image/png", png.getvalue()), width, height)


def write_report(
    fit: FitRecord, path: FilePath, *, forecast: Horizon = None, threads: int | None = None
) -> None:
    """`forecast` is as for `plot_fit`."""
    check_writable(path)
    write_page(path, "template.html", _contents(fit, forecast, threads))


def write_page(path: FilePath, template: str, contents: Mapping[str, Any]) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["as_download"] = lambda text: _address(
        "text/plain;charset=utf-8", text.encode("utf-8", "replace")
    )
    write_text(path, environment.get_template(template).render(contents))


def _contents(fit: FitRecord, forecast: Horizon, threads: int | None) -> dict[str, Any]:
    # The posterior stands even if no filter can draw paths, so the page says why and goes on.
    paths, checks, samples, failure = None, None, None, ""
    try:
        if fit.filter is None and not fit._has_enough_draws:
            failure = too_few_draws(fit)
        elif fit.model.snapshots:
            samples = histograms(fit, fit.data.series, None, threads)
        else:
            paths = Paths.of(fit, forecast, _RUNS, None, threads)
            checks = list(check_rows(fit, fit.data.series, None, threads))
    except (FitError, InvalidValuesError) as error:
        failure = str(error)
    by_row = bool(fit._steps_if_cheap(threads))
    figures = {
        "paths": draw_paths(paths, fit.data.series) if paths else None,
        "histograms": draw_histograms(samples) if samples else None,
        "posterior": plot_posterior(fit),
        "history": plot_history(fit, by_row),
        "checks": draw_checks(fit, checks) if checks else None,
        "diagnostics": plot_diagnostics(fit, by_row),
    }
    estimates = findings.estimates(fit) if fit._has_enough_draws else []
    by_series = set(fit._names) - {*fit.model.priors, *fit.model.derived_parameters}
    return {
        "fit": fit,
        "by_row": by_row,
        "extent": findings.extent(fit),
        "estimates": [row for row in estimates if row["name"] not in by_series],
        "by_series": [row for row in estimates if row["name"] in by_series],
        "no_answer": "" if estimates else too_few_draws(fit),
        "evidence": findings.evidence(fit) if estimates else None,
        "computation": findings.computation(fit),
        "adequacy": findings.likeness(samples)
        if samples
        else findings.adequacy(checks or [], failure),
        "surprises": findings.surprises(checks or []),
        "forecasts": findings.forecasts(paths) if paths else [],
        "most_forecasts": findings.MOST_FORECASTS,
        "failure": failure,
        "forecast_failure": paths.forecast_failure if paths else "",
        "images": {name: Image.of(figure) for name, figure in figures.items() if figure},
        "equations": equations.tables(fit.model),
        "run": repeating.facts(fit),
        "command": repeating.command(fit),
        "call": repeating.call(fit),
        "files": repeating.files(fit),
    }


def _address(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
