"""Refuse what would not fit in memory, before any of it is taken."""

import re
import sys
from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

from ..errors import BadArgumentError
from .limits import groups, numbers

_LITTLE = 5e7  # bytes. Asking what is free takes longer than a draft of that size does.


def available() -> float:
    own, free = psutil.Process().memory_info(), [float(psutil.virtual_memory().available)]
    for group in groups("memory", Path):
        for limit in numbers(group, "memory.max") or numbers(group, "memory.limit_in_bytes"):
            free.append(limit - max(_held(group), own.rss))
    if sys.platform != "win32":
        import resource

        for kind, used in ((resource.RLIMIT_AS, own.vms), (resource.RLIMIT_DATA, getattr(own, "data", own.rss))):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                free.append(limit - used)
    return max(min(free), 0)


def _held(group: Path) -> int:
    """By all of a control group's processes, without the cached files that would give way."""
    with suppress(OSError):
        if found := re.search(r"^(?:anon|total_rss) (\d+)", (group / "memory.stat").read_text(), re.MULTILINE):
            return int(found[1])
    return 0


def require(name: str, value: int, needs: Callable[[int], float]) -> None:
    """Refuse `value` if `needs(value)` bytes are not free, and name the largest value that fits."""
    if needs(value) > _LITTLE and needs(value) > (free := available()):
        largest = bisect_right(range(1, value), free, key=needs)
        cure = f"Choose {name} of at most {largest}" if largest else "Make the problem smaller"
        raise BadArgumentError(
            f"{name}={value} needs about {needs(value) / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB is free. "
            f"{cure}, or free some memory."
        )
