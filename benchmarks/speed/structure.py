"""The sections of `run.py` on models with dimensions, and on many unknowns."""

import time
import warnings
from functools import partial
from typing import Any

import numpy as np
from measuring import ANSWERS, SHARED, Rows, afresh, load, megabytes, race, seconds, unit
from scipy import special, stats

import jumpfit as jf


def coupled(count: int) -> dict[str, Any]:
    force = "beta * sum(mixing[p, q] * I[q] / N[q] for q in patch)"
    return {
        "start": 0,
        "step": 1,
        "dimensions": {"patch": count},
        "species": {"I[patch]": 10, "S[p in patch]": "N[p] - I[p]", "E[patch]": 0, "R[patch]": 0},
        "parameters": {
            "N[patch]": 50_000 + 1000 * np.arange(count),
            "mixing[patch, patch]": np.random.default_rng(0).random((count, count)) / count,
            "beta": 1,
        },
        "reactions": {
            "infection[p in patch]": f"S[p] -> E[p] @ {force}",
            "onset[p in patch]": "E[p] -> I[p] @ 1 / 3",
            "recovery[p in patch]": "I[p] -> R[p] @ 1 / 4",
        },
        "observations": {
            "cases[p in patch]": "NegativeBinomial(mean=count(onset[p]) + 1, size=20)"
        },
    }


def patches(thorough: bool) -> Rows:
    """Coupled patches

    A stepped SEIR model with a full coupling matrix, in a new process: loading it, and a first
    likelihood of 10 weekly rows with 64 state particles, which compiles. Units are as for fits.
    """
    each = unit()
    for count in (20, 100, 200):
        loading, first, again, peak = afresh(_first_likelihood, count)
        yield {
            "Patches": str(count),
            "Loading, s": f"{loading:.1f}",
            "Compiling, s": f"{first - again:.1f}",
            "Both, units": f"{(loading + first - again) / each:.0f}",
            "ns a patch's step": f"{again / (64 * 70 * count) * 1e9:.0f}",
            "Peak memory, MB": f"{peak:.0f}",
        }


def _first_likelihood(count: int) -> tuple[float, ...]:
    began, model = time.perf_counter(), jf.Model(**coupled(count))
    loading = time.perf_counter() - began
    table = {"time": range(7, 71, 7)} | {column: [50] * 10 for column in model.columns}
    run = partial(jf.log_likelihood, model, table, state_particles=64, threads=1, seed=1)
    return loading, seconds(run), *race(run), megabytes()


def ring(thorough: bool) -> Rows:
    """A ring of patches

    An endemic infection as a jump model, with four reactions in each patch, under the bootstrap
    filter on one core. Up to 37 patches, the lanes go through every reaction at each firing.
    """
    first = None
    for count in (20, 40, 200, 1000):
        after = f"I[p % {count} + 1]"
        reactions = {
            "infection[p in patch]": "S[p] + I[p] -> 2 I[p] @ 0.01",
            "recovery[p in patch]": "I[p] -> S[p] @ 0.5",
            "on[p in patch]": f"I[p] -> {after} @ 0.1",
            "back[p in patch]": f"{after} -> I[p] @ 0.1",
        }
        sections = {
            "start": 0,
            "dimensions": {"patch": count},
            "species": {"I[patch]": 20, "S[patch]": 80},
            "reactions": reactions,
        }
        total = " + ".join(f"sum(total({key.partition('[')[0]}))" for key in reactions)
        counted = jf.simulate(jf.Model(**sections, derived={"n": total}), [10], runs=8, seed=1)
        model, size = jf.Model(**sections, observations={"y": "Poisson(I[1] + 1)"}), 64_000 // count
        options = {"filter": "bootstrap", "state_particles": size, "threads": 1, "seed": 1}
        run = partial(jf.log_likelihood, model, {"time": [10], "y": [40]}, **options)
        cost = race(run)[0] / size / float(counted["n"].mean())
        first = first or cost
        yield {
            "Patches": f"{count:,}",
            "ns a firing": f"{cost * 1e9:.0f}",
            "Ratio": f"{cost / first:.1f}×",
        }


