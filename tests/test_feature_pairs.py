"""Each two features of the model language, through all that can be done with a fit."""

from itertools import combinations

import numpy as np
import pytest
from distributed import Client

import jumpfit as jf
from jumpfit._samplers.tuning import pooling

FEATURES = ["steps", "processes", "dimensions", "stages", "delays", "series", "snapshots"]
REFUSED = {("delays", "snapshots"): r"delayed\(...\) .* snapshots"}
OPTIONS = {"tolerance": 1, "filter": "bootstrap"}


def sections_with(features, rng):
    def having(feature, entry, otherwise=""):
        return entry if feature in features else otherwise

    each, at = having("dimensions", "[g in group]"), having("dimensions", "[g]")
    wait = having("stages", f"Erlang(stages={rng.integers(2, 4)}, mean=1)", "1")
    seen = having("delays", f"delayed(leave{at}, [0.7, 0.3])", f"X{at}")
    return {
        "start": 0,
        "step": having("steps", 0.5, None),
        "snapshots": "snapshots" in features,
        "series": having("series", "site", None),
        "dimensions": having("dimensions", {"group": 2}, None),
        "species": {f"X{each}": int(rng.integers(2, 5))},
        "parameters": {
            "m": "Normal(0.5, 0.2)",
            "k" + having("series", "[site]"): "LogNormal(m, 0.2)",
        },
        "processes": having("processes", {"w": "RandomWalk(start=0, sd=0.1, every=1)"}, None),
        "reactions": {
            f"arrive{each}": f"0 -> X{at} @ k" + having("processes", " * exp(w)"),
            f"leave{each}": f"X{at} -> 0 @ {wait}",
        },
        "observations": {f"y{each}": f"Poisson({seen} + 1)"},
    }


@pytest.fixture(autouse=True)
def _short_chains(monkeypatch):
    """No answer is judged here."""
    for name in ("WINDOW", "LEAST_WINDOW", "LAST_WINDOW", "LEAST_ITERATIONS"):
        monkeypatch.setattr(pooling, name, 4)
    for name in ("LEAST_NESTED_DRAWS", "NESTED_PILOT", "LEAST_ROUND"):
        monkeypatch.setattr(pooling, name, 40)


@pytest.fixture(scope="module")
def client():
    with Client(n_workers=1, threads_per_worker=2, processes=False, dashboard_address=None) as made:
        yield made


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::jumpfit.FitWarning")
@pytest.mark.parametrize("pair", list(combinations(FEATURES, 2)), ids=" and ".join)
def test_a_pair_works_or_is_refused_by_name(pair, tmp_path, client):
    rng = np.random.default_rng([FEATURES.index(feature) for feature in pair])
    if pair in REFUSED:
        with pytest.raises(jf.ModelError, match=REFUSED[pair]):
            jf.Model(**sections_with(pair, rng))
        return
    model, options = jf.Model(**sections_with(pair, rng)), OPTIONS | {"seed": int(rng.integers(99))}
    world = jf.simulate(model, [1, 2, 3], series=2 if model.series else None, seed=options["seed"])
    table = world["observed"].isel(run=0).to_series().unstack("column").reset_index()
    early, options["filter"] = table[table.time < 3], "auto" if model.snapshots else "bootstrap"

    fit = jf.fit(model, early, checkpoint=tmp_path / "journal", **options)
    resumed = jf.fit(model, early, checkpoint=tmp_path / "journal", progress=False, **options)
    fit.save(tmp_path / "fit.nc")
    loaded = jf.load(tmp_path / "fit.nc")
    assert loaded.model == model and loaded.summary().equals(fit.summary())
    assert np.array_equal(resumed.inference.values, fit.inference.values)

    here, there = fit.update(table, seed=1), loaded.update(table, seed=1, client=client)
    assert np.array_equal(here.inference.values, there.inference.values)
    assert sum(here.data.lengths) == len(table)
    assert np.isfinite(here.forecast([4], runs=8, seed=1)["observed"]).all()
