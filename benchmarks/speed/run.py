"""Measure jumpfit beside a scalar C baseline and its peers, and print Markdown tables.

    python benchmarks/speed/run.py                  # every section, on a quiet machine
    python benchmarks/speed/run.py filters fits     # some of them

It needs a C compiler, and a C++ one for GillesPy2. Cases that may not be copied into this
repository are found under the folder that JUMPFIT_SHARED names, and are skipped without it.
"""

import argparse
import os
import platform
import subprocess
import sys
import time
import traceback
from collections.abc import Iterable

import baseline
import pandas as pd
from fits import accuracy, fits, startup, update
from kernels import filters, simulate, threads
from long import hurry, length, noise, projection
from measuring import (
    Row,
    system_field,
)
from scaling import memory, scaling
from series import backtests, districts, known, series
from steps import london, steps, towns
from structure import ages, patches, ring, unknowns
from zoo import counted, ordinary, spread, zoo

import jumpfit as jf

# A section's docstring is the heading and the caption of its table.
SECTIONS = {
    section.__name__: section
    for section in (
        *(filters, noise, threads, accuracy, fits, length, projection, hurry),
        *(steps, towns, london, patches, ring, ages, unknowns),
        *(known, series, districts, backtests, zoo, ordinary, counted, spread),
        *(simulate, startup, scaling, memory, update),
    )
}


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
