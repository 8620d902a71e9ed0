"""The filters by name, and which of them suit a problem."""

from jumpfit._errors import JumpfitError, suggest
from jumpfit._filters.base import Filter
from jumpfit._filters.particle import ParticleFilter
from jumpfit._filters.problem import Problem
from jumpfit._kernel.guides import GUIDES
from jumpfit._model.parts import Noisy

FILTERS: dict[str, type[Filter]] = dict.fromkeys([*GUIDES, "alive"], ParticleFilter)
_AUTOMATIC = ("guided", "guided-lna", "bootstrap")
_LARGEST_FOR_RATIO = 64
"""In reactions. Method 2's code grows as their square."""


def objection(problem: Problem, name: str, preweight: float | None) -> str | None:
    """Why a filter does not suit a problem, if it does not."""
    if name in ("alive", "exact") and preweight is not None:
        return "it has no use for a preweight"
    if name == "alive":
        for observation in problem.model.observations:
            if not (isinstance(observation, Noisy) and observation.distribution.is_exact):
                column = observation.columns[0]
                return f"it needs counts that paths can match exactly, and '{column}' is not one"
    if name == "guided-ratio" and len(problem.model.reactions) > _LARGEST_FOR_RATIO:
        return f"it takes at most {_LARGEST_FOR_RATIO} reactions"
    return None


def candidates(
    problem: Problem, name: str, preweight: float | None, max_events: int
) -> list[Filter]:
    """The filter of that name, or those among which "auto" chooses, with no size yet."""
    if name == "auto":
        names = list(_AUTOMATIC) if problem.network.moments.columns else ["guided"]
    elif name not in FILTERS:
        raise JumpfitError(f"There is no filter {name!r}. {suggest(str(name), ['auto', *FILTERS])}")
    elif reason := objection(problem, name, preweight):
        suitable = [other for other in FILTERS if not objection(problem, other, preweight)]
        raise JumpfitError(
            f"The {name} filter does not suit this model and data: {reason}. "
            f"Use one that does: auto, {', '.join(suitable)}."
        )
    else:
        names = [name]
    return [FILTERS[name](problem, name, 1, preweight, max_events) for name in names]
