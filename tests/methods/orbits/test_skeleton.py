"""Periodic orbits, resonances and manifolds."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.spatial import KDTree

import ulamlab as ul
from ulamlab import views

from ... import plain
from ...plain import SEPARATRIX, STANDARD

K, TAU = ul.K_GOLDEN, 2 * np.pi
CHAINS = {
    "0/1": (K / 4, -K / 4, K / 2 / np.pi**2),
    "1/2": (K**2 / 4, -0.240261, 5.866059e-3),
    "2/3": (0.260680, -0.265588, 1.825440e-3),
    "3/5": (0.242015, -0.247049, 3.649770e-4),
    "5/8": (0.255520, -0.260953, 9.056961e-5),
    "89/144": (0.250409, -0.255756, 1.324434e-8),
}


@pytest.mark.parametrize("label", CHAINS)
def test_residues_and_fluxes_are_those_of_a_plain_solver(label):
    chain, (elliptic, hyperbolic, flux) = ul.resonance(STANDARD, label), CHAINS[label]
    assert (chain.elliptic.residue, chain.hyperbolic.residue) == pytest.approx((elliptic, hyperbolic), abs=1e-5)
    assert chain.flux == pytest.approx(flux, rel=1e-3)
    assert chain.hyperbolic.multipliers.prod() == pytest.approx(1) and abs(chain.elliptic.multipliers) == pytest.approx(
        1
    )


def test_the_flux_is_the_difference_of_the_actions_and_a_modes_label_will_do():
    def action(orbit):
        return np.sum(orbit.y**2 / 2 - 1.3 / TAU**2 * np.cos(TAU * orbit.x))

    chain = ul.resonance(ul.StandardMap(1.3), "2/7?")
    assert chain.elliptic.residue > 1 and chain.elliptic.y.mean() == pytest.approx(2 / 7)
    assert chain.flux == pytest.approx(abs(action(chain.elliptic) - action(chain.hyperbolic)), rel=1e-8)


@pytest.mark.parametrize("kick", [2.5, 3, 3.2, 3.9, 6])
def test_under_a_strong_kick_the_flux_is_still_that_of_the_minimizing_and_the_minimax_orbit(kick):
    """Both have a point on a line of symmetry, x = 0 or 1/2, and the others at a distance a on either side."""

    def action(middle):
        a = brentq(lambda a: 1 - 3 * a - kick / TAU * np.sin(TAU * (middle + a)), 1e-9, 0.5 + 0.1 * (not middle))
        return a * a + (1 - 2 * a) ** 2 / 2 - kick / TAU**2 * (np.cos(TAU * middle) + 2 * np.cos(TAU * (middle + a)))

    assert ul.resonance(ul.StandardMap(kick), "1/3").flux == pytest.approx(abs(action(0) - action(0.5)), rel=1e-7)


def test_greenes_criterion_gives_the_golden_K():
    def growth(K):
        short, long = (ul.resonance(ul.StandardMap(K), label).elliptic.residue for label in ("21/34", "55/89"))
        return np.log(long / short)

    assert brentq(growth, 0.95, 0.99, xtol=1e-5) == pytest.approx(K, abs=1e-4)


@pytest.mark.slow
def test_the_map_in_radians_has_the_same_residues_and_the_flux_in_its_own_units():
    def rotor(q, p):
        p = (p + K * np.sin(q)) % TAU
        return (q + p) % TAU, p

    map = ul.CustomMap(rotor, orbit_start=(0.1, 0.1), x_range=(0, TAU), y_range=(0, TAU))
    for label in ("0/1", "3/5", "89/144"):
        chain = ul.resonance(map, label)
        found = chain.elliptic.residue, chain.hyperbolic.residue
        assert found == pytest.approx(CHAINS[label][:2], abs=1e-5)
        assert chain.flux == pytest.approx(TAU**2 * CHAINS[label][2], rel=1e-3)


def test_a_long_unstable_orbit_converges_and_one_may_close_modulo_a_wrap():
    known = ul.resonance(ul.StandardMap(1.3), "13/21").hyperbolic
    found = ul.periodic_orbit(known.map, (known.x[0] + 1e-4, known.y[0] - 1e-4), 21)
    assert found.residue < -100 and found.points == pytest.approx(known.points, abs=1e-9)
    accelerated = ul.periodic_orbit(ul.StandardMap(6.5), (0.3, 0.01), 1)  # y gains 1 at each step
    assert 6.5 * np.sin(TAU * accelerated.x[0]) == pytest.approx(TAU)


def distance_to(curve, points):
    """To the nearest chord."""
    starts, chords = curve[:-1], np.diff(curve, axis=0)
    starts, chords = starts[np.isfinite(chords[:, 0])], chords[np.isfinite(chords[:, 0])]
    near = KDTree(starts).query(points, 40)[1]
    offsets, chords = points[:, None] - starts[near], chords[near]
    shares = ((offsets * chords).sum(-1) / np.maximum((chords**2).sum(-1), 1e-300)).clip(0, 1)
    return np.linalg.norm(offsets - shares[..., None] * chords, axis=-1).min(axis=1)


@pytest.mark.parametrize("kind", ["stable", "unstable"])
@pytest.mark.parametrize(
    ("map", "step", "label", "which"),
    [
        (STANDARD, plain.standard, "3/5", "hyperbolic"),
        (SEPARATRIX, plain.separatrix, "1/3", "hyperbolic"),
        (SEPARATRIX, plain.separatrix, "1/3", "elliptic"),
    ],  # which has turned unstable, with negative multipliers
)
@pytest.mark.slow
def test_the_image_of_a_manifold_lies_on_it_and_no_line_crosses_the_picture(map, step, label, which, kind):
    orbit = getattr(ul.resonance(map, label), which)
    short, long = orbit.manifold(kind, 0.3), orbit.manifold(kind, 3)
    assert np.nansum(np.hypot(*np.diff(short, axis=0).T)) == pytest.approx(0.3 * 2 * orbit.period, rel=0.03)
    assert np.nanmax(abs(np.diff(long, axis=0)) / (1, 2 * map.y_range[1])) < 0.005
    distances = distance_to(long, np.column_stack(step(*short[np.isfinite(short[:, 0])].T)))
    assert np.quantile(distances, 0.97) < 2e-5 and distances.max() < 0.01  # the few others fall into a break


def test_the_separatrix_maps_chain_lies_under_its_mode_and_near_chooses_the_other(tmp_path):
    modes = ul.spectrum(ul.ulam_matrix(SEPARATRIX, 140, 5e7).absorb())
    psi, chain = modes.right(modes.find("1/3")), ul.resonance(SEPARATRIX, "1/3")
    for x, y in chain.elliptic.points:
        assert abs(psi).sel(x=slice(x - 0.03, x + 0.03), y=slice(y - 0.2, y + 0.2)).max() > abs(psi).max() / 3
    satellites = ul.resonance(SEPARATRIX, "1/3", near=(0.5, 1.1))
    assert abs(satellites.hyperbolic.points - (0.5, 1)).max() < 0.3
    drawn = views.export(views.skeleton(chain, over=views.mode(psi)), tmp_path / "a.svg").read_text(encoding="utf-8")
    assert "stroke: #ff2a2a" in drawn and "<image" in drawn


def damped(x, y):
    y = 0.9 * y + 0.1 * ul.sin2pi(x)
    return x + y, y


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ul.resonance(STANDARD, "diffusive"), "names no chain"),
        (lambda: ul.resonance(STANDARD, "2/4"), "lowest terms"),
        (lambda: ul.resonance(ul.StandardMap(0), "1/3"), "No chain 1/3"),
        (lambda: ul.periodic_orbit(STANDARD, (0.5, 0.01), 2), "period 1, which divides"),
        (lambda: ul.periodic_orbit(SEPARATRIX, (0.3, 1e300), 3), "does not converge|divides"),
        (lambda: ul.periodic_orbit(STANDARD, (0.5, 0), 0), "period=0"),
        (lambda: ul.periodic_orbit(STANDARD, (0.5, 0), 1).manifold("stable", 1), "elliptic.* is not a saddle"),
        (lambda: ul.periodic_orbit(STANDARD, (0, 0), 1).manifold("stable", 1e12), "length=.*memory"),
        (lambda: ul.periodic_orbit(STANDARD, (0, 0), 1).manifold("both", 1), "kind="),
        (
            lambda: ul.resonance(ul.CustomMap(damped, orbit_start=(0, 0), y_range=(-1, 1), wrap="x"), "0/1").flux,
            "preserve area",
        ),
    ],
)
@pytest.mark.slow
def test_what_has_no_answer_is_explained(call, message):
    with pytest.raises(ul.UlamLabError, match=message):
        call()


@pytest.mark.parametrize("which", ["stable", "unstable"])
@pytest.mark.parametrize("label", ["2/7", "1/4", "3/8"])
def test_a_manifold_that_shrinks_for_several_steps_still_gets_its_length(label, which):
    saddle = ul.resonance(ul.StandardMap(), label).hyperbolic
    drawn = np.nansum(np.hypot(*np.diff(saddle.manifold(which, 0.42), axis=0).T))
    assert drawn == pytest.approx(2 * saddle.period * 0.42, rel=0.01)  # a chord is lost at each fold


@pytest.mark.slow
def test_a_manifold_grows_on_when_a_stride_is_lost_in_rounding():
    """This saddle is so weak that its curves take 12000 steps. In a process of its own, which ends if it hangs."""
    code = """import numpy as np, ulamlab as ul
saddle = ul.periodic_orbit(ul.SeparatrixMap(2), (0.06057693833247635, 2.5560128592125926), 29)
print(np.nansum(np.hypot(*np.diff(saddle.manifold("stable", 0.1724), axis=0).T)))"""
    assert float(plain.python(code)) == pytest.approx(2 * 29 * 0.1724, rel=0.01)


@pytest.mark.slow
def test_a_fixed_point_as_rare_as_the_rarest_known_one_is_found():
    """On a cylinder the fixed points' indices sum to 0, and each has the sign of its residue."""

    def pendulum(t, state):
        return state[1], -state[1] / 2 - np.sin(state[0]) + 1.35 * np.cos(2 * t / 3)

    plane = {"x_range": (-np.pi, np.pi), "y_range": (-3, 3), "wrap": "x", "orbit_start": (1, 0)}
    found = ul.periodic_orbits(ul.stroboscopic_map(pendulum, period=3 * np.pi, tolerance=1e-6, **plane), 1)
    assert len(found) == 8 and sum(np.sign(one.residue) for one in found) == 0
