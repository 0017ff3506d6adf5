"""Every public method on every map: a disguise changes no answer beyond its error, or a named warning says why."""

import inspect
import warnings
from contextlib import nullcontext
from functools import cache

import numpy as np
import pytest

import ulamlab as ul
from ulamlab import gallery, views
from ulamlab.systems.orbit_checks import is_chaotic

from ..transformed_maps import PLAIN, TRANSFORMS, Transform, damped

pytestmark = pytest.mark.slow
CONTRACTS = {}
MAPLESS = {"clear_cache", "list_cache", "sin2pi", "cos2pi", "log"}


def contract(*names, rtol=0.0, atol=0.0, by_cells=False):
    """The function takes a disguise, and returns the answer translated back. Only cells may excuse loose ranges."""

    def register(function):
        CONTRACTS[function.__name__] = names, cache(function), {"rtol": rtol, "atol": atol}, by_cells
        return function

    return register


def band(d):
    return d.box(y=(-0.0625, 0.0625))


def thrice(orbit, d):
    """Half the trace over three copies."""
    return np.cos(np.arccos(1 - 2 * orbit.residue) * 3 / d.copies)


@contract("orbit", atol=2e-3)
def single_orbits(d):
    island, sea = ul.orbit(d.rotor(), d.point(0.01, 0.49)), ul.orbit(d.rotor(), d.point(0.02, 0.01), 10**6)
    tune = ul.orbit(d.quadratic(), d.point(0.2, 0.1))
    chaos = is_chaotic(d.rotor(), *np.transpose([d.point(0.5, 0.1), d.point(0.02, 0.01)]))
    return island.rotation * d.copies, island.lyapunov, sea.lyapunov / 30, tune.rotation, tune.lyapunov, *chaos


@contract("periodic_orbit", atol=2e-6)
def cycles(d):
    saddle, centre = (
        ul.periodic_orbit(d.rotor(), d.point(*near), q) for near, q in (((0.98, 0), 1), ((0.001, 0.499), 2 * d.copies))
    )
    five = ul.periodic_orbit(d.quadratic(), d.point(0.57, 0.15), 5)
    return *saddle.multipliers, thrice(centre, d), d.back(centre.points)[:, 1].mean(), five.residue


@contract(rtol=1e-4)
def manifolds(d):
    """The height at which each first passes over the island's centre."""
    heights = []
    for kind in ("unstable", "stable"):
        x, y = d.back(ul.periodic_orbit(d.rotor(), d.point(0, 0), 1).manifold(kind, np.abs(d.units) @ (0.7, 0.45))).T
        turns = abs((x + 0.5) % 1 - 0.5)
        first = np.argmax(turns > 0.3)
        heights.append(abs(np.interp(0.3, turns[first - 1 : first + 1], y[first - 1 : first + 1])))
    return heights


@contract("resonance", rtol=2e-4)
def chains(d):
    found, five = ul.resonance(d.rotor(), "0/1"), ul.resonance(d.quadratic(), "1/5")
    area = abs(d.units.prod())
    quarter = ul.resonance(d.rotor(), f"1/{4 * d.copies}")  # a quarter of one copy's turn a step
    residue = thrice(quarter.elliptic, d)
    return (
        found.flux / area / d.copies,
        found.elliptic.residue,
        quarter.flux / area / d.copies,
        residue,
        five.flux / area,
    )


@contract("periodic_orbits", atol=1e-4)
def census(d):
    found = (orbit for q in (1, 5) for orbit in ul.periodic_orbits(d.quadratic(), q))
    return [orbit.residue for orbit in found if abs(d.back(orbit.points)).max() < 1]


