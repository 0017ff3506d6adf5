"""Frames as pixels, all of one size and with their axes in one place."""

import io
import math
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np

from ...checks import Point
from ..text import escape_math, plain
from ..view import View
from . import user_plots
from .files import lettered, parameters_of
from .frames import Frame
from .sizes import checked_size

DPI = 280
DEFAULT_PIXELS = 1e6  # A panel has fewer, and a user's figure gets no more unless dpi says so.
_SLACK = 0.13  # inches on either side of a panel, for tick labels with two more digits
_FOOTER = 0.22  # inches for the line with the slider's value


class RenderedFrame(NamedTuple):
    value: str | None
    pictures: list[np.ndarray]  # RGB bytes
    titles: list[str]
    parameters: str


class FrameRenderer:
    """Draws each frame with the layout of the first. Axes shrink only if a later frame's labels need the space.

    With `split`, each view of a frame is a picture of its own. Otherwise the slider's value is written under the frame.
    """

    def __init__(self, size: Point | None, dpi: float | None, label: str, split: bool) -> None:
        self._size = size
        self._dpi = dpi
        self._label = label
        self._split = split
        self._sizes: dict[int, Point] = {}  # in inches, by picture
        self._positions: dict[tuple[int, int], Any] = {}  # by picture and panel

    def measure_layout(self, frames: list[Frame]) -> None:
        """Make space for the frames that are likely to need most: both ends, and the one with the longest titles."""
        lengths = [sum(len(view.title) for view in frame.content) for frame in frames]
        for index in sorted({0, len(frames) - 1, int(np.argmax(lengths))}):
            for number, views in enumerate(self._groups(frames[index])):
                with self._figure(number, views, frames[index]) as fig:
                    self._hold_layout(number, fig)

    def render(self, frame: Frame) -> RenderedFrame:
        if not isinstance(frame.content, list):
            return self._render_user_plot(frame)
        groups = self._groups(frame)
        pictures = []
        for number, views in enumerate(groups):
            with self._figure(number, views, frame) as fig:
                self._hold_layout(number, fig)
                fig.texts[0].set_visible(False)
                pictures.append(_pixels(fig, fig.dpi, self._footer(frame)))
        titles = [plain(views[0].title) for views in groups]
        return RenderedFrame(frame.value, pictures, titles, parameters_of(frame.content))

    def _render_user_plot(self, frame: Frame) -> RenderedFrame:
        from matplotlib.figure import Figure
        from matplotlib.transforms import Affine2D

        with user_plots.figure(frame.content, self._sizes.get(0, self._size), self._dpi or 20) as fig:
            width, height = self._sizes.setdefault(0, tuple(fig.get_size_inches()))
            dpi = self._dpi or min(int(math.sqrt(DEFAULT_PIXELS / width / height)), DPI)
            slack = min(2.5 * _SLACK / width, 0.12)
            narrower = Affine2D().scale(1 - 1.5 * slack, 1).translate(slack, 0)
            for panel, axes in enumerate(fig.axes):  # They move together, since one may be another's colour bar.
                own = axes.get_position(original=True).transformed(narrower)
                axes.set_position(self._positions.setdefault((len(fig.axes), panel), own).frozen())
            user_plots.fit_axes(fig)
            picture = _pixels(fig, dpi, "")
            if footer := self._footer(frame):
                picture = np.vstack([picture, _pixels(Figure((width, _FOOTER)), dpi, footer)])
            return RenderedFrame(frame.value, [picture], [user_plots.title(fig)], "{}")

    def _footer(self, frame: Frame) -> str:
        if self._split or frame.value is None:
            return ""
        return f"{self._label} = {frame.value}" if self._label else frame.value

    def _groups(self, frame: Frame) -> list[list[View]]:
        """The views of each of the frame's pictures."""
        return [[view] for view in frame.content] if self._split else [lettered(frame.content)]

    def _figure(self, number: int, views: list[View], frame: Frame) -> AbstractContextManager[Any]:
        from ..backends.matplotlib_figure import figure

        panels = len(frame.content)
        size, dpi = checked_size(self._size, self._dpi or DPI, panels)
        if size and len(views) < panels:
            size = max(size[0] / 2, 1.5), max(size[1] / math.ceil(panels / 2), 1.5)
        placeholder = "footer" if self._footer(frame) else ""  # a caption that keeps one line free, and is then hidden
        return figure(views, 2, placeholder, dpi, self._sizes.get(number, size))

    def _hold_layout(self, number: int, fig: Any) -> None:
        """Give each panel the position that it had before, less what its labels need of that in this frame."""
        self._sizes[number] = tuple(fig.get_size_inches())
        for panel, axes in enumerate(fig.axes):
            own = axes.get_position(original=True)
            with_slack = own.padded(-_SLACK / fig.get_figwidth(), 0)
            held = self._positions.get((number, panel), with_slack)
            self._positions[number, panel] = own.intersection(own, held) or own
            axes.set_position(self._positions[number, panel].frozen())


def _pixels(fig: Any, dpi: float, footer: str) -> np.ndarray:
    from PIL import Image

    if footer:
        text = fig.text(0.5, 0.06 / fig.get_figheight(), escape_math(footer), size=9, ha="center", usetex=False)
        text.set_size(9 * min(0.96 * fig.bbox.width / (text.get_window_extent().width or 1), 1))
    stream = io.BytesIO()
    fig.savefig(stream, format="png", dpi=dpi, transparent=False, pil_kwargs={"compress_level": 0})
    with Image.open(stream) as picture:
        white = Image.new("RGBA", picture.size, "white")
        return np.asarray(Image.alpha_composite(white, picture.convert("RGBA")).convert("RGB"))
