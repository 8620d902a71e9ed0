"""Reading a key such as `move[p in patch, q in patch if p != q]`."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import pairwise

from jumpfit._errors import ModelError, suggest
from jumpfit._model.dimensions.labels import EXAMPLE, Dimension
from jumpfit._model.language.expressions import Expr
from jumpfit._model.language.parsing import parse_expression
from jumpfit._model.language.shorthand import Loop
from jumpfit._model.language.tokens import plain, tokenize, without_quoted
from jumpfit._model.places import brief

Dimensions = Mapping[str, Dimension]
_KEY = re.compile(r"([^\[\]]*[^\[\]\s])\[(.*)\]", re.DOTALL)
_LOOP = re.compile(r"(\w+)\s+in\s+(\w+)")


@dataclass(frozen=True)
class Key:
    base: str
    indices: tuple[Loop | str, ...] = ()
    """Each goes over a dimension, or is one label."""
    condition: Expr | None = None

    @property
    def loops(self) -> list[Loop]:
        return [index for index in self.indices if isinstance(index, Loop)]


def read_key(text: str, dimensions: Dimensions, outer: Collection[str] = ()) -> Key:
    """In a model without dimensions, brackets are part of a name, as in a column `x[1]`.

    An index that uses one of the `outer` variables is left as it was typed.
    """
    match = _KEY.fullmatch(text.strip()) if dimensions else None
    if not match or re.search(r"\]\s*,.*\[", without_quoted(match[2])):
        return Key(text)
    inside, condition, marks = plain(match[2]), None, [-1]
    for _, word, position in tokenize(inside):
        if word == "if":
            inside, condition = inside[:position], parse_expression(inside[position + 2 :])
            break
        marks += [position] * (word == ",")
    items = [inside[a + 1 : b].strip() for a, b in pairwise([*marks, len(inside)])]
    indices = [
        item
        if set(re.findall(r"\w+", without_quoted(item))) & set(outer) and not _LOOP.fullmatch(item)
        else _index(item, k, items, dimensions)
        for k, item in enumerate(items)
    ]
    return Key(match[1], tuple(indices), condition)


def _index(item: str, position: int, items: list[str], dimensions: Dimensions) -> Loop | str:
    if item in dimensions:
        # In `S[age]`, the dimension's own name is the variable, unless that would be ambiguous.
        return Loop(item if items.count(item) == 1 else f"{item} {position + 1}", item)
    if loop := _LOOP.fullmatch(item):
        return Loop(loop[1], find_dimension(loop[2], dimensions).name)
    label = item[1:-1] if item[:1] in ("'", '"') else item
    if not any(label in dimension.positions for dimension in dimensions.values()):
        first = next(iter(dimensions))
        raise ModelError(
            f"'{brief(item)}' is neither a dimension nor a label. {suggest(item, dimensions)} "
            f"To name an index, write [{item if item.isidentifier() else 'a'} in {first}]."
        )
    return label


def find_dimension(name: str, dimensions: Dimensions) -> Dimension:
    if name not in dimensions:
        hint = suggest(name, dimensions) if dimensions else f"Add [dimensions], with {EXAMPLE}."
        raise ModelError(f"'{brief(name)}' is not a dimension. {hint}")
    return dimensions[name]