@contract("ulam_matrix", "evolve", "ulam_survival", "mean_exit_time", "committor", rtol=0.05, by_cells=True)
def by_cells(d):
    closed = ul.ulam_matrix(d.with_like_cells().rotor(), 40 * d.copies, 4e7 * d.copies)
    S, start = closed.absorb(hole=band(d)), d.box((0.3, 0.7), (0.25, 0.375))
    chance = ul.committor(closed, d.box(y=(-0.5, -0.25)), d.box(y=(0.25, 0.5)))
    middle = (ul.evolve(S, 5, start=start) * S.field(d.back(S.centers)[:, 1])).sum()
    tau = (1 / ul.mean_exit_time(S)).sum()  # a mean would move with how many cells of the rim the orbit found
    return S.N_d / d.copies, ul.ulam_survival(S, 10, start=start).P[-1], tau / d.copies, chance.mean(), middle


@contract("classical_ulam_matrix", "spectrum", "band_profile", "sweep", rtol=0.03, by_cells=True)
def modes(d):
    def slowest(K):
        S = ul.classical_ulam_matrix(d.with_like_cells().open_rotor(K), 20 * d.copies, 4000)
        found = ul.spectrum(S.absorb(hole=~d.box(y=(-0.5625, 0.5625))), d.copies)
        # Each copy of the island has a slowest mode, and sampling mixes them, so only sums over the copies hold.
        psi = found.right(0).rename(x="y", y="x").T if d.exchanged else found.right(0)
        peak = sum(float(ul.band_profile(psi, d.point(n + 0.525, 0)[d.exchanged]).max()) for n in range(d.copies))
        return {"gamma": found.gamma[0], "peak": peak, "p": found.expand(band(d)).p.sum().real}

    return ul.sweep(slowest, K=[5.0]).drop_vars("problem").to_array().values.ravel()


@contract("survival_mc", atol=0.02)  # four errors of a difference, at the most
def survival(d):
    start = d.box((0.04, 0.06), (0.07, 0.08))
    return ul.survival_mc(d.rotor(), hole=band(d), start=start, N_i=2e4, N_f=2e4, t_max=100).P[[-15, -1]]


@contract(rtol=0.1)
def survival_from_a_cell(d):
    return ul.survival_mc(d.open_rotor(7), hole=d.box(y=(0.5, 0.6)), N_i=2e4, t_max=1).P[-1]


@contract(atol=0.05)
def traps(d):
    """Of what starts in the island of period 2, all is there later."""
    with warnings.catch_warnings(action="ignore", category=ul.SamplingWarning):  # that it never leaves
        run = ul.survival_mc(d.rotor(), hole=band(d), start=d.box((0, 0.02), (0.49, 0.51)), N_i=1000, t_max=3e4)
    return run.traps()["share"].sel(trap=f"1/{2 * d.copies}")[-1], run.attrs["regular_share"]


@contract("recurrences", rtol=0.05)
def returns(d):
    return ul.recurrences(d.rotor(), 5e7, hole=band(d)).attrs["mean_time"]


@contract("escape_times", "exit_basins", atol=0.01)
def pixels(d):
    window = {**d.window((0, 1), (-0.4, 0.4)), "shape": d.ordered(41, 43), "t_max": 12}
    exits = [d.box(y=(0.25, 0.5)), d.box(y=(-0.5, -0.15))]
    times, which = ul.escape_times(d.rotor(), hole=exits[1], **window), ul.exit_basins(d.rotor(), exits, **window)
    return (1 / times).mean(), (which == 0).mean(), (which == 1).mean()


@contract("recorded_matrix", rtol=1e-6)
def recorded(d):
    """One orbit in each disguise's units, so the cells hold the same points."""
    orbit = ul.orbit(ul.StandardMap(7), (0.1, 0.1), 100_000)
    track = np.column_stack(d.ordered(*(d.units[:, None] * (orbit.x, orbit.y) + [[d.x_origin], [d.y_origin]])))
    return ul.spectrum(ul.recorded_matrix(track, 16).absorb(hole=d.box((0.25, 0.5), (0.125, 0.25))), 3).gamma


