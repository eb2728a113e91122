"""Many rows replaced by a few Chebyshev nodes, whose weights keep any smooth function's sum."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from bayescr.support.arrays import Array, distinct_rows, members

COVARIATE_NODES, TIME_NODES = 16, 10  # in a covariate's panel, and in an interval of time
PANEL_SDS = 3.0  # a continuous covariate is cut into panels this many s.d. wide
# While |log hazard ratio| x half a panel is below this, exp() errs by under 1e-9 of its peak.
SAFE_REACH = 4.0


class Panels(NamedTuple):
    """The groups of covariate patterns that can share one set of nodes."""

    group: Array  # of each pattern: those of a group differ only within one panel
    half_widths: Array  # (P,) 0 for the columns that are exact


def onto_nodes(values: Array, count: int) -> tuple[Array, Array]:
    """Return nodes inside the range of `values`, and interpolation weights (values, nodes)."""
    low, high = values.min(), values.max()
    if low == high:
        return values[:1], np.ones((values.size, 1))
    unit_nodes = chebyshev.chebpts1(count)
    at_values = chebyshev.chebvander((2 * values - low - high) / (high - low), count - 1)
    at_nodes = chebyshev.chebvander(unit_nodes, count - 1)
    return (low + high + unit_nodes * (high - low)) / 2, at_values @ np.linalg.inv(at_nodes)


def panels_of(x: Array, stratum: Array) -> Panels | None:
    """Cut one or two continuous covariates into panels, or return None.

    It is None unless moving the patterns `x` (patterns, P) onto nodes would halve the table.
    """
    distinct = np.array([np.unique(values[:5000]).size for values in x.T])
    continuous = distinct > 4 * COVARIATE_NODES
    if continuous.sum() not in (1, 2):
        return None
    widths = np.zeros(x.shape[1])
    widths[continuous] = PANEL_SDS * x[:, continuous].std(axis=0)
    panel = np.floor(x[:, continuous] / widths[continuous] + 0.5)
    _, group = distinct_rows([x[:, ~continuous], stratum, panel])
    if np.minimum(np.bincount(group), COVARIATE_NODES ** int(continuous.sum())).sum() > len(x) / 2:
        return None
    return Panels(group, widths / 2)


def compress_exposure(
    x: Array, stratum: Array, exposure: scipy.sparse.csr_array, panels: Panels
) -> tuple[Array, Array, scipy.sparse.csr_array]:
    """Return `x`, `stratum` and `exposure` with each crowded panel's rows moved onto nodes."""
    continuous = panels.half_widths > 0
    points, strata, exposures = [], [], []
    for rows in members(panels.group):
        grid, moved = x[rows], exposure[rows]
        if rows.size > COVARIATE_NODES ** int(continuous.sum()):
            grid, weights = _onto_grid(grid, continuous)
            moved = scipy.sparse.csr_array(weights.T @ moved)
        points.append(grid)
        strata.append(np.full(len(grid), stratum[rows[0]]))
        exposures.append(moved)
    return np.concatenate(points), np.concatenate(strata), scipy.sparse.vstack(exposures)


def _onto_grid(x: Array, continuous: Array) -> tuple[Array, Array]:
    """Return the crossed nodes of rows that agree otherwise, and weights (rows, nodes)."""
    grid, weights = x[:1], np.ones((len(x), 1))
    for column in np.flatnonzero(continuous):
        nodes, basis = onto_nodes(x[:, column], COVARIATE_NODES)
        grid = np.repeat(grid, nodes.size, axis=0)
        grid[:, column] = np.resize(nodes, len(grid))
        weights = (weights[:, :, None] * basis[:, None, :]).reshape(len(x), -1)
    return grid, weights
