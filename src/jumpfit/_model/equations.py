"""Splitting `reactants -> products @ rate`, before the names in the rate have meanings."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from jumpfit._errors import ModelError, suggest
from jumpfit._model.dimensions.indexing import Indexer
from jumpfit._model.language.expressions import Expr, Name
from jumpfit._model.language.parsing import Form, parse_entry
from jumpfit._model.language.shorthand import Indexed
from jumpfit._model.language.tokens import QUOTED, without_quoted
from jumpfit._model.limits import MAX_STOICHIOMETRY
from jumpfit._model.places import brief

RATES, BURSTS = ("hazard", "Erlang"), ("Geometric", "NegativeBinomial", "Poisson")
_SHAPE = 'Write "reactants -> products @ rate", such as "S + I -> 2 I @ beta".'
_REFERENCE = rf"[^\W\d][^\s\[\]()*]*(?:\[(?:{QUOTED}|[^\[\]'\"])*\])?"
_TERM = re.compile(rf"(?P<count>[0-9]+\.?[0-9]*|\.[0-9]+|)\s*\*?\s*(?P<species>{_REFERENCE})")
_BURST = re.compile(rf"(?P<count>{_REFERENCE}(?:\(.*\))?)[\s*]+(?P<species>{_REFERENCE})", re.S)
_NOTHING = ("0", "∅", "Ø", "ø", "⌀", "")


@dataclass(frozen=True)
class Equation:
    reactants: dict[str, int]
    products: dict[str, int]
    bursts: dict[str, Expr | Form]
    rate: Expr | Form


def read_equation(text: str, indexer: Indexer, species: Collection[str]) -> Equation:
    left, right, rate = split_equation(text)
    (reactants, taken), (products, bursts) = (_side(s, indexer, species) for s in (left, right))
    if taken:
        raise ModelError(
            f"a reaction takes a fixed number of {next(iter(taken))}. Only a product can have a "
            "random number, or a parameter, before it."
        )
    return Equation(reactants, products, bursts, indexer.parse(rate, RATES))


def split_equation(text: str) -> tuple[str, str, str]:
    bare, _, bare_rate = without_quoted(text).partition("@")
    equation, rate = text[: len(bare)], text[len(bare) + 1 :]
    if re.search("<-+>|<=+>", bare):
        raise ModelError("a reaction goes one way. Write two reactions, each with its own rate.")
    arrows = [end for arrow in re.finditer("--?>", bare) for end in arrow.span()]
    ends = [0, *arrows, len(equation)]
    sides = [equation[a:b] for a, b in zip(ends[::2], ends[1::2], strict=True)]
    if len(sides) != 2:
        fault = "no arrow '->'" if len(sides) == 1 else "more than one arrow"
        raise ModelError(f"the reaction has {fault}. {_SHAPE}")
    if not rate.strip() or "@" in bare_rate:
        raise ModelError(f"the reaction needs one rate, after '@'. {_SHAPE}")
    return sides[0].strip(), sides[1].strip(), rate


def terms_of(side: str, species: Collection[str]) -> Iterator[tuple[int | str, str]]:
    """Each term's number, or the text of its burst, and the text of its species."""
    if side in _NOTHING and side not in species:
        return
    depth, start = 0, 0
    for position, sign in enumerate(without_quoted(side) + "+"):
        depth += (sign in "([") - (sign in ")]")
        if sign == "+" and (not depth or position == len(side)):
            yield _term(side[start:position].strip(), side, species)
            start = position + 1


def _term(term: str, side: str, species: Collection[str]) -> tuple[int | str, str]:
    match = _TERM.fullmatch(term) or _BURST.fullmatch(term)
    is_named = match and match["species"].partition("[")[0].isidentifier()
    if not match or not is_named or match["count"] in species:
        raise ModelError(
            f"cannot read '{brief(term)}' in '{brief(side)}'. Each side is 0, or species with "
            "whole numbers before them, such as 'A + 2 B'."
        )
    if match.re is _BURST:
        return match["count"], match["species"]
    count = float(match["count"] or 1)
    if not count.is_integer() or not 1 <= count <= MAX_STOICHIOMETRY:
        raise _bad_number(term)
    return int(count), match["species"]


def _bad_number(term: str) -> ModelError:
    return ModelError(
        f"in '{brief(term)}', the number of molecules must be a whole number from 1 to "
        f"{MAX_STOICHIOMETRY:,}."
    )


def _side(
    text: str, indexer: Indexer, species: Collection[str]
) -> tuple[dict[str, int], dict[str, Expr | Form]]:
    counts: dict[str, int] = {}
    bursts: dict[str, Expr | Form] = {}
    for count, typed in terms_of(text, species):
        name = species_name(typed, indexer)
        if name not in species:
            hint = suggest(name, species)
            raise ModelError(f"'{brief(name)}' is not a species. {hint} Or add it to [species].")
        if isinstance(count, str):
            if name in bursts:
                raise ModelError(f"the reaction has two bursts of {name}. Keep one.")
            bursts[name] = size = indexer.parse(count, BURSTS)
            if isinstance(size, Name) and size.name in species:
                raise ModelError(f"cannot read '{brief(text)}'. Put '+' between its species.")
            continue
        counts[name] = counts.get(name, 0) + count
        if counts[name] > MAX_STOICHIOMETRY:
            raise _bad_number(f"{count} {typed}")
    return counts, bursts


def species_name(typed: str, indexer: Indexer) -> str:
    reference = parse_entry(typed, ()) if "[" in typed else Name(typed)
    return indexer.value(reference) if isinstance(reference, Name | Indexed) else typed
