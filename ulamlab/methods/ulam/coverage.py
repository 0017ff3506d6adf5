"""The fraction of each cell that a hole or a region covers.

A vertical line meets the region in intervals that are known exactly. Between the sides of boxes one line is enough, so
boxes give exact fractions. Across a disc the lines are the nodes of a quadrature, good to about 1e-4 of a cell.
"""

from collections.abc import Iterator

import numpy as np
from numpy import ndarray

from ..._kernels.orbits import trail
from ...systems import Map
from ...systems.grid import Grid
from ...systems.holes import Leak
from ...systems.orbit_checks import preserves_area

_QUADRATURE_LINES = 32  # vertical lines between two neighbouring edges in x, if the region has a disc
_SUBCELLS_PER_SIDE = 32  # a cell that the boundary of a Poincaré section crosses is divided this finely
_EDGE_ROUNDING = 1e-9  # a region's edge that is within this many cells of a cell's edge is moved onto it
_SUM_ROUNDING = 1e-13  # a fraction that is this near to 0 or 1 is rounded to it


def covered_fractions(map: Map, M: int, cells: ndarray, region: Leak, without: Leak | None = None) -> ndarray:
    """The fraction of each cell that lies in `region` and not in `without`. Only its part inside the map counts."""
    grid = map.grid(M)
    fractions = _fractions_on_grid(grid, map.y_range[1], cells, region, without)
    partial = np.flatnonzero((fractions > 0) & (fractions < 1))
    for n, subgrid, inside in _boundary_cells(map, grid, cells[partial]):
        fractions[partial[n]] = _fractions_on_grid(subgrid, np.inf, inside, region, without).mean()
    return fractions


def attractor_points(map: Map, x: ndarray, y: ndarray) -> ndarray | None:
    """Rows of x and y along these orbits, or None if the map preserves area and so fills each cell evenly."""
    if not (map.rule.can_step and x.size) or preserves_area(map.noiseless):
        return None
    steps = map.rule.default_size("attractor points") // x.size + 1
    points = trail(map.compiled, x.copy(), y.copy(), steps).reshape(2, -1)
    return points[:, ~np.isnan(points[0])]


def fractions_of_points(by_area: ndarray, cell_indices: ndarray, inside: ndarray) -> ndarray:
    """The fraction of each cell's points that are `inside`. A cell without points keeps its value in `by_area`.

    `cell_indices` holds each point's index into `by_area`.
    """
    counts = np.bincount(cell_indices, minlength=by_area.size)
    return np.where(counts > 0, np.bincount(cell_indices, inside, by_area.size) / np.maximum(counts, 1), by_area)


