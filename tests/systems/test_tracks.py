"""Matrices of recorded tracks, against a plain loop."""

import collections
import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ulamlab as ul
from ulamlab import views

from ..plain import same_counts

pytestmark = pytest.mark.filterwarnings("ignore:.*of the cells were visited")
SQUARE = {"x_range": (0, 1), "y_range": (0, 1)}
TRACKS = np.random.default_rng(0).random((7, 300, 2))
START = pd.Timestamp("2021-03-10")


def counted(S):
    return dict(zip(S.transition.tolist(), S.tally.tolist(), strict=True))


def plainly(tracks, M, lag):
    found = collections.Counter()
    for track in tracks:
        cells = [int(y * M) * M + int(x * M) if 0 <= x < 1 and 0 <= y < 1 else None for x, y in track.tolist()]
        found.update(b * M * M + a for a, b in zip(cells, cells[lag:], strict=False) if None not in (a, b))
    return dict(found)


def table(tracks=TRACKS):
    ids, times = np.divmod(np.arange(tracks[..., 0].size), tracks.shape[1])
    return pd.DataFrame({"id": ids, "time": times, "x": tracks[..., 0].ravel(), "y": tracks[..., 1].ravel()})


def dated():
    return table().assign(time=lambda rows: START + rows["time"] * pd.Timedelta("6h"))


@pytest.mark.parametrize("lag", [1, 3, 40_000])
def test_the_counts_are_a_plain_loops(lag, tmp_path):
    random = np.random.default_rng(lag)
    tracks = random.uniform(-0.01, 1.01, (3, 50_000, 2))
    tracks[random.random(tracks.shape) < 0.02] = np.nan
    np.save(tmp_path / "tracks.npy", tracks)
    masked = np.ma.array(np.nan_to_num(tracks, nan=0.5), mask=np.isnan(tracks))
    gappy = table(tracks).dropna().sample(frac=1, random_state=0)
    expected = plainly(tracks, 9, lag)
    for form in np.load(tmp_path / "tracks.npy", mmap_mode="r"), np.asfortranarray(tracks), masked, list(tracks), gappy:
        assert counted(S := ul.recorded_matrix(form, 9, lag=lag, **SQUARE)) == expected
        assert S.attrs["points_outside"] == np.sum(
            (abs(tracks - 0.5) > 0.5).any(axis=2) & ~np.isnan(tracks).any(axis=2)
        )
    short = tracks.reshape(-1, 10, 2)
    assert counted(ul.recorded_matrix(short, 9, lag=3, **SQUARE)) == plainly(short, 9, 3)
    unequal = [tracks[0, :900], tracks[1, :1], tracks[2, :70]]
    assert counted(ul.recorded_matrix(unequal, 9, lag=2, **SQUARE)) == plainly(unequal, 9, 2)


