"""Frames as pixels, all of one size and with their axes in one place."""

import io
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np

from ...checks import Point
from ..text import literal, plain
from ..view import View
from . import user_plots
from .files import lettered, parameters_of
from .frames import Pair
from .sizes import checked_size

DPI = 280
USUAL_PIXELS = 1e6  # a panel has fewer, and a user's figure gets no more unless dpi says so
_SLACK = 0.13  # inches on either side of a panel, for tick labels with two more digits
_FOOT = 0.22  # inches for a film's line of text


class Shot(NamedTuple):
    value: str | None
    pictures: list[np.ndarray]  # RGB bytes
    titles: list[str]
    parameters: str


class Camera:
    """`apart` gives each view of a frame a picture of its own. Otherwise the frame's value is written under it."""

    def __init__(self, size: Point | None, dpi: float | None, label: str, apart: bool) -> None:
        self._size = size
        self._dpi = dpi
        self._label = label
        self._apart = apart
        self._sizes: dict[int, Point] = {}  # by picture
        self._places: dict[tuple[int, int], Any] = {}  # by picture and panel
        self._reaches: dict[tuple[int, int, int], float] = {}  # by picture, panel and upright axis

    def rehearse(self, pairs: list[Pair]) -> None:
        """Leave room for the frames that are likely to need most: both ends, and the one with the longest titles."""
        if isinstance(pairs[0][1], list):
            lengths = [sum(len(view.title) for view in frame) for _, frame in pairs]
            for index in sorted({0, len(pairs) - 1, int(np.argmax(lengths))}):
                value, frame = pairs[index]
                for n, views in enumerate(self._groups(frame)):
                    with self._figure(n, views, len(frame), self._note(value)) as drawn:
                        self._leave_room(n, drawn)

    def shoot(self, value: str | None, frame: Any) -> Shot:
        note = self._note(value)
        if not isinstance(frame, list):
            picture, title = self._foreign(frame, note)
            return Shot(value, [picture], [title], "{}")
        groups = self._groups(frame)
        pictures = []
        for n, views in enumerate(groups):
            with self._figure(n, views, len(frame), note) as drawn:
                if (n, 0) not in self._places:
                    self._leave_room(n, drawn)
                self._hold(n, drawn)
                pictures.append(_pixels(drawn, drawn.dpi, note))
        return Shot(value, pictures, [plain(views[0].title) for views in groups], parameters_of(frame))

    def _note(self, value: str | None) -> str:
        if self._apart or value is None:
            return ""
        return f"{as_name(self._label)} = {value}" if self._label else value

    def _groups(self, frame: list[View]) -> list[list[View]]:
        return [[view] for view in frame] if self._apart else [lettered(frame)]

    @contextmanager
    def _figure(self, n: int, views: list[View], panels: int, note: str) -> Iterator[Any]:
        from ..backends.matplotlib_figure import figure

        size, dpi = checked_size(self._size, self._dpi or DPI, panels)
        if size and len(views) < panels:
            size = max(size[0] / 2, 1.5), max(size[1] / math.ceil(panels / 2), 1.5)
        # A caption that is not shown keeps one line free, however long the note is.
        with figure(views, 2, "note" * bool(note), dpi, self._sizes.get(n, size)) as drawn:
            for text in drawn.texts:
                text.set_visible(False)
            self._sizes[n] = tuple(drawn.get_size_inches())
            yield drawn

    def _leave_room(self, n: int, drawn: Any) -> None:
        for panel, axes in enumerate(drawn.axes):
            place = axes.get_position(original=True).padded(-_SLACK / drawn.get_figwidth(), 0)
            self._places[n, panel] = place.intersection(place, self._places.get((n, panel), place)) or place
            for number, axis in enumerate(_upright(axes)):
                key = n, panel, number
                self._reaches[key] = max(self._reaches.get(key, 0), _reach(axis) + _SLACK * drawn.dpi)

    def _hold(self, n: int, drawn: Any) -> None:
        strips = max((legend.get_window_extent().y1 for legend in drawn.legends), default=0)
        for panel, axes in enumerate(drawn.axes):
            place = self._places[n, panel].frozen()
            if strips:  # a jump is better than a legend across the axes' names
                place.y0 = max(place.y0, axes.get_position(original=True).y0)
            axes.set_position(place)
            axes.apply_aspect()
            for number, axis in enumerate(_upright(axes)):
                if reach := self._reaches.get((n, panel, number)):
                    _hold_name(axis, reach)
            _keep_inside(axes)

    def _foreign(self, plot: Any, note: str) -> tuple[np.ndarray, str]:
        from matplotlib.figure import Figure
        from matplotlib.transforms import Affine2D

        with user_plots.figure(plot, self._sizes.get(0, self._size), self._dpi or 20) as drawn, ExitStack() as undo:
            width, height = self._sizes[0] = tuple(drawn.get_size_inches())
            dpi = self._dpi or min(int(math.sqrt(USUAL_PIXELS / width / height)), DPI)
            if drawn.get_layout_engine():
                drawn.draw_without_rendering()
            slack = min(2.5 * _SLACK / width, 0.12)
            narrower = Affine2D().scale(1 - 1.5 * slack, 1).translate(slack, 0)
            own = [axes.get_position(original=True).transformed(narrower).frozen() for axes in drawn.axes]
            places = [self._places.setdefault((len(own), panel), place) for panel, place in enumerate(own)]
            undo.enter_context(user_plots.placed(drawn, places))
            user_plots.fit(drawn)  # a jump is better than a label that is cut off
            picture = _pixels(drawn, dpi, "")
            if note:
                picture = np.vstack([picture, _pixels(Figure((width, _FOOT)), dpi, note)])
            return picture, user_plots.title(drawn)


