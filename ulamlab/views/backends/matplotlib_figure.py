"""Views drawn by matplotlib, for print."""

import io
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D

from ...checks import Point
from ..scene import BESIDE, Scene
from ..text import for_print, wrapped
from .legends import Entries, place_inside, place_outside, widest
from .matplotlib_axes import draw, fit_texts

_STYLE: Any = {
    "font.family": "STIXGeneral",
    "font.size": 9,
    "mathtext.fontset": "stix",
    "text.usetex": False,
    "axes.titlesize": 9,
    "axes.titlepad": 4,
    "axes.labelpad": 2,
    "axes.linewidth": 0.6,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 5),
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "legend.labelspacing": 0.25,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "hatch.linewidth": 0.4,
    "savefig.bbox": "standard",
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "ps.fonttype": 42,
}
_ONE_AT_A_TIME = threading.RLock()  # matplotlib's settings are global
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
        lines = wrapped(for_print(caption), int(74 * (size[0] / _COLUMN if size else columns)))
        foot = 0.15 * len(lines) + 0.05 * bool(lines)
        width, height = size or (_COLUMN * columns, sum(heights) + foot)
        share = min(foot / height, 0.5)
        layout = ConstrainedLayoutEngine(rect=(0, share, 1, 1 - share))
        drawn = Figure((width, height), dpi=dpi, layout=layout)
        FigureCanvasAgg(drawn)  # which keeps its renderer, so that each text is measured once
        drawn.text(0.015, share * 0.95, "\n".join(lines), size=7.5, va="top", color="#333333")
        places = drawn.add_gridspec(len(heights), columns, height_ratios=heights)
        pixels = max(int(0.68 * width / columns * dpi), 2), max(int(0.65 * (height - foot) / len(heights) * dpi), 2)
        panels = [drawn.add_subplot(places[divmod(n, columns)]) for n in range(len(views))]
        entries = [draw(axes, view, pixels) for axes, view in zip(panels, views, strict=True)]
        _lay_out(drawn, layout, columns)
        _place_legends(drawn, layout, columns, list(zip(panels, views, entries, strict=True)))
        drawn.set_layout_engine(None)  # or saving would lay it out again, and draw it twice
        yield drawn


def _lay_out(drawn: Figure, layout: Any, columns: int) -> None:
    """Twice, since a colour bar's room depends on the size of its panel. Then again if a long text had to break."""
    for _ in range(1 + any(axes.child_axes for axes in drawn.axes)):
        layout.execute(drawn)
    broken = False
    for n, axes in enumerate(drawn.axes):
        slot = drawn.bbox.width / columns
        middle = (axes.bbox.x0 + axes.bbox.x1) / 2
        reach = min(middle - n % columns * slot, (n % columns + 1) * slot - middle)
        width = max(axes.bbox.width, 1.95 * reach if columns == 1 else min(1.9 * reach, 1.3 * axes.bbox.width))
        broken |= fit_texts(axes, width, 1.25 * axes.bbox.height)
    if broken:
        layout.execute(drawn)


def _place_legends(drawn: Figure, layout: Any, columns: int, panels: list[tuple[Any, Scene, Entries]]) -> None:
    """One that has to go outside makes the panels smaller, so those inside are placed afresh after it."""
    inside = [panel for panel in panels if panel[2]]
    strips: dict[Any, tuple[list[str], Entries]] = {}
    foot = layout.get()["rect"][1]
    while outside := [panel for panel in inside if not place_inside(panel[0], panel[2], panel[1].legend)]:
        inside = [panel for panel in inside if not any(panel is other for other in outside)]
        for axes, view, entries in outside:
            if len(panels) == columns > 1 and view.legend != BESIDE:
                key = tuple((layer.label, str(layer.color)) for layer in view.entries)
                strips.setdefault(key, ([], entries))[0].extend(re.findall(r"^\(\w\)", view.title))
            else:
                place_outside(axes, entries, view.legend)
        top = _lay_strips(drawn, list(strips.values()), foot)
        layout.set(rect=(0, top, 1, 1 - top))
        layout.execute(drawn)


def _lay_strips(drawn: Figure, strips: list[tuple[list[str], Entries]], foot: float) -> float:
    """Under a row of panels a legend takes the figure's whole width, and so a line or two. Returns their top."""
    drawn.legends.clear()
    for letters, entries in sorted(strips, key=lambda strip: strip[0], reverse=True):
        named = [(Line2D([], [], ls=""), " ".join(letters))] if letters else []
        look = {"loc": "lower center", "bbox_to_anchor": (0.5, foot), "borderaxespad": 0.1}
        legend = widest(drawn, [*named, *entries], 0.98 * drawn.bbox.width, **look)
        foot = min(legend.get_window_extent().y1 / drawn.bbox.height, 0.6)
    return foot


def thumbnail(
    views: Sequence[Scene], columns: int = 2, caption: str = "", dpi: float = 220
) -> tuple[bytes, dict[str, int]]:
    """A PNG for a notebook, with the width at which to show it."""
    stream = io.BytesIO()
    with figure(views, columns, caption, dpi) as drawn:
        drawn.savefig(stream, format="png", dpi="figure")
    return stream.getvalue(), {"width": int(140 * drawn.get_figwidth())}
