"""Nelson and Aalen's sum and Aalen and Johansen's product of corrected increments, with their
errors.
"""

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
    """Cause k's curve at t moves with an earlier increment of cause l by
    `gain * (l == k) - loss * (F(t) - F(s))`.
    """

    curve: Array  # (D, K)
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
        own = self.strata == stratum
        ones = np.ones((own.sum(), 1))
        slopes = _Slopes(self.increments[own].cumsum(axis=0), ones, 0 * ones)
        return self._at(
            times, stratum, slopes, self._poisson[own] if self._sets.is_simple else None
        )

    def cumulative_incidence(self, times: ArrayLike, stratum: int = 0) -> tuple[Array, Array]:
        """The Aalen-Johansen product."""
        own, sets = self.strata == stratum, self._sets
        steps = self._steps[own]
        staying = np.maximum(1 - steps.sum(axis=1, keepdims=True), 0)
        before = np.cumprod(np.vstack([[1.0], staying]), axis=0)[:-1]
        loss = np.divide(1, staying, out=np.zeros(before.shape), where=staying > 1e-12)
        slopes = _Slopes((before * steps).cumsum(axis=0), before, loss)
        if not sets.is_simple or sets.entry.max() >= self.times.min():
            return self._at(times, stratum, slopes, None)
        # Greenwood's form is then the same sum of squared influences, and takes no pass over the
        # subjects.
        mean = self._mean[own]
        multinomial = (
            self._poisson[own] - mean[:, :, None] * (mean / self._at_risk[own])[:, None, :]
        )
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
        own = self.strata == stratum
        passed = self.times[own].searchsorted(np.atleast_1d(times), "right")
        if covariance is None:
            variance = self._from_influence(stratum, slopes, passed)
        else:
            variance = _read(_from_increments(slopes, covariance), passed)
        outside = ((slopes.gain[:, :, None] * self._outside[own]).cumsum(axis=0) ** 2).sum(axis=2)
        return _read(slopes.curve, passed), np.sqrt(
            np.maximum(variance + _read(outside, passed), 0)
        )

    def _from_influence(self, stratum: int, slopes: _Slopes, passed: Array) -> Array:
        """A subject moves an increment by (its credit, if it has the event, less the increment) /
        those at risk.
        """
        variance = np.zeros((passed.size, self.increments.shape[1]))
        own = self.strata == stratum
        rows = self._sets.strata == stratum
        if not own.any():
            return variance
        sets = self._sets if rows.all() else self._sets.subset(rows)
        credit = self._credit[rows[self._sets.cases]]
        mean = self._mean[own]
        at_risk = self._at_risk[own]
        width = max(1, _CELLS // sets.size)
        for cause, curve in enumerate(slopes.curve.T):
            for first in range(0, passed.size, width):
                asked = passed[first : first + width]
                per_subject = (np.arange(curve.size)[:, None] < asked) / at_risk
                gain = per_subject * slopes.gain
                loss = per_subject * slopes.loss * (np.r_[0, curve][asked] - curve[:, None])
                derivative = -sets.accumulate(
                    gain * mean[:, [cause]] - loss * mean.sum(axis=1, keepdims=True)
                )
                derivative[sets.cases] += gain[sets.slot] * credit[:, [cause]]
                derivative[sets.cases] -= loss[sets.slot] * credit.sum(axis=1, keepdims=True)
                variance[first : first + width, cause] = (
                    sets.independent(sets.by_subject(derivative)) ** 2
                ).sum(axis=0)
        return variance


def _from_increments(slopes: _Slopes, covariance: Array) -> Array:
    """(D, K): the delta method's variance at every event time."""
    curve, gain, loss = slopes
    alone = gain**2 * np.einsum("dkk->dk", covariance)
    mixed = gain * loss * covariance.sum(axis=2)
    shared = loss**2 * covariance.sum(axis=(1, 2))[:, None]
    variance = (alone + 2 * mixed * curve + shared * curve**2).cumsum(axis=0)
    return variance + curve * (
        curve * shared.cumsum(axis=0) - 2 * (mixed + shared * curve).cumsum(axis=0)
    )


def _read(values: Array, passed: Array) -> Array:
    """After this many event times."""
    return np.pad(values, ((1, 0), (0, 0)))[passed]
