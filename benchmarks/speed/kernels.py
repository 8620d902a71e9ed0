"""The sections of `run.py` on filters and simulation."""

from collections.abc import Callable
from functools import partial
from typing import Any

import baseline
import peers
from measuring import D1, RATES, Row, Rows, afresh, load, race, system_field

import jumpfit as jf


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
        }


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
            "Mean RNA, P, P2": ", ".join(f"{float(means[s]):.2f}" for s in ("RNA", "P", "P2")),
        }

    yield row("jumpfit", ours, last[["RNA", "P", "P2"]].mean())
    for name, peer in ("rebop", rebop), ("GillesPy2", peers.run("gillespy2", **job)):
        for way, taken in peer["seconds"].items():
            yield row(f"{name} {peer['version']}, {way}", taken, peer["final_means"])
