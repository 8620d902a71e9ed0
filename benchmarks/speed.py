"""Measure jumpfit beside a scalar C baseline and its peers, and print Markdown tables.

    python benchmarks/speed.py                  # every section, on a quiet machine
    python benchmarks/speed.py filters fits     # some of them

It needs a C compiler, and a C++ one for GillesPy2. Cases that may not be copied into this
repository are found under the folder that JUMPFIT_SHARED names, and are skipped without it.
"""

import argparse
import json
import math
import os
import platform
import resource
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import baseline
import numpy as np
import pandas as pd
import peers

import jumpfit as jf

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ["JUMPFIT_SHARED"], "cases") if os.environ.get("JUMPFIT_SHARED") else None
ANSWERS = json.loads(((SHARED or ROOT / "tests/yardsticks") / "answers.json").read_text())
D1 = "autoregulation/d1"
RATES = ANSWERS[D1]["at"]

# The time allowed for each default fit, in baseline guided likelihoods of d1 with 400 particles.
BUDGETS = {"abakaliki": None, D1: 600, "autoregulation/d2": 1500} | dict.fromkeys(
    ["eyam", "sir-1000", "boarding-school", "lotka-volterra", "tristan"], 600
)

Row = dict[str, str]
Rows = Iterator[Row]


# Measuring


def seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def race(*works: Callable[[], Any], rounds: int = 4) -> list[float]:
    """The best time of each. They take turns, so that a busy spell slows them all alike."""
    return np.min([[seconds(work) for work in works] for _ in range(rounds)], axis=0).tolist()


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


def verdict(target: str, met: bool) -> str:
    return f"{target}: {'met' if met else '**missed**'}"


def files(case: str) -> tuple[Path, Path] | None:
    """The model and the data of a case, if they are here."""
    for folder in filter(None, [ROOT / "examples", SHARED]):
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


# Sections. A docstring is the heading and the caption of its table.


def filters(thorough: bool) -> Rows:
    """Filters on one core

    One likelihood of `d1` with 1,024 state particles, from calls for 10 that also read the file.
    The baseline always has the host's instruction set, and its count of events is used for both.
    """
    flags = system_field("/proc/cpuinfo", "flags") or ""
    codes = {"host (AVX-512)" if "avx512f" in flags else "host": {}}
    if "avx2" in flags:
        codes |= {"AVX2": {"JUMPFIT_CPU": "haswell"}, "SSE2": {"JUMPFIT_CPU": "x86-64"}}
    for code, environment in codes.items():
        for name, events, ours, theirs in afresh(
            _filter_times, 20 if thorough else 6, **environment
        ):
            yield {
                "Code": code,
                "Filter": name,
                "jumpfit, ms": f"{ours * 1e3:.1f}",
                "ns an event": f"{ours / events * 1e9:.2f}",
                "Scalar C, ms": f"{theirs * 1e3:.1f}",
                "C, ns an event": f"{theirs / events * 1e9:.1f}",
                "Faster by": f"{theirs / ours:.1f}×",
                "Target": verdict("10×", theirs / ours >= 10) if "512" in code else "",
            }


def _filter_times(rounds: int) -> list[tuple[str, float, float, float]]:
    results = []
    for name in ("bootstrap", "guided"):
        ours = partial(_d1_likelihood(name), repeats=10, threads=1)
        theirs = partial(baseline.autoregulation, "d1", RATES, 1024, guided=name == "guided")
        ours()
        events = theirs().events
        ten, one = race(ours, theirs, rounds=rounds)
        results.append((name, events, ten / 10, one))
    return results


def _d1_likelihood(name: str) -> Callable[..., Any]:
    return partial(jf.log_likelihood, *load(D1), RATES, filter=name, state_particles=1024, seed=1)


def threads(thorough: bool) -> Rows:
    """Threads

    64 likelihoods of `d1` with 1,024 state particles.
    """
    for name in ("bootstrap", "guided"):
        work = _d1_likelihood(name)
        work()
        works = (partial(work, repeats=64, threads=count) for count in (1, 2))
        one, two = race(*works, rounds=9 if thorough else 3)
        yield {
            "Filter": name,
            "One thread, s": f"{one:.3f}",
            "Two threads, s": f"{two:.3f}",
            "Faster by": f"{one / two:.2f}×",
            "Target": verdict("1.85×", one / two >= 1.85),
        }


