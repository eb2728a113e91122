"""The Nelson-Aalen sum and Aalen-Johansen product of corrected increments, with their errors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from frequentist._core.base import Array, HoldsFunctions, InputError
from frequentist._core.risk_sets import RiskSets, check_strata

_CELLS = 5_000_000  # rows x times of influence held at once
_ESTIMANDS = ("incidence", "time_lost", "cumulative_hazard")


class _Slopes(NamedTuple):
    """A curve, and its derivative in the increments.

    Cause k's curve at t moves with an increment of cause l at an earlier time s by
    `gain * (l == k) - loss * (F(t) - F(s))`. The area under it moves by the integral of that.
    """

    curve: Array  # F (D, K)
    gain: Array  # (D, 1)
    loss: Array


class _AtTimes(NamedTuple):
    """One cause's quantity at m times. It moves with an increment by `gain * (l == k) - loss`."""

    value: Array  # (m,)
    gain: Array  # (D, m)
    loss: Array


@dataclass(frozen=True)
class StepCurves(HoldsFunctions):
    """Nonparametric curves for each stratum and cause, as `nonparametric` returns them.

    Each curve's method gives estimates and standard errors, both (times, K).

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
    _outside: Array  # (D, K, q) the increments' response to independent standard errors in rates
    _through_models: Callable[[Array], Array] | None = None  # as `Credit` has it

    def cumulative_hazard(self, times: ArrayLike, stratum: int = 0) -> tuple[Array, Array]:
        """Return the Nelson-Aalen sum of the increments, and its standard error."""
        if not self._is_simple:
            return self._by_influence("cumulative_hazard", times, stratum)
        slopes = self._slopes("cumulative_hazard", stratum)
        return self._by_delta(times, stratum, slopes, self._poisson[self.strata == stratum])

    def cumulative_incidence(self, times: ArrayLike, stratum: int = 0) -> tuple[Array, Array]:
        """Return the Aalen-Johansen cumulative incidence, and its standard error."""
        if not self._is_simple or self._sets.entry.max() >= self.times.min():
            return self._by_influence("incidence", times, stratum)
        # Greenwood's form is then the same sum of squared influences, and takes no pass over the
        # subjects.
        in_stratum = self.strata == stratum
        mean = self._mean[in_stratum]
        per_subject = mean / self._at_risk[in_stratum]
        multinomial = self._poisson[in_stratum] - mean[:, :, None] * per_subject[:, None, :]
        return self._by_delta(times, stratum, self._slopes("incidence", stratum), multinomial)

    def time_lost(self, times: ArrayLike, stratum: int = 0) -> tuple[Array, Array]:
        """Return the area under the cumulative incidence, and its standard error."""
        return self._by_influence("time_lost", times, stratum)

    def covariance(self, estimand: str, times: ArrayLike, first: int, second: int) -> Array:
        """Return the covariance (times, K) between the curves of two strata.

        They may share subjects, clusters and an uncertain rate.

        `estimand` is `"incidence"`, `"time_lost"` or `"cumulative_hazard"`.
        """
        if estimand not in _ESTIMANDS:
            raise InputError(f"estimand must be one of {_ESTIMANDS}, not {estimand!r}.")
        return self._products(estimand, times, first, second)[1]

    @property
    def _is_simple(self) -> bool:
        return self._sets.is_simple and self._through_models is None

    @cached_property
    def _mean(self) -> Array:
        """The increments (D, K) before any monotone correction."""
        return self._sets.by_time(self._credit) / self._at_risk

    @cached_property
    def _poisson(self) -> Array:
        """Aalen's covariance (D, K, K) of the increments."""
        cases, causes = self._credit.shape
        outer = (self._credit[:, :, None] * self._credit[:, None, :]).reshape(cases, -1)
        return (self._sets.by_time(outer) / self._at_risk**2).reshape(-1, causes, causes)

    def _slopes(self, estimand: str, stratum: int) -> _Slopes:
        check_strata(self._sets, stratum)
        in_stratum = self.strata == stratum
        if estimand == "cumulative_hazard":
            curve = self.increments[in_stratum].cumsum(axis=0)
            ones = np.ones((len(curve), 1))
            return _Slopes(curve, gain=ones, loss=0 * ones)
        steps = self._steps[in_stratum]
        staying = np.maximum(1 - steps.sum(axis=1, keepdims=True), 0)
        before = np.cumprod(np.vstack([[1.0], staying]), axis=0)[:-1]  # S(t-)
        loss = np.divide(1, staying, out=np.zeros(before.shape), where=staying > 1e-12)
        return _Slopes(curve=(before * steps).cumsum(axis=0), gain=before, loss=loss)

    def _by_delta(
        self, times: ArrayLike, stratum: int, slopes: _Slopes, covariance: Array
    ) -> tuple[Array, Array]:
        """Return a curve and its error, from the `covariance` of each time's increments.

        Increments at different times are uncorrelated.
        """
        in_stratum = self.strata == stratum
        passed = self.times[in_stratum].searchsorted(np.atleast_1d(times), "right")
        moved = (slopes.gain[:, :, None] * self._outside[in_stratum]).cumsum(axis=0)  # (D, K, q)
        variance = _delta_variance(slopes, covariance) + (moved**2).sum(axis=2)
        return _step_at(slopes.curve, passed), np.sqrt(np.maximum(_step_at(variance, passed), 0))

    def _by_influence(self, estimand: str, times: ArrayLike, stratum: int) -> tuple[Array, Array]:
        value, variance = self._products(estimand, times, stratum, stratum)
        return value, np.sqrt(np.maximum(variance, 0))

    def _products(
        self, estimand: str, times: ArrayLike, first: int, second: int
    ) -> tuple[Array, Array]:
        """Return the first stratum's curves and their covariance with the second's: (times, K)."""
        check_strata(self._sets, first, second)
        asked = np.atleast_1d(np.asarray(times, dtype=float))
        value, covariance = np.zeros((2, asked.size, self.increments.shape[1]))
        if not np.any(self.strata == first) or not np.any(self.strata == second):
            return value, covariance
        # Working models take in the cases of every stratum.
        rows = np.isin(self._sets.strata, [first, second]) | (self._through_models is not None)
        sets = self._sets if rows.all() else self._sets.subset(rows)
        slopes = {stratum: self._slopes(estimand, stratum) for stratum in (first, second)}
        width = max(1, _CELLS // sets.size)
        for cause, start in product(range(value.shape[1]), range(0, asked.size, width)):
            block, terms = slice(start, start + width), {}
            for stratum, of_stratum in slopes.items():
                events = self.times[self.strata == stratum]
                at = _at_times(of_stratum, events, cause, asked[block], estimand == "time_lost")
                terms[stratum] = self._terms(at, cause, stratum, rows, sets)
                if stratum == first:
                    value[block, cause] = at.value
            covariance[block, cause] = np.einsum("ij,ij->j", terms[first], terms[second])
        return value, covariance

    def _terms(self, at: _AtTimes, cause: int, stratum: int, rows: Array, sets: RiskSets) -> Array:
        """Return the independent errors (errors, m) of the subjects in `rows`, then of the rates.

        A subject moves an increment by (its credit, if it has the event, less the increment) /
        those at risk.
        """
        among = np.isin(self.strata, self._sets.strata[rows])  # the event times of `sets`
        own = self.strata == stratum
        gain, loss = np.zeros((2, among.sum(), at.value.size))
        gain[own[among]], loss[own[among]] = np.array([at.gain, at.loss]) / self._at_risk[own]
        mean, credit = self._mean[among], self._credit[rows[self._sets.cases]]
        expected = gain * mean[:, [cause]] - loss * mean.sum(axis=1, keepdims=True)
        derivative = -sets.accumulate(expected)
        derivative[sets.cases] += gain[sets.slot] * credit[:, [cause]]
        derivative[sets.cases] -= loss[sets.slot] * credit.sum(axis=1, keepdims=True)
        if self._through_models is not None:
            of_credit = np.zeros((*credit.shape, at.value.size))
            of_credit[:, cause] = sets.case_weights[:, None] * gain[sets.slot]
            derivative[sets.cases] += self._through_models(of_credit) / sets.case_weights[:, None]
        of_rates = self._outside[own, cause].T @ at.gain  # a rate leaves the total as it is
        return np.vstack([sets.independent(sets.by_subject(derivative)), of_rates])


def _at_times(slopes: _Slopes, events: Array, cause: int, times: Array, area: bool) -> _AtTimes:
    """Evaluate a curve, or the `area` under it, at `times`. Its steps are at `events` (D,)."""
    curve = slopes.curve[:, [cause]]
    reach = np.maximum(times - events[:, None], 0) if area else 1.0 * (events[:, None] <= times)
    counted = np.diff(curve, axis=0, prepend=0) * reach  # what each step adds at each time
    value = counted.sum(axis=0)
    to_follow = value - counted.cumsum(axis=0)
    return _AtTimes(value, gain=slopes.gain * reach, loss=slopes.loss * to_follow)


def _delta_variance(slopes: _Slopes, covariance: Array) -> Array:
    """Return the delta method's variance (D, K) at every event time."""
    curve, gain, loss = slopes
    alone = gain**2 * np.einsum("dkk->dk", covariance)
    mixed = gain * loss * covariance.sum(axis=2)
    shared = loss**2 * covariance.sum(axis=(1, 2))[:, None]
    # The terms of the square, by the power of F(t) that multiplies them.
    constant = (alone + 2 * mixed * curve + shared * curve**2).cumsum(axis=0)
    linear = -2 * (mixed + shared * curve).cumsum(axis=0)
    quadratic = shared.cumsum(axis=0)
    return constant + curve * (curve * quadratic + linear)


def _step_at(values: Array, passed: Array) -> Array:
    """Return a step function's values after `passed` event times. It starts at zero."""
    return np.pad(values, ((1, 0), (0, 0)))[passed]
