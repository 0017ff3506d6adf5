"""What every explorer has: plots, a status line, Stop, and a bar that exports."""

import re
import threading
import time
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import ipywidgets as w

from ..errors import BadArgumentError
from ..views import Image, View, export
from ..views.export import MOVIES, NUMBERS, PICTURES
from ..views.live import LivePlot, legend
from ..views.text import plain
from . import notebook, script
from .controls import MapControls
from .exporting import ExportBar, Offer, Order
from .lanes import Lane
from .widgets import Ladder, button, line, on_change, row

_ALL, _STALE = "all plots", "ulamlab-stale"
Recipe = Callable[[], list[str]]  # statements, and last the expression of a view


class Explorer:
    name: str

    def __init__(self, controls: MapControls) -> None:
        self.controls, controls.changed = controls, self._changed
        self.plots: dict[str, LivePlot] = {}
        self.facts: dict[str, str] = {}  # the status line's parts, by topic
        self.status = w.HTML().add_class("ulamlab-status")
        self._panels: dict[str, w.VBox] = {}
        self._recipes: dict[str, tuple[Recipe, dict[str, Any]]] = {}
        self._offers: dict[str, Offer] = {}
        self._lanes: list[Lane] = []
        self._status_lock = threading.RLock()
        self._refusal = self._remark = ""
        self._continue = button("Continue", self.resume, "Start the work that is waiting, or carry on after Stop")
        self._still = notebook.Still(self._views, lambda: any(lane.busy for lane in self._lanes))

    def _changed(self, what: str) -> None:
        """React to a move of the shared controls."""
        raise NotImplementedError

    def lane(self) -> Lane:
        self._lanes.append(Lane(self._show_status))
        return self._lanes[-1]

    def wait(self, timeout: float = 600) -> None:
        """Block until all background work is done."""
        deadline, quiet = time.monotonic() + timeout, 0
        while quiet < 2:  # twice, since one lane may hand over to another while they are looked at
            quiet = 0 if any(lane.busy for lane in (*self._lanes, self.bar.lane)) else quiet + 1
            if time.monotonic() > deadline:
                raise TimeoutError(f"The explorer is still busy after {timeout} s: {self.status.value}")
            time.sleep(0.01)

    def stop(self) -> None:
        """End all background work. A long run keeps its checkpoint, and `resume` carries on from it."""
        for lane in (*self._lanes, self.bar.lane):
            lane.cancel()
        self._show_status()

    def close(self) -> None:
        """Stop all background work."""
        self.stop()

    def resume(self) -> None:
        """Carry on with work that was stopped, or start work that is waiting because it is long."""
        for lane in self._lanes:
            lane.resume()
        self._show_status()

    def code(self) -> str:
        """The plain Python that makes the pictures now shown."""
        pictures = {}
        for name, plot in self.plots.items():
            if name in self._recipes and plot.view:
                recipe, changes = self._recipes[name]
                *statements, expression = recipe()
                changes = changes | (self.bar.colors if plot.view.of_kind(Image) else {})
                if any(value is not None for value in changes.values()):
                    expression += script.call(".set", **changes)
                expression += f".zoom{plot.window}" if plot.window else ""
                pictures[re.sub(r"\W+", "_", name).strip("_") + "_view"] = [*statements, expression]
        return script.program(pictures)

    def plot(self, name: str, log: str = "", *, field: bool = False, square: bool = False) -> w.Widget:
        plot = self.plots[name] = LivePlot(name, log, field=field, square=square)
        if field:
            plot.on_box = self.controls.draw_hole
            on_change(lambda: plot.drag_draws_a_box(self.controls.drawing.value), self.controls.drawing)
        children = plot.screen.add_class("ulamlab-screen"), w.HTML().add_class("ulamlab-legend")
        self._panels[name] = w.VBox(children, layout={"grid_area": "abcdefgh"[len(self._panels)]})
        return self._panels[name].add_class("ulamlab-plot")

    def draw(self, name: str, view: View, recipe: Recipe, *aids: Any, label: str = "", **changes: Any) -> None:
        """Show `view.set(**changes)`. The aids and the label are for the screen, and are never exported."""
        plot = self.plots[name]
        with plot.screen.lock:
            plot.show(view.set(**changes, **self.bar.colors), *aids, title=label)
            self._recipes[name] = recipe, changes
            self._panels[name].remove_class(_STALE).children[1].value = legend(view)
        self._still.update_soon()

    def outdate(self, *plots: str, facts: tuple[str, ...] = ()) -> None:
        """Grey plots until they are drawn again, and drop facts from the status line."""
        for name in plots:
            self._panels[name].add_class(_STALE)
        with self._status_lock:
            self.facts = self.facts | dict.fromkeys(facts, "")

    def say(self, *, remark: str | None = None, **facts: str) -> None:
        """A remark explains a puzzling picture, on a line of its own."""
        with self._status_lock:
            self.facts = self.facts | {topic: plain(fact) for topic, fact in facts.items()}
            self._remark = self._remark if remark is None else remark
            self._show_status()

    def refuse(self, message: str) -> None:
        """Show why a click or a typed value had no effect. An empty message clears it."""
        self._refusal = message
        self._show_status()

    def _show_status(self) -> None:
        with self._status_lock:
            lanes = self._lanes
            stopped = any(lane.unfinished and not lane.question for lane in lanes)
            parts = [
                *self.facts.values(),
                *(lane.progress for lane in lanes if not lane.unfinished),
                "Stopped" * stopped,
            ]
            text = " · ".join(filter(None, parts))
            if any(lane.unfinished for lane in lanes):
                text = text.replace("still counting", "unfinished")
            notices = self._remark, *(notice for lane in lanes for notice in (lane.question, *lane.notices))
            lines = [(text, "line"), *((notice, "notice") for notice in notices)]
            lines += [(error, "error") for error in (self._refusal, *(lane.error for lane in lanes))]
            self.status.value = "".join(line(*one) for one in dict.fromkeys(lines))
            self._continue.disabled = not any(lane.unfinished for lane in lanes)

    def offer(self, name: str, result: Callable[[], Any]) -> None:
        """Let the export bar write the numbers of a result."""
        self._offers[name] = Offer(
            NUMBERS, lambda order: export(ready(result()), order.path, overwrite=order.overwrite)
        )

    def offer_movie(self, name: str, write: Callable[[Order], Path]) -> None:
        self._offers[name] = Offer(MOVIES, write)

    def _views(self, *names: str) -> list[View]:
        """As they are zoomed. Of all plots, those that are out of date are left out if any is not."""
        current = [name for name, panel in self._panels.items() if _STALE not in panel._dom_classes]
        return [view for name in names or current or self.plots if (view := self.plots[name].as_seen())]

    def _write_plots(self, names: tuple[str, ...], order: Order) -> Path:
        first, *others = ready(self._views(*names) or None)
        return export([order.titled(first), *others], order.path, overwrite=order.overwrite, **order.options)

    def _recolor(self) -> None:
        for plot in self.plots.values():
            plot.restyle(**self.bar.colors)
        self._still.update_soon()

    def assemble(self, *rows: w.HBox, grid: str, columns: str, heights: str = "1fr") -> None:
        """Lay out the rows of controls and the plots, which `grid` calls a, b and so on, and start the first work."""
        plots = {name: Offer(PICTURES + NUMBERS, partial(self._write_plots, (name,))) for name in self.plots}
        together = {_ALL: Offer(PICTURES, partial(self._write_plots, ()))} if len(plots) > 1 else {}
        self.bar = bar = ExportBar(self.name, plots | together | self._offers, self.code, self._recolor)
        self.what, self.format, self.file, self.overwrite = bar.what, bar.format, bar.file, bar.overwrite
        self.exported, self.export = bar.exported, bar.export
        for control in (self.controls.M, *vars(self).values()):
            if isinstance(control, Ladder):
                control.refuse = self.refuse
        top = row(
            self.controls.widget,
            self.controls.drawing,
            button("Stop", self.stop, "End the work in the background"),
            self._continue,
        )
        # What is left of the window after JupyterLab's own bars, the controls, the status line and the export bar.
        room = f"100vh - {212 + 29 * (len(rows) + 1)}px"
        layout = {
            "grid_template_areas": grid, "grid_template_columns": columns, "grid_template_rows": heights,
            "height": f"max(300px, min({room}, {29 if heights == '1fr' else 40}vw))",
        }  # fmt: skip
        panels = w.GridBox(list(self._panels.values()), layout=layout).add_class("ulamlab-plots")
        style = w.HTML(
            f"<style>{files(__package__).joinpath('style.css').read_text()}</style>", layout={"display": "none"}
        )
        self.widget = w.VBox([style, top, *rows, panels, self.status, bar.widget]).add_class("ulamlab")
        notebook.when_the_cell_runs_again(self.close)
        self._changed("map")

    def _ipython_display_(self) -> None:
        notebook.when_the_cell_runs_again(self.close)
        self._still.display_with(self.widget)
        if notebook.is_unattended():
            self.wait()
            self._still.update()


def ready(result: Any) -> Any:
    if result is None:
        raise BadArgumentError("There is nothing to export yet. Wait for the picture.")
    return result