def accuracy(thorough: bool) -> Rows:
    """Time to a given accuracy

    Abakaliki, warm. The error is that of the means of log c1 and log c2, in posterior SDs, against
    the exact values. ± is the standard error over the runs. All but jumpfit have one thread.
    """
    answer, (model, data) = ANSWERS["abakaliki"], load("abakaliki")

    def ours(seed: int) -> tuple[Any, float]:
        fit = jf.fit(model, data, tolerance=0.01, threads=2, seed=seed, progress=False)
        return draws(fit, answer).mean(axis=1), fit.log_evidence

    def theirs(doubling: bool, seed: int) -> tuple[Any, float]:
        posterior = baseline.abakaliki_smc2(doubling=doubling, seed=seed)
        return posterior.mean, posterior.log_evidence

    # Each with the number of rounds between its runs.
    contenders = {
        "jumpfit, `tolerance=0.01`": (ours, 1),
        "Algorithm 2 in C, N_x fixed at 10": (partial(theirs, False), 1),
        "Algorithm 2 in C, the paper's settings": (partial(theirs, True), 4),
    }
    ours(0), theirs(False, 0)
    runs: dict[str, list] = {name: [] for name in contenders}
    for seed in range(1, 65 if thorough else 17):
        for name, (run, every) in contenders.items():
            if seed % every == 0:
                began = time.perf_counter()
                runs[name].append((*run(seed), time.perf_counter() - began))
    best = _score(next(iter(runs.values())))["cost"]
    for name, results in runs.items():
        yield _accuracy_row(name, results, best)

    remaining = pd.read_csv(data)["remaining"].tolist()
    job = {"size": 300, "state_particles": 200, "runs": 16 if thorough else 4}
    peer = peers.run("particles", remaining=remaining, **job)
    results = [(fit["mean"], fit["log_evidence"], peer["seconds"]) for fit in peer["fits"]]
    yield _accuracy_row(f"`particles` {peer['version']} with Numba", results, best)


def _score(results: list) -> dict[str, float]:
    answer = ANSWERS["abakaliki"]
    means, evidences, times = map(np.array, zip(*results, strict=True))
    squares = (((means - answer["mean"]) / answer["sd"]) ** 2).mean(axis=1)
    return {
        "time": np.median(times),
        "rmse": math.sqrt(squares.mean()),
        "evidence": math.sqrt(np.mean((evidences - answer["log_evidence"]) ** 2)),
        "cost": np.median(times) * squares.mean(),
        "spread": squares.std(ddof=1) / squares.mean() / math.sqrt(len(squares)),
    }


def _accuracy_row(name: str, results: list, best: float) -> Row:
    score = _score(results)
    return {
        "Method": name,
        "Runs": str(len(results)),
        "Time, s": f"{score['time']:.2f}",
        "RMSE": f"{score['rmse']:.3f}",
        "RMSE of the log evidence": f"{score['evidence']:.3f}",
        "Time × MSE": f"{score['cost']:.1e} ± {score['spread']:.0%}",
        "Times jumpfit's": f"{score['cost'] / best:,.1f}×",
        "Target": verdict("20×", score["cost"] / best >= 20) if "fixed" in name else "",
    }


def fits(thorough: bool) -> Rows:
    """Default fits

    Two threads, each fit in a new process and compiling included. The unit is one guided likelihood
    of `d1` with 400 state particles in scalar C. Distances from the reference are in combined Monte
    Carlo errors; that of the means is the largest over the parameters.
    """
    unit_work = partial(baseline.autoregulation, "d1", RATES, 400, guided=True)
    for case, budget in BUDGETS.items():
        if not files(case):
            yield {"Case": f"`{case}`", "Time, s": "skipped: set JUMPFIT_SHARED"}
            continue
        (before,) = race(unit_work)
        try:
            taken, peak, checks = afresh(_default_fit, case)
        except jf.JumpfitError as error:
            yield {"Case": f"`{case}`", "Time, s": f"**failed**: {str(error).splitlines()[0]}"}
            continue
        unit = min(before, *race(unit_work))
        yield {
            "Case": f"`{case}`",
            "Time, s": f"{taken:.1f}",
            "Unit, ms": f"{unit * 1e3:.1f}",
            "Units": f"{taken / unit:,.0f}",
            "Target": verdict(f"{budget:,}", taken / unit <= budget) if budget else "",
            "Peak memory, MB": f"{peak:.0f}",
            "Memory target": verdict("1 GB", peak <= 1000),
            **checks,
        }


