"""Other packages at the same jobs, each run in a virtual environment of its own.

An environment is made on first use, under the folder that `JUMPFIT_PEERS` names or else the
system's temporary folder. A peer is a script that reads a job and prints its result, both as JSON.
pomp is not installed here: `Rscript` must find it and jsonlite.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

REQUIREMENTS = {
    "rebop": ["rebop"],
    "gillespy2": ["gillespy2", "scons"],
    "particles": ["particles", "numpy<2", "numba"],
    "pypomp": ["pypomp"],
}


def run(peer: str, **job: Any) -> dict[str, Any]:
    """The peer's result for a job."""
    command, path = ["Rscript", Path(__file__).with_name(f"run_{peer}.R")], os.environ["PATH"]
    if peer in REQUIREMENTS:
        programs = _environment(peer)
        # GillesPy2 looks for its build tool on the path.
        path = f"{programs}{os.pathsep}{path}"
        command = [programs / "python", Path(__file__).with_name(f"run_{peer}.py")]
    printed = subprocess.check_output(
        command, input=json.dumps(job), text=True, env=os.environ | {"PATH": path}
    )
    return json.loads(printed.splitlines()[-1])


def _environment(peer: str) -> Path:
    """The folder of the environment's programs."""
    root = os.environ.get("JUMPFIT_PEERS") or Path(tempfile.gettempdir(), "jumpfit-peers")
    home, wanted = Path(root, peer), REQUIREMENTS[peer]
    receipt = home / "installed.json"
    if not receipt.exists() or json.loads(receipt.read_text()) != wanted:
        print(f"Installing {peer} in {home}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        install = [home / "bin/python", "-m", "pip", "install", "--quiet", *wanted]
        subprocess.run(install, check=True, stdout=sys.stderr)
        receipt.write_text(json.dumps(wanted))
    return home / "bin"
