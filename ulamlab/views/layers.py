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
    """A line or some markers, for `View.add`.

    Parameters
    ----------
    x, y : array
        Its points. NaN breaks the line.
    label : str, optional
        For the legend. Text between dollar signs is mathematics.
    color : str, default COLORS[0]
        A colour of matplotlib's, such as one of `COLORS`.
    style : str, default "solid"
        "solid", "thin", "dashed", "dotted", or a marker: "circle", "square", "triangle", "diamond", "cross", "ring" or
        "dot".
    guide : bool, default False
        Whether it only guides the eye, and so is no part of a view's numbers.
    name : str, optional
        Its name in a table, if it has no label.
    """

    x: Any
    y: Any
    label: str = ""
    color: str = COLORS[0]
    style: str = "solid"
    guide: bool = False
    name: str = ""


@dataclass(frozen=True)
class Band:
    """The area between two curves.

    Parameters
    ----------
    x, low, high : array
        The two edges at each x.
    label : str, optional
        For the legend. Text between dollar signs is mathematics.
    color : str, default COLORS[0]
        A colour of matplotlib's, such as one of `COLORS`.
    opacity : float, default 0.25
        From 0 to 1.
    """

    x: Any
    low: Any
    high: Any
    label: str = ""
    color: str = COLORS[0]
    opacity: float = 0.25


@dataclass(frozen=True)
class Zone:
    """A strip across the whole plot, or a line if it has no width. Hatched along y, where it is the hole.

    Parameters
    ----------
    axis : {"x", "y"}
        The coordinate that it spans.
    low, high : float
        Its two ends.
    color : str, default GREY
        A colour of matplotlib's, such as one of `COLORS`.
    """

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
    """A field. Its cells outside the matrix stay white, which no scale uses.

    Parameters
    ----------
    field : xarray.DataArray
        Over ("y", "x").
    label : str
        Of the colour bar.
    scale : {"linear", "log", "phase"}, default "linear"
        How values become colours.
    decades : int, default 6
        That a log scale spans.
    cmap : str, optional
        A colour map of matplotlib.
    clim : (float, float), optional
        The values at the ends of the colour bar.
    blank_zero : bool, default False
        Whether a cell that holds zero was never visited, and stays white too.
    signed : bool, default False
        Whether its values are drawn, and not their moduli.
    classes : tuple of str, optional
        The names of the values 0, 1 and so on, if they are no amounts.
    """

    field: Any
    label: str
    scale: str = "linear"
    decades: int = 6
    cmap: str | None = None
    clim: Point | None = None
    blank_zero: bool = False
    signed: bool = False
    classes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Cloud:
    """Many points, each with the number of its colour.

    Parameters
    ----------
    x, y : array
        The points.
    number : array of int
        Each point's place in `colors`, which repeat.
    colors : tuple of str, default COLORS
        Colours of matplotlib's.
    size : int, default 1
        Of a point, in pixels.
    """

    x: Any
    y: Any
    number: Any
    colors: tuple[str, ...] = COLORS
    size: int = 1
