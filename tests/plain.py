"""The maps as the paper writes them, in plain NumPy, and other things that several tests need."""

import math
import os
import subprocess
import sys
import time

import numpy as np

import ulamlab as ul

STANDARD, SEPARATRIX = ul.StandardMap(), ul.SeparatrixMap()


def standard(x, y, K=0.971635406):
    y = (y + K / (2 * np.pi) * np.sin(2 * np.pi * x)) % 1
    x = (x + y) % 1
    return np.where(y > 0.5, 1 - x, x), np.where(y > 0.5, 1 - y, y)


def separatrix(x, y, Lambda=3.1819316):
    y = y + np.sin(2 * np.pi * x)
    x = x + Lambda / (2 * np.pi) * np.log(abs(y))
    return np.where(y < 0, x + 0.5, x) % 1, abs(y)


def cat(x, y):
    return (2 * x + y) % 1, (x + y) % 1


def baker(x, y):
    """Three strips, with y the stretched coordinate, so that a hole at small y takes whole strips."""
    return (x + math.floor(3 * y) % 3) / 3, 3 * y % 1


def typed_standard(x, y, K):
    y = (y + K / (2 * math.pi) * ul.sin2pi(x)) % 1
    x = (x + y) % 1
    return (1 - x, 1 - y) if y > 0.5 else (x, y)


def cell_shares(S, contains, points=100):
    """The share of each of a matrix's cells in which `contains(x, y)` holds, on an even mesh of points."""
    across, up = np.meshgrid(*[(np.arange(points) + 0.5) / points - 0.5] * 2)
    return np.array([contains(x + across / S.grid.x_scale, y + up / S.grid.y_scale).mean() for x, y in S.centers])


def same_counts(a, b):
    return np.array_equal(a.centers, b.centers) and (a.counts != b.counts).nnz == 0


def python(code, **options):
    """Run code in a new process, and return what it prints."""
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, encoding="utf-8", errors="replace", timeout=600, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def wait_for(found):
    for _ in range(50 * int(os.environ.get("ULAMLAB_PATIENCE", 180))):
        if result := found():
            return result
        time.sleep(0.02)
    raise TimeoutError


def cache_files():
    """Each entry of the cache with its inode, which changes if the result is computed and stored again."""
    return {entry.path: entry.path.stat().st_ino for entry in ul.list_cache()}
