"""The decorators behind which numba is kept."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

from .disk import Cache

# No fastmath: a chaotic orbit must round the same way at every vector width. The NumPy error
# model leaves out the zero test before a division, which would stop a loop from vectorising.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Compilations(event.Listener):
    def __init__(self) -> None:
        self.under_way = 0

    def on_start(self, _: Any) -> None:
        self.under_way += 1

    def on_end(self, _: Any) -> None:
        self.under_way -= 1


event.register("numba:compile", _COMPILATIONS := _Compilations())


def compiling() -> bool:
    return _COMPILATIONS.under_way > 0


def inline(function: Callable[..., Any]) -> Any:
    """Compile a function that becomes part of the loop that calls it."""
    return register_jitable(forceinline=True, **OPTIONS)(function)


def scalar(function: Callable[..., Any]) -> Any:
    """The same, for one that Python calls too, at the price of compiling a wrapper."""
    return _kept(numba.njit(forceinline=True, **OPTIONS)(function))


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop, and keep it on disk."""
    return _kept(numba.njit(**OPTIONS)(function))


def _kept(dispatcher: Any) -> Any:
    with suppress(RuntimeError):  # nowhere to write
        dispatcher._cache = Cache(dispatcher.py_func)
    return dispatcher
