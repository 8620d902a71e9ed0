"""Groups of labelled arrays, to and from one netCDF-4 file.

The file is built and parsed in memory, because HDF5 copes badly with a full disk and with damaged
bytes. For the same reason it ends with a checksum, which other readers ignore.
"""

import hashlib
import io
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import h5netcdf
import h5py
import numpy as np
from numpy.typing import NDArray

from jumpfit._errors import JumpfitError
from jumpfit._files import FilePath, as_path, reading, replacing
from jumpfit._runs.arguments import MOST_MEMORY

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SEAL = b"jumpfit sha256 "
_SEAL_LENGTH = len(_SEAL) + 64
_SLICE = 2**20
"""The numbers that are compressed at a time, between chances to hear Ctrl-C."""
_MOST_COMPRESSION = 1100
"""Deflate can do no better, so a file that claims more is damaged."""


@dataclass(frozen=True)
class Group:
    variables: dict[str, tuple[tuple[str, ...], NDArray[Any]]] = field(default_factory=dict)
    """By name: the dimensions and the values."""
    attributes: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.variables[name][1]


Groups = dict[str, Group]
"""By name. The root is "/"."""


def write(path: FilePath, groups: Mapping[str, Group]) -> None:
    image = io.BytesIO()
    with h5netcdf.File(image, "w") as file:
        for name, group in groups.items():
            _write_group(file if name == "/" else file.create_group(name), group)
    with replacing(path) as draft, draft.open("wb") as output:
        output.write(image.getbuffer())
        output.write(_seal(image.getbuffer()))


def _write_group(target: Any, group: Group) -> None:
    for name, value in group.attributes.items():
        target.attrs[name] = _storable(value) if isinstance(value, str) else value
    variables = group.variables.values()
    target.dimensions = {d: n for dims, v in variables for d, n in zip(dims, v.shape, strict=True)}
    for name, (dimensions, values) in group.variables.items():
        if values.dtype.kind in "OUM":
            # As netCDF times, dates before 1678 would not open in xarray.
            is_dates = values.dtype.kind == "M"
            texts = np.datetime_as_string(values, unit="auto") if is_dates else values
            strings = np.array([_storable(str(text)) for text in texts], object)
            target.create_variable(name, dimensions, h5py.string_dtype(), data=strings)
        elif values.size < 256:
            target.create_variable(name, dimensions, data=values)
        else:
            step = min(max(_SLICE * len(values) // values.size, 1), len(values))
            options = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
            chunks = (step, *values.shape[1:])
            variable = target.create_variable(
                name, dimensions, values.dtype, chunks=chunks, **options
            )
            for first in range(0, len(values), step):
                variable[first : first + step] = values[first : first + step]


def _storable(text: str) -> str:
    return re.sub("[\0\ud800-\udfff]", "\ufffd", text)


def _seal(image: memoryview) -> bytes:
    return _SEAL + hashlib.sha256(image).hexdigest().encode()


def read(path: FilePath, skip: Collection[str] = ()) -> Groups:
    """The groups of a saved fit, but for those to `skip`. Of any other file, just an empty root."""
    content = _read_bytes(path)
    seal = content[-_SEAL_LENGTH:]
    # A netCDF tool that rewrites the file drops the checksum.
    if seal.startswith(_SEAL) and seal != _seal(memoryview(content)[:-_SEAL_LENGTH]):
        raise damaged(path, "its checksum is wrong")
    try:
        with h5py.File(io.BytesIO(content), "r") as file:
            if "jumpfit_format" not in file.attrs:
                return {"/": Group()}
            nodes = {"/": file, **_members(file, h5py.Group)}
            room = min(_MOST_COMPRESSION * len(content), MOST_MEMORY)
            return {
                name: _read_group(node, room) for name, node in nodes.items() if name not in skip
            }
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError) as error:
        is_short = "truncated" in str(error) or len(content) < 100
        raise damaged(path, "it was cut short" if is_short else "netCDF cannot read it") from error


def _read_bytes(path: FilePath) -> bytes:
    with reading(as_path(path), "a saved fit", lambda why: JumpfitError(f"{path}: {why}")) as file:
        if (head := file.read(len(_SIGNATURE))) == _SIGNATURE:
            return head + file.read()
    if _SIGNATURE.startswith(head):
        raise damaged(path, "it was cut short" if head else "it is empty")
    raise foreign(path)


def _members(node: Any, kind: type) -> dict[str, Any]:
    """Links to other files are not followed."""
    names = [name for name in node if isinstance(node.get(name, getlink=True), h5py.HardLink)]
    return {name: node[name] for name in names if isinstance(node[name], kind)}


def _read_group(node: Any, room: int) -> Group:
    variables: dict[str, tuple[tuple[str, ...], NDArray[Any]]] = {}
    for name, dataset in _members(node, h5py.Dataset).items():
        if dataset.attrs.get("NAME", b"")[:26] == b"This is a netCDF dimension":
            continue
        if dataset.nbytes > room or dataset.is_virtual or dataset.external:
            raise ValueError(f"{name} is not within the file")
        is_text = h5py.check_string_dtype(dataset.dtype)
        variables[name] = ((), np.asarray((dataset.asstr() if is_text else dataset)[()]))
    return Group(variables, {name: _plain(value) for name, value in node.attrs.items()})


def _plain(attribute: Any) -> Any:
    """netCDF's own library writes a number as an array of one, and text as bytes."""
    if isinstance(attribute, np.ndarray | np.generic) and attribute.size == 1:
        attribute = attribute.item()
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else attribute


def damaged(path: FilePath, reason: str) -> JumpfitError:
    return JumpfitError(f"{path} is damaged: {reason}. Restore it from a copy, or fit again.")


def foreign(path: FilePath) -> JumpfitError:
    return JumpfitError(
        f"{path} is not a saved fit. Give a file that `jumpfit fit -o` or Fit.save wrote."
    )