def _default_fit(case: str) -> tuple[float, float, Row]:
    run, began = partial(jf.fit, *load(case)), time.perf_counter()
    fit = run(threads=2, seed=1, progress=False)
    taken, peak = time.perf_counter() - began, megabytes()
    checks = {"Warnings": str(len(fit.warnings))}
    if answer := ANSWERS.get(case):
        summary, values = fit.summary().loc[answer["names"]], draws(fit, answer)
        # The reported error, in SDs, is taken to hold on the reference's scale too.
        ours = (summary["mcse"] / summary["sd"]).to_numpy() * values.std(axis=1)
        theirs = np.divide(answer["sd"], math.sqrt(answer.get("effective_draws", math.inf)))
        distances = np.abs(values.mean(axis=1) - answer["mean"]) / np.hypot(ours, theirs)
        error = math.hypot(fit.log_evidence_se, 0.05 if "effective_draws" in answer else 0)
        checks["Distance of means"] = f"{distances.max():.1f}"
        checks["Of log evidence"] = f"{abs(fit.log_evidence - answer['log_evidence']) / error:.1f}"
    return taken, peak, checks


def simulate(thorough: bool) -> Rows:
    """Simulation on one core

    10,000 runs of the autoregulation model, recorded at times 0 to 100, after compiling. The means
    at time 100 show that all simulate the same process. GillesPy2 builds its solver with its own
    flags, which leave optimisation off.
    """
    job = {
        "species": {"RNA": 8, "P": 8, "P2": 8, "DNA": 5, "DNA_P2": 5},
        "reactions": [
            (["DNA", "P2"], ["DNA_P2"], RATES["c1"]),
            (["DNA_P2"], ["DNA", "P2"], RATES["c2"]),
            (["DNA"], ["DNA", "RNA"], RATES["c3"]),
            (["RNA"], ["RNA", "P"], RATES["c4"]),
            (["P", "P"], ["P2"], 0.1 / 2),  # Both peers take P (P - 1), without the half.
            (["P2"], ["P", "P"], 0.9),
            (["RNA"], [], RATES["c7"]),
            (["P"], [], RATES["c8"]),
        ],
        "end": 100,
        "runs": 10_000,
    }
    work = partial(
        jf.simulate, load(D1)[0], range(101), params=RATES, runs=10_000, threads=1, seed=1
    )
    last = work().isel(time=-1)
    (before,), rebop = race(work), peers.run("rebop", **job)
    ours = min(before, *race(work))

    def row(name: str, taken: float, means: Any) -> Row:
        return {
            "Simulator": name,
            "Time, s": f"{taken:.3f}",
            "Times jumpfit's": f"{taken / ours:.1f}×",
            "Target": verdict("15×", taken / ours >= 15) if "core" in name else "",
            "Mean RNA, P, P2": ", ".join(f"{float(means[s]):.2f}" for s in ("RNA", "P", "P2")),
        }

    yield row("jumpfit", ours, last[["RNA", "P", "P2"]].mean())
    for name, peer in ("rebop", rebop), ("GillesPy2", peers.run("gillespy2", **job)):
        for way, taken in peer["seconds"].items():
            yield row(f"{name} {peer['version']}, {way}", taken, peer["final_means"])