def cell_areas(map: Map, M: int, cells: ndarray) -> ndarray:
    """The area of each cell's part inside the map, in units of a whole cell's area."""
    grid = map.grid(M)
    areas = _row_heights(grid, map.y_range[1])[cells // grid.columns]
    for n, _, inside in _boundary_cells(map, grid, cells):
        areas[n] *= inside.size / _SUBCELLS_PER_SIDE**2
    return areas


def _boundary_cells(map: Map, grid: Grid, cells: ndarray) -> Iterator[tuple[int, Grid, ndarray]]:
    """For each cell that is partly outside the map: its index, a fine grid over it, and which subcells are inside."""
    if not (map.rule.can_step and cells.size):
        return
    row, column = np.divmod(cells, grid.columns)
    heights = _row_heights(grid, map.y_range[1])[row]
    # The four corners of each cell.
    x = grid.x_min + (column + np.array([[0], [1], [0], [1]])) / grid.x_scale
    y = grid.y_min + (row + np.array([[0], [0], [1], [1]]) * heights) / grid.y_scale
    for n in np.flatnonzero(~map.rule.covers(x, y).all(axis=0)).tolist():
        scales = _SUBCELLS_PER_SIDE * grid.x_scale, _SUBCELLS_PER_SIDE * grid.y_scale / heights[n]
        subgrid = Grid(x[0, n], y[0, n], *scales, _SUBCELLS_PER_SIDE, _SUBCELLS_PER_SIDE)
        inside = np.flatnonzero(map.rule.covers(*subgrid.centers(np.arange(subgrid.cells))))
        if inside.size:
            yield n, subgrid, inside


def _to_cell_units(edges: ndarray | float, low: float, scale: float, count: int) -> ndarray:
    """Positions along one axis in cell units. Those within rounding of a cell's edge become whole numbers."""
    positions = np.clip((edges - low) * scale, 0, count)
    tolerance = max(_EDGE_ROUNDING, 4 * np.spacing(abs(low) + count / scale) * scale)
    nearest = np.rint(positions)
    return np.where(abs(positions - nearest) <= tolerance, nearest, positions)


def _row_heights(grid: Grid, y_max: float) -> ndarray:
    """The height of each row in cell units. The top row of a folded grid with odd M is half outside the range."""
    return np.minimum(_to_cell_units(y_max, grid.y_min, grid.y_scale, grid.rows) - np.arange(grid.rows), 1)


def _fractions_on_grid(grid: Grid, y_max: float, cells: ndarray, region: Leak, without: Leak | None) -> ndarray:
    """The fraction of each cell that is covered, counting only its part below `y_max`."""
    heights = _row_heights(grid, y_max)
    y_cut, program = region.compiled
    if program is None and without is None:  # the region is just the band y < y_cut
        below = _to_cell_units(y_cut, grid.y_min, grid.y_scale, grid.rows) - np.arange(grid.rows)
        return (below / heights).clip(0, 1)[cells // grid.columns]
    areas = _covered_areas(grid, heights.sum(), region, without)
    areas[-1] /= heights[-1]
    fractions = areas.ravel()[cells]
    fractions[fractions < _SUM_ROUNDING] = 0
    fractions[fractions > 1 - _SUM_ROUNDING] = 1
    return fractions


def _vertical_lines(grid: Grid, leaks: list[Leak]) -> tuple[ndarray, ndarray, ndarray]:
    """The column and the x of each line, and the fraction of the column's width that it stands for."""
    edges = _to_cell_units(np.concatenate([leak.x_edges for leak in leaks]), grid.x_min, grid.x_scale, grid.columns)
    edges = np.union1d(edges, np.arange(grid.columns + 1))
    lines = _QUADRATURE_LINES if any(leak.has_discs for leak in leaks) else 1
    t = (np.arange(lines) + 0.5) / lines
    # The substitution 10t³ - 15t⁴ + 6t⁵ removes the square root with which a disc's chord begins and ends.
    slopes = np.square(t * (1 - t))
    positions = edges[:-1, None] + np.outer(np.diff(edges), t * t * t * (10 - 15 * t + 6 * t * t))
    widths = np.outer(np.diff(edges), slopes / slopes.sum())
    return edges[:-1].astype(np.int64).repeat(lines), grid.x_min + positions.ravel() / grid.x_scale, widths.ravel()


def _covered_areas(grid: Grid, top: float, region: Leak, without: Leak | None) -> ndarray:
    """The covered area of every cell, over (row, column). The areas and `top` are in cell units."""
    leaks = [region, without] if without else [region]
    columns, x, widths = _vertical_lines(grid, leaks)
    y_edges = _to_cell_units(np.hstack([leak.y_edges(x) for leak in leaks]), grid.y_min, grid.y_scale, grid.rows)
    y_edges = np.sort(np.column_stack([np.zeros(x.size), np.minimum(y_edges, top), np.full(x.size, top)]))
    # Between two of its edges a line is wholly inside or outside, so the middle decides.
    middles = np.broadcast_arrays(x[:, None], grid.y_min + (y_edges[:, 1:] + y_edges[:, :-1]) / (2 * grid.y_scale))
    inside = region.contains(*middles)
    if without:
        inside &= ~without.contains(*middles)
    # Where a line enters or leaves the region, the area changes from that row to the next. Summing up gives the areas.
    crossings = np.diff(inside.astype(np.int8), prepend=0, append=0)
    line, edge = np.nonzero(crossings)
    height_in_row, row = np.modf(y_edges[line, edge])
    cell = row.astype(np.int64) * grid.columns + columns[line]
    change = crossings[line, edge] * widths[line]
    changes = np.zeros((grid.rows + 2) * grid.columns)
    np.add.at(changes, cell, change * (1 - height_in_row))
    np.add.at(changes, cell + grid.columns, change * height_in_row)
    areas = changes.reshape(-1, grid.columns)[: grid.rows]
    return areas.cumsum(axis=0, out=areas)
