"""Quick fits, and ways to compare and to disturb them, for the tests of where fits run."""

from contextlib import contextmanager
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jumpfit as jf
from jumpfit._samplers.context import Context

EXAMPLE = Path(__file__).parents[1] / "examples" / "abakaliki"
MODEL = jf.Model.load(EXAMPLE / "model.toml")
DATA = pd.read_csv(EXAMPLE / "data.csv", comment="#")
METHODS = {
    "smc2": {"particles": 200, "filter": "guided"},
    "exact": {"particles": 50, "filter": "exact"},
    "classic": {"preset": "classic", "particles": 100, "state_particles": 32},
    "pmmh": {"method": "pmmh", "particles": 100, "chains": 4, "iterations": 20},
}


def fit(method="smc2", rows=32, **options):
    return jf.fit(MODEL, DATA[:rows], **{"seed": 1, "progress": False} | METHODS[method] | options)


def assert_same(one, other):
    """To the last bit, down to the filters' states."""
    assert one.posterior.equals(other.posterior)
    assert one.log_evidence == other.log_evidence
    assert one.history.equals(other.history)
    states, others = one.inference.states or {}, other.inference.states or {}
    assert states.keys() == others.keys()
    for series, clouds in states.items():
        np.testing.assert_array_equal(clouds.counts, others[series].counts)
        np.testing.assert_array_equal(clouds.log_weights, others[series].log_weights)


@contextmanager
def before_each_round(action):
    """Calls `action(number)` whenever a sampler is about to run filters."""
    numbers, run = count(), Context.run

    def disturbed(*arguments):
        action(next(numbers))
        return run(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Context, "run", disturbed)
        yield


@contextmanager
def interrupted_at(round):
    def interrupt(number):
        if number == round:
            raise KeyboardInterrupt

    with before_each_round(interrupt), pytest.raises(KeyboardInterrupt):
        yield
