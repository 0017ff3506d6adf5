"""One view on one pair of matplotlib's axes."""

import textwrap
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from ..layers import GREY, MARKERS, Band, Cloud, ColorBar, Curve, Hatch, Image, Zone
from ..scene import Scene
from ..text import for_matplotlib, plain, wrapped
from .legends import Entries
from .raster import Raster, bar_raster, cloud_pixels, color_ticks, palette, rasterize
from .screen_styles import band_edges, dot_size
from .ticks import crowding

_SYMBOLS = dict(zip(MARKERS, "os^D+ooo", strict=True))
_POINTS_PER_PIXEL = 72 / 96
_SCREEN_WIDTH = 700  # pixels across a plot on the screen, for which a cloud gives the size of its points


def draw(axes: Any, view: Scene, pixels: tuple[int, int]) -> Entries:
    """Draw the view, with images of about this many pixels. Returns the entries for a legend."""
    for name in view.log:
        if getattr(axes, f"get_{name}scale")() != "log":
            axes.set(**{f"{name}scale": "log"})
            _thin_ticks(getattr(axes, f"{name}axis"), *view.limits(name))
    for name, ticks in view.ticks.items():
        labels = [text if "$" in text else textwrap.fill(text, 24) for text in map(for_matplotlib, ticks.values())]
        upright = {"rotation": 90} if name == "x" and crowding(ticks.values()) > 1 else {}
        getattr(axes, f"set_{name}ticks")(list(ticks), labels, **upright)
    axes.set(xlim=view.limits("x"), ylim=view.limits("y"))
    axes.xaxis.label.set_text(for_matplotlib(view.xlabel))
    axes.yaxis.label.set_text(for_matplotlib(view.ylabel))
    if view.title != axes.get_title():
        axes.set_title(for_matplotlib(view.title))
    artists = {id(layer): _draw_layer(axes, view, layer, pixels) for layer in view.layers}
    if view.square:
        axes.set_aspect("equal")
    if view.of_kind(Image):
        axes.tick_params(direction="out", top=False, right=False, length=2)
    return [(artists[id(layer)], for_matplotlib(layer.label)) for layer in view.legend_layers]


def _thin_ticks(axis: Any, low: float, high: float) -> None:
    """Keep the labels of a logarithmic axis from crowding, and from being too few."""
    if high > 10 * low:
        axis.set_minor_formatter(ticker.NullFormatter())
    if 10 * low < high < 50 * low and 1e-3 < low < 1e3:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))  # the decades alone would be one label
        axis.set_major_formatter("{x:g}")


def _draw_layer(axes: Any, view: Scene, layer: Any, pixels: tuple[int, int]) -> Any:
    xlim, ylim = ((min(ends), max(ends)) for ends in map(view.limits, "xy"))
    hatched = {"facecolor": "#eeeeee", "hatch": "////", "lw": 0.4, "alpha": 0.8}
    match layer:
        case Image():
            return _draw_image(axes, view, layer, pixels)
        case ColorBar():
            return _draw_bar(axes, layer, bar_raster(layer))
        case Cloud():
            # In a picture of many more pixels than a screen has, points of one pixel would fade.
            cloud = replace(layer, size=layer.size * max(round(pixels[0] / _SCREEN_WIDTH), 1))
            return _draw_pixels(axes, view, cloud_pixels(cloud, xlim, ylim, *pixels, view.log), (*xlim, *ylim))
        case Band():
            style = {"color": layer.color, "alpha": layer.opacity, "lw": 0}
            return axes.fill_between(*band_edges(view, layer), label=for_matplotlib(layer.label), **style)
        case Zone(axis, low, high, color) if low == high:
            return (axes.axvline if axis == "x" else axes.axhline)(low, color=color, lw=0.8, ls=":")
        case Zone("y", low, high, color):
            return axes.axhspan(low, high, edgecolor=color, **hatched)
        case Zone(_, low, high, color):
            return axes.axvspan(low, high, color=color, alpha=0.6 if view.of_kind(Image) else 0.12, lw=0)
        case Hatch(polygons):
            rings = [Path(ring, closed=True) for polygon in polygons for ring in polygon]
            return axes.add_artist(PathPatch(Path.make_compound_path(*rings), edgecolor=GREY, **hatched))
    points = view.drawable("x", layer.x), view.drawable("y", layer.y)
    return axes.plot(*points, label=for_matplotlib(layer.label), **_line_style(layer))[0]


