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
    """The p-value of the multinomial score test that `group` is unrelated to `covariates`, adjusted
    for `given`.

    With sampling weights or clusters it has Rao and Scott's (1984) second-order correction. Weights
    of no stated meaning play no part.
    """
    weights = rows.repeats if rows.weighting is None else rows.weight
    root = np.sqrt(weights)
    cell = pd.factorize(rows.stratum)[0] if by_stratum else np.zeros(weights.size, dtype=int)

    def centred(table: Array) -> Array:
        """(columns, rows), in a scale in which sums of products are weighted."""
        means = [
            np.bincount(cell, weights * column) / np.bincount(cell, weights) for column in table
        ]
        return (table - np.reshape(means, (len(table), cell.max(initial=-1) + 1))[:, cell]) * root

    def whitened(table: Array) -> Array:
        residuals = centred(table)
        if given is not None:
            base = centred(given.T)
            residuals -= np.linalg.lstsq(base.T, residuals.T, rcond=None)[0].T @ base
        residuals /= np.maximum(np.sqrt(table**2 @ weights), 1e-300)[:, None]
        values, vectors = np.linalg.eigh(residuals @ residuals.T)
        return (vectors[:, values > 1e-12] / np.sqrt(values[values > 1e-12])).T @ residuals

    first = whitened(1.0 * (group == np.sort(pd.unique(group))[1:, None]))
    second = whitened(1.0 * covariates.T)
    correlations = first @ second.T
    if not correlations.size:
        return 1.0
    if not rows.is_complex:
        return float(
            scipy.special.chdtrc(correlations.size, weights.sum() * np.sum(correlations**2))
        )
    scores = rows.by_cluster((first[:, None] * second).reshape(correlations.size, -1).T)
    covariance = scores.T @ scores
    mean = np.trace(covariance)
    spread = np.sum(covariance**2)
    return (
        float(scipy.special.chdtrc(mean**2 / spread, np.sum(correlations**2) * mean / spread))
        if spread
        else 1.0
    )
