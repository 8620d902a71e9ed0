"""The outline of a model: its keys, its names and the types of its entries, as plain data."""

import datetime as dt
import math
import numbers
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, cast

import numpy as np

from jumpfit._errors import ModelError, suggest
from jumpfit._model.dimensions.files import read_values
from jumpfit._model.dimensions.keys import Dimensions, read_key
from jumpfit._model.dimensions.labels import EXAMPLE, Dimension, tidy_labels
from jumpfit._model.dimensions.values import as_lists, has_many
from jumpfit._model.language.dates import with_dates_as_numbers
from jumpfit._model.language.tokens import KEYWORDS, is_name, plain
from jumpfit._model.limits import MAX_ENTRIES, MAX_NUMBERS, MAX_TIMES
from jumpfit._model.places import at, brief
from jumpfit._model.series_index import strip_entry, strip_key

Sections = dict[str, Any]
Entry = str | int | float
_REAL: Any = numbers.Real

SETTINGS = ("name", "time", "start", "series", "replicates", "snapshots", "stationary", "step")
_SWITCHES = ("replicates", "snapshots", "stationary")
EXAMPLES = {
    "species": "S = 100",
    "parameters": 'beta = "Gamma(2, rate=4)"',
    "reactions": 'infection = "S + I -> 2 I @ beta"',
    "observations": 'cases = "Poisson(I)"',
    "covariates": 'lockdown = "step"',
    "processes": 'drift = "RandomWalk(start=0, sd=0.1, every=7)"',
    "interventions": 'cull = { when = "t >= 30", set = { S = "round(S / 2)" } }',
    "derived": 'N = "S + I + R"',
}
VALUE_SECTIONS = ("species", "parameters", "covariates", "processes", "derived")
"""The sections whose names can stand in expressions."""
_INTERVENTION_KEYS = ("when", "at", "every", "from", "until", "set")
RESERVED = ("t", "time", "run", "chain", "draw", "series", "column", "observed")


def tidy(given: Mapping[str, Any], reads_files: bool = False) -> Sections:
    """A copy that JSON can hold, in the usual order, without empty sections."""
    for key in given:
        if key not in (*SETTINGS, "dimensions", *EXAMPLES):
            hint = suggest(key, [*SETTINGS, "sbml", "sbml_scale", "dimensions", *EXAMPLES])
            raise ModelError(f"unknown section or key '{brief(key)}'. {hint}")
    sections: Sections = {}
    for key in SETTINGS:
        if given.get(key) is not None:
            with at(key):
                readers = {"start": _start, "step": _step} | dict.fromkeys(_SWITCHES, _switch)
                value = readers.get(key, _text)(given[key])
            if value is not False:
                sections[key] = value
    for key in ("dimensions", *EXAMPLES):
        read = partial(
            _any_entry, key, dimensions_of(sections), sections.get("series"), reads_files
        )
        if given.get(key) is not None and (entries := _section(key, given[key], read)):
            sections[key] = entries
    return sections


def dimensions_of(sections: Sections) -> dict[str, Dimension]:
    return {n: Dimension.of(n, entry) for n, entry in sections.get("dimensions", {}).items()}


