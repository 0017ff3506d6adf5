"""Views drawn by matplotlib, for print."""

import io
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from .. import checks
from ..checks import Point
from .layers import GREY, MARKERS, Band, Cloud, Curve, Hatch, Image, Zone
from .legends import place_legend
from .raster import color_ticks, palette, rasterize, shade
from .scene import Scene
from .text import plain

_STYLE: Any = {
    "font.family": "STIXGeneral", "mathtext.fontset": "stix", "font.size": 9, "axes.titlesize": 9,
    "legend.fontsize": 7.5, "legend.frameon": False, "legend.labelspacing": 0.25, "axes.linewidth": 0.6,
    "xtick.direction": "in", "ytick.direction": "in", "xtick.top": True, "ytick.right": True,
    "hatch.linewidth": 0.4, "text.usetex": False, "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 5), "savefig.bbox": "standard",
    "figure.autolayout": False, "figure.constrained_layout.use": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}  # fmt: skip
_ONE_AT_A_TIME = threading.RLock()  # matplotlib's settings are global
_SYMBOLS = dict(zip(MARKERS, "os^D+o.", strict=True))
_COLUMN = 3.4  # inches: one column of a journal


def _height(view: Scene) -> float:
    """In inches, for a panel one column wide."""
    return (2.8 if view.is_phase_plane else 3.5) if view.square else 2.0 if view.is_phase_plane else 2.6


