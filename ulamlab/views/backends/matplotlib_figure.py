"""Several views as the panels of one matplotlib figure, in the style of a journal."""

import io
import math
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D

from ...checks import Point
from ..scene import BESIDE, Scene
from ..text import for_matplotlib, wrapped
from .legends import Entries, place_inside, place_outside, wide_legend
from .matplotlib_axes import draw, wrap_labels

# For every exported figure, the user's own too. Journals refuse Type 3 fonts, and a tight box would change the size.
EXPORT_SETTINGS: Any = {
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "savefig.bbox": "standard",
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}
_STYLE_FILE = Path(__file__).with_name("journal.mplstyle")
_RC_LOCK = threading.RLock()  # matplotlib's settings are global
_PANEL_WIDTH = 3.4  # inches: one column of a journal


def _panel_height(view: Scene) -> float:
    """The default height in inches."""
    if view.square:
        return 2.8 if view.is_phase_plane else 3.5
    return 2.0 if view.is_phase_plane else 2.6


@contextmanager
def figure(
    views: Sequence[Scene], columns: int = 2, caption: str = "", dpi: float = 300, size: Point | None = None
) -> Iterator[Figure]:
    """A figure of the views, with `columns` panels to a row. Save it inside the block, where the style applies."""
    columns = min(columns, len(views))
    rows = math.ceil(len(views) / columns)
    heights = set(map(_panel_height, views))
    row_height = heights.pop() if len(heights) == 1 else 2.6
    with _RC_LOCK, matplotlib.rc_context(EXPORT_SETTINGS, _STYLE_FILE):
        lines = wrapped(for_matplotlib(caption), int(74 * (size[0] / _PANEL_WIDTH if size else columns)))
        caption_height = 0.15 * len(lines) + 0.05 * bool(lines)
        width, height = size or (_PANEL_WIDTH * columns, rows * row_height + caption_height)
        bottom = min(caption_height / height, 0.5)
        fig = Figure((width, height), dpi=dpi, layout=ConstrainedLayoutEngine(rect=(0, bottom, 1, 1 - bottom)))
        FigureCanvasAgg(fig)  # This canvas keeps its renderer, so each text is measured once.
        fig.text(0.015, bottom * 0.95, "\n".join(lines), size=7.5, va="top", color="#333333")
        grid = fig.add_gridspec(rows, columns)
        pixels = max(int(0.68 * width / columns * dpi), 2), max(int(0.65 * (height - caption_height) / rows * dpi), 2)
        entries = [draw(fig.add_subplot(grid[n]), view, pixels) for n, view in enumerate(views)]
        _apply_layout(fig, columns)
        _add_legends(fig, views, entries, is_one_row=rows == 1 and columns > 1)
        fig.set_layout_engine(None)  # Otherwise savefig would compute the layout again, and draw twice.
        yield fig


def _apply_layout(fig: Any, columns: int) -> None:
    """Constrained layout ignores the length of a title or a label, so long ones are wrapped between two passes."""
    layout = fig.get_layout_engine()
    layout.execute(fig)
    if any(axes.child_axes for axes in fig.axes):  # a colour bar's width depends on its panel's
        layout.execute(fig)
    column_width = fig.bbox.width / columns
    was_wrapped = False
    for axes in fig.axes:
        center = axes.bbox.intervalx.mean() % column_width
        width = max(axes.bbox.width, 1.9 * min(center, column_width - center))
        was_wrapped |= wrap_labels(axes, width, 1.25 * axes.bbox.height)
    if was_wrapped:
        layout.execute(fig)


def _add_legends(fig: Any, views: Sequence[Scene], entries: list[Entries], is_one_row: bool) -> None:
    """In a single row of panels, a legend that does not fit inside goes under the whole figure."""
    layout = fig.get_layout_engine()
    bottom = layout.get()["rect"][1]
    inside = [n for n in range(len(views)) if entries[n]]
    shared: dict[Any, tuple[list[str], Entries]] = {}  # the letters of the panels that have the same entries
    # A legend outside makes the panels smaller, so those inside are then placed again.
    while outside := [n for n in inside if not place_inside(fig.axes[n], entries[n], views[n].legend)]:
        for n in outside:
            inside.remove(n)
            if is_one_row and views[n].legend != BESIDE:
                key = tuple((layer.label, str(layer.color)) for layer in views[n].legend_layers)
                shared.setdefault(key, ([], entries[n]))[0].extend(re.findall(r"^\(\w\)", views[n].title))
            else:
                place_outside(fig.axes[n], entries[n], views[n].legend)
        fig.legends.clear()
        top = bottom
        for letters, own in sorted(shared.values(), key=lambda group: group[0], reverse=True):
            heading = [(Line2D([], [], ls=""), " ".join(letters))] if letters else []
            anchor = {"loc": "lower center", "bbox_to_anchor": (0.5, top), "borderaxespad": 0.1}
            legend = wide_legend(fig, [*heading, *own], 0.98 * fig.bbox.width, **anchor)
            top = min(legend.get_window_extent().y1 / fig.bbox.height, 0.6)
        layout.set(rect=(0, top, 1, 1 - top))
        layout.execute(fig)


def thumbnail(
    views: Sequence[Scene], columns: int = 2, caption: str = "", dpi: float = 220
) -> tuple[bytes, dict[str, int]]:
    """A PNG for a notebook, with the width at which to show it."""
    stream = io.BytesIO()
    with figure(views, columns, caption, dpi) as fig:
        fig.savefig(stream, format="png", dpi="figure")
    return stream.getvalue(), {"width": int(140 * fig.get_figwidth())}
