"""Prints a digest of the draws of some cheap seeded fits, with every route and filter.

    python benchmarks/accuracy/digests.py [NAME ...]

A change that is meant to move code and nothing else must leave every line as it was. Compare runs
on one machine: each kind of processor draws its own random numbers.
"""

import argparse
import hashlib
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import jumpfit as jf
from jumpfit._samplers.tuning import search

EXAMPLES = Path(__file__).parents[2] / "examples"
SMALLPOX = jf.Model.load(EXAMPLES / "abakaliki" / "model.toml")
REMOVALS = pd.read_csv(EXAMPLES / "abakaliki" / "data.csv", comment="#")
ARRIVALS = jf.Model(
    start=0,
    series="site",
    species={"X": 0},
    parameters={"rate": "Uniform(0, 5000)"},
    reactions={"arrive": "0 -> X @ rate"},
    observations={"n": "Normal(count(arrive), 1)"},
)
SITES = pd.DataFrame(
    {
        "site": list("aaaabbbbcccc"),
        "time": [1, 2, 3, 4] * 3,
        "n": [5, 3, np.nan, 4, 7, 2, 5, 4, 3, 6, 4, 5],
    }
)
BINDING = jf.Model(
    start=0,
    species={"A": 10, "B": 10},
    parameters={"k": "LogNormal(0.5, 1)"},
    reactions={"bind": "A -> B @ k", "unbind": "B -> A @ k"},
    observations={"a": "Normal(A, 1)"},
)
BOUND = {"time": range(1, 21), "a": np.random.default_rng(1).binomial(20, 0.5, 20)}


def fit(model=SMALLPOX, data=REMOVALS[:40], **options):
    return jf.fit(model, data, **{"seed": 1, "progress": False, "threads": 1} | options)


def sir_1000(rows, **options):
    folder = EXAMPLES / "sir-1000"
    return fit(folder / "model.toml", pd.read_csv(folder / "data.csv")[:rows], **options)


def updated():
    first = fit(data=REMOVALS[:20])
    second = first.update(REMOVALS[:21], seed=2, progress=False)
    return second, second.update(REMOVALS[:40], seed=3, progress=False)


def checkpointed():
    """The second fit is replayed from the journal of the first."""
    with tempfile.TemporaryDirectory() as folder:
        return [fit(particles=300, checkpoint=Path(folder) / "journal") for _ in range(2)]


def clustered():
    from distributed import Client, LocalCluster

    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        return fit(particles=300, client=client, threads=None)


def predictions():
    results = []
    for one in (fit(filter="exact"), fit(ARRIVALS, SITES, tolerance=0.2)):
        results += [
            one.states(runs=100, seed=1).observed,
            one.forecast([50, 60], runs=100, seed=1).observed,
            one.one_step_ahead(runs=50, seed=1).observed,
        ]
    return results


def likelihoods():
    at = {"c1": 0.0009, "c2": 0.09}
    return [
        jf.log_likelihood(SMALLPOX, REMOVALS, at, repeats=5, seed=1, **options)
        for options in ({}, {"filter": "guided"}, {"state_particles": 50})
    ]


def augmented():
    model = jf.Model(
        start=0,
        species={"S": 4, "I": 1},
        parameters={"beta": "Gamma(2, rate=4)", "gamma": "Gamma(2, rate=2)"},
        reactions={"infection": "S + I -> 2 I @ beta", "removal": "I -> 0 @ gamma"},
        observations={"removed": "events(removal)"},
    )
    table = {"time": [1, 1.5, 1.8, 2.5, 3], "removed": [1] * 5}
    return fit(model, table, method="da-mcmc", tolerance=0.1)


def by_site(sites=20, **sections):
    """The arrivals at many sites, each seen once."""
    table = {"site": range(sites), "time": [1] * sites, "n": np.arange(sites) * 7 % 9}
    plain = {"parameters": {"rate": "Gamma(2, rate=1)"}, "observations": {"n": "X"}}
    return jf.Model(**ARRIVALS.to_dict() | plain | sections), pd.DataFrame(table)


def grown(model, table, **options):
    first = fit(model, table[:-1], tolerance=0.1, **options)
    return first, first.update(table, seed=2, progress=False)


def searched():
    with mock.patch.multiple(search, RUNS=0, COMPILING=0):
        return fit(data=REMOVALS, tolerance=0.1)


POOLED = {"parameters": {"m": "Normal(1, 1)", "rate[site]": "LogNormal(m, 0.3)"}}
RUNS = {
    "search": searched,
    "newton": lambda: fit(*by_site()),
    "tempering": lambda: fit(*by_site(parameters={"rate": "DiscreteUniform(1, 9)"})),
    "doubling": lambda: fit(*by_site(), filter="guided", tolerance=0.1),
    "snapshots": lambda: grown(*by_site(snapshots=True, series=None)),
    "nested": lambda: grown(*by_site(4, **POOLED), filter="guided"),
    "gibbs": lambda: grown(*by_site(4, **POOLED), filter="exact"),
    "auto": lambda: fit(data=REMOVALS),
    "bootstrap": lambda: fit(filter="bootstrap", tolerance=0.1),
    "guided": lambda: fit(filter="guided", particles=500, state_particles=64),
    "guided-ratio": lambda: fit(filter="guided-ratio", tolerance=0.1),
    "guided-lna": lambda: fit(filter="guided-lna", preweight=3, tolerance=0.1),
    "alive": lambda: fit(filter="alive", tolerance=0.1),
    "exact": lambda: fit(filter="exact"),
    "series": lambda: fit(ARRIVALS, SITES),
    "outlier": lambda: fit(ARRIVALS, SITES.replace({"n": {7: 30}}), tolerance=0.2),
    "noisy-tail": lambda: fit(BINDING, BOUND, tolerance=0.1),
    "false-mode": lambda: sir_1000(50, tolerance=0.2),
    "pmmh": lambda: fit(method="pmmh", iterations=100),
    "pmmh-start": lambda: fit(pmmh_start=10, tolerance=0.1),
    "classic": lambda: fit(preset="classic", particles=1000),
    "classic-start": lambda: fit(preset="classic", particles=300, pmmh_start=10),
    "da-mcmc": augmented,
    "update": updated,
    "checkpoint": checkpointed,
    "cluster": clustered,
    "predictions": predictions,
    "likelihoods": likelihoods,
}


def arrays(result):
    if isinstance(result, list | tuple):
        for part in result:
            yield from arrays(part)
    elif isinstance(result, jf.Fit):
        inference = result.inference
        yield from (inference.values, inference.flat_log_weights, *inference.statistics.values())
        yield from inference.history.values()
        yield [result.log_evidence or 0, result.log_evidence_se or 0, len(result.warnings)]
        yield [inference.diagnostics[name] for name in sorted(inference.diagnostics)]
        for clouds in (inference.states or {}).values():
            yield from (clouds.counts, clouds.log_weights)
    else:
        yield result


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=f"of {', '.join(RUNS)}; all by default")
    warnings.simplefilter("ignore", jf.FitWarning)
    for name in parser.parse_args().names or RUNS:
        digest = hashlib.sha256()
        for array in arrays(RUNS[name]()):
            digest.update(np.asarray(array, np.float64).tobytes())
        print(f"{name:14} {digest.hexdigest()[:16]}", flush=True)


if __name__ == "__main__":
    main()
