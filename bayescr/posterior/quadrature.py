"""Replacing many rows by a few Chebyshev nodes, with weights that preserve the sum of any smooth
function.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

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
    unit = np.polynomial.chebyshev.chebpts1(count)
    at_values, at_nodes = (
        np.polynomial.chebyshev.chebvander(u, count - 1)
        for u in ((2 * values - low - high) / (high - low), unit)
    )
    return (low + high + unit * (high - low)) / 2, at_values @ np.linalg.inv(at_nodes)


def members(group: Array) -> list[Array]:
    """The positions in each group."""
    return np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum()[:-1])


def compressible(x: Array) -> Array:
    """(P,): the continuous columns, unless there are more than two."""
    continuous = np.array(
        [np.unique(values[:5000]).size > 4 * COVARIATE_NODES for values in x.T], dtype=bool
    )
    return continuous & (continuous.sum() <= 2)


def compress_exposure(x: Array, stratum: Array, exposure: scipy.sparse.csr_array) -> Compressed:
    """Move the exposure of one or two continuous covariates onto nodes, if that at least halves the
    table.
    """
    exact = Compressed(x, stratum, exposure, np.zeros(x.shape[1]))
    continuous = compressible(x)
    if not continuous.any():
        return exact
    widths = PANEL_SDS * x[:, continuous].std(axis=0)
    first, group = distinct_rows(
        [x[:, ~continuous], stratum, np.floor(x[:, continuous] / widths + 0.5)]
    )
    size = COVARIATE_NODES ** int(continuous.sum())
    if np.minimum(np.bincount(group), size).sum() > len(x) / 2:
        return exact
    parts = []
    for example, rows in zip(first, members(group), strict=True):
        points, moved = x[rows], exposure[rows]
        if rows.size > size:
            points = x[[example]]
            weights = np.ones((rows.size, 1))
            for column in np.flatnonzero(continuous):
                nodes, basis = onto_nodes(x[rows, column], COVARIATE_NODES)
                points = np.repeat(points, nodes.size, axis=0)
                points[:, column] = np.resize(nodes, len(points))
                weights = (weights[:, :, None] * basis[:, None, :]).reshape(rows.size, -1)
            moved = scipy.sparse.csr_array(weights.T @ moved)
        parts.append((points, np.full(len(points), stratum[example]), moved))
    exact.half_widths[continuous] = widths / 2
    new_x, new_stratum, new_exposure = zip(*parts, strict=True)
    return Compressed(
        np.concatenate(new_x),
        np.concatenate(new_stratum),
        scipy.sparse.vstack(new_exposure),
        exact.half_widths,
    )
