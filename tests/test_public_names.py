"""Programs rely on these names. Add to them freely, but never change or remove one."""

import inspect

import pytest

import jumpfit as jf
from jumpfit._cli.grammar import COMMANDS

TABLES = "covariates=None day_first=None decimal=None"
RESOURCES = "seed=None threads=None checkpoint=None client=None progress=None"
FILTER = "filter='auto' state_particles=None preweight=None max_events=None"
SAMPLER = (
    "method='smc2' preset=None tolerance=0.05 particles=None chains=None max_time=None "
    "iterations=None ess_threshold=None acceptance_threshold=None pmmh_start=None "
    "update_fraction=None"
)
# Positional arguments in their order, then keywords in any order.
CALLS = {
    "fit": ("model data", f"params=None {SAMPLER} {FILTER} {TABLES} {RESOURCES}"),
    "log_likelihood": (
        "model data params=None",
        f"repeats=1 seed=None threads=None {FILTER} {TABLES}",
    ),
    "simulate": (
        "model times",
        f"params=None runs=1 series=None seed=None threads=None max_events=None {TABLES}",
    ),
    "backtest": ("model data origins **options", "horizons=4 runs=2000 report=None"),
    "compare": ("fits", ""),
    "load": ("path", ""),
    "Model.load": ("path", ""),
    "Model.describe": ("self", ""),
    "Model.to_dict": ("self", ""),
    "Model.to_toml": ("self", ""),
    "Fit.summary": ("self", ""),
    "Fit.update": ("self data", f"{TABLES} {RESOURCES}"),
    "Fit.states": ("self", "runs=1000 series=None seed=None threads=None"),
    "Fit.forecast": (
        "self times",
        f"runs=1000 params=None new_series=None seed=None threads=None {TABLES}",
    ),
    "Fit.one_step_ahead": ("self", "runs=500 series=None seed=None threads=None"),
    "Fit.plot_posterior": ("self", ""),
    "Fit.plot_history": ("self", ""),
    "Fit.plot_diagnostics": ("self", ""),
    "Fit.plot_fit": ("self", "forecast=None series=None runs=500 seed=None"),
    "Fit.plot_checks": ("self", "series=None seed=None"),
    "Fit.report": ("self path", "forecast=None threads=None"),
    "Fit.save": ("self path", ""),
    "Fit.to_datatree": ("self", ""),
}
PROPERTIES = (
    "route posterior history log_evidence log_evidence_se warnings seed filter state_particles"
)

TABLE_FLAGS = "--covariates --day-first --month-first --decimal"
RESOURCE_FLAGS = "--seed --threads --checkpoint --scheduler --progress"
FILTER_FLAGS = "--filter --state-particles --preweight --max-events"
QUANTILE_FLAGS = "-o --output --runs --quantiles --json --seed --threads"
FLAGS = {
    "fit": "model data --set -o --output --report --json --tolerance --max-time --method --preset "
    "--particles --chains --iterations --ess-threshold --acceptance-threshold --pmmh-start "
    f"--update-fraction {FILTER_FLAGS} {TABLE_FLAGS} {RESOURCE_FLAGS}",
    "update": f"saved data -o --output --report --json {TABLE_FLAGS} {RESOURCE_FLAGS}",
    "show": "saved --json",
    "forecast": "saved --times --set --new-series --format --reference-date --target --location "
    f"{QUANTILE_FLAGS} {TABLE_FLAGS}",
    "states": f"saved --series {QUANTILE_FLAGS}",
    "compare": "saved --json",
    "report": "saved -o --output --forecast --threads",
    "simulate": "model --times --set -o --output --states --runs --json --max-events --seed "
    f"--threads {TABLE_FLAGS}",
    "loglik": f"model data --set --repeats --json --seed --threads {FILTER_FLAGS} {TABLE_FLAGS}",
    "check": f"model data --json {TABLE_FLAGS}",
    "convert": "source target --scale",
    "example": "name -o --output --force --json",
}
FLAGS["backtest"] = f"{FLAGS['fit']} --origins --horizons --runs"


def resolve(name):
    owner, _, method = name.partition(".")
    return getattr(getattr(jf, owner), method) if method else getattr(jf, owner)


def flags(command):
    return {name for option in COMMANDS[command].options for name in option.names}


def test_the_namespace():
    errors = {"DataError", "FitError", "ModelError"}
    others = {"Fit", "FitWarning", "JumpfitError", "Model", "__version__"}
    assert set(jf.__all__) == {*errors, *others, *(name for name in CALLS if "." not in name)}
    assert all(issubclass(getattr(jf, name), jf.JumpfitError) for name in errors)
    assert issubclass(jf.FitWarning, UserWarning)
    assert all(isinstance(getattr(jf.Fit, name), property) for name in PROPERTIES.split())


@pytest.mark.parametrize("name", CALLS)
def test_arguments_and_defaults(name):
    positional, keywords = [], set()
    for parameter in inspect.signature(resolve(name)).parameters.values():
        text = str(parameter.replace(annotation=parameter.empty))
        (keywords.add if parameter.kind is parameter.KEYWORD_ONLY else positional.append)(text)
    assert (positional, keywords) == (CALLS[name][0].split(), set(CALLS[name][1].split()))


def test_commands_and_flags():
    assert {name: flags(name) for name in COMMANDS} == {n: set(f.split()) for n, f in FLAGS.items()}


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("fit", "fit"),
        ("loglik", "log_likelihood"),
        ("simulate", "simulate"),
        ("update", "Fit.update"),
        ("forecast", "Fit.forecast"),
        ("states", "Fit.states"),
    ],
)
def test_every_keyword_has_a_flag(command, name):
    parameters = inspect.signature(resolve(name)).parameters.values()
    keywords = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    renamed = {"client": "scheduler", "params": "set", "series": "runs"}
    assert {f"--{renamed.get(k, k).replace('_', '-')}" for k in keywords} <= flags(command)
