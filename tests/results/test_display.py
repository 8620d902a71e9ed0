import io
import sys

import pytest

from jumpfit._runs import display
from jumpfit._samplers.progress import Status


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize(
    ("stream", "wanted", "shows_stage", "shows_note"),
    [
        (io.StringIO, None, False, True),
        (io.StringIO, True, True, True),
        (Terminal, None, True, True),
        (Terminal, False, False, False),
        (Notebook, None, True, True),
    ],
)
def test_what_is_shown_where(monkeypatch, capsys, stream, wanted, shows_stage, shows_note):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", stream())
    with display.showing_progress(wanted) as progress:
        progress.report("Taking in rows", 3, 77)
        progress.note("A [long] wait.")
    shown = sys.stderr.getvalue()
    assert ("3/77" in shown, "A [long] wait." in shown) == (shows_stage, shows_note)
    assert not capsys.readouterr().out


def test_the_time_left_is_shown_only_once_the_sampler_can_tell_it(monkeypatch):
    now = [0]
    monkeypatch.setattr(display.time, "monotonic", lambda: now[0])
    tracker = display.Tracker()
    now[0] = 60
    tracker.hear(Status("Sampling", 100, 600))
    assert str(tracker) == "1:00  Sampling  100/600  cannot tell the time left yet"
    tracker.hear(Status("Sampling", 200, 600, left=50))
    now[0] = 70
    assert str(tracker) == "1:10  Sampling  200/600  about 40 seconds left"
