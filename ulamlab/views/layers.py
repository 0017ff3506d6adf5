"""What a plot is made of, as plain data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import Point
from ..errors import BadArgumentError

# Okabe and Ito's colours, which stay distinct for colour-blind readers, then three more.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#5d3a9b", "#8c564b", "#999933")
BLACK = "#000000"
GREY = "#888888"
RED = "#e8000b"
MARKERS = ("circle", "square", "triangle", "diamond", "cross", "ring", "dot", "disc")
_LINES = ("solid", "thin", "dashed", "dotted", "dashdot")


class AutoColor(str):
    """A colour that was assigned automatically. It is replaced if the user's axes already have it."""


@dataclass(frozen=True)
class Curve:
    """A line or some markers, for `View.add`.

    Parameters
    ----------
    x, y : array
        Its points. NaN breaks the line.
    label : str, optional
        For the legend. Text between dollar signs is mathematics.
    color : optional
        Any colour of matplotlib's. By default it is the first of `COLORS` that the view does not have yet.
    style : str, default "solid"
        "solid", "thin", "dashed", "dotted", "dashdot", or a marker: "circle", "square", "triangle", "diamond", "cross",
        "ring", "disc", or "dot", which is the finer the more points there are.
    guide : bool, default False
        Whether it only guides the eye, and so is no part of a view's numbers.
    name : str, optional
        Its name in a table, by default its label.
    """

    x: Any
    y: Any
    label: str = ""
    color: Any = None
    style: str = "solid"
    guide: bool = False
    name: str = ""

    def __post_init__(self) -> None:
        _check_series("A Curve", x=self.x, y=self.y)
        _check_color(self.color)
        if not isinstance(self.style, str) or self.style not in _LINES + MARKERS:
            raise BadArgumentError(f"style={self.style!r} is unknown. Choose from {', '.join(_LINES + MARKERS)}.")
        object.__setattr__(self, "label", str(self.label))


class GuideLine(Curve):
    """The line that guides the eye beside P(t), which ``set(guide=False)`` drops."""


@dataclass(frozen=True)
class Band:
    """The area between two curves.

    Parameters
    ----------
    x, low, high : array
        The two edges at each x.
    label : str, optional
        For the legend. Text between dollar signs is mathematics.
    color : optional
        Any colour of matplotlib's. By default it is that of the next curve, or else of the last.
    opacity : float, default 0.25
        From 0 to 1.
    guide : bool, default False
        Whether it only guides the eye, and so is no part of a view's numbers.
    """

    x: Any
    low: Any
    high: Any
    label: str = ""
    color: Any = None
    opacity: float = 0.25
    guide: bool = False

    def __post_init__(self) -> None:
        edges = {"low": self.low, "high": self.high}
        _check_series("A Band", x=self.x, **{name: edge for name, edge in edges.items() if not np.isscalar(edge)})
        _check_color(self.color)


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


class Shading(Zone):
    """The range of a fit, which ``set(shading=False)`` drops."""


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
        The colour bar's label.
    scale : {"linear", "log", "phase"}, default "linear"
        How values become colours.
    decades : int, default 6
        The number of decades that a log scale spans.
    cmap : str, optional
        A colour map of matplotlib.
    clim : (float, float), optional
        The values at the ends of the colour bar.
    blank_zero : bool, default False
        Whether a cell that holds zero was never visited, and stays white too.
    signed : bool, default False
        Whether its values are drawn, and not their moduli.
    classes : tuple of str, optional
        The names of the values 0, 1 and so on, if they stand for categories.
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
        Each point's index into `colors`, which repeat.
    colors : tuple of str, default COLORS
        Colours of matplotlib's.
    size : int, default 1
        A point's width, in pixels of a plot as wide as on the screen.
    """

    x: Any
    y: Any
    number: Any
    colors: tuple[str, ...] = COLORS
    size: int = 1

    def __post_init__(self) -> None:
        _check_series("A Cloud", x=self.x, y=self.y, number=self.number)


@dataclass(frozen=True)
class ColorBar:
    """The colour bar of a family of curves."""

    label: str
    clim: Point
    log: bool = False
    cmap: str | None = None


@dataclass(frozen=True)
class FamilyCurve(Curve):
    """A curve that takes its colour from the view's `ColorBar`, at its `level`."""

    level: float = 0


def _check_series(layer: str, **series: Any) -> None:
    lengths = {}
    for name, given in series.items():
        try:
            values = np.asarray(given)
            usable = values.ndim == 1 and values.dtype.kind != "c" and values[:1].astype(float) is not None
        except (TypeError, ValueError):
            usable = False
        if not usable:
            raise BadArgumentError(f"{layer} cannot have {name}={given!r:.50}. Give one row of real numbers.")
        lengths[name] = values.size
    if len(set(lengths.values())) > 1:
        counts = " and ".join(f"{n} of {name}" for name, n in lengths.items())
        raise BadArgumentError(f"{layer} was given {counts}. Give as many values of each.")


def _check_color(color: Any) -> None:
    from matplotlib.colors import is_color_like

    if color is not None and not is_color_like(color):
        raise BadArgumentError(f"color={color!r:.40} is unknown. Give one of matplotlib's, such as 'C1' or 'teal'.")
