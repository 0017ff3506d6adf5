"""Fields and clouds of points as pixels, by datashader."""

import threading
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgba_array
from matplotlib.ticker import LogLocator, MaxNLocator

from ...checks import Point
from ..cells import cell_edges, edges, is_even
from ..colors import colorbar_colors
from ..layers import COLORS, Cloud, ColorBar, Image
from ..text import scientific

# A lock, because HoloViews fails if it runs while datashader imports Dask in another thread.
DATASHADER_LOCK = threading.RLock()
_FADE_FROM = 1e-1  # share of the peak modulus, below which a phase fades to a dark grey
_FADE_TO = 1e-4  # and the share at which it has faded fully
_MAX_CLASS_TICKS = 16
_DARK = (40, 40, 48)
_MAX_RESAMPLED_PIXELS = 1200  # along an axis that is logarithmic or unevenly divided


class Raster(NamedTuple):
    """The values in the pixels of an image, with the ends of its colour scale."""

    values: np.ndarray  # moduli or phases, and NaN outside the matrix
    extent: tuple[float, float, float, float]  # left, right, bottom, top
    low: float
    high: float
    log: bool
    fade: np.ndarray | None  # RGBA bytes that darken a phase where the modulus is small

    def fraction(self, values: Any) -> Any:
        """Where values lie along the colour scale, from 0 to 1."""
        values = np.clip(values, self.low, self.high)
        if self.log:
            return np.log(values / self.low) / np.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    @property
    def levels(self) -> np.ndarray:
        """Bytes: 0 outside the matrix, and 1 to 255 along the scale."""
        return np.fmax(1.5 + 254 * self.fraction(self.values), 0).astype(np.uint8)


def bar_raster(bar: ColorBar) -> Raster:
    """A raster that has the colour bar's scale and no pixels."""
    return Raster(np.empty((0, 0)), (0, 0, 0, 0), *bar.clim, bar.log, None)


