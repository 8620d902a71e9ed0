"""Are the default fit's posteriors right, and are its errors honest?

    python benchmarks/accuracy/calibration.py [SECTION ...]

`ranks` is simulation-based calibration (Talts and others 2018): parameters are drawn from the
prior and data from the model, and the share of the posterior below the truth must be uniform.
`spread` repeats fits over seeds, and sets the spread of their answers against the errors that they
report, and `closer` does so with ten times the seeds on the cheapest case. `vague` fits sir-1000
from its vague priors, against the exact answer. `search` does `ranks` with the pass cut short for a
search, and `spread` on kikwit if JUMPFIT_SHARED names its folder. `structure` does both for
series that differ, snapshots, a hidden process and dimensions, at `tolerance=0.1`. `routes` does
`ranks` on each route of the default sampler.
"""

import argparse
import json
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

import jumpfit as jf
from jumpfit._samplers.tuning import search as search_tuning

ROOT = Path(__file__).parents[2]
MODELS = {
    "exact counts": jf.Model(
        start=0,
        species={"S": 60, "I": 4},
        parameters={"beta": "LogNormal(log(0.015), 0.5)", "gamma": "Gamma(6, rate=15)"},
        reactions={"infection": "S + I -> 2 I @ beta", "removal": "I -> 0 @ gamma"},
        observations={"removed": "count(removal)"},
    ),
    "low Gaussian noise": jf.Model(
        start=0,
        species={"M": 3, "P": 10},
        parameters={"make": "Gamma(4, rate=2)", "translate": "LogNormal(0, 0.5)"},
        reactions={
            "transcription": "0 -> M @ make",
            "translation": "M -> M + P @ translate",
            "m_decay": "M -> 0 @ 0.6",
            "p_decay": "P -> 0 @ 0.3",
        },
        observations={"protein": "Normal(P, 0.3)"},
    ),
    "under-reported incidence": jf.Model(
        start=0,
        species={"S": 150, "E": 3, "I": 3},
        parameters={"beta": "LogNormal(0.3, 0.4)", "rho": "Beta(4, 4)"},
        reactions={
            "infection": "S + I -> E + I @ beta / 156",
            "onset": "E -> I @ 1",
            "recovery": "I -> 0 @ 0.6",
        },
        observations={"cases": "Binomial(count(onset), rho)"},
    ),
    "several series": jf.Model(
        start=0,
        series="pond",
        species={"X": "Poisson(first)"},
        parameters={"first": "Gamma(5, rate=1)", "arrival": "Gamma(3, rate=2)", "death": 0.3},
        reactions={"arrive": "0 -> X @ arrival * food", "die": "X -> 0 @ death"},
        observations={"caught": "Poisson(X + 0.1)"},
        covariates={"food": "step"},
    ),
}
STRUCTURED = {
    "pooled series": jf.Model(
        start=0,
        series="pond",
        species={"X": 3},
        parameters={
            "mu": "Normal(1, 0.5)",
            "tau": "HalfNormal(0.5)",
            "arrival[pond]": "LogNormal(mu, tau)",
            "death": "LogNormal(-0.5, 0.5)",
        },
        reactions={"arrive": "0 -> X @ arrival", "die": "X -> 0 @ death"},
        observations={"caught": "Poisson(X + 0.1)"},
    ),
    "snapshots": jf.Model(
        snapshots=True,
        stationary=True,
        species={"Off": 1, "On": 0, "M": 0},
        parameters={
            "on": "LogNormal(0, 0.7)",
            "off": "LogNormal(1, 0.7)",
            "k": "LogNormal(3, 0.5)",
        },
        reactions={
            "on": "Off -> On @ on",
            "off": "On -> Off @ off",
            "make": "On -> On + M @ k",
            "decay": "M -> 0 @ 1",
        },
        observations={"spots": "Binomial(M, 0.8)"},
    ),
    "steps and a process": jf.Model(
        start=0,
        step=0.5,
        species={"S": 20_000, "I": 50},
        parameters={"volatility": "LogNormal(log(0.1), 0.5)", "rho": "Beta(4, 4)"},
        processes={"log_beta": "RandomWalk(start=Normal(-0.2, 0.1), sd=volatility, every=1)"},
        reactions={"infection": "S -> I @ exp(log_beta) * I / 20000", "recovery": "I -> 0 @ 0.5"},
        observations={"cases": "NegativeBinomial(mean=rho * count(infection) + 0.1, size=20)"},
    ),
    "dimensions": jf.Model(
        start=0,
        step=1,
        dimensions={"age": ["young", "old"]},
        species={"S[age]": 3000, "I[age]": 15},
        parameters={
            "beta": "LogNormal(log(0.25), 0.2)",
            "rho[age]": "Beta(4, 4)",
            "mix[age, age]": np.array([[3, 1], [1, 1.5]]) / 3000,
        },
        reactions={
            "infection[a in age]": "S[a] -> I[a] @ beta * sum(mix[a, b] * I[b] for b in age)",
            "recovery[a in age]": "I[a] -> 0 @ 0.6",
        },
        observations={
            "cases[a in age]": "NegativeBinomial(mean=rho[a] * count(infection[a]) + 0.1, size=20)"
        },
    ),
}
# The exact filter takes no steps, so this one has a noisy filter, and nested draws for its chains.
STRUCTURED["pooled series, in steps"] = jf.Model(**STRUCTURED["pooled series"].to_dict(), step=0.5)
FOOD = {"time": [0] * 4, "pond": list("abcd"), "food": [0.2, 0.5, 1, 2]}
REPEATED = ("abakaliki", "eyam", "seir-lockdown")


