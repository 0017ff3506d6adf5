"""Whole calls, each beside its reference in the same run: python -m benchmarks [group ...]"""

import os
import sys
import tempfile
import warnings

import ulamlab as ul

from . import (
    browser,
    chaos,
    class_page,
    cluster,
    counting,
    effort,
    evolution,
    exits,
    flows,
    holes,
    rules,
    skeleton,
    spectrum,
    survival,
    tracks,
    transport,
)

GROUPS = {
    module.__name__.rpartition(".")[2]: module
    for module in (
        counting,
        evolution,
        spectrum,
        survival,
        effort,
        holes,
        exits,
        skeleton,
        rules,
        flows,
        chaos,
        tracks,
        transport,
        cluster,
        browser,
        class_page,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(GROUPS):
        sys.exit(f"No group {unknown.pop()}. Choose from {', '.join(GROUPS)}.")
    warnings.simplefilter("ignore", ul.SamplingWarning)
    with tempfile.TemporaryDirectory() as folder, ul.set_options(cache=False, progress=False):
        os.environ["ULAMLAB_CACHE"] = folder
        for name in sys.argv[1:] or GROUPS:
            print(f"\n{name}")
            GROUPS[name].run()
