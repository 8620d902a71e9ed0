"""A quick slice of benchmarks/accuracy/calibration.py."""

import runpy
from pathlib import Path

import pytest
from scipy import stats

import jumpfit as jf

CALIBRATION = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/accuracy/calibration.py"))
MODELS, rank = CALIBRATION["MODELS"], CALIBRATION["rank"]


def uniformity(name, assumed=None):
    """The least p-value over the parameters, allowing for their number."""
    shares = [rank(name, seed, assumed, tolerance=0.1)[0] for seed in range(16)]
    by_parameter = [[share[parameter] for share in shares] for parameter in shares[0]]
    return len(by_parameter) * min(stats.kstest(s, "uniform").pvalue for s in by_parameter)


@pytest.mark.thorough
@pytest.mark.parametrize("name", MODELS)
def test_ranks_are_uniform(name):
    assert uniformity(name) > 1e-3


@pytest.mark.thorough
def test_a_planted_fault_in_a_rate_is_caught():
    sections = MODELS["several series"].to_dict()
    sections["reactions"]["arrive"] = "0 -> X @ 2 * arrival * food"
    assert uniformity("several series", jf.Model(**sections)) < 1e-3


@pytest.mark.thorough
@pytest.mark.parametrize("stage", CALIBRATION["ROUTES"])
def test_ranks_are_uniform_on_every_route(stage):
    shares = [[*CALIBRATION["route_rank"](stage, seed)[0].values()] for seed in range(12)]
    assert stats.kstest([share for (share,) in shares], "uniform").pvalue > 1e-3
