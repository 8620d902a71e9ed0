"""The commands that look at a model without fitting it."""

import math
from pathlib import Path
from typing import Any
from warnings import catch_warnings

import numpy as np

from jumpfit._api.likelihood import estimate_likelihood
from jumpfit._arrays import Floats
from jumpfit._cli.arguments import check_outputs, parameters
from jumpfit._cli.output import emit, emit_json, say, warn
from jumpfit._data.counts import impossible_count
from jumpfit._data.reading import read_data
from jumpfit._errors import JumpfitError
from jumpfit._filters.problem import Problem
from jumpfit._model import conversion
from jumpfit._model.description import written_hazard
from jumpfit._model.model import Model
from jumpfit._model.printing import show
from jumpfit._model.unknowns import prior_medians
from jumpfit._results import text
from jumpfit._runs.arguments import seed_or_new
from jumpfit._runs.checking import cautions
from jumpfit._runs.waits import notes_on_waits
from jumpfit._samplers import weights as weighing
from jumpfit._text import counted

_TABLE_OPTIONS = ("covariates", "day_first", "decimal")


def loglik(
    model: str,
    data: str,
    assignments: list[str] | None,
    as_json: bool,
    seed: int | None,
    **options: Any,
) -> None:
    loaded, seed = Model.load(model), seed_or_new(seed)
    table = read_data(loaded, data, **{name: options.pop(name) for name in _TABLE_OPTIONS})
    found = estimate_likelihood(loaded, table, parameters(assignments), seed=seed, **options)
    estimates, is_exact = found.log_likelihoods, found.state_particles is None
    result = {
        **_pooled(estimates, is_exact),
        "estimates": estimates.tolist(),
        "filter": found.filter,
        "state_particles": found.state_particles,
        "time_column": table.time_column,
        "seed": seed,
        "warnings": found.warnings,
    }
    if as_json:
        emit_json(result)
    else:
        emit(_loglik_text(result, len(estimates)))
    warn(found.warnings)


def _pooled(estimates: Floats, is_exact: bool) -> dict[str, Any]:
    """The mean is taken on the natural scale, where the estimates are unbiased."""
    alive, se, sd = estimates[estimates > -np.inf], math.nan, math.nan
    if is_exact:
        se = sd = 0.0
    elif len(alive) and len(estimates) > 1:
        se = float(weighing.normalised(estimates).std(ddof=1) * math.sqrt(len(estimates)))
        sd = float(alive.std(ddof=1)) if len(alive) > 1 else math.nan
    return {
        "log_likelihood": weighing.log_mean(estimates),
        "se": se,
        "sd": sd,
        "zeros": len(estimates) - len(alive),
    }


def _loglik_text(result: dict[str, Any], repeats: int) -> str:
    lines = [f"Log-likelihood: {text.with_error(result['log_likelihood'], result['se'])}", ""]
    filter = text.filter_in_words(result["filter"], result["state_particles"])
    if result["state_particles"] is None:
        lines.append(f"From the {filter}, which has no spread.")
    else:
        lines.append(f"From {counted(repeats, 'run')} of the {filter}, with seed {result['seed']}.")
    if result["sd"] > 0:
        lines.append(f"One run's log estimate has an SD of {result['sd']:.2g}.")
    if result["zeros"] == repeats:
        lines.append("No path matched the data: try other parameters, or see `jumpfit check`.")
    elif result["zeros"]:
        lines.append(
            f"No path matched the data in {result['zeros']:,} of them, which the SD leaves out."
        )
    return "\n".join([*lines, f"The time is column '{result['time_column']}'."])


def check(model: str, data: str | None, as_json: bool, **options: Any) -> None:
    """Text is printed part by part, so that an error comes after all that was understood."""
    print_part = (lambda part: None) if as_json else emit
    if data is None and any(value is not None for value in options.values()):
        raise JumpfitError("The options for tables need DATA too. Give it after the model.")
    with catch_warnings(record=True, action="always", category=UserWarning) as caught:
        loaded = Model.load(model)
    print_part(loaded.describe())
    table, warnings = None, [str(warning.message) for warning in caught]
    if not loaded.priors:
        warnings.append("No parameter has a prior, so the model can be simulated but not fitted.")
    if data is not None:
        table = read_data(loaded, data, **options)
        print_part("\nData\n  " + table.describe(loaded.snapshots).replace("\n", "\n  "))
        warnings += table.warnings
        # Trials would all die at such a count, for a reason that a warning has given already.
        if not impossible_count(loaded, table):
            warnings += cautions(Problem(loaded, table))
    notes = notes_on_waits(loaded, table, prior_medians(loaded)) if loaded.step else []
    for note in notes:
        print_part("\n" + text.paragraph(f"Note: {note}"))
    for warning in warnings:
        print_part("\n" + text.paragraph(f"Caution: {warning}"))
    if not warnings:
        print_part("\nNothing wrong was found.")
    if as_json:
        emit_json(
            {
                "model": loaded.to_dict(),
                "files": loaded._sources,
                "hazards": {r.name: show(written_hazard(r)) for r in loaded.reactions},
                "data": table
                and {
                    "time_column": table.time_column,
                    "columns": table.columns,
                    "rows": sum(table.lengths),
                    "series": len(table.series),
                    "notes": table.describe(loaded.snapshots).split("\n"),
                },
                "notes": notes,
                "warnings": warnings,
            }
        )


def convert(source: str, target: str, scale: float | None) -> None:
    check_outputs({"OUT": target}, {"source": source})
    conversion.convert(Path(source), Path(target), scale=scale)
    say(f"Wrote {target}.")
