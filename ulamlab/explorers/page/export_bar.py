"""The drawer of an explorer that exports a figure, its numbers or a movie, and shows the code for them.

Each export is first described as a `Call` of `views.export` or `views.export_movie`. Save runs that call, and Code
prints it.
"""

import base64
import html
import os
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from itertools import chain, count, islice
from pathlib import Path
from typing import Any, NamedTuple

import ipywidgets as w

from ...errors import BadArgumentError, UlamLabError
from ...runtime.observer import OBSERVER, Cancelled, Observer, stop_if_cancelled
from ...views import View, export, export_movie
from ..engine.error_messages import describe_error
from ..engine.script import Script, Source, slug
from ..engine.unscheduled import start_thread
from ..engine.work import Call, Work
from . import notebook
from .binder import SettingsBinder
from .movies import MovieControls
from .screen import Screen
from .style_controls import StyleControls
from .widgets import (
    button,
    checkbox,
    drawer,
    group,
    html_line,
    is_visible,
    mark_passive,
    on_change,
    row,
    set_options,
    set_visible,
)

_PICTURES = ("png", "pdf", "svg", "eps", "html")
_NUMBERS = ("nc", "csv")
_MOVIES = ("mp4", "gif", "html")
_MAX_LINK_BYTES = 50e6  # The download link holds the file itself, so that it works behind any server.
_MAX_FRAMES_AHEAD = 100  # So many frames of a movie are computed in the background, and held in memory.
_DEFAULT_FOLDER = Path("exports")


class _Choice(NamedTuple):
    """An entry of the export menu."""

    formats: tuple[str, ...]
    plots: tuple[str, ...]  # The plots that must be up to date for it.
    content: Callable[[Work], Call] | None = None  # Takes the first plot's picture. Without it the views are exported.


_SLIDER_MOVIE = _Choice(_MOVIES, ())


