"""The settings under Style: the colours of the pictures, and the size and the title of the exported figure."""

import re
from functools import partial
from typing import Any

import ipywidgets as w

from ... import checks
from ...checks import Point
from ...errors import BadArgumentError
from ...views import View
from ...views.export.files import checked_size
from ...views.text import literal
from ..engine.work import Settings
from .binder import Board
from .sliders import Field, number
from .widgets import aside, row, tick

_COLORMAPS = ("viridis", "magma", "plasma", "cividis", "turbo", "twilight")


class Style:
    def __init__(self, board: Board) -> None:
        def bind(name: str, widget: Any, check: Any = None) -> Any:
            return board.bind(board.own(name), widget, check)

        self._key = board.own
        colormaps = [("default", None), *((name, name) for name in _COLORMAPS)]
        self.cmap = bind("cmap", w.Dropdown(options=colormaps, description="colours", tooltip="The colour map"))
        self.guide = bind("guide", tick("guide", True, "The line of slope −1.5"))
        self.shading = bind("shading", tick("shading", True, "The shading of the fit's range"))
        limits = _pair("limits", 140, "low, high", "The values at the two ends of the colour bar")
        self.clim = bind("clim", limits, _checked_limits)
        size = _pair("size", 105, "3.4, 2", "The exported figure's width and height, in inches")
        self.size = bind("export_size", size, lambda size: checked_size(size, 20, 1)[0])
        tooltip = "Dots an inch in the exported figure"
        dpi = Field("dpi", _dpi, lambda dpi: f"{dpi:g}" if dpi else "", width=80, placeholder="300", tooltip=tooltip)
        self.dpi = bind("export_dpi", dpi, lambda dpi: None if dpi is None else checks.number("dpi", dpi, 20, 2400))
        tooltip = "The exported title. Between $ signs it is mathematics"
        title = Field("title", str.strip, str, width=190, placeholder="the plain view's", tooltip=tooltip)
        self.title = bind("export_title", title, _checked_title)
        self.titled = bind("export_titled", tick("with title", True, "Whether the exported figure has a title"))
        exported = map(aside, (self.size, self.dpi, self.title, self.titled))
        self.widget = row(self.cmap, self.clim, *exported, self.guide, self.shading)

    def heading(self, settings: Settings) -> str | None:
        """The exported title. None leaves the view's own."""
        return (settings[self._key("export_title")] or None) if settings[self._key("export_titled")] else ""

    def options(self, settings: Settings) -> dict[str, Any]:
        """The arguments of `export` that were given."""
        return {name: value for name in ("size", "dpi") if (value := settings[self._key(f"export_{name}")])}


def _pair(name: str, width: int, placeholder: str, tooltip: str) -> Field:
    def shown(pair: Point | None) -> str:
        return ", ".join(f"{end:g}" for end in pair or ())

    return Field(name, partial(_two_numbers, name), shown, width=width, placeholder=placeholder, tooltip=tooltip)


def _two_numbers(name: str, text: str) -> tuple[float, ...] | None:
    words = re.sub("[,×x]", " ", text).split()
    if len(words) not in (0, 2):
        raise BadArgumentError(f"{name}={text!r:.40} cannot be read. Type two numbers, as in 3.4, 2, or nothing.")
    return tuple(number(name, word) for word in words) or None


def _dpi(text: str) -> float | None:
    return number("dpi", text) if text.strip() else None


def _checked_limits(clim: Any) -> Point | None:
    View((), "", "").set(clim=clim)
    return None if clim is None else (float(clim[0]), float(clim[1]))


def _checked_title(text: Any) -> str:
    """As mathematics where it can be set so, and otherwise as it was typed."""
    checks.instance("export_title", text, str, "a text")
    if "$" in text:
        from matplotlib.mathtext import MathTextParser

        try:
            MathTextParser("path").parse(text)
        except ValueError:
            return literal(text)
    return text
