"""Small widgets, each with a tooltip, and helpers for them. Their sizes are in style.css."""

import html
from collections.abc import Callable, Iterable
from typing import Any

import ipywidgets as w


def row(*children: w.Widget) -> w.HBox:
    return w.HBox([layout_item(child) for child in children]).add_class("ulamlab-row")


def layout_item(control: w.Widget) -> w.Widget:
    """The widget that stands for a control in a row. For one of our sliders it includes the text box."""
    # ipywidgets shows no tooltip on these two, so it goes onto their label.
    if isinstance(control, w.Dropdown | w.Text) and not control.description_allow_html:
        control.description_allow_html = True
        control.description = f'<span title="{html.escape(control.tooltip)}">{html.escape(control.description)}</span>'
    return getattr(control, "box", control)


def button(description: str, action: Callable[[], None], tooltip: str) -> w.Button:
    widget = w.Button(description=description, tooltip=tooltip)
    widget.on_click(lambda _: action())
    return widget


def mark_passive(control: Any) -> Any:
    """Mark a control that changes no picture, so that using it does not grey the plots while the kernel is busy."""
    return control.add_class("ulamlab-passive")


def toggle(tooltips: dict[str, str]) -> w.ToggleButtons:
    """A row of buttons of which one is chosen, from each option's tooltip."""
    return w.ToggleButtons(options=list(tooltips), tooltips=list(tooltips.values()))


def checkbox(description: str, value: bool, tooltip: str) -> w.Checkbox:
    return w.Checkbox(value, description=description, indent=False, tooltip=tooltip)


def set_options(menu: w.Dropdown, options: Iterable[str]) -> None:
    """Change a menu's options, and keep its value if that is among them."""
    options = tuple(options)
    if options != tuple(menu.options):
        value = menu.value
        menu.options = options
        menu.value = value if value in options else next(iter(options), None)


def toggle_visible(widget: w.Widget) -> None:
    widget.layout.display = None if widget.layout.display else "none"


def collapsible(description: str, tooltip: str, content: w.Widget) -> tuple[w.Widget, ...]:
    """A button, and the content that it shows and hides."""
    toggle_visible(content)
    return mark_passive(button(description, lambda: toggle_visible(content), tooltip)), content


def close_all(*widgets: Any) -> None:
    """Close widgets with their parts. Until then ipywidgets keeps each alive, with all that its callbacks refer to."""
    for widget in widgets:
        if isinstance(widget, w.Widget) and widget.comm is not None:
            widget.close()
            parts = (getattr(widget, part, None) for part in ("layout", "style", "box"))
            close_all(*getattr(widget, "children", ()), *parts)


def on_change(action: Callable[[], None], *controls: w.Widget) -> None:
    for control in controls:
        control.observe(lambda _: action(), "value")


def html_line(text: str, kind: str = "line") -> str:
    """Text as a line of HTML. `kind` is "line", "notice" or "error"."""
    # The last two classes keep MathJax away from a user's dollar signs.
    classes = f"ulamlab-line ulamlab-{kind} tex2jax_ignore mathjax_ignore"
    return f'<div class="{classes}">{html.escape(text)}</div>' if text else ""
