"""The default matrix's slowest rate against that of long trajectories: python -m benchmarks.settling [K=1 Lambda=2 ...]

The long runs take a minute or two each, and stay in your cache.
"""

import sys

import numpy as np

import ulamlab as ul
from ulamlab.methods.ulam.matrix import absorb_whole_cells

SEEDS = 8
MAPS = [
    *(ul.StandardMap(K) for K in (0.9, 0.95, ul.K_GOLDEN, 0.98, 0.99, 1.0, 1.05, 1.1, 1.2)),
    *(ul.SeparatrixMap(Lambda) for Lambda in (2, ul.LAMBDA_CRITICAL, 5)),
]


def long_run(map):
    K = map.parameters.get("K", 2)
    if 0.975 < K < 0.985:  # 64 trajectories cross the golden curve too rarely to share their time out by area
        return ul.ulam_matrix(map, 400, 6e10, seed=77)
    return ul.ulam_matrix(map, 400, 3e10 if K < 1.01 else 1e10, orbits=64, seed=77)


def compare(map, long):
    """A row of the table in docs/ulam-matrix.md."""
    cells = []
    covered = 0
    for M in (400, 200, 100, 50):
        settled = ul.spectrum(absorb_whole_cells(long), 1).gamma[0]
        long = long.halved()
        with ul.set_options(cache=False):
            runs = [ul.spectrum(absorb_whole_cells(ul.ulam_matrix(map, M, seed=seed)), 1) for seed in range(SEEDS)]
            rates, errors = np.transpose([(run.gamma[0], run.gamma_errors()[0]) for run in runs]) / settled
        covered += np.sum(abs(rates - 1) < 2 * errors)
        cells.append(f"{rates.mean() - 1:+.1%} ({errors.mean():.1%})")
    ((name, value),) = map.parameters.items()
    return f"| {name} = {value:.4g} | {' | '.join(reversed(cells))} | {covered} of {4 * SEEDS} |"


if __name__ == "__main__":
    ul.set_options(progress=False)
    given = [word.split("=") for word in sys.argv[1:]]
    for map in [(ul.StandardMap if name == "K" else ul.SeparatrixMap)(float(value)) for name, value in given] or MAPS:
        print(compare(map, long_run(map)), flush=True)
