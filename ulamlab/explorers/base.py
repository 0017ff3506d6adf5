"""What every explorer has: plots, a status line, and a bar that exports them."""

import html
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ipywidgets as w

from ..errors import BadArgumentError
from ..matrix import UlamMatrix
from ..runtime.progress import WATCHER
from ..views import View, export
from ..views.export import MOVIES, NUMBERS, PICTURES
from ..views.live import LivePlot, legend
from ..views.view import plain, power_of_ten
from .controls import MapControls, button, look, on_change, row
from .lanes import Lane

_ALL = "all plots"


def describe(S: UlamMatrix, *, finished: bool = True) -> str:
    source = "still counting" if not finished else "from the cache" if S.from_cache else "just computed"
    sizes = f"N_d = {S.N_d}" + ("" if S.y_cut is None else f", N_p = {S.size}")
    return f"{sizes}, {power_of_ten(S.steps)} steps, {source}"


class Explorer:
    name: str

    def __init__(self, controls: MapControls) -> None:
        self.controls, controls.changed = controls, self._changed
        self.plots: dict[str, LivePlot] = {}
        self.facts: dict[str, str] = {}  # the status line's parts, by topic
        self.status = w.HTML(layout={"min_height": "48px"}).add_class("ulamlab-status")
        self._legends: dict[str, w.HTML] = {}
        self._lanes: list[Lane] = []
        self._status_lock = threading.Lock()
        self._refusal = ""
        # What can be exported besides the plots: by name, its formats and a function of the path and `overwrite`.
        self._exports: dict[str, tuple[tuple[str, ...], Callable[[Path, bool], Path]]] = {}
        self._exporting = self.lane()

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
            quiet = 0 if any(lane.busy for lane in self._lanes) else quiet + 1
            if time.monotonic() > deadline:
                raise TimeoutError(f"The explorer is still busy after {timeout} s: {self.status.value}")
            time.sleep(0.01)

    def close(self) -> None:
        """Stop all background work."""
        for lane in self._lanes:
            lane.cancel()

    def plot(self, name: str, width: int, height: int, log: str = "", *, colorbar: bool = False) -> w.Widget:
        self.plots[name], self._legends[name] = LivePlot(name, width, height, log, colorbar=colorbar), w.HTML()
        layout = {"width": f"{width + 4}px", "flex": "none", "align_self": "flex-start"}
        return w.VBox([self.plots[name].screen, self._legends[name]], layout=layout)

    def draw(self, name: str, view: View) -> None:
        self.plots[name].show(view)
        self._legends[name].value = legend(view)

    def say(self, **facts: str) -> None:
        self.facts = self.facts | {topic: plain(fact) for topic, fact in facts.items()}
        self._show_status()

    def refuse(self, message: str) -> None:
        """Show why a click had no effect. An empty message clears it."""
        self._refusal = message
        self._show_status()

    def _show_status(self) -> None:
        with self._status_lock:
            lanes = [lane for lane in self._lanes if lane is not self._exporting]
            lines = [(" · ".join(filter(None, [*self.facts.values(), *(lane.progress for lane in lanes)])), "inherit")]
            lines += [(notice, "var(--jp-warn-color0)") for lane in lanes for notice in lane.notices]
            lines += [(error, "var(--jp-error-color1)") for error in (self._refusal, *(lane.error for lane in lanes))]
            self.status.value = "".join(_line(*line) for line in dict.fromkeys(lines))
            if self._exporting.progress or self._exporting.error:
                self.exported.value = _line(self._exporting.progress) + _line(
                    self._exporting.error, "var(--jp-error-color1)"
                )

    def offer(self, name: str, result: Callable[[], Any]) -> None:
        """Let the export bar write the numbers of a result."""
        self._exports[name] = NUMBERS, lambda path, overwrite: export(_ready(result()), path, overwrite=overwrite)

    def offer_movie(self, name: str, write: Callable[[Path, bool], Path]) -> None:
        self._exports[name] = MOVIES, write

    def assemble(self, *children: w.Widget) -> None:
        """Lay out the controls and plots, add the export bar, and start the first work."""

        def writer(names: list[str]) -> Callable[[Path, bool], Path]:
            def write(path: Path, overwrite: bool) -> Path:
                views = [view for name in names if (view := self.plots[name].as_seen())]
                return export(_ready(views or None), path, overwrite=overwrite)

            return write

        plots = {name: (PICTURES + NUMBERS, writer([name])) for name in self.plots}
        self._exports = plots | ({_ALL: (PICTURES, writer(list(plots)))} if len(plots) > 1 else {}) | self._exports
        self.what = w.Dropdown(options=list(self._exports), **look("export", 230))
        self.format = w.Dropdown(options=PICTURES + NUMBERS, layout={"width": "70px"}).add_class("ulamlab-format")
        self.file = w.Text(f"exports/{self.name}", **look("file", 290))
        self.overwrite = w.Checkbox(description="overwrite", indent=False, layout={"width": "100px"})
        self.exported = w.HTML().add_class("ulamlab-exported")
        on_change(lambda: setattr(self.format, "options", self._exports[self.what.value][0]), self.what)
        bar = row(self.what, self.format, self.file, self.overwrite, button("Export", self.export))
        self.widget = w.VBox([self.controls.widget, *children, bar, self.exported]).add_class("ulamlab")
        self._changed("map")

    def export(self) -> None:
        """Write what the export bar shows."""
        write, ending = self._exports[self.what.value][1], self.format.value or self.format.options[0]
        name, overwrite = self.file.value.strip(), self.overwrite.value

        def task() -> None:
            if not name or name.endswith("/"):
                raise BadArgumentError("The file has no name. Type one.")
            path = Path(name if name.lower().endswith(f".{ending}") else f"{name}.{ending}")
            if path.parent == Path("exports"):
                path.parent.mkdir(exist_ok=True)
            self.exported.value = _line("Writing…")
            self.exported.value = _line(f"Saved {write(path, overwrite)}")

        self._exporting.submit(task)

    def _ipython_display_(self) -> None:
        from bokeh.io import output_notebook
        from bokeh.resources import Resources
        from IPython.display import display

        # The scripts go into the page itself, so that nothing is fetched from the web.
        output_notebook(Resources("inline", components=["bokeh"]), hide_banner=True)
        display(self.widget)


def report(text: str) -> None:
    """Say in the status line what the calling lane is doing."""
    if watcher := WATCHER.get():
        watcher.report(text)


def _ready(result: Any) -> Any:
    if result is None:
        raise BadArgumentError("There is nothing to export yet. Wait for the picture.")
    return result


def _line(text: str, color: str = "inherit") -> str:
    # The class keeps MathJax away from a user's dollar signs.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore" style="line-height:1.5;color:{color}">{html.escape(text)}</div>'
        if text
        else ""
    )
