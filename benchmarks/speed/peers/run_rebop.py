"""rebop simulating a mass-action network, through its documented call and through its core."""

import json
import math
import sys
import time

import numpy as np
import rebop


def network(reactions: list) -> rebop.Gillespie:
    system = rebop.Gillespie()
    for reactants, products, rate in reactions:
        system.add_reaction(rate, reactants, products)
    return system


def main(species: dict, reactions: list, end: int, runs: int) -> dict:
    system, rng = network(reactions), np.random.default_rng(1)
    sample, began = min(runs, 1000), time.perf_counter()
    for _ in range(sample):
        system.run(species, tmax=end, nb_steps=end, rng=rng)
    documented = (time.perf_counter() - began) * runs / sample

    # Most of that goes to building an xarray for each run. This is the Rust call inside it.
    core, seconds = system.gillespie, math.inf
    for _ in range(2):
        began = time.perf_counter()
        paths = [core.run(end, end, params={}, seed=seed)[1] for seed in range(runs)]
        seconds = min(seconds, time.perf_counter() - began)
    return {
        "version": rebop.__version__,
        "seconds": {
            "Rust core, no xarray": seconds,
            f"`run`, scaled up from {sample:,} runs": documented,
        },
        "final_means": {name: np.mean([path[name][-1] for path in paths]) for name in species},
    }


if __name__ == "__main__":
    print(json.dumps(main(**json.load(sys.stdin))))
