"""The bar under an explorer that takes a figure, its numbers or its code away."""

import base64
import html
import os
import tempfile
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import ipywidgets as w

from ...errors import BadArgumentError, UlamLabError
from ...runtime.observer import WATCHER, Cancelled, Watcher
from ...views import View, export, export_movie
from ...views.export.movies import MOVIES, write_movie
from ...views.export.user_plots import NUMBERS, PICTURES
from ..engine.error_messages import described
from ..engine.script import Script, Source, slug
from ..engine.work import Call, Settings, State, Work
from . import notebook
from .binder import Board
from .movies import Film, FilmRow, filmable, written
from .screen import Screen, style_of
from .style_controls import Style
from .widgets import aside, button, flip, fold, line, on_change, row, tick

_LARGEST_LINK = 50e6  # bytes. The link holds the file itself, so that it works behind any server.
_ALL = "all plots"
_FILM = "film over a slider"
_FOLDER = Path("exports")


class Filmed(Protocol):
    """What the bar asks of its explorer."""

    def _sliders(self) -> dict[str, Any]: ...
    def _framer(self, film: Film) -> Callable[[Any], Any]: ...
    def _film_code(self, script: Script, film: Film) -> str: ...


class _Choice(NamedTuple):
    """An entry of the export menu."""

    formats: tuple[str, ...]
    plots: tuple[str, ...]  # those that must be up to date for it
    content: Callable[[Work, Settings], Any] | None = None  # from the first one's picture, if it is not their views


_OVER_A_SLIDER = _Choice(MOVIES, ())


