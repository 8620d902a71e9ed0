"""A model with some of its parameters fixed, as `params` asks of a fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jumpfit._errors import ModelError
from jumpfit._model.dimensions.keys import read_key
from jumpfit._model.dimensions.layout import Layout
from jumpfit._model.language.shorthand import Loop
from jumpfit._model.model import Model
from jumpfit._model.sections import without_series_index
from jumpfit._model.series_index import strip_key
from jumpfit._runs.arguments import parameter_values


def with_params(model: Model, params: Any) -> Model:
    """Returns the model as if the values had been written in its [parameters]."""
    for name in params if hasattr(params, "items") else ():
        base, bracket, _ = str(name).partition("[")
        is_own = any(own.partition("[")[0] == base for own in model.own_priors)
        if is_own and (bracket or np.ndim(params[name]) or isinstance(params[name], Mapping)):
            raise ModelError(
                f"params: {base} differs by series, so a fit can only fix all of it at one number. "
                "For a known value in each series, make it a covariate."
            )
    if not (values := parameter_values(model, params, may_restructure=True)):
        return model
    sections = model.to_dict()
    layout, entries = Layout(without_series_index(sections)[0]), {}
    for key, entry in sections["parameters"].items():
        plain = strip_key("parameters", key, model.series).key
        members = [one.name for one in layout.instances["parameters"].values() if one.key == plain]
        if fixed := {name: np.ravel(values[name]).item() for name in members if name in values}:
            key, entry = plain, _with_values(layout, plain, entry, fixed)
        entries[key] = entry
    return Model(**sections | {"parameters": entries})._read_from(vars(model).get("_files", {}))


def _with_values(layout: Layout, text: str, entry: Any, fixed: Mapping[str, float]) -> Any:
    """Returns the entry as nested lists over its key's loops, with these members replaced."""
    key = read_key(text, layout.dimensions)
    if not key.loops:
        return next(iter(fixed.values()))
    array = layout.arrays["parameters"][key.base]
    axes = [k for k, index in enumerate(key.indices) if isinstance(index, Loop)]
    table = np.empty([len(array.dimensions[k]) for k in axes], object)
    table[...] = np.array(entry, object)
    for positions, name in array.members.items():
        if name in fixed:
            table[tuple(positions[k] for k in axes)] = fixed[name]
    return table.tolist()
