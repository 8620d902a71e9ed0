"""An entry's text as numbers, names and signs."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from jumpfit._errors import ModelError
from jumpfit._model.limits import MAX_CHARACTERS

# What word processors and PDFs put in place of the keyboard's signs.
_TYPOGRAPHY = {
    "-": "−–—‐‑‒﹣－",
    "->": "→⟶⇒⟹➔➜➝➞⟼↦",
    "<->": "↔⟷⇌⇄⇋⇆⇔",
    "*": "×·⋅∗∙",
    "/": "÷∕⁄",
    "<=": "≤⩽",
    ">=": "≥⩾",
    "!=": "≠",
    "^2": "²",
    "^3": "³",
    '"': "“”„‟«»",
    "'": "‘’‚‛",
    " ": "\u00a0\u2009\u202f\t\r\n",
    "": "\u200b\u2060\ufeff",
}
_PLAIN = str.maketrans({sign: plain for plain, signs in _TYPOGRAPHY.items() for sign in signs})

NUMBER = r"(?:[0-9]+(?:_[0-9]{3})*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
QUOTED = "\"[^\"]*\"|'[^']*'"
_TOKEN = re.compile(
    rf"""(?P<number>{NUMBER})
    |(?P<name>(?:\w|[^\x00-\x7f\s])+)
    |(?P<quoted>{QUOTED})
    |(?P<sign>\*\*|[<>=!]=|\S)""",
    re.VERBOSE,
)
KEYWORDS = ("and", "or", "not")


class Token(NamedTuple):
    kind: str
    """One of the groups of `_TOKEN`, or "end"."""
    text: str
    position: int


def plain(text: str) -> str:
    """The text with typographic signs replaced by the keyboard's."""
    if len(text) > MAX_CHARACTERS:
        raise ModelError(
            f"the entry has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}. "
            "Name its repeated parts under [derived]."
        )
    return text.translate(_PLAIN).strip()


def without_quoted(text: str) -> str:
    """Return the text with each quoted label blanked out, so that its signs mean nothing."""
    return re.sub(QUOTED, lambda label: "_" * len(label[0]), text)


def show_number(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value)).removesuffix(".0").replace("e-0", "e-").replace("e+", "e")


def is_name(text: str) -> bool:
    return text.isidentifier() and text not in KEYWORDS and text.translate(_PLAIN) == text


def tokenize(text: str) -> Iterator[Token]:
    for match in _TOKEN.finditer(text):
        kind = "sign" if match[0] in KEYWORDS else str(match.lastgroup)
        yield Token(kind, match[0], match.start())
    yield Token("end", "", len(text))
