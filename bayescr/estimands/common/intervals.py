"""Estimates with their errors and intervals, from draws or by Wald's method."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from bayescr.spec import fields
from bayescr.support.arrays import Array


class Intervals(NamedTuple):
    """Estimates with errors and limits, each (quantities,), named as every table's columns are."""

    estimate: Array
    se: Array
    lower: Array
    upper: Array


def tail(level: float) -> float:
    """Return the probability in each tail of a central interval, (1 - level) / 2."""
    return (1 - fields.probability("The interval's level", level, zero=False)) / 2


def from_draws(draws: Array, level: float) -> Intervals:
    """Return the mean, s.d. and central interval of `draws` (draws, quantities)."""
    ordered = np.array(draws.T, dtype=float, order="C")
    ordered.sort()  # much quicker than NumPy's own search for several quantiles
    count = len(draws)

    def quantile(share: float) -> Array:
        below, beyond = divmod(share * (count - 1), 1)
        low, high = ordered[:, int(below)], ordered[:, min(int(below) + 1, count - 1)]
        return np.where(np.isnan(ordered[:, -1]), np.nan, low + beyond * (high - low))

    lower, upper = quantile(tail(level)), quantile(1 - tail(level))
    mean = np.where(ordered[:, 0] == ordered[:, -1], ordered[:, 0], ordered.mean(axis=1))
    ordered -= mean[:, None]
    return Intervals(mean, np.sqrt(np.vecdot(ordered, ordered) / max(count - 1, 1)), lower, upper)


def from_errors(estimate: Array, se: Array, level: float) -> Intervals:
    """Return the Wald intervals, estimate +/- z se."""
    margin = -scipy.special.ndtri(tail(level)) * se
    return Intervals(estimate, se, estimate - margin, estimate + margin)


def bounded(estimate: Array, se: Array, level: float, top: Array) -> Intervals:
    """Return Wald intervals on the scale of logit(estimate / top), or the log if `top` is inf.

    That scale fails where a correction leaves an estimate within a standard error of its bound. The
    plain interval stands in there, cut at the bound unless the estimate itself lies beyond it.
    """
    inside = (np.minimum(estimate, top - estimate) > se / 1.001) & (se > 1e-12 * estimate)
    if np.isfinite(top).all():
        share = np.divide(estimate, top, out=np.full(se.shape, 0.5), where=inside)
        error = np.divide(se, top, out=np.zeros(se.shape), where=inside)
        linked = from_errors(scipy.special.logit(share), error / (share * (1 - share)), level)
        ends = top * scipy.special.expit([linked.lower, linked.upper])
    else:
        safe = np.where(inside, estimate, 0.5)
        linked = from_errors(np.log(safe), inside * se / safe, level)
        ends = np.exp([linked.lower, linked.upper])
    plain = np.array(from_errors(estimate, se, level)[2:])
    possible = (estimate >= 0) & (estimate <= top)
    lower, upper = np.where(inside, ends, np.where(possible, np.clip(plain, 0, top), plain))
    return Intervals(estimate, se, lower, upper)


def joined(parts: Iterable[Intervals]) -> Intervals:
    """Concatenate several sets of intervals."""
    return Intervals(*np.concatenate([np.array(part) for part in parts], axis=1))


def wald_p(values: Intervals) -> Array:
    """Return the two-sided Wald p-value of each estimate against zero."""
    with np.errstate(invalid="ignore"):  # a contrast of a profile with itself
        return 2 * scipy.special.ndtr(-np.abs(values.estimate / values.se))


def table(labels: Mapping[str, Any], values: Intervals) -> pd.DataFrame:
    """Tabulate `values` after the columns `labels`."""
    return pd.DataFrame({**labels, **values._asdict()})


def hazard_ratio_table(labels: Mapping[str, Any], values: Intervals) -> pd.DataFrame:
    """Tabulate log hazard ratios, with their exponentials as `hr`, `hr_lower` and `hr_upper`."""
    with np.errstate(over="ignore"):
        ratio, lower, upper = np.exp([values.estimate, values.lower, values.upper])
    ratios = {"hr": ratio, "hr_lower": lower, "hr_upper": upper}
    return pd.DataFrame({**labels, **values._asdict(), **ratios})
