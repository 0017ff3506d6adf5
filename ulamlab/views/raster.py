"""Fields and clouds of points as pixels, by datashader."""

import threading
from typing import NamedTuple

import datashader
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import to_rgba_array

from ..checks import Point
from .view import Cloud, Image

# Datashader resamples with numba's parallel layer, which aborts if two threads enter it at once.
_ONE_AT_A_TIME = threading.Lock()
_COLORMAPS = {"linear": "viridis", "log": "viridis", "phase": "hsv"}


class Raster(NamedTuple):
    levels: np.ndarray  # bytes: 0 outside the matrix, and 1 to 255 along the scale
    extent: tuple[float, float, float, float]  # left, right, bottom, top
    low: float
    high: float


def palette(scale: str) -> np.ndarray:
    """The colour of each level, as rows of RGBA."""
    return np.vstack([[1, 1, 1, 1], colormaps[_COLORMAPS[scale]](np.linspace(0, 1, 255))])


def edges(centers: xr.DataArray) -> Point:
    values = centers.values
    half = (values[1] - values[0]) / 2
    return round(float(values[0] - half), 12), round(float(values[-1] + half), 12)


def _visible(centers: xr.DataArray, limits: Point) -> slice:
    """Whole cells that cover the limits, and at least two, which datashader needs to know their size."""
    low, high = edges(centers)
    first, last = (np.array(limits) - low) / (high - low) * centers.size
    start = int(np.clip(np.floor(first), 0, centers.size - 2))
    return slice(start, int(np.clip(np.ceil(last), start + 2, centers.size)))


def rasterize(image: Image, xlim: Point, ylim: Point, width: int, height: int) -> Raster:
    """The visible part of a field: a pixel for each cell, or for the largest of several if they are too many."""
    whole = image.field
    part = whole[_visible(whole["y"], ylim), _visible(whole["x"], xlim)]
    phase = image.scale == "phase"
    part = part.copy(data=np.where(part.isnull(), np.nan, np.angle(part.values) if phase else abs(part.values)))
    canvas = datashader.Canvas(min(part.sizes["x"], width), min(part.sizes["y"], height))
    with _ONE_AT_A_TIME:  # the largest, not the mean, so that a lone bright cell is not lost
        values = canvas.raster(part.drop_attrs(), agg="first" if phase else "max", interpolate="nearest").values
    high = np.pi if phase else float(np.nanmax(abs(whole.values), initial=0)) or 1.0
    low = {"linear": 0.0, "log": high / 10.0**image.decades, "phase": -np.pi}[image.scale]
    if image.scale == "log":
        share = np.log10(np.maximum(values, low) / low) / image.decades
    else:
        share = (values - low) / (high - low)
    levels = np.nan_to_num(np.rint(1 + 254 * share)).astype(np.uint8)
    return Raster(levels, (*edges(part["x"]), *edges(part["y"])), low, high)


def shade(cloud: Cloud, xlim: Point, ylim: Point, width: int, height: int) -> np.ndarray:
    """RGBA bytes: the colour of the latest orbit in each pixel, and clear where there is none."""
    points = pd.DataFrame({"x": cloud.x, "y": cloud.y, "number": np.asarray(cloud.number, float)})
    with _ONE_AT_A_TIME:
        latest = datashader.Canvas(width, height, xlim, ylim).points(points, "x", "y", datashader.max("number")).values
    colors = np.vstack([[0, 0, 0, 0], to_rgba_array(cloud.colors) * 255]).astype(np.uint8)
    return colors[np.nan_to_num(latest % len(cloud.colors) + 1).astype(int)]
