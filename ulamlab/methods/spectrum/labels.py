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
_ORBITS = 256  # the number of orbits that vote on each mode
_STEPS = 120  # the length of each of these orbits
_LOCK_TOLERANCE = 5e-4  # an orbit on a chain has the chain's rotation number to within this
_CLEAR_VOTE = 0.6  # this fraction of the orbits on one chain settles the label
_WEAK_VOTE = 0.12  # this fraction is enough if the eigenvalue's phase agrees
# The chains' rotation numbers p/q, by rising period, so that a tie goes to the shortest. The first is 0/1.
_CHAINS = sorted({Fraction(p, q) for q in range(1, 35) for p in range(q)}, key=lambda chain: (chain.denominator, chain))
_ROTATIONS = np.array(_CHAINS, float)
_NAMES = [f"{chain.numerator}/{chain.denominator}" for chain in _CHAINS]
_PERIODS = np.array([chain.denominator for chain in _CHAINS])


def label_modes(S: UlamMatrix, modes: Modes) -> tuple[str, ...]:
    """A label for each mode. The second member of a conjugate pair gets the label of the first."""
    if modes.packed is None or not S.map.rule.can_step:
        return (UNSURE,) * modes.values.size
    labels: list[str] = []
    for j, value in enumerate(modes.values):
        if value.imag < 0:
            labels.append(labels[-1])
            continue
        # The orbits start at evenly spaced quantiles of |psi|².
        cumulative = np.cumsum(abs(modes.vector(j)) ** 2)
        cells = S.cells[np.searchsorted(cumulative, (np.arange(_ORBITS) + 0.5) / _ORBITS * cumulative[-1])]
        x, y = unfolded(S.map.noiseless, *S.grid.centers(cells), _STEPS, probing=True)
        # A chain that leaks fast has lost its orbits by the end, so they also vote early. The clearer vote counts.
        rotations = (rotation_numbers(S.map, x[:end], y[:end]) for end in (None, _STEPS // 4 + 1))
        late, early = (np.nan_to_num(_distance_to_integer(r[:, None] - _ROTATIONS), nan=0.5) for r in rotations)
        label = _label_from_votes(value, max(late, early, key=lambda d: (d < _LOCK_TOLERANCE).mean(axis=0).max()))
        has_no_rotation = late[:, 0] < _LOCK_TOLERANCE
        if label == "0/1" and has_no_rotation.mean() >= _WEAK_VOTE:
            label = _label_round_fixed_point(x[:, has_no_rotation])
        labels.append(label)
    return tuple(labels)


def _label_round_fixed_point(x: ndarray) -> str:
    """The label for orbits that circle a fixed point, and so have no net rotation in x.

    Their chain is named by the main frequency of `x`, which is over (step, orbit).
    """
    steps_in_x = np.diff(x, axis=0)
    amplitudes = abs(np.fft.rfft((steps_in_x - steps_in_x.mean(axis=0)) * np.hanning(_STEPS)[:, None], 8192, axis=0))
    votes = (abs(amplitudes.argmax(axis=0)[:, None] / 8192 - _ROTATIONS) < _LOCK_TOLERANCE).mean(axis=0)
    return _NAMES[votes.argmax() if votes.max() >= _CLEAR_VOTE else 0]


def _distance_to_integer(turns: ndarray) -> ndarray:
    return abs(turns - np.rint(turns))


def _label_from_votes(value: complex, distance: ndarray) -> str:
    """The label of the mode with this eigenvalue. `distance[i, c]` is how far orbit i's rotation is from chain c's."""
    votes = (distance < _LOCK_TOLERANCE).mean(axis=0)  # the fraction of the orbits that is on each chain
    median_distance = np.median(distance, axis=0)
    if votes.max() >= _CLEAR_VOTE:
        return _NAMES[votes.argmax()]
    if value.imag == 0 and value.real > 0:
        return "diffusive?" if votes.max() >= 0.4 else "diffusive"
    if not median_distance.min() < 0.05:
        return UNSURE
    # With a weak vote, the phase has to agree: on a chain of period q it is a multiple of 1 / q.
    near = median_distance < 1.5 * median_distance.min() + _LOCK_TOLERANCE
    agreed = near & (_distance_to_integer(_PERIODS * np.angle(value) / (2 * np.pi)) < 0.025)
    if agreed.any():
        return _NAMES[agreed.argmax()] + ("" if votes[agreed.argmax()] >= _WEAK_VOTE else "?")
    return _NAMES[np.where(near, votes, -1).argmax()] + "?"


def is_fundamental(label: str, value: complex) -> bool:
    """Whether a mode on the chain p/q has the phase ±p/q itself, and is not one of its harmonics."""
    if "/" not in label:
        return False
    rotation = float(Fraction(label.rstrip("?")))
    return _distance_to_integer(np.angle(value) / (2 * np.pi) + np.array([-rotation, rotation])).min() < 0.004
