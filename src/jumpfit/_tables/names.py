"""The one rule that says when two labels, or the names of two series, are the same.

Case, spacing and the spelling of a number do not count. Where two names that are the same by this
rule must be told apart, as plots 1.1 and 1.10 must, the exact spelling decides.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache

from jumpfit._tables.numerals import to_number
from jumpfit._tables.sheet import as_text, name_key, to_cell

_LONGEST = 1000
_DASHES = str.maketrans(dict.fromkeys("−–—‐‑‒", "-") | {"≤": "<=", "≥": ">=", "’": "'"})
_WHOLE = re.compile(r"([+-]?)0*(\d+?)(?:\.0*)?")
_WELL = re.compile(r"\de\d")
"""1E3 is far likelier a well of a plate than a thousand, which programs write as 1e+03."""
_SEPARATOR = re.compile(r"[\s_.-]+")
_PADDING = re.compile(r"(?<![\d.,])0+(?=\d)")


def label_text(label: object) -> str:
    """Return any library's scalar as the text that a table would hold for it."""
    return as_text(to_cell(label))[:_LONGEST]


@lru_cache(maxsize=4096)
def label_key(text: str) -> str:
    """Return what all the spellings of one name share."""
    text = unicodedata.normalize("NFKC", text).translate(_DASHES).casefold().strip("'\"“” ")
    if whole := _WHOLE.fullmatch(text):  # As text, since an identifier may have many digits.
        return whole[1].strip("+") * (whole[2] != "0") + whole[2]
    for mark in ".," * (not _WELL.search(text)):
        if (number := to_number(text, mark)) is not None:
            return as_text(number + 0.0)
    return _PADDING.sub("", _SEPARATOR.sub(_meaning_of, text)) or text


def _meaning_of(separator: re.Match[str]) -> str:
    """Keep only a separator that says something: those of 1.5, 0-4, dose -1 and HIV-."""
    text, signs = separator.string, separator[0]
    before, after = text[: separator.start()][-1:], text[separator.end() :][:1]
    if before.isdigit() and after.isdigit():
        return "." if signs == "." else "_"
    is_minus = after.isdigit() and (not before.isalpha() or len(signs) > 1) and signs[-1] == "-"
    return "-" * (is_minus or ("-" in signs and not after.isalnum()))


class Spellings:
    """Finds names among known ones."""

    def __init__(self, names: Iterable[object]) -> None:
        self._names = list(map(label_text, names))
        self._exact = {name: position for position, name in enumerate(self._names)}
        self._alike = self._grouped(label_key)
        self._mangled = self._grouped(name_key)

    def _grouped(self, key: Callable[[str], str]) -> dict[str, list[int]]:
        groups: dict[str, list[int]] = {}
        for position, name in enumerate(self._names):
            groups.setdefault(key(name), []).append(position)
        return groups

    def alike(self, name: object) -> list[int]:
        """Return the positions of the known names that are the same as this one, by the rule."""
        return self._alike.get(label_key(label_text(name)), [])

    def find(self, name: object) -> int | None:
        """Return the position of the one name that is meant, if there is one.

        As a last resort the punctuation may differ too, since R makes 0.4 of the header 0-4.
        """
        if (text := label_text(name)) in self._exact:
            return self._exact[text]
        is_signed = bool(re.fullmatch(r"[-_]\d+", text))
        found = self.alike(text) or ([] if is_signed else self._mangled.get(name_key(text), []))
        return found[0] if len(found) == 1 else None