def color_ticks(image: Image | ColorBar, raster: Raster) -> dict[float, str]:
    """Values along the colour bar, with their labels."""
    if isinstance(image, Image) and image.classes:
        return dict(list(enumerate(image.classes))[:: -(-len(image.classes) // _MAX_CLASS_TICKS)])
    if isinstance(image, Image) and image.scale == "phase" and not image.clim:
        return {-np.pi: "−π", 0: "0", np.pi: "π"}
    ticks = (LogLocator(numticks=7) if raster.log else MaxNLocator(4)).tick_values(raster.low, raster.high)
    ticks = [float(tick) for tick in ticks if raster.low <= tick <= raster.high]
    return {tick: scientific(tick) for tick in (ticks if len(ticks) > 1 else (raster.low, raster.high))}


def palette(image: Image | ColorBar) -> np.ndarray:
    """The colour of each level, as rows of RGBA."""
    if isinstance(image, ColorBar):
        return np.vstack([[1, 1, 1, 1], colorbar_colors(image)])
    if image.classes:
        which = (np.linspace(0, 1, 255) * len(image.classes)).clip(max=len(image.classes) - 1).astype(int)
        if image.cmap:
            return np.vstack([[1, 1, 1, 1], colormaps[image.cmap](np.linspace(0, 1, len(image.classes))[which])])
        return to_rgba_array(["white", *(COLORS[n % len(COLORS)] for n in which)])
    name = image.cmap or ("hsv" if image.scale == "phase" else "coolwarm" if image.signed else "viridis")
    return np.vstack([[1, 1, 1, 1], colormaps[name](np.linspace(0, 1, 255))])


def _visible_cells(centers: np.ndarray, limits: Point) -> slice:
    """Whole cells that cover the limits, and at least two, which datashader needs to know their size."""
    low, high = edges(centers)
    first, last = (np.sort(limits) - low) / (high - low) * centers.size
    start = int(np.clip(np.floor(first), 0, centers.size - 2))
    return slice(start, int(np.clip(np.ceil(last), start + 2, centers.size)))


def _shrink(values: np.ndarray, width: int, height: int, reduction: str) -> np.ndarray:
    """The array with at most this many columns and rows. `reduction` names one of datashader's reductions."""
    rows, columns = values.shape
    if columns <= width and rows <= height:
        return values
    # The cells go to datashader as points. Its raster resampling starts OpenMP, which can hang a forked process.
    row, column = np.nonzero(~np.isnan(values))
    size = max(min(columns, width), 2), max(min(rows, height), 2)
    return _aggregate(column + 0.5, row + 0.5, values[row, column], reduction, (0, columns), (0, rows), *size)


def _aggregate(
    x: Any, y: Any, values: Any, reduction: str, xlim: Point, ylim: Point, width: int, height: int
) -> np.ndarray:
    import pandas as pd

    points = pd.DataFrame({"x": x, "y": y, "value": np.asarray(values, float)}, copy=False)
    with DATASHADER_LOCK:
        import datashader  # It takes two seconds, and a field with fewer cells than pixels does not need it.

        canvas = datashader.Canvas(width, height, (*map(float, xlim),), (*map(float, ylim),))
        return canvas.points(points, "x", "y", getattr(datashader, reduction)("value")).values


def load_datashader() -> None:
    """Import datashader and have it compile, which takes some seconds once in each process."""
    _shrink(np.ones((3, 3)), 2, 2, "max")


def _cells_along_axis(centers: np.ndarray, limits: Point, pixels: int, log: bool) -> tuple[Any, Point]:
    """The cells to draw along one axis, and the ends between which they lie evenly on the screen."""
    if is_even(centers) and not log:
        cells = _visible_cells(centers, limits)
        return cells, edges(centers[cells])
    first, borders = cell_edges(centers, log)
    low = max(min(limits), borders[0])
    high = min(max(limits), borders[-1])
    if low >= high:  # no cell is within the limits
        low, high = borders[[0, -1]]
    places = (np.geomspace if log else np.linspace)(low, high, 2 * min(pixels, _MAX_RESAMPLED_PIXELS) + 1)[1::2]
    return first + np.searchsorted(borders[1:-1], places), (float(low), float(high))


def rasterize(image: Image, xlim: Point, ylim: Point, width: int, height: int, log: str = "") -> Raster:
    """The visible part of a field: a pixel for each cell, or for the largest of several if they are too many.

    Along an axis that is logarithmic or unevenly divided, each pixel shows the cell that it lies in.
    """
    field_values = image.field.values
    columns, x_extent = _cells_along_axis(image.field["x"].values, xlim, width, "x" in log)
    rows, y_extent = _cells_along_axis(image.field["y"].values, ylim, height, "y" in log)
    moduli = abs(field_values).astype(float, copy=False)
    moduli = np.where(np.isinf(moduli), np.nan, moduli) if np.isinf(moduli).any() else moduli
    peak = float(np.fmax.reduce(moduli, axis=None, initial=0)) or 1.0
    moduli = moduli[rows][:, columns]
    field_values = field_values[rows][:, columns]
    moduli = np.where(moduli > 0, moduli, np.nan) if image.blank_zero else moduli
    # A pixel takes the maximum of its cells, because a single bright cell would vanish in their mean.
    values = _shrink(moduli, width, height, "first" if image.classes else "max")
    fade = None
    low = peak / 10.0**image.decades if image.scale == "log" else 0.0
    high = peak
    if image.signed:
        least = _shrink(np.where(np.isnan(moduli), np.nan, -field_values), width, height, "max")
        values = np.where(least >= values, -values, values)
        low = -peak
    if image.classes:
        low = -0.5
        high = len(image.classes) - 0.5
    if image.scale == "phase":  # A phase is only rounding error where the modulus is near zero.
        faded = np.log(np.clip(values / peak, _FADE_TO, _FADE_FROM) / _FADE_FROM) / np.log(_FADE_TO / _FADE_FROM)
        fade = np.dstack([np.full((*values.shape, 3), _DARK), 255 * np.nan_to_num(faded)]).astype(np.uint8)
        phases = np.where(np.isnan(moduli), np.nan, np.angle(field_values))
        values = _shrink(phases, width, height, "first")
        low = -np.pi
        high = np.pi
    if image.clim and not image.classes:
        low, high = image.clim
        low = low if low > 0 or image.scale != "log" else abs(high) / 10.0**image.decades
    return Raster(values, (*x_extent, *y_extent), low, high, image.scale == "log", fade)


def cloud_pixels(cloud: Cloud, xlim: Point, ylim: Point, width: int, height: int, log: str = "") -> np.ndarray:
    """RGBA bytes: the colour of the latest orbit in each pixel, and transparent where there is none."""
    numbers = latest_orbit(cloud, xlim, ylim, width, height, log)
    colors = np.vstack([[0, 0, 0, 0], to_rgba_array(cloud.colors) * 255]).astype(np.uint8)
    return colors[np.isfinite(numbers) * (np.nan_to_num(numbers).astype(int) % len(cloud.colors) + 1)]


def latest_orbit(cloud: Cloud, xlim: Point, ylim: Point, width: int, height: int, log: str = "") -> np.ndarray:
    """The highest orbit number among the points in each pixel, or NaN if it has none."""
    from scipy.ndimage import maximum_filter

    with np.errstate(divide="ignore", invalid="ignore"):
        x, xlim = (np.log(cloud.x), tuple(np.log(xlim))) if "x" in log else (cloud.x, xlim)
        y, ylim = (np.log(cloud.y), tuple(np.log(ylim))) if "y" in log else (cloud.y, ylim)
    latest = _aggregate(x, y, cloud.number, "max", xlim, ylim, width, height)
    if cloud.size > 1:
        latest = maximum_filter(np.nan_to_num(latest, nan=-1), cloud.size)
        latest[latest < 0] = np.nan
    return latest
