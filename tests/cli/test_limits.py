"""Past each stated limit comes a refusal, in a process that the system would kill for dawdling.

The caps are far above what a refusal takes, and far below what the request itself would.
"""

import os
import subprocess
import sys
import zipfile

import pytest

resource = pytest.importorskip("resource", reason="needs POSIX limits")

MEMORY, SECONDS, HUGE = 2 * 2**30, 30, 50 * 2**30
MODEL = """
start = 0
[species]
X = 10
[observations]
y = "Poisson(X + 1)"
[reactions]
grow = "0 -> X @ k"
[parameters]
k = "Gamma(2, rate=1)"
"""
TABLE = "time,y\n1,3\n2,4\n"
FIT, SIMULATE, LOGLIK = "fit m.toml d.csv", "simulate m.toml", "loglik m.toml d.csv --set k=1"


def hollow(path):
    """Takes no room on the disk."""
    with path.open("wb") as file:
        file.truncate(HUGE)


def zip_bomb(path):
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/worksheets/sheet1.xml", "w") as part,
    ):
        for _ in range(501):
            part.write(bytes(10**6))


def entries(template, count):
    return "".join(template.format(k=k, before=k - 1) + "\n" for k in range(1, count + 1))


def law(text):
    return MODEL.replace("@ k", f"@ {text}")


MANY_PARAMETERS = MODEL + entries("p{k} = 1", 1999)
WIDE = "\n[species]\n" + entries("X{k} = 50", 8) + "[reactions]\n"
CASES = {
    "model file": ("check m.toml", {"m.toml": hollow}, "limit of 2 MB"),
    "brackets": ("check m.toml", {"m.toml": law("(" * 20_000 + "k" + ")" * 20_000)}, "64 deep"),
    "entry": ("check m.toml", {"m.toml": law("k + " * 400_000 + "k")}, "limit is 50,000"),
    "doubling terms": (
        "check m.toml",
        {"m.toml": MODEL + '[derived]\na0 = "k"\n' + entries('a{k} = "a{before} + a{before}"', 60)},
        "20,000 terms",
    ),
    "reactions": (
        "check m.toml",
        {"m.toml": WIDE + entries('r{k} = "X1 -> X2 @ 1"', 50_000)},
        "limit is 2,000",
    ),
    "molecules": ("check m.toml", {"m.toml": MODEL.replace("0 ->", "999999 X ->")}, "at most 20"),
    "sbml file": ("check m.xml", {"m.xml": hollow}, "limit of 20 MB"),
    "sbml nesting": ("check m.xml", {"m.xml": "<a>" * 10**6 + "</a>" * 10**6}, "200 deep"),
    "table file": (FIT, {"d.csv": hollow}, "limit is 100 MB"),
    "rows": (FIT, {"d.csv": lambda p: p.write_text("time,y" + "\n1,2" * 24_000_000)}, "000 rows"),
    "cells": (FIT, {"d.csv": "time,y" + ",x" * 400_000 + "\n1,2" * 900_000}, "20,000,000 cells"),
    "line": (FIT, {"d.csv": lambda p: p.write_text("1," * 45_000_000)}, "1,000,000 characters"),
    "workbook": ("fit m.toml d.xlsx", {"d.xlsx": zip_bomb}, "limit is 500 MB"),
    "saved fit": ("show f.nc", {"f.nc": hollow}, "not a saved fit"),
    "times": (f"{SIMULATE} --times 0:1e15", {}, "1,000,000 times"),
    "runs": (f"{SIMULATE} --times 0:100 --runs 1e9", {}, "GB of memory"),
    "runs of many parameters": (
        f"{SIMULATE} --times 1 --runs 1e7",
        {"m.toml": MANY_PARAMETERS},
        "GB of memory",
    ),
    "repeats": (f"{LOGLIK} --repeats 1e7", {"m.toml": MANY_PARAMETERS}, "GB of memory"),
    "state particles": (f"{LOGLIK} --state-particles 1e9", {}, "GB of memory"),
    "particles": (f"{FIT} --particles 1e9", {}, "GB of memory"),
    "iterations": (f"{FIT} --method pmmh --iterations 1e9", {}, "GB of memory"),
    "exact states": (
        "loglik m.toml d.csv --filter exact",
        {
            "m.toml": "start = 0"
            + WIDE
            + entries('r{k} = "X{k} -> 0 @ 1"', 8)
            + '[observations]\ny = "Poisson(X1)"'
        },
        "50,000 states",
    ),
    "firings": (
        f"{SIMULATE} --times 1 --set k=1e15 --max-events 1e7",
        {},
        "max_events = 10,000,000",
    ),
}


def cap():
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS, SECONDS))


def capped(folder, *words):
    # Each BLAS thread reserves memory, so many cores would eat into the cap.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    options = {"cwd": folder, "env": environment, "capture_output": True, "text": True}
    return subprocess.run([sys.executable, *words], preexec_fn=cap, check=False, **options)


@pytest.mark.parametrize("case", CASES)
def test_a_request_past_a_limit_is_refused_under_the_caps(tmp_path, case):
    command, files, message = CASES[case]
    for name, content in ({"m.toml": MODEL, "d.csv": TABLE} | files).items():
        content(tmp_path / name) if callable(content) else (tmp_path / name).write_text(content)
    done = capped(tmp_path, "-m", "jumpfit", *command.split())
    for file in tmp_path.iterdir():
        file.unlink()
    assert done.returncode == 2 and message in done.stderr, done.stderr[-500:]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux caps mapped memory this way")
def test_the_cap_on_memory_stops_a_request_that_is_not_refused(tmp_path):
    (tmp_path / "m.toml").write_text(MODEL)
    program = """
import jumpfit, jumpfit._runs.arguments as arguments
arguments.MOST_MEMORY = 2**60
jumpfit.simulate("m.toml", range(100), runs=10**7)
"""
    assert "MemoryError" in capped(tmp_path, "-c", program).stderr
