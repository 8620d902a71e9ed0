import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import jumpfit as jf
from jumpfit._cli import run

INPUTS = Path(__file__).parent / "inputs"


class Case:
    """A folder with a small model and its table."""

    def __init__(self, name):
        self.folder = INPUTS / name
        self.data = self.folder / "data.csv"

    def model(self, **changes):
        loaded = jf.Model.load(self.folder / "model.toml")
        return jf.Model(**loaded.to_dict() | changes) if changes else loaded

    def frame(self, **options):
        return pd.read_csv(self.data, **options)

    def log_likelihood(self, params=None, data=None, model=None, **options):
        data = self.data if data is None else data
        estimates = jf.log_likelihood(model or self.model(), data, params, seed=1, **options)
        return logsumexp(estimates) - np.log(len(estimates))


@pytest.fixture
def case():
    return Case


@pytest.fixture
def hub(tmp_path, capsys):
    """Gives a fit's hub file as text, and the command's standard error."""

    def submit(fit, times, *words, status=0):
        fit.save(tmp_path / "fit.nc")
        command = ["forecast", str(tmp_path / "fit.nc"), "--format", "hubverse", "--seed", "1"]
        with warnings.catch_warnings():
            assert run([*command, "--runs", "4000", "--times", times, *words]) == status
        out, err = capsys.readouterr()
        if status:
            return err
        table = pd.read_csv(io.StringIO(out), dtype={"location": str})
        return table[table.output_type_id == 0.5], err

    return submit
