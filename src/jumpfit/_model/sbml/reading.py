"""An SBML file as the sections of a model, with a model file's own entries laid over them."""

from pathlib import Path

from jumpfit._errors import ModelError, suggest, warn_caller
from jumpfit._model.dimensions.layout import Layout
from jumpfit._model.language.expressions import ONE
from jumpfit._model.language.tokens import tokenize
from jumpfit._model.limits import MAX_ENTRIES
from jumpfit._model.parts import Reaction
from jumpfit._model.places import at
from jumpfit._model.sbml.annotation import read_annotation
from jumpfit._model.sbml.document import Document, read_document
from jumpfit._model.sbml.events import add_events, remove_tallies
from jumpfit._model.sbml.library import Element
from jumpfit._model.sbml.reactions import read_reactions, spell
from jumpfit._model.sbml.sources import warn_of_empty_sources
from jumpfit._model.sbml.symbols import Symbols, label
from jumpfit._model.sbml.values import Values
from jumpfit._model.scope import Scope
from jumpfit._model.sections import EXAMPLES, VALUE_SECTIONS, Sections, place, rewrite_dates


def read_sbml(path: Path, own: Sections, scale: object) -> Sections:
    """`own` is tidy. `scale` is the molecules in one unit of substance, or None to find it."""
    with at(path):
        document = read_document(path)
        try:
            sections, symbols = _translate(document, own, scale)
        except RecursionError:
            raise ModelError("its formulas are nested too deeply. Simplify them.") from None
    _check_overrides(own, sections, symbols)
    undated = rewrite_dates(sections)
    scope = Scope(Layout(undated), {})
    warn_of_empty_sources(undated, symbols, scope)
    return _spell_reactions(sections, scope)


def _translate(document: Document, own: Sections, scale: object) -> tuple[Sections, Symbols]:
    model = document.sbml.getModel()
    _check_size(model)
    annotation = read_annotation(model)
    remove_tallies(model, annotation)
    # Observations describe one data set, so a model file's replace the annotation's.
    kept = {k: v for k, v in annotation.sections.items() if k != "observations" or k not in own}
    symbols = Symbols(model, _overlay(kept, own), annotation)
    _refuse_other_dynamics(symbols)
    values = Values(symbols, scale)
    found = values.sections()
    add_events(found, values, annotation)
    found["reactions"] = read_reactions(values, document.undirected)
    if name := (model.getName() or model.getId()).strip():
        found["name"] = name
    if "t" in _mentioned(found):
        found["start"] = 0
    sections = _overlay(found, symbols.own)
    _drop_unused(sections, symbols)
    return sections, symbols


def _check_size(model: Element) -> None:
    for items in (model.getListOfSpecies(), model.getListOfReactions(), model.getListOfEvents()):
        if len(items) > MAX_ENTRIES:
            raise ModelError(
                f"its {items.getElementName()} has {len(items):,} entries, and the limit is "
                f"{MAX_ENTRIES:,}. Use a smaller model."
            )


def _refuse_other_dynamics(symbols: Symbols) -> None:
    model = symbols.model
    # A count or a prior only says where the value starts, and would leave its rule unanswered.
    replaced = {*symbols.own.get("derived", ()), *symbols.own.get("covariates", ())}
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            raise ModelError(
                f"{label(rule)}: an algebraic rule has no meaning in a jump process. Solve it for "
                "one variable, and write that as an assignment rule."
            )
        if rule.isRate() and symbols.names.get(rule.getVariable()) not in replaced:
            raise ModelError(
                f"{label(rule)}: a rate rule changes a value smoothly, and counts only jump. Write "
                "it as reactions that make and remove the species, or as an assignment rule in "
                "time. An entry of the same name under [derived] also replaces it."
            )
    for element in (model, *model.getListOfSpecies()):
        if element.isSetConversionFactor():
            factor = symbols.values.get(element.getConversionFactor())
            if factor is None or not factor.getConstant() or symbols.definition(factor) != ONE:
                raise ModelError(
                    f"{label(element)}: a conversion factor leaves the size of a jump open. Put it "
                    "in the stoichiometries or in the kinetic laws."
                )
    if model.getNumConstraints():
        warn_caller("The SBML file's constraints are not checked on paths.")


def _overlay(below: Sections, above: Sections) -> Sections:
    """Entries override by name, even from another section: a parameter can become derived."""
    homes = {name: key for key in VALUE_SECTIONS for name in above.get(key, ())}
    merged = below | above
    for key in EXAMPLES.keys() & below.keys():
        moved = {name for name, home in homes.items() if key in VALUE_SECTIONS and home != key}
        merged[key] = {k: v for k, v in below[key].items() if k not in moved} | above.get(key, {})
    return merged


def _mentioned(sections: Sections) -> set[str]:
    """Every word in the entries."""

    def words(entry: object) -> set[str]:
        if isinstance(entry, dict):
            return set().union(*map(words, entry.values()))
        if isinstance(entry, Reaction):
            return set(entry.rate.names)
        return {token.text for token in tokenize(entry)} if isinstance(entry, str) else set()

    return words({key: sections.get(key) for key in EXAMPLES})


def _drop_unused(sections: Sections, symbols: Symbols) -> None:
    """Leave out the sizes that nothing needs, and refuse a needed value that is not given."""
    used = _mentioned(sections)
    sizes = {symbols.names[item.getId()] for item in symbols.model.getListOfCompartments()}
    for section in ("species", "parameters"):
        for name, entry in list(sections[section].items()):
            if entry is None and (section == "species" or name in used):
                what = "initial amount" if section == "species" else "value"
                raise ModelError(
                    f"'{name}' has no {'size' if name in sizes else what}. Give it one in the "
                    f"file, or under [{section}] in a model file that has sbml = ..."
                )
            if entry is None or (name in sizes - used and name not in symbols.overrides):
                del sections[section][name]


def _check_overrides(own: Sections, sections: Sections, symbols: Symbols) -> None:
    """A mistyped id would add a parameter that nothing uses, and leave the real one fixed."""
    known = [*symbols.names.values(), *(n for ids in symbols.locals.values() for n in ids.values())]
    used = _mentioned(sections)
    for name in [name for name in own.get("parameters", ()) if name not in used]:
        with at(place("parameters", name)):
            if shadows := [
                ids[name] for ids in symbols.locals.values() if ids.get(name, name) != name
            ]:
                raise ModelError(
                    "nothing uses it, because reactions have local parameters with this id. "
                    f"Name those: {', '.join(shadows)}."
                )
            if name not in known:
                hint = suggest(name, known)
                raise ModelError(f"the SBML file has no such id, and nothing uses it. {hint}")


def _spell_reactions(sections: Sections, scope: Scope) -> Sections:
    reactions = {
        name: spell(reaction, scope) if isinstance(reaction, Reaction) else reaction
        for name, reaction in sections["reactions"].items()
    }
    return sections | {"reactions": reactions}
