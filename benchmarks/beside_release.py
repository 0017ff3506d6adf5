"""The main paths beside the last release, each in a new process, taking turns. It runs only if it is named."""

from . import release
from .timing import in_new_process, show

SETUP = """
import numpy as np, pandas as pd
ul.set_options(cache=False, threads=1)
def rule(x, y, K):
    y += K * ul.sin2pi(x)
    return x + y, y
def typed():
    return ul.CustomMap(rule, 0.2, orbit_start=(0.01, 0.01), wrap="xy")
standard, separatrix = ul.StandardMap(), ul.SeparatrixMap()
def tracks():
    return np.cumsum(np.random.default_rng(0).normal(0, 0.02, (100, 100_000, 2)), axis=1) % 1
def table():
    ids, time = np.divmod(np.arange(10**7), 10**5)
    return pd.DataFrame({"id": ids, "time": time, **dict(zip("xy", tracks().reshape(-1, 2).T))})
"""
WORKS = {  # what: the map or matrix, and the work on it with a share of its size
    "counting, standard map": ("standard", "ul.ulam_matrix(it, 400, 5e8 * {})"),
    "counting, separatrix map": ("separatrix", "ul.ulam_matrix(it, 400, 2e8 * {})"),
    "51 modes at M = 400": ("ul.ulam_matrix(standard, 400, 1e8)", "ul.spectrum(it.absorb(), int(1 + 50 * {}))"),
    "survival, standard map": ("standard", "ul.survival_mc(it, N_i=1e4, t_max=2e6 * {})"),
    "survival, separatrix map": ("separatrix", "ul.survival_mc(it, N_i=1e4, t_max=1e6 * {})"),
    "survival with noise in y": ("standard.with_noise(y=1e-6)", "ul.survival_mc(it, N_i=1e4, t_max=1e6 * {})"),
    "chaos_fields, standard map": ("standard", "ul.chaos_fields(it, t_max=2000 * {})"),
    "counting, a rule with sin2pi": ("typed()", "ul.ulam_matrix(it, 400, 4e8 * {})"),
    "survival, a rule with sin2pi": ("typed()", "ul.survival_mc(it, N_i=1e4, t_max=1e6 * {})"),
    "two waves": ("ul.gallery.two_waves()", "ul.classical_ulam_matrix(it, 50, 2500 * {})"),
    "Hénon–Heiles": ("ul.gallery.henon_heiles()", "ul.classical_ulam_matrix(it, 50, 1500 * {})"),
    "recorded tracks in an array": ("tracks()", "[ul.recorded_matrix(it, 100) for _ in range(int(1 + 10 * {}))]"),
    "recorded tracks in a table": ("table()", "ul.recorded_matrix(it[: int(1e7 * {})], 100)"),
    "a sweep of points that do nothing": ("lambda a: 1.0", "ul.sweep(it, a=range(int(2e5 * {})))"),
}


def run():
    for what, (made, work) in WORKS.items():
        setup = f"{SETUP}it = {made}\n{work.format(1 / 50)}"
        sides = {}, release.environment()
        times = [[next(in_new_process(setup, work.format(1), **side)) for side in sides] for _ in range(4)]
        ours, theirs = map(min, zip(*times, strict=True))
        show(f"{what}, one thread", f"{ours:.2f} s", f"{ours / theirs:.2f} × the release's time")
