"""Reproduce the tables and figures of Golightly and Kypraios, "Efficient SMC² schemes for
stochastic kinetic models".

    python benchmarks/paper.py --results ~/paper.jsonl --figures docs/images
    python benchmarks/paper.py --results ~/paper.jsonl sir-1000 --minutes 10 --particles 500
    python benchmarks/paper.py --results ~/paper.jsonl --minutes 0    # only print the tables

Each finished run is added to the results file, and is not made again. The arms of a comparison
take turns, so stopping early, by Ctrl-C too, leaves them with equal numbers of runs, to within one.
"""

import argparse
import contextlib
import itertools
import json
import os
import sys
import time
import warnings
from pathlib import Path

# Idle BLAS threads spin, which would count as CPU time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import paper_figures
import paper_tables
from paper_runs import PARTICLES, SECTIONS, Record, Run

import jumpfit as jf


def read(results: Path) -> list[Record]:
    lines = results.read_text().splitlines() if results.exists() else []
    return [json.loads(line) for line in lines]


def run_section(name: str, results: Path, minutes: float, runs: int, particles: int) -> None:
    """Makes the runs that the file lacks, and starts none after the time is up."""
    section, deadline = SECTIONS[name], time.monotonic() + 60 * minutes
    label = {"section": name, "particles": particles if section.has_particles else None}
    records = [record for record in read(results) if label.items() <= record.items()]
    for number, (case, arm) in itertools.product(range(runs), section.arms):
        rivals = {r["arm"]: r for r in records if (r["case"], r["run"]) == (case, number)}
        if arm in rivals:
            continue
        if time.monotonic() >= deadline:
            return
        print(f"{name}: {case}, {arm}, run {number + 1} of {runs}", file=sys.stderr)
        outcome = section.arms[case, arm](Run(case, number, particles, rivals))
        records.append(label | {"case": case, "arm": arm, "run": number} | outcome)
        with results.open("a") as file:
            file.write(json.dumps(records[-1]) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--results", type=Path, required=True, help="a file to add runs to")
    parser.add_argument("--minutes", type=float, help="for each section; default: up to 60")
    parser.add_argument("--runs", type=int, help="of each arm; default: the paper's")
    parser.add_argument("--particles", type=int, default=PARTICLES, help="parameter particles")
    parser.add_argument("--figures", type=Path, help="a folder to draw the figures in")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(unknown)}: choose from {', '.join(SECTIONS)}")

    warnings.simplefilter("ignore", jf.FitWarning)  # Each record keeps its own.
    names = options.sections or list(SECTIONS)
    options.results.touch()
    with contextlib.suppress(KeyboardInterrupt):
        for name in names:
            minutes = SECTIONS[name].minutes if options.minutes is None else options.minutes
            runs = options.runs or SECTIONS[name].runs
            run_section(name, options.results, minutes, runs, options.particles)
    records = read(options.results)
    print("\n\n".join(paper_tables.tables(records, names)))
    if options.figures:
        paper_figures.draw(records, options.figures)


if __name__ == "__main__":
    main()