@contextmanager
def figure(
    views: Sequence[Scene], columns: int = 2, caption: str = "", dpi: float = 300, size: Point | None = None
) -> Iterator[Figure]:
    """The views side by side, `columns` to a row. Save it inside the block, where the style holds."""
    with _ONE_AT_A_TIME, matplotlib.rc_context(_STYLE):
        columns = min(columns, len(views))
        tallest = max(map(_height, views))
        heights = [tallest if len({*map(_height, views)}) == 1 else 2.6] * -(-len(views) // columns)
        lines = _wrap(caption, int(74 * (size[0] / _COLUMN if size else columns)))
        foot = 0.15 * len(lines) + 0.05 * bool(lines)
        width, height = size or (_COLUMN * columns, sum(heights) + foot)
        share = min(foot / height, 0.5)
        layout = ConstrainedLayoutEngine(rect=(0, share, 1, 1 - share))
        drawn = Figure((width, height), dpi=dpi, layout=layout)
        drawn.text(0.015, share * 0.95, "\n".join(lines), size=7.5, va="top", color="#333333")
        places = drawn.add_gridspec(len(heights), columns, height_ratios=heights)
        pixels = max(int(0.68 * width / columns * dpi), 2), max(int(0.65 * (height - foot) / len(heights) * dpi), 2)
        panels = [drawn.add_subplot(places[divmod(n, columns)]) for n in range(len(views))]
        for axes, view in zip(panels, views, strict=True):
            _draw(axes, view, pixels)
        layout.execute(drawn)  # only now are the panels' sizes known
        if sum(map(place_legend, panels)):
            layout.execute(drawn)
        drawn.set_layout_engine(None)  # or saving would lay it out again, and draw it twice
        yield drawn


def plot(view: Scene, axes: Any) -> Any:
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
    checks.instance("ax", axes, Axes, "one pair of matplotlib axes, as from plt.subplots()")
    width, height = (max(int(300 * side / axes.figure.dpi), 2) for side in axes.bbox.size)
    _draw(axes, view, (width, height))
    place_legend(axes)
    return axes


def _wrap(text: str, width: int) -> list[str]:
    """Lines of about this many characters as they are seen, never broken inside mathematics."""
    lines: list[str] = []
    for word in re.findall(r"(?:\$[^$]*\$|\S)+", text):
        if lines and len(plain(f"{lines[-1]} {word}")) <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines


def thumbnail(
    views: Sequence[Scene], columns: int = 2, caption: str = "", dpi: float = 220
) -> tuple[bytes, dict[str, int]]:
    """A PNG for a notebook, with the width at which to show it."""
    stream = io.BytesIO()
    with figure(views, columns, caption, dpi) as drawn:
        drawn.savefig(stream, format="png", dpi="figure")
    return stream.getvalue(), {"width": int(140 * drawn.get_figwidth())}


def _draw(axes: Any, view: Scene, pixels: tuple[int, int]) -> None:
    xlim, ylim = view.limits("x"), view.limits("y")
    axes.set(xscale="log" if "x" in view.log else "linear", yscale="log" if "y" in view.log else "linear")
    axes.set(xlim=xlim, ylim=ylim, xlabel=view.xlabel, ylabel=view.ylabel)
    axes.set_title(view.title)
    for layer in view.layers:
        match layer:
            case Image():
                raster, colors = rasterize(layer, xlim, ylim, *pixels), palette(layer)
                for picture in (colors[raster.levels], *([] if raster.veil is None else [raster.veil])):
                    axes.imshow(picture, extent=raster.extent, origin="lower", aspect="auto", interpolation="none")
                norm = (LogNorm if layer.scale == "log" else Normalize)(raster.low, raster.high)
                scale = ScalarMappable(norm, ListedColormap(colors[1:]))
                bar = axes.figure.colorbar(scale, axes.inset_axes((1.03, 0, 0.035, 1)), label=layer.label)
                bar.ax.yaxis.set_offset_position("left")
                if layer.classes or layer.scale == "phase":
                    ticks = color_ticks(layer, raster)
                    bar.set_ticks(list(ticks), labels=list(ticks.values()))
            case Cloud():
                picture = shade(layer, xlim, ylim, *pixels)
                axes.imshow(picture, extent=(*xlim, *ylim), origin="lower", aspect="auto", interpolation="none")
            case Band():
                low = view.drawable("y", layer.low.clip(ylim[0]))
                axes.fill_between(
                    view.drawable("x", layer.x),
                    low,
                    layer.high,
                    color=layer.color,
                    alpha=layer.opacity,
                    lw=0,
                    label=layer.label,
                )
            case Zone(axis, low, high, color) if low == high:
                (axes.axvline if axis == "x" else axes.axhline)(low, color=color, lw=0.8, ls=":")
            case Zone("y", low, high, color):
                axes.axhspan(low, high, facecolor="#eeeeee", edgecolor=color, hatch="////", lw=0.4, alpha=0.8)
            case Zone(_, low, high, color):
                axes.axvspan(low, high, color=color, alpha=0.6 if view.of_kind(Image) else 0.12, lw=0)
            case Hatch(polygons):
                rings = [Path(ring, closed=True) for polygon in polygons for ring in polygon]
                look = {"facecolor": "#eeeeee", "edgecolor": GREY, "hatch": "////", "lw": 0.4, "alpha": 0.8}
                axes.add_artist(PathPatch(Path.make_compound_path(*rings), **look))
            case Curve():
                axes.plot(view.drawable("x", layer.x), view.drawable("y", layer.y), label=layer.label, **_look(layer))
    for name in view.log:
        axis = getattr(axes, f"{name}axis")
        if view.limits(name)[1] > 10 * view.limits(name)[0]:
            axis.set_minor_formatter(ticker.NullFormatter())
            if view.limits(name)[1] < 50 * view.limits(name)[0] and 1e-3 < view.limits(name)[0] < 1e3:
                axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))  # the decades alone would be one label
                axis.set_major_formatter("{x:g}")
    if view.square:
        axes.set_aspect("equal")
    if view.of_kind(Image):
        axes.tick_params(direction="out", top=False, right=False, length=2)


def _look(curve: Curve) -> dict[str, Any]:
    if curve.style not in MARKERS:
        width = {"solid": 1.2, "thin": 0.5}.get(curve.style, 0.8)
        return {"color": curve.color, "lw": width, "ls": curve.style.replace("thin", "solid")}
    look = {"color": curve.color, "ls": "", "marker": _SYMBOLS[curve.style], "mew": 0.7, "mfc": "none", "ms": 3.5}
    if curve.style == "dot":
        look |= {"mew": 0, "mfc": curve.color, "ms": 1.6 if len(curve.x) > 5000 else 3 if len(curve.x) > 500 else 6}
    return look | {"ring": {"ms": 8, "mew": 1}, "cross": {"ms": 5}}.get(curve.style, {})
