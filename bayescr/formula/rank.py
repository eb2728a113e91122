"""Checks on design matrices."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayescr.errors import DataError, listing
from bayescr.support.arrays import Array

_RESIDUAL = 1e-11  # a column whose unexplained share of variance is below this adds nothing


def _correlation(matrix: Array, intercept: bool) -> Array:
    mean = matrix.mean(axis=0)
    centre = mean if intercept else 0.0
    gram = np.zeros((matrix.shape[1],) * 2)
    for start in range(0, len(matrix), 20_000):  # in pieces that stay in the processor's cache
        centred = matrix[start : start + 20_000] - centre
        gram += centred.T @ centred
    size = np.sqrt(np.diag(gram))
    varies = size > 1e-13 * np.sqrt(len(matrix)) * np.abs(mean)
    both_vary = np.outer(varies, varies)
    return np.divide(gram, np.outer(size, size), out=np.zeros(gram.shape), where=both_vary)


def _independent(correlation: Array) -> list[int]:
    residual = correlation.copy()
    kept = []
    for column in range(len(residual)):
        if residual[column, column] > _RESIDUAL:
            residual -= np.outer(residual[column], residual[column]) / residual[column, column]
            kept.append(column)
    return kept


def independent_columns(matrix: Array) -> list[int]:
    """Return the positions of the columns that vary and are no combination of earlier ones."""
    return _independent(_correlation(matrix, intercept=True))


def full_rank(
    matrix: Array, names: Sequence[str], *, intercept: bool = True, within: str = ""
) -> None:
    """Refuse a constant column, or one that others determine, and name those others."""
    correlation = _correlation(matrix, intercept)
    kept = _independent(correlation)
    redundant = set(range(len(names))) - set(kept)
    if not redundant:
        return
    column = min(redundant)
    if correlation[column, column] == 0:
        raise DataError(
            f"The term {names[column]!r} is constant{within}. Take it out of the formula, or "
            "merge levels."
        )
    before = [other for other in kept if other < column]
    slopes = np.linalg.solve(correlation[np.ix_(before, before)], correlation[before, column])
    others = [names[i] for i, slope in zip(before, slopes, strict=True) if abs(slope) > 1e-5]
    raise DataError(
        f"The term {names[column]!r} is collinear with {listing(others)}{within}. Take one of "
        "them out."
    )
