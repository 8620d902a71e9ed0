"""GillesPy2 simulating a mass-action network with its C++ solver, compiled before the timing."""

import json
import sys
import time
from collections import Counter

import gillespy2
import numpy as np


def network(species: dict, reactions: list, end: int) -> gillespy2.Model:
    model = gillespy2.Model(name="network")
    for name, count in species.items():
        model.add_species(gillespy2.Species(name=name, initial_value=count, mode="discrete"))
    for k, (reactants, products, rate) in enumerate(reactions):
        model.add_parameter(gillespy2.Parameter(name=f"c{k}", expression=rate))
        sides = {"reactants": dict(Counter(reactants)), "products": dict(Counter(products))}
        model.add_reaction(gillespy2.Reaction(name=f"r{k}", rate=f"c{k}", **sides))
    model.timespan(np.arange(end + 1.0))
    return model


def main(species: dict, reactions: list, end: int, runs: int) -> dict:
    solver = gillespy2.SSACSolver(model=network(species, reactions, end))
    solver.run(seed=1)
    began = time.perf_counter()
    paths = solver.run(number_of_trajectories=runs, seed=1)
    seconds = time.perf_counter() - began
    return {
        "version": gillespy2.__version__,
        "seconds": {"`SSACSolver`": seconds},
        "final_means": {name: np.mean([path[name][-1] for path in paths]) for name in species},
    }


if __name__ == "__main__":
    print(json.dumps(main(**json.load(sys.stdin))))
