"""Many rows replaced by a few Chebyshev nodes, whose weights keep any smooth function's sum."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from bayescr.arrays import Array, distinct_rows

COVARIATE_NODES, TIME_NODES = 16, 10
PANEL_SDS = 3.0  # a continuous covariate is cut into panels this many s.d. wide
# While |log hazard ratio| x half a panel is below this, exp() is within 1e-9 of its panel's
# largest.
SAFE_REACH = 4.0


class Compressed(NamedTuple):
    x: Array
    stratum: Array
    exposure: scipy.sparse.csr_array
    half_widths: Array  # (P,) of a panel; 0 for the columns that are exact


def onto_nodes(values: Array, count: int) -> tuple[Array, Array]:
    """Nodes inside the range of `values`, and the (values, nodes) interpolation weights."""
    low, high = values.min(), values.max()
    if low == high:
        return values[:1], np.ones((values.size, 1))
    unit_nodes = chebyshev.chebpts1(count)
    at_values = chebyshev.chebvander((2 * values - low - high) / (high - low), count - 1)
    at_nodes = chebyshev.chebvander(unit_nodes, count - 1)
    return (low + high + unit_nodes * (high - low)) / 2, at_values @ np.linalg.inv(at_nodes)


def members(group: Array) -> list[Array]:
    """The positions in each group."""
    return np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum()[:-1])


def compressible(x: Array) -> Array:
    """(P,): the continuous columns, unless there are more than two."""
    distinct = np.array([np.unique(values[:5000]).size for values in x.T])
    continuous = distinct > 4 * COVARIATE_NODES
    return continuous & (continuous.sum() <= 2)


def compress_exposure(x: Array, stratum: Array, exposure: scipy.sparse.csr_array) -> Compressed:
    """Move the exposure of the continuous covariates onto nodes, if that halves the table."""
    half_widths, continuous = np.zeros(x.shape[1]), compressible(x)
    if not continuous.any():
        return Compressed(x, stratum, exposure, half_widths)
    widths = PANEL_SDS * x[:, continuous].std(axis=0)
    panel = np.floor(x[:, continuous] / widths + 0.5)
    examples, group = distinct_rows([x[:, ~continuous], stratum, panel])
    grid_size = COVARIATE_NODES ** int(continuous.sum())
    if np.minimum(np.bincount(group), grid_size).sum() > len(x) / 2:
        return Compressed(x, stratum, exposure, half_widths)

    points, strata, exposures = [], [], []
    for example, rows in zip(examples, members(group), strict=True):
        grid, moved = x[rows], exposure[rows]
        if rows.size > grid_size:
            grid, weights = _onto_grid(grid, continuous)
            moved = scipy.sparse.csr_array(weights.T @ moved)
        points.append(grid)
        strata.append(np.full(len(grid), stratum[example]))
        exposures.append(moved)
    half_widths[continuous] = widths / 2
    return Compressed(
        np.concatenate(points), np.concatenate(strata), scipy.sparse.vstack(exposures), half_widths
    )


def _onto_grid(x: Array, continuous: Array) -> tuple[Array, Array]:
    """The crossed nodes of rows that agree in the other columns, and (rows, nodes) weights."""
    grid, weights = x[:1], np.ones((len(x), 1))
    for column in np.flatnonzero(continuous):
        nodes, basis = onto_nodes(x[:, column], COVARIATE_NODES)
        grid = np.repeat(grid, nodes.size, axis=0)
        grid[:, column] = np.resize(nodes, len(grid))
        weights = (weights[:, :, None] * basis[:, None, :]).reshape(len(x), -1)
    return grid, weights
