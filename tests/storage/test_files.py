import shutil
import signal
import weakref

import h5netcdf
import numpy as np
import pytest
import xarray as xr

import ulamlab as ul

from ..conftest import ROOT
from ..plain import STANDARD, python, same_counts
from ..samples import STORED, assert_same, samples


def test_every_result_comes_back_whole_and_has_a_short_repr(tmp_path):
    for name, result in samples().items():
        loaded = ul.load(ul.save(result, tmp_path / f"{name}.nc"))
        assert_same(result, loaded)
        if not isinstance(result, xr.DataArray | xr.Dataset | list):
            assert len(repr(loaded)) < 160 and "\n" not in repr(loaded)


def test_a_field_opens_in_plain_xarray(tmp_path):
    density = samples()["density"]
    with xr.open_dataarray(ul.save(density, tmp_path / "density.nc"), engine="h5netcdf") as opened:
        xr.testing.assert_equal(opened, density)
        assert opened.dims == ("y", "x")


def test_files_of_format_1_open():
    stored = {path.stem: ul.load(path) for path in (STORED / "format-1").glob("*.nc")}
    assert len(stored) == 12
    S, modes = stored["matrix"], stored["spectrum"]
    assert (S.map, S.M, S.y_cut, S.tally.sum()) == (STANDARD, 16, 0.05, 1e7)
    xr.testing.assert_allclose(ul.evolve(S, 10), stored["density"])
    np.testing.assert_allclose(abs(modes.eigenvalues), sorted(abs(np.linalg.eigvals(S.matrix.toarray())))[:-7:-1])
    np.testing.assert_allclose(modes.expand().mu, stored["expansion"].mu)
    assert stored["survival"].fit(10, 1000).beta == pytest.approx(stored["fit"].beta)
    assert stored["survival"].density(2000, 1, points=1e4).sum() == pytest.approx(1)
    assert stored["classical"].map.name == "my <cat> & $x$"


def test_a_cache_of_format_1_is_found_and_extends_to_what_a_fresh_run_gives(cache):
    shutil.copytree(STORED / "format-1/cache", cache)
    assert ul.ulam_matrix(STANDARD, 16, 1e7, orbits=32).from_cache
    extended = ul.ulam_matrix(STANDARD, 16, 2e7, orbits=32)
    with ul.set_options(cache=False):
        assert same_counts(extended, ul.ulam_matrix(STANDARD, 16, 2e7, orbits=32))


def test_saving_never_overwrites_unasked(tmp_path):
    path, result = tmp_path / "mine.nc", samples()["decay"]
    path.write_text("precious")
    with pytest.raises(ul.UlamLabError, match="already exists"):
        ul.save(result, path)
    assert path.read_text(encoding="utf-8") == "precious"
    assert_same(ul.load(ul.save(result, path, overwrite=True)), result)


@pytest.mark.parametrize("name", ["missing.nc", "text.nc", "foreign.nc", "."])
def test_loading_what_is_no_result_names_the_file(tmp_path, name):
    (tmp_path / "text.nc").write_text("t,P")
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    with pytest.raises(ul.UlamLabError, match=(tmp_path / name).name):
        ul.load(tmp_path / name)


def test_results_cannot_be_changed():
    found = samples()
    for values in (found["matrix"].matrix.data, found["spectrum"].eigenvalues, found["survival"].realizations):
        with pytest.raises(ValueError, match="read-only"):
            values[0] = 0


def test_a_spectrum_shows_its_eigenvalues_to_plain_xarray(tmp_path):
    modes = samples()["spectrum"]
    with xr.open_dataset(ul.save(modes, tmp_path / "modes.nc"), engine="h5netcdf") as opened:
        assert np.array_equal(opened["eigenvalues"].values @ [1, 1j], modes.eigenvalues)


def test_files_of_format_2_open_and_its_cache_is_found(cache):
    stored = {path.stem: ul.load(path) for path in (STORED / "format-2").glob("*.nc")}
    S, run = stored["holed"], stored["holed_survival"]
    assert len(stored) == 16 and not S.hole.contains(*S.centers.T, STANDARD).any() and S.size < S.N_d
    assert stored["resonance"].flux == pytest.approx(1.825440e-3, rel=1e-6)
    assert stored["open"].map.open and stored["open"].matrix.sum(axis=0).min() < 1
    assert run.density(50, points=1e3).attrs["hole"] == repr(S.hole)
    shutil.copytree(STORED / "format-2/cache", cache)
    assert ul.ulam_matrix(STANDARD, 16, 1e7, orbits=32).from_cache


def test_files_of_format_3_open():
    stored = {path.stem: ul.load(path) for path in (STORED / "format-3").glob("*.nc")}
    assert len(stored) == 18 and "K=-1" in stored["sweep"]["problem"].item(0)
    assert len(stored["basins"].attrs["holes"]) == 2 and stored["resonance"].elliptic.residue_error < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("name", ["format-1/decay.nc", "format-1/spectrum.nc", "format-2/density.nc"])
