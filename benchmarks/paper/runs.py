"""The runs behind `paper.py`. Each uses one thread, and gives a record that JSON can hold."""

import json
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import jumpfit as jf

ROOT = Path(__file__).resolve().parents[2]
ANSWERS = json.loads((ROOT / "tests/yardsticks/answers.json").read_text())
D1, D2 = "autoregulation/d1", "autoregulation/d2"
PARTICLES = 5000
PMMH_STATE_PARTICLES = 1200
VARIANCE = 1.0
"""Of the log-likelihood, at which filters' costs are compared."""
ONE_MODE = {"c1": "Uniform(0, 0.01)"}
"""For sir-1000: as flat as the paper's prior where the posterior lies, but without the mode of
the first rows in which everyone is infected at once. One log-normal proposal cannot fit both."""
STEP_SCALES = (1, 0.1, 0.001)
_RUNS_WITH_DRAWS, _DRAWS = 5, 4000
_PILOTS = {
    "abakaliki": {"tolerance": 0.15},
    D1: {"preset": "classic", "filter": "guided", "particles": 400, "state_particles": 100},
    "sir-1000": {"method": "da-mcmc", "tolerance": 0.15},
}
"""Quick fits, for the rough shape of each posterior."""

Record = dict[str, Any]


@dataclass(frozen=True)
class Run:
    """What an arm needs to know of the run that it is to make."""

    case: str
    number: int
    particles: int
    rivals: dict[str, Record]
    """The finished runs of the same case and number, by arm."""

    @property
    def seed(self) -> int:
        return self.number + 1


@dataclass(frozen=True)
class Section:
    arms: dict[tuple[str, str], Callable[[Run], Record]]
    """By case and name."""
    runs: int
    minutes: float
    has_particles: bool = True


@cache
def load(case: str) -> tuple[jf.Model, Path]:
    path = ROOT / "examples" / case
    if path.is_dir():
        return jf.Model.load(path / "model.toml"), path / "data.csv"
    return jf.Model.load(path.with_suffix(".toml")), path.with_suffix(".csv")


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    began = time.process_time()
    return work(), time.process_time() - began


def estimates(case: str, filter: str, size: int, repeats: int, seed: int, logs: Any = None) -> Any:
    """Of the log-likelihood, at the logs of the parameters or else at their posterior means."""
    answer = ANSWERS[case]
    values = np.exp(answer["mean"] if logs is None else logs)
    params = dict(zip(answer["names"], values, strict=True))
    return jf.log_likelihood(
        *load(case), params, filter=filter, state_particles=size, repeats=repeats, seed=seed,
        threads=1,
    )  # fmt: skip


def fitted(run: Run, priors: dict[str, str] | None = None, **settings: Any) -> tuple[Any, float]:
    model, data = load(run.case)
    sections = model.to_dict()
    sections["parameters"] |= priors or {}
    if "filter" in settings:
        estimates(run.case, settings["filter"], 10, 1, run.seed)  # Compiling is not timed.
    settings = {"seed": run.seed, "threads": 1, "progress": False, **settings}
    return timed(partial(jf.fit, jf.Model(**sections), data, **settings))


def log_draws(fit: Any, case: str) -> np.ndarray:
    """On (draw, parameter)."""
    return np.log([fit.posterior[name].values.ravel() for name in ANSWERS[case]["names"]]).T


def fit_record(run: Run, **settings: Any) -> Record:
    try:
        fit, seconds = fitted(run, **settings)
    except jf.FitError as error:
        return {"failure": str(error)}
    draws = log_draws(fit, run.case)
    record = {
        "seconds": seconds,
        "state_particles": fit.state_particles,
        "mean": draws.mean(axis=0).tolist(),
        "sd": draws.std(axis=0).tolist(),
        "warnings": fit.warnings,
    }
    if "act" in (summary := fit.summary()):
        record |= {"act": summary["act"].max(), "iterations": fit.posterior.sizes["draw"]}
    if run.number < _RUNS_WITH_DRAWS:
        record["draws"] = draws[:: math.ceil(len(draws) / _DRAWS)].round(4).tolist()
        record["history"] = fit.history.to_dict("list")
    return record


def classic(filter: str, state_particles: int, **settings: Any) -> Callable[[Run], Record]:
    settings |= {"preset": "classic", "filter": filter, "state_particles": state_particles}
    return lambda run: fit_record(run, particles=run.particles, **settings)


def chain_at_equal_cost(run: Run, iteration_seconds: float, **settings: Any) -> Record:
    """One chain that samples for as long as SMC² ran. As in the paper, tuning comes on top."""
    if "seconds" not in run.rivals["SMC²"]:
        return {"failure": "SMC² failed, so there is no cost to match."}
    iterations = round(run.rivals["SMC²"]["seconds"] / iteration_seconds)
    return fit_record(run, chains=1, iterations=iterations, **settings)


