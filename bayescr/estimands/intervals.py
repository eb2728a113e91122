"""Estimates with their errors and intervals, from draws or by Wald's method."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from bayescr.arrays import Array
from bayescr.spec import fields


class Intervals(NamedTuple):
    """Each is (quantities,). The names are those of every table's columns."""

    estimate: Array
    se: Array
    lower: Array
    upper: Array


def tail(level: float) -> float:
    return (1 - fields.probability("The interval's level", level, zero=False)) / 2


def from_draws(draws: Array, level: float) -> Intervals:
    """The mean, s.d. and central interval of `draws` (draws, quantities)."""
    lower, upper = np.quantile(draws, [tail(level), 1 - tail(level)], axis=0)
    fixed = np.ptp(draws, axis=0) == 0
    mean = np.where(fixed, draws[0], draws.mean(axis=0))
    sd = np.where(fixed, 0.0, draws.std(axis=0, ddof=1))
    return Intervals(mean, sd, lower, upper)


def from_errors(estimate: Array, se: Array, level: float) -> Intervals:
    margin = -scipy.special.ndtri(tail(level)) * se
    return Intervals(estimate, se, estimate - margin, estimate + margin)


def bounded(estimate: Array, se: Array, level: float, *, probability: bool) -> Intervals:
    """Wald intervals on the logit scale, or else on the log scale.

    That scale fails where a correction leaves an estimate within a standard error of its bound. The
    plain interval stands in there, cut at the bound unless the estimate itself lies beyond it.
    """
    top = 1.0 if probability else np.inf
    inside = (np.minimum(estimate, top - estimate) > se / 1.001) & (se > 1e-12 * estimate)
    safe = np.where(inside, estimate, 0.5)
    if probability:
        linked = from_errors(scipy.special.logit(safe), inside * se / (safe * (1 - safe)), level)
    else:
        linked = from_errors(np.log(safe), inside * se / safe, level)
    inverse = scipy.special.expit if probability else np.exp
    plain = from_errors(estimate, se, level)
    possible = (estimate >= 0) & (estimate <= top)

    def end(on_link_scale: Array, plain_end: Array) -> Array:
        cut = np.where(possible, np.clip(plain_end, 0, top), plain_end)
        return np.where(inside, inverse(on_link_scale), cut)

    return Intervals(estimate, se, end(linked.lower, plain.lower), end(linked.upper, plain.upper))


def wald_p(values: Intervals) -> Array:
    return 2 * scipy.special.ndtr(-np.abs(values.estimate / values.se))


def table(labels: Mapping[str, Any], values: Intervals) -> pd.DataFrame:
    return pd.DataFrame({**labels, **values._asdict()})


def hazard_ratio_table(labels: Mapping[str, Any], values: Intervals) -> pd.DataFrame:
    with np.errstate(over="ignore"):
        ratio, lower, upper = np.exp([values.estimate, values.lower, values.upper])
    return pd.DataFrame(
        {**labels, **values._asdict(), "hr": ratio, "hr_lower": lower, "hr_upper": upper}
    )
