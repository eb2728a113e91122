"""Checks on design matrices."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from bayescr.data.columns import Array
from bayescr.errors import DataError, listing

_RESIDUAL = 1e-11  # a column whose unexplained share of variance is below this adds nothing


def _correlation(matrix: Array, intercept: bool) -> Array:
    centred = matrix - intercept * matrix.mean(axis=0)
    gram = centred.T @ centred
    size = np.sqrt(np.diag(gram))
    varies = size > 1e-13 * np.sqrt(len(matrix)) * np.abs(matrix).max(axis=0, initial=0)
    return np.divide(gram, np.outer(size, size), out=np.zeros(gram.shape), where=np.outer(varies, varies))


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


def full_rank(matrix: Array, names: Sequence[str], *, intercept: bool = True, within: str = "") -> None:
    """Refuse a constant column, or one that others determine, and name those others."""
    correlation = _correlation(matrix, intercept)
    kept = _independent(correlation)
    for at in sorted(set(range(len(names))) - set(kept))[:1]:
        if correlation[at, at] == 0:
            raise DataError(f"The term {names[at]!r} is constant{within}. Take it out of the formula, or merge levels.")
        before = [one for one in kept if one < at]
        slopes = np.linalg.solve(correlation[np.ix_(before, before)], correlation[before, at])
        others = [names[one] for one, slope in zip(before, slopes, strict=True) if abs(slope) > 1e-5]
        raise DataError(f"The term {names[at]!r} is collinear with {listing(others)}{within}. Take one of them out.")


def association(group: Array, covariates: Array, given: Array | None = None) -> float:
    """The p-value of the multinomial score test that `group` is unrelated to `covariates`, adjusted for `given`."""
    base = np.column_stack([np.ones(group.size), *([] if given is None else [given])])
    indicators = 1.0 * (group[:, None] == np.unique(group)[1:])
    bases = []
    for block in (indicators, covariates):
        residual = block - base @ np.linalg.lstsq(base, block, rcond=None)[0]
        spread = np.linalg.norm(block, axis=0)
        left, singular, _ = np.linalg.svd(residual / np.where(spread > 0, spread, 1), full_matrices=False)
        bases.append(left[:, singular > 1e-8])
    freedom = bases[0].shape[1] * bases[1].shape[1]
    return float(scipy.special.chdtrc(freedom, group.size * np.sum((bases[0].T @ bases[1]) ** 2))) if freedom else 1.0
