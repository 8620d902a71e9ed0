"""SBML reactions as entries of [reactions]."""

import contextlib
from collections.abc import Collection, Iterable

from jumpfit._errors import ModelError, warn_caller
from jumpfit._model.equations import read_equation
from jumpfit._model.language.expressions import Call, Expr, Name
from jumpfit._model.parts import Reaction
from jumpfit._model.places import at, brief
from jumpfit._model.printing import show, show_equation
from jumpfit._model.reactions import read_reaction
from jumpfit._model.sbml.kinetics import cancel, mass_action_rate, split_reversible
from jumpfit._model.sbml.library import Element
from jumpfit._model.sbml.mathml import as_entry, checked
from jumpfit._model.sbml.symbols import is_species, label
from jumpfit._model.sbml.units import is_whole
from jumpfit._model.sbml.values import Values, is_boundary
from jumpfit._model.scope import Scope
from jumpfit._text import listed


def read_reactions(values: Values, undirected: Collection[str]) -> dict[str, Reaction | None]:
    """Each with its whole hazard, or None where an entry overrides it.

    The `undirected` ones do not say whether they are reversible, so their laws decide.
    """
    symbols = values.symbols
    reactions: dict[str, Reaction | None] = {}
    one_way = []
    for key, element in symbols.reactions.items():
        name = symbols.entry_name(key)
        if name in symbols.own.get("reactions", ()):
            reactions[name] = None
            continue
        with at(label(element)):
            if key in undirected and not split_reversible(_net_rate(element, values)):
                element.setReversible(False)
                one_way.append(f"'{key}'")
            for reaction in _read(name, element, values):
                if reaction.name != name and reaction.name in symbols.reactions:
                    raise ModelError(
                        f"its reverse needs the id '{reaction.name}'. Rename that one."
                    )
                as_entry(reaction.rate)
                reactions[reaction.name] = reaction
    if one_way:
        warn_caller(
            f"The SBML file gives no backward rate for {listed(one_way)}, and does not say what is "
            'reversible, so each goes one way. To confirm this, give it reversible="false".'
        )
    return reactions


def spell(reaction: Reaction, scope: Scope) -> str:
    """The entry that a person would write: with a mass-action rate, where there is one."""
    equation = show_equation(reaction.reactants, reaction.products)
    hazard = _without_gate(reaction)
    rate = mass_action_rate(hazard, reaction.reactants)
    if rate is not None and (reaction.reactants or rate.names.isdisjoint(scope.species)):
        # A derived value in the rate may still hide a reactant.
        with contextlib.suppress(ModelError):
            entry = f"{equation} @ {as_entry(rate)}"
            read_reaction(reaction.name, read_equation(entry, scope.indexer, scope.species), scope)
            return entry
    return f"{equation} @ hazard({as_entry(hazard)})"


def _without_gate(reaction: Reaction) -> Expr:
    """A law that is 0 without the reactants need not say so."""
    law = reaction.rate
    if reaction.reactants and isinstance(law, Call) and law.operation == "where":
        inner = Reaction(reaction.name, reaction.reactants, {}, law.arguments[1], False)
        if inner.gated_hazard == law:
            return inner.rate
    return law


def _read(name: str, element: Element, values: Values) -> list[Reaction]:
    if element.isSetFast() and element.getFast():
        raise ModelError(
            'a fast reaction is always at equilibrium, and has no hazard. Set fast="false" and '
            "give it large forward and backward rates."
        )
    reactants = _side(element.getListOfReactants(), values)
    products = _side(element.getListOfProducts(), values)
    law, scale = values.symbols.law(element), values.symbols.scale
    if not element.getReversible():
        return [Reaction(name, reactants, products, cancel(law * scale), False)]
    law = _net_rate(element, values)
    halves = split_reversible(law)
    if halves is None or not (_needs(halves[0], reactants) and _needs(halves[1], products)):
        raise ModelError(
            f"it is reversible, but its law, {brief(show(law))}, is not plainly a forward rate "
            "minus a backward rate. Write it as two irreversible reactions, or set "
            f'reversible="false" if it goes one way. An entry {name} = "..." under [reactions] '
            "also replaces it."
        )
    forward, backward = (checked(cancel(half * scale)) for half in halves)
    return [
        Reaction(name, reactants, products, forward, False),
        Reaction(f"{name}_reverse", products, reactants, backward, False),
    ]


def _net_rate(element: Element, values: Values) -> Expr:
    """The law, or the formula of the rule that it names."""
    law = values.symbols.law(element)
    while isinstance(law, Name) and law.name in values.varying - values.species - {"t"}:
        if law.name in values.symbols.overrides or law.name not in values.definitions:
            break
        law = values.definitions[law.name]
    return law


def _needs(law: Expr, reactants: dict[str, int]) -> bool:
    return reactants.keys() <= law.names


def _side(references: Iterable[Element], values: Values) -> dict[str, int]:
    symbols = values.symbols
    side: dict[str, int] = {}
    for reference in references:
        key = reference.getSpecies()
        species = symbols.values.get(key)
        if species is None or not is_species(species):
            raise ModelError(f"'{key}' is not a species of the file. Add it, or correct the id.")
        if is_boundary(species):
            continue
        if key in symbols.rules:
            raise ModelError(
                f"it changes '{key}', which a rule also sets. Make that a boundary species."
            )
        count = symbols.stoichiometry(reference)
        if not (count >= 0 and is_whole(count)):
            raise ModelError(
                f"the stoichiometry of '{key}' is {count}, and "
                "a firing changes counts by whole molecules. Give a whole number: a fractional "
                "stoichiometry can be multiplied up, and the rate divided to match."
            )
        if round(count):
            side[symbols.names[key]] = side.get(symbols.names[key], 0) + round(count)
    return side
