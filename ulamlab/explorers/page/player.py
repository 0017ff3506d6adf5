"""The t slider, with its single steps and Play."""

import asyncio
import math
from typing import Any

import ipywidgets as w

from ...methods.decay import times_to
from ..engine.runner import ChangeSource
from . import notebook
from .binder import SettingsBinder
from .screen import Screen
from .sliders import TimeSlider
from .widgets import button, checkbox, mark_passive, on_change

# For each speed, the seconds between two frames, and how many entries of `Player.times` a frame advances by.
_SPEEDS = {
    "⅒×": (1 / 6, 1),
    "¼×": (1 / 15, 1),
    "½×": (1 / 30, 1),
    "1×": (1 / 60, 1),
    "2×": (1 / 60, 2),
    "4×": (1 / 60, 4),
}
_SLIDER_INTERVAL = 0.1  # The seconds between two updates of the slider during Play.
_FIRST_FRAMES = 8  # Play sends these before it has heard how fast the browser paints.


class Player:
    """Controls the setting t. Play goes through `times`, whose densities are kept.

    The kernel times Play, since a message from the browser for each frame would cost as much as the frame.
    """

    def __init__(self, binder: SettingsBinder, screen: Screen, t: int, last: int) -> None:
        self._binder = binder
        self._screen = screen
        self.times = times_to(last)[1:]
        self.t = binder.bind("t", TimeSlider(t, round(math.log10(last)), "The number of steps since the start"))
        self.play = w.ToggleButton(description="Play", icon="play", tooltip="Run through the times")
        self.speed = w.Dropdown(options=list(_SPEEDS), value="1×", description="speed", tooltip="The speed of Play")
        self.repeat = checkbox("loop", False, "Play starts again at its end")
        back = button("−1", lambda: self.step(-1), "One step of the map back")
        forward = button("+1", lambda: self.step(1), "One step of the map on")
        self.widgets = self.t, back, forward, self.play.add_class("ulamlab-play")
        self.options = mark_passive(self.speed), mark_passive(self.repeat)
        self._is_untouched = True  # While t is as it opened, Play begins at the first time.
        self._is_setting_t = False  # The change of t that is under way comes from Play.
        self._timer: asyncio.TimerHandle | None = None
        self._slider_updated_at = 0.0
        on_change(self._on_toggle, self.play)

    def step(self, by: int) -> None:
        self._binder.change({"t": min(max(self._binder.settings["t"] + by, 1), int(self.times[-1]))})

    def stop(self) -> None:
        self.play.value = False

    def on_change(self, changes: dict[str, Any]) -> None:
        """End Play if something else changes t."""
        self._is_untouched &= "t" not in changes
        if "t" in changes and not self._is_setting_t:
            self.stop()

    @property
    def _frame_number(self) -> int:
        return next(iter(self._screen.plots.values())).last_frame[0]

    def _on_toggle(self) -> None:
        is_playing = self._screen.connection.playing = self.play.value
        with self.play.hold_sync():
            self.play.description = "Pause" if is_playing else "Play"
            self.play.icon = "pause" if is_playing else "play"
        if self._timer:
            self._timer.cancel()
        if is_playing and (loop := notebook.running_loop()):
            self._screen.connection.frame_limit = self._frame_number + _FIRST_FRAMES
            self._advance(loop, loop.time(), may_restart=True)
        elif self._timer:
            self._timer = None
            self._binder.on_release()
        self._screen.update_status()

    def _advance(self, loop: asyncio.AbstractEventLoop, due: float, may_restart: bool = False) -> None:
        """Go to the next time, unless the browser is behind, and call this again after one frame."""
        seconds, stride = _SPEEDS[self.speed.value]
        following = self.times[self.times > (0 if self._is_untouched else self._binder.settings["t"])][:stride]
        if not (following.size or may_restart or self.repeat.value):
            return self.stop()
        if self._frame_number < self._screen.connection.frame_limit:
            self._go_to(int(following[-1] if following.size else self.times[0]), loop.time())
        due = max(due + seconds, loop.time())
        self._timer = loop.call_at(due, self._advance, loop, due)

    def _go_to(self, t: int, now: float) -> None:
        self._is_setting_t = True
        try:
            if now < self._slider_updated_at + _SLIDER_INTERVAL:
                self._binder.change_without_sync("t", t, ChangeSource.PLAYER)
            else:
                self._slider_updated_at = now
                self._binder.change({"t": t}, ChangeSource.PLAYER)
        finally:
            self._is_setting_t = False
