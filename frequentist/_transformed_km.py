"""Zucker and Spiegelman's (2004) least squares fit to transformed Kaplan-Meier curves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.typing import ArrayLike

from frequentist._base import Array, InputError, NoSolutionError
from frequentist._cox import cox
from frequentist._factors import Factor, Product
from frequentist._full_likelihood import Classes, maximise
from frequentist._result import Result
from frequentist._risk_sets import RiskSets, sum_by
from frequentist._solver import Equations, solve

# Of (configurations (K, P), beta): the relative risks (K,) and their derivatives (K, P).
RelativeRisk = Callable[[Array, Array], tuple[Array, Array]]


@dataclass(frozen=True)
class Predictive:
    """The paper's A: `values[r, s]` is Pr(true configuration s | recorded configuration r).

    Both arrays may have a further axis, just before the last two, with a matrix for each stratum.

    Attributes:
        values: (K, K), each row summing to 1.
        errors: (m, K, K) independent errors of one standard deviation each, if `values` is estimated.
    """

    values: Array
    errors: Array | None = None

    @classmethod
    def from_counts(cls, counts: ArrayLike) -> Predictive:
        """From a validation study's counts, with recorded configurations as rows."""
        table = np.asarray(counts, dtype=float)
        totals = table.sum(axis=-1, keepdims=True)
        if not totals.all():
            raise InputError("A recorded level has nobody in the validation sample. Merge it with another level.")
        values = table / totals
        cells = np.argwhere(table > 0)
        errors = np.zeros((len(cells), *table.shape))
        for error, (*row, true) in zip(errors, cells, strict=True):
            shares = values[tuple(row)]
            error[tuple(row)] = np.sqrt(shares[true] / totals[tuple(row)]) * (np.eye(shares.size)[true] - shares)
        return cls(values, errors)

    @classmethod
    def from_sample(cls, sets: RiskSets, recorded: Array, true: Array, size: int) -> Predictive:
        """From the subjects whose `true` configuration is not -1. Weights are scaled to each row's effective size."""
        known = true >= 0
        counts, squares = np.zeros((2, sets.n_strata, size, size))
        cells = (sets.strata[known], recorded[known], true[known])
        np.add.at(counts, cells, sets.weights[known])
        np.add.at(squares, cells, sets.weights[known] ** 2)
        total, squared = counts.sum(axis=2, keepdims=True), squares.sum(axis=2, keepdims=True)
        return cls.from_counts(counts * total / np.maximum(squared, 1e-300))


def class_probabilities(classes: Classes, weights: Array, group: Array, examples: Array) -> tuple[Array, Array]:
    """Fit the classes' model to the recorded covariates alone.

    Args:
        classes: The true classes.
        weights: (subjects,).
        group: (subjects,) numbers from 0 that join the subjects whose factors are all alike.
        examples: One subject of each group.

    Returns:
        Pr(class | recorded covariates) for each group, and its independent errors as `Predictive` takes them.
    """

    def of_examples(factor: Factor) -> Factor:
        return replace(factor, terms=lambda parameters, unit, state: factor.terms(parameters, examples[unit], state))

    prior = Product(classes.possible[examples], [of_examples(factor) for factor in classes.factors])
    total, root = np.bincount(group, weights), np.sqrt(np.bincount(group, weights**2))

    def likelihood(parameters: Array, each: bool) -> tuple[float, Array]:
        terms = prior.terms(parameters)
        log, share = prior.marginalise(terms.log)
        scores = sum_by(prior.unit, terms.gradient, total.size, share)
        return float(total @ log), root[:, None] * scores if each else total @ scores

    def chances(parameters: Array) -> Array:
        return prior.table(prior.marginalise(prior.terms(parameters).log)[1])

    ones = np.ones(prior.start.size)
    found = maximise(likelihood, prior.start, ones, prior.free, prior.outside, ones < 0, weights.mean())
    values, vectors = np.linalg.eigh(found.sandwich.covariance(found.scores.T @ found.scores))
    steps = 1e-4 * (vectors * np.sqrt(np.abs(values))).T[values > 1e-14]
    errors = [(chances(found.parameters + step) - chances(found.parameters - step)) / 2e-4 for step in steps]
    return chances(found.parameters), np.reshape(errors, (len(steps), *prior.shape))


