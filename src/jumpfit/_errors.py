"""What jumpfit raises. Every message names the place, the cause and the fix."""

import inspect
import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class JumpfitError(Exception):
    """Bad input or a failed fit: the base of `ModelError`, `DataError` and `FitError`.

    It is raised as itself for a bad argument or an unusable file. Its one argument is the message,
    which names the place, the cause and the fix.
    """


class ModelError(JumpfitError):
    """The model is wrong, or misbehaves at some parameters.

    The message names the section and the entry. On the command line the exit status is 2.
    """


class InvalidValuesError(ModelError):
    """The model cannot run at some parameters, or in some state. A fit gives those no weight."""


class DataError(JumpfitError):
    """A table, or a list of times, is wrong or ambiguous.

    The message names the file, the line and the column. On the command line the exit status is 2.
    """


class FitError(JumpfitError):
    """The model and the data are valid, but no posterior could be found.

    The message names the row that cannot be explained, if there is one. On the command line the
    exit status is 1.
    """


class FitWarning(UserWarning):
    """A reason not to trust a result. Those of a fit are also kept in `Fit.warnings`."""


def warn_caller(message: str) -> None:
    """Warn at the user's own line. It is no `FitWarning`, since no result carries it."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("jumpfit."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name closest to a mistyped one."""
    names = list(known)
    by_lower = {known_name.lower(): known_name for known_name in names}
    if close := get_close_matches(name.lower(), by_lower, n=1, cutoff=0.5):
        return f"Did you mean '{by_lower[close[0]]}'?"
    if not names:
        return "There are none to choose from."
    return f"Choose from: {', '.join(names[:12])}{', ...' if len(names) > 12 else '.'}"
