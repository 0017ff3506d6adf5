"""The bar under an explorer that takes a figure, its numbers or its code away."""

import base64
import html
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import ipywidgets as w

from ..checks import Point
from ..errors import BadArgumentError, UlamLabError
from ..views import View
from ..views.text import literal
from .lanes import Lane
from .widgets import button, line, on_change, row, tick

_COLORMAPS = ("viridis", "magma", "plasma", "cividis", "turbo", "twilight")
_LARGEST_LINK = 50e6  # bytes. The link holds the file itself, so that it works behind any server.


class Order(NamedTuple):
    """What the bar says about a file, apart from its content."""

    path: Path
    overwrite: bool
    title: str
    options: dict[str, Any]  # size and dpi, where they were typed

    def titled(self, view: View) -> View:
        return view.set(title=self.title) if self.title else view


class Offer(NamedTuple):
    formats: tuple[str, ...]
    write: Callable[[Order], Path]


class ExportBar:
    def __init__(
        self, name: str, offers: dict[str, Offer], code: Callable[[], str], recolor: Callable[[], None]
    ) -> None:
        self._offers, self._code = offers, code
        self.lane = Lane(self._show_progress)
        self.what = w.Dropdown(options=list(offers), description="export", tooltip="What to write to a file")
        self.format = w.Dropdown(options=offers[self.what.value].formats, tooltip="The file's format")
        self.file = _text("file", "", 250, "The file's name, from the notebook's folder", f"exports/{name}")
        self.file.continuous_update = True
        self.overwrite = tick("overwrite", False, "Replace a file of that name")
        self.exported = w.HTML().add_class("ulamlab-exported")
        self.cmap = w.Dropdown(
            options=[("default", None), *((name, name) for name in _COLORMAPS)], description="colours",
            tooltip="The colour map",
        )  # fmt: skip
        self.clim = _text("limits", "low, high", 160, "The values at the two ends of the colour bar")
        self.size = _text("size", "3.4, 2", 120, "The exported figure's width and height, in inches")
        self.dpi = _text("dpi", "300", 90, "Dots an inch in the exported figure")
        self.title = _text(
            "title", "as in the plain view", 240, "The exported title. Between $ signs it is mathematics"
        )
        self.code = w.Textarea(rows=12, tooltip="Paste this into a cell").add_class("ulamlab-code")
        self.colors: dict[str, Any] = {}  # arguments of View.set
        self._style = row(self.cmap, self.clim, self.size, self.dpi, self.title)
        self._style.layout.display = self.code.layout.display = "none"
        on_change(lambda: setattr(self.format, "options", offers[self.what.value].formats), self.what)
        on_change(lambda: self._recolor(recolor), self.cmap, self.clim)
        bar = row(
            self.what, self.format.add_class("ulamlab-format"), self.file, self.overwrite,
            button("Export", self.export, "Write the file, as the plot is zoomed"),
            button("Style", lambda: _flip(self._style), "Set the colours, size, dpi and title"),
            button("Code", self._show_code, "Show the plain Python that makes these pictures"),
        )  # fmt: skip
        self.widget = w.VBox([bar, self._style, self.exported, self.code])

    def _show_code(self) -> None:
        code = self._code()
        if code == self.code.value or self.code.layout.display:
            _flip(self.code)
        self.code.value = code

    def _recolor(self, recolor: Callable[[], None]) -> None:
        before = self.colors
        try:
            self.colors = {"cmap": self.cmap.value, "clim": _numbers(self.clim, 2)}
            View((), "", "").set(**self.colors)
            recolor()
            self.exported.value = ""
        except UlamLabError as error:
            self.colors = before
            self.clim.value = ", ".join(f"{end:g}" for end in before.get("clim") or ())
            self.exported.value = line(str(error), "error")

    def _show_progress(self) -> None:
        if self.lane.progress or self.lane.error or self.lane.unfinished:
            stopped = "The export was stopped." * self.lane.unfinished
            self.exported.value = line(stopped or self.lane.progress) + line(self.lane.error, "error")

    def export(self) -> None:
        """Write what the bar shows."""
        offer, ending = self._offers[self.what.value], self.format.value or self.format.options[0]
        name, overwrite = self.file.value.strip(), self.overwrite.value

        def task() -> None:
            if not name or name.endswith("/"):
                raise BadArgumentError("The file has no name. Type one.")
            path = Path(name if name.lower().endswith(f".{ending}") else f"{name}.{ending}")
            if path.parent == Path("exports"):
                path.parent.mkdir(exist_ok=True)
            size, dpi = _numbers(self.size, 2), _numbers(self.dpi, 1)
            options = ({"size": size} if size else {}) | ({"dpi": dpi[0]} if dpi else {})
            self.exported.value = line("Writing…")
            path = offer.write(Order(path, overwrite, _title(self.title.value), options))
            self.lane.progress, self.exported.value = "", line(f"Saved {path}") + _link(path)

        self.lane.submit(task, asked=True)


def _text(description: str, placeholder: str, width: int, tooltip: str, value: str = "") -> w.Text:
    layout = {"width": f"{width}px"}
    return w.Text(
        value, description=description, placeholder=placeholder, tooltip=tooltip, layout=layout, continuous_update=False
    )


def _flip(widget: w.Widget) -> None:
    widget.layout.display = None if widget.layout.display else "none"


def _numbers(box: w.Text, count: int) -> Point | None:
    words = box.value.replace(",", " ").replace("×", " ").replace("x", " ").replace("−", "-").split()
    try:
        if len(words) in (0, count):
            return tuple(map(float, words)) or None  # type: ignore[return-value]
    except ValueError:
        pass
    wanted = "a number" if count == 1 else "two numbers, as in 3.4, 2"
    raise BadArgumentError(f"{box.value!r:.40} cannot be read. Type {wanted}, or nothing.")


def _title(text: str) -> str:
    """As mathematics where it can be set so, and otherwise as it was typed."""
    from matplotlib.mathtext import MathTextParser

    try:
        MathTextParser("path").parse(text or " ")
    except ValueError:
        return literal(text)
    return text.strip()


def _link(path: Path) -> str:
    if path.stat().st_size > _LARGEST_LINK:
        return line("It is too large for a link. Download it from the file browser.")
    content, name = base64.b64encode(path.read_bytes()).decode(), html.escape(path.name)
    return f'<a download="{name}" href="data:application/octet-stream;base64,{content}">Download</a>'