def transformed_km(
    sets: RiskSets,
    recorded: ArrayLike,
    configurations: ArrayLike,
    predictive: Predictive,
    *,
    iterative: bool = True,
    tau: float | None = None,
    relative_risk: RelativeRisk | None = None,
) -> Result:
    """Estimate log relative risks of discrete covariates that are recorded with error.

    Args:
        sets: The follow-up of one cause, from time 0, with one row for each subject.
        recorded: (n,) each subject's recorded configuration, numbered from 0.
        configurations: (K, P) the covariates of each configuration.
        predictive: The classification rates.
        iterative: Non-linear least squares (equation 6), or its log-linear version (equation 9).
        tau: Censor everyone at this time. By default, follow-up is cut only where it must be: when one
            level's ends before the last event, or a corrected survival curve reaches zero.
        relative_risk: Replaces `exp(x'beta)` in the iterative version.

    Returns:
        The coefficients, then each stratum's beta_0. `details["tau"]` is present if follow-up was cut.
    """
    level, design = np.asarray(recorded), np.asarray(configurations, dtype=float)
    size = len(design)
    if sets.entry.any() or sets.n_subjects < sets.size:
        raise InputError("The predictive values hold at time 0, so there can be no delayed entry or start-stop rows.")
    if relative_risk is not None and not iterative:
        raise InputError("A general relative-risk function needs the iterative version.")
    values = np.broadcast_to(predictive.values, (sets.n_strata, size, size))
    errors = np.zeros((0, size, size)) if predictive.errors is None else predictive.errors
    errors = np.broadcast_to(errors[:, None] if errors.ndim == 3 else errors, (len(errors), *values.shape))
    if np.linalg.cond(values).max() > 1e8:
        raise InputError("The matrix of predictive values is singular. Merge the levels that it cannot tell apart.")
    strata = [_Curves(sets, level, stratum, matrix) for stratum, matrix in enumerate(values)]
    horizon = _horizon(strata, sets.time, tau)

    parts = [curves.averages(horizon, errors[:, stratum]) for stratum, curves in enumerate(strata)]
    mean, moved = np.concatenate([part[0] for part in parts]), np.hstack([part[2] for part in parts])
    covariance = scipy.linalg.block_diag(*(part[1] for part in parts)) + moved.T @ moved  # Omega / n
    if np.any(mean <= 0):
        raise NoSolutionError("A level's corrected cumulative hazard is not positive: it has too few events.")
    if np.linalg.cond(covariance / np.outer(mean, mean)) > 1e10:
        raise NoSolutionError("The curves' covariance is singular, as when a level has no events. Merge levels.")
    precision = np.linalg.inv(covariance)
    intercepts = np.repeat(np.eye(sets.n_strata), size, axis=0)
    stacked = np.tile(design, (sets.n_strata, 1))
    slopes = mean[:, None] * np.hstack([stacked, intercepts])
    parameters = np.linalg.solve(slopes.T @ precision @ slopes, slopes.T @ precision @ (mean * np.log(mean)))

    def fitted(point: Array) -> tuple[Array, Array]:
        risk, derivative = (relative_risk or _exponential)(stacked, point[: design.shape[1]])
        base = np.exp(intercepts @ point[design.shape[1] :])[:, None]
        return base[:, 0] * risk, base * np.hstack([derivative, risk[:, None] * intercepts])

    def gauss_newton(point: Array) -> Equations:
        curve, slope = fitted(point)
        weighted = precision @ (mean - curve)
        return Equations(slope.T @ weighted, slope.T @ precision @ slope, -(mean - curve) @ weighted / 2)

    if iterative:
        if relative_risk is not None:
            parameters = np.r_[np.zeros(design.shape[1]), np.log(mean.reshape(-1, size).mean(axis=1))]
        parameters = solve(gauss_newton, parameters, np.r_[np.ptp(design, axis=0), np.ones(sets.n_strata)])
        slopes = fitted(parameters)[1]
    variance = np.linalg.inv(slopes.T @ precision @ slopes)
    details = {"tau": horizon} if horizon < sets.time[sets.cases].max() else {}
    return Result(parameters, design.shape[1], variance, variance, details=details)


def hybrid(
    sets: RiskSets,
    recorded: ArrayLike,
    true: ArrayLike,
    configurations: ArrayLike,
    *,
    iterative: bool = True,
    tau: float | None = None,
) -> Result:
    """The precision-weighted mean of Cox's fit to the validated subjects and `transformed_km` on the rest.

    `true` is (n,), the true configuration or -1. The validated subjects must be a random sample, or one drawn
    by recorded level. The other arguments are as for `transformed_km`.
    """
    level, truth, design = np.asarray(recorded), np.asarray(true), np.asarray(configurations, dtype=float)
    known = truth >= 0
    if known.all() or not sets.event[known].any():
        raise InputError("The hybrid needs events both among the validated subjects and among the rest.")
    predictive = Predictive.from_sample(sets, level, truth, len(design))
    main = transformed_km(sets.subset(~known), level[~known], design, predictive, iterative=iterative, tau=tau)
    validated = sets.subset(known)
    inside = cox(validated, design[truth[known]], np.zeros(validated.cases.size, dtype=int))
    kind = "model" if np.all(sets.weights == 1) else "sandwich"
    first, second = np.linalg.inv(main.covariance()), np.linalg.inv(inside.covariance(kind))
    variance = np.linalg.inv(first + second)
    coefficients = variance @ (first @ main.coefficients + second @ inside.coefficients)
    return Result(coefficients, coefficients.size, variance, variance, details=main.details)


