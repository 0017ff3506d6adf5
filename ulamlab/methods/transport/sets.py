"""Almost-invariant and coherent sets of an Ulam matrix.

Both cut the graph of the *flux*, whose [i, j] is the measure that goes from cell j to cell i in a step. For coherent
sets each cell is two nodes, one before the step and one after it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy import ndarray
from scipy import sparse

from ... import checks
from ...errors import BadArgumentError
from ...systems.orbit_checks import preserves_area
from ..spectrum.solve import leading_modes
from ..ulam.exits import solve_visits
from ..ulam.matrix import UlamMatrix, check_matrix

if TYPE_CHECKING:
    import xarray as xr

MAX_SETS = 100
_HORIZON = 1e6  # steps. Parts that have not mixed by then count as separate, each with the measure of its basin.
_NEGLIGIBLE = 1e-3  # A cell with under this share of the mean measure is only passed through.
_CONCENTRATED = 2  # A cell with over this many times its share of the counts lies on an attractor.


def almost_invariant_sets(S: UlamMatrix, n: int = 2) -> xr.Dataset:
    """The n sets of cells that orbits are slowest to leave (Dellnitz and Junge 1999; Froyland 2005).

    A small part that exchanges nothing with the rest, such as an island, joins the set round it, unless the rest has
    no barrier left. A cell with next to no measure, as off an attractor, joins the set that most of its orbits end in.

    Parameters
    ----------
    S : UlamMatrix
        Any matrix. If everything escapes from it in the end, its leading mode stands for the invariant measure.
    n : int, default 2
        The number of sets, from 2 to 100.

    Returns
    -------
    xarray.Dataset
        ``label`` is a field with each cell's set, from 0 for the largest, and NaN outside the matrix. ``measure`` is
        each set's share of the invariant measure. ``transitions[i, j]`` is the chance of a step from set j to set i.

    Examples
    --------
    >>> sets = ul.almost_invariant_sets(ul.ulam_matrix(ul.StandardMap(), M=50), 3)
    >>> bool(sets["transitions"].values.diagonal().min() > 0.9)
    True
    """
    n = _check(S, n)
    measure = _invariant_measure(S)
    flux = _flux(S, measure)
    labels = _partition(S, flux + flux.T, n, measure)
    return _dataset(S, measure, n, label=_by_position(S, _by_destination(S, labels, n)))


def coherent_sets(S: UlamMatrix, n: int = 2) -> xr.Dataset:
    """The n sets of cells that a step moves with the least mixing (Froyland, Santitissadeekorn and Monahan 2010).

    A set need not stay in its place, so it has a shape before the step and one after it. For a window of time in a
    flow, give the `classical_ulam_matrix` of a `flow_map`.

    Parameters
    ----------
    S : UlamMatrix
        Any matrix. If it is open, or its map is a `flow_map`, the measure is that of the starts of its counted steps,
        which in a classical matrix is the area.
    n : int, default 2
        The number of sets, from 2 to 100.

    Returns
    -------
    xarray.Dataset
        As from `almost_invariant_sets`. ``label`` has the sets before the step, and ``final_label`` has them after it,
        with NaN where nothing arrives. ``transitions[i, j]`` is the chance of going from set j to final set i.

    Examples
    --------
    >>> sets = ul.coherent_sets(ul.classical_ulam_matrix(ul.gallery.double_gyre(), M=20), 2)
    >>> list(sets)
    ['label', 'final_label', 'measure', 'transitions']
    """
    n = _check(S, n)
    measure = S.visits / S.visits.sum() if S.leaks or "t_span" in S.map.rule.attrs else _invariant_measure(S)
    flux = _flux(S, measure)
    before, after = _partition(S, sparse.block_array([[None, flux.T], [flux, None]]), n, measure).reshape(2, -1)
    before = _by_position(S, _by_destination(S, before, n))
    # What arrives in a cell that has no set yet brings its set with it.
    arrivals = S.matrix @ (1.0 * (before[:, None] == np.arange(n)))
    after = np.where((after < 0) & arrivals.any(axis=1), arrivals.argmax(axis=1), after)
    return _dataset(S, measure, n, label=before, final_label=after)


def _check(S: UlamMatrix, n: int) -> int:
    check_matrix(S)
    return checks.count("n", n, 2, MAX_SETS)


def _invariant_measure(S: UlamMatrix) -> ndarray:
    """The measure that a step leaves as it is, with sum 1.

    It is where the counted starts spend their time, up to the horizon. The exact eigenvector would give all the measure
    to one attractor as soon as the cells let the others leak at all.
    """
    measure = S.visits / S.visits.sum()
    # Long orbits have sampled it. Or it is the area, which the noise of a classical matrix would only distort.
    if not S.leaks and (S.orbit_x.size or (S.map.rule.can_step and preserves_area(S.map.noiseless))):
        return measure
    measure = solve_visits((1 - 1 / _HORIZON) * S.matrix, measure).clip(0)
    if measure.sum() < _HORIZON**0.5:  # That is the mean lifetime. So everything escapes early.
        modes = leading_modes(S, 1)
        if abs(modes.values[0]) < 1e-6:
            raise BadArgumentError(f"Nothing stays in {S!r}, so no set is invariant. Try coherent_sets.")
        measure = abs(modes.vector(0))
    return measure / measure.sum()


def _flux(S: UlamMatrix, measure: ndarray) -> sparse.sparray:
    """The flux between the cells that have measure. The others would form sets that weigh nothing."""
    has_measure = measure > _NEGLIGIBLE / S.size
    return S.matrix * (measure * has_measure) * has_measure[:, None]


def _partition(S: UlamMatrix, weights: sparse.sparray, n: int, measure: ndarray) -> ndarray:
    """`partition` of a graph with one or two nodes for each cell, or an error if it does not give n sets."""
    from .partition import partition  # It imports much of SciPy.

    weights = sparse.csr_array(weights)
    weights.eliminate_zeros()
    on_attractor = measure > _CONCENTRATED * S.visits / S.visits.sum()
    labels = partition(weights, n, np.resize(on_attractor, weights.shape[0]))
    if (found := np.setdiff1d(labels[: S.size], -1).size) < n:
        raise BadArgumentError(f"n={n} is too many: the measure of {S!r} gives only {found}. Lower n, or raise M.")
    return labels


def _by_destination(S: UlamMatrix, labels: ndarray, n: int) -> ndarray:
    """The labels, with each -1 replaced by the set that most orbits from that cell reach first, if they reach any."""
    if (missing := labels < 0).any():
        steps = (1 - 1 / _HORIZON) * S.matrix.T.tocsr()[missing]
        reached = solve_visits(steps[:, missing], steps @ (1.0 * (labels[:, None] == np.arange(n))))
        labels = labels.copy()
        labels[missing] = np.where(reached.max(axis=1) > 1e-5, reached.argmax(axis=1), -1)
    return labels


def _by_position(S: UlamMatrix, labels: ndarray) -> ndarray:
    """The labels, with each -1 replaced by that of the nearest cell that has a set. What steps join, stays together."""
    from scipy.ndimage import distance_transform_edt
    from scipy.sparse.csgraph import connected_components

    missing = np.flatnonzero(labels < 0)
    if not missing.size:
        return labels
    field = S.field(np.where(labels < 0, np.nan, labels)).values
    nearest = field[tuple(distance_transform_edt(np.isnan(field), return_distances=False, return_indices=True))]
    part = connected_components(S.matrix[missing][:, missing], directed=False)[1]
    votes = sparse.csr_array((np.ones(missing.size), (part, nearest.ravel()[S.cells[missing]].astype(int))))
    labels = labels.copy()
    labels[missing] = votes.argmax(axis=1)[part]
    return labels


def _dataset(S: UlamMatrix, measure: ndarray, n: int, **labels: ndarray) -> xr.Dataset:
    """The sets as the user gets them, numbered by falling measure."""
    import xarray as xr

    order = np.argsort(-np.bincount(labels["label"], measure, n), kind="stable")
    before, after = (1.0 * (labels.get(name, labels["label"])[:, None] == order) for name in ("label", "final_label"))
    shares = measure @ before
    transitions = after.T @ (S.matrix @ (before * measure[:, None])) / np.maximum(shares, 1e-300)
    numbers = np.append(np.argsort(order), np.nan)  # The last is for the label -1.
    fields = {name: S.field(numbers[values], name, n=n) for name, values in labels.items()}
    variables = {"measure": ("set", shares), "transitions": (("to_set", "set"), transitions)}
    return xr.Dataset(fields | variables, {"set": np.arange(n), "to_set": np.arange(n)}, fields["label"].attrs)
