"""A plot as plain data. Bokeh draws it live and matplotlib draws it for print, so the two agree."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from ..checks import Point

# Okabe and Ito's colours, which stay distinct for colour-blind readers, then three more.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#5d3a9b", "#8c564b", "#999933")
BLACK, GREY, RED = "#000000", "#888888", "#e8000b"
MARKERS = ("circle", "square", "triangle", "diamond", "cross", "ring", "dot")


@dataclass(frozen=True)
class Curve:
    x: Any
    y: Any
    label: str = ""
    color: str = COLORS[0]
    style: str = "solid"  # or "thin", "dashed", "dotted", or one of MARKERS


@dataclass(frozen=True)
class Band:
    x: Any
    low: Any
    high: Any
    label: str = ""
    color: str = COLORS[0]


@dataclass(frozen=True)
class Zone:
    """A strip across the whole plot, or a line if it has no width. Hatched along y, where it is the hole."""

    axis: str
    low: float
    high: float
    color: str = GREY


@dataclass(frozen=True)
class Image:
    """A field. Its cells outside the matrix stay white, which no scale uses."""

    field: xr.DataArray
    label: str
    scale: str = "linear"  # or "log" or "phase"
    decades: int = 6


@dataclass(frozen=True)
class Cloud:
    """Many points, each with the number of its colour."""

    x: Any
    y: Any
    number: Any
    colors: tuple[str, ...] = COLORS


@dataclass(frozen=True, repr=False)
class View:
    """Layers on one pair of axes. Text between dollar signs is set as mathematics."""

    layers: tuple[Curve | Band | Zone | Image | Cloud, ...]
    xlabel: str
    ylabel: str
    title: str = ""
    log: str = ""  # the axes that are logarithmic: "x", "y" or "xy"
    xlim: Point | None = None
    ylim: Point | None = None
    square: bool = False
    attrs: dict[str, Any] = field(default_factory=dict)  # written into every exported file

    def add(self, *layers: Any) -> "View":
        return replace(self, layers=(*self.layers, *layers))

    def set(self, **changes: Any) -> "View":
        """A copy with another title, other limits or other labels."""
        return replace(self, **changes)

    def of_kind(self, kind: type) -> list[Any]:
        return [layer for layer in self.layers if isinstance(layer, kind)]

    def drawable(self, axis: str, values: Any) -> np.ndarray:
        """The values, with NaN for those that this axis cannot show."""
        values = np.asarray(values, float)
        return np.where(np.isfinite(values) & ((values > 0) | (axis not in self.log)), values, np.nan)

    def limits(self, axis: str) -> Point:
        """The given limits, or ones that hold every curve."""
        if given := getattr(self, f"{axis}lim"):
            return given
        values = self.drawable(axis, np.concatenate([[], *(getattr(curve, axis) for curve in self.of_kind(Curve))]))
        values = np.log10(values) if axis in self.log else values
        low, high = (0, 1) if np.isnan(values).all() else (np.nanmin(values), np.nanmax(values))
        margin = 0.05 * (high - low) or 0.5
        low, high = float(low - margin), float(high + margin)
        return (10 ** max(low, -305), 10**high) if axis in self.log else (low, high)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        from .static import thumbnail

        return thumbnail([self])

    def __repr__(self) -> str:
        return f"View({plain(self.title or self.ylabel)!r})"


def literal(text: str) -> str:
    """A user's text, safe from being read as mathematics."""
    return " ".join(text.split()).replace("$", r"\$")


def plain(text: str) -> str:
    """A label without its markup, for a renderer that sets no mathematics."""
    parts = text.replace(r"\$", "\0").split("$")
    parts[1::2] = [re.sub(r"([_^])(?:\{([^}]*)\}|(\d))", _raised_or_lowered, part) for part in parts[1::2]]
    # Bokeh would take two dollar signs in a row, or a backslash and a bracket, for mathematics.
    return "".join(parts).replace("\0", "$\u200b").replace("\\", "\\\u200b")


def _raised_or_lowered(found: re.Match[str]) -> str:
    small = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻·" if found[1] == "^" else "₀₁₂₃₄₅₆₇₈₉₋."
    return (found[2] or found[3]).translate(str.maketrans("0123456789−.", small))


def power_of_ten(value: float) -> str:
    """A count as a label: 400, or 2×10^9 in mathematics."""
    if value < 1e4 or (value < 1e6 and value % 1000):
        return f"{value:g}"
    mantissa, exponent = f"{value:.2e}".split("e")
    factor = "" if float(mantissa) == 1 else f"{float(mantissa):g}×"
    return f"{factor}$10^{{{int(exponent)}}}$"
