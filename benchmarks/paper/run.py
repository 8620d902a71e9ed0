"""Reproduce the tables and figures of Golightly and Kypraios, "Efficient SMC² schemes for
stochastic kinetic models".

    python benchmarks/paper/run.py --results ~/paper.jsonl --figures docs/images
    python benchmarks/paper/run.py --results ~/paper.jsonl sir-1000 --minutes 10 --particles 500
    python benchmarks/paper/run.py --results ~/paper.jsonl --minutes 0    # only print the tables

Each finished run is added to the results file, and is not made again. The arms of a comparison
take turns, so stopping early, by Ctrl-C too, leaves them with nearly equal numbers of runs.
"""

import argparse
import contextlib
import json
import multiprocessing
import os
import sys
import time
import warnings
from functools import partial
from pathlib import Path

# Idle BLAS threads spin, which would count as CPU time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import drawing
import tabulating
from runs import PARTICLES, SECTIONS, Record, Run

import jumpfit as jf


def read(results: Path) -> list[Record]:
    *finished, _ = results.read_text().split("\n")  # Another job may be writing the last line.
    return [json.loads(line) for line in finished]


def run_round(name: str, results: Path, particles: int, deadline: float, number: int) -> None:
    """Makes the runs of this number that the file lacks, and starts none after the deadline."""
    warnings.simplefilter("ignore", jf.FitWarning)  # Each record keeps its own.
    section = SECTIONS[name]
    label = {"section": name, "particles": particles if section.has_particles else None}
    label["run"] = number
    records = [record for record in read(results) if label.items() <= record.items()]
    for (case, arm), make in section.arms.items():
        rivals = {record["arm"]: record for record in records if record["case"] == case}
        if arm in rivals or time.time() >= deadline:
            continue
        print(f"{name}: {case}, {arm}, run {number + 1}", file=sys.stderr)
        outcome = make(Run(case, number, particles, rivals))
        records.append(label | {"case": case, "arm": arm} | outcome)
        with results.open("ab", buffering=0) as file:  # One write, since jobs share the file.
            file.write(json.dumps(records[-1]).encode() + b"\n")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--results", type=Path, required=True, help="a file to add runs to")
    parser.add_argument("--minutes", type=float, help="for each section; default: up to 60")
    parser.add_argument("--runs", type=int, help="of each arm; default: the paper's")
    parser.add_argument("--particles", type=int, default=PARTICLES, help="parameter particles")
    parser.add_argument("--jobs", type=int, default=1, help="runs at once; one core each")
    parser.add_argument("--figures", type=Path, help="a folder to draw the figures in")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(unknown)}: choose from {', '.join(SECTIONS)}")

    names = options.sections or list(SECTIONS)
    options.results.touch()
    with contextlib.suppress(KeyboardInterrupt), multiprocessing.Pool(options.jobs) as pool:
        for name in names:
            minutes = SECTIONS[name].minutes if options.minutes is None else options.minutes
            deadline = time.time() + 60 * minutes
            one_round = partial(run_round, name, options.results, options.particles, deadline)
            pool.map(one_round, range(options.runs or SECTIONS[name].runs), chunksize=1)
    records = read(options.results)
    print("\n\n".join(tabulating.tables(records, names)))
    if options.figures:
        drawing.draw(records, options.figures)


if __name__ == "__main__":
    main()
