"""The scalar C baseline computes the right things, so its times are a fair mark."""

import json
import runpy
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

ANSWERS = json.loads(Path(__file__).with_name("answers.json").read_text())
SOURCE = Path(__file__).parents[2] / "benchmarks/speed/baseline/__init__.py"
baseline = SimpleNamespace(**runpy.run_path(str(SOURCE)))

pytestmark = pytest.mark.skipif(not shutil.which(baseline.COMPILER), reason="needs a C compiler")


def assert_unbiased(estimates, answer):
    ratios = np.exp(estimates.log_likelihood - answer["log_likelihood"])
    # On the log scale, so that estimates far too large cannot pass by their own spread.
    error = ratios.std(ddof=1) / ratios.mean() / np.sqrt(ratios.size)
    assert abs(np.log(ratios.mean())) < 3.5 * np.hypot(error, answer.get("log_likelihood_se", 0))


@pytest.mark.parametrize(("guided", "size", "repeats"), [(False, 2000, 100), (True, 100, 1000)])
def test_abakaliki_filters(guided, size, repeats):
    answer = ANSWERS["abakaliki"]
    assert_unbiased(baseline.abakaliki(answer["at"], size, guided=guided, repeats=repeats), answer)


@pytest.mark.parametrize("case", ["d1", "d2"])
def test_autoregulation_guided_filter(case):
    answer = ANSWERS[f"autoregulation/{case}"]
    estimates = baseline.autoregulation(case, answer["at"], 1000, guided=True, repeats=10)
    assert_unbiased(estimates, answer)


def test_smc2_with_fixed_state_particles():
    # Between runs, the means vary by 0.05 posterior SD and the log evidence by 0.06.
    answer, posterior = ANSWERS["abakaliki"], baseline.abakaliki_smc2(doubling=False)
    assert np.all(np.abs(posterior.mean - answer["mean"]) < 4 * 0.05 * np.array(answer["sd"]))
    assert posterior.log_evidence == pytest.approx(answer["log_evidence"], abs=4 * 0.06)
