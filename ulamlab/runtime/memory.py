"""Refuse what would not fit in memory, before any of it is taken."""

import re
import sys
from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

from ..errors import BadArgumentError
from .limits import cgroups, read_limits

_NEGLIGIBLE = 5e7  # requests for fewer bytes are not checked, since the check would take longer than a draft


def available() -> float:
    """The bytes that this process may still take."""
    usage = psutil.Process().memory_info()
    free = [float(psutil.virtual_memory().available)]
    for group in cgroups("memory"):
        for limit in read_limits(group, "memory.max") or read_limits(group, "memory.limit_in_bytes"):
            free.append(limit - max(_used_bytes(group), usage.rss))
    if sys.platform != "win32":
        import resource

        for kind, used in ((resource.RLIMIT_AS, usage.vms), (resource.RLIMIT_DATA, getattr(usage, "data", usage.rss))):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                free.append(limit - used)
    return max(min(free), 0)


def _used_bytes(group: Path) -> int:
    """The bytes that a control group's processes use, without cached files, which the system can drop."""
    with suppress(OSError):
        if found := re.search(r"^(?:anon|total_rss) (\d+)", (group / "memory.stat").read_text(), re.MULTILINE):
            return int(found[1])
    return 0


def require(name: str, value: int, needs: Callable[[int], float]) -> None:
    """Refuse `value` if `needs(value)` bytes are not free, and name the largest value that fits."""
    if needs(value) > _NEGLIGIBLE and needs(value) > (free := available()):
        largest = bisect_right(range(1, value), free, key=needs)
        advice = f"Choose {name} of at most {largest}" if largest else "Make the problem smaller"
        raise BadArgumentError(
            f"{name}={value} needs about {needs(value) / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB is free. "
            f"{advice}, or free some memory."
        )
