"""The Discrete Stochastic Model Test Suite (Evans, Gillespie and Wilkinson, 2008)."""

import numpy as np
import pandas as pd
import pytest

import jumpfit as jf

RUNS = 10_000


def read_case(shared, case):
    folder = shared / "sbml" / "dsmts" / f"{case:05}"
    models = [jf.Model.load(path) for path in sorted(folder.glob("*.xml"))]
    return models, pd.read_csv(folder / f"{case:05}-results.csv", index_col="time")


def misses(model, truth, case, runs, params=None):
    """Each variable, moment and time at which the suite's tests fail."""
    times = truth.index.to_numpy(float)
    paths = jf.simulate(model, times, runs=runs, params=params, seed=runs + case)
    missed = set()
    for name in [column.removesuffix("-mean") for column in truth if column.endswith("-mean")]:
        values = paths[name].transpose("run", "time").to_numpy().astype(float)
        mean, sd = truth[f"{name}-mean"].to_numpy(), truth[f"{name}-sd"].to_numpy()
        random = sd > 0
        assert (values[:, ~random] == mean[~random]).all(), f"{name} is not at its certain value"
        values, mean, sd, at = values[:, random], mean[random], sd[random], times[random]
        z = np.sqrt(runs) * (values.mean(axis=0) - mean) / sd
        y = np.sqrt(runs / 2) * (values.var(axis=0, ddof=1) / sd**2 - 1)
        # The SD test assumes a kurtosis near 3. Case 3's passes 6 soon after time 15.
        light_tailed = at <= (15 if case == 3 else np.inf)
        missed |= {(name, "mean", time) for time in at[~(abs(z) < 3)]}
        missed |= {(name, "sd", time) for time in at[~(abs(y) < 5) & light_tailed]}
    return missed


def faults(model, truth, case, params=None):
    """The misses that come again with ten times the runs, as a fault's do and chance's do not."""
    missed = misses(model, truth, case, RUNS, params)
    return missed and missed & misses(model, truth, case, 10 * RUNS, params)


@pytest.mark.parametrize("case", range(1, 40))
def test_case(shared, case):
    (level_2, level_3), truth = read_case(shared, case)
    assert level_2 == level_3
    assert not faults(level_3, truth, case)


def test_a_rate_that_is_one_percent_off_fails(shared):
    (model, _), truth = read_case(shared, 1)
    assert faults(model, truth, 1, params={"Mu": 1.01 * model.fixed["Mu"]})
