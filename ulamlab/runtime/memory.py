"""Refuse what would not fit in memory, before any of it is taken."""

from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

from ..errors import BadArgumentError


def available() -> float:
    free = psutil.virtual_memory().available
    with suppress(OSError, ValueError):  # a container's limit, where there is one
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
        free = min(free, limit - psutil.Process().memory_info().rss)
    return free


def require(name: str, value: int, needs: Callable[[int], float]) -> None:
    """Refuse `value` if `needs(value)` bytes are not free, and name the largest value that fits."""
    free = available()
    if needs(value) > free:
        largest = bisect_right(range(1, value), free, key=needs)
        cure = f"Choose {name} of at most {largest}" if largest else "Make the problem smaller"
        raise BadArgumentError(
            f"{name}={value} needs about {needs(value) / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB is free. "
            f"{cure}, or free some memory."
        )
