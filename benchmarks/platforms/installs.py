"""Checks that jumpfit installs and fits in clean environments, with no compiler on the path.

    python benchmarks/platforms/installs.py [PYTHON ...]

For each interpreter (default: python3.11, python3.12 and python3.13 on the path), a wheel and
`git+file://...` are each installed in a new environment, and fit an example outside the checkout.
The first interpreter also gets the lowest versions of the dependencies that pyproject.toml allows.
Both are built from the last commit. Installing is done by uv, in an environment of its own.
"""

import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PYTHONS = ("python3.11", "python3.12", "python3.13")
SCRIPTS = "Scripts" if os.name == "nt" else "bin"

# Reaches every dependency: dates, a workbook reader, a legacy encoding, files, plots and progress.
TOUR = """
import charset_normalizer, python_calamine, rich.live, xarray
import jumpfit as jf

rows = open("seir-lockdown/data.csv").readlines()
open("early.csv", "w").writelines(rows[:-2])
jf.fit("seir-lockdown/model.toml", "early.csv", tolerance=0.3, seed=1).save("dated.nc")
fit = jf.load("dated.nc").update("seir-lockdown/data.csv", seed=2)
assert len(fit.history) == len(rows) - 1 and len(fit.summary()) == len(fit.posterior)
assert "posterior" in fit.to_datatree() and "posterior" in xarray.open_datatree("dated.nc")
assert len(jf.compare({"only": fit})) == 1
assert fit.forecast(["2021-01-03"], runs=50, seed=3).observed.notnull().all()
fit.report("dated.html", forecast=["2021-01-03"])
jf.Model.load("enzyme/model.toml")
"""


def run(words: Sequence[object], folder: Path, path: Path | None = None) -> str:
    """With `path`, the command can find programs only in that folder."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    if path is not None:
        environment["PATH"] = str(path)
    done = subprocess.run(
        [*map(str, words)], cwd=folder, env=environment, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{' '.join(map(str, words))[:200]} failed:\n{done.stderr[-3000:]}")
    return done.stdout


class Workshop:
    """A scratch folder with uv, a clone of the last commit, and a wheel built from it."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.clone = folder, folder / "clone"
        run([sys.executable, "-m", "venv", "tools"], folder)
        tools = folder / "tools" / SCRIPTS
        run([tools / "python", "-m", "pip", "install", "uv"], folder)
        self.uv = tools / "uv"
        run(["git", "clone", ROOT, self.clone], folder)
        run([self.uv, "build", "--wheel", "-p", sys.executable, "-o", "dist", self.clone], folder)
        [self.wheel] = (folder / "dist").glob("*.whl")

    def install(self, python: str, *requirement: object) -> Path:
        """A new folder, with an environment in which no dependency was built from source."""
        place = Path(tempfile.mkdtemp(dir=self.folder))
        run([self.uv, "venv", "-p", python, "venv"], place)
        wheels_only = ["--only-binary", ":all:"]
        if "git+" in str(requirement[-1]):
            wheels_only += ["--no-binary", "jumpfit"]
        run([self.uv, "pip", "install", "-p", "venv", *wheels_only, *requirement], place)
        return place


def use(place: Path, program: str, *words: str) -> str:
    scripts = place / "venv" / SCRIPTS
    return run([scripts / program, *words], place, path=scripts)


def fit_example(place: Path) -> str:
    answer = json.loads((ROOT / "tests/yardsticks/answers.json").read_text())["abakaliki"]
    use(place, "jumpfit", "example", "abakaliki")
    files = ["abakaliki/model.toml", "abakaliki/data.csv"]
    fit = json.loads(use(place, "jumpfit", "fit", *files, "--seed", "1", "--json", "-o", "fit.nc"))
    evidence, error = fit["log_evidence"], fit["log_evidence_se"]
    if not math.isclose(evidence, answer["log_evidence"], abs_tol=4 * error):
        raise RuntimeError(f"the log evidence is {evidence}, not {answer['log_evidence']}")
    return f"log evidence {evidence:.2f}"


def tour(workshop: Workshop, python: str) -> str:
    # uv lowers only what it is asked for directly, so the list is given beside the wheel.
    declared = ["-r", workshop.clone / "pyproject.toml", "--extra", "sbml"]
    place = workshop.install(python, "--resolution", "lowest-direct", *declared, workshop.wheel)
    for name in ("seir-lockdown", "enzyme"):
        use(place, "jumpfit", "example", name)
    use(place, "python", "-c", TOUR)
    versions = run([workshop.uv, "pip", "freeze", "-p", "venv"], place).split("\n")
    return f"{fit_example(place)}, with {' '.join(v for v in versions if '==' in v)}"


def main(names: Sequence[str]) -> int:
    pythons = [shutil.which(name) for name in names]
    if None in pythons:
        sys.exit(f"{names[pythons.index(None)]} was not found. Give each interpreter's path.")
    failures = 0
    with tempfile.TemporaryDirectory() as folder:
        workshop = Workshop(Path(folder))
        sources = {"wheel": workshop.wheel, "git": f"jumpfit @ git+{workshop.clone.as_uri()}"}
        for python, way in [(pythons[0], "lowest"), *((p, w) for p in pythons for w in sources)]:
            began = time.monotonic()
            try:
                outcome = (
                    tour(workshop, python)
                    if way == "lowest"
                    else fit_example(workshop.install(python, sources[way]))
                )
            except RuntimeError as error:
                outcome, failures = f"FAILED: {error}", failures + 1
            version = run([python, "--version"], Path(folder)).strip()
            print(f"{version}, {way} ({time.monotonic() - began:.0f} s): {outcome}", flush=True)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or PYTHONS))
