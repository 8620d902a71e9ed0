"""Events that are due at one instant.

Interventions act in the order written, each on the counts that the one before left, and their
conditions are looked at again only when all have acted. SBML orders events by priority, lets each
say when its values are taken, and looks at the triggers after each. This finds where that matters.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

from jumpfit._errors import ModelError, warn_caller
from jumpfit._model.language.expressions import Call, Expr, Name, Number


@dataclass(frozen=True)
class Event:
    name: str
    trigger: Expr
    watches: frozenset[str]
    """What the trigger depends on, of the things that change."""
    reads: frozenset[str]
    sets: frozenset[str]
    priority: float | None = None
    reads_when_triggered: bool = False
    is_persistent: bool = True
    nominal_trigger: Expr | None = None
    """With the constants' values in it, which `params` may yet override."""

    @property
    def reads_late(self) -> frozenset[str]:
        """What its new counts take from the state as it is when it acts."""
        return frozenset() if self.reads_when_triggered else self.reads


def overtaken(events: Sequence[Event], start: float) -> list[str]:
    """Return those whose values are from their trigger's time, if another may act before them."""
    return list(
        dict.fromkeys(
            second.name
            for first, second in combinations(events, 2)
            if second.reads_when_triggered and first.sets & second.reads
            if _may_coincide(first, second, start)
        )
    )


def check_priorities(events: Sequence[Event], start: float) -> None:
    """Refuses events, sorted by priority, that might not act as interventions in that order do."""
    for first, second in combinations(events, 2):
        if _may_coincide(first, second, start) and (trouble := _disagreement(first, second)):
            raise ModelError(
                f"the events '{first.name}' and '{second.name}' can fire together, and {trouble}, "
                "or merge them into one."
            )


def check_interruptions(events: Sequence[Event], start: float) -> None:
    for first, second, third in _interruptions(events, partial(_may_coincide, start=start)):
        raise ModelError(
            f"the event '{first}' may set off '{third}' while '{second}' is waiting, and "
            "priorities are followed only among events that are triggered together. Merge them, "
            "or write them under [interventions]."
        )


def warn_of_open_order(events: Sequence[Event]) -> None:
    """For a file without priorities."""
    for first, second in combinations(events, 2):
        if _coincide(first, second) and _interfere(first, second):
            warn_caller(
                f"The SBML events '{first.name}' and '{second.name}' fire together, and have no "
                "priorities. They act in the order written. To confirm this or choose another "
                "order, give them priorities."
            )
            return


def warn_of_interruptions(events: Sequence[Event]) -> None:
    """For an export."""
    for first, second, third in _interruptions(events, _coincide):
        warn_caller(
            f"SBML tests the condition of '{third}' between '{first}' and '{second}' when those "
            "are due together, and jumpfit tests it after both, so other tools may differ. Merge "
            "the two to be sure. jumpfit reads the file back as it was."
        )
        return


def _disagreement(first: Event, second: Event) -> str | None:
    is_open = first.priority == second.priority or second.priority is None
    if is_open and _interfere(first, second):
        return "their priorities leave the order open. Give them different priorities"
    pairs = [(first, second), (second, first)] if is_open else [(first, second)]
    for one, other in pairs:
        if not other.is_persistent and one.sets & other.watches:
            return f"'{one.name}' may cancel '{other.name}'. Set persistent=\"true\""
    return None


def _interruptions(
    events: Sequence[Event], together: Callable[[Event, Event], bool]
) -> Iterator[tuple[str, str, str]]:
    """Two that are due together, and one whose trigger it matters to test between them."""
    for i, first in enumerate(events):
        watchers = [(k, event) for k, event in enumerate(events) if event.watches & first.sets]
        for j, second in enumerate(events[i + 1 :], i + 1):
            for k, third in watchers if together(first, second) else ():
                overtakes = k < j and k != i and _interfere(second, third)
                if overtakes or second.sets & third.watches:
                    yield first.name, second.name, third.name


def _interfere(first: Event, second: Event) -> bool:
    return bool(first.sets & (second.reads_late | second.sets) or second.sets & first.reads_late)


def _may_coincide(first: Event, second: Event, start: float) -> bool:
    instants = [_instant(event.trigger) for event in (first, second)]
    known = [max(instant, start) for instant in instants if instant is not None]
    if len(known) == 2:
        return known[0] == known[1]
    # No firing falls on a set time after the start.
    return max(known, default=start) == start or "t" in first.watches & second.watches


def _coincide(first: Event, second: Event) -> bool:
    one, other = (event.nominal_trigger or event.trigger for event in (first, second))
    return one == other or (_instant(one) is not None and _instant(one) == _instant(other))


def _instant(trigger: Expr) -> float | None:
    """The time at which a trigger turns true, if it plainly says."""
    match trigger:
        case Call(">" | ">=" | "==", (Name("t"), Number(time))) | Call(
            "<" | "<=" | "==", (Number(time), Name("t"))
        ):
            return time
    return None
