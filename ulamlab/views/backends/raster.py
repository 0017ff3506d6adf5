"""Fields and clouds of points as pixels, by datashader."""

import threading
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgba_array
from matplotlib.ticker import LogLocator, MaxNLocator

from ...checks import Point
from ..cells import cell_edges, edges, is_even
from ..colors import scale_of
from ..layers import COLORS, Cloud, ColorBar, Image
from ..text import scientific

# HoloViews trips over datashader's import of Dask in another thread.
DATASHADER = threading.RLock()
# Its import silences this warning too, in a way that another thread can undo.
warnings.filterwarnings("ignore", "SOCKS support in urllib3")
_FADE_FROM = 1e-1  # of the peak: the modulus below which a phase fades into the dark
_FADE_TO = 1e-4  # and that at which it has gone
_DARK = (40, 40, 48)
_MOST_UNEVEN = 1200  # pixels along an axis whose cells are not the pixels
_SCREEN = 700  # pixels across a plot on the screen, in which a cloud gives the size of its points


class Raster(NamedTuple):
    values: np.ndarray  # moduli or phases, and NaN outside the matrix
    extent: tuple[float, float, float, float]  # left, right, bottom, top
    low: float
    high: float
    log: bool
    veil: np.ndarray | None  # RGBA bytes to lay over a phase

    def share(self, values: Any) -> Any:
        """Where values lie along the colour scale, from 0 to 1."""
        values = np.clip(values, self.low, self.high)
        if self.log:
            return np.log(values / self.low) / np.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    @property
    def levels(self) -> np.ndarray:
        """Bytes: 0 outside the matrix, and 1 to 255 along the scale."""
        return np.fmax(1.5 + 254 * self.share(self.values), 0).astype(np.uint8)


def datashader() -> Any:
    """It takes two seconds to import, and a field with fewer cells than pixels does not need it."""
    with DATASHADER:
        import datashader

    return datashader


def bar_raster(bar: ColorBar) -> Raster:
    """Its scale, without a picture."""
    return Raster(np.empty((0, 0)), (0, 0, 0, 0), *bar.clim, bar.log, None)


def color_ticks(image: Image | ColorBar, raster: Raster) -> dict[float, str]:
    """Values along the colour bar, with their labels."""
    if isinstance(image, Image) and image.classes:
        return dict(enumerate(image.classes))
    if isinstance(image, Image) and image.scale == "phase" and not image.clim:
        return {-np.pi: "−π", 0: "0", np.pi: "π"}
    ticks = (LogLocator(numticks=7) if raster.log else MaxNLocator(4)).tick_values(raster.low, raster.high)
    ticks = [float(tick) for tick in ticks if raster.low <= tick <= raster.high]
    return {tick: scientific(tick) for tick in (ticks if len(ticks) > 1 else (raster.low, raster.high))}


def palette(image: Image | ColorBar) -> np.ndarray:
    """The colour of each level, as rows of RGBA."""
    if isinstance(image, ColorBar):
        return np.vstack([[1, 1, 1, 1], scale_of(image)])
    if image.classes and not image.cmap:
        which = (np.linspace(0, 1, 255) * len(image.classes)).clip(max=len(image.classes) - 1).astype(int)
        return to_rgba_array(["white", *(COLORS[n % len(COLORS)] for n in which)])
    name = image.cmap or ("hsv" if image.scale == "phase" else "coolwarm" if image.signed else "viridis")
    return np.vstack([[1, 1, 1, 1], colormaps[name](np.linspace(0, 1, 255))])


def _visible(centers: np.ndarray, limits: Point) -> slice:
    """Whole cells that cover the limits, and at least two, which datashader needs to know their size."""
    low, high = edges(centers)
    first, last = (np.sort(limits) - low) / (high - low) * centers.size
    start = int(np.clip(np.floor(first), 0, centers.size - 2))
    return slice(start, int(np.clip(np.ceil(last), start + 2, centers.size)))


def _shrink(values: np.ndarray, width: int, height: int, how: str) -> np.ndarray:
    rows, columns = values.shape
    if columns <= width and rows <= height:
        return values
    # As points, since its resampling of rasters starts OpenMP, after which a forked process that draws would hang.
    row, column = np.nonzero(~np.isnan(values))
    size = max(min(columns, width), 2), max(min(rows, height), 2)
    return _aggregate(column + 0.5, row + 0.5, values[row, column], how, (0, columns), (0, rows), *size)


def _aggregate(x: Any, y: Any, values: Any, how: str, xlim: Point, ylim: Point, width: int, height: int) -> np.ndarray:
    import pandas as pd

    points = pd.DataFrame({"x": x, "y": y, "value": np.asarray(values, float)}, copy=False)
    with DATASHADER:
        canvas = datashader().Canvas(width, height, (*map(float, xlim),), (*map(float, ylim),))
        return canvas.points(points, "x", "y", getattr(datashader(), how)("value")).values