class ExportBar:
    def __init__(self, name: str, board: Board, screen: Screen, explorer: Filmed) -> None:
        self._explorer = explorer
        self._board = board
        self._screen = screen
        self._results: dict[str, _Choice] = {}
        self._choices: dict[str, _Choice] = {}
        self._watcher: Watcher | None = None
        self._last_film: Film | None = None
        self._written: dict[Path, str] = {}  # the code of each file that this bar has written
        self.what = w.Dropdown(description="export", tooltip="What to write to a file")
        self.format = w.Dropdown(description="as", tooltip="The file's format")
        self.file = w.Text(f"exports/{name}", description="file", tooltip="The file's name, from the notebook's folder")
        self.file.layout.width = "205px"
        self.overwrite = tick("overwrite", False, "Replace a file of that name")
        self.exported = w.HTML().add_class("ulamlab-exported")
        self.code = w.Textarea(tooltip="Paste this into a cell", layout={"display": "none"}).add_class("ulamlab-code")
        style = self._style = Style(board)
        self.cmap = style.cmap
        self.clim = style.clim
        self.guide = style.guide
        self.shading = style.shading
        self.size = style.size
        self.dpi = style.dpi
        self.title = style.title
        self.titled = style.titled
        self.film_row = FilmRow(self._renew_code)
        on_change(self._list_formats, self.what)
        on_change(self._renew_code, self.what, self.format, self.file, self.overwrite)
        screen.on_plots = self.offer_plots
        screen.on_status = self._renew
        opener, looks = fold("Style", "Set the colours, size, dpi and title", style.widget)
        bar = row(
            self.what,
            self.format,
            self.file,
            self.overwrite,
            button("Export", self.export, "Write the file, as the plot is zoomed"),
            button("Preview", self.preview, "See the figure before it is written, or put it away"),
            opener,
            button("Code", self._show_code, "Show the plain Python that makes these pictures and the file"),
        )
        self.widget = w.VBox([aside(bar), self.film_row.widget, looks, self.exported, aside(self.code)]).add_class(
            "ulamlab-bar"
        )

    @property
    def busy(self) -> bool:
        return self._watcher is not None

    def stop(self) -> None:
        if watcher := self._watcher:
            watcher.cancelled.set()

    def offer_numbers(self, name: str, plot: str, result: str) -> None:
        """List the numbers of a step's result, which this plot rests on."""
        self._results[name] = _Choice(NUMBERS, (plot,), lambda picture, _: picture.traced(picture.result(result)))

    def offer_movie(self, name: str, plot: str, frames: Callable[..., Call]) -> None:
        """`frames` takes the plot's picture, the settings, the title and the look."""

        def content(picture: Work, settings: Settings) -> Call:
            look = style_of(picture.view, settings)
            if window := self._screen.plots[plot].window:
                look |= {"xlim": window[0], "ylim": window[1]}
            return frames(picture, settings, self._style.heading(settings), look)

        self._results[name] = _Choice(MOVIES, (plot,), content)

    def offer_plots(self) -> None:
        screen = self._screen
        names = tuple(name for name, plot in screen.plots.items() if plot.view or name not in screen.drawn)
        drawings = {name: one.picture.drawing for name, one in screen.drawn.items() if one.picture.drawing}
        choices = {name: _Choice(PICTURES + NUMBERS, (name,)) for name in names}
        choices |= {_ALL: _Choice(PICTURES, names)} if len(names) > 1 else {}
        choices = {name: _Choice(one.formats, (name,)) for name, one in drawings.items()} | choices
        films = {_FILM: _OVER_A_SLIDER} if filmable(self._explorer._sliders()) else {}
        self._choices = (choices or {"figure": _Choice(PICTURES, ("figure",))}) | self._results | films
        chosen = self.what.value
        if list(self._choices) != list(self.what.options) and self._choices:
            self.what.options = list(self._choices)
            self.what.value = chosen if chosen in self._choices else self.what.options[0]
        self._list_formats()

    def film(self, over: str, values: list[Any]) -> Film:
        settings = self._board.settings
        windows = [plot.window for plot in self._screen.plots.values()]
        title = self._style.heading(settings)

        def looks(view: View, plot: int) -> dict[str, Any]:
            look = style_of(view, settings, self._board.own) | ({} if title is None or plot else {"title": title})
            return look | dict(zip(("xlim", "ylim"), windows[plot] or (), strict=False))

        return Film(over, values, settings, looks, [])

    def _renew(self) -> None:
        if self.what.value == _FILM:
            sliders = filmable(self._explorer._sliders())
            self.film_row.offer({name: one for name, one in sliders.items() if not one.disabled})
        self._renew_code()

    def _list_formats(self) -> None:
        self.film_row.widget.layout.display = None if self.what.value == _FILM else "none"
        if (choice := self._choices.get(self.what.value)) and choice.formats != self.format.options:
            chosen = self.format.value
            self.format.options = choice.formats
            self.format.value = chosen if chosen in choice.formats else choice.formats[0]
        self._renew()

    def _path(self) -> Path:
        name = self.file.value.strip()
        ending = self.format.value
        if not name or name.endswith(("/", "\\")):
            raise BadArgumentError("The file has no name. Type one.")
        return Path(name if name.lower().endswith(f".{ending}") else f"{name}.{ending}")

    def _views(self) -> dict[str, Call]:
        """The calls that give each plot's view as it is styled and zoomed."""
        calls = {}
        for name, (picture, style, window, _) in list(self._screen.drawn.items()):
            if picture.view:
                call = picture.traced(picture.view)
                call = Call(View.set, (call,), style) if style else call
                calls[name] = Call(View.zoom, (call, *window)) if window else call
            elif picture.drawing and picture.drawing.source:
                calls[name] = picture.drawing.source
        return calls

    def _export_call(self, choice: _Choice, views: dict[str, Any], path: Path, overwrite: bool) -> Call:
        """What Export runs, and what the code ends with."""
        settings = self._board.settings
        options = ({"overwrite": True} if overwrite else {}) | self._style.options(settings)
        if choice is _OVER_A_SLIDER:
            film = self.film(*self.film_row.chosen())
            return Call(export_movie, (film, path.as_posix()), {"label": film.over} | options)
        if not views.keys() >= set(choice.plots):
            raise BadArgumentError("Nothing was written: there is no picture.")
        if self._screen.drawn[choice.plots[0]].picture.drawing:
            content = views[choice.plots[0]]
        elif choice.content:
            content = choice.content(self._screen.drawn[choice.plots[0]].picture, settings)
        else:
            title = self._style.heading(settings)
            content = [
                views[name] if title is None or (n and title) else Call(View.set, (views[name],), {"title": title})
                for n, name in enumerate(choice.plots)
            ]
            content = content[0] if len(content) == 1 else content
        return Call(export_movie if choice.formats == MOVIES else export, (content, path.as_posix()), options)

    def _written_out(self, script: Script, call: Call) -> str:
        film, path = call.arguments
        if isinstance(film, Film):
            if (last := self._last_film) and last.over == film.over and last.settings is film.settings:
                film = film._replace(values=[value for value in film.values if value not in last.left_out])
            script.lines.append(f"frames = {self._explorer._film_code(script, film)}")
            call = Call(call.function, (Source("frames"), path), call.keywords)
        return script.expression(call)

    def _run(self, choice: _Choice, call: Call) -> Path:
        """A drawing is written as it is on the screen, since its function may draw another each time."""
        drawing = self._screen.drawn[choice.plots[0]].picture.drawing
        if drawing and drawing.thing is not None:
            call = Call(call.function, (drawing.thing, call.arguments[1]), call.keywords)
        return call.run()

    def _unfinished(self, names: tuple[str, ...]) -> bool:
        """Refuse what is not the picture of the controls, and tell whether it is of unfinished work."""
        runner = self._screen.runner
        drawn = self._screen.drawn
        for name in names:
            panel = runner.panels[name]
            shown = drawn[name].picture if name in drawn else None
            if not (shown and shown is panel.picture and panel.is_current(runner.settings)) or shown.rough:
                cure = "Mend what the status line says" if panel.problem(runner.settings) else "Wait for it"
                cure = "Press Continue, or choose smaller values" if runner.calls(State.STOPPED, State.ASKING) else cure
                raise BadArgumentError(f"Nothing was written: the picture is a rough draft, or out of date. {cure}.")
        return any(drawn[name].picture.unfinished for name in names)

    def export(self) -> None:
        """Write what the bar shows."""
        self._start(self._export)

    def preview(self) -> None:
        if "<img" in self.exported.value:
            self.exported.value = ""
        else:
            self.code.layout.display = "none"
            self._start(self._preview)

    def put_preview_away(self) -> None:
        if "<img" in self.exported.value:
            self.exported.value = ""

    def _start(self, task: Callable[[_Choice], Iterator[str]]) -> None:
        """A task yields what there is to say, after each of its steps."""

        def steps() -> Iterator[None]:
            try:
                unfinished = self._unfinished(choice.plots)
                for said in _watched(task(choice), watcher):
                    self.exported.value = said
                    yield
                notices.append("It shows work that is unfinished." if unfinished else "")
                self.exported.value += "".join(line(one, "notice") for one in list(dict.fromkeys(notices))[-4:])
            except Cancelled:
                self.exported.value = line("The export was stopped.")
            except Exception as error:
                self.exported.value = line(
                    described(error).replace("ask to overwrite it (overwrite=True)", "tick overwrite"), "error"
                )
            finally:
                self._watcher = None

        if self.busy:
            return
        choice = self._choices[self.what.value]
        notices: list[str] = []
        watcher = self._watcher = Watcher(lambda _: None, lambda one: notices.append(str(one)))
        self.exported.value = line("Writing…")
        notebook.between_cells(steps())

    def _export(self, choice: _Choice) -> Iterator[str]:
        path = self._path()
        views = self._views()
        if path.parent == _FOLDER:
            _FOLDER.mkdir(exist_ok=True)
        call = self._export_call(choice, views, path, self.overwrite.value)
        code = self._code_of(choice, views, path)
        if choice is _OVER_A_SLIDER:
            film = self._last_film = call.arguments[0]
            yield from written(film, self._explorer._framer(film), path, call.keywords)
            code = self._code_of(choice, views, path) if film.settings is self._board.settings else code
        elif call.function is export_movie:  # which does the same, without a pause
            frames = call.arguments[0]
            for done in write_movie(frames.run(), path, **call.keywords):
                yield line(f"Frame {done} of {len(frames.arguments[1])}. Stop ends it.")
        else:
            self._run(choice, call)
        self._written[path] = code
        yield line(f"Saved {Path(os.path.expanduser(path)).resolve()}") + _link(Path(os.path.expanduser(path)))

    def _preview(self, choice: _Choice) -> Iterator[str]:
        if "png" not in choice.formats:
            raise BadArgumentError(f"There is no preview of the {self.what.value}. Choose a plot.")
        with tempfile.TemporaryDirectory() as folder:
            path = self._run(choice, self._export_call(choice, self._views(), Path(folder, "preview.png"), False))
            picture = _encoded(path)
        yield f'<img alt="The figure as it will be written" src="data:image/png;base64,{picture}">'

    def _code_of(self, choice: _Choice, views: dict[str, Call], path: Path) -> str:
        script = Script()
        return "\n".join([self._written_out(script, self._export_call(choice, views, path, False)), *script.lines])

    def _harmless_path(self, choice: _Choice, views: dict[str, Call]) -> Path:
        """The bar's own, unless a file of that name holds something else that is not to be overwritten."""
        path = self._path()
        if self._written.get(path) == self._code_of(choice, views, path) or self.overwrite.value:
            return path
        names = (path if n == 1 else path.with_stem(f"{path.stem}-{n}") for n in count(1))
        return next(name for name in names if not os.path.lexists(os.path.expanduser(name)))

    def program(self) -> str:
        """Each picture, then the export that the bar is set to, and last the picture to show."""
        script = Script()
        views = self._views()
        choice = self._choices[self.what.value]
        variables = {
            name: script.assign(f"{slug(name)}_view", views[name]) for name in self._screen.plots if name in views
        }
        try:
            path = self._harmless_path(choice, views) if views.keys() >= set(choice.plots) else None
        except UlamLabError:
            path = None
        if path:
            if path.parent == _FOLDER:
                script.lines += ["import os", "", f'os.makedirs("{_FOLDER}", exist_ok=True)']
            script.lines.append(self._written_out(script, self._export_call(choice, views, path, True)))
        shown = [variables[name] for name in (*choice.plots, *variables) if name in variables]
        return "\n".join([*script.lines, *shown[:1], ""])

    def _show_code(self) -> None:
        self.put_preview_away()
        flip(self.code)
        self._renew_code()

    def _renew_code(self) -> None:
        if not self.code.layout.display and self.what.value in self._choices:
            self.code.value = self.program()


def _watched(steps: Iterator[str], watcher: Watcher) -> Iterator[str]:
    """Each step under the watcher, and no cell that runs between them."""
    while not watcher.cancelled.is_set():
        token = WATCHER.set(watcher)
        try:
            said = next(steps, None)
        finally:
            WATCHER.reset(token)
        if said is None:
            return
        yield said
    steps.close()  # type: ignore[attr-defined]  # which removes an unfinished file
    raise Cancelled


def _encoded(path: Path) -> str:
    return base64.b64encode(path.read_bytes()).decode()


def _link(path: Path) -> str:
    if path.stat().st_size > _LARGEST_LINK:
        return line("It is too large for a link. Download it from the file browser.")
    name = html.escape(path.name)
    return f'<a download="{name}" href="data:application/octet-stream;base64,{_encoded(path)}">Download</a>'
