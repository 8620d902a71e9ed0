"""A model as SBML Level 3 Version 2."""

import re
import unicodedata
from typing import Any

import numpy as np

from jumpfit._errors import ModelError, warn_caller
from jumpfit._model.description import written_hazard
from jumpfit._model.flattening import flattened
from jumpfit._model.language.expressions import TIME, Call, Expr, Name, as_expr, compute, substitute
from jumpfit._model.language.parsing import Form, parse_entry
from jumpfit._model.model import Model
from jumpfit._model.parts import Intervention, Parts, Reaction, Schedule
from jumpfit._model.places import at
from jumpfit._model.reactions import reactant_factors
from jumpfit._model.sbml.annotation import Annotation
from jumpfit._model.sbml.library import Element, libsbml
from jumpfit._model.sbml.mathml import DEFINED, write
from jumpfit._model.sbml.ordering import Event, warn_of_interruptions
from jumpfit._model.sbml.schedules import trigger
from jumpfit._model.scope import read_expression
from jumpfit._model.sections import SETTINGS, Sections, place, rewrite_dates, without_series_index

# A model states no units. Saying so for every quantity lets SBML's unit checks pass.
_UNIT = "dimensionless"


def write_sbml(model: Parts, sections: Sections) -> str:
    """`sections` are those that `model` was read from."""
    for name in model.covariates:
        raise ModelError(
            f"{place('covariates', name)}: SBML has no place for a column of data. Write it as a "
            "function of t under [derived]."
        )
    for name in model.processes:
        raise ModelError(
            f"{place('processes', name)}: SBML has no random process but its reactions. To export "
            "the network, put a fixed value in its place."
        )
    if model.step is not None:
        raise ModelError(
            "step: SBML describes the jump process, and has no time steps. Remove the step to "
            "export the network."
        )
    for reaction in (reaction for reaction in model.reactions if reaction.bursts):
        raise ModelError(
            f"{place('reactions', reaction.name)}: core SBML has no bursts, since a reaction makes "
            "a fixed number of each product. To export the network, write a number."
        )
    for name in model.own_priors:
        raise ModelError(
            f"{place('parameters', name)}: SBML has one value of each parameter, and this has one "
            "for each series. To export the network, remove that index."
        )
    if model.stationary:
        warn_caller(
            "SBML has no stationary start, so other tools will start from the counts as written."
        )
    sections = without_series_index(sections)[0]
    if model.dimensions or model.stages:
        flat = Model(**flattened(model, sections))
        return _Writer(flat, flat.to_dict()).write()
    return _Writer(model, sections).write()


