"""What a plot is made of, as plain data."""

from dataclasses import dataclass
from typing import Any

from ..checks import Point

# Okabe and Ito's colours, which stay distinct for colour-blind readers, then three more.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#5d3a9b", "#8c564b", "#999933")
BLACK, GREY, RED = "#000000", "#888888", "#e8000b"
GUIDE = "$t^{−1.5}$"  # the label of the line that guides the eye
MARKERS = ("circle", "square", "triangle", "diamond", "cross", "ring", "dot")


@dataclass(frozen=True)
class Curve:
    x: Any
    y: Any
    label: str = ""
    color: str = COLORS[0]
    style: str = "solid"  # or "thin", "dashed", "dotted", or one of MARKERS
    guide: bool = False  # it guides the eye, and is no part of a view's numbers
    name: str = ""  # in a table, if it has no label


@dataclass(frozen=True)
class Band:
    x: Any
    low: Any
    high: Any
    label: str = ""
    color: str = COLORS[0]
    opacity: float = 0.25


@dataclass(frozen=True)
class Zone:
    """A strip across the whole plot, or a line if it has no width. Hatched along y, where it is the hole."""

    axis: str
    low: float
    high: float
    color: str = GREY


@dataclass(frozen=True)
class Hatch:
    """A hole of any shape. Each polygon is its outer ring and then any inner ones, as arrays of points by 2."""

    polygons: tuple[tuple[Any, ...], ...]


@dataclass(frozen=True)
class Image:
    """A field. Its cells outside the matrix stay white, which no scale uses."""

    field: Any  # an xarray.DataArray over (y, x)
    label: str
    scale: str = "linear"  # or "log" or "phase"
    decades: int = 6
    cmap: str | None = None  # a colour map of matplotlib
    clim: Point | None = None
    blank_zero: bool = False  # a cell that holds zero was never visited, and stays white too
    signed: bool = False  # its values are drawn, and not their moduli
    classes: tuple[str, ...] = ()  # the names of the values 0, 1 and so on, if they are no amounts


@dataclass(frozen=True)
class Cloud:
    """Many points, each with the number of its colour."""

    x: Any
    y: Any
    number: Any
    colors: tuple[str, ...] = COLORS
    size: int = 1  # pixels
