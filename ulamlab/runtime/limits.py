"""Read the limits of Linux control groups, as a container, a SLURM job or JupyterHub sets them."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath


def cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of its ancestors, for cgroups v1 and v2."""
    lines = ["0::/"]
    with suppress(OSError):
        lines += Path("/proc/self/cgroup").read_text().splitlines()
    for line in dict.fromkeys(lines):
        _, controllers, group_path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            for group in (PurePosixPath(group_path), *PurePosixPath(group_path).parents):
                yield Path(f"/sys/fs/cgroup/{controllers}{group}")


def read_limits(folder: Path, *files: str) -> list[float]:
    """The numbers in the files, with inf for no limit. The list is empty if a file is missing."""
    try:
        words = [word for file in files for word in (folder / file).read_text().split()]
        return [math.inf if word in ("max", "-1") else float(word) for word in words]
    except (OSError, ValueError):
        return []


def usable_cores() -> int:
    from joblib import cpu_count  # it knows of affinity and of a container's quota, but not of a nested group's

    count: float = cpu_count()
    for group in cgroups("cpu"):
        if limit := read_limits(group, "cpu.max") or read_limits(group, "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            quota, period = limit
            count = min(count, quota / period)
    return max(math.ceil(count), 1)
