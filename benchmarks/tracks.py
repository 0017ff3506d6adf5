"""Counting recorded tracks, beside NumPy's binning with deeptime's counting."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import ulamlab as ul

from . import references
from .timing import best, show

M = 100
SQUARE = {"x_range": (0, 1), "y_range": (0, 1)}


def _peer(tracks, sparse):
    from deeptime.markov import TransitionCountEstimator

    cells = [(one[:, 1] * M).astype(np.int32) * M + (one[:, 0] * M).astype(np.int32) for one in tracks]
    return TransitionCountEstimator.count("sliding", cells, 1, sparse=sparse)


def run():
    tracks = np.empty((100, 10**6, 2))
    map = ul.gallery.standard(2)
    for first in range(0, 100, 10):
        for n, one in enumerate(ul.orbit(map, [(0.001 * (first + n + 1), 0.01) for n in range(10)], 10**6 - 1)):
            tracks[first + n] = np.column_stack([one.x, one.y])
    ours = partial(ul.recorded_matrix, tracks, M, **SQUARE)
    one, two, found = best([(ours, 1), (ours, 2), (partial(ul.recorded_matrix, tracks, M), 2)])
    show("1e8 points at M = 100: one thread, two, and without ranges", f"{one:.2f}, {two:.2f}, {found:.2f} s")
    try:
        theirs = min(best([(partial(_peer, tracks, sparse), 2) for sparse in (True, False)], 1))
    except ImportError:
        show("NumPy and deeptime", "not timed", references.MISSING)
    else:
        counts = _peer(tracks, True).T.tocoo()
        S = ours()
        keys = counts.row.astype(np.int64) * M * M + counts.col
        order = np.argsort(keys)
        same = np.array_equal(keys[order], S.transition) and np.array_equal(counts.data[order], S.tally)
        show(
            "NumPy and deeptime", f"{theirs:.2f} s", f"ours on two threads is {theirs / two:.1f} ×; same counts: {same}"
        )
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "tracks.npy"), tracks)
        tracemalloc.start()
        ul.recorded_matrix(np.load(path, mmap_mode="r"), M)
        show("memory beyond a memory map of them", f"{tracemalloc.get_traced_memory()[1] / 1e9:.2f} GB")
        tracemalloc.stop()
    random = np.random.default_rng(0)
    for name, arranged, interval in (
        ("shuffled", random.permutation, None),
        ("uneven", np.arange, 1),
        ("shuffled uneven", random.permutation, 1),
    ):
        times = []
        for rows in 10**6, 10**7:
            ids, time = np.divmod(arranged(rows), 10**5)
            x, y = tracks[ids, time].T
            table = pd.DataFrame({"id": ids, "time": time + random.random(rows) * bool(interval), "x": x, "y": y})
            times += best([(partial(ul.recorded_matrix, table, M, interval=interval), 2)], 2)
        show(f"{name} tables of 1e6 and 1e7 rows", "{:.2f}, {:.2f} s".format(*times), f"{times[1] / times[0]:.1f} ×")
