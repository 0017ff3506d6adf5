"""An export keeps what it is given and what is on the disk, and its errors name the true cause."""

import os
import signal
from xml.dom import minidom

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ulamlab as ul
from ulamlab import views

LINE = views.View((views.Curve([0, 1], [0, 1]),), "x", "y")
POSIX_ONLY = pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes, links or limits")


def table(what, folder):
    return pd.read_csv(views.export(what, folder / "a.csv", overwrite=True), skiprows=1)


def write(path, **options):
    if path.suffix == ".gif":
        return views.export_movie([LINE], path, dpi=20, **options)
    return views.export(LINE, path, dpi=20, **options)


def test_a_column_named_point_is_kept(tmp_path):
    as_coordinate = xr.Dataset({"f": ("point", [3, 4])}, {"point": [1.5, 2.5]})
    as_variable = xr.Dataset({"point": ("K", [1.5, 2.5])}, {"K": [3, 4]})
    for dataset in as_coordinate, as_variable:
        for what in dataset, views.sweep(dataset), views.sweep(dataset).add(views.Curve([1], [2], "law")):
            assert table(what, tmp_path)["point"].tolist()[:2] == [1.5, 2.5]


def test_the_parts_of_a_complex_column_replace_no_other_column(tmp_path):
    dataset = xr.Dataset({"z_real": ("K", [7.0]), "z": ("K", [1 + 2j])}, {"K": [3]})
    assert table(dataset, tmp_path).values.tolist() == [[3, 7, 1, 2]]


def test_dates_and_durations_are_written_as_such(tmp_path):
    dates = pd.date_range("2021-01-01", periods=2, unit="ns")
    durations = pd.to_timedelta(["1h", "90s"]).as_unit("ns")
    written = table(xr.Dataset({"wait": ("day", durations)}, {"day": dates}), tmp_path)
    assert written["day"].str.startswith("2021-01-0").all()
    assert written["wait"].tolist() == ["3600000000000 nanoseconds", "90000000000 nanoseconds"]


@pytest.mark.parametrize("text", ["a\x01b", "a\0b $x$", "$a\x1b$"])
def test_a_control_character_spoils_no_file(tmp_path, text):
    view = views.View((views.Curve([0, 1], [0, 1], text),), text, "y", text)
    assert minidom.parse(str(views.export(view, tmp_path / "a.svg", caption=text))).documentElement.tagName == "svg"
    assert "a\ufffd" in views.export(view, tmp_path / "a.html", caption=text).read_text(encoding="utf-8")


def test_a_range_in_place_of_a_fit_is_refused_with_the_cure():
    t = np.geomspace(1, 1e4, 41)
    with pytest.raises(ul.UlamLabError, match=r"decay.fit\(t_min, t_max\)"):
        views.decay(ul.Decay(t, t**-1.5), fit=(10, 1e4))


def test_a_file_that_appears_during_an_export_is_kept(tmp_path):
    path = tmp_path / "a.gif"

    def frames():
        yield LINE
        path.write_text("another run's")

    with pytest.raises(ul.UlamLabError, match="already exists"):
        views.export_movie(frames(), path, dpi=20)
    assert path.read_text() == "another run's"


@POSIX_ONLY
@pytest.mark.parametrize("ending", ["png", "csv", "nc", "gif"])
def test_a_private_file_stays_private_and_a_link_is_written_through(tmp_path, ending):
    target = tmp_path / f"target.{ending}"
    target.touch(0o600)
    link = tmp_path / f"link.{ending}"
    link.symlink_to(target)
    write(link, overwrite=True)
    assert link.is_symlink() and target.stat().st_size > 0 and target.stat().st_mode & 0o777 == 0o600


def test_an_error_in_the_users_frames_is_raised_as_it_is(tmp_path):
    frames = (views.field(np.load(tmp_path / name)) for name in ["absent.npy"])
    with pytest.raises(FileNotFoundError, match="absent"):
        views.export_movie(frames, tmp_path / "a.gif")


@POSIX_ONLY
@pytest.mark.parametrize("ending", ["png", "pdf", "svg", "eps", "csv", "gif"])
def test_a_full_disk_is_named_as_the_cause(tmp_path, ending):
    import resource

    write(tmp_path / f"whole.{ending}")  # which also loads the fonts and the modules
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20, limits[1]))
    try:
        with pytest.raises(ul.UlamLabError, match="cannot be written"):
            write(tmp_path / f"cut.{ending}")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert [path.stem for path in tmp_path.iterdir()] == ["whole"]
