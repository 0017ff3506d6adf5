"""The numbers behind a result or a view, as named columns."""

import csv
import json
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...checks import Point
from ...errors import BadArgumentError, SamplingWarning
from ...methods.decay import Decay
from ...methods.orbits.orbit import Orbit
from ...methods.orbits.periodic import PeriodicOrbit
from ...methods.orbits.resonances import Resonance
from ...methods.spectrum import Expansion, Spectrum
from ...methods.survival import SurvivalDecay
from ...methods.ulam.matrix import UlamMatrix
from ...storage.provenance import PLAIN_LABELS, arguments_in, labels_in, provenance
from ..layers import Band, Cloud, Curve, Image
from ..scene import Table
from ..text import plain
from ..view import View


def view_numbers(view: View) -> xr.DataArray | xr.Dataset:
    """Its result's table; or its field if it shows one alone; or its points, each with the number of its series."""
    if view.table:
        return _own_table(view, view.table)
    if view.of_kind(Image) and not view.of_kind(Cloud):
        field = view.of_kind(Image)[0].field
        return field[_cells_seen(view, field, "y"), _cells_seen(view, field, "x")] if view.zoomed else field
    return _points(view)


def _own_table(view: View, table: Table) -> xr.Dataset:
    """Any curves that were added follow it as further rows, which a column `series` names."""
    dataset = table.dataset
    for axis, name in ("x", table.x), ("y", table.y):
        if view.zoomed and name in dataset.dims:
            places = np.arange(dataset.sizes[name]) if axis in view.ticks else dataset[name].values
            dataset = dataset.isel({name: _within(places, view.limits(axis))})
    if all(layer.guide for layer in view.of_kind(Curve) + view.of_kind(Band)):
        return dataset
    added = _points(view)
    height = table.y or plain(view.ylabel) or "y"
    series = "series_" if "series" in dataset.variables else "series"
    names = np.array(added.attrs["series_names"])[added["series"].values]
    more = pd.DataFrame({series: names, table.x: added["x"].values, height: added["y"].values})
    own = dataset.to_dataframe().reset_index().assign(**{series: height})
    rows = pd.concat([own, more], ignore_index=True)
    columns = {
        name: column.to_numpy() if column.dtype.kind in "biufc" else column.fillna("").to_numpy(str)
        for name, column in rows.items()
    }
    return xr.Dataset({name: ("point", values) for name, values in columns.items()}, attrs=dataset.attrs)


def _points(view: View) -> xr.Dataset:
    curves = [curve for curve in view.of_kind(Curve) if not curve.guide]
    series = [(curve.name or curve.label or view.ylabel or "y", curve.x, curve.y) for curve in curves]
    for band in (band for band in view.of_kind(Band) if not band.guide):
        x, low, high = np.broadcast_arrays(band.x, band.low, band.high)
        series += [(f"{band.label}, low", x, low), (f"{band.label}, high", x, high)]
    for cloud in view.of_kind(Cloud):
        series += [
            (f"orbit {n}", cloud.x[cloud.number == n], cloud.y[cloud.number == n]) for n in np.unique(cloud.number)
        ]
    if not series:
        raise BadArgumentError("This view is empty, so it has no numbers. Put something in it first.")
    names, x, y = zip(*series, strict=True)
    names = tuple(
        f"{name} ({names[:n].count(name) + 1})" if names.count(name) > 1 else name for n, name in enumerate(names)
    )
    columns = {
        "series": np.repeat(np.arange(len(x)), list(map(len, x))),
        "x": np.concatenate(x),
        "y": np.concatenate(y),
    }
    if view.zoomed:
        seen = _within(columns["x"], view.limits("x")) & _within(columns["y"], view.limits("y"))
        columns = {name: values[seen] for name, values in columns.items()}
    attrs = view.attrs | {
        "series_names": list(map(plain, names)),
        "x_label": plain(view.xlabel),
        "y_label": plain(view.ylabel),
    }
    table = xr.Dataset({name: ("point", values) for name, values in columns.items()}, attrs=attrs)
    if view.of_map and labels_in(view.attrs) != PLAIN_LABELS:
        for axis, label in zip("xy", labels_in(view.attrs), strict=True):
            table[axis].attrs["long_name"] = label
    return table


