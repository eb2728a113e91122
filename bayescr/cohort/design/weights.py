"""Weights, which count subjects or undo unequal sampling."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy

from bayescr import advice
from bayescr.errors import AssumptionWarning, DataError
from bayescr.spec.specification import Specification
from bayescr.support.arrays import Array
from bayescr.values import columns
from bayescr.warning import warn


def read_weights(spec: Specification, table: pd.DataFrame) -> Array:
    """Return each row's weight, (rows,). Weights must be positive, and counts whole."""
    if spec.weights is None:
        return np.ones(len(table))
    weights = columns.numbers(columns.find(table, spec.weights))
    if np.any(broken := weights <= 0):
        where = columns.rows(table.index, broken)
        raise DataError(
            f"The weight {spec.weights!r} is not positive in {where}. Correct or remove them."
        )
    if spec.weighting != "counts":
        return weights
    if np.any(broken := np.abs(weights - np.round(weights)) > 1e-9 * weights):
        raise DataError(
            f"The counts in {spec.weights!r} are not whole in "
            f"{columns.rows(table.index, broken)}. Correct them, or if they are sampling weights, "
            f"give {advice.option('weighting', 'sampling')}."
        )
    return np.round(weights)


def event_weights(weights: Array, shares: Array) -> Array:
    """Return the variance of each outcome's weighted count of events over that count.

    After Kish (1965). `weights` is (cases,), and `shares` (cases, outcomes) what each case counts
    towards each outcome.
    """
    total = weights @ shares
    return np.divide(weights**2 @ shares, total, out=np.ones(total.shape), where=total > 0)


def dispersion(weights: Array, cluster: Array, time: Array) -> float:
    """The variance of a weighted count of events in clusters, over that count.

    It is their course in time that matters, and not each cluster's level. A cluster's events are
    counted in twentieths of all events, and set against their expected shares. The result is 1 for
    a shared frailty, and m if events come m at a time.
    """
    if not weights.any():
        return 0.0
    ends = np.quantile(time, (np.arange(1, 20) + 1e-6) / 20, weights=weights, method="inverted_cdf")
    counts = scipy.sparse.csr_array((weights, (cluster, ends.searchsorted(time))))
    totals = counts.sum(axis=1)  # (clusters,)
    shares = counts.sum(axis=0) / weights.sum()  # (twentieths,)
    # The sum of (counts - totals x shares)^2, expanded so that the table stays sparse.
    cross = 2 * totals @ (counts @ shares)
    squares = (counts.data**2).sum() - cross + (totals @ totals) * (shares @ shares)
    return float(squares / weights.sum() / max(1 - shares @ shares, 1e-6))


def ask_meaning(spec: Specification, taken_as: str) -> None:
    """Warn if weights are given with no `weighting` to say what they mean."""
    if spec.weights is not None and spec.weighting is None:
        warn(
            AssumptionWarning,
            "weighting_unstated",
            f"What do the weights {spec.weights!r} mean? {taken_as} Give "
            f"{advice.TO_MODEL}{advice.option('weighting', 'counts')} if a row of weight w stands "
            f"for w subjects who were all observed, or {advice.option('weighting', 'sampling')} "
            "for survey, case-cohort or inverse-probability weights.",
            column=spec.weights,
        )
