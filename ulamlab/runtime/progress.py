"""Tell whoever is waiting how long work is going: a progress bar, or an explorer that watches."""

import sys
import time

from tqdm import tqdm

from .observer import WATCHER, Cancelled
from .options import OPTIONS

_SHAPE = "{desc} {percentage:3.0f}%|{bar}| {unit}"
_BAR_EVERY = 0.25  # seconds


class TooLong(Cancelled):
    """Work would take longer than its watcher has agreed to wait. The message says what and how long."""


def ask(label: str, seconds: float) -> None:
    """End work that is expected to take longer than a watcher will wait unasked."""
    if (watcher := WATCHER.get()) and seconds > watcher.patience:
        raise TooLong(f"{label} will take about {duration(seconds)}")


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


class Progress:
    """Shows itself once the work has taken a second, with the time left."""

    def __init__(self, label: str, total: float, done: float = 0) -> None:
        self.label = label
        self.total = max(total, 1e-300)
        self._first = done
        self.done = done
        self._watcher = WATCHER.get()
        self._bar: _Bar | None = None
        self._began = time.monotonic()
        self._under_way: tuple[float, float] | None = None  # when the first work was seen, and how much

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def update(self, done: float) -> None:
        """Note the work done so far. Raises Cancelled if a watcher has had enough."""
        elapsed = time.monotonic() - self._began
        share = min(max(done / self.total, 0), 1)
        if self._under_way is None and done > self._first:  # the time until then may have gone on compiling
            self._under_way = elapsed, done
        since, then = self._under_way or (elapsed, done)
        seconds = (elapsed - since) * max(self.total - done, 0) / (done - then) if done > then else None
        left = "" if seconds is None else f", {duration(seconds)} left"
        if self._watcher:
            if self._watcher.cancelled.is_set():
                raise Cancelled
            if seconds and elapsed - since > self._watcher.patience / 6:  # a slow start is no forecast
                ask(self.label, seconds)
            if elapsed > 0.3:
                self._watcher.report(f"{self.label} {share:.0%}{left}")
        elif OPTIONS.progress and elapsed > 1:
            self._show(share, f"{duration(elapsed)} so far{left}")

    def _show(self, share: float, times: str) -> None:
        if self._bar is None:
            self._bar = _Bar()
        self._bar.show(
            tqdm.format_meter(share, 1, 0, prefix=self.label, unit=times, bar_format=_SHAPE, ncols=79, ascii=True)
        )


class _Bar:
    """A line that is rewritten, and leaves nothing behind: not in a saved notebook, and not in a log."""

    def __init__(self) -> None:
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        self._output = (
            sys.modules["IPython.display"].display({"text/plain": ""}, raw=True, display_id=True)
            if hasattr(shell, "kernel")
            else None
        )
        self._shown = 0.0

    def show(self, text: str) -> None:
        if time.monotonic() > self._shown + _BAR_EVERY:
            self._shown = time.monotonic()
            self._write(text)

    def close(self) -> None:
        self._write("")

    def _write(self, text: str) -> None:
        if self._output:
            self._output.update({"text/plain": text}, raw=True)
        elif sys.stderr and sys.stderr.isatty():
            print(f"\r{text:79}", end="" if text else "\r", file=sys.stderr, flush=True)
