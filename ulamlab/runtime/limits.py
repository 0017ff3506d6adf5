"""What a shared machine allows this process: a container's, a SLURM job's or a JupyterHub user's share."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any


def groups(controller: str, path: Any = Path) -> Iterator[Path]:
    """The folders of this process's control group and of all above it, in either version. A limit on any holds."""
    lines = ["0::/"]
    with suppress(OSError):
        lines += path("/proc/self/cgroup").read_text().splitlines()
    for line in dict.fromkeys(lines):
        _, controllers, own = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            for group in (PurePosixPath(own), *PurePosixPath(own).parents):
                yield path(f"/sys/fs/cgroup/{controllers}{group}")


def numbers(folder: Path, *files: str) -> list[float]:
    """Those in the files, with inf for no limit. It is empty if a file is missing."""
    try:
        words = [word for file in files for word in (folder / file).read_text().split()]
        return [math.inf if word in ("max", "-1") else float(word) for word in words]
    except (OSError, ValueError):
        return []


def cores() -> int:
    from joblib import cpu_count  # it knows of affinity and of a container's quota, but not of a nested group's

    found = (
        numbers(group, "cpu.max") or numbers(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        for group in groups("cpu", Path)
    )
    return max(math.ceil(min([cpu_count(), *(quota / period for quota, period in filter(None, found))])), 1)
