"""Shows a fit's progress on standard error."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from jumpfit._samplers.progress import Progress


@contextmanager
def showing_progress(wanted: bool | None, max_time: float | None) -> Iterator[Progress]:
    yield Progress(note=lambda text: print(text, file=sys.stderr), max_time=max_time)
