import warnings

import numpy as np
import pandas as pd
import pytest

import jumpfit as jf


@pytest.fixture(scope="session")
def rough_fit():
    """A fit that is good enough to draw, whatever it warns of."""

    def fit(model, data, **settings):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jf.FitWarning)
            return jf.fit(model, data, seed=1, tolerance=0.1, **settings)

    return fit


@pytest.fixture(scope="session")
def arrivals():
    """Arrivals at a steady rate. Under its gamma prior, every answer has a closed form."""

    def model(**sections):
        basis = {
            "start": 0,
            "species": {"X": 0},
            "parameters": {"rate": "Gamma(shape=4, rate=2)"},
            "reactions": {"arrive": "0 -> X @ rate"},
            "observations": {"seen": "count(arrive)"},
        }
        return jf.Model(**basis | sections)

    return model


@pytest.fixture(scope="session")
def weekly(arrivals, rough_fit):
    """Twelve dated weeks with 168 arrivals in all, so that the posterior is Gamma(172, 86)."""
    counts = [14, 12, 17, 11, 15, 13, 16, 14, 10, 18, 15, 13]
    dates = pd.date_range("2024-01-08", periods=12, freq="7D")
    model = arrivals(start="2024-01-01", derived={"per_week": "7 * rate"})
    return rough_fit(model, {"date": dates, "seen": counts})


@pytest.fixture(scope="session")
def crowded(rough_fit):
    """Twelve parameters and forty series, with names that mathtext would choke on."""
    column = "cost $a_^$"
    model = jf.Model(
        series="herd",
        time="$t_^$",
        species={"X": "Poisson(5)"},
        parameters={f"k{k}": f"LogNormal(0, {3 if k == 11 else 1})" for k in range(12)},
        reactions={"arrive": "0 -> X @ k0", "leave": "X -> 0 @ k1 / 5"},
        observations={column: "Poisson(X + 0.5)"},
    )
    rng = np.random.default_rng(1)
    rows = [(f"$h_{h}^$", t, rng.poisson(5)) for h in range(40) for t in range(3)]
    table = pd.DataFrame(rows, columns=["herd", "$t_^$", column])
    return rough_fit(model, table, particles=300, state_particles=32, filter="bootstrap")