def _exponential(configurations: Array, beta: Array) -> tuple[Array, Array]:
    risk = np.exp(configurations @ beta)
    return risk, risk[:, None] * configurations


class _Curves:
    """One stratum's Kaplan-Meier curves by recorded level, and the corrected curves S = inv(A) KM."""

    def __init__(self, sets: RiskSets, level: Array, stratum: int, predictive: Array) -> None:
        mine = sets.strata == stratum
        time, level, weights, event = sets.time[mine], level[mine], sets.weights[mine], sets.event[mine]
        self.times, size = sets.times[sets.time_strata == stratum], len(predictive)
        last = np.zeros(size)
        np.maximum.at(last, level, time)
        if not last.all():
            raise InputError("A configuration of the covariates has no subjects. Merge levels or drop a covariate.")
        self.earliest_end = last.min()
        cell = level * (self.times.size + 1) + sets.reached[mine]

        def tally(values: Array) -> Array:
            return np.bincount(cell, values, size * (self.times.size + 1)).reshape(size, -1)[:, 1:]

        self.total = weights.sum()
        self.at_risk = tally(weights)[:, ::-1].cumsum(axis=1)[:, ::-1]  # (K, D)
        reached = np.maximum(self.at_risk, 1e-100)
        self.noise = tally(event * weights**2) / reached**2  # each distinct time counts once, however tied
        self.recorded = np.cumprod(1 - tally(event * weights) / reached, axis=1)
        self.inverse = np.linalg.inv(predictive)
        self.corrected = self.inverse @ self.recorded  # values above 1 are kept: the variance assumes no clipping
        failed = (self.corrected.min(axis=0) <= 1e-12) | (self.recorded.min(axis=0) <= 1e-12)
        self.failure = self.times[failed].min(initial=np.inf)

    def averages(self, tau: float, errors: Array) -> tuple[Array, Array, Array]:
        """The paper's L, its covariance, and its response to each error in A."""
        kept = self.times.searchsorted(tau, "right")
        corrected = self.corrected[:, :kept]
        # The share of subjects whose follow-up, cut at tau, ends between one event time and the next.
        mass = -np.diff(self.at_risk[:, :kept].sum(axis=0), append=0) / self.total
        relative = mass / corrected
        later, covariance = relative[:, ::-1].cumsum(axis=1)[:, ::-1], np.zeros(self.inverse.shape)
        for k, (curve, noise) in enumerate(zip(self.recorded[:, :kept], self.noise[:, :kept], strict=True)):
            at = np.flatnonzero(noise)
            if at.size:
                # A level's curve moves at its own events only, so it is constant between the positions `at`.
                tail = (-np.diff(later[:, at], append=0) * curve[at])[:, ::-1].cumsum(axis=1)[:, ::-1]  # Q
                tail *= self.inverse[:, [k]]
                covariance += (tail * noise[at]) @ tail.T
        # Before the first event every ratio of curves is 1, and an error's rows sum to 0, so nothing is missed.
        moved = np.einsum("rk,mks,rs->mr", self.inverse, errors, relative @ corrected.T)
        return -np.log(corrected) @ mass, covariance, moved


def _horizon(strata: list[_Curves], time: Array, tau: float | None) -> float:
    """A common time at which to censor: no level's follow-up has ended, and every curve is positive."""
    end, failure = min(curves.earliest_end for curves in strata), min(curves.failure for curves in strata)
    if tau is None:
        if failure > end:
            return float(end)
        # Stopping just short of the failure can give huge errors; the 80th percentile behaves well.
        for times in (time, time[time < failure]):
            if times.size and np.quantile(times, 0.8) < failure:
                return float(np.quantile(times, 0.8))
        raise NoSolutionError("A corrected survival curve is not positive at the first event time.")
    if not any(np.any((curves.times > end) & (curves.times <= tau)) for curves in strata) and 0 < tau < failure:
        return tau
    raise InputError(
        f"tau must be positive, and no later than {min(end, failure):g}, when a level's follow-up ends or a "
        "corrected survival curve reaches zero."
    )
