"""What jumpfit raises. Every message names the place, the cause and the fix."""

from collections.abc import Iterable
from difflib import get_close_matches


class JumpfitError(Exception):
    """Bad input or a failed fit. Raised as itself for a bad argument or an unusable file."""


class ModelError(JumpfitError):
    """The model is wrong, or misbehaves at some parameters."""


class DataError(JumpfitError):
    """A table is wrong or ambiguous."""


class FitError(JumpfitError):
    """The model and the data are valid, but no posterior could be found."""


class FitWarning(UserWarning):
    """A reason not to trust a result."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name closest to a mistyped one."""
    names = list(known)
    by_lower = {known_name.lower(): known_name for known_name in names}
    if close := get_close_matches(name.lower(), by_lower, n=1, cutoff=0.5):
        return f"Did you mean '{by_lower[close[0]]}'?"
    if not names:
        return "There are none to choose from."
    return f"Choose from: {', '.join(names[:12])}{', ...' if len(names) > 12 else '.'}"
