"""A fit as the groups of a netCDF file. docs/saved-fits.md describes the format."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from jumpfit._arrays import Floats
from jumpfit._data.data import Data
from jumpfit._errors import JumpfitError
from jumpfit._files import FilePath
from jumpfit._filters.base import Clouds, States
from jumpfit._model.model import Model
from jumpfit._model.sections import file_entries
from jumpfit._results import netcdf
from jumpfit._results.labelling import gathered
from jumpfit._results.migrations import MIGRATIONS, read_record, record_group
from jumpfit._results.netcdf import Group, Groups
from jumpfit._results.record import FitRecord
from jumpfit._results.soundness import check_fit, require
from jumpfit._results.summary import equal_draws, summary_rows
from jumpfit._runs.fitting import checked_settings
from jumpfit._samplers.inference import Inference
from jumpfit._version import __version__

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 3

_VIEWS = ("posterior", "observed_data")
"""Groups that are written for other programs, and never read back."""
_STACKED = "sample"
"""The dimension into which ArviZ stacks the draws."""
_LONGEST_NAME = 255
"""In bytes, for netCDF's own library."""


def save(fit: FitRecord, path: FilePath) -> None:
    groups = {"/": _root(fit), **_results(fit), "record": _record(fit)}
    if fit.inference.states is not None:
        groups["filters"] = _filters(fit.inference.states)
    netcdf.write(path, groups)


def to_datatree(fit: FitRecord) -> xr.DataTree:
    import xarray as xr

    groups = {"/": Group(attributes=_root(fit).attributes), **_results(fit)}
    return xr.DataTree.from_dict(
        {
            name: xr.Dataset(g.variables, attrs=g.attributes).copy(deep=True)
            for name, g in groups.items()
        }
    )


def _root(fit: FitRecord) -> Group:
    rows = summary_rows(fit)
    columns = {key: [row[key] for row in rows.values()] for key in next(iter(rows.values()))}
    attributes = {
        "title": fit.model.name,
        "jumpfit_format": FORMAT,
        "jumpfit_version": __version__,
        "method": fit.settings.method,
        "filter": fit.filter,
        "seed": str(fit.seed),
        "log_evidence": fit.log_evidence,
        "log_evidence_se": fit.log_evidence_se,
        "warnings": "\n".join(fit.warnings) or None,
        "model": fit.model.to_toml(),
    }
    along = "quantity"
    while along in fit.model.dimensions:  # Every group inherits the root's dimensions.
        along += "_"
    return Group(
        {key: ((along,), np.array(c)) for key, c in {"name": list(rows), **columns}.items()},
        {key: value for key, value in attributes.items() if value is not None},
    )


def _results(fit: FitRecord) -> Groups:
    groups = {
        "posterior": _posterior(fit),
        "observed_data": _observed(fit.data),
        "sampler": _sampler(fit),
    }
    if history := fit._steps_so_far:
        groups["history"] = Group(_table("history", history, "entry", "step"))
    return groups


def _posterior(fit: FitRecord) -> Group:
    draws = equal_draws(fit)
    chains, length = next(iter(draws.values())).shape
    variables: dict[str, Any] = {
        "chain": (("chain",), np.arange(chains)),
        "draw": (("draw",), np.arange(length)),
    }
    own = gathered(fit.model, draws, ("chain", "draw"), fit._arrays)
    names = _usable_names(own)
    for name, (dimensions, values) in own.items():
        variables[names[name]] = tuple(names.get(each, each) for each in dimensions), values
    return Group(
        variables, {"inference_library": "jumpfit", "inference_library_version": __version__}
    )


def _usable_names(names: Collection[str]) -> dict[str, str]:
    """Return each name as other programs can take it, which is nearly always as it is."""
    usable: dict[str, str] = {}
    for k, name in enumerate(names):
        new = name
        if len(name.encode()) > _LONGEST_NAME:
            new = name.encode()[: _LONGEST_NAME - 16].decode(errors="ignore") + f"_{k}"
        while new == _STACKED or (new != name and new in names):
            new += "_"
        usable[name] = new
    return usable


def _observed(data: Data) -> Group:
    variables: dict[str, Any] = {
        "column": (("column",), np.array(data.columns, object)),
        "time": (("row",), np.concatenate([s.labels for s in data.series])),
        "observed": (("row", "column"), np.concatenate([s.values for s in data.series])),
    }
    if any(series.censoring is not None for series in data.series):
        relations = np.concatenate([series.relations for series in data.series])
        variables["censoring"] = (("row", "column"), relations)
    if data.series[0].name is not None:
        names = np.array([series.name for series in data.series], object)
        variables["series"] = (("row",), names.repeat(data.lengths))
    return Group(variables)


def _sampler(fit: FitRecord) -> Group:
    inference = fit.inference
    variables = {
        "parameter": (("parameter",), np.array(fit._names[: inference.values.shape[2]], object)),
        "sample": (("run", "particle", "parameter"), inference.values),
        **_table("statistics", inference.statistics, "statistic", "reported"),
    }
    for name in ("log_weights", "log_likelihoods"):
        if (values := getattr(inference, name)) is not None:
            variables[name] = (("particle",), values)
    return Group(variables, {name: float(value) for name, value in inference.diagnostics.items()})