def startup(thorough: bool) -> Rows:
    """Start-up

    Whole commands, from the start of the process to its end.
    """

    def command(*arguments: Any, cache: str | None = None) -> None:
        with tempfile.TemporaryDirectory() as empty:
            words = [Path(sys.executable).with_name("jumpfit"), *arguments]
            environment = os.environ | {"JUMPFIT_CACHE": cache or empty}
            done = subprocess.run(words, env=environment, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"jumpfit {arguments[0]} failed:\n{done.stderr}")

    fit = partial(command, "fit", *files("abakaliki"), "--seed", "1")
    with tempfile.TemporaryDirectory() as kept:
        for name, work, limit in (
            ("`jumpfit --help`", partial(command, "--help"), 0.2),
            ("`jumpfit fit` on Abakaliki, empty cache", fit, 3),
            ("The same, cache kept", partial(fit, cache=kept), None),
        ):
            (taken,) = race(work, rounds=9 if thorough else 3)
            target = verdict(f"{limit} s", taken <= limit) if limit else ""
            yield {"Command": name, "Time, s": f"{taken:.2f}", "Target": target}


def scaling(thorough: bool) -> Rows:
    """Scaling

    One likelihood with 1,024 state particles on one core, each size in a new process. The network
    is a ring of species with four reactions each, and has about 100 events a row at any size. Every
    second line has ten times the reactions, rows or series of the line above, and the ratios to it.
    """
    pairs = [(name, (5, 20, 1), (50, 20, 1)) for name in ("bootstrap", "guided")]
    pairs += [("guided", (5, 100, 1), (5, 1000, 1)), ("guided", (5, 20, 20), (5, 20, 200))]
    for name, *sizes in pairs:
        costs = [afresh(_ring_cost, name, *size, 6 if thorough else 2) for size in sizes]
        for (species, rows, series), cost in zip(sizes, costs, strict=True):
            compiling, taken, peak = cost
            ratios = [f" ({r:.1f}×)" if cost is costs[1] else "" for r in np.divide(cost, costs[0])]
            yield {
                "Filter": name,
                "Species": str(species),
                "Reactions": str(4 * species),
                "Rows": f"{rows:,}",
                "Series": str(series),
                "Compiling, s": f"{compiling:.2f}{ratios[0]}",
                "Time, s": f"{taken:.3f}{ratios[1]}",
                "ns an event": f"{taken / (100 * 1024 * rows * series) * 1e9:.1f}",
                "Peak memory, MB": f"{peak:.0f}{ratios[2]}",
            }


def _ring(size: int) -> Any:
    """Every reaction has its reverse, so counts stay near 20 and the total hazard near 100."""
    reactions = {}
    for k in range(size):
        a, b, c, d = (f"X{(k + step) % size}" for step in range(4))
        reactions[f"forth{k}"] = f"{a} -> {b} @ hop / {size}"
        reactions[f"back{k}"] = f"{b} -> {a} @ hop / {size}"
        reactions[f"swap{k}"] = f"{a} + {b} -> {c} + {d} @ meet / {size}"
        reactions[f"unswap{k}"] = f"{c} + {d} -> {a} + {b} @ meet / {size}"
    return jf.Model(
        start=0,
        series="cell",
        species={f"X{k}": 20 for k in range(size)},
        parameters={"hop": "LogNormal(0, 1)", "meet": "LogNormal(-3, 1)"},
        reactions=reactions,
        observations={"first": "Normal(X0, 3)", "third": "Normal(X2, 3)"},
    )


def _ring_cost(name: str, species: int, rows: int, series: int, rounds: int) -> list[float]:
    cells, times = np.divmod(np.arange(rows * series), rows)
    table = pd.DataFrame({"cell": cells, "time": times + 1, "first": 20, "third": 20})
    params = {"hop": 25 / 20, "meet": 25 / 20**2}
    estimate = partial(jf.log_likelihood, params=params, filter=name, threads=1, seed=1)
    # Another network first, so that importing and starting LLVM do not count as compiling.
    estimate(_ring(4), table[:2], state_particles=16)
    work = partial(estimate, _ring(species))
    brief = partial(work, table[:2], state_particles=16)
    compiling = seconds(brief) - seconds(brief)
    return [
        compiling,
        *race(partial(work, table, state_particles=1024), rounds=rounds),
        megabytes(),
    ]


