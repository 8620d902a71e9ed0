"""The paper's algorithms in scalar C, each written for one model: the speed to beat.

The sources are compiled on first use, by the compiler that `CC` names, into a temporary folder.
"""

import ctypes
import os
import subprocess
import tempfile
from ctypes import c_bool, c_int, c_int64, c_uint64
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

COMPILER = os.environ.get("CC", "cc")
FLAGS = ("-O3", "-march=native", "-fno-math-errno")

_HERE = Path(__file__).parent
_EXAMPLES = _HERE.parents[2] / "examples"
_NOISE = {"d1": (1.0, 1.0), "d2": (0.1, 1.0)}
_FIXED = {"c5": 0.1, "c6": 0.9}
_MEASLES = "R0 latent infectious amplitude alpha iota cohort sigma rho psi s0 e0 i0 mu"


class Estimates(NamedTuple):
    log_likelihood: np.ndarray
    events: int
    """Or particles' steps, in all the repeats together."""


class Posterior(NamedTuple):
    """Of log c1 and log c2."""

    mean: np.ndarray
    sd: np.ndarray
    log_evidence: float
    state_particles: int


def autoregulation(
    case: str,
    params: dict[str, float],
    state_particles: int,
    *,
    guided: bool,
    repeats: int = 1,
    seed: int = 0,
) -> Estimates:
    """Filter the data set `d1` or `d2`."""
    rates = np.array([(_FIXED | params)[f"c{k}"] for k in range(1, 9)], float)
    table, sd = _table(f"autoregulation/{case}.csv"), np.array(_NOISE[case])
    problem = rates.ctypes, c_int(len(table)), table.ctypes, sd.ctypes
    return _filter("autoregulation", problem, state_particles, guided, repeats, seed)


def abakaliki(
    params: dict[str, float], state_particles: int, *, guided: bool, repeats: int = 1, seed: int = 0
) -> Estimates:
    """Filter the Abakaliki removals."""
    rates, remaining = np.array([params["c1"], params["c2"]], float), _remaining()
    problem = rates.ctypes, c_int(len(remaining)), remaining.ctypes
    return _filter("abakaliki", problem, state_particles, guided, repeats, seed)


def abakaliki_smc2(
    *, doubling: bool, particles: int = 5000, state_particles: int = 10, seed: int = 0
) -> Posterior:
    """Algorithm 2 over the guided filter. With `doubling`, these are the paper's settings."""
    remaining, result = _remaining(), np.empty(5)
    settings = c_int(particles), c_int(state_particles), c_bool(doubling), c_uint64(seed)
    reached = _library("abakaliki").smc2(
        c_int(len(remaining)), remaining.ctypes, *settings, result.ctypes
    )
    return Posterior(result[:2], result[2:4], float(result[4]), reached)


def measles(
    params: dict[str, float],
    cases: np.ndarray,
    pop: np.ndarray,
    births: np.ndarray,
    state_particles: int,
    *,
    repeats: int = 1,
    seed: int = 0,
) -> Estimates:
    """Filter weekly cases by the bootstrap filter, given the covariates on each day from 0."""
    values = np.array([params[name] for name in _MEASLES.split()], float)
    cases, pop, births = (np.ascontiguousarray(x, float) for x in (cases, pop, births))
    problem = values.ctypes, c_int(len(cases)), cases.ctypes, pop.ctypes, births.ctypes
    return _filter("measles", problem, state_particles, False, repeats, seed)


def _filter(
    model: str, problem: tuple, state_particles: int, guided: bool, repeats: int, seed: int
) -> Estimates:
    estimates = np.empty(repeats)
    settings = c_int(state_particles), c_bool(guided), c_uint64(seed), c_int(repeats)
    events = _library(model).log_likelihood(*problem, *settings, estimates.ctypes)
    return Estimates(estimates, events)


@cache
def _table(name: str) -> np.ndarray:
    return np.loadtxt(_EXAMPLES / name, delimiter=",", skiprows=1)


def _remaining() -> np.ndarray:
    return _table("abakaliki/data.csv")[:, 1].astype(np.intc)


@cache
def _library(model: str) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        source, built = _HERE / f"{model}.c", Path(folder, f"{model}.so")
        subprocess.run(
            [COMPILER, *FLAGS, "-shared", "-fPIC", source, "-o", built, "-lm"], check=True
        )
        library = ctypes.CDLL(str(built))
    library.log_likelihood.restype = c_int64
    return library
