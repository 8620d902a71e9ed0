"""`jumpfit backtest`."""

from functools import partial
from typing import Any

import numpy as np

from jumpfit._api.backtesting import scored
from jumpfit._cli.arguments import check_outputs, parameters
from jumpfit._cli.output import emit, emit_json, say, warn
from jumpfit._cli.ranges import parse_range
from jumpfit._cli.tables import deliver, records
from jumpfit._data.data import Data
from jumpfit._errors import DataError
from jumpfit._results import text
from jumpfit._results.judging.backtesting import OWN_BASELINE, Backtest


def backtest(
    model: str,
    data: str,
    assignments: list[str] | None,
    origins: str,
    horizons: int,
    runs: int,
    output: str | None,
    report: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    inputs = {"model": model, "data": data, "covariates": options["covariates"]}
    check_outputs({"--checkpoint": options["checkpoint"], "-o": output, "--report": report}, inputs)
    options["params"] = parameters(assignments)
    result = scored(model, data, partial(_origins, origins), horizons, runs, options)
    names = dict.fromkeys(name for row in result.rows for name in row)
    table = {name: _column([row.get(name, "") for row in result.rows]) for name in names}
    if output is not None:
        deliver(table, output, False, {})
    if report is not None:
        from jumpfit._results.report.backtest import write_backtest

        write_backtest(result, report)
        say(f"Wrote {report}.")
    if as_json:
        extras = {
            "seed": result.seed,
            "notes": result.notes,
            "baseline": OWN_BASELINE,
            "warnings": result.warnings,
        }
        emit_json({"by_horizon": result.by_horizon(), **extras, "rows": records(table)})
    else:
        emit(_as_text(result))
    warn(result.warnings)


def _origins(text: str, data: Data) -> list[float | str]:
    try:
        return parse_range(text, data.weeks)
    except DataError as error:
        raise DataError(str(error).replace("times", "origins", 1)) from None


def _column(cells: list[Any]) -> np.ndarray:
    return np.array(cells, object if any(isinstance(cell, str) for cell in cells) else None)


def _as_text(result: Backtest) -> str:
    closing = (
        "Lower scores are better, so a relative WIS below 1 beats the flat baseline. "
        f"{OWN_BASELINE} "
        f"Seed {result.seed}."
    )
    blocks = [
        result.model.name,
        text.aligned(result.summary()),
        *map(text.paragraph, [*result.notes, closing]),
    ]
    return "\n\n".join(filter(None, blocks))
