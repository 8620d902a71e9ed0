"""The filters by name, and which of them suit a problem."""

from jumpfit._errors import JumpfitError, suggest
from jumpfit._filters.base import Filter
from jumpfit._filters.exact import ExactFilter
from jumpfit._filters.particle import ParticleFilter
from jumpfit._filters.problem import Problem
from jumpfit._kernel.guides import GUIDES

FILTERS: dict[str, type[Filter]] = {
    **dict.fromkeys([*GUIDES, "alive"], ParticleFilter),
    "exact": ExactFilter,
}
_LARGEST_FOR_LNA = 1000
"""In columns² × reactions. Its algebra is dense, and past this takes many seconds to compile."""


def candidates(
    problem: Problem, name: str, preweight: float | None, max_events: int
) -> list[Filter]:
    """The filter of that name, or those among which "auto" chooses, with no size yet.

    Whether the exact filter suits "auto" takes some work to find out, and is left to the caller.
    """

    def named(name: str) -> Filter:
        return FILTERS[name](problem, name, 1, preweight, max_events)

    if name == "auto":
        network = problem.network
        names = ["guided", "guided-lna", "bootstrap"] if network.moments.columns else ["guided"]
        if len(network.moments.columns) ** 2 * len(network.reactions) > _LARGEST_FOR_LNA:
            names.remove("guided-lna")
        # The exact filter visits states that paths never reach, where hazards must stay valid.
        return list(map(named, names + ["exact"] * network.suits_float32))
    if not isinstance(name, str) or name not in FILTERS:
        raise JumpfitError(f"There is no filter {name!r}. {suggest(str(name), ['auto', *FILTERS])}")
    if reason := named(name).objection():
        suitable = [other for other in FILTERS if not named(other).objection()]
        raise JumpfitError(
            f"The {name} filter does not suit this model and data: {reason}. "
            f"Use one that does: auto, {', '.join(suitable)}."
        )
    return [named(name)]
