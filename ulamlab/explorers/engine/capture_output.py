"""What one thread prints and warns of.

Python has one stdout and one `showwarning` for all threads. So for as long as a user's function runs, stand-ins take
their place, which pass on all that other threads say.
"""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_LOCK = threading.Lock()
_LISTENERS: dict[int, tuple[Callable[[str], None], Callable[[str], None]]] = {}  # by thread


class _Stream:
    def __init__(self, real: Any) -> None:
        self.real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self.real, name)

    def write(self, text: str) -> Any:
        if not (listener := _LISTENERS.get(threading.get_ident())):
            return self.real.write(text)
        listener[0](text)
        return len(text)


class _Warner:
    def __init__(self, real: Any) -> None:
        self.real = real

    def __call__(self, message: Any, category: type, *place: Any, **more: Any) -> None:
        if listener := _LISTENERS.get(threading.get_ident()):
            return listener[1](f"{category.__name__}: {message}")
        self.real(message, category, *place, **more)


_PLACES = (sys, "stdout", _Stream), (sys, "stderr", _Stream), (warnings, "showwarning", _Warner)


@contextmanager
def hearing(on_print: Callable[[str], None], on_warning: Callable[[str], None]) -> Iterator[None]:
    with _LOCK:
        _LISTENERS[threading.get_ident()] = on_print, on_warning
        for module, name, stand_in in _PLACES:
            if not isinstance(getattr(module, name), stand_in):
                setattr(module, name, stand_in(getattr(module, name)))
    try:
        yield
    finally:
        with _LOCK:
            _LISTENERS.pop(threading.get_ident(), None)
            for module, name, stand_in in () if _LISTENERS else _PLACES:
                if isinstance(found := getattr(module, name), stand_in):
                    setattr(module, name, found.real)