class _Writer:
    def __init__(self, model: Parts, sections: Sections) -> None:
        self.model, self.written, self.sections = model, sections, rewrite_dates(sections)
        counters = {counter.name for counter in model.counters}
        self.derived = [name for name, expr in model.derived.items() if not expr.names & counters]
        self.annotation = Annotation(self._beyond_sbml())
        self.taken = {key for key, _ in DEFINED.values()}
        names = [*model.species, *model.parameters, *self.derived]
        # Names that can be ids as they are go first, so that none of them is taken by another.
        self.ids = {name: self._id(name) for name in sorted(names, key=lambda n: not n.isascii())}
        self.typical = _typical_values(model)
        self.document = libsbml.SBMLDocument(3, 2)
        self.sbml = self.document.createModel()

    def write(self) -> str:
        _set(self.sbml, Name=self.model.name, SubstanceUnits=_UNIT, ExtentUnits=_UNIT)
        _set(self.sbml, TimeUnits=_UNIT)
        compartment = self._id("compartment")
        _set(self.sbml.createCompartment(), Id=compartment, Size=1, Units=_UNIT, Constant=True)
        self.sbml.getCompartment(0).setSpatialDimensions(3)
        for name in self.model.species:
            self._species(name, compartment)
        for name in self.model.parameters:
            self._parameter(name, Value=self.typical[name], Constant=True)
        for name in self.derived:
            self._parameter(name, Constant=False)
            formula = self._math(read_expression(self.sections["derived"][name]))
            _set(self.sbml.createAssignmentRule(), Variable=self.ids[name], Math=formula)
        for reaction in self.model.reactions:
            self._reaction(reaction)
        self._events()
        self._define_functions()
        self.annotation.attach(self.sbml)
        return str(libsbml.writeSBMLToString(self.document))

    def _beyond_sbml(self) -> Sections:
        model, sections = self.model, self.written
        random = [name for name, count in model.species.items() if count.name != "Exact"]
        if random:
            warn_caller(
                f"SBML has no random initial counts, so other tools will start {', '.join(random)} "
                "at the mean. jumpfit reads the distributions back."
            )
        counted = [name for name in model.derived if name not in self.derived]
        entries = {"species": random, "parameters": list(model.priors), "derived": counted}
        beyond = {k: sections[k] for k in (*SETTINGS, "observations") if k in sections}
        beyond.pop("name", None)
        return beyond | {
            k: {n: sections[k][n] for n in names} for k, names in entries.items() if names
        }

    def _id(self, name: str) -> str:
        """An unused SBML id for a name: β becomes beta."""
        letters = (
            c if c.isascii() else unicodedata.name(c, "_").split()[-1].lower()
            for c in unicodedata.normalize("NFKD", name)
            if not unicodedata.combining(c)
        )
        key = self._free(re.sub(r"\W|^(?=\d)|^$", "_", "".join(letters), flags=re.ASCII))
        if key != name:
            self.annotation.names[key] = name
        return key

    def _free(self, key: str) -> str:
        while key in self.taken:
            key += "_"
        self.taken.add(key)
        return key

    def _math(self, expr: Expr, *, truth: bool = False) -> Element:
        if self.annotation.offset and "t" in expr.names:
            expr = substitute(expr, {"t": TIME + self.annotation.offset})
        return write(expr, self.ids, truth=truth)

    def _species(self, name: str, compartment: str) -> None:
        species = self.sbml.createSpecies()
        _set(species, Id=self.ids[name], Compartment=compartment, InitialAmount=self.typical[name])
        _set(species, HasOnlySubstanceUnits=True, BoundaryCondition=False, Constant=False)
        count = self.model.species[name]
        if count.name == "Exact" and count.names:
            formula = self._math(read_expression(self.sections["species"][name]))
            _set(self.sbml.createInitialAssignment(), Symbol=self.ids[name], Math=formula)

    def _parameter(self, name: str, **attributes: Any) -> None:
        _set(self.sbml.createParameter(), Id=self.ids[name], Units=_UNIT, **attributes)

    def _reaction(self, reaction: Reaction) -> None:
        element = self.sbml.createReaction()
        _set(element, Id=self._id(reaction.name), Reversible=False)
        sides = (
            (reaction.reactants, element.createReactant),
            (reaction.products, element.createProduct),
        )
        for side, create in sides:
            for name, count in side.items():
                _set(create(), Species=self.ids[name], Stoichiometry=count, Constant=True)
        law = _law(reaction, self.sections["reactions"][reaction.name])
        for name in self.model.species:
            if name in law.names and name not in reaction.reactants | reaction.products:
                element.createModifier().setSpecies(self.ids[name])
        element.createKineticLaw().setMath(self._math(law))

    def _events(self) -> None:
        interventions = self.model.interventions
        for position, intervention in enumerate(interventions):
            with at(place("interventions", intervention.name)):
                event = self._event(intervention)
            if len(interventions) > 1:
                event.createPriority().setMath(self._math(as_expr(len(interventions) - position)))
                self.annotation.order.append(event.getId())
        warn_of_interruptions([_outline(intervention) for intervention in interventions])

    def _event(self, intervention: Intervention) -> Element:
        for name, count in intervention.assignments.items():
            if count.name != "Exact":
                raise ModelError(
                    f"it sets {name} to a draw from {count.name}(...), and core SBML has no random "
                    "numbers. Set a fixed count, or write the draw as a reaction."
                )
        entry = self.sections["interventions"][intervention.name]
        changes = {name: read_expression(value) for name, value in entry["set"].items()}
        # Values are taken at execution, so each event sees what those before it left.
        event, key = self.sbml.createEvent(), self._id(intervention.name)
        _set(event, Id=key, UseValuesFromTriggerTime=False)
        if isinstance(intervention.when, Schedule):
            tally = self._tally(key, intervention.name)
            when = trigger(intervention.when, tally, self.annotation.offset)
            changes[tally.name] = tally + 1
        else:
            when = read_expression(entry["when"])
            if _tests_an_instant(intervention.when):
                warn_caller(
                    f"SBML tools may step over the instants at which '{intervention.name}' acts. "
                    "Write its times with 'at' or 'every' to be sure."
                )
        formula = self._math(when, truth=True)
        _set(event.createTrigger(), InitialValue=False, Persistent=True, Math=formula)
        for name, value in changes.items():
            _set(event.createEventAssignment(), Variable=self.ids[name], Math=self._math(value))
        return event

    def _tally(self, key: str, name: str) -> Name:
        """A new parameter for a scheduled event to count in. No name in a model has a space."""
        tally = Name(f"firings of {name}")
        self.ids[tally.name] = self.annotation.tallies[key] = self._free(f"{key}_firings")
        self._parameter(tally.name, Value=0, Constant=False)
        entry = self.written["interventions"][name]
        self.annotation.schedules[key] = {k: v for k, v in entry.items() if k != "set"}
        return tally

    def _define_functions(self) -> None:
        text = libsbml.writeSBMLToString(self.document)
        for key, body in DEFINED.values():
            if f"<ci> {key} </ci>" in text:
                variables = {name: name for name in sorted(body.names)}
                formula = libsbml.formulaToL3String(write(body, variables))
                function = libsbml.parseL3Formula(f"lambda({', '.join(variables)}, {formula})")
                _set(self.sbml.createFunctionDefinition(), Id=key, Math=function)


