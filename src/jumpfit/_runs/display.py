"""Shows a fit's progress on standard error."""

import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from jumpfit._errors import JumpfitError
from jumpfit._samplers.progress import Progress, Status, duration

_FEWEST_STEPS = 10
"""A stage with fewer has no bar: it is a search of unknown length."""
_PATIENCE = 5
"""In seconds. Until then, nobody wonders how long it will take."""


class Tracker:
    """The latest status, and the time."""

    def __init__(self) -> None:
        self.status = Status("Compiling the model", 0, 0)
        self._began = self._heard = time.monotonic()

    def hear(self, status: Status) -> None:
        self.status, self._heard = status, time.monotonic()

    @property
    def has_length(self) -> bool:
        return self.status.total >= _FEWEST_STEPS

    @property
    def count(self) -> str:
        return f"{self.status.done:,.0f}/{self.status.total:,.0f}" if self.has_length else ""

    @property
    def elapsed(self) -> str:
        minutes, seconds = divmod(int(time.monotonic() - self._began), 60)
        return f"{minutes}:{seconds:02}"

    @property
    def outlook(self) -> str:
        """The status's detail, and the time left."""
        now, parts = time.monotonic(), [self.status.detail]
        if self.status.left is not None:
            parts.append(f"about {duration(self.status.left - (now - self._heard))} left")
        elif now > self._began + _PATIENCE:
            parts.append("cannot tell the time left yet")
        return "; ".join(filter(None, parts))

    def __str__(self) -> str:
        return "  ".join(filter(None, [self.elapsed, self.status.stage, self.count, self.outlook]))


def _write(text: str) -> None:
    # A closed standard error is no reason to lose a fit.
    with suppress(OSError, ValueError, AttributeError):
        sys.stderr.write(text)
        sys.stderr.flush()


def _note(text: str) -> None:
    _write(f"{text}\n")


def _is_terminal() -> bool:
    with suppress(ValueError, AttributeError):
        return sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
    return False


def _is_notebook() -> bool:
    return "ipykernel" in type(sys.stderr).__module__


@contextmanager
def showing_progress(wanted: bool | None) -> Iterator[Progress]:
    """By default a bar shows on a terminal or in a notebook, and notes show anywhere."""
    if wanted not in (None, True, False):
        raise JumpfitError(f"progress must be True, False or None, not {wanted!r}.")
    if wanted is not None and not wanted:
        yield Progress()
    elif _is_notebook():
        yield from _on_one_line()
    elif _is_terminal():
        yield from _as_a_bar()
    elif wanted:
        yield Progress(_now_and_then(10, _note), _note)
    else:
        yield Progress(note=_note)


def _as_a_bar() -> Iterator[Progress]:
    from rich.console import Console, Group
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    tracker, console = Tracker(), Console(stderr=True, highlight=False, markup=False)

    def render() -> Group:
        status, grid = tracker.status, Table.grid(padding=(0, 1))
        bar = ProgressBar(status.total if tracker.has_length else None, status.done, width=30)
        grid.add_row(tracker.elapsed, Text(f"{status.stage:22}", "bold"), bar, tracker.count)
        return Group(grid, Text(tracker.outlook, "dim"))

    with Live(
        console=console,
        get_renderable=render,
        transient=True,
        redirect_stdout=False,
        refresh_per_second=5,
    ):
        yield Progress(tracker.hear, console.print)


def _on_one_line() -> Iterator[Progress]:
    """rich would need ipywidgets in a notebook, but every front end understands a bare return."""
    blank = f"\r{'':120}\r"
    show = _now_and_then(0.25, lambda line: _write(f"\r{line:120}"))
    try:
        yield Progress(show, lambda text: _note(blank + text))
    finally:
        _write(blank)


def _now_and_then(seconds: float, write: Callable[[str], None]) -> Callable[[Status], None]:
    """Writes a line as each stage begins, and at intervals within it."""
    tracker, shown_at = Tracker(), -math.inf

    def show(status: Status) -> None:
        nonlocal shown_at
        is_new = status.stage != tracker.status.stage
        tracker.hear(status)
        if is_new or time.monotonic() > shown_at + seconds:
            shown_at = time.monotonic()
            write(str(tracker))

    return show
