"""The filters by name, and which of them suit a problem."""

from dataclasses import dataclass, replace
from typing import Self

from jumpfit._errors import JumpfitError, suggest
from jumpfit._filters.approximation import Approximation
from jumpfit._filters.base import MAX_EVENTS, Filter
from jumpfit._filters.exact import ExactFilter
from jumpfit._filters.master.equation import Equation
from jumpfit._filters.master.snapshots import SnapshotFilter
from jumpfit._filters.master.starting import check_settles
from jumpfit._filters.particle import ParticleFilter
from jumpfit._filters.problem import Problem
from jumpfit._filters.smoothing import smoothers
from jumpfit._filters.twisted import TwistedFilter
from jumpfit._kernel.guides import GUIDES

FILTERS: dict[str, type[Filter]] = {
    **dict.fromkeys([*GUIDES, "alive"], ParticleFilter),
    "twisted": TwistedFilter,
    "exact": ExactFilter,
}
_STURDIEST = "guided-lna"
"""The filter that dies least, and whose noise varies least over the parameters."""
_LARGEST_FOR_LNA = 1000
"""In columns² × reactions. Its algebra is dense, and past this takes many seconds to compile."""
_LARGEST_TO_TWIST = 5000
"""In counts² × reactions, for the same reason."""
_LARGEST_TO_AIM = 20, 250
"""In columns and in reactions. Guides pay for all of them at each firing, unlike bootstrap."""
_MOST_SIMULATED = 300
"""Individuals. Their noises add up, so the work grows as the square of their number."""
_FEWEST_ROWS_TO_TWIST = 10
"""With fewer there is little to look ahead to, and compiling it would not pay."""


def _is_large(problem: Problem) -> bool:
    model, (columns, reactions) = problem.model, _LARGEST_TO_AIM
    is_wide = len(model.columns) > columns or len(model.reactions) > reactions
    return is_wide and bool(model.dimensions or model.stages)


def _can_aim(problem: Problem) -> bool:
    return problem.model.step is None and not problem.network.bursts and not _is_large(problem)


def first_name(problem: Problem) -> str:
    """The filter to begin with, which is quick to compile and to run."""
    return "guided" if _can_aim(problem) else "bootstrap"


def sturdiest_name(problem: Problem) -> str:
    """The filter to use where no user has named one and none is tried out."""
    network = problem.network
    if not _can_aim(problem):
        return "bootstrap"
    size = len(network.moments.columns) ** 2 * len(network.reactions)
    return _STURDIEST if size <= _LARGEST_FOR_LNA else "guided"


def _is_worth_twisting(filter: Filter) -> bool:
    problem = filter.problem
    if max(problem.end) < _FEWEST_ROWS_TO_TWIST or filter.preweight is not None:
        return False
    if _is_large(problem):
        return False
    return smoothers(problem)[0].code_size <= _LARGEST_TO_TWIST


def candidates(
    problem: Problem, name: str, preweight: float | None, max_events: int
) -> list[Filter]:
    """The filter of that name, or those among which "auto" chooses, with no size yet.

    Whether the exact filter suits "auto" takes some work to find out, and is left to the caller.
    """

    def named(name: str) -> Filter:
        return FILTERS[name](problem, name, 1, preweight, max_events)

    if problem.has_snapshots:
        return [SnapshotFilter(problem, "exact", 1, preweight, max_events)]
    if name == "auto":
        network = problem.network
        names = [first_name(problem)]
        if len(problem.model.columns) > len(network.marked):
            names = list(dict.fromkeys([*names, sturdiest_name(problem), "bootstrap"]))
        is_countable = _can_aim(problem) and not problem.model.processes
        names += ["twisted"] * _is_worth_twisting(named("twisted"))
        # The exact filter visits states that paths never reach, where hazards must stay valid.
        names += ["exact"] * (is_countable and network.hazards_are_safe_everywhere)
        if reason := named(names[0]).objection():
            raise JumpfitError(f"No filter suits these options: {reason}. Drop preweight.")
        return list(map(named, names))
    if not isinstance(name, str) or name not in FILTERS:
        raise JumpfitError(f"There is no filter {name!r}. {suggest(str(name), ['auto', *FILTERS])}")
    if reason := named(name).objection():
        suitable = [other for other in FILTERS if not named(other).objection()]
        raise JumpfitError(
            f"The {name} filter does not suit this model and data: {reason}. "
            f"Use one that does: auto, {', '.join(suitable)}."
        )
    return [named(name)]


