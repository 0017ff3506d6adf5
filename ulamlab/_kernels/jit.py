"""The decorators behind which numba is kept."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

# No fastmath: a chaotic orbit must round the same way at every vector width. The NumPy error
# model leaves out the zero test before a division, which would stop a loop from vectorising.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:10]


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
    return numba.njit(forceinline=True, **OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop, and keep it on disk unless its first argument is a user's rule."""
    # numba's disk cache watches the function's own file alone. Its files are named after the
    # function, so this makes an edit to any inlined rule compile anew.
    function.__qualname__ += f"_{_DIGEST}"
    in_memory = numba.njit(**OPTIONS)(function)
    try:
        on_disk = numba.njit(cache=True, **OPTIONS)(function)
    except RuntimeError:  # nowhere to write
        on_disk = in_memory

    def call(*arguments: Any) -> Any:
        if not hasattr(arguments[0], "user_rule"):
            for _ in range(2):  # if only the writing failed, as on a full disk, the kernel is compiled by now
                with suppress(OSError):
                    return on_disk(*arguments)
        return in_memory(*arguments)

    return call