def dataset(layout):
    x, y, times = TRACKS[..., 0], TRACKS[..., 1], dated()["time"].values
    if layout == "orthogonal":
        return xr.Dataset(
            {"x": (("time", "trajectory"), x.T), "y": (("time", "trajectory"), y.T)}, {"time": times[:300]}
        )
    if layout == "padded":
        values = {"x": x, "y": y, "time": times.reshape(7, -1)}
        return xr.Dataset({name: (("trajectory", "obs"), one) for name, one in values.items()}).pad(obs=(0, 5))
    flat = xr.Dataset({"x": ("obs", x.ravel()), "y": ("obs", y.ravel()), "time": ("obs", times)})
    if layout == "contiguous":
        return flat.assign(id=("traj", np.arange(7)), count=("traj", [300] * 7, {"sample_dimension": "obs"}))
    return flat.assign(index=("obs", np.arange(2100) // 300, {"instance_dimension": "traj"})).sortby("time")


def through_csv(rows, written=None, read=None):
    return pd.read_csv(io.StringIO(rows.to_csv(index=False, **written or {})), **read or {})


FORMS = {
    **{layout: lambda layout=layout: dataset(layout) for layout in ("orthogonal", "padded", "contiguous", "indexed")},
    "dates": dated,
    "zoned": lambda: dated().assign(time=lambda rows: rows["time"].dt.tz_localize("UTC").dt.tz_convert("Europe/Oslo")),
    "index": lambda: dated().set_index(["id", "time"]),
    "other names": lambda: dated().set_axis(["\ufeffTrajectory", " TIME", "X (km)", "Y (km)"], axis=1),
    "text": lambda: through_csv(dated().assign(id=lambda rows: "buoy " + rows["id"].astype(str))),
    "day first": lambda: through_csv(dated(), {"date_format": "%d.%m.%Y %H:%M", "lineterminator": "\r\n"}),
    "day first, with slashes": lambda: through_csv(dated(), {"date_format": "%d/%m/%Y %H:%M:%S"}),
    "time, and then day first": lambda: through_csv(dated(), {"date_format": "%H:%M %d-%m-%Y"}),
    "month in words": lambda: through_csv(dated(), {"date_format": "%d %b %Y %H:%M"}),
    "month first": lambda: through_csv(dated(), {"date_format": "%m/%d/%Y %I:%M %p"}),
    "digits": lambda: dated().assign(time=lambda rows: rows["time"].dt.strftime("%Y%m%d%H").astype(int)),
    "padded ids": lambda: dated().assign(id=[f"{'  '[: n % 3]}b{n // 300}{' ' * (n % 2)}" for n in range(2100)]),
    "longer names": lambda: dated().set_axis(["TrackID", "GPS time", "x", "y"], axis=1),
    "a model's calendar": lambda: dataset("orthogonal").assign_coords(
        time=xr.date_range("2000-02-20", periods=300, freq="6h", calendar="360_day", use_cftime=True)
    ),
    "an empty row": lambda: dated().reindex(range(-1, 2100)),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_matrix_and_the_time_of_a_step(name):
    S = ul.recorded_matrix(FORMS[name](), 8, lag=2, **SQUARE)
    assert counted(S) == plainly(TRACKS, 8, 2) and (S.attrs["step_time"], S.attrs["time_unit"]) == (43200, "s")


@pytest.mark.parametrize(("west", "width"), [(-20, 40), (160, 40), (-180, 360)])
def test_longitudes_may_run_from_zero_or_from_minus_180(west, width):
    rows = table().rename(columns={"x": "lon", "y": "lat"})
    east = west + width * rows["lon"]
    found = [ul.recorded_matrix(rows.assign(lon=(east - zero) % 360 + zero), 8) for zero in (0, -180)]
    assert counted(found[0]) == counted(found[1])
    assert found[0].map.x_range == pytest.approx((west, west + width), abs=0.1)
    given = ul.recorded_matrix(rows.assign(lon=east % 360), 8, x_range=(west, west + width), y_range=(0, 1))
    assert counted(given) == plainly(TRACKS, 8, 1)


def staggered(name="id"):
    """No two tracks have a time in common, and each begins a little after the one before."""
    return table().assign(time=lambda rows: 7 * rows["time"] + rows["id"]).rename(columns={"id": name})


def unnamed_dimensions(rows):
    return xr.Dataset(
        {name: (("a", "b"), one.to_numpy().reshape(7, -1)) for name, one in rows.reset_index("time").items()}
    )


def changed(rows, row, column, value):
    rows = rows.astype({column: object if isinstance(value, str) else float})
    rows.loc[row, column] = value
    return rows


@pytest.mark.parametrize(
    ("tracks", "more", "message"),
    [
        (lambda: changed(table(), 412, "time", 112.3), {}, r"uneven.*rows 412, 413 .*interval=1 "),
        (lambda: changed(table(), 412, "time", 113), {}, "same time twice, in rows 412, 413"),
        (lambda: changed(table(), 9, "x", "n/a?"), {}, r"'x' has text, such as 'n/a\?', in row 9\."),
        (lambda: changed(table(), 9, "time", "noon"), {}, r"'noon', in row 9\."),
        (lambda: changed(table(), 9, "id", np.nan), {}, r"no track in row 9\."),
        (lambda: through_csv(table(), {"sep": ";", "decimal": ","}, {"sep": ";"}), {}, "decimal=','"),
        (lambda: through_csv(table(), {"sep": ";"}), {}, "sep=';'"),
        (lambda: through_csv(dated().query("time < '2021-03-13'"), {"date_format": "%d/%m/%Y %H:%M"}), {}, "dayfirst"),
        (lambda: changed(table(), 9, "y", 999.999).rename(columns={"x": "lon"}), {}, r"on the globe, in row 9\."),
        (lambda: table().assign(lon=0), {}, "Both 'x' and 'lon'"),
        (lambda: table().drop(columns="id"), {}, "same time twice.*columns="),
        (lambda: table().drop(columns="id"), {"interval": 1}, "same time but lie far apart.*columns="),
        (lambda: staggered("animal"), {}, r"'animal' may tell 7 tracks apart.*columns=\('animal'"),
        (lambda: table().assign(x=lambda rows: 500 * rows["x"]).rename(columns={"x": "lon"}), {}, "spans 499.*wrap="),
        (lambda: dated().assign(time=lambda rows: rows["time"].dt.strftime("%y%m%d%H").astype(int)), {}, "two digits"),
        (lambda: staggered().set_index(["id", "time"]).pipe(unnamed_dimensions), {}, r"numbers the tracks.*columns="),
        (table, {"interval": "6h"}, "plain numbers"),
        (dated, {"interval": "6"}, "not a duration"),
        (dated, {"interval": -1}, "interval=-1"),
        (lambda: TRACKS, {"interval": 1}, "pandas table"),
        (table, {"open": True}, "no track takes one"),
        (lambda: table().drop(columns="time"), {}, "known to be the time"),
        (table, {"columns": ("id", "time", "x", "z")}, "names 'z'"),
        (lambda: TRACKS[0].T, {}, "Transpose"),
        (lambda: "tracks.csv", {}, "Read a file with pandas"),
        (lambda: TRACKS, {"lag": 300}, "lower the lag"),
        (lambda: TRACKS, {"wrap": "x"}, "needs the period"),
        (lambda: np.linspace((0, 0), (1, 1), 500), {}, "no two cells lead to each other"),
    ],
)
def test_what_cannot_be_counted_is_refused_with_its_rows_and_the_cure(tracks, more, message):
    with pytest.raises(ul.UlamLabError, match=message):
        ul.recorded_matrix(tracks(), 8, **more)


def test_what_is_left_out_is_counted_and_said():
    main, apart = TRACKS * (0.5, 1), TRACKS[:2] * 0.25 + 0.75
    with pytest.warns(ul.SamplingWarning, match="Nearly all points lie in .* of y_range"):
        ul.recorded_matrix(changed(table(), 9, "y", 3.0), 8)
    with pytest.warns(ul.SamplingWarning, match="Gaps leave only"):
        ul.recorded_matrix(table().assign(time=lambda rows: rows["time"] + rows["time"] // 30 * 100), 8, lag=20)
    with pytest.warns(ul.SamplingWarning, match="4 cells and 22.2% of the steps are left out"):
        S = ul.recorded_matrix([*main, *apart], 8, **SQUARE)
    assert (S.size, S.attrs["cells_left_out"], S.attrs["counts_left_out"]) == (32, 4, 2 * 299)
    with pytest.warns(ul.SamplingWarning, match=r"[45]\d% of the points lie outside"):
        ul.recorded_matrix(TRACKS, 8, x_range=(0, 0.5))
    with pytest.warns(ul.SamplingWarning, match="stay in their cell.*Raise the lag"):
        ul.recorded_matrix(np.repeat(TRACKS, 4, axis=1), 8)
    with pytest.warns(ul.SamplingWarning, match="visited under 30 times"):
        ul.recorded_matrix(TRACKS, 12)


@pytest.mark.slow
def test_a_recorded_orbit_gives_its_maps_spectrum_and_errors_that_match_the_scatter(uncached):
    map, hole = ul.gallery.standard(8), ul.Box(y=(0, 0.1))
    expected = ul.spectrum(ul.ulam_matrix(map, 20, 1e8).absorb(hole=hole), 1).eigenvalues[0].real
    orbits = ul.orbit(map, [(0.01 + n / 1000, 0.3) for n in range(30)], 100_000)
    found = [ul.spectrum(ul.recorded_matrix(one, 20).absorb(hole=hole), 1) for one in orbits]
    values, errors = np.array([(one.eigenvalues[0].real, one.errors()[0]) for one in found]).T
    assert 0.7 < values.std(ddof=1) / errors.mean() < 1.4
    assert abs(values.mean() - expected) < 3.5 * errors.mean() / 30**0.5


def test_all_that_needs_no_rule_works_and_the_rest_says_so(tmp_path):
    closed = ul.recorded_matrix(table(np.random.default_rng(1).random((4, 20_000, 2))), 16, **SQUARE)
    S = ul.load(ul.save(closed.absorb(0.25), tmp_path / "S.nc"))
    assert S.attrs == closed.absorb(0.25).attrs and S.map == closed.map
    # Independent points fall into a hole with the chance of its area.
    modes = ul.spectrum(S, 1)
    assert abs(modes.eigenvalues[0] - 0.75) < 4 * modes.errors()[0] < 0.01
    assert ul.spectrum(S.halved(), 1).errors()[0] == pytest.approx((0.75 * 0.25 / 60_000) ** 0.5, rel=0.5)
    assert float(ul.mean_exit_time(S).mean()) == pytest.approx(4, rel=0.03)
    assert ul.evolve(S, 3).attrs["P"] == pytest.approx(0.75**3, rel=0.15)
    chance = ul.committor(closed, ul.Box(y=(0, 0.25)), ul.Box(y=(0.5, 1)))
    assert float(chance.sel(y=slice(0.25, 0.5)).mean()) == pytest.approx(2 / 3, abs=0.02)
    views.export([views.mode(modes.right(0)), views.portrait(changed(table(), 9, "time", 9.3))], tmp_path / "both.png")
    for needs_a_rule in (
        ul.survival_mc,
        ul.escape_times,
        ul.chaos_fields,
        ul.diffusion,
        lambda map: ul.orbit(map, (0, 0)),
    ):
        with pytest.raises(ul.UlamLabError, match="tracks have no rule"):
            needs_a_rule(S.map)
    with pytest.raises(ul.UlamLabError, match="use recorded_matrix"):
        ul.ulam_matrix(TRACKS, 50)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["EvolutionExplorer", "SpectrumExplorer"])
def test_an_explorer_takes_tracks_and_slides_the_lag(kind):
    rows = table(np.random.default_rng(1).random((4, 20_000, 2)))
    explorer = getattr(ul.explorers, kind)(rows)
    explorer.wait()
    explorer.set(lag=3, M=16)
    explorer.wait()
    attrs, scope = explorer.shown[0].attrs, {"tracks": rows}
    assert (attrs["lag"], attrs["M"], attrs["steps"]) == (3, 16, 4 * (20_000 - 3))
    assert "ulamlab-error" not in explorer.status.value
    exec(explorer.code(), scope)
    assert same_counts(scope["closed"], ul.recorded_matrix(rows, 16, lag=3))
    explorer.close()


def test_ids_of_rows_and_of_tags_leave_no_doubt_about_the_track():
    clean = table()
    movebank = clean.rename(columns={"id": "individual-id"})
    movebank = movebank.assign(**{"event-id": range(len(clean)), "tag-id": clean["id"].astype(str) + "t"})
    assert (ul.recorded_matrix(movebank, 8).counts != ul.recorded_matrix(clean, 8).counts).nnz == 0


def test_padding_with_a_fill_value_as_its_time_is_skipped():
    clean = table()
    padding = clean.head(5).assign(time=-999, x=np.nan, y=np.nan)
    assert (ul.recorded_matrix(pd.concat([clean, padding]), 8).counts != ul.recorded_matrix(clean, 8).counts).nnz == 0


def test_tracks_that_pass_through_are_not_taken_for_loose_ranges():
    random = np.random.default_rng(0)
    tracks = np.stack(np.broadcast_arrays(np.linspace(0, 1, 50), random.random((200, 50))), axis=-1)
    with pytest.warns(ul.SamplingWarning) as caught:
        ul.recorded_matrix(tracks, 10)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "open=True" in messages and "Nearly all points" not in messages


def test_the_advised_interval_bridges_the_long_steps_of_a_float_that_reports_in_bursts():
    random = np.random.default_rng(0)
    days = (10 * np.arange(3000)[:, None] + 0.01 * random.random((3000, 3))).ravel()
    fixes = pd.DataFrame({"time": pd.to_timedelta(days, "D"), "x": random.random(9000), "y": random.random(9000)})
    with pytest.raises(ul.UlamLabError, match="interval='7D'"):
        ul.recorded_matrix(fixes, 8)
