"""pypomp's bootstrap filter on its own model of measles in London, on one core."""

import json
import os
import sys
import time
from importlib.metadata import version

import jax
import pypomp
from pypomp.models.measles.uk_measles import UKMeasles


def main(state_particles: int, rounds: int) -> dict:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # Before JAX starts its threads.
    fixed = {"mu": 0.02, "alpha": 0.976}
    theta = pypomp.PompParameters(UKMeasles.AK_mles()["London"].to_dict() | fixed)
    model, times = UKMeasles.pomp("London", theta, model="001"), []
    for seed in range(rounds + 1):  # The first compiles.
        began = time.perf_counter()
        model.pfilter(J=state_particles, key=jax.random.key(seed))
        estimate = float(model.results()["logLik"].iloc[0])
        times.append(time.perf_counter() - began)
    return {"version": version("pypomp"), "seconds": min(times[1:]), "log_likelihood": estimate}


if __name__ == "__main__":
    print(json.dumps(main(**json.load(sys.stdin))))
