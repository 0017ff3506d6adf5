"""Every layout of tracks, uneven fixes and escapes, against plain loops."""

import collections
import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ulamlab as ul

from .test_tracks import SQUARE, START, TRACKS, counted, plainly, table

pytestmark = pytest.mark.filterwarnings("ignore::ulamlab.SamplingWarning")
EAST = {"units": "degrees_east"}
NORTH = {"standard_name": "latitude"}
TIME = {"axis": "T", "units": "hours since 2020-01-01"}


def layouts(points, is_there, random):
    """The tracks in every layout, under names that say nothing. `is_there` is over (track, time)."""
    track, time = np.nonzero(is_there)
    east, north = points[is_there].T
    role = ("a", np.arange(len(points)), {"cf_role": "trajectory_id"})

    def dataset(dims, x, y, times, **more):
        return xr.Dataset({"p": (dims, x, EAST), "q": (dims, y, NORTH), "r": (*times, TIME), **more})

    rows = pd.DataFrame({"drifter_id": track, "t": 3 * time, "location-long": east, "location-lat": north})
    yield rows.iloc[random.permutation(len(rows))]
    x, y = np.where(is_there, points.transpose(2, 0, 1), np.nan)
    orthogonal = dataset(("a", "b"), x, y, ("b", 3.0 * np.arange(x.shape[1])))
    times = np.where(is_there, 3.0 * (np.arange(x.shape[1]) + np.arange(len(x))[:, None]), np.nan)
    padded = dataset(("a", "b"), x, y, (("a", "b"), times), name=role, start=("a", np.zeros(len(x)), EAST))
    yield from (one.transpose(*dims) for one in (orthogonal, padded) for dims in ("ab", "ba"))
    counts = ("a", is_there.sum(axis=1), {"sample_dimension": "b"})
    contiguous = dataset("b", east, north, ("b", 3.0 * time), name=role, n=counts)
    yield from (contiguous, contiguous.pad(a=(0, 2), b=(0, 9), keep_attrs=True))
    indexed = dataset("b", east, north, ("b", 3.0 * time), name=role, i=("b", track, {"instance_dimension": "a"}))
    yield indexed.isel(b=random.permutation(track.size)).pad(b=(0, 9), keep_attrs=True)
    first = np.argsort(time, kind="stable")
    counts = ("c", is_there.sum(axis=0), {"ragged_row_count": "particles"})
    yield dataset("b", east[first], north[first], ("c", 3.0 * np.arange(x.shape[1])), n=counts, id=("b", track[first]))


@pytest.mark.parametrize("seed", range(6))
def test_every_layout_gives_a_plain_loops_counts(seed):
    random = np.random.default_rng(seed)
    points = random.random((random.integers(3, 9), random.integers(150, 250), 2))
    is_there = (random.random(points.shape[:2]) > 0.05) & (
        np.arange(points.shape[1]) >= random.integers(50, size=(len(points), 1))
    )
    lag = int(random.integers(1, 4))
    expected = plainly(np.where(is_there[..., None], points, np.nan), 8, lag)
    degrees = points * (32, 16) + (170, 0)
    degrees[..., 0] = (degrees[..., 0] + 180) % 360 - 180
    for n, layout in enumerate(layouts(degrees, is_there, random)):
        S = ul.recorded_matrix(layout, 8, lag=lag, x_range=(170, 202), y_range=(0, 16))
        assert counted(S) == expected and S.attrs["step_time"] == 3 * lag, n


@pytest.mark.parametrize(
    ("name", "attrs", "given"),
    [
        ("lon", {"parcels_mesh": "flat"}, {}),
        ("lon (km)", {}, {}),
        ("lon", {}, {"x_range": (0, 500)}),
        ("lon", {}, {"wrap": ""}),
    ],
)
def test_a_length_that_is_called_lon_is_not_folded(name, attrs, given):
    points = TRACKS * (500, 80)
    dims = "trajectory", "time"
    tracks = xr.Dataset({name: (dims, points[..., 0]), "lat": (dims, points[..., 1])}, attrs=attrs)
    assert counted(ul.recorded_matrix(tracks, 8, **given)) == counted(ul.recorded_matrix(points, 8, **given))


@pytest.mark.parametrize(("rate", "digits"), [(30, 3), (60, 3), (29.97, 2), (7, 2), (24, 4)])
def test_even_times_that_were_rounded_need_nothing(rate, digits):
    rows = table().assign(time=lambda rows: np.round(100 + rows["time"] / rate, digits)).drop(index=[5, 700, 701])
    gappy = TRACKS.copy()
    gappy.reshape(-1, 2)[[5, 700, 701]] = np.nan
    S = ul.recorded_matrix(rows, 8, lag=3, **SQUARE)
    assert counted(S) == plainly(gappy, 8, 3) and S.attrs["step_time"] == pytest.approx(3 / rate, rel=2e-3)


