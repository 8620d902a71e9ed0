"""Reactions that are starved of a reactant.

Many files write "made from nothing" as a reaction that takes a species such as Source, and forget
to make that a boundary species. An ODE solver lets it go negative. A jump process stops.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping

from jumpfit._errors import ModelError, warn_caller
from jumpfit._model.equations import read_equation
from jumpfit._model.language.expressions import Number, substitute
from jumpfit._model.parts import Reaction
from jumpfit._model.places import at
from jumpfit._model.reactions import read_reaction
from jumpfit._model.sbml.symbols import Symbols
from jumpfit._model.scope import Scope, read_expression
from jumpfit._model.sections import Sections, place
from jumpfit._text import listed

_EMPTY_SET = 291
"""The Systems Biology Ontology's term for a species that stands for nothing."""
_NOTHING = re.compile(r"(?i)_*(source|src|sink|empty[ _]?(set)?|null|nil|nothing|void|trash)_?\d*")


def warn_of_empty_sources(sections: Sections, symbols: Symbols, scope: Scope) -> None:
    reactions = []
    for name, entry in sections["reactions"].items():
        with at(place("reactions", name)):
            if not isinstance(entry, Reaction):
                entry = read_reaction(
                    name, read_equation(entry, scope.indexer, scope.species), scope
                )
            reactions.append(entry)
    counts = _known_counts(sections)
    own = symbols.own.get("reactions", ())
    starved = _starved(reactions, counts)
    for name, takers in starved.items():
        if takers := [taker for taker in takers if taker.name not in own]:
            _warn(takers, name, f"can never fire, since '{name}' stays at {counts[name]:g}")
    for name in _placeholders(symbols):
        takers = [r for r in reactions if name in r.reactants and r.name not in own]
        if name not in starved and _runs_dry(name, reactions, counts) and takers:
            _warn(takers, name, f"will stall, since '{name}' starts at {counts[name]:g}")


def _warn(takers: list[Reaction], source: str, trouble: str) -> None:
    names = [f"'{taker.name}'" for taker in takers]
    warn_caller(
        f"The SBML reaction{'s' * (len(names) > 1)} {listed(names)} {trouble} and a reaction needs "
        f"its reactants. If '{source}' stands for an endless supply, give it "
        'boundaryCondition="true" or take it out of the reactants'
        f"{' and the law' * any(source in taker.rate.names for taker in takers)}. "
        "Otherwise give it a larger initial amount."
    )


def _known_counts(sections: Sections) -> dict[str, float]:
    """The initial counts that are known numbers, of the species that no intervention sets."""
    fixed = {k: v for k, v in sections["parameters"].items() if not isinstance(v, str)}
    assigned = {name for entry in sections["interventions"].values() for name in entry["set"]}
    counts = {}
    for name, entry in sections["species"].items():
        try:
            count = substitute(read_expression(entry), fixed)
        except ModelError:
            continue  # It is a distribution, or a mistake that the model will report.
        if isinstance(count, Number) and name not in assigned:
            counts[name] = count.value
    return counts


def _starved(reactions: list[Reaction], counts: Mapping[str, float]) -> dict[str, list[Reaction]]:
    """The reactions that can never fire, by the species that they lack."""
    scarce, dead = dict(counts), reactions

    def lacks(reaction: Reaction) -> list[str]:
        return [name for name, n in reaction.reactants.items() if scarce.get(name, n) < n]

    while live := [reaction for reaction in dead if not lacks(reaction)]:
        dead = [reaction for reaction in dead if lacks(reaction)]
        for name in _made_by(live):
            scarce.pop(name, None)
    starved = defaultdict(list)
    for reaction in dead:
        for name in lacks(reaction):
            starved[name].append(reaction)
    # What lies downstream of a first cause is mended with it.
    made = _made_by(dead)
    causes = {
        name: takers
        for name, takers in starved.items()
        if name not in made or any(name not in taker.hazard.names for taker in takers)
    }
    return causes or starved


def _made_by(reactions: Collection[Reaction]) -> set[str]:
    return {name for reaction in reactions for name, step in reaction.change.items() if step > 0}


def _placeholders(symbols: Symbols) -> list[str]:
    """The species that stand for nothing, by their term or by a customary name."""
    return [
        symbols.names[species.getId()]
        for species in symbols.model.getListOfSpecies()
        if species.getSBOTerm() == _EMPTY_SET
        or _NOTHING.fullmatch(species.getId())
        or _NOTHING.fullmatch(species.getName())
    ]


def _runs_dry(name: str, reactions: list[Reaction], counts: Mapping[str, float]) -> bool:
    """Whether a token amount, which no law reads, is used up and at most refilled as a sink."""
    return (
        counts.get(name, 2) <= 1
        and any(reaction.change.get(name, 0) < 0 for reaction in reactions)
        and not any(name in reaction.hazard.names for reaction in reactions)
        and all(reaction.reactants for reaction in reactions if reaction.change.get(name, 0) > 0)
    )
