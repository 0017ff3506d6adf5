"""The file format: any result as a self-describing NetCDF-4 file. See docs/cache-and-files.md."""

import dataclasses
import errno
import io
import json
import os
import re
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from .. import systems
from ..bundled import bundled
from ..errors import BadArgumentError, DamagedFileError, FileError, NewerFormatError
from ..systems import holes
from ..version import __version__
from . import attributes, datasets, integrity, migrations, netcdf
from .atomic import PathLike, as_path, new_file
from .netcdf import COMPLEX, Group, Variable

FORMAT_VERSION = 6  # `migrations.py` says how the formats differ
_FILE_KEYS = ("result", "checksum", "format_version")  # attributes that the format itself needs
LISTS: dict[str, type] = {"periodic orbits": list}  # the types of list that can be saved, by their kinds in a file
_LIST_ITEM = "periodic orbit"  # the kind of result that those lists hold


def array(*dims: str, **options: Any) -> Any:
    """A field of a result that is stored as a variable over these dimensions."""
    return field(metadata={"dims": dims}, **options)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A frozen value that can be saved. Arrays become variables, nested results groups, the rest attributes."""

    kind: ClassVar[str]
    kinds: ClassVar[dict[str, type]] = {}
    version: str = field(default=__version__, kw_only=True)

    def __init_subclass__(cls, kind: str) -> None:
        cls.kind = kind
        Result.kinds[kind] = cls

    def _summary(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """Variables that a file repeats at its top, for other programs. They are not read back."""
        return {}

    def _as_stored(self) -> Self:
        """The result with whatever it could not work out again once it is loaded."""
        return self

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                vars(self)[name] = read_only(value.view())


def read_only(values: np.ndarray) -> np.ndarray:
    values.flags.writeable = False
    return values


def save(result: Any, path: PathLike, *, overwrite: bool = False) -> Path:
    """Write any result to a NetCDF file.

    Parameters
    ----------
    result
        A matrix, spectrum, decay, orbit, field or dataset, or a list of periodic orbits. Names, attributes and
        units come back as they are. A value that a file cannot hold is refused.
    path : str or Path
        The file's name.
    overwrite : bool, default False
        Whether to replace a file of that name.

    Returns
    -------
    Path

    Examples
    --------
    >>> path = ul.save(ul.orbit(ul.StandardMap(), (0.1, 0.2), 10), "orbit.nc")
    """
    return write(result, path, compress=True, overwrite=overwrite)


def load(path: PathLike) -> Any:
    """The result that `save` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path : str or Path
        The file's name.

    Returns
    -------
    object
        Of the kind that was saved. A `CustomMap` comes back without its rule.

    Examples
    --------
    >>> path = ul.save(ul.orbit(ul.StandardMap(), (0.1, 0.2), 10), "orbit.nc")
    >>> ul.load(path).x.size
    11
    """
    path = as_path(path)
    if not os.path.isfile(path):
        raise FileError(f"There is no file {path}. Check the path.")
    is_intact = False
    try:
        with open(path, "rb") as stream:
            is_intact = integrity.has_valid_trailer(stream)
            if not is_intact and not path.is_relative_to(bundled("data")):  # the package trusts its own files
                integrity.check_in_subprocess(path)
            group = netcdf.read(stream, FORMAT_VERSION)
        format_version = group.attrs.pop("format_version")
        if group.attrs.pop("checksum") != _checksum(group):
            raise ValueError("its checksum is wrong")
        return _decode(group, format_version)
    except NewerFormatError:
        raise
    except Exception as error:  # damage can surface as nearly any exception inside HDF5
        if is_intact or _is_transient(error):
            raise FileError(
                f"{path} cannot be read just now ({type(error).__name__}: {error}). The file need not be at fault: "
                "free some memory, close some files or check its permissions, and try again. If that never helps, "
                "ulamlab is at fault, so keep the file."
            ) from None
        raise DamagedFileError(
            f"{path} is damaged or is not a ulamlab result ({error}). Restore it, or compute it again."
        ) from None


def _is_transient(error: BaseException | None) -> bool:
    """Whether the machine is at fault and not the file. A damaged offset gives EINVAL, and HDF5 gives no errno."""
    if error is None:
        return False
    from_system = isinstance(error, OSError) and error.errno not in (None, errno.EINVAL, errno.EOVERFLOW)
    lacks_resources = isinstance(error, MemoryError | ImportError | ChildProcessError | RecursionError)
    mentions_resources = re.search(r"memory|allocat|new thread", str(error), re.IGNORECASE)
    return bool(from_system or lacks_resources or mentions_resources) or _is_transient(error.__context__)


def write(result: Any, path: PathLike, *, compress: bool, overwrite: bool = True) -> Path:
    group = _encode(result)
    group.attrs.update(checksum=_checksum(group), format_version=FORMAT_VERSION)
    with new_file(path, overwrite) as temporary:
        content = netcdf.to_buffer(group, compress)
        content.seek(0, io.SEEK_END)
        content.write(integrity.trailer(zlib.crc32(content.getbuffer())))
        temporary.write_bytes(content.getbuffer())
    return as_path(path)


def _encode(result: Any) -> Group:
    if isinstance(result, Result):
        kind = result.kind
        group = _encode_fields(result._as_stored())
    elif type(result) in LISTS.values() and all(getattr(item, "kind", None) == _LIST_ITEM for item in result):
        kind = next(kind for kind in LISTS if LISTS[kind] is type(result))
        group = _encode_list(result)
    elif type(result).__name__ in ("DataArray", "Dataset"):  # by name, since xarray is slow to import
        kind = "field" if type(result).__name__ == "DataArray" else "table"
        group = datasets.encode(result, _FILE_KEYS)
    else:
        raise BadArgumentError(
            f"This {type(result).__name__} is not a result. "
            "Save a matrix, spectrum, decay, field or dataset, or a list of periodic orbits."
        )
    variables = {name: _to_netcdf_dtype(name, variable) for name, variable in group.variables.items()}
    _check_shapes(variables)
    return Group({"result": kind, **group.attrs}, variables, group.groups)


def _check_shapes(variables: dict[str, Variable]) -> None:
    """Refuse arrays that disagree on the length of a dimension, as they may in a result that the user built."""
    lengths: dict[str, int] = {}
    for name, (dims, data, _) in variables.items():
        if data.ndim != len(dims) or data.shape != tuple(map(lengths.setdefault, dims, data.shape)):
            raise BadArgumentError(f"{name!r} cannot be saved: its shape {data.shape} does not fit {dims}. Reshape it.")


def _stored_fields(kind: Any) -> list[dataclasses.Field[Any]]:
    return [item for item in dataclasses.fields(kind) if item.metadata.get("stored", True)]


def _encode_fields(result: Result) -> Group:
    variables = {name: Variable(dims, data, {}) for name, (dims, data) in result._summary().items()}
    values = {}
    groups = {}
    for item in _stored_fields(result):
        value = getattr(result, item.name)
        if isinstance(value, Result):
            groups[item.name] = _encode(value)
        elif "dims" in item.metadata and value is not None:
            variables[item.name] = Variable(item.metadata["dims"], value, {})
        else:
            values[item.name] = value
    # Other programs read the map and the hole, so these two are stored without tags.
    untagged = {}
    if values.get("map"):
        untagged["map_json"] = json.dumps(values.pop("map").describe())
    if values.get("hole"):
        untagged["hole_json"] = json.dumps(repr(values.pop("hole")))
    return Group(attributes.encode(values) | untagged, variables, groups)


def _encode_list(results: list[Any]) -> Group:
    """Concatenate each field over the list, since a group for each of a thousand orbits would take seconds."""
    variables = {}
    distinct = {}  # for a field that is no array or float, its distinct values, which the variable indexes
    for item in _stored_fields(Result.kinds[_LIST_ITEM]) if results else ():
        name = item.name
        column = [getattr(result, name) for result in results]
        if dims := item.metadata.get("dims"):
            variables[name] = Variable(dims, np.concatenate(column), {})
            variables[f"{name}_length"] = Variable(("orbit",), np.array([len(value) for value in column]), {})
        elif all(isinstance(value, float) for value in column):
            variables[name] = Variable(("orbit",), np.array(column), {})
        else:
            texts = [attributes.to_json(value, f"An orbit's {name}") for value in column]
            unique, index = np.unique(texts, return_inverse=True)
            distinct[name] = [attributes.from_json(text) for text in unique]
            variables[name] = Variable(("orbit",), index, {})
    return Group(attributes.encode({"distinct": distinct, **getattr(results, "__dict__", {})}), variables, {})


def _to_netcdf_dtype(name: str, variable: Variable) -> Variable:
    dims = variable.dims
    data = np.asarray(variable.values, order="C")
    if data.dtype.kind == "c":
        dims = (*dims, COMPLEX)
        data = np.stack([data.real, data.imag], axis=-1)
    if data.dtype.kind not in "iufU" or (data.dtype.kind == "f" and data.itemsize > 8):
        raise BadArgumentError(f"{name!r} holds {data.dtype} values, which cannot be saved. Convert them to float.")
    native = np.float32 if data.dtype.char == "e" else data.dtype.newbyteorder("=")  # NetCDF has no half precision
    return Variable(dims, data.astype(native, copy=False), variable.attrs)


def _from_netcdf_dtype(variable: Variable) -> Variable:
    """Join the real and imaginary parts of a complex variable again."""
    dims, data, attrs = variable
    if dims[-1:] != (COMPLEX,):
        return variable
    return Variable(dims[:-1], data.view(f"c{2 * data.itemsize}")[..., 0], attrs)


def _decode(group: Group, format_version: int) -> Any:
    kind = group.attrs.pop("result")
    group = group._replace(variables={name: _from_netcdf_dtype(var) for name, var in group.variables.items()})
    group = migrations.upgrade(group, kind, format_version)
    if kind in ("field", "table"):
        return datasets.decode(group)
    values = attributes.decode(group.attrs)
    if kind in LISTS:
        return _decode_list(LISTS[kind], values, {name: var.values for name, var in group.variables.items()})
    if values.get("map"):
        values["map"] = systems.from_description(values["map"])
    if values.get("hole"):
        values["hole"] = holes.parse(values["hole"])
    field_names = {item.name for item in dataclasses.fields(Result.kinds[kind])}
    values.update({name: var.values for name, var in group.variables.items() if name in field_names})
    values.update({name: _decode(subgroup, format_version) for name, subgroup in group.groups.items()})
    return Result.kinds[kind](**values)


def _decode_list(kind: type, values: dict[str, Any], arrays: dict[str, np.ndarray]) -> Any:
    """The inverse of `_encode_list`: a list of type `kind`, from a group's attributes and arrays."""
    item_class = Result.kinds[_LIST_ITEM]
    distinct = values.pop("distinct")
    columns = {}
    for name in arrays.keys() & {item.name for item in dataclasses.fields(item_class)}:
        if f"{name}_length" in arrays:
            columns[name] = np.split(arrays[name], np.cumsum(arrays[f"{name}_length"])[:-1])
        else:
            columns[name] = [distinct[name][stored] if name in distinct else stored for stored in arrays[name].tolist()]
    results = kind(item_class(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True))
    if values:
        vars(results).update(values)
    return results


def _checksum(group: Group) -> int:
    total = zlib.crc32(json.dumps(group.attrs, sort_keys=True).encode())
    for name, (dims, data, attrs) in sorted(group.variables.items()):
        total = zlib.crc32(json.dumps(attrs, sort_keys=True).encode(), total) if attrs else total
        content = json.dumps(data.tolist()).encode() if data.dtype.kind == "U" else data.reshape(-1).view(np.uint8).data
        total = zlib.crc32(content, zlib.crc32(f"{name}{list(dims)}{data.shape}".encode(), total))
    for name, subgroup in sorted(group.groups.items()):
        total = zlib.crc32(f"{name}{_checksum(subgroup)}".encode(), total)
    return total
