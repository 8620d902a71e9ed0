"""What shows only in a process of its own: imports, signals, pipes and the locale."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import jumpfit as jf

FIXTURES = Path(__file__).parents[1] / "fixtures"
JUMPFIT = [sys.executable, "-m", "jumpfit"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": FIXTURES}
posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals and limits")


def imports(*words):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *JUMPFIT[1:], *words], check=True, **PIPES
    )
    return {line.rpartition("|")[2].strip() for line in done.stderr.split("\n")}


def test_help_and_fit_import_only_what_they_need(tmp_path):
    heavy = {"pandas", "xarray", "scipy", "matplotlib", "rich"}
    assert not imports("--help") & {"numpy", "llvmlite", *heavy}
    loaded = imports(
        "fit", "decay.toml", "decay.csv", "--particles", "50", "-o", tmp_path / "fit.nc"
    )
    assert "llvmlite" in loaded and not loaded & heavy


def test_an_ascii_terminal_gets_stand_ins():
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run(
        [*JUMPFIT, "show", "herds-particles-format-1.nc"], env=environment, **PIPES
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "+/-" in done.stdout and "\\u03bb" in done.stdout


def test_a_closed_pipe_is_no_error_and_loses_no_fit(tmp_path):
    words = ["fit", "decay.toml", "decay.csv", "--particles", "50", "-o", tmp_path / "fit.nc"]
    with subprocess.Popen([*JUMPFIT, *words], **PIPES) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (f"Saved {words[-1]}.\n", 0)
    assert jf.load(tmp_path / "fit.nc").log_evidence < 0


@posix
def test_ctrl_c_gives_status_130(tmp_path):
    words = ["fit", "herds.toml", "herds.csv", "--tolerance", "0.001", "--progress"]

    def hear_signals():  # A shell's background job ignores them.
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        [*JUMPFIT, *words, "-o", tmp_path / "fit.nc"], preexec_fn=hear_signals, **PIPES
    ) as process:
        process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert (process.returncode, os.listdir(tmp_path)) == (130, [])


@posix
def test_a_write_that_fails_keeps_the_old_fit_and_prints_the_new(tmp_path):
    import resource

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    path = tmp_path / "fit.nc"
    path.write_bytes(old := (FIXTURES / "herds-particles-format-1.nc").read_bytes())
    words = [sys.executable, "-B", *JUMPFIT[1:], "update", path, "herds-later.csv"]
    done = subprocess.run(words, preexec_fn=limit_files, **PIPES)
    assert done.returncode == 2 and "Error: Cannot write" in done.stderr
    assert "Log evidence" in done.stdout
    assert (path.read_bytes(), os.listdir(tmp_path)) == (old, ["fit.nc"])