def ages(thorough: bool) -> Rows:
    """Age groups

    `ages`, with 20 unknowns, at `tolerance=0.1`, with two threads in a new process. Its data were
    simulated at known values, of which the 50 % and 95 % intervals should cover about 10 and 19.
    """
    each = unit()
    for seed in (1, 2, 3) if SHARED else ():
        taken, row = afresh(_ages_fit, seed)
        yield {"Seed": str(seed), "Time, s": f"{taken:.0f}", "Units": f"{taken / each:,.0f}", **row}


def _ages_fit(seed: int) -> tuple[float, dict[str, str]]:
    fit = jf.fit(*load("ages"), tolerance=0.1, threads=2, seed=seed, progress=False)
    truth = [ANSWERS["ages"]["at"][name] for name in fit.model.priors]
    ranks = fit.inference.weights @ (fit.inference.flat_values < truth)
    return fit.seconds, {
        "Warnings": str(len(fit.warnings)),
        "Log evidence": f"{fit.log_evidence:,.2f} ± {fit.log_evidence_se:.2f}",
        "Covered": ", ".join(str((abs(ranks - 0.5) < level / 2).sum()) for level in (0.5, 0.95)),
    }


def unknowns(thorough: bool) -> Rows:
    """Many unknowns

    Groups whose arrivals, at a rate in `level * own[group]`, are reported with a small chance in
    each of 8 rows. Given `level`, each Gamma prior is conjugate, so quadrature gives the answer.
    Fits are at `tolerance=0.1`, on two threads, and stop after 5 minutes. Distances are the largest
    of the means', and the log evidence's, in the fit's own errors.
    """
    for count in (20, 50, 100):
        yield {"Unknowns": str(count), **afresh(_fit_of_many, count)}


def arrivals(count: int) -> tuple[Any, dict[str, Any], np.ndarray, float]:
    """A model with this many unknowns, its data, and the exact means and log evidence."""
    model = jf.Model(
        start=0,
        step=1,
        dimensions={"group": count - 1},
        species={"X[group]": 0},
        parameters={"level": "Gamma(4, rate=0.5)", "own[group]": "Gamma(4, rate=4)"},
        reactions={"arrive[g in group]": "0 -> X[g] @ 20 * level * own[g]"},
        observations={"seen[g in group]": "Binomial(count(arrive[g]), 0.025)"},
    )
    rng, rows, levels = np.random.default_rng(count), 8, np.linspace(1, 30, 6000)[:, None]
    seen = rng.poisson(4 * rng.gamma(4, 1 / 4, count - 1), (rows, count - 1))
    totals, rates = seen.sum(axis=0), 4 + rows * levels / 2
    terms = totals * np.log(levels / 2) + special.gammaln(4 + totals) - (4 + totals) * np.log(rates)
    logs = (terms + 4 * np.log(4) - special.gammaln(4)).sum(axis=1) - special.gammaln(
        seen + 1
    ).sum()
    logs += stats.gamma.logpdf(levels[:, 0], 4, scale=2)
    means = special.softmax(logs) @ np.hstack([levels, (4 + totals) / rates])
    table = {"time": range(1, rows + 1)} | dict(zip(model.columns, seen.T, strict=True))
    return model, table, means, special.logsumexp(logs) + np.log(levels[1, 0] - levels[0, 0])


def _fit_of_many(count: int) -> dict[str, str]:
    warnings.simplefilter("ignore", jf.FitWarning)
    model, table, means, evidence = arrivals(count)
    fit = jf.fit(model, table, tolerance=0.1, max_time=300, threads=2, seed=1, progress=False)
    summary = fit.summary()
    return {
        "Time, s": f"{fit.seconds:.0f}",
        "Draws": f"{len(fit.inference.weights):,}",
        "Effective": f"{fit.inference.diagnostics['ess']:,.0f}",
        "Warnings": str(len(fit.warnings)),
        "Distance of means": f"{(abs(summary['mean'] - means) / summary.mcse).max():.1f}",
        "Of log evidence": f"{abs(fit.log_evidence - evidence) / fit.log_evidence_se:.1f}",
        "Peak memory, MB": f"{megabytes():.0f}",
    }