def test_a_damaged_file_gives_a_named_error_or_the_whole_result(name, tmp_path):
    """In a process of its own, which `python` ends if it hangs."""
    code = f"""import numpy as np, ulamlab as ul
from pathlib import Path
from tests.samples import assert_same
source, path, refused = Path({str(STORED / name)!r}), Path({str(tmp_path / "damaged.nc")!r}), 0
good, sound = source.read_bytes(), ul.load(source)
damaged = [good[:at] + bytes(len(good[at : at + 512])) + good[at + 512 :] for at in range(0, len(good), 512)]
for at, bit in np.random.default_rng(0).integers((len(good), 8), size=(60, 2)).tolist():
    damaged.append(good[:at] + bytes([good[at] ^ 1 << bit]) + good[at + 1 :])
for content in damaged:
    path.write_bytes(content)
    try:
        assert_same(ul.load(path), sound)
    except ul.UlamLabError as error:
        refused += "damaged.nc" in str(error)
print(refused)"""
    assert int(python(code, cwd=ROOT)) > 20


@pytest.mark.parametrize("interrupted_mode", ["r", "w"])
def test_ctrl_c_is_not_lost_in_a_finalizer(interrupted_mode, tmp_path, monkeypatch):
    open_file = h5netcdf.File

    def interrupted(file, mode):
        if mode == interrupted_mode:
            weakref.finalize(set(), signal.raise_signal, signal.SIGINT)  # which runs at once
        return open_file(file, mode)

    monkeypatch.setattr(h5netcdf, "File", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
    with pytest.raises(KeyboardInterrupt):
        ul.load(ul.save(ul.orbit(ul.StandardMap(), (0.1, 0.2), 10), tmp_path / "orbit.nc"))
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def test_files_of_format_4_open_and_its_cache_is_found(cache):
    stored = {path.stem: ul.load(path) for path in (STORED / "format-4").glob("*.nc")}
    assert stored["spread"].starts.shape == (2, 2048) and stored["matrix"].starts is None
    shutil.copytree(STORED / "format-4/cache", cache)
    assert ul.ulam_matrix(STANDARD, 16, 1e7).from_cache


def test_files_of_format_5_open():
    stored = {path.stem: ul.load(path) for path in (STORED / "format-5").glob("*.nc")}
    table, census = stored["table"], stored["census"]
    assert table.attrs == {"result": (1, [2**100])} and table["1/3"].attrs == {"units": "m"}
    assert table["1/3"].dims == ("complex",) and table["1/3"].item() is True
    assert census.searches > 0 and census[0].residue == pytest.approx(STANDARD.K**2 / 4)
    assert stored["density"].attrs["map_K"] == STANDARD.K and stored["spectrum"].labels[0] == "diffusive"


@pytest.mark.parametrize("version", range(1, 6))
def test_an_open_matrix_of_an_old_format_stays_cut_by_cell_centres(version, tmp_path):
    folder = STORED / f"format-{version}"
    for name in ("matrix", "holed")[:version]:
        S = ul.load(folder / f"{name}.nc")
        closed = S.absorb(0)
        x, y = closed.centers.T
        kept = ~S.hole.contains(x, y, STANDARD) if S.hole else y >= S.y_cut
        for one in S, ul.load(ul.save(S, tmp_path / f"{name}.nc")):
            assert np.array_equal(one.matrix.toarray(), closed.matrix.toarray()[kept][:, kept])
            assert (one.halved().retention == 1).all()
            assert np.unique(ul.evolve(one, 0, start=ul.Disc((0, 0.2), 0.1)).values.ravel()[one.cells]).size == 2
        assert S.absorb(S.y_cut, hole=S.hole).retention.min() < 1
    stored = ul.load(folder / "spectrum.nc")
    for modes in stored, ul.load(ul.save(stored, tmp_path / "spectrum.nc")):
        np.testing.assert_allclose(ul.spectrum(modes.S, 6).eigenvalues, stored.eigenvalues)
        np.testing.assert_allclose(modes.expand().mu, ul.load(folder / "expansion.nc").mu)
        xr.testing.assert_allclose(ul.evolve(modes.S, 10), ul.load(folder / "density.nc"))


def test_files_of_format_6_open_with_their_shares():
    S, modes = (ul.load(STORED / f"format-6/{name}.nc") for name in ("matrix", "spectrum"))
    np.testing.assert_allclose(S.retention, np.where(S.centers[:, 1] < 1 / 16, 1 - 0.05 * 16, 1))
    np.testing.assert_allclose(ul.spectrum(S, 6).eigenvalues, modes.eigenvalues)


@pytest.mark.parametrize("path", sorted(STORED.glob("*/cache/*.nc")), ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_every_entry_of_an_old_cache_opens(path):
    assert ul.load(path).version <= ul.__version__
