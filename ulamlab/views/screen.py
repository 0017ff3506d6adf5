"""A Bokeh figure as a widget."""

import json
import threading
from typing import Any

from bokeh.core.serialization import Serializer
from jupyter_bokeh import BokehModel


class Screen(BokehModel):
    """jupyter_bokeh's widget, with three changes to how it sends.

    It sends each changed property by itself, and the browser repaints for each: here a whole frame
    goes at once. And it loses what was sent before the page showed it: here that is sent again. And
    the page echoes every change to the kernel, pictures and all: here only the ranges and the size come back.
    """

    def __init__(self, figure: Any) -> None:
        self.lock = threading.RLock()
        self._unsent: dict[Any, Any] = {}
        self._latest: dict[Any, Any] = {}
        for model in figure.references():
            model.syncable = model in (figure, figure.x_range, figure.y_range)
        super().__init__(figure, _view_count=0)
        self.observe(lambda change: self.flush(everything=change.new > change.old), "_view_count")

    def _document_patched(self, event: Any) -> None:
        with self.lock:
            key = event.model.id, event.attr
            if event.setter is not self:
                self._unsent[key] = self._latest[key] = event

    def flush(self, *, everything: bool = False) -> None:
        with self.lock:
            events, self._unsent = list((self._latest if everything else self._unsent).values()), {}
            if not events:
                return
            # With the arrays inside it, since each one apart would cost two more messages.
            serializer = Serializer(references=set(self._document.models), deferred=False)
            for part in ({"msgid": "", "msgtype": "PATCH-DOC"}, {}, {"events": serializer.encode(events)}):
                self.send({"msg": "patch", "payload": json.dumps(part)})
