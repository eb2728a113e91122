"""The Nelson-Aalen sum and Aalen-Johansen product of corrected increments, with their errors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from frequentist._base import Array
from frequentist._risk_sets import RiskSets

_CELLS = 5_000_000  # rows x times of influence held at once


class _Slopes(NamedTuple):
    """A curve, and its derivative in the increments.

    Cause k's curve at t moves with an increment of cause l at an earlier time s by
    `gain * (l == k) - loss * (F(t) - F(s))`.
    """

    curve: Array  # F (D, K)
    gain: Array  # (D, 1)
    loss: Array


@dataclass(frozen=True)
class StepCurves:
    """What `nonparametric` returns.

    Each method gives estimates and standard errors, both (times, K).

    The errors come from each subject's influence, risk sets included. Without clusters or sampling
    weights, the cumulative hazard has Aalen's.

    Attributes:
        times: (D,) the distinct event times, stratum by stratum.
        strata: (D,) the stratum of each.
        increments: (D, K) of the cumulative hazards.
    """

    times: Array
    strata: Array
    increments: Array
    _steps: Array  # (D, K) the increments as chances of an event, which sum to 1 at most
    _sets: RiskSets
    _credit: Array  # (E, K) what each case counts towards each cause
    _at_risk: Array  # (D, 1)
    # (D, K, q) the increments' response to independent standard errors in the rates
    _outside: Array

    def cumulative_hazard(self, times: ArrayLike, stratum: int = 0) -> tuple[Array, Array]:
        in_stratum = self.strata == stratum
        curve = self.increments[in_stratum].cumsum(axis=0)
        ones = np.ones((len(curve), 1))
        covariance = self._poisson[in_stratum] if self._sets.is_simple else None
        return self._at(times, stratum, _Slopes(curve, gain=ones, loss=0 * ones), covariance)

    def cumulative_incidence(self, times: ArrayLike, stratum: int = 0) -> tuple[Array, Array]:
        """The Aalen-Johansen product."""
        in_stratum = self.strata == stratum
        steps = self._steps[in_stratum]
        staying = np.maximum(1 - steps.sum(axis=1, keepdims=True), 0)
        before = np.cumprod(np.vstack([[1.0], staying]), axis=0)[:-1]  # S(t-)
        loss = np.divide(1, staying, out=np.zeros(before.shape), where=staying > 1e-12)
        slopes = _Slopes(curve=(before * steps).cumsum(axis=0), gain=before, loss=loss)
        if not self._sets.is_simple or self._sets.entry.max() >= self.times.min():
            return self._at(times, stratum, slopes, None)
        # Greenwood's form is then the same sum of squared influences, and takes no pass over the
        # subjects.
        mean = self._mean[in_stratum]
        per_subject = mean / self._at_risk[in_stratum]
        multinomial = self._poisson[in_stratum] - mean[:, :, None] * per_subject[:, None, :]
        return self._at(times, stratum, slopes, multinomial)

    @cached_property
    def _mean(self) -> Array:
        """(D, K) the increments before any monotone correction."""
        return self._sets.by_time(self._credit) / self._at_risk

    @cached_property
    def _poisson(self) -> Array:
        """(D, K, K) Aalen's covariance of the increments."""
        cases, causes = self._credit.shape
        outer = (self._credit[:, :, None] * self._credit[:, None, :]).reshape(cases, -1)
        return (self._sets.by_time(outer) / self._at_risk**2).reshape(-1, causes, causes)

    def _at(
        self, times: ArrayLike, stratum: int, slopes: _Slopes, covariance: Array | None
    ) -> tuple[Array, Array]:
        """`covariance` is that of the increments, if they are uncorrelated over time."""
        in_stratum = self.strata == stratum
        passed = self.times[in_stratum].searchsorted(np.atleast_1d(times), "right")
        if covariance is None:
            variance = self._from_influence(stratum, slopes, passed)
        else:
            variance = _read(_from_increments(slopes, covariance), passed)
        moved = (slopes.gain[:, :, None] * self._outside[in_stratum]).cumsum(axis=0)  # (D, K, q)
        variance = variance + _read((moved**2).sum(axis=2), passed)
        return _read(slopes.curve, passed), np.sqrt(np.maximum(variance, 0))

    def _from_influence(self, stratum: int, slopes: _Slopes, passed: Array) -> Array:
        """(times, K): the sum of squared influences.

        A subject moves an increment by (its credit, if it has the event, less the increment) /
        those at risk.
        """
        variance = np.zeros((passed.size, self.increments.shape[1]))
        in_stratum = self.strata == stratum
        rows = self._sets.strata == stratum
        if not in_stratum.any():
            return variance
        sets = self._sets if rows.all() else self._sets.subset(rows)
        credit = self._credit[rows[self._sets.cases]]
        mean = self._mean[in_stratum]
        all_causes = mean.sum(axis=1, keepdims=True)  # (D, 1)
        at_risk = self._at_risk[in_stratum]
        width = max(1, _CELLS // sets.size)
        for cause, curve in enumerate(slopes.curve.T):
            for first in range(0, passed.size, width):
                block = slice(first, first + width)
                asked = passed[block]
                per_subject = (np.arange(curve.size)[:, None] < asked) / at_risk
                gain = per_subject * slopes.gain
                loss = per_subject * slopes.loss * (np.r_[0, curve][asked] - curve[:, None])
                derivative = -sets.accumulate(gain * mean[:, [cause]] - loss * all_causes)
                derivative[sets.cases] += gain[sets.slot] * credit[:, [cause]]
                derivative[sets.cases] -= loss[sets.slot] * credit.sum(axis=1, keepdims=True)
                variance[block, cause] = _sum_of_squares(sets, derivative)
        return variance


def _sum_of_squares(sets: RiskSets, derivative: Array) -> Array:
    """(m,) variances, from derivatives (n, m) in each row's weight."""
    return (sets.independent(sets.by_subject(derivative)) ** 2).sum(axis=0)


def _from_increments(slopes: _Slopes, covariance: Array) -> Array:
    """(D, K): the delta method's variance at every event time."""
    curve, gain, loss = slopes
    alone = gain**2 * np.einsum("dkk->dk", covariance)
    mixed = gain * loss * covariance.sum(axis=2)
    shared = loss**2 * covariance.sum(axis=(1, 2))[:, None]
    # The terms of the square, by the power of F(t) that multiplies them.
    constant = (alone + 2 * mixed * curve + shared * curve**2).cumsum(axis=0)
    linear = -2 * (mixed + shared * curve).cumsum(axis=0)
    quadratic = shared.cumsum(axis=0)
    return constant + curve * (curve * quadratic + linear)


def _read(values: Array, passed: Array) -> Array:
    """After this many event times."""
    return np.pad(values, ((1, 0), (0, 0)))[passed]
