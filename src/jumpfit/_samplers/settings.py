"""What the user asked of a fit. Saved with it, so that `update` can go on in the same way."""

from dataclasses import dataclass

from jumpfit._filters.base import MAX_EVENTS


@dataclass(frozen=True)
class Settings:
    """The keywords of `fit` that bear on the result."""

    seed: int
    method: str = "smc2"
    filter: str = "auto"
    preset: str | None = None
    tolerance: float = 0.05
    particles: int | None = None
    state_particles: int | None = None
    preweight: float | None = None
    max_events: int = MAX_EVENTS
    max_time: float | None = None
    chains: int | None = None
    iterations: int | None = None
    ess_threshold: float | None = None
    acceptance_threshold: float | None = None
    pmmh_start: int | None = None
    update_fraction: float | None = None
