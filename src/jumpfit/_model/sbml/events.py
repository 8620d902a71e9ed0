"""SBML events as interventions."""

import contextlib
import math
from collections.abc import Iterable, Mapping

from jumpfit._errors import ModelError
from jumpfit._model.language.expressions import TIME, ZERO, Expr, Name, Number, call, where
from jumpfit._model.places import at
from jumpfit._model.sbml.annotation import Annotation
from jumpfit._model.sbml.kinetics import rescale
from jumpfit._model.sbml.library import Element, libsbml
from jumpfit._model.sbml.mathml import as_entry
from jumpfit._model.sbml.ordering import (
    Event,
    check_interruptions,
    check_priorities,
    overtaken,
    warn_of_open_order,
)
from jumpfit._model.sbml.symbols import Symbols, is_count, is_species, label, rounded
from jumpfit._model.sbml.values import Values
from jumpfit._model.scope import read_expression
from jumpfit._model.sections import Sections

Changes = dict[str, Expr]


def remove_tallies(model: Element, annotation: Annotation) -> None:
    """An exported schedule is read from the annotation, and has no need of its tally."""
    for key, tally in annotation.tallies.items():
        if (event := model.getEvent(key)) is not None:
            event.removeEventAssignment(tally)
            model.removeParameter(tally)


def add_events(sections: Sections, values: Values, annotation: Annotation) -> None:
    symbols = values.symbols
    named = _named_events(symbols)
    own = symbols.own.get("interventions", {})
    events = {name: event for name, event in named.items() if name not in own}
    triggers: dict[str, Expr] = {}
    changes: dict[str, Changes] = {}
    for name, event in events.items():
        with at(label(event)):
            _refuse_delay(event, values)
            is_scheduled = event.getId() in annotation.schedules
            triggers[name] = TIME if is_scheduled else symbols.formula(event.getTrigger())
            changes[name] = _read_changes(event, values)
    order, early = _order(named, triggers, changes, values, annotation)
    targets = dict.fromkeys(target for change in changes.values() for target in change)
    for target in [target for target in targets if target not in values.species]:
        _hold_in_species(target, [c for c in changes.values() if target in c], sections, values)
    # An entry that overrides an event takes the place that is kept for it here.
    sections["interventions"] = {}
    for name in early:
        _take_values_first(name, triggers[name], changes[name], sections, values)
    sections["interventions"] |= dict.fromkeys(order)
    for name, event in events.items():
        with at(label(event)):
            if schedule := annotation.schedules.get(event.getId()):
                entry = schedule | {"set": _as_entries(changes[name])}
            else:
                entry = _intervention(event, triggers[name], changes[name], values)
            sections["interventions"][name] = entry


def _take_values_first(
    name: str, when: Expr, changes: Changes, sections: Sections, values: Values
) -> None:
    """Keep an event's new counts in species of their own, before any event of that instant acts."""
    kept = {}
    for target, value in changes.items():
        if not value.names.isdisjoint(values.varying):
            holder = values.symbols.fresh(f"{name}_{target}")
            sections["species"][holder], kept[holder], changes[target] = 0, value, Name(holder)
    entry = {"when": str(as_entry(when)), "set": _as_entries(kept)}
    sections["interventions"][values.symbols.fresh(f"{name}_triggered")] = entry


def _named_events(symbols: Symbols) -> dict[str, Element]:
    events = {}
    for number, event in enumerate(symbols.model.getListOfEvents(), 1):
        name = symbols.entry_name(event.getId()) or symbols.fresh(f"event{number}")
        if name in events:
            raise ModelError(f"{label(event)}: this id is given twice. Rename one.")
        if event.getNumEventAssignments():
            events[name] = event
    return events


def _order(
    events: Mapping[str, Element],
    triggers: Mapping[str, Expr],
    changes: Mapping[str, Changes],
    values: Values,
    annotation: Annotation,
) -> tuple[list[str], list[str]]:
    """Return the names in the order of acting, and those whose values must be taken beforehand.

    Only the events that no entry overrides have `changes`.
    """
    priorities = {name: _priority(event, values) for name, event in events.items()}
    for name in changes:
        if events[name].isSetPriority() and priorities[name] is None and len(changes) > 1:
            raise ModelError(f"{label(events[name])}: its priority is a formula. Make it a number.")
    ranks = {name: -priority for name, priority in priorities.items() if priority is not None}
    order = sorted(events, key=lambda name: ranks.get(name, math.inf)) if ranks else list(changes)
    outlines = [
        Event(
            name,
            triggers[name],
            nominal_trigger=values.with_constants(triggers[name]),
            watches=_inputs([triggers[name]], values),
            reads=_inputs(changes[name].values(), values),
            sets=frozenset(changes[name]),
            priority=priorities[name],
            reads_when_triggered=events[name].getUseValuesFromTriggerTime(),
            is_persistent=events[name].getTrigger().getPersistent(),
        )
        for name in order
        if name in changes
    ]
    early = overtaken(outlines, values.symbols.start)
    if not ranks:
        warn_of_open_order(outlines)
        return order, early
    check_priorities(outlines, values.symbols.start)
    if [events[name].getId() for name in order] != annotation.order:
        check_interruptions(outlines, values.symbols.start)
    return order, early


