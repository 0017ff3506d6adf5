"""Show the progress of long work in a progress bar, or report it to the observer."""

import sys
import time
from typing import Any

from tqdm import tqdm

from .observer import OBSERVER, Cancelled
from .options import OPTIONS

_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {unit}"
_REDRAW_SECONDS = 0.25


class TooLong(Cancelled):
    """The work would take longer than the observer allows. The message names the work and its duration."""


def check_forecast(label: str, seconds: float) -> None:
    """Raise TooLong if the forecast exceeds the observer's limit, so that an explorer can ask the user first."""
    if (observer := OBSERVER.get()) and seconds > observer.max_seconds:
        raise TooLong(f"{label} will take about {format_duration(seconds)}")


def format_duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


class Progress:
    """A progress bar that appears after a second, and leaves nothing in a saved notebook or a log."""

    def __init__(self, label: str, total: float, done: float = 0) -> None:
        self.label = label
        self.total = max(total, 1e-300)
        self._done_at_start = done
        self._observer = OBSERVER.get()
        self._began = time.monotonic()
        self._baseline: tuple[float, float] | None = None  # the elapsed time and the work done, at the first progress
        self._drawn_at = 0.0  # the elapsed seconds when the bar was last drawn
        self._display: Any = None  # the bar's output in a notebook

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        if self._drawn_at:
            self._write("")

    def update(self, done: float) -> None:
        """Note the work done so far. Raises Cancelled if the observer has cancelled the work."""
        elapsed = time.monotonic() - self._began
        fraction = min(max(done / self.total, 0), 1)
        if self._baseline is None and done > self._done_at_start:  # the time until now may have gone on compiling
            self._baseline = elapsed, done
        base_time, base_done = self._baseline or (elapsed, done)
        seconds = (elapsed - base_time) * max(self.total - done, 0) / (done - base_done) if done > base_done else None
        left = "" if seconds is None else f", {format_duration(seconds)} left"
        if self._observer:
            if self._observer.cancelled.is_set():
                raise Cancelled
            if seconds and elapsed - base_time > self._observer.max_seconds / 6:  # an earlier forecast is unreliable
                check_forecast(self.label, seconds)
            if elapsed > 0.3:
                self._observer.on_progress(f"{self.label} {fraction:.0%}{left}")
        elif OPTIONS.progress and elapsed > max(1, self._drawn_at + _REDRAW_SECONDS):
            self._drawn_at = elapsed
            times = f"{format_duration(elapsed)} so far{left}"
            self._write(tqdm.format_meter(fraction, 1, 0, 79, self.label, ascii=True, unit=times, bar_format=_FORMAT))

    def _write(self, text: str) -> None:
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        if self._display:
            self._display.update({"text/plain": text}, raw=True)
        elif hasattr(shell, "kernel"):
            self._display = sys.modules["IPython.display"].display({"text/plain": text}, raw=True, display_id=True)
        elif sys.stderr and sys.stderr.isatty():
            print(f"\r{text:79}", end="" if text else "\r", file=sys.stderr, flush=True)