def file_entries(given: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each `{ file = ... }` in sections that are not yet tidy, after its key."""
    for entries in given.values():
        if isinstance(entries, Mapping):
            yield from (pair for pair in entries.items() if _names_a_file(pair[1]))


def _names_a_file(entry: object) -> bool:
    is_table = isinstance(entry, dict) and entry.keys() - {"decimal"} == {"file"}
    return is_table and isinstance(cast(Any, entry)["file"], str | os.PathLike)


def check_names(sections: Sections) -> None:
    """Every name that expressions can use is allowed, and means one thing."""
    owners: dict[str, str] = {}
    dimensions = dimensions_of(sections)
    for section in ("dimensions", *VALUE_SECTIONS):
        for key in sections.get(section, ()):
            with at(place(section, key)):
                name = key if section == "dimensions" else read_key(key, dimensions).base
                if "[" in name and not dimensions:
                    raise ModelError(
                        f"indices need a section [dimensions], with {EXAMPLE}. For a value in each "
                        'series, the index is their column: series = "herd" and "beta[herd]".'
                    )
                if name in RESERVED or name in KEYWORDS:
                    raise ModelError(f"'{name}' is reserved. Choose another name, such as {name}_.")
                if not is_name(name):
                    raise ModelError(
                        "a name is made of letters, digits and '_', and does not start with a "
                        "digit. Rename it."
                    )
                if owners.get(name, section) != section:
                    raise ModelError(f"'{name}' is also in [{owners[name]}]. Rename one of them.")
            owners[name] = section


def place(section: str, name: str) -> str:
    return f"[{section}] {brief(name)}"


def read_start(start: Entry | None) -> float | np.datetime64 | None:
    """A date is as its own clock shows it, whatever its zone."""
    if isinstance(start, str):
        local = dt.datetime.fromisoformat(start).replace(tzinfo=None)
        return np.datetime64(local.isoformat().removesuffix("T00:00:00"))
    return None if start is None else float(start)


def rewrite_dates(
    sections: Sections, rewrite: Callable[[str, dt.datetime | None], str] = with_dates_as_numbers
) -> Sections:
    """A copy in which the dates within entries are rewritten: by default, as their `t`."""
    start = sections.get("start")
    origin = dt.datetime.fromisoformat(start) if isinstance(start, str) else None

    def rewritten(entry: Any) -> Any:
        if isinstance(entry, dict):
            return {key: rewritten(value) for key, value in entry.items()}
        if isinstance(entry, list):
            return list(map(rewritten, entry))
        return rewrite(entry, origin) if isinstance(entry, str) else entry

    copy: Sections = {key: {} if key in EXAMPLES else value for key, value in sections.items()}
    for section in filter(sections.__contains__, EXAMPLES):
        for name, entry in sections[section].items():
            with at(place(section, name)):
                copy[section][name] = rewritten(entry)
    return copy


def without_series_index(sections: Sections) -> tuple[Sections, set[str]]:
    """A copy in which `beta[herd]` is `beta`, and the keys of [parameters] that have changed so."""
    copy, changed = dict(sections), set()
    for section in filter(sections.__contains__, EXAMPLES if "series" in sections else ()):
        copy[section] = {}
        for text, entry in sections[section].items():
            with at(place(section, text)):
                key, spellings = strip_key(section, text, sections["series"])
                if key in copy[section]:
                    raise ModelError(f"'{key}' has another entry. Keep one.")
                copy[section][key] = strip_entry(entry, spellings)
            changed |= {key} if section == "parameters" and key != text else set()
    return copy, changed


def read_start_offset(start: Entry | None) -> dt.timedelta | None:
    return dt.datetime.fromisoformat(start).utcoffset() if isinstance(start, str) else None


def _section(section: str, entries: object, read: Callable[[str, Any], Any]) -> dict[str, Any]:
    example = EXAMPLES.get(section, EXAMPLE)
    if not isinstance(entries, Mapping):
        raise ModelError(
            f"[{section}] must be a table of named entries, not {_kind(entries)}. "
            f"For example: {example}"
        )
    if len(entries) > MAX_ENTRIES:
        raise ModelError(
            f"[{section}] has {len(entries):,} entries, and the limit is {MAX_ENTRIES:,}. "
            "Use a smaller model."
        )
    tidied = {}
    for name, entry in entries.items():
        with at(f"[{section}]"):
            name = _text(name)
        with at(place(section, name)):
            try:
                tidied[name] = read(name, entry)
            except TypeError:
                misplaced = f" '{name}' belongs above the first section." * (name in SETTINGS)
                many = ' Values by label need a key such as "N[age]".' * has_many(entry)
                raise ModelError(
                    f"the entry cannot be {_kind(entry)}.{misplaced or many} For example: {example}"
                ) from None
    return tidied


def _any_entry(
    section: str,
    dimensions: Dimensions,
    series: str | None,
    reads_files: bool,
    key: str,
    entry: Any,
) -> Any:
    if section in ("dimensions", "interventions"):
        return tidy_labels(entry) if section == "dimensions" else _intervention(entry)
    plain_key = strip_key(section, key, series).key
    shape = [dimensions[loop.dimension] for loop in read_key(plain_key, dimensions).loops]
    if plain_key != key and not shape and has_many(entry):
        raise ModelError(
            "the series are named by the data, so their known values go there too. Declare this "
            'under [covariates], as "step", and give it a column.'
        )
    if not (shape and has_many(entry)):
        return _entry(entry)
    if (count := math.prod(map(len, shape))) > MAX_NUMBERS:
        raise ModelError(f"it has {count:,} values, and the limit is {MAX_NUMBERS:,}.")
    if reads_files and _names_a_file(entry) and "\0" not in (path := os.fsdecode(entry["file"])):
        with at(path):
            if (decimal := entry.get("decimal")) not in (None, ".", ","):
                raise ModelError('decimal must be "." or ",".')
            name = read_key(plain_key, dimensions).base
            return read_values(Path(os.path.expanduser(path)), name, shape, decimal)
    return as_lists(entry, shape, _listed_entry)


def _listed_entry(value: Any) -> Entry:
    try:
        return _entry(value)
    except TypeError:
        raise ModelError(f"the value cannot be {_kind(value)}. Write a number.") from None


def _entry(value: Any) -> Entry:
    """A date becomes its ISO text."""
    if isinstance(value, np.datetime64):
        value = np.datetime_as_string(value, unit="us").removesuffix("T00:00:00.000000")
    elif isinstance(value, dt.date):
        value = value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, str):
        return plain(_encodable(value))
    if isinstance(value, bool) or not isinstance(value, _REAL):
        raise TypeError
    if not abs(value) <= 1.7e308:
        raise ModelError("the number must be finite.")
    whole = isinstance(value, numbers.Integral) and abs(int(value)) < 2**63
    return int(value) if whole else float(value)


def _intervention(entry: object) -> dict[str, Any]:
    if not isinstance(entry, Mapping):
        raise TypeError
    for key in entry:
        if key not in _INTERVENTION_KEYS:
            hint = suggest(str(key), _INTERVENTION_KEYS)
            raise ModelError(f"unknown key '{brief(str(key))}'. {hint}")
    triggers, changes = [key for key in ("when", "at", "every") if key in entry], entry.get("set")
    is_complete = len(triggers) == 1 and isinstance(changes, Mapping) and changes
    if not is_complete or not isinstance(entry.get("when", ""), str):
        raise ModelError(
            "an intervention needs a table of new counts, and just one of: a condition in quotes "
            "(when), times (at = [3, 10]) or a period (every = 7). "
            f"For example: {EXAMPLES['interventions']}"
        )
    if "every" not in entry and (stray := [key for key in ("from", "until") if key in entry]):
        raise ModelError(f"'{stray[0]}' goes with 'every'. Remove it, or add every = ...")
    tidied: dict[str, Any] = {}
    for key in (key for key in _INTERVENTION_KEYS if key in entry):
        try:
            if key == "set":
                tidied[key] = {_text(k): _entry(v) for k, v in entry[key].items()}
            else:
                tidied[key] = _times(entry[key]) if key == "at" else _entry(entry[key])
        except TypeError:
            what = "each new count" if key == "set" else f"'{key}'"
            raise ModelError(f"{what} must be a number, or an expression in quotes.") from None
    return tidied


def _times(value: Any) -> list[Entry]:
    is_one = isinstance(value, str | Mapping) or not isinstance(value, Iterable)
    times = [_entry(time) for time in islice([value] if is_one else value, MAX_TIMES + 1)]
    if not 0 < len(times) <= MAX_TIMES:
        raise ModelError(f"'at' needs from 1 to {MAX_TIMES:,} times. For more, use every = ...")
    return times


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise ModelError(f"a name must be text, not {_kind(value)}. Put it in quotes.")
    if not value.strip():
        raise ModelError("a name cannot be blank. Fill it in or remove it.")
    return _encodable(value)


def _switch(value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ModelError(f"write true or false, without quotes, not {_kind(value)}.")
    return bool(value)


def _step(value: object) -> Entry:
    with suppress(TypeError):
        if not isinstance(value, dt.date | np.datetime64):
            return _entry(value)
    raise ModelError(
        f"it must be a length of time in the model's unit, not {_kind(value)}. "
        'For example: step = 1, or step = "1 / 7"'
    )


def _encodable(text: str) -> str:
    if not text.isascii() and any("\ud800" <= character <= "\udfff" for character in text):
        raise ModelError("the text holds a broken Unicode character. Type it again.")
    return str(text)


def _start(value: object) -> Entry:
    """A number, or a date as ISO text."""
    wrong = ModelError("write a number, or a date such as 2020-03-15 or 2020-03-15T12:00:00.")
    try:
        value = _entry(value)
        if not isinstance(value, str):
            return value
        if "-" not in value[1:5] or "e" in value.lower():
            return _entry(float(value))
        moment = dt.datetime.fromisoformat(value)
    except (TypeError, ValueError):
        raise wrong from None
    return moment.isoformat().removesuffix("T00:00:00")


def _kind(value: object) -> str:
    kinds: dict[Any, str] = {
        bool: "true or false",
        str: "text",
        numbers.Real: "a number",
        Mapping: "a table",
        list | tuple: "a list",
        dt.date: "a date",
    }
    matches = (words for kind, words in kinds.items() if isinstance(value, kind))
    return next(matches, f"of type {type(value).__name__}")