class ExportBar:
    def __init__(self, explorer: Any, binder: SettingsBinder, screen: Screen) -> None:
        self._explorer = explorer
        self._binder = binder
        self._screen = screen
        self._extra_choices: dict[str, _Choice] = {}
        self._choices: dict[str, _Choice] = {}
        self._observer: Observer | None = None  # That of the export which is running.
        self._progress = ""
        self._awaited: tuple[str, ...] = ()  # The plots that were out of date when the last export was refused.
        self._written: dict[Path, str] = {}  # The code of each file that this bar has written.
        self.what = w.Dropdown(description="export", tooltip="What to write to a file")
        self.format = w.Dropdown(description="as", tooltip="The file's format")
        self.file = w.Text(description="file", tooltip="The file's name, from the notebook's folder")
        self.file.value = f"{_DEFAULT_FOLDER}/{explorer.name}"
        self.file.layout.width = "205px"
        self.overwrite = checkbox("overwrite", False, "Replace a file of that name")
        self.exported = w.HTML().add_class("ulamlab-exported")
        self.preview_image = w.HTML().add_class("ulamlab-preview")
        self.code = w.Textarea(tooltip="Paste this into a cell", layout={"display": "none"}).add_class("ulamlab-code")
        self.style = StyleControls(binder)
        self.movie_controls = MovieControls(self._update_code)
        on_change(self._update_formats, self.what)
        on_change(self._update_code, self.what, self.format, self.file, self.overwrite)
        on_change(self.clear_message, self.what, self.format, self.file, self.overwrite)
        screen.on_plots_changed = self.update_choices
        screen.status_callbacks.append(self._update)
        buttons = row(
            button("Save", self.export, "Write the file, as the plot is zoomed").add_class("mod-primary"),
            button("Preview", self.preview, "See the figure before it is written, or put it away"),
            button("Code", self._toggle_code, "Show the plain Python that makes these pictures and the file"),
        )
        file = group("File", self.what, self.format, self.movie_controls.widget, self.file, self.overwrite)
        parts = mark_passive(file), mark_passive(buttons), self.exported, self.style.widget
        self.opener, self.widget = drawer("Export", "Save a figure, its numbers or a film, or see the code", *parts)
        self.overlays = self.preview_image, mark_passive(self.code)  # They lie over the plots, beside the drawer.
        on_change(self._hide_overlays, self.opener)

    @property
    def busy(self) -> bool:
        return self._observer is not None

    def stop(self) -> None:
        if observer := self._observer:
            observer.cancelled.set()

    def add_numbers(self, name: str, plot: str, step: str) -> None:
        """Add a menu entry for the result of a named step of this plot."""
        self._extra_choices[name] = _Choice(_NUMBERS, (plot,), lambda picture: picture.producer(picture.result(step)))

    def add_movie(self, name: str, plot: str, frames: Callable[[Work], Call]) -> None:
        """Add a menu entry for a movie. `frames` takes the plot's picture, and returns a call for the frames."""
        self._extra_choices[name] = _Choice(_MOVIES, (plot,), frames)

    def update_choices(self) -> None:
        """Fill the menu, after a plot has appeared or gone."""
        screen = self._screen
        figures = [name for name, rendered in screen.rendered.items() if rendered.picture.user_figure]
        views = [name for name, plot in screen.plots.items() if plot.view or not plot.optional]
        choices = {name: _Choice(_PICTURES + _NUMBERS, (name,)) for name in figures + views or ["figure"]}
        if len(views) > 1:
            choices["all plots"] = _Choice(_PICTURES, tuple(views))
        choices |= self._extra_choices
        if self._explorer._sliders():
            choices["film over a slider"] = _SLIDER_MOVIE
        self._choices = choices
        set_options(self.what, choices)
        self._update_formats()

    def _update_formats(self) -> None:
        if choice := self._choices.get(self.what.value):
            set_visible(choice is _SLIDER_MOVIE, self.movie_controls.widget)
            set_options(self.format, choice.formats)
        self._update()

    def _update(self) -> None:
        if self._choices.get(self.what.value) is _SLIDER_MOVIE:
            sliders = self._explorer._sliders()
            self.movie_controls.set_sliders({name: slider for name, slider in sliders.items() if is_visible(slider)})
        if self._awaited and not self._screen.advice_if_outdated(self._awaited):
            self.clear_message()
        if self._binder.settings:
            self.style.show_applicable(
                [view for one in list(self._screen.rendered.values()) if (view := one.picture.view)]
            )
        self._update_code()

    def _path(self) -> Path:
        name = self.file.value.strip()
        if not name or name.endswith(("/", "\\")):
            raise BadArgumentError("The file has no name. Type one.")
        return Path(name if name.lower().endswith(f".{self.format.value}") else f"{name}.{self.format.value}")

    def _plot_calls(self) -> dict[str, Call]:
        """For each plot, the call that gives its view as it is styled and zoomed, or the user's figure."""
        calls = {}
        for name, (picture, style, window, _) in list(self._screen.rendered.items()):
            if picture.view:
                call = picture.producer(picture.view)
                call = Call(View.set, (call,), style) if style else call
                calls[name] = Call(View.zoom, (call, *window)) if window else call
            elif picture.user_figure_call:
                calls[name] = picture.user_figure_call
        return calls

    def _export_call(self, choice: _Choice, plots: dict[str, Call], path: Path, script: Script | None = None) -> Call:
        """The call that writes the file. It is for running, or with a `script` for printing."""
        settings = self._binder.settings
        options = self.style.export_options(settings)
        if not plots.keys() >= set(choice.plots):
            raise BadArgumentError("Nothing was written: there is no picture.")
        if not any(plot.view for plot in self._screen.plots.values()):
            self.style.check_suits_user_figure()
        content: Any
        if choice is _SLIDER_MOVIE:
            over, values = self.movie_controls.read()
            explorer = self._write_explorer(script, over, values) if script else self._explorer
            content = Call(type(self._explorer).frames, (explorer, over, values), name="frames")
            options["label"] = over
        elif choice.content:
            content = choice.content(self._screen.rendered[choice.plots[0]].picture)
        elif self._screen.plots[choice.plots[0]].view:
            title = self.style.export_title(settings)
            # A title goes on the first plot only. An empty one removes them all.
            content = [
                plots[name] if title is None or (n and title) else Call(View.set, (plots[name],), {"title": title})
                for n, name in enumerate(choice.plots)
            ]
            content = content[0] if len(content) == 1 else content
        else:  # The user's figure is written as it is shown, since the function may draw a different one each time.
            figure = self._screen.plots[choice.plots[0]].figure
            content = plots[choice.plots[0]] if script or figure is None else figure
        return Call(export_movie if choice.formats == _MOVIES else export, (content, path.as_posix()), options)

    def _write_explorer(self, script: Script, over: str, values: list[Any]) -> Source:
        """Add code that makes a copy of the explorer. A movie needs one, since the steps may change with the slider."""
        constructor, settings = self._explorer._constructor_code(script, over, values)
        keywords = [f"    {name}={script.expression(value)}," for name, value in settings.items() if value is not None]
        script.lines += ["from ulamlab import explorers", "", f"explorer = {constructor}"]
        script.lines += ["explorer.set(", *keywords, ")", "explorer.close()  # only its frames are wanted"]
        return Source("explorer")

    def export(self) -> None:
        """Write the file that the bar is set to."""
        self._start(self._export)

    def preview(self) -> None:
        """Show the figure as it would be written, or hide it again."""
        was_shown = bool(self.preview_image.value)
        self._hide_overlays()
        if not was_shown:
            self._start(self._preview)

    def clear_message(self) -> None:
        """Remove the preview and the outcome of the last export, which no longer describe what is set."""
        if not self.busy:
            self._awaited = ()
            self.exported.value = self.preview_image.value = ""

    def _hide_overlays(self) -> None:
        self.preview_image.value = ""
        set_visible(False, self.code)

    def _start(self, task: Callable[[_Choice], Iterator[str]]) -> None:
        """Run a task on the main thread. It yields HTML for the bar, and the kernel handles messages at each yield."""

        def steps() -> Iterator[None]:
            try:
                if advice := self._screen.advice_if_outdated(choice.plots):
                    self._awaited = choice.plots
                    raise BadArgumentError(
                        f"Nothing was written: the picture is a rough draft, or out of date. {advice}."
                    )
                if any(self._screen.rendered[name].picture.unfinished for name in choice.plots):
                    notices.append("The work was unfinished when this was made.")
                for message in iter(partial(context.run, next, task(choice), None), None):
                    self.exported.value = message
                    yield
                self.exported.value += "".join(html_line(text, "notice") for text in list(dict.fromkeys(notices))[-4:])
            except (Cancelled, KeyboardInterrupt):
                self.exported.value = html_line("The export was stopped.")
            except Exception as error:
                message = describe_error(error).replace("ask to overwrite it (overwrite=True)", "tick overwrite")
                self.exported.value = html_line(message, "error")
            finally:
                self._observer = None
                self._screen.update_status()

        if self.busy:
            return
        self._awaited = ()
        choice = self._choices[self.what.value]
        notices: list[str] = []
        self._progress = ""
        self._observer = Observer(partial(setattr, self, "_progress"), lambda warning: notices.append(str(warning)))
        context = copy_context()  # The observer applies to the task, and not to cells that run between its steps.
        context.run(OBSERVER.set, self._observer)
        self.exported.value = html_line("Writing…")
        self._screen.update_status()
        notebook.run_on_main_thread(steps())

    def _export(self, choice: _Choice) -> Iterator[str]:
        path = self._path()
        plots = self._plot_calls()
        call = self._export_call(choice, plots, path)
        call.keywords["overwrite"] = self.overwrite.value
        code = self._export_code(choice, plots, path)
        if path.parent == _DEFAULT_FOLDER:
            _DEFAULT_FOLDER.mkdir(exist_ok=True)
        if call.function is export_movie:
            if not self.overwrite.value and _exists(path):  # Found out before the frames are computed.
                raise BadArgumentError(f"{path} already exists. Choose another name, or tick overwrite.")
            frames = call.arguments[0].run()
            ready: list[Any] = []
            if self._explorer._is_thread_safe:
                yield from self._compute_frames(frames, ready)
            call.arguments = chain(ready, frames), call.arguments[1]
            yield html_line("Drawing the frames. Interrupt the kernel to end it.")
        stop_if_cancelled()
        with notebook.interruptible():
            written = call.run()
        self._written[path] = code
        yield html_line(f"Saved {written}") + _download_link(written)

    def _compute_frames(self, frames: Iterator[Any], ready: list[Any]) -> Iterator[str]:
        """Move frames into `ready` on a second thread, so that the explorer and Stop keep working."""
        future = start_thread(partial(ready.extend, islice(frames, _MAX_FRAMES_AHEAD)))
        while not wait([future], 0.005).done:
            stop_if_cancelled()
            yield html_line(f"Frame {len(ready) + 1}. Stop ends it. {self._progress}")
        future.result()

    def _preview(self, choice: _Choice) -> Iterator[str]:
        if "png" not in choice.formats:
            raise BadArgumentError(f"There is no preview of the {self.what.value}. Choose a plot.")
        with tempfile.TemporaryDirectory() as folder:
            picture = _base64(self._export_call(choice, self._plot_calls(), Path(folder, "preview.png")).run())
        self.preview_image.value = f'<img alt="The figure as it will be written" src="data:image/png;base64,{picture}">'
        yield ""

    def _export_code(self, choice: _Choice, plots: dict[str, Call], path: Path) -> str:
        """A text that is equal for two exports if they write the same file."""
        script = Script()
        return "\n".join([script.expression(self._export_call(choice, plots, path, script)), *script.lines])

    def _path_for_code(self, choice: _Choice, plots: dict[str, Call]) -> Path:
        """The bar's path, or the next free one if a different file has that name and must not be overwritten."""
        path = self._path()
        if self._written.get(path) == self._export_code(choice, plots, path) or self.overwrite.value:
            return path
        candidates = (path if n == 1 else path.with_stem(f"{path.stem}-{n}") for n in count(1))
        return next(candidate for candidate in candidates if not _exists(candidate))

    def program(self) -> str:
        """Code that makes each picture, writes the file that the bar is set to, and shows the picture."""
        script = Script()
        plots = self._plot_calls()
        choice = self._choices[self.what.value]
        variables = {name: f"{slug(name)}_view" for name in self._screen.plots if name in plots}
        for name, variable in variables.items():
            script.assign(variable, plots[name])
        with suppress(UlamLabError):  # If the bar cannot export as it is set, the program writes no file.
            path = self._path_for_code(choice, plots)
            call = self._export_call(choice, plots, path, script)
            call.keywords["overwrite"] = True
            if path.parent == _DEFAULT_FOLDER:
                script.lines += ["import os", "", f'os.makedirs("{_DEFAULT_FOLDER}", exist_ok=True)']
            script.lines.append(script.expression(call))
        shown = [variables[name] for name in (*choice.plots, *variables) if name in variables]
        return "\n".join([*script.lines, *shown[:1], ""])

    def _toggle_code(self) -> None:
        self.preview_image.value = ""
        set_visible(not is_visible(self.code), self.code)
        self._update_code()

    def _update_code(self) -> None:
        if is_visible(self.code) and self.what.value in self._choices:
            self.code.value = self.program()


def _exists(path: Path) -> bool:
    return os.path.lexists(os.path.expanduser(path))


def _base64(path: Path) -> str:
    return base64.b64encode(path.read_bytes()).decode()


def _download_link(path: Path) -> str:
    if path.stat().st_size > _MAX_LINK_BYTES:
        return html_line("It is too large for a link. Download it from the file browser.")
    name = html.escape(path.name)
    return f'<a download="{name}" href="data:application/octet-stream;base64,{_base64(path)}">Download</a>'
