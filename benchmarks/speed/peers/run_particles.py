"""SMC² on Abakaliki with `particles`, over the guided filter written in Numba.

Each step of each filter costs some tens of microseconds of Python whatever its size, so state
particles are nearly free. Hence many of them, few parameter particles and one independent move.
"""

import json
import sys
import time
from importlib.metadata import version

import numba
import numpy as np
import particles
from particles import distributions, smc_samplers

FLOOR = 0.3
# `particles` turns a filter with no weight left into NaN, so a miss gets a tiny weight instead.
MISS = -1000.0


@numba.njit(fastmath=True)
def propagate(states, c1, c2, target):
    """One day of method 1. A state is S, I and the log weight of its last day."""
    moved = np.empty_like(states)
    for k in range(len(states)):
        s, i = states[k, 0], states[k, 1]
        left, log_weight, due = 1.0, 0.0, s + i - target
        while i > 0 and due >= 0:
            infection, removal = c1 * s * i, c2 * i
            tilted = max(due / left, FLOOR * removal) if due else 0.0
            total = infection + tilted
            wait = np.random.exponential() / total if total else left  # noqa: NPY002
            log_weight += (tilted - removal) * min(wait, left)
            if wait >= left:
                break
            left -= wait
            if np.random.random() * total < infection:  # noqa: NPY002
                s, i = s - 1, i + 1
            else:
                i, due = i - 1, due - 1
                log_weight += np.log(removal / tilted)
        moved[k, 0], moved[k, 1], moved[k, 2] = s, i, MISS if due else log_weight
    return moved


@numba.njit
def seed_numba(seed):
    np.random.seed(seed)  # noqa: NPY002


class Outbreak:
    def __init__(self, log_c1, log_c2):
        self.rates = np.exp(log_c1), np.exp(log_c2)


class Guided(particles.FeynmanKac):
    def __init__(self, ssm, data):
        super().__init__(T=len(data))
        self.rates, self.data = ssm.rates, data

    def __deepcopy__(self, memo):
        # Resampling copies whole filters, and nothing here ever changes.
        return self

    def M0(self, N):
        return np.tile([118.0, 1.0, 0.0], (N, 1))

    def M(self, t, xp):
        return propagate(xp, *self.rates, self.data[t])

    def logG(self, t, xp, x):
        return x[:, 2].copy()


def posterior(remaining: list, size: int, state_particles: int, seed: int) -> dict:
    # Both `particles` and Numba draw from global generators.
    np.random.seed(seed)  # noqa: NPY002
    seed_numba(seed)
    priors = {"log_c1": distributions.Gamma(10, 1e4), "log_c2": distributions.Gamma(10, 1e2)}
    move = smc_samplers.AdaptiveMCMCSequence(smc_samplers.ArrayIndependentMetropolis(), len_chain=2)
    model = smc_samplers.SMC2(
        ssm_cls=Outbreak,
        fk_cls=Guided,
        prior=distributions.StructDist({k: distributions.LogD(v) for k, v in priors.items()}),
        data=tuple(map(float, remaining)),
        init_Nx=state_particles,
        wastefree=False,
        move=move,
    )
    sampler = particles.SMC(fk=model, N=size, collect="off")
    sampler.run()
    means = [np.average(sampler.X.theta[name], weights=sampler.W) for name in priors]
    return {"mean": means, "log_evidence": sampler.logLt}


def main(remaining: list, size: int, state_particles: int, runs: int) -> dict:
    posterior(remaining[:20], 50, state_particles, seed=0)  # Numba compiles here.
    began = time.perf_counter()
    fits = [posterior(remaining, size, state_particles, seed) for seed in range(runs)]
    seconds = (time.perf_counter() - began) / runs
    return {"version": version("particles"), "seconds": seconds, "fits": fits}


if __name__ == "__main__":
    print(json.dumps(main(**json.load(sys.stdin))))
