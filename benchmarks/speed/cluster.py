"""Time a fit on two one-thread Dask workers and on one thread, and project it to large clusters.

    python benchmarks/speed/cluster.py                        # autoregulation/d1, when all is quiet
    python benchmarks/speed/cluster.py --rows 20 --particles 200  # a quick look

It prints Markdown. The scheduler and the workers listen on 127.0.0.1 alone.
"""

import argparse
import heapq
import os
import platform
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import distributed
import numpy as np
import pandas as pd

import jumpfit as jf
from jumpfit._execution.dask.cluster import Cluster, jobs_for
from jumpfit._execution.dask.dispatcher import Task
from jumpfit._execution.dask.messages import Advance
from jumpfit._filters.problem import Problem

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "autoregulation"
CORES = (2, 8, 32, 128, 512)
BANDWIDTH = 125e6
"""Bytes a second: one gigabit link, which everything is assumed to share."""


@dataclass(frozen=True)
class Round:
    seconds: np.ndarray
    """Of processor time, for each parameter particle: its task's, shared out by the work tally."""
    tasks: int
    wall: float
    relayed: int
    """Bytes to and from the client."""
    moved: int
    """Bytes from worker to worker."""


@contextmanager
def recording() -> Iterator[list[Round]]:
    rounds: list[Round] = []
    execute = Cluster._execute

    def recorded(cluster: Cluster, tasks: list[Task], cpu: str | None = None) -> Any:
        dispatcher = cluster.dispatcher
        began, before = time.perf_counter(), dispatcher.sent + dispatcher.received
        results = execute(cluster, tasks, cpu)
        wall, relayed = time.perf_counter() - began, dispatcher.sent + dispatcher.received - before
        seconds = []
        for task, (_, reply) in zip(tasks, results, strict=True):
            work = reply.value["work"] + 1 if isinstance(task.action, Advance) else np.ones(1)
            seconds.append(reply.seconds * work / work.sum())
        moved = sum(reply.moved for _, reply in results)
        rounds.append(Round(np.concatenate(seconds), len(tasks), wall, relayed, moved))
        return results

    with patch.object(Cluster, "_execute", recorded):
        yield rounds


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def overheads(client: distributed.Client, problem: Problem) -> tuple[float, float]:
    """From empty tasks: a round's latency, and what a task takes of the client's and the
    scheduler's time together. Both are in this process."""
    with closing(Cluster(client, problem, print)) as cluster:
        latency = np.median([timed(partial(cluster.place, [{}]))[1] for _ in range(50)])
        began = time.process_time()
        cluster.place([{}] * 200)
        return float(latency), (time.process_time() - began) / 200


def projected(round: Round, cores: int, latency: float, per_task: float) -> float:
    """Tasks are sent one after another, and each goes to the core that is free first."""
    jobs = min(jobs_for(round.seconds.sum(), cores), len(round.seconds))
    free = [0.0] * min(cores, jobs)
    for sent, share in enumerate(np.array_split(round.seconds, jobs)):
        heapq.heapreplace(free, max(free[0], sent * per_task) + share.sum())
    # Of the states that resampling sends to a random worker, half stay put if there are two.
    moved = 2 * round.moved * (1 - 1 / cores)
    return latency + max(free) + (round.relayed + moved) / BANDWIDTH


def table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def hardware() -> str:
    processor, cpuinfo = platform.processor(), Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return (
        f"{next(names, processor)}, {os.cpu_count()} cores shared by the workers, the scheduler "
        f"and the client; load {os.getloadavg()[0]:.1f} at the start. jumpfit {jf.__version__}, "
        f"distributed {distributed.__version__}, Python {platform.python_version()}."
    )


def report(
    rounds: list[Round], alone: float, shared: float, latency: float, per_task: float
) -> None:
    serial, ratio = shared - sum(round.wall for round in rounds), alone / shared
    measured = [
        ["One thread", f"{alone:.1f} s"],
        ["Two one-thread workers", f"{shared:.1f} s"],
        ["Speed-up", f"{ratio:.2f}×"],
        ["Rounds, tasks", f"{len(rounds):,}, {sum(round.tasks for round in rounds):,}"],
        ["Processor time in tasks", f"{sum(round.seconds.sum() for round in rounds):.1f} s"],
        ["Serial work in the client", f"{serial:.2f} s"],
        ["Latency of a round", f"{latency * 1e3:.1f} ms"],
        ["Client's and scheduler's time for a task", f"{per_task * 1e3:.1f} ms"],
        ["To and from the client", f"{sum(round.relayed for round in rounds) / 1e6:.1f} MB"],
        ["Worker to worker", f"{sum(round.moved for round in rounds) / 1e6:.1f} MB"],
    ]
    print(table(["Measured", ""], measured), end="\n\n")
    rows = []
    for cores in CORES:
        row = [f"{cores}"]
        for scale in (1, 100):
            scaled = [
                Round(scale * r.seconds, r.tasks, r.wall, r.relayed, scale * r.moved)
                for r in rounds
            ]
            seconds = serial + sum(projected(r, cores, latency, per_task) for r in scaled)
            one_core = serial + sum(r.seconds.sum() for r in scaled)
            row += [f"{seconds:,.1f} s", f"{one_core / seconds:.1f}×"]
        rows.append(row)
    header = ["Cores (a projection)", "This fit", "Speed-up", "Filters 100× as costly", "Speed-up"]
    print(table(header, rows))


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rows", type=int, help="fit only so many rows")
    parser.add_argument("--particles", type=int, help="pin the number of parameter particles")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    model, data = jf.Model.load(EXAMPLE / "d1.toml"), pd.read_csv(EXAMPLE / "d1.csv")
    settings = {"seed": options.seed, "particles": options.particles, "progress": False}
    fit = partial(jf.fit, model, data[: options.rows], **settings)
    warnings.simplefilter("ignore", jf.FitWarning)

    def warm_up(**where: Any) -> None:
        """Imports and compiles, so that neither side is timed doing so."""
        for name in ("bootstrap", "guided", "guided-lna"):
            small = {"particles": 100, "state_particles": 32, "seed": 1, "progress": False}
            jf.fit(model, data[:2], filter=name, **small, **where)

    pinned = f", {options.particles} particles" if options.particles else ""
    print(f"`autoregulation/d1`, {len(data[: options.rows])} rows{pinned}. {hardware()}\n")
    warm_up(threads=1)
    expected, alone = timed(partial(fit, threads=1))
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        warm_up(client=client)
        with recording() as rounds:
            result, shared = timed(partial(fit, client=client))
        latency, per_task = overheads(client, Problem(model, result.data))
    if not result.posterior.equals(expected.posterior):
        print("The workers' draws differ from the thread's.", file=sys.stderr)
        return 1
    report(rounds, alone, shared, latency, per_task)
    return 0


if __name__ == "__main__":
    sys.exit(main())
