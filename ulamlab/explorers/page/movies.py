"""A film over any slider: its values, and its frames one by one."""

import operator
import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import wait
from contextlib import closing
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import ipywidgets as w
import numpy as np

from ... import checks
from ...errors import BadArgumentError, SamplingWarning, UlamLabError
from ...runtime.observer import WATCHER, warn
from ...views import View
from ...views.export.movies import write_movie
from ..engine.error_messages import described
from ..engine.unscheduled import on_a_thread
from ..engine.work import Settings
from .abbreviations import options_of
from .sliders import Continuous, Ladder, Time, number, short
from .widgets import aside, line, on_change, row

FRAMES = 30
_MOST_FRAMES = 2000
_SLIDERS = w.IntSlider | w.FloatSlider | w.FloatLogSlider | w.SelectionSlider


class Film(NamedTuple):
    """All that its frames depend on. The controls may move on while it is made."""

    over: str
    values: list[Any]
    settings: Settings
    looks: Callable[[View, int], dict[str, Any]]  # the arguments of `View.set` for a view of the plot of that number
    left_out: list[Any]  # the values that have turned out to have no picture

    def dressed(self, view: View, plot: int) -> View:
        return view.set(**self.looks(view, plot))

    def pairs(self, frame: Callable[[Any], Any]) -> Iterator[tuple[Any, Any]]:
        """A value at which there is no picture is left out, with a warning, since a slider's ends often have none."""
        problems = []
        for value in self.values:
            try:
                found = frame(value)
            except Exception as error:
                self.left_out.append(value)
                problems.append(f"At {self.over} = {value}: {described(error)}")
            else:
                yield value, found
        if len(problems) == len(self.values):
            raise UlamLabError(f"There is no picture at any of these values. {''.join(problems[:1])}")
        if problems:
            warn(f"{len(problems)} of the {len(self.values)} frames are left out. {problems[0]}", SamplingWarning)


def written(film: Film, frame: Callable[[Any], Any], path: Path, options: dict[str, Any]) -> Iterator[str]:
    """Yields what there is to say. Each frame is computed on another thread, so that Stop is heard meanwhile."""
    pairs = film.pairs(frame)
    ready: list[Any] = []
    progress = [""]

    def fetched() -> Iterator[Any]:
        while pair := (ready.pop() if ready else next(pairs, None)):
            yield pair

    if not options.get("overwrite") and os.path.lexists(os.path.expanduser(path)):
        raise BadArgumentError(f"{path} already exists. Choose another name, or tick overwrite.")
    if watcher := WATCHER.get():
        watcher.report = partial(operator.setitem, progress, 0)
    with closing(write_movie(fetched(), path, **options)) as writer:
        for taken in count(1):
            reached = taken + len(film.left_out)
            said = f"Frame {reached} of {len(film.values)}" if reached <= len(film.values) else "Writing the frames"
            progress[0] = ""
            if not ready:
                coming = on_a_thread(partial(next, pairs, None))
                while not wait([coming], 0.005).done:
                    yield line(f"{said}. Stop ends it. {progress[0]}")
                ready.append(coming.result())
            if next(writer, None) is None:
                return
            yield line(f"{said}. Stop ends it.")


def filmable(controls: Mapping[str, Any]) -> dict[str, Any]:
    return {name: one for name, one in controls.items() if isinstance(one, _SLIDERS)}


def stops(slider: Any, low: float | None = None, high: float | None = None, most: int = FRAMES) -> list[Any]:
    """At most so many of a slider's values, evenly along it."""
    if isinstance(slider, w.SelectionSlider):
        values = [value for _, value in options_of(slider)]
        if isinstance(slider, Ladder) and high is None and slider.index:
            high = slider.value  # each further rung costs several times as much
        if all(isinstance(one, int | float) for one in values):
            values = [one for one in values if (low is None or low <= one) and (high is None or one <= high)]
        return [values[n] for n in np.unique(np.linspace(0, len(values) - 1, most).round().astype(int)) if values]
    is_log = isinstance(slider, w.FloatLogSlider)
    ends = (slider.base**slider.min, slider.base**slider.max) if is_log else (slider.min, slider.max)
    low = ends[0] if low is None else low
    high = high if high is not None else slider.value if isinstance(slider, Time) and slider.value > 1 else ends[1]
    if is_log and min(low, high) <= 0:
        raise BadArgumentError("This slider is logarithmic. Give ends above 0.")
    found = np.geomspace(low, high, most) if is_log else np.linspace(low, high, most)
    if not is_log and slider.step and (not isinstance(slider, Continuous) or abs(high - low) >= slider.step):
        found = np.clip(low + np.round((found - low) / slider.step) * slider.step, min(low, high), max(low, high))
    is_whole = isinstance(slider, w.IntSlider | Time)
    return list(dict.fromkeys(round(one) if is_whole else float(f"{one:.{4 if is_log else 12}g}") for one in found))


class FilmRow:
    """The part of the export bar that says which slider a film goes over, and how far."""

    def __init__(self, on_edit: Callable[[], None]) -> None:
        self._sliders: dict[str, Any] = {}
        self.over = w.Dropdown(description="over", tooltip="The slider that the film or the page goes over")
        self.low = _box("from", "The first value")
        self.high = _box("to", "The last value")
        self.count = _box("frames", "The most frames. Each is computed in full")
        self.count.placeholder = str(FRAMES)
        self.widget = aside(row(self.over, self.low, self.high, self.count))
        on_change(self._start_afresh, self.over)
        on_change(on_edit, self.over, self.low, self.high, self.count)

    def offer(self, sliders: dict[str, Any]) -> None:
        self._sliders = sliders
        if list(sliders) != list(self.over.options):
            chosen = self.over.value
            self.over.options = list(sliders)
            self.over.value = chosen if chosen in sliders else next(iter(sliders), None)
        if (slider := sliders.get(self.over.value)) is not None:
            values = stops(slider)
            for box, end in (self.low, values[0]), (self.high, values[-1]):
                box.placeholder = short(end) if isinstance(end, int | float) else str(end)
                box.disabled = not isinstance(end, int | float)

    def _start_afresh(self) -> None:
        self.low.value = ""
        self.high.value = ""
        self.offer(self._sliders)

    def chosen(self) -> tuple[str, list[Any]]:
        low, high, given = (
            checks.number(name, number(name, box.value)) if box.value.strip() else None
            for name, box in (("from", self.low), ("to", self.high), ("frames", self.count))
        )
        frames = FRAMES if given is None else checks.count("frames", given, 2, _MOST_FRAMES)
        if not (values := stops(self._sliders[self.over.value], low, high, frames)):
            raise BadArgumentError(f"The slider {self.over.value} has no value between these ends. Widen them.")
        return self.over.value, values


def _box(description: str, tooltip: str) -> w.Text:
    return w.Text(description=description, tooltip=tooltip, continuous_update=False, layout={"width": "130px"})