def _tests_an_instant(condition: Expr) -> bool:
    """As `t == 3` and `t % 7 == 0` do."""
    if not isinstance(condition, Call) or "t" not in condition.names:
        return False
    if condition.operation != "==":
        return any(map(_tests_an_instant, condition.arguments))
    sides = (
        s.arguments[0] if isinstance(s, Call) and s.operation == "%" else s
        for s in condition.arguments
    )
    return TIME in sides


def _outline(intervention: Intervention) -> Event:
    when = TIME if isinstance(intervention.when, Schedule) else intervention.when
    reads = frozenset().union(*(count.names for count in intervention.assignments.values()))
    return Event(intervention.name, when, when.names, reads, frozenset(intervention.assignments))


def _set(element: Element, **attributes: Any) -> None:
    for name, value in attributes.items():
        if value is not None:
            getattr(element, f"set{name}")(value)


def _law(reaction: Reaction, entry: str) -> Expr:
    """The hazard in any state, with derived values left as names."""
    rate = parse_entry(entry.partition("@")[2], ["hazard"])
    if isinstance(rate, Form):
        (rate,) = (a for a in (*rate.positional, *rate.keywords.values()) if isinstance(a, Expr))
    typed = Reaction(reaction.name, reaction.reactants, {}, rate, reaction.mass_action)
    factors = reactant_factors(reaction.rate, reaction.reactants)
    vanishes = all(order == 1 and name in factors for name, order in reaction.reactants.items())
    return written_hazard(typed) if reaction.mass_action or vanishes else typed.gated_hazard


def _typical_values(model: Parts) -> dict[str, float]:
    """Values for other tools to run with: about each prior's median, and each count's mean."""
    values = dict(model.fixed)
    for name in model.prior_order:
        prior = model.priors[name].at(values)
        median = float(np.median(prior.sample(np.random.default_rng(0), 100_001)))
        short = float(f"{median:.2g}")
        values[name] = short if prior.lower < short < prior.upper else median
    values["t"] = model.start if isinstance(model.start, float) else 0.0
    for name in model.initial_order:
        values[name] = float(np.rint(compute(model.species[name].moments[0], values)))
    return values