def memory(thorough: bool) -> Rows:
    """Memory over many fits

    1,000 tiny fits in one process, each of a model made anew. Without `--thorough` it stops after
    a minute.
    """
    log = afresh(_tiny_fits, math.inf if thorough else 60)
    for count in sorted({1, max(len(log) // 10, 1), max(len(log) // 2, 1), len(log)}):
        taken, size = log[count - 1]
        yield {"Fits": f"{count:,}", "Time, s": f"{taken:.1f}", "Memory, MB": f"{size:.1f}"}


def _tiny_fits(patience: float) -> list[tuple[float, float]]:
    warnings.simplefilter("ignore", jf.FitWarning)
    data, log, began = {"time": [0, 1, 2], "seen": [10, 6, 4]}, [], time.perf_counter()
    while len(log) < 1000 and time.perf_counter() - began < patience:
        model = jf.Model(
            species={"X": 10},
            parameters={"c": "Gamma(shape=4, rate=8)"},
            reactions={"death": "X -> 0 @ c"},
            observations={"seen": "Normal(X, 2)"},
        )
        jf.fit(model, data, particles=100, state_particles=16, seed=len(log), progress=False)
        log.append((time.perf_counter() - began, megabytes("VmRSS")))
    return log


def update(thorough: bool) -> Rows:
    """Updating

    The last rows of `d1`, one at a time, against the warm fit of the rows before them. That fit is
    a little cheaper than a refit would be.
    """
    model, data = load(D1)
    table, count = pd.read_csv(data), 21 if thorough else 9
    jf.fit(model, table[:4], threads=2, seed=1, progress=False)
    began = time.perf_counter()
    fit = jf.fit(model, table[:-count], threads=2, seed=1, progress=False)
    marks = [time.perf_counter()]
    for row in range(len(table) - count, len(table)):
        fit = fit.update(table[row : row + 1], seed=row)
        marks.append(time.perf_counter())
    refit, median = marks[0] - began, np.median(np.diff(marks))
    yield {
        "Fit, s": f"{refit:.1f}",
        "Updates": str(count),
        "Median update, s": f"{median:.2f}",
        "Longest, s": f"{np.diff(marks).max():.2f}",
        "Median over fit": f"{median / refit:.3f}",
        "Target": verdict("0.1", median / refit < 0.1),
    }


SECTIONS = {
    section.__name__: section
    for section in (filters, threads, accuracy, fits, simulate, startup, scaling, memory, update)
}


# Reporting


def hardware() -> str:
    processor = system_field("/proc/cpuinfo", "model name") or platform.processor()
    size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    compiler = subprocess.check_output([baseline.COMPILER, "--version"], text=True).splitlines()[0]
    return (
        f"{processor} ({platform.machine()}), {os.cpu_count()} cores, {size:.0f} GiB, "
        f"{platform.system()}, load {os.getloadavg()[0]:.1f} at the start.\n"
        f"jumpfit {jf.__version__} on Python {platform.python_version()}. "
        f"Baseline: {compiler}, `{' '.join(baseline.FLAGS)}`."
    )


def markdown(rows: Iterable[Row]) -> str:
    table = pd.DataFrame(rows).fillna("")
    lines = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def report(name: str, thorough: bool) -> bool:
    """Print one section, as far as it gets. Returns whether it ran to its end."""
    heading, caption = SECTIONS[name].__doc__.split("\n\n")
    print(f"\n## {heading}\n\n{' '.join(caption.split())}\n", flush=True)
    rows, finished, began = [], True, time.perf_counter()
    try:
        rows.extend(SECTIONS[name](thorough))
    except Exception:
        # Minutes of other measurements should outlive one peer that will not install.
        traceback.print_exc()
        finished = False
    print(markdown(rows) if rows else "", flush=True)
    if not finished:
        print("\n**This section failed.** The reason is on standard error.", flush=True)
    print(f"[{name}: {time.perf_counter() - began:.0f} s]", file=sys.stderr)
    return finished


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", help=f"any of: {', '.join(SECTIONS)}")
    parser.add_argument("--thorough", action="store_true", help="three or four times the repeats")
    options = parser.parse_args()
    if unknown := [name for name in options.sections if name not in SECTIONS]:
        parser.error(f"no section is called {unknown[0]}; choose from {', '.join(SECTIONS)}")
    print(hardware())
    finished = [report(name, options.thorough) for name in options.sections or SECTIONS]
    return 0 if all(finished) else 1


if __name__ == "__main__":
    sys.exit(main())