def quiet_fit(model, data, seed, **options):
    """Warnings are counted from the fit, and no fit is left out for having them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jf.FitWarning)
        return jf.fit(model, data, seed=seed, threads=1, progress=False, **options)


def example(name):
    folder = ROOT / "examples" / name
    folder = folder if folder.exists() else Path(os.environ["JUMPFIT_SHARED"], "cases", name)
    return folder / "model.toml", folder / "data.csv"


def rank(name, seed, assumed=None, **options):
    """Each parameter's share of the posterior below the truth, and whether the fit warned."""
    model = MODELS[name]
    covariates = FOOD if model.covariates else None
    times = range(1, 5 if model.series else 13)
    world = jf.simulate(model, times, covariates=covariates, seed=seed, threads=1).isel(run=0)
    table = world.observed.isel(column=0).to_series().rename(model.columns[0]).reset_index()
    table = table.rename(columns={"series": model.series})
    fit = quiet_fit(assumed or model, table, seed + 10**6, covariates=covariates, **options)
    shares = {p: float((fit.posterior[p] < world[p]).mean()) for p in model.priors}
    return shares, bool(fit.warnings)


def rank_by_search(name, seed):
    """These models are so cheap that a fit would otherwise finish its pass."""
    with mock.patch.multiple(search_tuning, RUNS=0, COMPILING=0):
        return rank(name, seed)


def ranks(run, count, rank=rank, names=MODELS):
    print(f"| Model | Parameter | Fifths of {count} ranks | KS p | In the 90 % interval | Warned |")
    print("|---|---|---|---|---|---|")
    for name in names:
        shares, warned = zip(*run(partial(rank, name), range(count)), strict=True)
        for parameter, column in pd.DataFrame(shares).items():
            fifths = " ".join(map(str, np.histogram(column, 5, (0, 1))[0]))
            uniform, covered = stats.kstest(column, "uniform").pvalue, column.between(0.05, 0.95)
            cells = [
                name,
                parameter,
                fifths,
                f"{uniform:.2f}",
                f"{covered.mean():.1%}",
                sum(warned),
            ]
            print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def world_of(name, seed):
    """A structured model's table, and its parameters in the order of a summary's rows."""
    model = STRUCTURED[name]
    times = [0] * 200 if model.snapshots else range(1, 4 if model.series else 9)
    world = jf.simulate(model, times, series=model.series and 5, seed=seed, threads=1).isel(run=0)
    table = world.observed.isel(column=0, drop=True).to_series().reset_index()
    table = table.assign(**{c: world.observed.sel(column=c).values.ravel() for c in model.columns})
    bases = dict.fromkeys(prior.partition("[")[0] for prior in model.priors)
    return table.drop(columns="observed"), np.hstack([world[base] for base in bases])


def structured_rank(name, seed):
    table, truth = world_of(name, seed)
    fit = quiet_fit(STRUCTURED[name], table, seed + 10**6, tolerance=0.1)
    shares = fit.inference.weights @ (fit.inference.flat_values < truth)
    return dict(zip(fit.summary().index, shares, strict=True)), bool(fit.warnings)


def sites(**parameters):
    return jf.Model(
        start=0,
        series="site",
        species={"X": 0},
        parameters=parameters or {"k": "Gamma(4, rate=2)"},
        reactions={"arrive": "0 -> X @ k"},
        observations={"y": "Binomial(X, 0.8)"},
    )