def as_filtered(problem: Problem, name: str, preweight: float | None = None) -> Problem:
    """Snapshots that the master equation will not serve become series, so that each individual
    has simulations of its own. A stationary start that cannot be computed is refused here."""
    model, rows = problem.model, sum(problem.end)
    reason: str | None = f'filter="{name}" was asked for'
    if model.snapshots and name in ("auto", "exact"):
        reason = SnapshotFilter(problem, "exact", 1, preweight).objection()
    if reason is None:
        return problem
    if model.stationary:
        equation = Equation(problem.network, problem.data.series[0], problem.known)
        check_settles(equation, problem.typical_theta)
    if not model.snapshots:
        return problem
    split = problem.split()
    is_many = name == "auto" and rows > _MOST_SIMULATED and not _is_solvable(split)
    if model.per_series or is_many:
        fix = (
            "Give the series one value of each parameter, with covariates for how they differ"
            if model.per_series
            else f"That is too slow for {rows:,} individuals, or any over {_MOST_SIMULATED}. "
            f'Fit a random subset of them, or insist with filter="{first_name(problem)}"'
        )
        raise JumpfitError(
            f"These snapshots cannot be fitted by the master equation, since {reason}, so each "
            f"individual needs simulations of its own. {fix}; or simplify the model."
        )
    return split


def _is_solvable(problem: Problem) -> bool:
    """Returns whether "auto" may use the exact filter."""
    filters = candidates(problem, "auto", None, MAX_EVENTS)
    return any(not filter.is_random and not filter.objection() for filter in filters)


def reference_for(filter: Filter) -> Filter | None:
    """Another filter by which to check this one where it is noisy, if there is a sturdier one."""
    if not filter.is_random or filter.name == _STURDIEST:
        return None
    sequential = candidates(filter.problem, "auto", None, filter.max_events)
    return next((other for other in sequential if other.name == _STURDIEST), None)


@dataclass(frozen=True)
class Choice:
    """The filters that a fit may use, by what they are for, so that samplers need no names."""

    allowed: tuple[Filter, ...]
    """The one that the user named, or all those of "auto"."""
    sequential: tuple[Filter, ...]
    """Those that suit the sequential pass, the default first."""
    solvers: tuple[Filter, ...]
    """Those that are tried only for the final draws."""

    @classmethod
    def of(cls, problem: Problem, name: str, preweight: float | None, max_events: int) -> Self:
        filters = allowed = candidates(problem, name, preweight, max_events)
        if not allowed[0].suits_pass:
            filters = candidates(problem, "auto", preweight, max_events)
        sequential = tuple(filter for filter in filters if filter.suits_pass)
        return cls(tuple(allowed), sequential, tuple(f for f in filters if not f.suits_pass))

    @property
    def is_named(self) -> bool:
        return len(self.allowed) == 1

    @property
    def named_solver(self) -> Filter | None:
        """The filter that the user named, if the pass must use others."""
        return None if self.allowed[0].suits_pass else self.allowed[0]

    @property
    def looking_ahead(self) -> tuple[Approximation, Filter] | None:
        """An approximate likelihood and the filter that it steers, if the fit may use those.

        Rows of single events are too far from Gaussian for that likelihood to lead anywhere, and
        it knows nothing of a stationary start.
        """
        for filter in self.allowed:
            is_misled = filter.problem.network.marked or filter.problem.model.stationary
            if isinstance(filter, TwistedFilter) and not is_misled:
                return Approximation(filter.problem, "approximation", 1), filter
        return None

    def by_name(self, name: str | None) -> Filter:
        """That filter if it is allowed and suits the data, and otherwise the default."""
        named = (filter for filter in self.allowed if filter.name == name)
        return next((filter for filter in named if not filter.objection()), self.sequential[0])

    def only_reference(self) -> Self:
        sequential = tuple(other for other in self.sequential if other.name == _STURDIEST)
        return replace(self, sequential=sequential, solvers=())

    def sturdier_than(self, filter: Filter) -> Filter:
        """Returns the same filter if no other that suits the pass dies less."""
        is_frail = filter.is_random and not isinstance(filter, TwistedFilter)
        if is_frail and any(other.name == _STURDIEST for other in self.sequential):
            return replace(filter, name=_STURDIEST)
        return filter

    def last_resort_after(self, filter: Filter) -> Filter | None:
        """A filter that cannot die by bad luck, if this one can."""
        others = (other for other in self.allowed if filter.is_random and not other.is_random)
        return next((other for other in others if not other.objection()), None)
