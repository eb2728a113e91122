"""Zucker and Spiegelman's (2004) least squares fit to transformed Kaplan-Meier curves."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from frequentist._base import Array, InputError, NoSolutionError
from frequentist._cox import cox
from frequentist._predictive import Predictive
from frequentist._result import Result
from frequentist._risk_sets import RiskSets, repeated_quantile
from frequentist._solver import Equations, solve

# Of (configurations (K, P), beta): the relative risks (K,) and their derivatives (K, P).
RelativeRisk = Callable[[Array, Array], tuple[Array, Array]]


def transformed_km(
    sets: RiskSets,
    recorded: ArrayLike,
    configurations: ArrayLike,
    predictive: Predictive,
    *,
    iterative: bool = True,
    tau: float | None = None,
    relative_risk: RelativeRisk | None = None,
    followed: ArrayLike | None = None,
) -> Result:
    """Estimate log relative risks of discrete covariates that are recorded with error.

    Args:
        sets: The follow-up of one cause, from time 0, with one row for each subject.
        recorded: (n,) each subject's recorded configuration, numbered from 0.
        configurations: (K, P) the covariates of each configuration.
        predictive: The classification rates.
        iterative: Non-linear least squares (equation 6), or its log-linear version (equation 9).
        tau: Censor everyone at this time. By default, follow-up is cut only where it must be: when
            one level's ends before the last event, or a corrected survival curve reaches zero.
        relative_risk: Replaces `exp(x'beta)` in the iterative version.
        followed: (n,) true for the subjects whose follow-up is used. The others inform `predictive`
            only.

    Returns:
        The coefficients, then each stratum's beta_0. `details["tau"]` is present if follow-up was
        cut. The covariance is the paper's, but with clusters or sampling weights it is the
        sandwich.
    """
    level = np.asarray(recorded)
    design = np.asarray(configurations, dtype=float)
    size = len(design)
    if sets.entry.any() or sets.n_subjects < sets.size:
        raise InputError(
            "The predictive values hold at time 0, so there can be no delayed entry or "
            "start-stop rows."
        )
    if relative_risk is not None and not iterative:
        raise InputError("A general relative-risk function needs the iterative version.")
    values = np.broadcast_to(predictive.values, (sets.n_strata, size, size))
    if np.linalg.cond(values).max() > 1e8:
        raise InputError(
            "The matrix of predictive values is singular. Merge the levels that it cannot tell "
            "apart."
        )
    used = np.ones(sets.size, dtype=bool) if followed is None else np.asarray(followed, dtype=bool)
    main = sets if used.all() else sets.subset(used)
    if main.n_strata < sets.n_strata:
        raise InputError("A stratum has no subjects whose follow-up is used. Merge strata.")
    strata = [_Curves(main, level[used], stratum, matrix) for stratum, matrix in enumerate(values)]
    horizon = _horizon(strata, main, tau)
    parts = [curves.averages(horizon) for curves in strata]

    def response(changes: Array | None) -> Array:
        """(m, strata x K): how L moves with each of m changes in A."""
        changes = np.zeros((0, size, size)) if changes is None else changes
        changes = np.broadcast_to(
            changes[:, None] if changes.ndim == 3 else changes, (len(changes), *values.shape)
        )
        return np.hstack(
            [np.tensordot(changes[:, at], part.by_predictive) for at, part in enumerate(parts)]
        )

    mean = np.concatenate([part.mean for part in parts])
    moved = response(predictive.errors)
    # Omega / n
    covariance = scipy.linalg.block_diag(*(part.covariance for part in parts)) + moved.T @ moved
    if np.any(mean <= 0):
        raise NoSolutionError(
            "A level's corrected cumulative hazard is not positive: it has too few events."
        )
    if np.linalg.cond(covariance / np.outer(mean, mean)) > 1e10:
        raise NoSolutionError(
            "The curves' covariance is singular, as when a level has no events. Merge levels."
        )
    precision = np.linalg.inv(covariance)
    intercepts = np.repeat(np.eye(sets.n_strata), size, axis=0)
    stacked = np.tile(design, (sets.n_strata, 1))
    slopes = mean[:, None] * np.hstack([stacked, intercepts])
    parameters = np.linalg.solve(
        slopes.T @ precision @ slopes, slopes.T @ precision @ (mean * np.log(mean))
    )

    def fitted(point: Array) -> tuple[Array, Array]:
        risk, derivative = (relative_risk or _exponential)(stacked, point[: design.shape[1]])
        base = np.exp(intercepts @ point[design.shape[1] :])[:, None]
        return base[:, 0] * risk, base * np.hstack([derivative, risk[:, None] * intercepts])

    def gauss_newton(point: Array) -> Equations:
        curve, slope = fitted(point)
        weighted = precision @ (mean - curve)
        return Equations(
            slope.T @ weighted, slope.T @ precision @ slope, -(mean - curve) @ weighted / 2
        )

    if iterative:
        if relative_risk is not None:
            parameters = np.r_[
                np.zeros(design.shape[1]), np.log(mean.reshape(-1, size).mean(axis=1))
            ]
        parameters = solve(
            gauss_newton, parameters, np.r_[np.ptp(design, axis=0), np.ones(sets.n_strata)]
        )
        slopes = fitted(parameters)[1]
    variance = np.linalg.inv(slopes.T @ precision @ slopes)
    details = {"tau": horizon} if horizon < main.time[main.cases].max() else {}
    if sets.is_simple:
        return Result(parameters, design.shape[1], variance, variance, details=details)

    gain = precision @ slopes @ variance  # the derivative of the parameters in L
    influence = np.zeros((sets.size, parameters.size))
    for stratum, (curves, own) in enumerate(
        zip(strata, np.split(gain, sets.n_strata), strict=True)
    ):
        influence[used & (sets.strata == stratum)] = curves.influence(horizon) @ own
    if (sample := predictive.sample) is not None:
        inside = sample.group >= 0
        influence[inside] += (
            sets.weights[inside, None] * (response(sample.effects) @ gain)[sample.group[inside]]
        )
        moved = response(sample.outside)
    influence = influence[np.argsort(sets.subject)]
    outside = (moved @ gain).T @ (moved @ gain)
    independent = sets.independent(influence)
    sandwich = independent.T @ independent + outside
    return Result(
        parameters, design.shape[1], sandwich, variance, influence, details=details, outside=outside
    )


def hybrid(
    sets: RiskSets,
    recorded: ArrayLike,
    true: ArrayLike,
    configurations: ArrayLike,
    *,
    iterative: bool = True,
    tau: float | None = None,
) -> Result:
    """The precision-weighted mean of Cox's fit to the validated subjects and `transformed_km` on
    the rest.

    `true` is (n,), the true configuration or -1. The validated subjects must be a random sample, or
    one drawn by recorded level. The other arguments are as for `transformed_km`.
    """
    level = np.asarray(recorded)
    truth = np.asarray(true)
    design = np.asarray(configurations, dtype=float)
    known = truth >= 0
    if known.all() or not sets.event[known].any():
        raise InputError(
            "The hybrid needs events both among the validated subjects and among the rest."
        )
    predictive = Predictive.from_sample(sets, level, truth, len(design))
    main = transformed_km(
        sets, level, design, predictive, iterative=iterative, tau=tau, followed=~known
    )
    validated = sets.subset(known)
    inside = cox(validated, design[truth[known]], np.zeros(validated.cases.size, dtype=int))
    kind = "model" if sets.is_simple else "sandwich"
    first = np.linalg.inv(main.covariance())
    second = np.linalg.inv(inside.covariance(kind))
    variance = np.linalg.inv(first + second)
    coefficients = variance @ (first @ main.coefficients + second @ inside.coefficients)
    if main.influence is None or inside.influence is None:
        return Result(coefficients, coefficients.size, variance, variance, details=main.details)
    influence = main.influence[:, : main.size] @ first @ variance
    influence[np.sort(sets.subject[known])] += inside.influence @ second @ variance
    independent = sets.independent(influence)  # a cluster can have subjects in both parts
    return Result(
        coefficients,
        main.size,
        independent.T @ independent,
        variance,
        influence,
        details=main.details,
    )


def _exponential(configurations: Array, beta: Array) -> tuple[Array, Array]:
    risk = np.exp(configurations @ beta)
    return risk, risk[:, None] * configurations


class _Averages(NamedTuple):
    mean: Array  # (K,) the paper's L
    covariance: Array
    by_predictive: Array  # (K, K, K): the derivative of L, on the last axis, in each element of A


class _Curves:
    """One stratum's Kaplan-Meier curves by recorded level, and the corrected curves S = inv(A)
    KM.
    """

    def __init__(self, sets: RiskSets, level: Array, stratum: int, predictive: Array) -> None:
        mine = sets.strata == stratum
        time = sets.time[mine]
        level = level[mine]
        weights = sets.weights[mine]
        event = sets.event[mine]
        self.times = sets.times[sets.time_strata == stratum]
        size = len(predictive)
        last = np.zeros(size)
        np.maximum.at(last, level, time)
        if not last.all():
            raise InputError(
                "A configuration of the covariates has no subjects. Merge levels or drop a "
                "covariate."
            )
        self.earliest_end = last.min()
        self.level = level
        self.weights = weights
        self.event = event
        self.reached = sets.reached[mine]
        cell = level * (self.times.size + 1) + self.reached

        def tally(values: Array) -> Array:
            return np.bincount(cell, values, size * (self.times.size + 1)).reshape(size, -1)[:, 1:]

        self.total = weights.sum()
        self.at_risk = tally(weights)[:, ::-1].cumsum(axis=1)[:, ::-1]  # (K, D)
        reached = np.maximum(self.at_risk, 1e-100)
        # A tied time counts once.
        self.noise = tally(event * weights**2 / sets.repeats[mine]) / reached**2
        self.steps = tally(event * weights) / reached
        self.recorded = np.cumprod(1 - self.steps, axis=1)
        self.inverse = np.linalg.inv(predictive)
        # Values above 1 are kept: the variance assumes no clipping.
        self.corrected = self.inverse @ self.recorded
        failed = (self.corrected.min(axis=0) <= 1e-12) | (self.recorded.min(axis=0) <= 1e-12)
        self.failure = self.times[failed].min(initial=np.inf)

    def _mass(self, kept: int) -> Array:
        """The share of subjects whose follow-up, cut after `kept` event times, ends between one and
        the next.
        """
        return -np.diff(self.at_risk[:, :kept].sum(axis=0), append=0) / self.total

    def averages(self, tau: float) -> _Averages:
        kept = int(self.times.searchsorted(tau, "right"))
        corrected = self.corrected[:, :kept]
        mass = self._mass(kept)
        relative = mass / corrected
        later = relative[:, ::-1].cumsum(axis=1)[:, ::-1]
        covariance = np.zeros(self.inverse.shape)
        for k, (curve, noise) in enumerate(
            zip(self.recorded[:, :kept], self.noise[:, :kept], strict=True)
        ):
            at = np.flatnonzero(noise)
            if at.size:
                # A level's curve moves at its own events only, so it is constant between the
                # positions `at`.
                # Q
                tail = (-np.diff(later[:, at], append=0) * curve[at])[:, ::-1].cumsum(axis=1)[
                    :, ::-1
                ]
                tail *= self.inverse[:, [k]]
                covariance += (tail * noise[at]) @ tail.T
        # Before the first event every ratio of curves is 1, and an error's rows sum to 0, so
        # nothing is missed.
        by_predictive = np.einsum("rk,rs->ksr", self.inverse, relative @ corrected.T)
        return _Averages(-np.log(corrected) @ mass, covariance, by_predictive)

    def influence(self, tau: float) -> Array:
        """(subjects, K): the derivative of L in each subject's log weight, through its curve and
        its exit time.
        """
        kept = int(self.times.searchsorted(tau, "right"))
        corrected = self.corrected[:, :kept]
        mass = self._mass(kept)
        last = np.minimum(self.reached, kept)
        hazard = _after_zero(-np.log(corrected))
        influence = (hazard[:, last].T - hazard[:, 1:] @ mass) / self.total
        died = self.event & (self.reached <= kept)
        for level, (curve, steps) in enumerate(
            zip(self.recorded[:, :kept], self.steps[:, :kept], strict=True)
        ):
            tail = (
                self.inverse[:, [level]]
                * (mass * curve / corrected)[:, ::-1].cumsum(axis=1)[:, ::-1]
            )
            by_event = tail / (self.at_risk[level, :kept] * (1 - steps))
            own = self.level == level
            expected = _after_zero((by_event * steps).cumsum(axis=1))[:, last[own]]
            influence[own] += (died[own] * _after_zero(by_event)[:, last[own]] - expected).T
        return self.weights[:, None] * influence


def _after_zero(values: Array) -> Array:
    return np.pad(values, ((0, 0), (1, 0)))


def _horizon(strata: list[_Curves], sets: RiskSets, tau: float | None) -> float:
    """A common time at which to censor: no level's follow-up has ended, and every curve is
    positive.
    """
    end = min(curves.earliest_end for curves in strata)
    failure = min(curves.failure for curves in strata)
    if tau is None:
        if failure > end:
            return float(end)
        # Stopping just short of the failure can give huge errors; the 80th percentile behaves well.
        for among in (sets.time < np.inf, sets.time < failure):
            if (
                among.any()
                and (late := repeated_quantile(sets.time[among], sets.repeats[among], 0.8))
                < failure
            ):
                return float(late)
        raise NoSolutionError("A corrected survival curve is not positive at the first event time.")
    if (
        not any(np.any((curves.times > end) & (curves.times <= tau)) for curves in strata)
        and 0 < tau < failure
    ):
        return tau
    raise InputError(
        f"tau must be positive, and no later than {min(end, failure):g}, when a level's follow-up "
        "ends or a corrected survival curve reaches zero."
    )
