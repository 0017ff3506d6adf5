"""The numbers behind a result or a view, as named columns."""

import csv
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...errors import BadArgumentError
from ...methods.decay import Decay
from ...methods.orbits.orbit import Orbit
from ...methods.orbits.periodic import PeriodicOrbit
from ...methods.orbits.resonances import Resonance
from ...methods.spectrum import Expansion, Spectrum
from ...methods.survival import SurvivalDecay
from ...methods.ulam.matrix import UlamMatrix
from ...storage.provenance import DEFAULT_LABELS, arguments_in, labels_in, provenance
from ..layers import Band, Cloud, Curve, Image
from ..scene import Table
from ..text import plain
from ..view import View


def view_table(view: View) -> xr.DataArray | xr.Dataset:
    """The numbers of a view: its result's table if it has one, or else its field, or else the points of its layers."""
    if view.table:
        return _result_table(view, view.table)
    if view.of_kind(Image) and not view.of_kind(Cloud):
        field = view.of_kind(Image)[0].field
        for axis in "xy" if view.zoomed else ():  # A cell that is partly visible is kept.
            centers = field[axis].values
            field = field.isel({axis: _is_visible(view, axis, centers, 0.499 * np.gradient(centers))})
        return field
    return _points(view)


def _result_table(view: View, table: Table) -> xr.Dataset:
    """The result's table. Any curves that were added to the view follow as further rows, named in a column `series`."""
    dataset = table.dataset
    for axis, name in ("x", table.x), ("y", table.y):
        if view.zoomed and name in dataset.dims:
            places = np.arange(dataset.sizes[name]) if axis in view.ticks else dataset[name].values
            dataset = dataset.isel({name: _is_visible(view, axis, places)})
    if all(layer.guide for layer in view.of_kind(Curve) + view.of_kind(Band)):
        return dataset
    added = _points(view)
    height = table.y or plain(view.ylabel) or "y"
    series = "series_" if "series" in dataset.variables else "series"
    names = np.array(added.attrs["series_names"])[added["series"].values]
    more = pd.DataFrame({series: names, table.x: added["x"].values, height: added["y"].values})
    own = dataset.to_dataframe().reset_index().assign(**{series: height})
    return as_dataset(pd.concat([own, more], ignore_index=True)).assign_attrs(dataset.attrs)


def as_dataset(rows: pd.DataFrame) -> xr.Dataset:
    """The rows over the dimension "point". What is no number becomes text, which every file can hold."""
    dataset = xr.Dataset()
    for name, column in rows.items():
        if column.dtype.kind in "biufc":
            dataset[name] = "point", column.to_numpy()
        else:
            dataset[name] = "point", np.where(column.isna(), "", column.map(str).to_numpy(str))
    return dataset


def distinct_names(names: Sequence[str]) -> list[str]:
    """The names, with (1), (2) and so on after those that occur more than once."""
    return [f"{name} ({names[:n].count(name) + 1})" if names.count(name) > 1 else name for n, name in enumerate(names)]


def _points(view: View) -> xr.Dataset:
    """The points of all layers but guides. The column `series` indexes the attribute `series_names`."""
    curves = [curve for curve in view.of_kind(Curve) if not curve.guide]
    series = [(curve.name or curve.label or view.ylabel or "y", curve.x, curve.y) for curve in curves]
    for band in (band for band in view.of_kind(Band) if not band.guide):
        x, low, high = np.broadcast_arrays(band.x, band.low, band.high)
        series += [(f"{band.label}, low", x, low), (f"{band.label}, high", x, high)]
    for cloud in view.of_kind(Cloud):
        for n in np.unique(cloud.number):
            series.append((f"orbit {n}", cloud.x[cloud.number == n], cloud.y[cloud.number == n]))
    if not series:
        raise BadArgumentError("This view is empty, so it has no numbers. Put something in it first.")
    names, x, y = zip(*series, strict=True)
    numbers = np.repeat(np.arange(len(x)), list(map(len, x)))
    rows = pd.DataFrame({"series": numbers, "x": np.concatenate(x), "y": np.concatenate(y)})
    if view.zoomed:
        rows = rows[_is_visible(view, "x", rows["x"]) & _is_visible(view, "y", rows["y"])]
    table = as_dataset(rows)
    table.attrs = view.attrs | {"series_names": list(map(plain, distinct_names(names)))}
    table.attrs |= {"x_label": plain(view.xlabel), "y_label": plain(view.ylabel)}
    if view.of_map and labels_in(view.attrs) != DEFAULT_LABELS:
        for axis, label in zip("xy", labels_in(view.attrs), strict=True):
            table[axis].attrs["long_name"] = label
    return table


