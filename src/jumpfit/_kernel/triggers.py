"""The instants at which scheduled interventions are due."""

import math

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._errors import ModelError
from jumpfit._model.language.expressions import Name
from jumpfit._model.limits import MAX_TIMES
from jumpfit._model.parts import Schedule
from jumpfit._model.sections import place

_SAME_TIME = 1e-9
"""Of a period: 3 × 0.1 is the row at 0.3."""


def due(intervention: str) -> Name:
    """True at a scheduled intervention's instants, which the timeline knows."""
    return Name(f"due {intervention}")


def instants(name: str, schedule: Schedule, began: float, times: Floats) -> Floats:
    """A schedule's times within the span of `times`, in a series whose own start was `began`."""
    if schedule.every is None:
        return _within(times, np.array(schedule.at), 4 * np.spacing(np.abs(times).max()))
    first = began if schedule.first is None else schedule.first
    count = (min(times[-1], schedule.until) - max(times[0], first)) / schedule.every
    if not count < MAX_TIMES:
        raise ModelError(
            f"{place('interventions', name)}: it would act {count:,.0f} times, and the "
            f"limit is {MAX_TIMES:,}. Make 'every' longer, or write it as a reaction."
        )
    return periodic(schedule, began, times)


def periodic(schedule: Schedule, began: float, times: Floats) -> Floats:
    assert schedule.every is not None
    first, slack = began if schedule.first is None else schedule.first, _SAME_TIME * schedule.every
    span = np.array([times[0] - slack, min(times[-1], schedule.until) + slack])
    low, high = np.maximum((span - first) / schedule.every, [0, -1])
    periods = np.arange(math.ceil(low), math.floor(high) + 1) if low <= high else np.empty(0)
    return _within(times, first + schedule.every * periods, slack)


def _within(times: Floats, wanted: Floats, slack: float) -> Floats:
    """Those in the span of `times`. One that is all but one of them is moved to it."""
    nearest = times[times.searchsorted(wanted - slack).clip(max=len(times) - 1)]
    wanted = np.where(np.abs(nearest - wanted) <= slack, nearest, wanted)
    return np.extract((wanted >= times[0]) & (wanted <= times[-1]), wanted)
