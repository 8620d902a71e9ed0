"""A fit in words and figures, for a terminal or a notebook."""

from __future__ import annotations

import html
import math
import textwrap
from collections.abc import Mapping, Sequence

from jumpfit._data.times import spell
from jumpfit._results.record import FitRecord
from jumpfit._results.summary import summary_rows
from jumpfit._text import counted, printable

_DIAGNOSTICS = {"r_hat": "{:.3f}", "ess": "{:,.0f}", "act": "{:.1f}"}
_WIDTH = 88


def rounded(value: float, error: float) -> str:
    """A value up to the first digit that its error makes uncertain."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.6g}"
    place = math.floor(math.log10(float(f"{error:.0e}")))
    size = math.floor(math.log10(abs(value))) if value else place
    if -7 <= place <= 4 and size < 9:
        return f"{round(value, -place) + 0.0:.{max(-place, 0)}f}"
    return f"{value:.{min(max(size - place, 0), 15)}e}"


def with_error(value: float, error: float | None) -> str:
    if not error or not math.isfinite(error):
        return f"{value:.8g}"
    return f"{rounded(value, error / 10)} ± {rounded(error, error / 10)}"


def paragraph(text: str) -> str:
    return textwrap.fill(
        printable(text),
        _WIDTH,
        subsequent_indent="  ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Names to the left, and figures to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        printable("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]))
        for row in rows
    )


def filter_in_words(name: str, state_particles: int | None, is_chosen: bool = False) -> str:
    size = f" with {counted(state_particles, 'state particle')}" if state_particles else ""
    return f"{name} filter{' (chosen automatically)' * is_chosen}{size}"


def _figures(row: Mapping[str, float]) -> list[str]:
    # However rough the fit, its SD keeps two digits.
    error = min(row["mcse"], row["sd"] / 10)
    return [
        _DIAGNOSTICS[key].format(value) if key in _DIAGNOSTICS else rounded(value, error)
        for key, value in row.items()
    ]


def _table(fit: FitRecord) -> list[list[str]]:
    rows = summary_rows(fit)
    return [
        ["", *next(iter(rows.values()))],
        *([name, *_figures(row)] for name, row in rows.items()),
    ]


def _data_line(fit: FitRecord) -> str:
    data = fit.data
    ends = [end for series in data.series for end in series.labels[[0, -1]]]
    within = f" in {len(data.series):,} series" if fit.model.series else ""
    first, last = spell(min(ends)), spell(max(ends))
    span = f"at {first}" if first == last else f"from {first} to {last}"
    rows = counted(sum(data.lengths), "individual" if fit.model.snapshots else "row")
    if fit.model.snapshots and first == last:
        return f"{rows}{within}, seen at time {first}."
    return f"{rows}{within}. The time is column '{data.time_column}', {span}."


def route_in_words(fit: FitRecord) -> str:
    route = "; ".join(fit.route)
    return route[:1].upper() + route[1:]


def too_few_draws(fit: FitRecord) -> str:
    return (
        f"There is no answer to show: the draws are worth {fit.inference.effective_draws:.0f} "
        "independent ones, which is too few for means and intervals. The warnings say why, and "
        "what to do. summary() and --json give the numbers all the same."
    )


def _method_lines(fit: FitRecord) -> list[str]:
    settings, inference = fit.settings, fit.inference
    source = ""
    if fit.filter:
        is_chosen = settings.filter == "auto" and not settings.preset
        source = f" from the {filter_in_words(fit.filter, fit.state_particles, is_chosen)},"
    chains, length, _ = inference.values.shape
    if inference.log_weights is None:
        draws = f"{counted(chains, 'chain')} of {length:,} draws"
    else:
        draws = f"{length:,} weighted draws"
    return [
        f"{route_in_words(fit)}.",
        f"{draws}{source} in {fit.seconds:,.1f} s, with seed {fit.seed}.",
    ]


def _evidence_lines(fit: FitRecord) -> list[str]:
    if fit.log_evidence is None or not fit._has_enough_draws:
        return []
    return [f"Log evidence: {with_error(fit.log_evidence, fit.log_evidence_se)}"]


def as_text(fit: FitRecord) -> str:
    head = [*filter(None, [fit.model.name]), _data_line(fit), *fit.notes]
    blocks = [
        map(paragraph, head),
        [aligned(_table(fit)) if fit._has_enough_draws else paragraph(too_few_draws(fit))],
        _evidence_lines(fit),
        map(paragraph, _method_lines(fit)),
        *([paragraph(f"Warning: {warning}")] for warning in fit.warnings),
    ]
    return "\n\n".join(filter(None, map("\n".join, blocks)))


def as_html(fit: FitRecord) -> str:
    def tags(tag: str, texts: Sequence[str]) -> str:
        return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

    header, *rows = _table(fit)
    body = "".join(f"<tr>{tags('th', row[:1])}{tags('td', row[1:])}</tr>" for row in rows)
    table = f"<table><thead><tr>{tags('th', header)}</tr></thead><tbody>{body}</tbody></table>"
    parts = [
        tags("h4", [*filter(None, [fit.model.name])]),
        tags("p", [_data_line(fit), *fit.notes]),
        *(f"<p><strong>Warning:</strong> {html.escape(text)}</p>" for text in fit.warnings),
        table if fit._has_enough_draws else tags("p", [too_few_draws(fit)]),
        tags("p", [*_evidence_lines(fit), " ".join(_method_lines(fit))]),
    ]
    # The classes keep MathJax from reading a name with $ in it as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
