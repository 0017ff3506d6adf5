"""The bar under an explorer that takes a figure, its numbers or its code away."""

import base64
import html
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import ipywidgets as w

from ..checks import Point
from ..errors import BadArgumentError, UlamLabError
from ..runtime.progress import WATCHER, Cancelled, Watcher
from ..views import View, export
from ..views.export import MOVIES, NUMBERS, PICTURES
from ..views.text import literal
from . import notebook
from .board import Board
from .screen import Screen
from .script import Script
from .widgets import button, flip, fold, line, on_change, row, tick

_COLORMAPS = ("viridis", "magma", "plasma", "cividis", "turbo", "twilight")
_LARGEST_LINK = 50e6  # bytes. The link holds the file itself, so that it works behind any server.
_ALL = "all plots"


class ExportRequest(NamedTuple):
    """What the bar says about a file, apart from its content."""

    path: Path
    title: str | None  # None leaves the view's own
    options: dict[str, Any]  # overwrite, size and dpi, where they were given


class _Choice(NamedTuple):
    """An entry of the export menu."""

    formats: tuple[str, ...]
    plots: tuple[str, ...]  # those that must be up to date for it
    write: Callable[[ExportRequest], Path]


class ExportBar:
    def __init__(self, name: str, board: Board, screen: Screen) -> None:
        self._board, self._screen, self._results = board, screen, dict[str, _Choice]()
        self._choices: dict[str, _Choice] = {}
        self._watcher: Watcher | None = None
        self.what = w.Dropdown(description="export", tooltip="What to write to a file")
        self.format = w.Dropdown(tooltip="The file's format").add_class("ulamlab-format")
        self.file = _text("file", "", 220, "The file's name, from the notebook's folder", f"exports/{name}")
        self.file.continuous_update = True
        self.overwrite = tick("overwrite", False, "Replace a file of that name")
        self.exported = w.HTML().add_class("ulamlab-exported")
        colormaps = [("default", None), *((name, name) for name in _COLORMAPS)]
        self.cmap = w.Dropdown(options=colormaps, description="colours", tooltip="The colour map")
        self.clim = _text("limits", "low, high", 140, "The values at the two ends of the colour bar")
        self.size = _text("size", "3.4, 2", 105, "The exported figure's width and height, in inches")
        self.dpi = _text("dpi", "300", 80, "Dots an inch in the exported figure")
        self.title = _text("title", "the plain view's", 190, "The exported title. Between $ signs it is mathematics")
        self.titled = tick("with title", True, "Whether the exported figure has a title")
        self.guide = tick("guide", True, "The line of slope −1.5")
        self.shading = tick("shading", True, "The shading of the fit's range")
        self.code = w.Textarea(rows=12, tooltip="Paste this into a cell", layout={"display": "none"})
        for setting in ("cmap", "guide", "shading"):
            board.bind(board.own(setting), getattr(self, setting))
        board.hold(board.own("clim"), None, self._checked_limits)
        on_change(self._list_formats, self.what)
        on_change(self._take_limits, self.clim)
        screen.on_plots = self.offer_plots
        looks = row(self.cmap, self.clim, self.size, self.dpi, self.title, self.titled, self.guide, self.shading)
        style, looks = fold("Style", "Set the colours, size, dpi and title", looks)
        bar = row(
            self.what, self.format, self.file, self.overwrite,
            button("Export", self.export, "Write the file, as the plot is zoomed"),
            button("Preview", self.preview, "See the figure before it is written"), style,
            button("Code", self._show_code, "Show the plain Python that makes these pictures and the file"),
        )  # fmt: skip
        self.widget = w.VBox([bar, looks, self.exported, self.code.add_class("ulamlab-code")])

    @property
    def busy(self) -> bool:
        return self._watcher is not None

    def stop(self) -> None:
        if watcher := self._watcher:
            watcher.cancelled.set()

    def offer_numbers(self, name: str, plot: str, result: Callable[[], Any]) -> None:
        """List the numbers of a result, which this plot rests on."""
        self._results[name] = _Choice(NUMBERS, (plot,), lambda asked: export(result(), asked.path, **asked.options))

    def offer_movie(self, name: str, plot: str, write: Callable[[ExportRequest], Path]) -> None:
        self._results[name] = _Choice(MOVIES, (plot,), write)

    def offer_plots(self) -> None:
        screen = self._screen
        names = tuple(name for name, plot in screen.plots.items() if plot.view or name not in screen.drawn)
        choices = {name: _Choice(PICTURES + NUMBERS, (name,), partial(self._write, (name,))) for name in names}
        choices |= {_ALL: _Choice(PICTURES, names, partial(self._write, names))} if len(names) > 1 else {}
        self._choices, chosen = choices | self._results, self.what.value
        if list(self._choices) != list(self.what.options) and self._choices:
            self.what.options = list(self._choices)
            self.what.value = chosen if chosen in self._choices else self.what.options[0]

    def _list_formats(self) -> None:
        if choice := self._choices.get(self.what.value):
            if choice.formats != self.format.options:
                chosen, self.format.options = self.format.value, choice.formats
                self.format.value = chosen if chosen in choice.formats else choice.formats[0]
            self.format.tooltip = f"The format of the file of {self.what.value}"

    def _checked_limits(self, clim: Any) -> Point | None:
        View((), "", "").set(clim=clim)
        return None if clim is None else (float(clim[0]), float(clim[1]))

    def show_limits(self) -> None:
        with self._board.quiet():
            self.clim.value = ", ".join(f"{end:g}" for end in self._board.settings[self._board.own("clim")] or ())

    def _take_limits(self) -> None:
        with self._board.lock:
            if self._board.showing:
                return
        try:
            clim = self._checked_limits(_numbers(self.clim, 2))
            for plot in self._screen.plots.values():
                if plot.view:
                    plot.view.set(clim=clim)
            self._board.change({self._board.own("clim"): clim})
            self.exported.value = ""
        except UlamLabError as error:
            self.show_limits()
            self.exported.value = line(str(error), "error")

    def _request(self) -> ExportRequest:
        name, ending = self.file.value.strip(), self.format.value
        if not name or name.endswith(("/", "\\")):
            raise BadArgumentError("The file has no name. Type one.")
        size, dpi = _numbers(self.size, 2), _numbers(self.dpi, 1)
        options = {"overwrite": self.overwrite.value, "size": size, "dpi": dpi and dpi[0]}
        path = Path(name if name.lower().endswith(f".{ending}") else f"{name}.{ending}")
        title = (_title(self.title.value) or None) if self.titled.value else ""
        return ExportRequest(path, title, {name: value for name, value in options.items() if value})

    def _write(self, names: tuple[str, ...], asked: ExportRequest) -> Path:
        views: list[Any] = [self._screen.plots[name].as_seen() for name in names]
        titled = [view if asked.title is None or (n and asked.title) else view.set(title=asked.title)
                  for n, view in enumerate(views)]  # fmt: skip
        return export(titled, asked.path, **asked.options)

    def _unfinished(self, names: tuple[str, ...]) -> bool:
        """Refuse what is not the picture of the controls, and tell whether it is of unfinished work."""
        runner = self._screen.runner
        pictures = [runner.panels[name].picture for name in names if runner.panels[name].is_current(runner.settings)]
        if len(pictures) < len(names) or any(one is None or one.rough for one in pictures):
            cure = "Press Continue, or choose smaller values" if runner.calls("stopped", "asking") else "Wait for it"
            raise BadArgumentError(f"Nothing was written: the picture is a rough draft, or out of date. {cure}.")
        return any(one and one.unfinished for one in pictures)

    def export(self) -> None:
        """Write what the bar shows."""
        self._start(self._export)

    def preview(self) -> None:
        self._start(self._preview)

    def _start(self, task: Callable[[_Choice], str]) -> None:
        def run() -> None:
            token, self.exported.value = WATCHER.set(watcher), line("Writing…")
            try:
                unfinished = self._unfinished(choice.plots)
                said = task(choice) + line("It shows work that is unfinished." if unfinished else "", "notice")
            except Cancelled:
                said = line("The export was stopped.")
            except Exception as error:  # a callback's traceback would be seen by nobody
                said = line(str(error) if isinstance(error, UlamLabError) else f"Unexpected {error!r}", "error")
            finally:
                WATCHER.reset(token)
                self._watcher = None
            self.exported.value = said

        choice = self._choices[self.what.value]
        self._watcher = watcher = Watcher(lambda text: setattr(self.exported, "value", line(text)), lambda _: None)
        self.exported.value = line("Waiting for the running cell to end…")
        notebook.between_cells(run)

    def _export(self, choice: _Choice) -> str:
        asked = self._request()
        if asked.path.parent == Path("exports"):
            asked.path.parent.mkdir(exist_ok=True)
        path = choice.write(asked)
        return line(f"Saved {path}") + _link(path)

    def _preview(self, choice: _Choice) -> str:
        if "png" not in choice.formats:
            raise BadArgumentError(f"There is no preview of the {self.what.value}. Choose a plot.")
        with tempfile.TemporaryDirectory() as folder:
            path = choice.write(self._request()._replace(path=Path(folder, "preview.png")))
            return f'<img alt="The figure as it will be written" src="data:image/png;base64,{_encoded(path)}">'

    def program(self) -> str:
        """Each picture, and then the export that the bar is set to."""
        script, variables = Script(), {}
        try:
            asked = self._request()
        except BadArgumentError:
            asked = None
        chosen = self._choices[self.what.value].plots if self.what.value not in self._results else ()
        for name in self._screen.plots:
            picture, style, window, _ = self._screen.drawn.get(name, (None,) * 4)
            if picture and picture.view:
                variables[name] = script.picture(name, picture.traced(picture.view), style or {}, window)
        if asked and chosen and all(name in variables for name in chosen):
            title = "" if asked.title is None else f".set(title={asked.title!r})"
            views = [variables[name] + ("" if n and asked.title else title) for n, name in enumerate(chosen)]
            what = views[0] if len(views) == 1 else f"[{', '.join(views)}]"
            if asked.path.parent == Path("exports"):
                script.lines += ["import os", "", 'os.makedirs("exports", exist_ok=True)']
            given = script.arguments(asked.path.as_posix(), **asked.options)
            script.lines.append(f"views.export({', '.join([what, *given])})")
        else:
            script.lines += list(variables.values())[:1]
        return "\n".join([*script.lines, ""])

    def _show_code(self) -> None:
        def show() -> None:
            code = self.program()
            if code == self.code.value or self.code.layout.display:
                flip(self.code)
            self.code.value = code

        notebook.between_cells(show) if "$" in self.title.value else show()


def _text(description: str, placeholder: str, width: int, tooltip: str, value: str = "") -> w.Text:
    layout = {"width": f"{width}px"}
    return w.Text(
        value, description=description, placeholder=placeholder, tooltip=tooltip, layout=layout, continuous_update=False
    )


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
    if "$" in text:
        from matplotlib.mathtext import MathTextParser

        try:
            MathTextParser("path").parse(text)
        except ValueError:
            return literal(text)
    return text.strip()


def _encoded(path: Path) -> str:
    return base64.b64encode(path.read_bytes()).decode()


def _link(path: Path) -> str:
    if path.stat().st_size > _LARGEST_LINK:
        return line("It is too large for a link. Download it from the file browser.")
    name = html.escape(path.name)
    return f'<a download="{name}" href="data:application/octet-stream;base64,{_encoded(path)}">Download</a>'
