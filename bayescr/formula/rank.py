"""Checks on design matrices."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayescr.arrays import Array
from bayescr.errors import DataError, listing

_RESIDUAL = 1e-11  # a column whose unexplained share of variance is below this adds nothing


def _correlation(matrix: Array, intercept: bool) -> Array:
    mean = matrix.mean(axis=0)
    gram = np.zeros((matrix.shape[1],) * 2)
    for start in range(0, len(matrix), 20_000):  # in pieces that stay in the processor's cache
        centred = matrix[start : start + 20_000] - intercept * mean
        gram += centred.T @ centred
    size = np.sqrt(np.diag(gram))
    varies = size > 1e-13 * np.sqrt(len(matrix)) * np.abs(mean)
    return np.divide(
        gram, np.outer(size, size), out=np.zeros(gram.shape), where=np.outer(varies, varies)
    )


def _independent(correlation: Array) -> list[int]:
    residual, kept = correlation.copy(), []
    for at in range(len(residual)):
        if residual[at, at] > _RESIDUAL:
            residual -= np.outer(residual[at], residual[at]) / residual[at, at]
            kept.append(at)
    return kept


def independent_columns(matrix: Array) -> list[int]:
    """The columns that vary and are no combination of earlier ones."""
    return _independent(_correlation(matrix, True))


def full_rank(
    matrix: Array, names: Sequence[str], *, intercept: bool = True, within: str = ""
) -> None:
    """Refuse a constant column, or one that others determine, and name those others."""
    correlation = _correlation(matrix, intercept)
    kept = _independent(correlation)
    for at in sorted(set(range(len(names))) - set(kept))[:1]:
        if correlation[at, at] == 0:
            raise DataError(
                f"The term {names[at]!r} is constant{within}. Take it out of the formula, or "
                "merge levels."
            )
        before = [one for one in kept if one < at]
        slopes = np.linalg.solve(correlation[np.ix_(before, before)], correlation[before, at])
        others = [
            names[one] for one, slope in zip(before, slopes, strict=True) if abs(slope) > 1e-5
        ]
        raise DataError(
            f"The term {names[at]!r} is collinear with {listing(others)}{within}. Take one of "
            "them out."
        )
