"""Each group's curve against the first group's: their difference, or their ratio."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayescr.estimands.common import intervals
from bayescr.estimands.common.intervals import Intervals
from bayescr.support.arrays import Array

DIFFERENCE, RATIO = MEASURES = ("difference", "ratio")


class Moments(NamedTuple):
    """An estimator's curves with their variances, each (groups, quantities)."""

    estimate: Array
    variance: Array
    covariance: Array  # with the first group


def wald(moments: Moments, measure: str, level: float) -> Intervals:
    """Compare each later group with the first by the delta method, (later groups x quantities,).

    A ratio's interval is on the log scale.
    """
    first, later = moments.estimate[0], moments.estimate[1:]
    of_first, of_later = moments.variance[0], moments.variance[1:]
    shared = moments.covariance[1:]
    if measure == DIFFERENCE:
        se = np.sqrt(np.maximum(of_later + of_first - 2 * shared, 0))
        return intervals.from_errors((later - first).ravel(), se.ravel(), level)
    first, later = _positive(first), _positive(later)
    variance = of_later / later**2 + of_first / first**2 - 2 * shared / (later * first)
    log_ratio, log_se = np.log(later / first).ravel(), np.sqrt(np.maximum(variance, 0)).ravel()
    on_log = intervals.from_errors(log_ratio, log_se, level)
    with np.errstate(over="ignore"):
        ratio, lower, upper = np.exp([log_ratio, on_log.lower, on_log.upper])
    return Intervals(ratio, ratio * log_se, lower, upper)


def in_draws(draws: Array, measure: str) -> Array:
    """Return the differences or log ratios to the first group, (draws, later groups x quantities).

    `draws` is (draws, groups, quantities).
    """
    values = draws if measure == DIFFERENCE else np.log(_positive(draws))
    return (values[:, 1:] - values[:, :1]).reshape(len(draws), -1)


def summarised(draws: Array, measure: str, level: float) -> Intervals:
    """Summarise the result of `in_draws` as intervals.

    A ratio's estimate is the exponential of its mean log, as a hazard ratio's is.
    """
    found = intervals.from_draws(draws, level)
    if measure != RATIO:
        return found
    ratio, lower, upper = np.exp([found.estimate, found.lower, found.upper])
    return Intervals(ratio, intervals.from_draws(np.exp(draws), level).se, lower, upper)


def _positive(values: Array) -> Array:
    return np.where(values > 0, values, np.nan)
