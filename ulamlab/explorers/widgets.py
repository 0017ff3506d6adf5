"""Small widgets, each with a tooltip. Their sizes are in style.css."""

import html
import math
from collections.abc import Callable, Sequence
from typing import Any

import ipywidgets as w
from traitlets import Bunch

from ..errors import UlamLabError


def row(*children: w.Widget) -> w.HBox:
    return w.HBox([placed(child) for child in children]).add_class("ulamlab-row")


def placed(control: w.Widget) -> w.Widget:
    def renew_tooltip(_: Any) -> None:
        tooltip, control.tooltip = control.tooltip, ""
        control.tooltip = tooltip

    # The page shows the tooltips of these only if they have no label, and only once they have changed.
    if isinstance(control, w.Dropdown | w.Text | w.FloatText) and control.description:
        control.description_allow_html = True
        control.description = f'<span title="{html.escape(control.tooltip)}">{control.description}</span>'
    elif isinstance(control, w.Dropdown | w.Text | w.FloatText):
        control._view_count = 0
        control.observe(renew_tooltip, "_view_count")
    return getattr(control, "box", control)


def button(description: str, action: Callable[[], None], tooltip: str) -> w.Button:
    made = w.Button(description=description, tooltip=tooltip)
    made.on_click(lambda _: action())
    return made


def toggle(tooltips: dict[str, str]) -> w.ToggleButtons:
    return w.ToggleButtons(options=list(tooltips), tooltips=list(tooltips.values()))


def tick(description: str, value: bool, tooltip: str) -> w.Checkbox:
    return w.Checkbox(value, description=description, indent=False, tooltip=tooltip)


def time_slider(value: float, decades: int, tooltip: str, readout_format: str = ".0f") -> w.FloatLogSlider:
    """Without steps, to which the page would round a typed time."""
    return w.FloatLogSlider(
        value, min=0, max=decades, step=None, readout_format=readout_format, description="t", tooltip=tooltip
    )


def slider(
    description: str, value: float, low: float, high: float, stops: int, tooltip: str, step: float | None = None
) -> w.FloatSlider:
    """Its readout has every digit that it can set, so that what is shown is what is used."""
    step = step or 10.0 ** math.floor(math.log10((high - low) / stops or 1))
    digits = next((n for n in range(8) if math.isclose(round(step, n), step)), None)
    return w.FloatSlider(
        value, min=min(low, value), max=max(high, value), step=step, description=description, tooltip=tooltip,
        readout_format=".4e" if digits is None or step > 100 else f".{digits}f",
    )  # fmt: skip


def flip(widget: w.Widget) -> None:
    widget.layout.display = None if widget.layout.display else "none"


def fold(description: str, tooltip: str, content: w.Widget) -> tuple[w.Widget, ...]:
    """A button, and the content that it shows and hides."""
    flip(content)
    return button(description, lambda: flip(content), tooltip), content


def close_all(*widgets: Any) -> None:
    """ipywidgets keeps each widget, with all that its callbacks hold, until it is closed."""
    for widget in widgets:
        if isinstance(widget, w.Widget) and widget.comm is not None:
            widget.close()
            close_all(*getattr(widget, "children", ()), *(getattr(widget, part, None) for part in ("layout", "style")))


def on_change(action: Callable[[], None], *controls: w.Widget) -> None:
    for control in controls:
        control.observe(lambda _: action(), "value")


def line(text: str, kind: str = "line") -> str:
    """Text as HTML. `kind` is "line", "notice" or "error"."""
    # The last classes keep MathJax away from a user's dollar signs.
    classes = f"ulamlab-line ulamlab-{kind} tex2jax_ignore mathjax_ignore"
    return f'<div class="{classes}">{html.escape(text)}</div>' if text else ""


class Ladder(w.SelectionSlider):
    """A slider over round values, whose readout takes any other that `check` lets through.

    ipywidgets' own readout shows what is typed into it, and ignores it.
    """

    value: Any
    settling = False

    def __init__(
        self, description: str, rungs: Sequence[float], value: float, check: Callable[[Any], float], tooltip: str
    ) -> None:
        self._rungs, self.check, value = rungs, check, check(value)
        self.refuse: Callable[[str], None] = lambda message: None
        super().__init__(
            options=self._with(value), value=value, description=description, tooltip=tooltip, readout=False
        )
        self.typed = w.Text(_short(value), continuous_update=False, tooltip=tooltip)
        self.box = w.HBox([self, self.typed]).add_class("ulamlab-ladder").add_class("widget-inline-hbox")
        on_change(self._show, self)
        on_change(self._take, self.typed)

    def _with(self, value: float) -> list[tuple[str, float]]:
        return [(_short(one), one) for one in sorted({*self._rungs, value})]

    def _show(self) -> None:
        self.typed.value = _short(self.value)

    def _take(self) -> None:
        text = self.typed.value
        if text == _short(self.value):
            return
        try:
            value = self.check(float(text))
        except (UlamLabError, ValueError) as error:
            unread = f"{self.description}={text!r:.40} is not a number. Type one, such as {_short(self.value)}."
            self.refuse(str(error) if isinstance(error, UlamLabError) else unread)
        else:
            self.put(value)
        self._show()

    def put(self, value: float) -> None:
        before, self.settling = self.value, True  # new options fall back to the first rung, which is no move
        with self.hold_sync():
            self.options = self._with(value)
            self.value, self.settling = value, False
        self.notify_change(Bunch(name="value", old=before, new=value, owner=self, type="change"))


def _short(value: float) -> str:
    text = f"{value:g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")
    return text if float(text) == value else repr(value)
