from . import release
from .timing import in_new_process, show


def run():
    setup = """S = ul.ulam_matrix(ul.StandardMap(), 800, 1e9).absorb()
ul.evolve(ul.ulam_matrix(ul.StandardMap(), 100, 1e7).absorb(), 1e4)  # compiles"""
    ours, theirs = (next(in_new_process(setup, "ul.evolve(S, 1e5)", **which)) for which in ({}, release.environment()))
    show("evolve to t = 1e5 at M = 800", f"{ours:.1f} s", f"{theirs / ours:.0f} × the release, {theirs:.0f} s")
