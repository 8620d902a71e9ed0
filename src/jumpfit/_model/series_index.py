"""The series as an index, as in `beta[herd]`.

Series run one at a time, so within a run that index says nothing, and is taken out. What remains
of it is which parameters each series has for itself.
"""

import re
from collections.abc import Collection
from typing import Any, NamedTuple

from jumpfit._errors import ModelError
from jumpfit._model.language.tokens import QUOTED

_BRACKETS = re.compile(rf"(?<=\w)\[((?:{QUOTED}|[^\[\]'\"])*)\]")
_LOOP = re.compile(r"(\w+)\s+in\s+(.+)")


class Stripped(NamedTuple):
    key: str
    spellings: frozenset[str]
    """By which its entry may name this series."""


def strip_key(section: str, key: str, series: str | None) -> Stripped:
    if series is None:
        return Stripped(key, frozenset())
    names, loops = {series, "series"}, set()
    for item in (item.strip() for found in _BRACKETS.findall(key) for item in found.split(",")):
        if (loop := _LOOP.fullmatch(item)) and loop[2] in names:
            loops |= {item, loop[1]}
    # A table's column may really be called "cases[herd]".
    removed = loops if section == "observations" else loops | names
    return Stripped(_without(key, removed), frozenset(loops | names))


def strip_entry(entry: Any, spellings: Collection[str]) -> Any:
    if isinstance(entry, dict):
        return {_without(k, spellings): strip_entry(v, spellings) for k, v in entry.items()}
    if isinstance(entry, list):
        return [strip_entry(each, spellings) for each in entry]
    if not isinstance(entry, str):
        return entry
    if (over := re.search(r"\bfor\s+\w+\s+in\s+(\w+)", entry)) and over[1] in spellings:
        raise ModelError(
            f"series are independent runs, so a sum cannot go over '{over[1]}'. For places that "
            "affect each other, use [dimensions] in place of series."
        )
    return _without(entry, spellings)


def _without(text: str, indices: Collection[str]) -> str:
    def rest(match: re.Match[str]) -> str:
        kept = [item for item in match[1].split(",") if item.strip() not in indices]
        if len(kept) == match[1].count(",") + 1:
            return match[0]
        return f"[{','.join(kept).strip()}]" if kept else ""

    return _BRACKETS.sub(rest, text)
