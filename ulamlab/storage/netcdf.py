"""Nested groups of attributes and arrays, to and from the bytes of a NetCDF-4 file."""

import io
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO, NamedTuple

import h5netcdf
import h5py
import numpy as np

from ..errors import NewerFormatError

COMPLEX = "complex"  # the last dimension of a complex array, which NetCDF has no type for

_COMPRESSION = {"compression": "gzip", "compression_opts": 4, "shuffle": True}


class Variable(NamedTuple):
    dims: tuple[str, ...]
    values: np.ndarray
    attrs: dict[str, Any]


class Group(NamedTuple):
    attrs: dict[str, Any]
    variables: dict[str, Variable]
    groups: dict[str, Any]


@contextmanager
def _defer_ctrl_c() -> Iterator[None]:
    """Hold back Ctrl-C until the block ends.

    h5py spends a tenth of its time in finalizers, where Python would drop a KeyboardInterrupt.
    """
    handler = signal.getsignal(signal.SIGINT)
    signals = list[Any]()
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, lambda *arguments: signals.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if signals:
            handler(*signals[0])


@_defer_ctrl_c()
def to_buffer(group: Group, compress: bool) -> io.BytesIO:
    """The file's bytes. They are built in memory, because HDF5 can crash the process when a disk fills up."""
    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        _write_group(file, group, compress)
    return content


@_defer_ctrl_c()
def read(stream: BinaryIO, newest_format: int) -> Group:
    with h5netcdf.File(stream, "r") as file:
        if (version := int(file.attrs["format_version"])) > newest_format:
            raise NewerFormatError(
                f"{stream.name} has format version {version}, and this ulamlab reads up to {newest_format}. "
                "Upgrade ulamlab to open it."
            )
        return _read_group(file)


def _write_group(file: Any, group: Group, compress: bool) -> None:
    file.attrs.update(group.attrs)
    for name, (dims, data, attrs) in group.variables.items():
        for dim, length in zip(dims, data.shape, strict=True):
            if dim not in file.dimensions:
                file.dimensions[dim] = length
        is_text = data.dtype.kind == "U"
        dtype = h5py.string_dtype() if is_text else data.dtype
        data = data.astype(object) if is_text else data
        compression = _COMPRESSION if compress and data.size > 999 and not is_text else {}
        file.create_variable(name, dims, dtype, data=data if data.size else None, **compression).attrs.update(attrs)
    for name, subgroup in group.groups.items():
        _write_group(file.create_group(name), subgroup, compress)


def _values(variable: Any) -> np.ndarray:
    data = np.asarray(variable[...])
    if data.dtype.kind not in "OS":
        return data
    return np.array([text.decode() for text in data.flat], str).reshape(data.shape)


def _attrs(owner: Any) -> dict[str, Any]:
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in owner.attrs.items()}


def _read_group(file: Any) -> Group:
    return Group(
        _attrs(file),
        {name: Variable(v.dimensions, _values(v), _attrs(v)) for name, v in file.variables.items()},
        {name: _read_group(subgroup) for name, subgroup in file.groups.items()},
    )