@contract("chaos_fields", atol=4e-3)
def fields(d):
    found = ul.chaos_fields(d.rotor(), **d.window((0, 1), (-0.4, 0.4)), shape=(61, 61))
    is_regular = found["lyapunov"] < 0.02
    turns = abs((found["rotation"] * d.copies + 0.5) % 1 - 0.5)
    centre = ul.chaos_fields(d.quadratic(), **d.window((0.19, 0.21), (0.09, 0.11)), shape=(1, 1))
    return (
        found["lyapunov"].mean(),
        is_regular.mean() / 4,
        turns.where(is_regular).mean() / 4,
        centre["rotation"].item(),
    )


@contract("almost_invariant_sets", "coherent_sets", atol=0.02, by_cells=True)
def sets(d):
    """Of one copy, since with more the slowest parting is that between them."""
    d = d._replace(copies=1)
    S = ul.ulam_matrix(d.rotor(), 40, 4e7)
    found = ul.almost_invariant_sets(S, 3), ul.coherent_sets(S, 3)
    return [(*one["measure"].values, one["transitions"].values.trace()) for one in found]


@contract("ftle", atol=2e-3)
def stretching(d):
    """Lengths are in the disguise's units, so only the growth of the stretching from one time to a later one holds."""
    x = (6.09**0.5 - 0.7) / 2.8  # the saddle of Hénon's attractor
    window = {**d.window((x - 0.1, x + 0.1), (0.3 * x - 0.1, 0.3 * x + 0.1)), "shape": (1, 1)}
    early, late = (t * ul.ftle(d.attractor(), t_max=t, **window).item() for t in (6, 7))
    return late - early


@contract("flow_map", atol=1e-8)
def spans(d):
    place = {"wrap": "xy"[d.exchanged], **d.window((-0.5, 0.5), (-4, 4))}
    map = ul.flow_map(damped, (1.5, *d[:5], bool(d.exchanged)), t_span=(3, 1), **place)
    return d.back(map.step(*d.point(0.1, 0.2)))


@contract("diffusion", rtol=0.06)  # three errors of a difference
def spreading(d):
    """Of y, so the coordinates keep their places. Without a kick the noise alone spreads it."""
    d = d._replace(exchanged=0)
    found = ul.diffusion(d.rotor(0).with_noise(y=0.001 * d.y_unit), t_max=200, orbits=4e4)
    return found["D"] / d.y_unit**2, found["exponent"]


@contract(atol=0.02)
def noisy_survival(d):
    noisy = d.rotor().with_noise(**dict(zip("xy", d.ordered(0.01 * d.x_unit, 0.02 * d.y_unit), strict=True)))
    start = d.box((0, 0.02), (0.3, 0.32))
    return ul.survival_mc(noisy, hole=~d.box(y=(0.1, 0.45)), start=start, N_i=2e4, N_f=2e4, t_max=30).P[[5, -1]]


@contract("stroboscopic_map", "section_map", rtol=1e-5)
def flows(d):
    """A driven pendulum, as either kind of map. A flow is smooth, so it takes no grain."""

    def flow(t, state, x_unit, y_unit, x_origin, y_origin, exchanged):
        x, y = state[:2][::-1] if exchanged else state[:2]
        turn, pull = (y - y_origin) / y_unit, 0.1 * ul.sin2pi((x - x_origin) / x_unit) * (1 + 0.3 * ul.cos2pi(t))
        return (y_unit * pull, x_unit * turn) if exchanged else (x_unit * turn, y_unit * pull)

    def with_a_clock(t, state, *params):
        return *flow(state[2], state, *params), 1

    params = *d.units, d.x_origin, d.y_origin, bool(d.exchanged)
    place = {"orbit_start": d.point(0.01, 0.01), "wrap": "xy"[d.exchanged], **d.window((0, d.copies), (-1, 1))}
    plane = {"event": lambda t, state: ul.sin2pi(state[2]), "state": lambda x, y: (x, y, 0), "coordinates": (0, 1)}
    maps = ul.stroboscopic_map(flow, params, period=1, **place), ul.section_map(with_a_clock, params, **plane, **place)
    chains = [ul.resonance(map, "0/1") for map in maps]
    return [(chain.hyperbolic.residue, chain.flux / abs(d.units.prod()) / d.copies) for chain in chains]