def test_two_rates_of_sampling_are_not_taken_for_rounding():
    with pytest.raises(ul.UlamLabError, match="uneven"):
        ul.recorded_matrix(table().assign(time=lambda rows: rows["time"] * (10 + rows["id"] % 2)), 8)


def test_a_flag_beside_one_smooth_track_is_no_id():
    t = np.arange(5000)
    rows = pd.DataFrame({"t": t, "x": np.sin(0.05 * t), "y": np.sin(0.031 * t), "quality": t % 3, "day": t // 100})
    assert ul.recorded_matrix(rows, 8).attrs["steps"] == 4999


def plainly_interpolated(times, points, interval):
    """With longitudes that run on past the date line."""
    merged = pd.DataFrame(points).groupby(times).mean()
    times = merged.index.to_numpy()
    even = []
    for n in range(math.floor((times[-1] - times[0]) / interval) + 1):
        t = times[0] + n * interval
        is_bridged = times[times >= t][0] - times[times <= t][-1] <= 2 * interval
        even.append([np.interp(t, times, merged[axis]) if is_bridged else np.nan for axis in (0, 1)])
    return np.array(even)


@pytest.mark.parametrize("seed", range(4))
def test_uneven_fixes_are_interpolated_as_a_plain_loop_does_across_the_date_line(seed):
    random = np.random.default_rng(seed)
    parts = []
    even = []
    for track in range(5):
        minutes = np.cumsum(random.choice([0, 50, 200, 360, 500, 720, 1500], 400, p=[0.04, *[0.18] * 5, 0.06]))
        points = random.random((400, 2))
        even.append(plainly_interpolated(minutes, points, 360))
        east, north = (points * (32, 16) + (170, 0)).T
        times = START + pd.to_timedelta(minutes, "min")
        parts.append(pd.DataFrame({"id": track, "time": times, "lon": (east + 180) % 360 - 180, "lat": north}))
    rows = pd.concat(parts).sample(frac=1, random_state=seed)
    for interval in "6h", 21600, np.timedelta64(6, "h"):
        S = ul.recorded_matrix(rows, 8, lag=2, x_range=(170, 202), y_range=(0, 16), interval=interval)
        assert counted(S) == plainly(even, 8, 2) and S.attrs["step_time"] == 43200
    with pytest.raises(ul.UlamLabError, match="interval='8h'"):
        ul.recorded_matrix(rows, 8)


def test_an_interval_changes_nothing_in_even_tracks():
    rows = table().assign(time=lambda rows: 0.1 * rows["time"] + 0.03 * rows["id"])
    assert counted(ul.recorded_matrix(rows, 8, interval=0.1, **SQUARE)) == plainly(TRACKS, 8, 1)


def test_tracks_that_pass_through_a_channel_stay_for_its_length():
    random = np.random.default_rng(0)
    x = random.uniform(-0.25, 0, (4000, 1)) + np.arange(14) / 8
    tracks = np.stack([x, np.broadcast_to(random.random((4000, 1)), x.shape)], axis=-1)
    S = ul.recorded_matrix(tracks, 8, open=True, **SQUARE)
    np.testing.assert_allclose(ul.mean_exit_time(S), np.tile(np.arange(8, 0, -1), (8, 1)), rtol=1e-8)


def test_independent_points_leave_with_the_chance_of_the_area_outside(tmp_path):
    tracks = np.random.default_rng(0).random((4, 20_000, 2)) * (1.25, 1)
    S = ul.load(ul.save(ul.recorded_matrix(tracks, 16, open=True, **SQUARE), tmp_path / "S.nc"))
    leaving = collections.Counter(map(tuple, np.stack([tracks[:, :-1, 0], tracks[:, 1:, 0]], -1).reshape(-1, 2) > 1))
    assert (S.counts.sum(), S.attrs["steps"]) == (leaving[False, False], leaving[False, False] + leaving[False, True])
    for matrix in S, S.halved():
        modes = ul.spectrum(matrix, 1)
        assert modes.errors()[0] == pytest.approx((0.8 * 0.2 / 64_000) ** 0.5, rel=0.5)
        assert abs(modes.eigenvalues[0] - 0.8) < 4 * modes.errors()[0]
    assert ul.spectrum(S.absorb(0.5), 1).eigenvalues[0].real == pytest.approx(0.4, abs=0.01)


@pytest.mark.slow
def test_an_explorer_reads_tracks_as_recorded_matrix_does():
    rows = table(np.random.default_rng(1).random((4, 5000, 2))).set_axis(list("abcd"), axis=1)
    reading = {"columns": tuple("abcd"), "interval": 0.7, "open": True, "x_range": (0, 0.8), "lag": 2}
    explorer = ul.explorers.EvolutionExplorer(rows, M=8, t=3, **reading)
    explorer.bar.file.value = ""
    explorer.wait()
    exec(explorer.code(), scope := {"tracks": rows})
    assert counted(scope["closed"]) == counted(explorer.evolution.S) == counted(ul.recorded_matrix(rows, 8, **reading))
    explorer.close()
