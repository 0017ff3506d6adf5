"""Name each mode after the island chain that it lives on.

The phase of an eigenvalue is not enough: a chain has harmonics, and so have the islands round its
islands. So real orbits are launched from where the mode is large, and their rotation numbers vote.
"""

from fractions import Fraction

import numpy as np
from numpy import ndarray

from ..orbits.orbit import rotation_numbers, unfolded
from ..ulam.matrix import UlamMatrix
from .modes import Modes

UNSURE = "unsure"
_ORBITS = 256
_STEPS = 120
_LOCKED = 5e-4  # an orbit on a chain has the chain's rotation number to within this
_CLEAR_VOTE = 0.6  # the share of the orbits that settles a label
_WEAK_VOTE = 0.12  # the share that does so if the eigenvalue's phase agrees
_CHAINS = sorted({Fraction(p, q) for q in range(1, 35) for p in range(q)}, key=lambda chain: (chain.denominator, chain))
_ROTATIONS = np.array(_CHAINS, float)
_NAMES = [f"{chain.numerator}/{chain.denominator}" for chain in _CHAINS]
_PERIODS = np.array([chain.denominator for chain in _CHAINS])


def label_modes(S: UlamMatrix, modes: Modes) -> tuple[str, ...]:
    if modes.packed is None or not S.map.rule.can_step:
        return (UNSURE,) * modes.values.size
    labels: list[str] = []
    for j, value in enumerate(modes.values):
        if value.imag < 0:
            labels.append(labels[-1])
            continue
        weight = np.cumsum(abs(modes.vector(j)) ** 2)
        cells = S.cells[np.searchsorted(weight, (np.arange(_ORBITS) + 0.5) / _ORBITS * weight[-1])]
        x, y = unfolded(S.map.noiseless, *S.grid.centers(cells), _STEPS, probing=True)
        # A chain that leaks fast has lost its orbits by the end, so they also vote early.
        rotations = (rotation_numbers(S.map, x[:end], y[:end]) for end in (None, _STEPS // 4 + 1))
        votes = [np.nan_to_num(_distance_to_integer(rotation[:, None] - _ROTATIONS), nan=0.5) for rotation in rotations]
        label = _label_from_votes(value, max(votes, key=lambda distance: (distance < _LOCKED).mean(axis=0).max()))
        not_turning = votes[0][:, 0] < _LOCKED
        if label == "0/1" and not_turning.mean() >= _WEAK_VOTE:
            label = _label_round_fixed_point(x[:, not_turning])
        labels.append(label)
    return tuple(labels)


def _label_round_fixed_point(x: ndarray) -> str:
    """Orbits that go nowhere in x circle a fixed point, and their chain is named by its turns round that point."""
    steps_in_x = np.diff(x, axis=0)
    amplitudes = abs(np.fft.rfft((steps_in_x - steps_in_x.mean(axis=0)) * np.hanning(_STEPS)[:, None], 8192, axis=0))
    share = (abs(amplitudes.argmax(axis=0)[:, None] / 8192 - _ROTATIONS) < _LOCKED).mean(axis=0)
    return _NAMES[share.argmax() if share.max() >= _CLEAR_VOTE else 0]


def _distance_to_integer(turns: ndarray) -> ndarray:
    return abs(turns - np.rint(turns))


def _label_from_votes(value: complex, distance: ndarray) -> str:
    """`distance[i, c]` is how far the rotation number of orbit i is from that of chain c."""
    share = (distance < _LOCKED).mean(axis=0)
    median_distance = np.median(distance, axis=0)
    if share.max() >= _CLEAR_VOTE:
        return _NAMES[share.argmax()]
    if value.imag == 0 and value.real > 0:
        return "diffusive?" if share.max() >= 0.4 else "diffusive"
    if not median_distance.min() < 0.05:
        return UNSURE
    # With a weak vote, the phase has to agree: on a chain of period q it is a multiple of 1 / q.
    near = median_distance < 1.5 * median_distance.min() + _LOCKED
    agreed = near & (_distance_to_integer(_PERIODS * np.angle(value) / (2 * np.pi)) < 0.025)
    if agreed.any():
        return _NAMES[agreed.argmax()] + ("" if share[agreed.argmax()] >= _WEAK_VOTE else "?")
    return _NAMES[np.where(near, share, -1).argmax()] + "?"


def is_fundamental(label: str, value: complex) -> bool:
    """Whether a mode on the chain p/q has the phase ±p/q itself, and is not one of its harmonics."""
    if "/" not in label:
        return False
    rotation = float(Fraction(label.rstrip("?")))
    return _distance_to_integer(np.angle(value) / (2 * np.pi) + np.array([-rotation, rotation])).min() < 0.004
