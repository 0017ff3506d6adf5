"""The kernel's side of one plot. The browser's side is js/plot.js."""

from collections.abc import Callable
from typing import Any

import ipywidgets as w
import numpy as np
import traitlets

from ...views import View
from .frames import frame


class Plot(w.Widget):
    """The frame is part of the widget's state, so a page that opens late or misses a message still gets it.

    It is a plain widget without a view, since anywidget drops all messages to a model that was slow to start.
    """

    frame = traitlets.Any(None).tag(sync=True)
    draws_box = traitlets.Bool(False).tag(sync=True)  # Whether a drag goes to `on_box`. Otherwise it zooms.
    window = traitlets.Any(None)  # The limits of x and y, if the user has zoomed.
    pixels = traitlets.Any((640, 300))  # The width and height inside the axes.

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name
        self.view: View | None = None
        self.figure: Any = None  # The matplotlib figure or HoloViews object that is shown in place of a view.
        self.optional = False  # It takes no room while it has no view.
        self.legend_inside = False  # Its lower left corner is empty, and holds the legend.
        self.stale = False  # It does not show the current settings.
        self.on_click: Callable[[float, float], None] = lambda x, y: None
        self.on_box: Callable[..., None] = lambda x, y: None
        self.last_frame: tuple[int, View | None] = (0, None)  # Its number, and the view with all that it shows.

    def as_seen(self) -> View | None:
        """The view, zoomed as it is on the screen."""
        return self.view.zoom(*self.window) if self.view and self.window else self.view

    def show(self, view: View | None, *screen_layers: Any, title: str = "", final: bool = False) -> None:
        """Send a frame. The layers and the title are not exported. Only a `final` frame gets a HoloViews figure."""
        number = self.last_frame[0] + 1
        decorated = None
        content = None
        if view is not None:
            xlim, ylim = self.window or (view.limits("x"), view.limits("y"))
            decorated = view.add(*screen_layers).set(xlim=xlim, ylim=ylim, title=title or view.title)
            content = frame(decorated, self.pixels)
            content |= {"number": number, "final": final, "pixels": self.pixels, "zoomed": bool(self.window)}
            content["legend_inside"] = self.legend_inside
        self.view = view
        self.last_frame = number, decorated
        self.frame = content

    def on_event(self, event: dict[str, Any]) -> None:
        """Handle a click, a drawn box, a zoom or a new size."""
        if "click" in event:
            self.on_click(*event["click"])
        elif "box" in event:
            self.on_box(*map(tuple, event["box"]))
        elif "window" in event:
            self.window = event["window"] and self._within_the_map(event["window"])
        else:
            self.pixels = tuple(event["pixels"])

    def _within_the_map(self, window: list[list[float]]) -> tuple[tuple[float, ...], ...] | None:
        """Move a window of a phase plane back inside its full view. One that holds all of that is no zoom."""
        low, high = np.transpose(window)
        if self.view and self.view.is_phase_plane and not self.view.log:
            least, most = np.sort([self.view.limits(axis) for axis in "xy"]).T
            if (high - low >= most - least).all():
                return None
            sizes = np.minimum(high - low, most - least)
            low = np.clip(low, least, most - sizes)
            high = np.minimum(low + sizes, most)
        return tuple(zip(low.tolist(), high.tolist(), strict=True))
