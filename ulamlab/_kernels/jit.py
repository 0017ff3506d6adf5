"""The decorators that compile a function with numba, and their common options."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numba
from numba.extending import register_jitable

from .numba_internals import cached_on_disk

# No fastmath: a chaotic orbit must round the same way at every vector width. The NumPy error
# model leaves out the zero test before a division, which would stop a loop from vectorising.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
POINTER = numba.types.CPointer(numba.float64)
INTEGER = numba.int64

inline = register_jitable(forceinline=True, **OPTIONS)  # for a function that becomes part of the loop that calls it
shared = register_jitable(**OPTIONS)  # for a function that is compiled once and then called


def scalar(function: Callable[..., Any]) -> Any:
    """Like `inline`, for a function that Python calls too, at the price of compiling a wrapper."""
    return cached_on_disk(numba.njit(forceinline=True, **OPTIONS)(function))


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, and cache its machine code on disk."""
    return cached_on_disk(numba.njit(**OPTIONS)(function))


def rule_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `kernel`, for a function of a rule. An exception in a user's function is raised once the kernel returns."""
    compiled = kernel(function)

    @wraps(compiled, updated=())
    def run(rule: Any, *arguments: Any) -> Any:
        result = compiled(rule, *arguments)
        rule.raise_failure()
        return result

    return run