POOLED = sites(**{"m": "Normal(0.5, 0.5)", "k[site]": "LogNormal(m, 0.3)"})
ROUTES = {
    "SMC²": (sites(), 1, 6, {}, {}),
    "tempering on the approximate": (
        sites(),
        1,
        12,
        {},
        {"RUNS": 0, "COMPILING": 0, "PASS_SWEEPS": 1e6},
    ),
    "doubling": (sites(), 16, 1, {"filter": "guided"}, {}),
    "Newton's method": (sites(), 16, 1, {}, {}),
    "tempering on the exact": (sites(), 16, 1, {}, {"NEWTON_STEPS": 0}),
    "nested importance sampling": (POOLED, 3, 2, {"filter": "bootstrap"}, {}),
    "Metropolis within Gibbs": (POOLED, 3, 2, {"filter": "exact"}, {}),
}
"""By a stage: a model, its series and rows, and the options and constants that lead there."""


def route_rank(stage, seed):
    model, series, rows, options, constants = ROUTES[stage]
    world = jf.simulate(model, range(1, rows + 1), series=series, seed=seed, threads=1).isel(run=0)
    table = world.observed.isel(column=0, drop=True).to_series().rename("y").reset_index()
    with mock.patch.dict(vars(search_tuning), constants):
        fit = quiet_fit(
            model, table.rename(columns={"series": "site"}), seed + 10**6, tolerance=0.2, **options
        )
    assert any(each.startswith(stage) for each in fit.route), fit.route
    name, inference = fit.summary().index[0], fit.inference
    return {name: inference.weights @ (inference.flat_values[:, 0] < float(world[name]))}, bool(
        fit.warnings
    )


def answer(name, seed):
    if name in STRUCTURED:
        fit = quiet_fit(STRUCTURED[name], world_of(name, 0)[0], seed, tolerance=0.1)
        summary = fit.summary()[["mean", "mcse"]].assign(log=np.nan)
    else:
        fit = quiet_fit(*example(name), seed)
        summary = fit.summary()[["mean", "mcse"]].assign(
            log=np.log(fit.posterior).mean().to_pandas()
        )
    summary["relative"] = summary.mcse / fit.summary().sd
    summary.loc["log evidence"] = [fit.log_evidence, fit.log_evidence_se] * 2
    return summary, bool(fit.warnings)


def spread(run, count, cases=REPEATED):
    print(f"| Case | SD over {count} seeds / reported error | Warned |\n|---|---|---|")
    for name in cases:
        summaries, warned = zip(*run(partial(answer, name), range(count)), strict=True)
        by_name = pd.concat(summaries).groupby(level=0, sort=False)
        ratios = by_name["mean"].std() / by_name["mcse"].agg(lambda e: np.sqrt(np.mean(e**2)))
        listed = ", ".join(f"{quantity} {ratio:.2f}" for quantity, ratio in ratios.items())
        print(f"| {name} | {listed} | {sum(warned)} |", flush=True)


def vague(run, count):
    exact = json.loads((ROOT / "tests" / "yardsticks" / "answers.json").read_text())["sir-1000"]
    results = list(run(partial(answer, "sir-1000"), range(count)))
    names = exact["names"]
    off = [((s.log[names] - exact["mean"]) / exact["sd"] / s.relative[names]) for s, _ in results]
    evidence = [s["mean"]["log evidence"] - exact["log_evidence"] for s, _ in results]
    print(
        f"Over {count} seeds on sir-1000, the worst mean is {np.abs(off).max():.1f} reported "
        f"errors from the exact one, the worst log evidence is {np.abs(evidence).max():.3f} from "
        f"it, and {sum(warned for _, warned in results)} fits warned."
    )


def search(run, count):
    ranks(run, count, rank_by_search, ["under-reported incidence"])
    if os.environ.get("JUMPFIT_SHARED"):
        print()
        spread(run, count // 5, ["kikwit"])


def structure(run, count):
    ranks(run, count, structured_rank, STRUCTURED)
    print()
    spread(run, count // 4, STRUCTURED)


SECTIONS = {
    "ranks": (ranks, 200),
    "spread": (spread, 50),
    "closer": (partial(spread, cases=REPEATED[:1]), 500),
    "vague": (vague, 10),
    "search": (search, 200),
    "structure": (structure, 200),
    "routes": (partial(ranks, rank=route_rank, names=ROUTES), 200),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--processes", type=int)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.processes) as pool:
        for name in arguments.sections or SECTIONS:
            section, count = SECTIONS[name]
            section(pool.map, count)
            print()


if __name__ == "__main__":
    main()