@contract(atol=3 / 300)
def sinks(d):
    """Of a map and of a flow. The units set the first tangent, which shows by about 1 / t_max."""
    window = {**d.window((0, 0.2), (0, 0.2)), "shape": (1, 1), "t_max": 300}
    maps = d.attractor(0.5), d.pendulum(0.9)
    exponents = [ul.orbit(map, d.point(0.1, 0.1), 300).lyapunov for map in maps]
    return *exponents, *(ul.chaos_fields(map, **window)["lyapunov"].item() for map in maps)


@contract(atol=0.08)  # four errors of a difference, for the flow
def strange_attractors(d):
    window = {**d.window((0, 0.2), (0, 0.2)), "shape": (4, 4), "t_max": 300}
    return [ul.chaos_fields(map, **window)["lyapunov"].mean() for map in (d.attractor(), d.pendulum(1.5))]


@contract(atol=1e-4)
def dissipative_cycles(d):
    pendulum = d.pendulum(0.9)
    settled = ul.orbit(pendulum, pendulum.orbit_start, 20)
    orbits = [
        ul.periodic_orbit(pendulum, (settled.x[-1], settled.y[-1]), 1),
        ul.periodic_orbit(d.attractor(), d.point(0.63, 0.19), 1),
        *ul.periodic_orbits(d.attractor(0.5), 2),
    ]
    assert [orbit.stability for orbit in orbits] == ["sink", "saddle", "sink"]
    return [(orbit.residue, orbit.determinant, *d.back(orbit.points).mean(axis=0)) for orbit in orbits]


@contract(atol=1e-4)
def manifold_that_ends(d):
    saddle = ul.periodic_orbit(d.attractor(0.5), d.point(0.9, 0.3), 1)
    with pytest.warns(ul.ConvergenceWarning, match="on a sink"):
        points = d.back(saddle.manifold("unstable", np.abs(d.units) @ (3, 3)))
    return np.nanmin(points, axis=0), np.nanmax(points, axis=0)


def leaky_attractors(d):
    """Each with a hole, and with the ranges of a start."""
    yield d.attractor(), d.box(x=(-1.5, -0.6)), ((0, 0.6), (-0.225, 0.225))
    yield d.pendulum(1.5), d.box(y=(-0.8, 0.4)), ((-0.4, 0.4), (0.8, 2))


@contract(atol=0.045)  # four errors of a difference, at the most
def escape_from_attractors(d):
    found = []
    for map, hole, start in leaky_attractors(d):
        window = {**d.window(*start), "shape": (21, 21), "t_max": 8}
        P = ul.survival_mc(map, hole=hole, start=d.box(*start), N_i=4000, N_f=0, t_max=3).P[-1]
        found.append((P, (1 / ul.escape_times(map, hole=hole, **window)).mean()))
    return found


@contract(rtol=0.1)
def attractors_by_cells(d):
    """Loose ranges would only make the cells coarse."""
    d = d._replace(looser=1.0)
    found = []
    for map, hole, start in leaky_attractors(d):
        S = ul.classical_ulam_matrix(map, 20, 400 if map.rule.is_slow else 4000).absorb(hole=hole)
        found.append((ul.spectrum(S, 1).gamma[0], ul.ulam_survival(S, 3, start=d.box(*start)).P[-1]))
    return found


@contract(rtol=0.1)
def natural_measure(d):
    """Of Hénon's attractor, as a closed map."""
    map = d._replace(looser=1.0).attractor(open=False)
    hole = d.box(x=(-1.5, -0.6))
    S = ul.ulam_matrix(map, 40, 2e7).absorb(hole=hole)
    middle = (ul.evolve(S, 20, start=d.box((0, 0.6), (-0.225, 0.225))) * S.field(d.back(S.centers)[:, 0])).sum()
    return ul.spectrum(S, 1).gamma[0], middle, ul.recurrences(map, 1e6, hole=hole).attrs["mean_time"]