def _seen(centers: np.ndarray, limits: Point, pixels: int, log: bool) -> tuple[Any, Point]:
    """The cells to draw along one axis, and the ends between which they lie evenly on the screen."""
    if is_even(centers) and not log:
        cells = _visible(centers, limits)
        return cells, edges(centers[cells])
    first, borders = cell_edges(centers, log)
    low = max(min(limits), borders[0])
    high = min(max(limits), borders[-1])
    if low >= high:  # none is in sight
        low, high = borders[[0, -1]]
    places = (np.geomspace if log else np.linspace)(low, high, 2 * min(pixels, _MOST_UNEVEN) + 1)[1::2]
    return first + np.searchsorted(borders[1:-1], places), (float(low), float(high))


def rasterize(image: Image, xlim: Point, ylim: Point, width: int, height: int, log: str = "") -> Raster:
    """The visible part of a field: a pixel for each cell, or for the largest of several if they are too many.

    Along an axis that is logarithmic or unevenly divided, each pixel shows the cell that it lies in.
    """
    whole = image.field.values
    columns, across = _seen(image.field["x"].values, xlim, width, "x" in log)
    rows, up = _seen(image.field["y"].values, ylim, height, "y" in log)
    moduli = abs(whole).astype(float, copy=False)
    moduli = np.where(np.isinf(moduli), np.nan, moduli) if np.isinf(moduli).any() else moduli
    peak = float(np.fmax.reduce(moduli, axis=None, initial=0)) or 1.0
    moduli = moduli[rows][:, columns]
    whole = whole[rows][:, columns]
    moduli = np.where(moduli > 0, moduli, np.nan) if image.blank_zero else moduli
    # Not the mean, in which a lone bright cell is lost.
    values = _shrink(moduli, width, height, "first" if image.classes else "max")
    veil = None
    low = peak / 10.0**image.decades if image.scale == "log" else 0.0
    high = peak
    if image.signed:
        least = _shrink(np.where(np.isnan(moduli), np.nan, -whole), width, height, "max")
        values = np.where(least >= values, -values, values)
        low = -peak
    if image.classes:
        low = -0.5
        high = len(image.classes) - 0.5
    if image.scale == "phase":  # which is only noise where the modulus is near zero
        faded = np.log(np.clip(values / peak, _FADE_TO, _FADE_FROM) / _FADE_FROM) / np.log(_FADE_TO / _FADE_FROM)
        veil = np.dstack([np.full((*values.shape, 3), _DARK), 255 * np.nan_to_num(faded)]).astype(np.uint8)
        phases = np.where(np.isnan(moduli), np.nan, np.angle(whole))
        values = _shrink(phases, width, height, "first")
        low = -np.pi
        high = np.pi
    if image.clim and not image.classes:
        low, high = image.clim
        low = low if low > 0 or image.scale != "log" else abs(high) / 10.0**image.decades
    return Raster(values, (*across, *up), low, high, image.scale == "log", veil)


def shade(cloud: Cloud, xlim: Point, ylim: Point, width: int, height: int, log: str = "") -> np.ndarray:
    """RGBA bytes: the colour of the latest orbit in each pixel, and clear where there is none."""
    return colored(cloud, latest_orbit(cloud, xlim, ylim, width, height, log))


def scaled(cloud: Cloud, width: int) -> Cloud:
    """For a picture of many more pixels than a screen's, in which the points would fade."""
    return replace(cloud, size=cloud.size * max(round(width / _SCREEN), 1))


def latest_orbit(cloud: Cloud, xlim: Point, ylim: Point, width: int, height: int, log: str = "") -> np.ndarray:
    """The largest number in each pixel, or NaN."""
    from scipy.ndimage import maximum_filter

    with np.errstate(divide="ignore", invalid="ignore"):
        x, xlim = (np.log(cloud.x), tuple(np.log(xlim))) if "x" in log else (cloud.x, xlim)
        y, ylim = (np.log(cloud.y), tuple(np.log(ylim))) if "y" in log else (cloud.y, ylim)
    latest = _aggregate(x, y, cloud.number, "max", xlim, ylim, width, height)
    if cloud.size > 1:
        latest = maximum_filter(np.nan_to_num(latest, nan=-1), cloud.size)
        latest[latest < 0] = np.nan
    return latest


def colored(cloud: Cloud, numbers: np.ndarray) -> np.ndarray:
    colors = np.vstack([[0, 0, 0, 0], to_rgba_array(cloud.colors) * 255]).astype(np.uint8)
    known = np.isfinite(numbers)
    return colors[known * (np.where(known, numbers, 0).astype(int) % len(cloud.colors) + 1)]
