"""`params` gives a fit the model that has those values written in it."""

import json

import pytest

import jumpfit as jf
from jumpfit._cli import run
from jumpfit._runs.fixing import with_params

SECTIONS = {
    "start": 0,
    "series": "site",
    "dimensions": {"age": ["young", "old"]},
    "species": {"X[age]": 5},
    "parameters": {
        "n": 2,
        "k": "Gamma(2, rate=1)",
        "size[age]": [1, 2],
        "rho[a in age]": "Beta(2, size[a])",
        "own[site]": "LogNormal(0, 1)",
    },
    "reactions": {"leave[a in age]": "X[a] -> 0 @ Erlang(stages=n, mean=k * own)"},
    "observations": {"y[a in age]": "Binomial(X[a], rho[a])"},
}
MODEL = jf.Model(**SECTIONS)


@pytest.mark.parametrize(
    ("params", "fixed"),
    [
        ({"k": 0.5}, {"k": 0.5}),
        ({"n": 3}, {"n": 3}),
        ({"own": 2}, {"own": 2}),
        ({"rho": 0.5}, {"rho[young]": 0.5, "rho[old]": 0.5}),
        ({"rho": {"old": 0.1, "young": 0.2}}, {"rho[young]": 0.2, "rho[old]": 0.1}),
        ({"rho[Old]": 0.1, "size[young]": 7}, {"rho[old]": 0.1, "size[young]": 7}),
    ],
)
def test_only_what_is_named_changes(params, fixed):
    model = with_params(MODEL, params)
    assert dict(model.fixed) == dict(MODEL.fixed) | fixed
    assert dict(model.priors) == {n: prior for n, prior in MODEL.priors.items() if n not in fixed}
    assert bool(model.per_series) == ("own" not in fixed)
    assert jf.Model(**model.to_dict()) == model


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"kk": 1}, "Did you mean 'k'"),
        ({"X[old]": 1}, "not a parameter"),
        ({"k": "fast"}, "finite number"),
        ({"own[a]": 1}, "make it a covariate"),
        ({"own": [1, 2]}, "make it a covariate"),
        ([1], "must map names"),
    ],
)
def test_bad_params_are_refused(params, message):
    with pytest.raises(jf.ModelError, match=message):
        with_params(MODEL, params)


def test_a_fit_an_update_a_backtest_and_the_command_line_keep_the_value(tmp_path, capsys):
    def decay(seen):
        return jf.Model(
            species={"X": 30},
            parameters={"mu": "Gamma(4, rate=20)", "seen": seen},
            reactions={"decay": "X -> 0 @ mu"},
            observations={"left": "Binomial(X, seen)"},
        )

    table, params = {"time": [0, 1, 2], "left": [28, 23, 17]}, {"seen": 0.9}
    fit, written = (
        jf.fit(decay("Beta(1, 1)"), table, params=params, seed=1),
        jf.fit(decay(0.9), table, seed=1),
    )
    assert fit.posterior.equals(written.posterior)
    assert list(fit.update({"time": [3], "left": [15]}, seed=2).summary().index) == ["mu"]
    scores = jf.backtest(decay(0.2), table, [1], horizons=1, params=params, seed=1)
    assert scores.equals(jf.backtest(decay(0.9), table, [1], horizons=1, seed=1))

    (tmp_path / "m.toml").write_text(decay("Beta(1, 1)").to_toml())
    (tmp_path / "d.csv").write_text("time,left\n0,28\n1,23\n2,17\n")
    files = [str(tmp_path / name) for name in ("m.toml", "d.csv")]
    assert run(["fit", *files, "--set", "seen=0.9", "--seed", "1", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["log_evidence"] == written.log_evidence and printed["route"] == list(fit.route)
