"""One small result of every kind. `python -m tests.samples` stores them for a new format version."""

import dataclasses
from pathlib import Path

import numpy as np
import xarray as xr

import ulamlab as ul
from ulamlab.storage.files import FORMAT_VERSION

from . import plain

STORED = Path(__file__).parent / "stored"


def samples():
    S = ul.ulam_matrix(plain.STANDARD, 16, 1e7, orbits=32).absorb()
    modes = ul.spectrum(S, 6)
    survival = ul.survival_mc(plain.SEPARATRIX, N_i=1e5, N_f=50, t_max=2000, realizations=2)
    cat = ul.CustomMap(plain.cat, orbit_start=(0.1, 0.2), name="my <cat> & $x$")
    hole = ul.Box((0.9, 1.1), (0, 0.1)) | ul.Disc((0.2, 0.2), 0.05)
    return {
        "matrix": S,
        "spread": ul.ulam_matrix(plain.STANDARD, 16, 1e7),
        "classical": ul.classical_ulam_matrix(cat, 8, 30),
        "spectrum": modes,
        "expansion": modes.expand(),
        "density": ul.evolve(S, 10),
        "mode": modes.right(int(np.argmax(modes.eigenvalues.imag))),
        "profile": ul.band_profile(modes.right(0), 0.1),
        "decay": ul.ulam_survival(S, 100),
        "survival": survival,
        "fit": survival.fit(10, 1000),
        "recurrences": ul.recurrences(plain.STANDARD, 1e6),
        "holed": ul.ulam_matrix(plain.STANDARD, 18, 1e7, orbits=32).absorb(hole=hole),
        "holed_survival": ul.survival_mc(plain.STANDARD, hole=hole, N_i=1e3, N_f=20, effort=1e4, t_max=100),
        "open": ul.classical_ulam_matrix(ul.gallery.henon(), 8, 30),
        "resonance": ul.resonance(plain.STANDARD, "1/3"),
        "sweep": ul.sweep(lambda K: ul.StandardMap(K).K, K=[-1, 2]),
        "basins": ul.exit_basins(plain.STANDARD, [hole, ul.Box(y=(0.3, 0.4))], t_max=9, shape=(4, 8)),
        "orbit": ul.orbit(plain.STANDARD, (0.3, 0.2), 50),
        "table": xr.Dataset({"1/3": ("complex", [True], {"units": "m"})}, attrs={"result": (1, [2**100])}),
        "census": ul.periodic_orbits(plain.STANDARD, 2),
    }


def assert_same(a, b, ignore=()):
    assert type(a) is type(b)
    if isinstance(a, xr.DataArray | xr.Dataset):
        xr.testing.assert_identical(a, b)
    elif isinstance(a, list):
        assert getattr(a, "__dict__", None) == getattr(b, "__dict__", None)
        for one, other in zip(a, b, strict=True):
            assert_same(one, other, ignore)
    elif isinstance(a, ul.Map) or not dataclasses.is_dataclass(a):
        np.testing.assert_equal(a, b)
    else:
        for field in dataclasses.fields(a):
            name = "time" if field.name == "stored_time" else field.name  # which only a file fills in
            if name not in ("from_cache", *ignore):
                assert_same(getattr(a, name), getattr(b, name), ignore)


if __name__ == "__main__":
    folder = STORED / f"format-{FORMAT_VERSION}"
    folder.mkdir(parents=True)
    with ul.set_options(cache=folder / "cache"):
        for name, result in samples().items():
            ul.save(result, folder / f"{name}.nc")
    for path in folder.rglob("*.nc"):
        if path.stat().st_size > 40_000:  # they stay in the repository for good
            path.unlink()