def _is_visible(view: View, axis: str, values: Any, margin: Any = 0) -> np.ndarray:
    """Which of the values lie within the axis' limits."""
    low, high = sorted(view.limits(axis))
    return np.asarray((values >= low - margin) & (values <= high + margin))


def _columns(result: Any) -> dict[str, Any]:
    """The columns of any result's table, by name."""
    match result:
        case xr.DataArray():
            return _columns(result.to_dataset(name=result.name or "value"))
        case xr.Dataset() if {"y", "x", "set", "to_set"} <= result.sizes.keys() and "transitions" in result:
            return _columns(_sets_by_cell(result))
        case xr.Dataset():
            # A dimension that only counts the rows is no column.
            is_row_number = list(result.dims) == ["point"] and "point" not in result.coords
            table = result.to_dataframe().reset_index(drop=is_row_number)
            columns = {name: table[name].to_numpy() for name in table}
            if "series_names" in arguments_in(result.attrs):
                columns["series"] = np.array(result.attrs["series_names"])[columns["series"]]
                for axis in "xy":
                    if result.attrs[f"{axis}_label"] and not result[axis].attrs:
                        columns.setdefault(result.attrs[f"{axis}_label"], columns[axis])
            return columns
        case Decay():
            columns = {"t": result.t, "P": result.P, "local_slope": result.local_slope}
            if len(result.realizations) > 1:
                columns |= dict(zip(("P_low", "P_high"), result.band(), strict=True))
                columns |= {f"P_{n}": row for n, row in enumerate(result.realizations)}
            if isinstance(result, SurvivalDecay):
                columns |= {f"ancestors_{n}": row for n, row in enumerate(result.ancestors)}
            return columns
        case Spectrum():
            columns = {"j": range(len(result)), "lambda": result.eigenvalues, "gamma": result.gamma}
            columns |= {"residual": result.residuals, "label": result.labels}
            if "_errors" in vars(result):  # They take long, so they are written only if they have been computed.
                columns |= {"lambda_error": result.errors(), "gamma_error": result.gamma_errors()}
            return columns
        case Resonance():
            both = {"elliptic": result.elliptic, "hyperbolic": result.hyperbolic}
            x, y = np.vstack([orbit.points for orbit in both.values()]).T
            residues = np.repeat([orbit.residue for orbit in both.values()], x.size // 2)
            return {"orbit": np.repeat(list(both), x.size // 2), "x": x, "y": y, "residue": residues}
        case [PeriodicOrbit(), *_]:
            x, y = np.vstack([orbit.points for orbit in result]).T
            return {"orbit": np.repeat(np.arange(len(result)), [orbit.period for orbit in result]), "x": x, "y": y}
        case Expansion():
            return {"j": range(result.mu.size), "lambda": result.eigenvalues, "mu": result.mu, "p": result.p}
        case UlamMatrix():
            counts = result.counts.tocoo()
            x, y = result.centers[counts.col].T
            to_x, to_y = result.centers[counts.row].T
            chance = counts.data / result.visits[counts.col] * result.retention[counts.row]
            return {"x": x, "y": y, "to_x": to_x, "to_y": to_y, "count": counts.data, "chance": chance}
        case Orbit() if (result.map.rule.can_step or result.stored_time is not None) and np.diff(
            result.time - range(result.x.size)
        ).any():
            return {"x": result.x, "y": result.y, "time": result.time}
        case Orbit() | PeriodicOrbit():
            return {"x": result.x, "y": result.y}
    raise BadArgumentError(f"A {type(result).__name__} has no table. Export a field, decay, spectrum, matrix or view.")


def _sets_by_cell(sets: xr.Dataset) -> xr.Dataset:
    """Each cell with its labels, and with its own set's measure and chances of going to each set."""
    by_set = sets["transitions"].to_dataset("to_set").rename({n: f"to_set_{n}" for n in sets["to_set"].values})
    of_cell = by_set.assign(measure=sets["measure"]).isel(set=sets["label"].fillna(0).astype(int))
    return sets.drop_dims(["set", "to_set"]).assign(of_cell.drop_vars("set").where(sets["label"].notnull()))


def _axis_names(result: Any) -> dict[str, str]:
    """What the columns of a map's coordinates are called."""
    if isinstance(result, xr.DataArray | xr.Dataset):
        variables = result.coords if isinstance(result, xr.DataArray) else result.variables
        return {axis: str(result[axis].attrs.get("long_name", axis)) for axis in "xy" if axis in variables}
    if isinstance(result, Orbit | PeriodicOrbit | UlamMatrix):
        x, y = result.map.labels
        return {"x": x, "y": y, "to_x": f"to_{x}", "to_y": f"to_{y}"}
    return {}


def write_csv(result: Any, path: Path) -> None:
    """A first line of `# ` and the parameters as JSON, then a header and the rows."""
    columns: list[tuple[str, np.ndarray]] = []  # not a dict, in which a column could replace another of its name
    for name, given in _columns(result).items():
        values = np.asarray(given)
        is_complex = values.dtype.kind == "c"
        columns += [(f"{name}_real", values.real), (f"{name}_imag", values.imag)] if is_complex else [(name, values)]
    one = result[0] if isinstance(result, list) else result.elliptic if isinstance(result, Resonance) else result
    axis_names = _axis_names(one)
    names = [axis_names.get(name) or str(name) for name, _ in columns]
    if len(set(names)) < len(names):  # An axis has the name of another column. The first line still names the axes.
        names = [str(name) for name, _ in columns]
    attrs = provenance(one.map) if isinstance(one, Orbit | PeriodicOrbit) else one.attrs
    attrs = attrs | ({"label": result.label, "flux": result.area} if isinstance(result, Resonance) else {})
    cells = [
        values.tolist() if values.dtype.kind in "biuf" else map(_without_formulas, values) for _, values in columns
    ]
    with path.open("w", newline="", encoding="utf-8") as stream:
        stream.write(f"# {_json_without_formulas(attrs)}\n")
        writer = csv.writer(stream)
        writer.writerow(map(_without_formulas, names))
        writer.writerows(zip(*cells, strict=True))


def _without_formulas(text: Any) -> str:
    """The text with an apostrophe wherever a spreadsheet, with any separator, could find a formula.

    Split at semicolons or tabs, a field's quotes are in the middle of a cell, and protect nothing.
    """
    return re.sub(r"""(^|[;\t\r\n])(?=[\s"]*[=+@-])""", r"\1'", str(text))


def _json_without_formulas(attrs: dict[str, Any]) -> str:
    """The record as JSON in which no spreadsheet finds a formula. JSON's escapes keep its values unchanged."""

    def escaped(text: re.Match[str]) -> str:
        return re.sub(r"""((?:^|[,;])[\s\\"]*)([=+@-])""", lambda found: f"{found[1]}\\u{ord(found[2]):04x}", text[0])

    return re.sub(r'''"(?:\\.|[^"\\])*"''', escaped, json.dumps(attrs, default=str))
