"""What a fit consists of. Storage, plots and the report read this, and `Fit` offers them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._data.data import Data
from jumpfit._filters.problem import Problem
from jumpfit._model.dimensions.labels import Array
from jumpfit._model.model import Model
from jumpfit._model.unknowns import arrays_with_series, by_name, reported_names
from jumpfit._runs.fitting import infer_history
from jumpfit._runs.waits import notes_on_waits
from jumpfit._samplers.diagnostics.step import notes_on_step
from jumpfit._samplers.inference import Inference
from jumpfit._samplers.settings import Settings
from jumpfit._samplers.tuning.search import MANY_SERIES
from jumpfit._samplers.tuning.warnings import FEWEST_TO_PRINT
from jumpfit._samplers.weights import quantiles

_SHARE_FOR_HISTORY, _QUICK_WORK = 0.3, 5e9
"""A report gives up on a history after this share of the fit's work, or a few seconds' work."""
_UPDATE_NOTES = ("Took in", "Earlier data were revised", "There were no new rows")
NO_EVIDENCE = (
    "There is no evidence: the series' noises add up in it, so an estimate with an honest error "
    "would take far longer than the posterior did. A higher tolerance may allow one."
)


@dataclass(frozen=True, eq=False, repr=False)
class FitRecord:
    model: Model
    data: Data
    settings: Settings
    inference: Inference
    seconds: float
    """The wall time of the fit, or of its latest update."""
    notes: tuple[str, ...] = ()
    """What the latest update did, and how much the step matters."""

    @property
    def _standing_notes(self) -> tuple[str, ...]:
        on_step = notes_on_step(self.inference.diagnostics, self.settings.tolerance)
        on_waits = notes_on_waits(self.model, self.data, self._medians) if self.model.step else ()
        return (*on_step, *on_waits, *[NO_EVIDENCE] * self._lacks_evidence)

    @property
    def _lacks_evidence(self) -> bool:
        """Whether there is no evidence because the series' noises add up in it."""
        is_pooled = bool(self.model.per_series) and self.settings.method == "smc2"
        return is_pooled and self.log_evidence is None and self.filter is not None

    @property
    def _was_updated(self) -> bool:
        return any(note.startswith(_UPDATE_NOTES) for note in self.notes[:1])

    @property
    def _medians(self) -> dict[str, float]:
        """Each parameter's posterior median or fixed value. Of the series' own, the middle one."""
        inference = self.inference
        [medians] = quantiles(inference.flat_values, inference.weights, [0.5])
        named = by_name(self.model, medians)
        return {**self.model.fixed, **{n: float(np.median(x)) for n, x in named.items()}}

    @cached_property
    def _names(self) -> list[str]:
        """Of the reported values."""
        return reported_names(self.model, self.data.names)

    @cached_property
    def _arrays(self) -> dict[str, Array]:
        """Which of those belong together, by label or by series."""
        return arrays_with_series(self.model, self.data.names)

    @cached_property
    def _steps(self) -> dict[str, Floats]:
        """The history as samplers keep it. One that the fit did not need is made here, once."""
        return infer_history(Problem(self.model, self.data), self.settings, self.inference)

    @property
    def _steps_so_far(self) -> dict[str, Floats]:
        """The same, if it has been made."""
        return self._steps if "_steps" in vars(self) else self.inference.history

    def _steps_if_cheap(self, threads: int | None) -> dict[str, Floats]:
        """A pass over many series is never cheap, since its filters grow with their number."""
        if self._steps_so_far or len(self.data.series) >= MANY_SERIES:
            return self._steps_so_far
        problem, work = Problem(self.model, self.data), self.inference.diagnostics.get("work", 0)
        most_work = max(_SHARE_FOR_HISTORY * work, _QUICK_WORK)
        if steps := infer_history(problem, self.settings, self.inference, most_work, threads):
            vars(self)["_steps"] = steps
        return steps

    @property
    def seed(self) -> int:
        """The seed that repeats this fit, or its latest update."""
        return self.settings.seed

    @property
    def filter(self) -> str | None:
        """The name of the filter behind the final draws, or None if the method has none."""
        return self.inference.filter

    @property
    def state_particles(self) -> int | None:
        """The size of the particle filter behind the final draws, or None if there was none."""
        return self.inference.state_particles

    @property
    def route(self) -> tuple[str, ...]:
        """Short phrases for each stage of the sampler that ran, and for why any gave way."""
        return self.inference.route

    @property
    def _has_enough_draws(self) -> bool:
        """Whether its means and intervals are worth showing."""
        return self.inference.effective_draws >= FEWEST_TO_PRINT

    @property
    def log_evidence(self) -> float | None:
        """The log of the marginal likelihood, or None if the method gives none."""
        return self.inference.log_evidence

    @property
    def log_evidence_se(self) -> float | None:
        """The Monte Carlo standard error of `log_evidence`, or None if that is None."""
        return self.inference.log_evidence_se

    @property
    def warnings(self) -> list[str]:
        """The reasons not to trust this fit, as a list that is empty if there are none."""
        return list(self.inference.warnings)
