"""Judges many random worlds, and prints each fault with the seed that repeats it."""

import argparse
import tempfile
import time
import traceback
from collections import Counter
from itertools import count
from pathlib import Path

from random_models.judges import JUDGES, Trial, judge
from random_models.worlds import world


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, help="just these, with their tracebacks")
    parser.add_argument("--first", type=int, default=0, help="the seed to begin at")
    parser.add_argument("--minutes", type=float, default=60, help="of CPU time")
    parser.add_argument("--judges", nargs="+", default=[each.__name__ for each in JUDGES])
    options, faults, tried = parser.parse_args(), Counter(), 0
    for seed in options.seeds or count(options.first):
        if time.process_time() > 60 * options.minutes:
            break
        with tempfile.TemporaryDirectory() as folder:
            trial, began = Trial(world(seed), Path(folder)), time.process_time()
            for one in (each for each in JUDGES if each.__name__ in options.judges):
                try:
                    judge(one, trial)
                except Exception as error:
                    faults[one.__name__] += 1
                    print(f"FAULT {seed} {one.__name__}: {type(error).__name__}: {error}")
                    if options.seeds:
                        print(trial.world, traceback.format_exc(), sep="\n")
        tried, features = tried + 1, ", ".join(sorted(trial.world.features))
        print(f"{seed} ({time.process_time() - began:.0f} s): {features}", flush=True)
    print(f"{tried} worlds in {time.process_time() / 60:.0f} minutes. Faults: {dict(faults)}")
    return bool(faults)


raise SystemExit(main())
