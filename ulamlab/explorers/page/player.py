"""The t slider, with Play."""

import asyncio
import math
import time
from typing import Any

import ipywidgets as w

from ...methods.decay import times_to
from ..engine.runner import Mover
from . import notebook
from .binder import Board
from .sliders import Time
from .widgets import aside, button, on_change

# Seconds between two frames, and how many of the times a frame goes on by
_SPEEDS = {
    "⅒×": (1 / 6, 1),
    "¼×": (1 / 15, 1),
    "½×": (1 / 30, 1),
    "1×": (1 / 60, 1),
    "2×": (1 / 60, 2),
    "4×": (1 / 60, 4),
}
_NEVER = 2**31 - 1  # milliseconds. The kernel keeps Play's time, since the page would send a message for each frame.
_SLIDER_EVERY = 0.1  # seconds between two moves of the slider during Play


class _Play(w.Play):
    """It knows what the message that it is taking from the page holds."""

    message: dict[str, Any] | None = None

    def set_state(self, sync_data: dict[str, Any]) -> None:
        self.message = sync_data
        try:
            super().set_state(sync_data)
        finally:
            self.message = None


class Clock:
    """The setting t. Play goes through the times of a Decay, which are remembered. A *tick* is a place among them."""

    def __init__(self, board: Board, t: int, last: int) -> None:
        self._board = board
        self.times = times_to(last)[1:]
        self.t = board.bind("t", Time(t, round(math.log10(last)), "The number of steps since the start"))
        self.play = _Play(self._tick(t), max=self.times.size - 1, interval=_NEVER, tooltip="Play, rewind, and loop")
        self.speed = aside(
            w.Dropdown(options=list(_SPEEDS), value="1×", description="speed", tooltip="The speed of Play")
        )
        back = button("◀", lambda: self.step(-1), "One step of the map back")
        on = button("▶", lambda: self.step(1), "One step of the map on")
        self.widgets = self.t, back, on, self.play, self.speed
        self._ticking = False  # the change of t that is under way is Play's own
        self._timer: asyncio.TimerHandle | None = None
        self._shown_at = 0.0
        on_change(self._played, self.play)
        self.play.observe(lambda _: self._start_or_halt(), "playing")

    def _tick(self, t: int) -> int:
        return int(self.times.searchsorted(t, "right")) - 1

    def step(self, by: int) -> None:
        self._board.change({"t": min(max(self._board.settings["t"] + by, 1), int(self.times[-1]))})

    def _played(self) -> None:
        """Play's own value has changed: at its start, by a rewind, or by a program."""
        play = self.play
        t = self._board.settings["t"]
        if self._ticking or play.value == self._tick(t):
            return
        if not play.message or play.playing or "playing" in play.message or not play.value:
            self._go_to(play.value)
        else:  # it was on its way when Play was ended
            self.follow({"t": t})

    def _start_or_halt(self) -> None:
        if self._timer:
            self._timer.cancel()
        if self.play.playing and (loop := notebook.running_loop()):
            self._timer = loop.call_later(0, self._advance, loop, loop.time())
        elif self._timer and not self._ticking:  # the widgets catch up with where it has got to
            self._timer = None
            self._board.let_go()
            if "value" not in (self.play.message or {}):
                self.follow({"t": self._board.settings["t"]})

    def _advance(self, loop: asyncio.AbstractEventLoop, due: float) -> None:
        seconds, stride = _SPEEDS[self.speed.value]
        tick = self._tick(self._board.settings["t"])
        if tick == self.play.max and not self.play.repeat:
            return self.end()
        self._go_to(0 if tick == self.play.max else min(tick + stride, self.play.max))
        due = max(due + seconds, loop.time())
        self._timer = loop.call_at(due, self._advance, loop, due)

    def _go_to(self, tick: int) -> None:
        t = int(self.times[tick])
        self._ticking = True
        try:
            if self._timer and self.play.playing and time.monotonic() < self._shown_at + _SLIDER_EVERY:
                self._board.change_unshown("t", t, Mover.CLOCK)
            else:
                self._shown_at = time.monotonic()
                self._board.change({"t": t}, Mover.CLOCK)
                if self.play.playing and not self.play.message:
                    self.play.value = max(tick, 1)  # a rewind is heard only if it changes this
        finally:
            self._ticking = False

    def end(self) -> None:
        self.play.playing = False

    def follow(self, changes: dict[str, Any]) -> None:
        """A t that Play did not set ends Play."""
        if "t" in changes and not self._ticking:
            self._ticking = True
            self.end()
            self.play.value = self._tick(changes["t"])
            self._ticking = False
