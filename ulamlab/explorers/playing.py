"""The t slider, with Play."""

import math
from collections import deque
from collections.abc import Callable

import ipywidgets as w

from ..decay import times_to
from .widgets import button, on_change, time_slider

_SPEEDS = {"¼×": 200, "½×": 100, "1×": 45, "2×": 45, "4×": 45}  # milliseconds a frame; the last two skip times


class Clock:
    """Calls `changed` whenever `now` does. Play goes through the times of a Decay, which are remembered."""

    def __init__(self, t: int, last: int, changed: Callable[[], None]) -> None:
        self.now, self._times, self._changed = t, times_to(last)[1:], changed
        self._sent: deque[int] = deque(maxlen=50)
        self.t = time_slider(t, round(math.log10(last)), "The number of steps since the start")
        self.play = w.Play(self._tick(), max=self._times.size - 1, interval=45, tooltip="Play, rewind, and loop")
        self.speed = w.Dropdown(options=list(_SPEEDS), value="1×", tooltip="The speed of Play")
        self.widgets = (
            self.t, button("◀", lambda: self.step(-1), "One step of the map back"),
            button("▶", lambda: self.step(1), "One step of the map on"), self.play, self.speed,
        )  # fmt: skip
        on_change(self._slid, self.t)
        on_change(self._played, self.play)
        on_change(self._set_speed, self.speed)

    def _tick(self) -> int:
        return int(self._times.searchsorted(self.now, "right")) - 1

    def _set_speed(self) -> None:
        self.play.interval, self.play.step = _SPEEDS[self.speed.value], {"2×": 2, "4×": 4}.get(self.speed.value, 1)

    def step(self, by: int) -> None:
        self._take(min(max(self.now + by, 1), int(self._times[-1])))
        self._send()

    def _send(self) -> None:
        self._sent.append(self.now)
        self.t.value = self.now

    def _played(self) -> None:
        if self.play.value != self._tick() and (self.play.playing or self.play.value == 0):
            ends = self.play.value + self.play.step > self.play.max  # when it skips times, it could stop short
            self.now = int(self._times[-1 if ends else self.play.value])
            self._send()
            self._changed()

    def _slid(self) -> None:
        t = round(self.t.value)
        # The page sends every value back, a little rounded, and by then Play may have gone on.
        echo = t in self._sent and 0 < abs(self.t.value / t - 1) < 1e-5
        if t != self.now and not echo:
            self._sent.clear()
            self._take(t)

    def _take(self, t: int) -> None:
        self.now, self.play.playing = t, False
        self.play.value = self._tick()
        self._changed()