@pytest.mark.parametrize("disguise", TRANSFORMS)
@pytest.mark.parametrize("name", CONTRACTS)
def test_a_disguise_changes_no_answer(name, disguise):
    _, answer, tolerance, by_cells = CONTRACTS[name]
    if by_cells and disguise == "loose ranges":
        with pytest.raises(ul.SamplingWarning, match=r"y_range is \d+ times"):  # warnings are errors here
            answer(TRANSFORMS[disguise])
    else:
        np.testing.assert_allclose(np.array(answer(TRANSFORMS[disguise])), np.array(answer(PLAIN)), **tolerance)


def test_every_public_function_has_a_contract():
    functions = {name for name in ul.__all__ if inspect.isroutine(getattr(ul, name)) or name in MAPLESS}
    assert functions - MAPLESS == {name for names, *_ in CONTRACTS.values() for name in names} | {"save", "load"}


PUBLISHED = {
    "standard": lambda x, y, K: (x + (y := y + K / 2 / np.pi * np.sin(2 * np.pi * x)), y),
    "henon": lambda x, y, c: (c * x - np.sqrt(1 - c * c) * (y - x * x), np.sqrt(1 - c * c) * x + c * (y - x * x)),
    "nontwist": lambda x, y, a, b: (x + a * (1 - (y := y - b * np.sin(2 * np.pi * x)) ** 2), y),
    "kepler": lambda x, y, k: (x + abs(y := y + k * np.sin(2 * np.pi * x)) ** -1.5, y),
    "web": lambda x, y, K: (y, -x - K * np.sin(y)),
    "fermi_ulam": lambda x, y, A: (x + A / (y := abs(y + np.sin(2 * np.pi * x))), y),
}


@pytest.mark.parametrize("name", PUBLISHED)  # and the flows in test_flows.py
def test_a_gallery_map_is_the_published_one_over_its_sliders(name):
    home, random = getattr(gallery, name)(), np.random.default_rng(0)
    exhibit = gallery.ENTRIES[home.name]
    for share in np.linspace(0, 1, 27):
        map = home.with_parameters(**{key: low + share * (high - low) for key, (low, high) in exhibit.ranges.items()})
        x, y = (random.uniform(*span, 300) for span in (map.x_range, map.y_range))
        theirs, ours = np.array(PUBLISHED[name](x, y, **map.parameters)), np.array(map.step(x, y))
        kept, periods = np.isfinite(ours).all(axis=0) & (abs(theirs[0]) < 1000), np.array(map.domain.periods)[:, None]
        apart = theirs - ours
        assert abs(apart - periods * np.rint(apart / np.where(periods, periods, 1)))[:, kept].max() < 1e-7
        assert kept.mean() > 0.8
        if map.unbounded is not map:  # the top of the grid is no edge, so the chaos must stay below it
            x, y = map.orbit_start[0] + 1e-3 * random.random(200), np.full(200, map.orbit_start[1])
            for _ in range(3000):
                x, y = PUBLISHED[name](x % 1, y, **map.parameters)
                x, y = x[y > 0], y[y > 0]
                assert y.max(initial=0) < map.y_range[1]
    assert bool(exhibit.edge) == (home.open and home.unbounded is home)


