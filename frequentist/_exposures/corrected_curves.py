"""Zucker and Spiegelman's (2004) corrected Kaplan-Meier curves, and their averages over time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from frequentist._core.base import Array, InputError, NoSolutionError
from frequentist._core.risk_sets import RiskSets, repeated_quantile


class TimeAverages(NamedTuple):
    """The mean over subjects of each corrected cumulative hazard at exit, with its errors."""

    mean: Array  # (K,) the paper's L
    covariance: Array  # (K, K) Omega / n, at a known A
    by_predictive: Array  # (K, K, K): the derivative of L, on the last axis, in each element of A


class CorrectedCurves:
    """One stratum's Kaplan-Meier curves by recorded level, and the corrected S = inv(A) KM."""

    def __init__(self, sets: RiskSets, level: Array, stratum: int, predictive: Array) -> None:
        rows = sets.strata == stratum
        self.level = level = level[rows]
        self.weights = weights = sets.weights[rows]
        self.event = event = sets.event[rows]
        self.times = sets.times[sets.time_strata == stratum]
        size = len(predictive)
        last = np.zeros(size)
        np.maximum.at(last, level, sets.time[rows])
        if not last.all():
            raise InputError(
                "A configuration of the covariates has no subjects. Merge levels or drop a "
                "covariate."
            )
        self.earliest_end = last.min()
        self.reached = sets.reached[rows]
        cell = level * (self.times.size + 1) + self.reached

        def tally(values: Array) -> Array:
            return np.bincount(cell, values, size * (self.times.size + 1)).reshape(size, -1)[:, 1:]

        self.total = weights.sum()
        self.at_risk = _tail_sums(tally(weights))  # Y (K, D)
        divisor = np.maximum(self.at_risk, 1e-100)
        # A tied time counts once.
        self.noise = tally(event * weights**2 / sets.repeats[rows]) / divisor**2  # d / Y^2
        self.steps = tally(event * weights) / divisor  # d / Y
        self.recorded = np.cumprod(1 - self.steps, axis=1)  # KM (K, D)
        self.inverse = np.linalg.inv(predictive)  # B
        # Values above 1 are kept: the variance assumes no clipping.
        self.corrected = self.inverse @ self.recorded
        failed = (self.corrected.min(axis=0) <= 1e-12) | (self.recorded.min(axis=0) <= 1e-12)
        self.failure = self.times[failed].min(initial=np.inf)

    def _until(self, tau: float) -> tuple[int, Array, Array]:
        """Return the number of event times up to `tau`, and S (K, kept) and the mass at each.

        The mass is the share of subjects whose follow-up ends between that event time and the next.
        """
        kept = int(self.times.searchsorted(tau, "right"))
        mass = -np.diff(self.at_risk[:, :kept].sum(axis=0), append=0) / self.total
        return kept, self.corrected[:, :kept], mass

    def averages(self, tau: float) -> TimeAverages:
        """Return L_r, the mean of -log S_r(T_i) with follow-up cut at `tau`, and its errors."""
        kept, corrected, mass = self._until(tau)
        relative = mass / corrected
        later = _tail_sums(relative)
        covariance = np.zeros(self.inverse.shape)
        for level, curve in enumerate(self.recorded[:, :kept]):
            noise = self.noise[level, :kept]
            events = np.flatnonzero(noise)
            if events.size:
                # A level's curve is constant between its own events.
                tail = _tail_sums(-np.diff(later[:, events], append=0) * curve[events])  # Q
                tail *= self.inverse[:, [level]]
                covariance += (tail * noise[events]) @ tail.T
        # Before the first event every ratio of curves is 1, and an error's rows sum to 0, so
        # nothing is missed.
        by_predictive = np.einsum("rk,rs->ksr", self.inverse, relative @ corrected.T)
        return TimeAverages(-np.log(corrected) @ mass, covariance, by_predictive)

    def influence(self, tau: float) -> Array:
        """Return the derivative (subjects, K) of L in each subject's log weight.

        A subject acts through its exit time, and through its level's curve.
        """
        kept, corrected, mass = self._until(tau)
        last = np.minimum(self.reached, kept)
        hazard = _after_zero(-np.log(corrected))
        influence = (hazard[:, last].T - hazard[:, 1:] @ mass) / self.total
        died = self.event & (self.reached <= kept)
        for level, curve in enumerate(self.recorded[:, :kept]):
            steps = self.steps[level, :kept]
            tail = self.inverse[:, [level]] * _tail_sums(mass * curve / corrected)  # B Q
            by_event = tail / (self.at_risk[level, :kept] * (1 - steps))
            members = self.level == level
            exits = last[members]
            expected = _after_zero((by_event * steps).cumsum(axis=1))[:, exits]
            influence[members] += (died[members] * _after_zero(by_event)[:, exits] - expected).T
        return self.weights[:, None] * influence


def _tail_sums(values: Array) -> Array:
    """Return the sums (K, D) from each event time to the last."""
    return values[:, ::-1].cumsum(axis=1)[:, ::-1]


def _after_zero(values: Array) -> Array:
    return np.pad(values, ((0, 0), (1, 0)))


def common_horizon(strata: list[CorrectedCurves], sets: RiskSets, tau: float | None) -> float:
    """Return a time to censor at, before any level's follow-up has ended or any curve is 0."""
    end = min(curves.earliest_end for curves in strata)
    failure = min(curves.failure for curves in strata)
    if tau is None:
        if failure > end:
            return float(end)
        # Stopping just short of the failure can give huge errors; the 80th percentile behaves well.
        for among in (sets.time < np.inf, sets.time < failure):
            if among.any():
                percentile = repeated_quantile(sets.time[among], sets.repeats[among], 0.8)
                if percentile < failure:
                    return float(percentile)
        raise NoSolutionError("A corrected survival curve is not positive at the first event time.")
    past_end = any(np.any((curves.times > end) & (curves.times <= tau)) for curves in strata)
    if not past_end and 0 < tau < failure:
        return tau
    raise InputError(
        f"tau must be positive, and no later than {min(end, failure):g}, when a level's follow-up "
        "ends or a corrected survival curve reaches zero."
    )
