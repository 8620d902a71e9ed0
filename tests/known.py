"""The cases with known answers, and how to hold an estimate against one."""

import json
from pathlib import Path

import numpy as np

from jumpfit._samplers.diagnostics.errors import blocks_of
from jumpfit._samplers.weights import errors_of_means, moments

EXAMPLES = Path(__file__).parents[1] / "examples"
ANSWERS = json.loads((Path(__file__).parent / "yardsticks" / "answers.json").read_text())


def files(case, folder=EXAMPLES):
    if "/" in case:
        return folder / f"{case}.toml", folder / f"{case}.csv"
    return folder / case / "model.toml", folder / case / "data.csv"


def errors_off(estimates, truth, truth_error=1e-5, worst_error=0.1):
    """How far the mean of exp(estimate) is from the likelihood, in standard errors."""
    ratios = np.exp(estimates - truth)
    error = ratios.std() / np.sqrt(len(ratios))
    assert error < worst_error, "too noisy to show a fault"
    return (ratios.mean() - 1) / np.hypot(error, truth_error)


def distances(fit, answer):
    """From the known means and log evidence, in combined errors.

    Answers on the log scale use the relative error that the fit reports on the natural one. But
    antithetic draws gain more on one scale than on the other, so theirs is worked out afresh.
    """
    summary, inference, found = fit.summary(), fit.inference, []
    is_antithetic = "pareto_k" in inference.diagnostics and not fit.model.per_series
    for name, mean, sd in zip(answer["names"], answer["mean"], answer["sd"], strict=True):
        draws = inference.flat_values[:, [summary.index.get_loc(name)]]
        draws = np.log(draws) if answer["scale"] == "log" else draws
        own = sd * summary.mcse[name] / summary.sd[name]
        if is_antithetic:
            [own] = errors_of_means(draws, inference.weights, blocks_of(draws))
        theirs = sd * answer.get("effective_draws", np.inf) ** -0.5
        found.append((moments(draws, inference.weights)[0][0] - mean) / np.hypot(own, theirs))
    if fit.log_evidence is not None:
        theirs = 0.05 if "effective_draws" in answer else 0.001
        error = np.hypot(fit.log_evidence_se, theirs)
        found.append((fit.log_evidence - answer["log_evidence"]) / error)
    return np.abs(found)
