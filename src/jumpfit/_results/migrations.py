"""The steps that bring a saved fit from each older format to the next."""

import datetime as dt
import json
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from jumpfit._data.zones import Zone
from jumpfit._model.language.dates import with_dates_as_arithmetic
from jumpfit._model.sections import rewrite_dates, without_series_index
from jumpfit._results.netcdf import Group, Groups
from jumpfit._tables.periods import weeks_under


def read_record(groups: Groups) -> Any:
    return json.loads(groups["record"]["json"].tobytes())


def record_group(record: Any) -> Group:
    text = json.dumps(record, allow_nan=False)
    return Group({"json": (("byte",), np.frombuffer(text.encode(), np.uint8))})


def _from_1(groups: Groups) -> Groups:
    """Keeps the meaning that the model and the data had when the draws were made.

    In format 1, times with a zone were moved to UTC whatever the `start`, and 2020-03-11 in an
    expression was a subtraction.
    """
    record = read_record(groups)
    if "Times are converted to UTC." in record["data"]["notes"]:
        for series in record["data"]["series"]:
            series["zone"] = asdict(Zone(0, ((0, 0),)))

    def as_arithmetic(text: str, start: dt.datetime | None) -> str:
        if (spaced := with_dates_as_arithmetic(text, start)) != text:
            record["warnings"].append(
                f'This fit was made before expressions had dates, so "{text}" in its model means '
                f'"{spaced}". If a date was meant, fit the model again.'
            )
        return spaced

    record["model"] = rewrite_dates(record["model"], as_arithmetic)
    return groups | {"record": record_group(record)}


def _sampler_of(record: Any, is_weighted: bool) -> str:
    settings, model = record["settings"], record["model"]
    if without_series_index(model)[1]:
        return "nested importance sampling" if is_weighted else "Metropolis within Gibbs"
    if model.get("snapshots") and is_weighted and not record["state_particles"]:
        return "tempering and importance sampling"
    default = "SMC² as published" if settings["preset"] else "SMC²"
    return {"pmmh": "PMMH", "da-mcmc": "data-augmentation MCMC"}.get(settings["method"], default)


def _from_2(groups: Groups) -> Groups:
    """Says whether the times are periods, and which sampler ran.

    In format 2, weeks were ISO's under any header, and the sampler's stages were not recorded.
    """
    record = read_record(groups)
    record["route"] = [
        _sampler_of(record, is_weighted="log_weights" in groups["sampler"].variables)
    ]
    data = record["data"]
    periods = [note for note in data["notes"] if note.startswith("A period's time is its end")]
    data["periods"], record["files"] = "ISO" if periods else None, {}
    if periods and weeks_under(data["time_column"]) == "CDC":
        record["warnings"].append(
            f"This fit was made when the weeks in column '{data['time_column']}' were read as "
            "ISO's, and it keeps that meaning. If they are the CDC's, fit the model again."
        )
    return groups | {"record": record_group(record)}


MIGRATIONS: dict[int, Callable[[Groups], Groups]] = {1: _from_1, 2: _from_2}
"""To change the format, raise `FORMAT`, and add here the step from the old number to the new."""
