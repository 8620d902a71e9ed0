"""How much the answer depends on the size of the model's step."""

import math
from dataclasses import replace

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._errors import ModelError
from jumpfit._filters.base import Filter, log_likelihoods
from jumpfit._model.unknowns import full_theta
from jumpfit._samplers.context import Context
from jumpfit._samplers.inference import Inference
from jumpfit._samplers.tuning import warnings as tuning
from jumpfit._samplers.tuning.filters import LIKELIHOOD_REPEATS, MEASURABLE
from jumpfit._samplers.weights import error_of_log_mean, log_mean, moments, normalised


def half_step_figures(context: Context, filter: Filter, inference: Inference) -> dict[str, float]:
    """Returns figures for a fit's diagnostics, or none if the filter cannot follow the half step.

    The `change` is that of the log-likelihood at the most central draw, and the `spread` is its SD
    over the posterior, less the filter's noise. Only if that is small can the draws tell the
    `shift`, which is the largest of a posterior mean in its SDs, and the `evidence`'s change.
    """
    if not filter.tunable_size:
        return {}
    context.progress.report("Halving the step", 0, 1, str(filter))
    mean, sd = moments(inference.flat_values, inference.weights)
    count = np.clip(tuning.HALF_STEP_SHARE * len(inference.flat_values), *tuning.HALF_STEP_PAIRS)
    draws = inference.draws(context.rng, int(count))
    scores = (draws - mean) / np.where(sd > 0, sd, 1)
    # The mean of a curved posterior may lie far off it, so a draw stands for the centre.
    centre = np.tile(draws[np.square(scores).sum(axis=1).argmin()], (LIKELIHOOD_REPEATS, 1))
    try:
        at_centre, at_draws = (_both_ways(context, filter, each) for each in (centre, draws))
    except ModelError:
        return {}
    is_alive, survivors = np.isfinite(at_draws).all(axis=0), np.isfinite(at_centre)
    if is_alive.mean() < 0.5 or survivors.sum(axis=1).min() < 2:
        return {}
    noises = np.array([runs[np.isfinite(runs)].var(ddof=1) for runs in at_centre])
    changes = np.diff(at_draws[:, is_alive], axis=0)[0]
    figures = {
        "change": log_mean(at_centre[1]) - log_mean(at_centre[0]),
        "change_se": math.hypot(*(error_of_log_mean(normalised(runs)) for runs in at_centre)),
        "spread": math.sqrt(max(changes.var() - noises.sum(), 0)),
    }
    # Reweighing by a change whose SD passes 1 would leave under a third of the draws.
    if figures["spread"] < 1 and noises.max() < MEASURABLE:
        figures["shift"], figures["shift_se"] = _largest_shift(scores[is_alive], changes)
        # The log mean of exp(change), for a normal change. Each estimate is low by half its noise.
        figures["evidence"] = changes.mean() + (figures["spread"] ** 2 + noises[1] - noises[0]) / 2
        variance = changes.var() / len(changes) + np.square(noises).sum() / len(centre)
        figures["evidence_se"] = math.sqrt(variance + changes.var() ** 2 / 2 / len(changes))
    return {f"half_step_{name}": float(value) for name, value in figures.items()}


def _both_ways(context: Context, filter: Filter, values: Floats) -> Floats:
    """Returns log-likelihoods on (whole or half step, draw)."""
    theta, end = full_theta(context.problem.model, values), context.problem.end
    filters = (replace(filter, keeps_finished=False, halves_step=half) for half in (False, True))
    return np.array([log_likelihoods(context.run(each, theta, end)[1]) for each in filters])


def _largest_shift(scores: Floats, changes: Floats) -> tuple[float, float]:
    """To first order, a mean moves by its covariance with the change in the log-likelihood."""
    terms = (scores - scores.mean(axis=0)) * (changes - changes.mean())[:, None]
    shifts, errors = np.abs(terms.mean(axis=0)), terms.std(axis=0) / np.sqrt(len(terms))
    surest = np.argmax(shifts - tuning.HALF_STEP_ERRORS * errors)
    return float(shifts[surest]), float(errors[surest])


def notes_on_step(diagnostics: dict[str, float], tolerance: float) -> tuple[str, ...]:
    found = {name.removeprefix("half_step_"): value for name, value in diagnostics.items()}
    if "change" not in found:
        return ()
    note = (
        f"Halving the step moves the log-likelihood at a central draw by {found['change']:+.2f} ± "
        f"{found['change_se']:.2f}."
    )
    if "shift" not in found:
        is_sure = abs(found["change"]) - tuning.HALF_STEP_ERRORS * found["change_se"] > 1
        return (
            f"{note} That varies too much between draws to tell how the posterior and the evidence "
            f"would move, but the step {'is' if is_sure else 'may be'} part of the model: state it "
            "with the results, or fit again with half of it.",
        )
    moves = {
        "shift": f"a posterior mean by {found['shift']:.1f} ± {found['shift_se']:.1f} SD",
        "evidence": f"the log evidence by {found['evidence']:+.1f} ± {found['evidence_se']:.1f}",
    }
    surely = {k: abs(found[k]) - tuning.HALF_STEP_ERRORS * found[f"{k}_se"] for k in moves}
    if moved := [words for key, words in moves.items() if surely[key] > tolerance]:
        note += (
            f" It would move {' and '.join(moved)}, so the step is part of the model: state it "
            "with the results, and compare only fits that share it."
        )
    return (note,)
