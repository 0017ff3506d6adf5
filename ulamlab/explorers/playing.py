"""The t slider, with Play."""

import math
from typing import Any

import ipywidgets as w

from ..decay import times_to
from .board import Board
from .widgets import button, on_change, time_slider

_SPEEDS = {"¼×": 120, "½×": 60, "1×": 25, "2×": 25, "4×": 25}  # milliseconds a frame; the last two skip times


class Clock:
    """The setting t. Play goes through the times of a Decay, which are remembered."""

    def __init__(self, board: Board, t: int, last: int) -> None:
        self._board, self._times = board, times_to(last)[1:]
        self.t = board.bind("t", time_slider(t, round(math.log10(last)), "The number of steps since the start"))
        self.play = w.Play(self._tick(t), max=self._times.size - 1, interval=25, tooltip="Play, rewind, and loop")
        self.speed = w.Dropdown(options=list(_SPEEDS), value="1×", tooltip="The speed of Play")
        self.widgets = (
            self.t, button("◀", lambda: self.step(-1), "One step of the map back"),
            button("▶", lambda: self.step(1), "One step of the map on"), self.play, self.speed,
        )  # fmt: skip
        self._playing = False
        on_change(self._played, self.play)
        self.play.observe(lambda change: board.slow_down("t", change.new), "playing")
        on_change(self._set_speed, self.speed)

    def _tick(self, t: int) -> int:
        return int(self._times.searchsorted(t, "right")) - 1

    def _set_speed(self) -> None:
        self.play.interval, self.play.step = _SPEEDS[self.speed.value], {"2×": 2, "4×": 4}.get(self.speed.value, 1)

    def step(self, by: int) -> None:
        self._board.change({"t": min(max(self._board.settings["t"] + by, 1), int(self._times[-1]))})

    def _played(self) -> None:
        play, t = self.play, self._board.settings["t"]
        if self._playing or play.value == self._tick(t):
            return
        # While the kernel lags the page merges its messages, so the last value may come with the end of Play.
        if play.playing or "playing" in play._property_lock or not play.value:
            ends = play.value + play.step > play.max  # when it skips times, it could stop short
            self._playing = True
            self._board.change({"t": int(self._times[-1 if ends else play.value])})
            self._playing = False
        else:  # it was on its way when Play was ended
            self.follow({"t": t})

    def follow(self, changes: dict[str, Any]) -> None:
        """A t that Play did not set ends Play."""
        if "t" in changes and not self._playing:
            self._playing, self.play.playing = True, False
            self.play.value, self._playing = self._tick(changes["t"]), False