def _table(name: str, columns: Mapping[str, Floats], key: str, along: str) -> dict[str, Any]:
    """Names from a model are labels, which may be any text, and never the names of variables."""
    return {
        key: ((key,), np.array(list(columns), object)),
        name: ((key, along), np.array(list(columns.values()), float)),
    }


def _filters(states: States) -> Group:
    """All series end to end: HDF5 takes milliseconds over each variable."""
    clouds = [states[series] for series in sorted(states)]
    variables: dict[str, Any] = {
        "shapes": (("series", "axis"), np.array([c.counts.shape for c in clouds])),
        "counts": (("count",), np.concatenate([c.counts.ravel() for c in clouds])),
        "log_weights": (("weight",), np.concatenate([c.log_weights.ravel() for c in clouds])),
    }
    return Group(variables)


def _record(fit: FitRecord) -> Group:
    record = {
        "model": fit.model.to_dict(),
        "files": vars(fit.model).get("_files", {}),
        "data": fit.data.to_dict(),
        "settings": asdict(fit.settings),
        "filter": fit.filter,
        "state_particles": fit.state_particles and int(fit.state_particles),
        "warnings": fit.warnings,
        "notes": fit.notes,
        "route": fit.route,
        "seconds": fit.seconds,
    }
    return record_group(record)


def load(path: FilePath) -> FitRecord:
    groups = netcdf.read(path, skip=_VIEWS)
    attributes = groups["/"].attributes
    if "jumpfit_format" not in attributes:
        raise netcdf.foreign(path)
    if not (number := re.match(r"[1-9]\d{0,8}", str(attributes["jumpfit_format"]))):
        raise netcdf.damaged(path, "its format has no valid number")
    if (version := int(number[0])) > FORMAT:
        raise JumpfitError(
            f"{path} was saved by a newer jumpfit, in format {version}, and this one "
            f"({__version__}) reads up to format {FORMAT}. Run: pip install --upgrade jumpfit"
        )
    try:
        for older in range(version, FORMAT):
            groups = MIGRATIONS[older](groups)
        return _restore(groups)
    except KeyError as error:
        raise netcdf.damaged(path, f"it lacks {error}") from error
    except JumpfitError as error:
        raise netcdf.damaged(path, str(error).split(". ")[0].rstrip(".")) from error
    except (
        ValueError,
        TypeError,
        AttributeError,
        IndexError,
        OverflowError,
        RecursionError,
    ) as error:
        raise netcdf.damaged(path, "a part of it has the wrong form") from error


def _restore(groups: Groups) -> FitRecord:
    record, sampler = read_record(groups), groups["sampler"]
    is_whole = "sbml" not in record["model"] and not any(file_entries(record["model"]))
    require(is_whole, "its model names another file")
    root = groups["/"].attributes
    evidence, error = (
        float(root[k]) if k in root else None for k in ("log_evidence", "log_evidence_se")
    )
    log_weights, log_likelihoods = (
        _floats(sampler[name]) if name in sampler.variables else None
        for name in ("log_weights", "log_likelihoods")
    )
    inference = Inference(
        values=_floats(sampler["sample"]),
        log_weights=log_weights,
        statistics=_columns(sampler, "statistics", "statistic"),
        log_evidence=evidence,
        log_evidence_se=error,
        history=_columns(groups["history"], "history", "entry") if "history" in groups else {},
        filter=record["filter"],
        state_particles=record["state_particles"],
        warnings=tuple(map(str, record["warnings"])),
        diagnostics={name: float(v) for name, v in sampler.attributes.items() if name[0] != "_"},
        log_likelihoods=log_likelihoods,
        states=_states(groups["filters"]) if "filters" in groups else None,
        route=tuple(map(str, record["route"])),
    )
    require(record["data"]["periods"] in (None, "ISO", "CDC"), "its weeks are of no known kind")
    files = {str(key): str(file) for key, file in record["files"].items()}
    model, data = Model(**record["model"])._read_from(files), Data.from_dict(record["data"])
    settings, notes = checked_settings(**record["settings"]), tuple(map(str, record["notes"]))
    fit = FitRecord(model, data, settings, inference, float(record["seconds"]), notes)
    check_fit(fit)
    return fit


def _floats(values: NDArray[Any]) -> Floats:
    return np.ascontiguousarray(values, np.float64)


def _columns(group: Group, name: str, key: str) -> dict[str, Floats]:
    return dict(zip(map(str, group[key]), _floats(group[name]), strict=True))


def _states(group: Group) -> States:
    shapes, log_weights = group["shapes"], group["log_weights"].astype(np.float32, copy=False)
    counts = group["counts"]
    is_sound = counts.dtype.kind == "u" or counts.dtype == np.float64
    require(is_sound and (shapes >= 0).all(), "its filters hold negative counts")
    parts = zip(
        shapes,
        np.split(counts, shapes.prod(axis=1).cumsum()[:-1]),
        np.split(log_weights, shapes[:, ::2].prod(axis=1).cumsum()[:-1]),
        strict=True,
    )
    return {
        k: Clouds(c.reshape(shape), w.reshape(shape[::2])) for k, (shape, c, w) in enumerate(parts)
    }
