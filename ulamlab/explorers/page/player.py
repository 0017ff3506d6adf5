"""The t slider, with its single steps and Play."""

import asyncio
import math
import time
from typing import Any

import ipywidgets as w

from ...methods.decay import times_to
from ..engine.runner import ChangeSource
from . import notebook
from .binder import SettingsBinder
from .sliders import TimeSlider
from .widgets import button, mark_passive, on_change

# For each speed, the seconds between two frames, and how many entries of `Player.times` a frame advances by.
_SPEEDS = {
    "⅒×": (1 / 6, 1),
    "¼×": (1 / 15, 1),
    "½×": (1 / 30, 1),
    "1×": (1 / 60, 1),
    "2×": (1 / 60, 2),
    "4×": (1 / 60, 4),
}
_NEVER = 2**31 - 1  # The widget's own interval. The kernel times Play, or each frame would cost a message.
_SLIDER_INTERVAL = 0.1  # The seconds between two updates of the slider during Play.


class _Play(w.Play):
    """A Play widget whose observers can see the browser's message that caused the change."""

    message: dict[str, Any] | None = None

    def set_state(self, sync_data: dict[str, Any]) -> None:
        self.message = sync_data
        try:
            super().set_state(sync_data)
        finally:
            self.message = None


class Player:
    """Controls the setting t. Play goes through `times`, whose densities are kept. Its value is an index into them."""

    def __init__(self, binder: SettingsBinder, t: int, last: int) -> None:
        self._binder = binder
        self.times = times_to(last)[1:]
        self.t = binder.bind("t", TimeSlider(t, round(math.log10(last)), "The number of steps since the start"))
        self.play = _Play(self._index(t), max=self.times.size - 1, interval=_NEVER, tooltip="Play, rewind, and loop")
        self.speed = w.Dropdown(options=list(_SPEEDS), value="1×", description="speed", tooltip="The speed of Play")
        back = button("◀", lambda: self.step(-1), "One step of the map back")
        forward = button("▶", lambda: self.step(1), "One step of the map on")
        self.widgets = self.t, back, forward, self.play, mark_passive(self.speed)
        self._is_setting_t = False  # The change of t that is under way comes from this player.
        self._timer: asyncio.TimerHandle | None = None
        self._shown_at = 0.0
        on_change(self._on_play_value, self.play)
        self.play.observe(lambda _: self._on_play_toggled(), "playing")

    def _index(self, t: int) -> int:
        return int(self.times.searchsorted(t, "right")) - 1

    def step(self, by: int) -> None:
        self._binder.change({"t": min(max(self._binder.settings["t"] + by, 1), int(self.times[-1]))})

    def _on_play_value(self) -> None:
        """Play's own value has changed: at its start, by a rewind, or by a program."""
        play = self.play
        t = self._binder.settings["t"]
        if self._is_setting_t or play.value == self._index(t):
            return
        if not play.message or play.playing or "playing" in play.message or not play.value:
            self._go_to(play.value)
        else:  # The browser sent this value before it learned that Play had ended.
            self.on_change({"t": t})

    def _on_play_toggled(self) -> None:
        if self._timer:
            self._timer.cancel()
        if self.play.playing and (loop := notebook.running_loop()):
            self._timer = loop.call_later(0, self._advance, loop, loop.time())
        elif self._timer and not self._is_setting_t:  # Play has ended, so the widgets catch up with t.
            self._timer = None
            self._binder.on_release()
            if "value" not in (self.play.message or {}):
                self.on_change({"t": self._binder.settings["t"]})

    def _advance(self, loop: asyncio.AbstractEventLoop, due: float) -> None:
        seconds, stride = _SPEEDS[self.speed.value]
        index = self._index(self._binder.settings["t"])
        if index == self.play.max and not self.play.repeat:
            return self.stop()
        self._go_to(0 if index == self.play.max else min(index + stride, self.play.max))
        due = max(due + seconds, loop.time())
        self._timer = loop.call_at(due, self._advance, loop, due)

    def _go_to(self, index: int) -> None:
        t = int(self.times[index])
        self._is_setting_t = True
        try:
            if self._timer and self.play.playing and time.monotonic() < self._shown_at + _SLIDER_INTERVAL:
                self._binder.change_without_sync("t", t, ChangeSource.PLAYER)
            else:
                self._shown_at = time.monotonic()
                self._binder.change({"t": t}, ChangeSource.PLAYER)
                if self.play.playing and not self.play.message:
                    self.play.value = max(index, 1)  # Never 0, or a rewind would not change the value.
        finally:
            self._is_setting_t = False

    def stop(self) -> None:
        self.play.playing = False

    def on_change(self, changes: dict[str, Any]) -> None:
        """End Play if something else has changed t."""
        if "t" in changes and not self._is_setting_t:
            self._is_setting_t = True
            self.stop()
            self.play.value = self._index(changes["t"])
            self._is_setting_t = False
