"""Errors say where they arose: each layer adds the place that it knows."""

from collections.abc import Iterator
from contextlib import contextmanager

from jumpfit._errors import ModelError


@contextmanager
def at(place: object) -> Iterator[None]:
    """Put a place, such as a file or an entry, before the message of any `ModelError`."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{place}: {error}") from None


def brief(text: str, width: int = 80) -> str:
    """A user's text, cut to a length that suits a message."""
    return text if len(text) <= width else text[: width - 3] + "..."
