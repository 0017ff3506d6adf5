"""The settings under Style: the colours of the pictures, and the size and the title of the exported figure."""

import re
from functools import partial
from typing import Any

import ipywidgets as w

from ... import checks
from ...checks import Point
from ...errors import BadArgumentError
from ...views import Image, View
from ...views.layers import GuideLine, Shading
from ...views.text import escape_math
from ..engine.work import Settings
from .binder import SettingsBinder
from .sliders import TextField, parse_number
from .widgets import checkbox, group, mark_passive, set_visible

_COLORMAPS = ("viridis", "magma", "plasma", "cividis", "turbo", "twilight")


class StyleControls:
    def __init__(self, binder: SettingsBinder) -> None:
        def bind(name: str, widget: Any, check: Any = None) -> Any:
            return binder.bind(binder.setting_key(name), widget, check)

        self._binder = binder
        self._key = binder.setting_key
        colormaps = [("default", None), *((name, name) for name in _COLORMAPS)]
        self.cmap = bind("cmap", w.Dropdown(options=colormaps, description="colours", tooltip="The colour map"))
        self.guide = bind("guide", checkbox("guide", True, "The line of slope −1.5"))
        self.shading = bind("shading", checkbox("shading", True, "The shading of the fit's range"))
        limits = _pair_field("limits", 140, "low, high", "The values at the two ends of the colour bar")
        self.clim = bind("clim", limits, _check_limits)
        size = _pair_field("size", 105, "inches", "The exported figure's width and height, in inches")
        self.size = bind("export_size", size, _check_size)
        tooltip = "Dots an inch in the exported figure"
        dpi = TextField("dpi", _parse_dpi, _format_dpi, width=80, placeholder="300", tooltip=tooltip)
        self.dpi = bind("export_dpi", dpi, lambda dpi: None if dpi is None else checks.number("dpi", dpi, 20, 2400))
        tooltip = "The exported title. Between $ signs it is mathematics"
        title = TextField("title", str.strip, str, width=190, placeholder="automatic", tooltip=tooltip)
        self.title = bind("export_title", title, _check_title)
        self.titled = bind("export_titled", checkbox("with title", True, "Whether the exported figure has a title"))
        exported = map(mark_passive, (self.size, self.dpi, self.title, self.titled))
        self.widget = group("Style", self.cmap, self.clim, *exported, self.guide, self.shading)
        # The controls that act on views alone, by setting, each with the kind of layer that it needs.
        self._for_views: dict[str, tuple[w.Widget, type]] = {
            "cmap": (self.cmap, Image),
            "clim": (self.clim, Image),
            "guide": (self.guide, GuideLine),
            "shading": (self.shading, Shading),
            "export_title": (self.title, object),
            "export_titled": (self.titled, object),
        }

    def _is_changed(self, name: str) -> bool:
        return self._binder.settings[self._key(name)] != self._binder.initial[self._key(name)]

    def show_applicable(self, views: list[View]) -> None:
        """Hide the controls that none of these views would heed, unless they have been changed."""
        for name, (widget, kind) in self._for_views.items():
            set_visible(self._is_changed(name) or any(view.of_kind(kind) for view in views), widget)

    def check_suits_user_figure(self) -> None:
        if changed := [name for name in self._for_views if self._is_changed(name)]:
            raise BadArgumentError(
                f"Nothing was written: Style's {changed[0].removeprefix('export_')} does not apply to a figure that "
                "your function draws. Put it back, and style the figure in the function."
            )

    def export_title(self, settings: Settings) -> str | None:
        """The exported title. None leaves the view's own."""
        return (settings[self._key("export_title")] or None) if settings[self._key("export_titled")] else ""

    def export_options(self, settings: Settings) -> dict[str, Any]:
        """The arguments of `export` that were given."""
        return {name: value for name in ("size", "dpi") if (value := settings[self._key(f"export_{name}")])}


def _pair_field(name: str, width: int, placeholder: str, tooltip: str) -> TextField:
    def format_pair(pair: Point | None) -> str:
        return ", ".join(f"{end:g}" for end in pair or ())

    parse = partial(_parse_pair, name)
    return TextField(name, parse, format_pair, width=width, placeholder=placeholder, tooltip=tooltip)


def _parse_pair(name: str, text: str) -> tuple[float, ...] | None:
    words = re.sub("[,×x]", " ", text).split()
    if len(words) not in (0, 2):
        raise BadArgumentError(f"{name}={text!r:.40} cannot be read. Type two numbers, as in 3.4, 2, or nothing.")
    return tuple(parse_number(name, word) for word in words) or None


def _check_size(size: Any) -> tuple[float, ...] | None:
    return None if size is None else tuple(checks.number("size", side, 1.5, 100) for side in checks.pair("size", size))


def _format_dpi(dpi: float | None) -> str:
    return f"{dpi:g}" if dpi else ""


def _parse_dpi(text: str) -> float | None:
    return parse_number("dpi", text) if text.strip() else None


def _check_limits(clim: Any) -> Point | None:
    View((), "", "").set(clim=clim)
    return None if clim is None else (float(clim[0]), float(clim[1]))


def _check_title(text: Any) -> str:
    """The title. If what stands between its dollar signs is not valid mathematics, they are escaped."""
    checks.instance("export_title", text, str, "a text")
    if "$" in text:
        from matplotlib.mathtext import MathTextParser

        try:
            MathTextParser("path").parse(text)
        except ValueError:
            return escape_math(text)
    return text
