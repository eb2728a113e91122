"""The one score test behind the warnings about assumptions."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy

from bayescr.arrays import Array
from bayescr.cohort.follow_up import FollowUp


def association(
    rows: FollowUp,
    group: Array,
    covariates: Array,
    given: Array | None = None,
    by_stratum: bool = False,
) -> float:
    """The p-value of the multinomial score test that `group` is unrelated to `covariates`.

    It is adjusted for `given`. With sampling weights or clusters it has Rao and Scott's (1984)
    second-order correction. Weights of no stated meaning play no part.
    """
    weights = rows.repeats if rows.weighting is None else rows.weight
    root = np.sqrt(weights)
    cell = pd.factorize(rows.stratum)[0] if by_stratum else np.zeros(weights.size, dtype=int)

    def centred(table: Array) -> Array:
        """(columns, rows), in a scale in which sums of products are weighted."""
        totals = np.bincount(cell, weights)
        means = [np.bincount(cell, weights * column) / totals for column in table]
        cells = cell.max(initial=-1) + 1
        return (table - np.reshape(means, (len(table), cells))[:, cell]) * root

    def whitened(table: Array) -> Array:
        residuals = centred(table)
        if given is not None:
            base = centred(given.T)
            residuals -= np.linalg.lstsq(base.T, residuals.T, rcond=None)[0].T @ base
        residuals /= np.maximum(np.sqrt(table**2 @ weights), 1e-300)[:, None]
        values, vectors = np.linalg.eigh(residuals @ residuals.T)
        kept = values > 1e-12
        return (vectors[:, kept] / np.sqrt(values[kept])).T @ residuals

    levels = np.sort(pd.unique(group))[1:]
    white_groups = whitened(1.0 * (group == levels[:, None]))  # (levels, rows)
    white_covariates = whitened(1.0 * covariates.T)  # (columns, rows)
    correlations = white_groups @ white_covariates.T
    if not correlations.size:
        return 1.0
    squares = np.sum(correlations**2)
    if not rows.is_complex:
        return float(scipy.special.chdtrc(correlations.size, weights.sum() * squares))

    products = (white_groups[:, None] * white_covariates).reshape(correlations.size, -1)
    scores = rows.by_cluster(products.T)
    covariance = scores.T @ scores
    mean = np.trace(covariance)
    spread = np.sum(covariance**2)
    if not spread:
        return 1.0
    degrees_of_freedom = mean**2 / spread
    return float(scipy.special.chdtrc(degrees_of_freedom, squares * mean / spread))
