"""What the sections of `run.py` share: the cases, and fair ways to time them."""

import json
import os
import resource
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import baseline
import numpy as np

import jumpfit as jf

ROOT = Path(__file__).resolve().parents[2]
SHARED = Path(os.environ["JUMPFIT_SHARED"], "cases") if os.environ.get("JUMPFIT_SHARED") else None
ANSWERS = json.loads(((SHARED or ROOT / "tests/yardsticks") / "answers.json").read_text())
for path in SHARED.glob("*/answer.json") if SHARED else ():
    ANSWERS |= {
        case: {"scale": "log", **answer} for case, answer in json.loads(path.read_text()).items()
    }
D1 = "autoregulation/d1"
RATES = ANSWERS[D1]["at"]

Row = dict[str, str]
Rows = Iterator[Row]


def seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def race(*works: Callable[[], Any], rounds: int = 4) -> list[float]:
    """The best time of each. They take turns, so that a busy spell slows them all alike."""
    return np.min([[seconds(work) for work in works] for _ in range(rounds)], axis=0).tolist()


def unit() -> float:
    """The seconds of one guided likelihood of `d1` with 400 state particles in scalar C."""
    return race(partial(baseline.autoregulation, "d1", RATES, 400, guided=True))[0]


def afresh(function: Callable[..., Any], *arguments: Any, **environment: str) -> Any:
    """A function's result from a new process, with an empty cache of compiled code."""
    with tempfile.TemporaryDirectory() as cache:
        settings = (environment | {"JUMPFIT_CACHE": cache},)
        with ProcessPoolExecutor(1, get_context("spawn"), _set_environment, settings) as pool:
            return pool.submit(function, *arguments).result()


def _set_environment(environment: dict[str, str]) -> None:
    os.environ.update(environment)


def system_field(file: str, name: str) -> str | None:
    """A value from one of Linux's "name: value" files."""
    lines = Path(file).read_text().splitlines() if Path(file).exists() else []
    return next((line.split(":")[1].strip() for line in lines if line.startswith(name)), None)


def megabytes(field: str = "VmHWM") -> float:
    """This process's peak memory, or with `VmRSS` its present memory. macOS has only the peak."""
    # On Linux, getrusage would include the peak of the process that started this one.
    value = system_field("/proc/self/status", field)
    size = int(value.split()[0]) * 1024 if value else resource.getrusage(0).ru_maxrss
    return size / 1e6


def files(case: str) -> tuple[Path, Path] | None:
    """The model and the data of a case, if they are here."""
    for folder in filter(None, [SHARED, ROOT / "examples"]):
        if (folder / case).is_dir():
            return folder / case / "model.toml", folder / case / "data.csv"
        if (folder / f"{case}.toml").exists():
            return folder / f"{case}.toml", folder / f"{case}.csv"
    return None


def load(case: str) -> tuple[Any, Path]:
    model, data = files(case)
    return jf.Model.load(model), data


def draws(fit: Any, answer: dict[str, Any]) -> np.ndarray:
    """On (parameter, draw), on the scale of the reference answer."""
    values = np.array([fit.posterior[name].values.ravel() for name in answer["names"]])
    return np.log(values) if answer["scale"] == "log" else values
