"""Runs a fit of Abakaliki and some of the tests on Windows and on aarch64, from Linux on x86-64.

    apt-get install wine wine64 qemu-user
    python benchmarks/platforms/emulated.py FOLDER [--only windows|aarch64] [--tests TEST ...]

Windows' Python runs under Wine, and Linux's for aarch64 under qemu-user. Both are installed in
FOLDER by micromamba, unless they are there already, with wheels of the versions installed here.
"""

import argparse
import json
import os
import shlex
import subprocess
import sys
import time
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[2]
PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
# ArviZ is not installed there, and compiling for other targets gives the same text on any host.
LEFT_OUT = "not arviz and not call_no_library"
KERNEL_TESTS = ["tests/kernel"]
FOR_TESTS = ["pytest", "hypothesis", "mpmath"]
FILE_TESTS = [
    "tests/cli/test_process.py",
    "tests/execution/test_checkpoints.py",
    "tests/execution/test_windows.py",
    "tests/results/test_atomic_writes.py",
    "tests/results/test_storage.py",
]
DESCRIBE = """
import platform
from jumpfit._kernel.ir.compiler import host
print(f"Python {platform.python_version()}, {host().triple}, {host().kind}")
"""


@dataclass(frozen=True)
class Guest:
    python: list[str]
    environment: dict[str, str]
    tests: list[str]

    def run(self, *words: str, quietly: bool = False) -> str | None:
        """What Python printed, or None if it failed. Under Wine it can print only to pipes."""
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("JUMPFIT_")}
        done = subprocess.run(
            [*self.python, *words],
            cwd=ROOT,
            env=inherited | self.environment,
            input="",
            capture_output=True,
            text=True,
            errors="replace",
        )
        print("" if quietly else done.stdout, done.stderr, sep="", end="")
        return None if done.returncode else done.stdout


def install_python(prefix: Path, platform: str, *packages: str) -> None:
    if not (prefix / "conda-meta").exists():
        where = ["--prefix", str(prefix), "--platform", platform, "--channel", "conda-forge"]
        command = ["micromamba", "create", "--yes", "--quiet", *where, f"python={PYTHON}"]
        subprocess.run([*command, *packages], check=True)


def install_wheels(site: Path, tags: Sequence[str], *extras: str) -> None:
    if not (site / "llvmlite").exists():
        project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
        names = [*(Requirement(r).name for r in project["dependencies"]), *FOR_TESTS]
        options = ["--quiet", "--only-binary=:all:", f"--target={site}"]
        options += [f"--platform={tag}" for tag in tags]
        pinned = [f"{name}=={version(name)}" for name in names]
        subprocess.run(
            [sys.executable, "-m", "pip", "install", *options, *pinned, *extras], check=True
        )


def windows(folder: Path) -> Guest:
    prefix = folder / "windows"
    install_python(prefix, "win-64")
    # pip goes by this machine in choosing dependencies, and so leaves out those only for Windows.
    install_wheels(prefix / "Lib/site-packages", ["win_amd64"], "colorama", "tzdata")
    environment = {
        "WINEPREFIX": str(folder / "wine"),
        "WINEDEBUG": "-all",
        # NumPy needs Microsoft's C library, which comes with Python. A crash opens no debugger.
        "WINEDLLOVERRIDES": "ucrtbase=n,b;winedbg.exe=d",
        "PYTHONPATH": f"Z:{ROOT / 'src'}",
    }
    subprocess.run(["wine", "winecfg", "-v", "win10"], env=os.environ | environment, check=True)
    return Guest(["wine", str(prefix / "python.exe")], environment, KERNEL_TESTS + FILE_TESTS)


def aarch64(folder: Path) -> Guest:
    prefix = folder / "aarch64"
    install_python(prefix, "linux-aarch64", "libstdcxx", "sysroot_linux-aarch64=2.28")
    tags = ["manylinux_2_28_aarch64", "manylinux2014_aarch64"]
    install_wheels(prefix / f"lib/python{PYTHON}/site-packages", tags)
    # Python takes this script for itself, so that the processes which it starts are emulated too.
    script, system = prefix / "bin/emulated", prefix / "aarch64-conda-linux-gnu/sysroot"
    words = ["qemu-aarch64", "-cpu", "neoverse-n1", "-L", system, "-0", script]
    command = shlex.join(map(str, [*words, prefix / f"bin/python{PYTHON}"]))
    script.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    script.chmod(0o755)
    environment = {"PYTHONPATH": str(ROOT / "src"), "JUMPFIT_CACHE": str(prefix / "cache")}
    return Guest([str(script)], environment, KERNEL_TESTS)


GUESTS: dict[str, Callable[[Path], Guest]] = {"windows": windows, "aarch64": aarch64}


def fits_abakaliki(guest: Guest) -> bool:
    """Whether the default fit's log evidence is within four standard errors of the exact one."""
    exact = json.loads((ROOT / "tests/yardsticks/answers.json").read_text())["abakaliki"]
    files = ["examples/abakaliki/model.toml", "examples/abakaliki/data.csv"]
    printed = guest.run("-m", "jumpfit", "fit", *files, "--seed", "1", "--json", quietly=True)
    if printed is None:
        return False
    fit = json.loads(printed)
    found, error = fit["log_evidence"], fit["log_evidence_se"]
    print(f"Log evidence {found:.3f} ± {error:.3f}; exactly {exact['log_evidence']:.3f}.")
    return abs(found - exact["log_evidence"]) < 4 * error


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="where the Pythons are kept, in about 2 GB")
    parser.add_argument("--only", choices=GUESTS)
    parser.add_argument("--tests", nargs="+", help="run these in place of the usual tests")
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    failures = 0
    for name in [options.only] if options.only else GUESTS:
        guest, began = GUESTS[name](options.folder.resolve()), time.monotonic()
        guest.run("-c", DESCRIBE)
        is_right = fits_abakaliki(guest)
        chosen = options.tests or [*guest.tests, "-k", LEFT_OUT]
        tests = guest.run("-m", "pytest", "-q", "--tb=short", *chosen)
        verdict = "passed" if is_right and tests is not None else "FAILED"
        failures += verdict != "passed"
        print(f"{name} {verdict}, in {time.monotonic() - began:.0f} s.\n")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