def _draw_image(axes: Any, view: Scene, image: Image, pixels: tuple[int, int]) -> None:
    # If some pixels held one cell and others two, a rough field would show a grid. So the raster is somewhat finer.
    width, height = (int(1.4 * side) for side in pixels)
    raster = rasterize(image, view.limits("x"), view.limits("y"), width, height, view.log)
    colors = palette(image)
    for picture in colors[raster.levels], raster.fade:
        if picture is not None:
            _draw_pixels(axes, view, picture, raster.extent)
    _draw_bar(axes, image, raster)


def _draw_bar(axes: Any, image: Image | ColorBar, raster: Raster) -> None:
    norm = (LogNorm if raster.log else Normalize)(raster.low, raster.high)
    scale = ScalarMappable(norm, ListedColormap(palette(image)[1:]))
    bar = axes.figure.colorbar(scale, axes.inset_axes((1.03, 0, 0.035, 1)), label=for_matplotlib(image.label))
    bar.ax.yaxis.set_offset_position("left")
    if isinstance(image, Image) and (image.classes or image.scale == "phase"):
        ticks = color_ticks(image, raster)
        bar.set_ticks(list(ticks), labels=list(ticks.values()))


def _draw_pixels(axes: Any, view: Scene, picture: np.ndarray, extent: Any) -> None:
    """Draw pixels that are evenly spaced on the page. On a log axis `imshow` would space them evenly in the data."""
    if not view.log:
        axes.imshow(picture, extent=extent, origin="lower", aspect=axes.get_aspect(), interpolation="none")
        return
    borders = []
    for name, ends, along in ("x", extent[:2], 1), ("y", extent[2:], 0):
        changes = np.diff(picture, axis=along).any(axis=(1 - along, 2))  # a run of equal pixels is one patch
        starts = np.flatnonzero(np.r_[True, changes, True])
        spaced: Any = np.geomspace if name in view.log else np.linspace
        borders.append(spaced(*ends, picture.shape[along] + 1)[starts])
        picture = picture.take(starts[:-1], axis=along)
    axes.pcolormesh(*borders, picture, rasterized=True, zorder=0)


def _line_style(curve: Curve) -> dict[str, Any]:
    if curve.style not in MARKERS:
        width = {"solid": 1.2, "thin": 0.5}.get(curve.style, 0.8)
        return {"color": curve.color, "lw": width, "ls": curve.style.replace("thin", "solid")}
    style = {"color": curve.color, "ls": "", "marker": _SYMBOLS[curve.style], "mew": 0.7, "mfc": "none", "ms": 3.5}
    if curve.style in ("dot", "disc"):
        style |= {"mew": 0, "mfc": curve.color, "ms": _POINTS_PER_PIXEL * dot_size(curve)}
    return style | {"ring": {"ms": 8, "mew": 1}, "cross": {"ms": 5}}.get(curve.style, {})


def wrap_labels(axes: Any, width: float, height: float) -> bool:
    """Wrap the title and the labels that exceed this width or height in pixels. Returns whether any did."""
    was_wrapped = False
    for text in axes.title, axes.xaxis.label, *(one.yaxis.label for one in (axes, *axes.child_axes)):
        original = text.get_text()
        length = len(plain(original))
        available = (np.inf, height) if text.get_rotation() else (width, np.inf)
        while length > 8 and (excess := max(text.get_window_extent().size / available)) > 1:
            length = min(int(length / excess), length - 1)
            text.set(text="\n".join(wrapped(original, length)), linespacing=1)
            was_wrapped = True
    return was_wrapped