@pytest.mark.filterwarnings("ignore::ulamlab.SamplingWarning")
@pytest.mark.parametrize("make", [ul.StandardMap, ul.SeparatrixMap, *(getattr(gallery, n) for n in gallery.__all__)])
def test_cycles_and_exits_hold_on_every_map(make, tmp_path):
    map = make()
    # The ball's fixed point (3/4, 1/2) is at the very peak of the kick, so its multipliers are 1 and -1.
    with pytest.warns(ul.ConvergenceWarning, match="^1 of") if make is gallery.fermi_ulam else nullcontext():
        found = ul.periodic_orbits(map, 1)
    assert found
    for orbit in [one for one in found if one.stability != "marginal"][:3]:
        assert abs(orbit.determinant) == pytest.approx(1, abs=1e-6)  # a ball that turns round flips the sign
        assert ul.periodic_orbit(map, orbit.points[0], 1).residue == pytest.approx(orbit.residue, abs=1e-7)
    assert ul.load(ul.save(found[0], tmp_path / "a.nc")).residue_error == found[0].residue_error
    (left, right), (bottom, top) = map.x_range, map.y_range
    holes = [ul.Box((left, (left + right) / 2), (bottom, top / 8)), ul.Box(y=(top / 4, top / 2))]
    which = ul.exit_basins(map, holes, t_max=20, shape=(30, 30))
    times = ul.escape_times(map, hole=holes[0] | holes[1], t_max=20, shape=(30, 30))
    assert (np.isfinite(which) == np.isfinite(times)).all() and {0, 1} <= set(which.values.ravel())
    chance = ul.committor(ul.classical_ulam_matrix(map, 32, 50), *holes)
    assert 0 < chance.mean() < 1


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (lambda: ul.resonance(gallery.nontwist(0.805, 0.597), "3/4"), "No chain 3/4"),
        (lambda: ul.resonance(ul.StandardMap(0.5), "34/89"), "below rounding"),
        (lambda: ul.resonance(ul.StandardMap(0), "1/3"), "isolated"),
        (lambda: ul.periodic_orbits(ul.StandardMap(), 0), "period=0"),
        (lambda: ul.StandardMap().with_parameters(k=1), "no parameter k"),
    ],
)
def test_what_is_not_there_is_refused(wrong, message):
    with pytest.raises(ul.UlamLabError, match=message):
        wrong()


def test_a_residue_below_rounding_says_so():
    with pytest.warns(ul.ConvergenceWarning, match="below rounding"):
        ul.periodic_orbit(ul.StandardMap(0), (0.1, 0.25), 4)


@pytest.mark.parametrize("copies", [2, 4, 8, 13])
def test_the_flux_of_a_chain_is_that_of_all_its_copies(copies):
    chain = ul.resonance(Transform(copies=copies).rotor(), "0/1")
    assert (chain.elliptic.residue, chain.flux) == pytest.approx((0.9 / 4, copies * 0.9 / 2 / np.pi**2))


def test_whole_turns_tell_chains_apart():
    for p, q in (2, 1), (3, 1), (5, 2):
        assert ul.resonance(gallery.fermi_ulam(10), f"{p}/{q}").elliptic.y.mean() == pytest.approx(10 * q / p, abs=0.2)
    assert ul.resonance(gallery.fermi_ulam(10), "0/1", near=(0.5, 5)).label == "2/1"
    twin = ul.resonance(gallery.nontwist(0.615, 0.4), "3/5", near=(0, 0.3))
    assert np.sum(0.615 * (1 - twin.elliptic.y**2)) == pytest.approx(3)


@pytest.mark.parametrize(("K", "p", "q"), [(5, 2, 7), (1.2, 34, 89)])
def test_a_very_unstable_chain_has_the_flux_of_its_actions(K, p, q):
    chain, actions = ul.resonance(ul.StandardMap(K), f"{p}/{q}"), []
    for orbit in chain.elliptic, chain.hyperbolic:
        assert orbit.y.sum() == pytest.approx(p)
        actions.append(np.sum(orbit.y**2 / 2 - K / (2 * np.pi) ** 2 * np.cos(2 * np.pi * orbit.x)))
    assert chain.flux == pytest.approx(actions[0] - actions[1], rel=1e-7)


@pytest.mark.parametrize("c", [-0.001, -0.01])
def test_the_quarter_chain_is_found_whatever_the_ranges(c):
    residues = [ul.resonance(Transform(looser=wide).quadratic(c), "1/4").elliptic.residue for wide in (0.8, 3, 1000)]
    assert np.ptp(residues) < 1e-8 < residues[0]


