"""Checks a fit's settings, and runs its sampler."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._errors import JumpfitError, ModelError
from jumpfit._filters.base import MAX_EVENTS
from jumpfit._filters.choice import as_filtered, candidates
from jumpfit._filters.problem import Position, Problem
from jumpfit._runs.arguments import check_memory, number, one_of, seed_or_new, whole
from jumpfit._runs.display import showing_progress
from jumpfit._runs.resources import Resources
from jumpfit._samplers import plan
from jumpfit._samplers.context import Context
from jumpfit._samplers.inference import Inference
from jumpfit._samplers.methods import default
from jumpfit._samplers.settings import Settings
from jumpfit._samplers.space import Space
from jumpfit._samplers.tuning import filters, mcmc, smc2
from jumpfit._samplers.tuning.time_limit import TimeLimit

METHODS, PRESETS = ("smc2", "pmmh", "da-mcmc"), ("classic",)

_FILTERED = ("smc2", "classic", "pmmh")
# For each optional setting: its check, and the methods and presets that have a use for it.
_OPTIONS: dict[str, tuple[Callable[[str, Any], float], tuple[str, ...] | None]] = {
    "particles": (lambda name, value: whole(name, value, least=20), _FILTERED),
    "state_particles": (whole, _FILTERED),
    "preweight": (lambda name, value: number(name, value, 1e-3), _FILTERED),
    "max_events": (lambda name, value: whole(name, value, most=2**53), None),
    "max_time": (lambda name, value: number(name, value, 1e-3), None),
    "chains": (lambda name, value: whole(name, value, most=10_000), ("pmmh", "da-mcmc")),
    "iterations": (lambda name, value: whole(name, value, least=4), ("pmmh", "da-mcmc")),
    "ess_threshold": (lambda name, value: number(name, value, 0.01, 1), ("smc2", "classic")),
    "acceptance_threshold": (lambda name, value: number(name, value, 0, 1), ("classic",)),
    "pmmh_start": (whole, ("smc2", "classic")),
    "update_fraction": (lambda name, value: number(name, value, 1e-3, 1), ("da-mcmc",)),
}


def checked_settings(
    *, seed: Any, method: Any, filter: Any, preset: Any, tolerance: Any, **options: Any
) -> Settings:
    method = one_of("method", method, METHODS)
    if preset is not None and one_of("preset", preset, PRESETS) and method != "smc2":
        raise JumpfitError(f'preset="{preset}" is a form of method="smc2". Drop one of the two.')
    if method == "da-mcmc" and filter != "auto":
        raise JumpfitError(
            'method="da-mcmc" runs no filter. Drop filter, or choose another method.'
        )
    checked: dict[str, Any] = {"max_events": MAX_EVENTS}
    for name, value in options.items():
        check, users = _OPTIONS[name]
        if value is not None and users and (preset or method) not in users:
            listed = " or ".join(f'{"preset" if u in PRESETS else "method"}="{u}"' for u in users)
            raise JumpfitError(f"{name} applies only to {listed}. Drop it, or use that.")
        if value is not None:
            checked[name] = check(name, value)
    tolerance = number("tolerance", tolerance, 1e-3, 1)
    return Settings(seed_or_new(seed), method, filter, preset, tolerance, **checked)


def _check_method(problem: Problem, settings: Settings) -> None:
    model = problem.model
    unsuitable = {
        'method="da-mcmc"': settings.method == "da-mcmc",
        f'preset="{settings.preset}"': settings.preset
        and (model.per_series or problem.has_snapshots),
        "pmmh_start": settings.pmmh_start and (model.per_series or problem.has_snapshots),
        "ess_threshold": settings.ess_threshold and (model.per_series or problem.has_snapshots),
        "particles": settings.particles and model.per_series,
    }
    kinds = {
        "parameters for each series": model.per_series,
        "snapshots": model.snapshots,
        "a stationary start": model.stationary,
    }
    for option in (option for option, is_given in unsuitable.items() if is_given):
        for kind in (kind for kind, applies in kinds.items() if applies):
            raise JumpfitError(
                f"{option} does not apply to a model with {kind}. Drop it; to trade time for "
                "precision, set tolerance."
            )


def _check(problem: Problem, settings: Settings) -> None:
    if not problem.model.priors:
        raise ModelError(
            "The model has no parameter with a prior, so there is nothing to fit. Give one a "
            'prior, as in beta = "LogNormal(0, 1)", or use log_likelihood.'
        )
    _check_method(problem, settings)
    candidates(problem, settings.filter, settings.preweight, settings.max_events)
    rows = sum(problem.end)
    if (settings.pmmh_start or 0) >= rows:
        raise JumpfitError(f"pmmh_start must leave some of the {rows} rows for SMC². Lower it.")
    particles = settings.particles or (
        smc2.PUBLISHED_PARTICLES if settings.preset else smc2.PARTICLES
    )
    size = settings.state_particles or filters.LEAST_STATE_PARTICLES
    each = 200 + 12 * size * (len(problem.network.state) + 1)
    each += 100 * len(problem.model.parameters)
    check_memory(
        particles * each, {"particles": particles, "state_particles": settings.state_particles}
    )
    draws = (settings.chains or mcmc.CHAINS) * (settings.iterations or 0)
    check_memory(100 * draws * len(problem.model.priors), {"iterations": settings.iterations})


@contextmanager
def opened(
    problem: Problem, settings: Settings, resources: Resources, stream: int = 0
) -> Iterator[Context]:
    """Each `stream` of a seed is independent of the others."""
    rng = np.random.default_rng([stream, settings.seed])
    with (
        resources.pool(problem, settings) as pool,
        showing_progress(resources.progress) as progress,
    ):
        progress.time_limit = TimeLimit(settings.max_time, resources.began)
        yield Context(problem, settings, Space.of(problem.model), pool, rng, progress)


def infer(problem: Problem, settings: Settings, resources: Resources) -> Inference:
    _check(problem := as_filtered(problem, settings.filter, settings.preweight), settings)
    with opened(problem, settings, resources) as context:
        return plan.fit(context)


def _goes_by_rows(problem: Problem) -> bool:
    return not (problem.model.snapshots or problem.model.per_series)


def infer_more(
    problem: Problem, settings: Settings, resources: Resources, old: Inference, seen: Position
) -> Inference:
    """As `infer`, starting from a fit to the rows up to `seen` if its method can."""
    filtered = as_filtered(problem, settings.filter, settings.preweight)
    is_default = settings.method == "smc2" and not settings.preset
    if old.filter is None or filtered.is_split or not (is_default or problem.model.per_series):
        return infer(problem, settings, resources)
    if _goes_by_rows(problem):
        ends = zip(problem.timelines, seen, strict=True)
        if any(rows and timeline.outdates_noise(problem.network, rows) for timeline, rows in ends):
            old = replace(old, states=None)  # The filters are then run again over the old rows.
    with opened(problem, settings, resources, stream=sum(seen)) as context:
        return plan.fit(replace(context, earlier=old, seen=seen))


def infer_history(
    problem: Problem,
    settings: Settings,
    inference: Inference,
    most_work: float = np.inf,
    threads: int | None = None,
) -> dict[str, Floats]:
    """The fit's own history, or else one made now from its seed. Empty if its method has none."""
    if inference.history or inference.filter is None or not _goes_by_rows(problem):
        return inference.history
    with opened(problem, settings, Resources(threads), stream=sum(problem.end) + 1) as context:
        return default.history(context, inference, most_work)