def _within(values: np.ndarray, limits: Point, margin: Any = 0) -> np.ndarray:
    return (values >= min(limits) - margin) & (values <= max(limits) + margin)


def _cells_seen(view: View, field: xr.DataArray, axis: str) -> np.ndarray:
    centers = field[axis].values
    return _within(centers, view.limits(axis), 0.499 * np.gradient(centers))


def _columns(result: Any) -> dict[str, Any]:
    match result:
        case xr.DataArray():
            return _columns(result.to_dataset(name=result.name or "value"))
        case xr.Dataset():
            table = result.to_dataframe().reset_index().drop(columns="point", errors="ignore")
            columns = {name: table[name].to_numpy() for name in table}
            if "series_names" in arguments_in(result.attrs):
                columns["series"] = np.array(result.attrs["series_names"])[columns["series"]]
                columns |= {
                    name: columns[axis]
                    for axis in "xy"
                    if (name := result.attrs[f"{axis}_label"]) and name not in columns and not result[axis].attrs
                }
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
            if "_errors" in vars(result):  # once they have been computed, and any doubt has been said
                with warnings.catch_warnings(action="ignore", category=SamplingWarning):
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
            (x, y) = result.centers[counts.col].T
            (to_x, to_y) = result.centers[counts.row].T
            chance = counts.data / result.visits[counts.col] * result.retention[counts.row]
            return {"x": x, "y": y, "to_x": to_x, "to_y": to_y, "count": counts.data, "chance": chance}
        case Orbit() | PeriodicOrbit():
            return {"x": result.x, "y": result.y}
    raise BadArgumentError(f"A {type(result).__name__} has no table. Export a field, decay, spectrum, matrix or view.")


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
    columns: dict[str, np.ndarray] = {}
    for name, values in _columns(result).items():
        values = np.asarray(values)
        columns |= (
            {f"{name}_real": values.real, f"{name}_imag": values.imag} if values.dtype.kind == "c" else {name: values}
        )
    one = result[0] if isinstance(result, list) else result.elliptic if isinstance(result, Resonance) else result
    axes = _axis_names(one)
    names = [axes.get(name) or str(name) for name in columns]
    if len(set(names)) < len(names):  # an axis is named as another column is, and the first line still says so
        names = list(map(str, columns))
    attrs = provenance(one.map) if isinstance(one, Orbit | PeriodicOrbit) else one.attrs
    attrs = attrs | ({"label": result.label, "flux": result.area} if isinstance(result, Resonance) else {})
    with path.open("w", newline="", encoding="utf-8") as stream:
        stream.write(f"# {_inert_json(attrs)}\n")
        writer = csv.writer(stream)
        writer.writerow(map(_inert, names))
        writer.writerows(
            zip(
                *(map(_inert, map(str, v)) if v.dtype.kind in "OU" else v.tolist() for v in columns.values()),
                strict=True,
            )
        )


def _inert(text: str) -> str:
    """With an apostrophe wherever a spreadsheet could begin a cell and find a formula, whichever its separator.

    Split at semicolons or tabs, a field's quotes are in the middle of a cell, and protect nothing.
    """
    return re.sub(r"""(^|[;\t\r\n])(?=[\s"]*[=+@-])""", r"\1'", text)


def _inert_json(attrs: dict[str, Any]) -> str:
    """The same for the first line, by JSON's own escapes, so that it reads back as it was."""

    def escaped(text: re.Match[str]) -> str:
        return re.sub(r"""((?:^|[,;])[\s\\"]*)([=+@-])""", lambda found: f"{found[1]}\\u{ord(found[2]):04x}", text[0])

    return re.sub(r'''"(?:\\.|[^"\\])*"''', escaped, json.dumps(attrs, default=str))