def _priority(event: Element, values: Values) -> float | None:
    if event.isSetPriority():
        with contextlib.suppress(ModelError):
            priority = values.with_constants(values.symbols.formula(event.getPriority()))
            if isinstance(priority, Number):
                return None if math.isnan(priority.value) else priority.value
    return None


def _inputs(formulas: Iterable[Expr], values: Values) -> frozenset[str]:
    """The changing values that formulas depend on, directly or through rules."""
    ruled = {values.symbols.names.get(key) for key in values.symbols.rules}
    found: set[str] = set()
    waiting = [name for formula in formulas for name in formula.names]
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += values.definitions[name].names if name in ruled else ()
    return frozenset(found & values.varying)


def _refuse_delay(event: Element, values: Values) -> None:
    if event.isSetDelay() and values.symbols.formula(event.getDelay()) != ZERO:
        raise ModelError(
            "an event with a delay needs the past, which a jump process forgets. If the trigger is "
            "a time, add the delay to it. Otherwise replace the delay by a chain of reactions."
        )


def _read_changes(event: Element, values: Values) -> Changes:
    symbols, changes = values.symbols, {}
    for assignment in event.getListOfEventAssignments():
        key = assignment.getVariable()
        element = symbols.values.get(key)
        if element is None or key in symbols.rules:
            raise ModelError(
                f"it sets '{key}', which is not a species or parameter free to change."
            )
        if element.getTypeCode() == libsbml.SBML_COMPARTMENT:
            raise ModelError(
                f"it resizes the compartment '{key}'. Give the size by an assignment rule instead."
            )
        value = rescale(symbols.formula(assignment), symbols.per_unit(element))
        # A fraction that the file gives as a count is left for the model to refuse.
        if is_species(element) and (values.rounds or not isinstance(value, Number)):
            value = rounded(value, values.whole)
        changes[symbols.names[key]] = value
    return changes


def _hold_in_species(name: str, changes: list[Changes], sections: Sections, values: Values) -> None:
    """Only species have state, so a parameter that events set is read from one."""
    symbols = values.symbols
    home = next((key for key in ("parameters", "derived") if name in sections[key]), None)
    if name in symbols.overrides or home is None or sections[home][name] is None:
        raise ModelError(
            f"events set '{name}', so it needs its first value in the file. To override that, give "
            f"{name}_initial; or replace the events under [interventions]."
        )
    first = sections[home].pop(name)
    settings = [change[name] for change in changes]
    if all(setting.names.isdisjoint(values.varying) for setting in settings):
        initial, switch = symbols.fresh(f"{name}_initial"), symbols.fresh(f"{name}_switch")
        value: Expr = Name(initial)
        for number, change in enumerate(changes, 1):
            value = where(call("==", Name(switch), number), change.pop(name), value)
            change[switch] = Number(float(number))
        sections[home][initial], sections["species"][switch] = first, 0
        sections["derived"][name] = as_entry(value)
    elif all(is_count(v, {name, *values.whole}) for v in (read_expression(first), *settings)):
        sections["species"][name] = first
    else:
        raise ModelError(
            f"an event sets the parameter '{name}' from values that change, and only counts can "
            "hold such a state. Let the event count its firings in a species, and give the "
            "parameter by an assignment rule."
        )


def _intervention(event: Element, when: Expr, changes: Changes, values: Values) -> Sections:
    # An intervention fires if its condition holds at the start. This event must not, so there it
    # leaves every count as it is.
    if event.getTrigger().getInitialValue() and values.at_start(when) != ZERO:
        later = values.symbols.start < TIME
        changes = {name: where(later, value, Name(name)) for name, value in changes.items()}
    return {"when": str(as_entry(when)), "set": _as_entries(changes)}


def _as_entries(changes: Changes) -> Sections:
    return {name: as_entry(value) for name, value in changes.items()}