def as_name(label: str) -> str:
    """The slider's name as text. Only paired dollar signs are mathematics."""
    return label if label.count("$") % 2 else plain(label)


def _upright(axes: Any) -> list[Any]:
    """The y axis, and those of the colour bars."""
    return [one.yaxis for one in (axes, *axes.child_axes)]


def _reach(axis: Any) -> float:
    """Pixels from an upright axis to its name."""
    locator = axis.axes.get_axes_locator()
    axis.axes.apply_aspect(locator(axis.axes, None) if locator else None)
    axis.get_tightbbox()  # which places the name
    x = axis.label.get_position()[0]
    return float(max(axis.axes.bbox.x0 - x, x - axis.axes.bbox.x1))


def _hold_name(axis: Any, reach: float) -> None:
    from matplotlib.transforms import IdentityTransform, blended_transform_factory

    if (needed := _reach(axis)) > reach and (labels := axis.get_ticklabels()):
        widest = max(label.get_window_extent().width for label in labels) or 1
        axis.set_tick_params(labelsize=labels[0].get_size() * max(1 - (needed - reach) / widest, 0.5))
    box = axis.axes.bbox
    x = box.x0 - reach if axis.get_label_position() == "left" else box.x1 + reach
    axis.set_label_coords(x, 0.5, blended_transform_factory(IdentityTransform(), axis.axes.transAxes))


def _keep_inside(axes: Any) -> None:
    """A title or a legend may need more room than has been left for it."""
    page = axes.figure.bbox
    box = axes.title.get_window_extent()
    if box.width:
        middle = (box.x0 + box.x1) / 2
        room = min(1.96 * min(middle, page.x1 - middle) / box.width, (page.y1 - box.y0) / box.height)
        axes.title.set_size(axes.title.get_size() * min(max(room, 0.4), 1))
    legend = axes.get_legend()
    if legend and page.padded(2).count_contains(legend.get_window_extent().corners()) < 4:
        axes.legend(legend.legend_handles, [text.get_text() for text in legend.texts], loc="best")


def _pixels(drawn: Any, dpi: float, note: str) -> np.ndarray:
    from PIL import Image

    if note:
        text = drawn.text(0.5, 0.06 / drawn.get_figheight(), literal(note), size=9, ha="center", usetex=False)
        text.set_size(9 * min(0.96 * drawn.bbox.width / (text.get_window_extent().width or 1), 1))
    stream = io.BytesIO()
    drawn.savefig(stream, format="png", dpi=dpi, transparent=False, pil_kwargs={"compress_level": 0})
    with Image.open(stream) as picture:
        white = Image.new("RGBA", picture.size, "white")
        return np.asarray(Image.alpha_composite(white, picture.convert("RGBA")).convert("RGB"))
