"""Small widgets, each with a tooltip, and helpers for them. Their sizes are in style.css."""

import html
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import ipywidgets as w


def row(*children: w.Widget) -> w.HBox:
    return w.HBox([layout_item(child) for child in children]).add_class("ulamlab-row")


def group(heading: str, *children: w.Widget) -> w.VBox:
    """Controls under a heading, for a drawer."""
    return w.VBox([w.Label(heading).add_class("ulamlab-heading"), row(*children)]).add_class("ulamlab-group")


def drawer(description: str, tooltip: str, *groups: w.Widget) -> tuple[w.ToggleButton, w.VBox]:
    """A button, and the box that it opens over the plots. The style sheet does that, so it needs no kernel."""
    name = f"ulamlab-{description.lower()}"
    opener = mark_passive(w.ToggleButton(description=description, tooltip=tooltip)).add_class(f"{name}-opener")
    box = w.VBox([layout_item(child) for child in groups]).add_class("ulamlab-drawer").add_class(name)
    return opener, box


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


def menu(description: str, options: Mapping[str, str], tooltip: str) -> w.Dropdown:
    """A drop-down menu. `options` gives the text for each value."""
    labelled = [(text, value) for value, text in options.items()]
    return w.Dropdown(options=labelled, description=description, tooltip=tooltip)


def checkbox(description: str, value: bool, tooltip: str) -> w.Checkbox:
    return w.Checkbox(value, description=description, indent=False, tooltip=tooltip)


def set_options(menu: w.Dropdown, options: Iterable[str]) -> None:
    """Change a menu's options, and keep its value if that is among them."""
    options = tuple(options)
    if options != tuple(menu.options):
        value = menu.value
        menu.options = options
        menu.value = value if value in options else next(iter(options), None)


def set_visible(visible: object, *controls: w.Widget) -> None:
    for control in controls:
        getattr(control, "box", control).layout.display = None if visible else "none"


def is_visible(control: w.Widget) -> bool:
    return getattr(control, "box", control).layout.display != "none"


def release_others(pressed: w.ToggleButton, buttons: Iterable[w.ToggleButton]) -> None:
    """If this button is down, release the others."""
    for other in buttons:
        if pressed.value and other is not pressed:
            other.value = False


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
    return markup_line(html.escape(text), kind)


def markup_line(markup: str, kind: str = "line") -> str:
    # The last two classes keep MathJax away from a user's dollar signs.
    return f'<div class="ulamlab-line ulamlab-{kind} tex2jax_ignore mathjax_ignore">{markup}</div>' if markup else ""