def pmmh(run: Run) -> Record:
    _, seconds = timed(partial(estimates, run.case, "guided", PMMH_STATE_PARTICLES, 50, run.seed))
    settings = {"method": "pmmh", "filter": "guided", "state_particles": PMMH_STATE_PARTICLES}
    return chain_at_equal_cost(run, seconds / 50, priors=ONE_MODE, particles=100, **settings)


def augmentation(run: Run) -> Record:
    # The first call compiles. The other two share a seed, and so a warm-up.
    _, short, long = (
        fitted(run, method="da-mcmc", chains=1, iterations=n)[1] for n in (4, 4, 10_004)
    )
    return chain_at_equal_cost(run, (long - short) / 10_000, method="da-mcmc")


def long_pmmh(tolerance: float) -> Callable[[Run], Record]:
    return lambda run: fit_record(run, method="pmmh", tolerance=tolerance)


def noise(logs: np.ndarray) -> float:
    """The variance of the logs. A share z of zeros adds -log(1 - z), as to log(E[L²] / E[L]²)."""
    alive = np.isfinite(logs)
    return logs[alive].var(ddof=1) - math.log(alive.mean()) if alive.sum() > 1 else math.inf


def cost_at_equal_variance(filter: str, repeats: int, run: Run) -> Record:
    """Doubles the state particles until the variance is passed, and interpolates on log scales."""

    def measure(size: int, count: int) -> np.ndarray:
        logs, seconds = timed(partial(estimates, run.case, filter, size, count, run.seed))
        return np.log([noise(logs), size, seconds / count])

    size, goal = 4, math.log(VARIANCE)
    while measure(size, repeats // 8)[0] > goal + math.log(3):
        size *= 2
    first = second = measure(size, repeats)
    while (first[0] > goal) == (second[0] > goal):
        size = size * 2 if second[0] > goal else size // 2
        first, second = second, measure(size, repeats)
    _, size, seconds = np.exp(first + (second - first) * (goal - first[0]) / (second[0] - first[0]))
    return {"state_particles": size, "seconds": seconds}


def correlation(size: int, run: Run, pairs: int = 16, repeats: int = 40) -> Record:
    """Of log estimates that share every random number, a random-walk step apart."""
    draws = log_draws(fitted(run, **_PILOTS[run.case])[0], run.case)
    rng, dimension = np.random.default_rng(run.seed), draws.shape[1]
    covariance = np.cov(draws.T) * 2.38**2 / dimension
    found: list[list[float]] = []
    variances = []
    for point in rng.choice(draws, pairs):
        step = rng.multivariate_normal(np.zeros(dimension), covariance)
        at = partial(estimates, run.case, "guided", size, repeats, int(rng.integers(2**32)))
        here = at(point)
        variances.append(noise(here))
        found.append([_correlation(here, at(point + scale * step)) for scale in STEP_SCALES])
    return {"state_particles": size, "variance": np.median(variances), "correlations": found}


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    both = np.isfinite(first + second)
    return np.corrcoef(first[both], second[both])[0, 1] if both.sum() > 3 else math.nan


SECTIONS = {
    "abakaliki": Section(
        {
            ("abakaliki", "bootstrap"): classic("bootstrap", 100),
            ("abakaliki", "alive"): classic("alive", 10),
            ("abakaliki", "guided"): classic("guided", 10),
            ("abakaliki", "guided-ratio"): classic("guided-ratio", 10),
            ("abakaliki", "guided, no doubling"): classic("guided", 10, acceptance_threshold=0),
        },
        runs=100,
        minutes=60,
    ),
    "sir-1000": Section(
        {
            ("sir-1000", "SMC²"): classic("guided", 100, pmmh_start=10, priors=ONE_MODE),
            ("sir-1000", "PMMH"): pmmh,
            ("sir-1000", "data augmentation"): augmentation,
        },
        runs=50,
        minutes=60,
    ),
    "autoregulation": Section(
        {(case, name): classic(name, 50) for case in (D1, D2) for name in ("guided", "bootstrap")},
        runs=50,
        minutes=60,
    ),
    "variance": Section(
        {
            (case, name): partial(cost_at_equal_variance, name, repeats)
            for case, repeats, others in [
                ("abakaliki", 2000, ["guided-ratio", "guided-lna", "alive"]),
                (D2, 160, ["guided-lna"]),
            ]
            for name in ["bootstrap", "guided", *others]
        },
        runs=3,
        minutes=10,
        has_particles=False,
    ),
    "correlation": Section(
        {
            (case, "guided"): partial(correlation, size)
            for case, size in [("abakaliki", 64), (D1, 256), ("sir-1000", 256)]
        },
        runs=1,
        minutes=5,
        has_particles=False,
    ),
    "references": Section(
        {("abakaliki", "PMMH"): long_pmmh(0.02), (D2, "PMMH"): long_pmmh(0.07)},
        runs=1,
        minutes=10,
        has_particles=False,
    ),
}