def cat(x, y):
    return 2 * x + y, x + y


def dissipative(x, y):
    return 1 - 1.4 * x * x + y, 0.3 * x


def test_a_torus_typed_with_the_momentum_first_counts_the_turns_of_the_angle():
    def rule(p, angle, K):
        p += K / np.pi / 2 * ul.sin2pi(angle)
        return p, angle + p

    map = ul.CustomMap(rule, 0.9, orbit_start=(0.001, 0.001), wrap="xy")
    assert ul.orbit(map, (0.49, 0.01)).rotation == pytest.approx(1 / 2, abs=1e-6)
    assert ul.resonance(map, "1/3").flux == pytest.approx(ul.resonance(ul.StandardMap(0.9), "1/3").flux, rel=1e-6)


def test_the_cycles_of_the_cat_map_are_all_found():
    map, counts = ul.CustomMap(cat, orbit_start=(0.1, 0.2), wrap="xy"), {}
    for q in range(1, 8):
        counts[q] = len(ul.periodic_orbits(map, q))
        points = np.trace(np.linalg.matrix_power([[2, 1], [1, 1]], q)) - 2
        assert sum(d * n for d, n in counts.items() if q % d == 0) == points


def test_the_cycles_of_the_henon_attractor_are_all_found():
    map = ul.CustomMap(dissipative, orbit_start=(0.63, 0.19), x_range=(-1.5, 1.5), y_range=(-0.45, 0.45), wrap="")
    found = [ul.periodic_orbits(map, q) for q in range(1, 11)]
    found[0] = [orbit for orbit in found[0] if orbit.x[0] > 0]  # the other fixed point is off the attractor
    assert [len(one) for one in found] == [1, 1, 0, 1, 0, 2, 4, 7, 6, 10]


def ball(x, y):
    y = abs(y + ul.sin2pi(x))
    y = min(y, 24 - y)
    return x + 10 / y, y


def test_a_sea_that_drains_is_refused():
    with pytest.raises(ul.UlamLabError, match="drain out of the component"):
        ul.ulam_matrix(ul.CustomMap(ball, orbit_start=(0.3, 1.7), y_range=(0, 12), wrap="x"), 100)


def test_a_slit_that_is_narrower_than_a_cell_lets_out_what_its_area_does():
    S = ul.classical_ulam_matrix(gallery.standard(30), 50, 200).absorb(hole=ul.Box(x=(0.304, 0.316)))
    assert S.attrs["hole_area"] == pytest.approx(0.012)
    assert float(ul.mean_exit_time(S).mean()) == pytest.approx(1 / 0.012, rel=0.06)


def test_a_box_without_an_edge_keeps_its_meaning_in_a_file(tmp_path):
    hole = ul.Box((-np.inf, np.inf), (0.9, np.inf))
    S = ul.load(ul.save(ul.classical_ulam_matrix(gallery.standard(30), 20, 50).absorb(hole=hole), tmp_path / "S.nc"))
    assert S.hole == hole and S.size == 360  # and so it has not wrapped round


def on_a_state(state, M):
    y = state[1] + M * ul.sin2pi(state[0])
    return state[0] + y, y


def test_parameters_keep_their_names():
    map = ul.CustomMap(on_a_state, 1.25, orbit_start=(0.01, 0.01), wrap="xy")
    S = ul.classical_ulam_matrix(map, 16, 50)
    assert map.parameters == {"M": 1.25} and (S.attrs["M"], S.attrs["map_M"]) == (16, 1.25)
    assert ul.StandardMap(2).with_parameters().K == 2 and ul.SeparatrixMap(y_max=9).with_parameters(Lambda=3).y_max == 9
    assert views.times(ul.escape_times(map, t_max=5, shape=(4, 4))).title == "$M$ = 1.25"
