"""Zucker and Spiegelman's (2004) least squares fit to transformed Kaplan-Meier curves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy
from numpy.typing import ArrayLike

from frequentist._causes.cox import cox
from frequentist._core.base import Array, InputError, NoSolutionError
from frequentist._core.result import Result
from frequentist._core.risk_sets import RiskSets
from frequentist._core.solver import Equations, solve
from frequentist._exposures.corrected_curves import CorrectedCurves, TimeAverages, common_horizon
from frequentist._exposures.predictive import Predictive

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

    This is the estimator of Zucker and Spiegelman (2004, section 2). Let A be Pr(true | recorded),
    KM the Kaplan-Meier curves by recorded configuration, and Omega the covariance of L:

        S(t) = inv(A) KM(t)        L_r = mean over all subjects of -log S_r(T_i)
        e_r  = L_r - exp(beta_0 + x_r'beta)
        minimise  e' inv(Omega) e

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
    design = np.asarray(configurations, dtype=float)
    size = len(design)
    level = _levels(recorded, size)
    if sets.entry.any() or sets.n_subjects < sets.size:
        raise InputError(
            "The predictive values hold at time 0, so there can be no delayed entry or "
            "start-stop rows."
        )
    if relative_risk is not None and not iterative:
        raise InputError("A general relative-risk function needs the iterative version.")
    matrices = np.broadcast_to(predictive.values, (sets.n_strata, size, size))  # A
    if np.linalg.cond(matrices).max() > 1e8:
        raise InputError(
            "The matrix of predictive values is singular. Merge the levels that it cannot tell "
            "apart."
        )
    used = np.ones(sets.size, dtype=bool) if followed is None else np.asarray(followed, dtype=bool)
    main = sets if used.all() else sets.subset(used)
    if main.n_strata < sets.n_strata:
        raise InputError("A stratum has no subjects whose follow-up is used. Merge strata.")
    strata = [CorrectedCurves(main, level[used], s, matrix) for s, matrix in enumerate(matrices)]
    horizon = common_horizon(strata, main, tau)
    averages = [curves.averages(horizon) for curves in strata]

    mean = np.concatenate([part.mean for part in averages])  # L (strata x K,)
    moved = _response(averages, predictive.errors)
    precision = _precision(averages, mean, moved)
    parameters, slopes = _least_squares(mean, precision, design, iterative, relative_risk)
    variance = np.linalg.inv(slopes.T @ precision @ slopes)  # equation (8)
    details = {"tau": horizon} if horizon < main.time[main.cases].max() else {}
    result = Result(parameters, design.shape[1], sandwich=variance, model=variance, details=details)
    if sets.is_simple:
        return result

    gain = precision @ slopes @ variance  # the derivative of the parameters in L
    influence = np.zeros((sets.size, gain.shape[1]))  # of each row's log weight, first at a fixed A
    for stratum, own_gain in enumerate(np.split(gain, sets.n_strata)):
        influence[used & (sets.strata == stratum)] = strata[stratum].influence(horizon) @ own_gain
    sample = predictive.sample
    if sample is not None:
        inside = sample.group >= 0
        by_group = _response(averages, sample.effects) @ gain
        influence[inside] += sets.weights[inside, None] * by_group[sample.group[inside]]
        moved = _response(averages, sample.outside)
    influence = influence[np.argsort(sets.subject)]
    outside = (moved @ gain).T @ (moved @ gain)
    independent = sets.independent(influence)
    sandwich = independent.T @ independent + outside
    return replace(result, sandwich=sandwich, influence=influence, outside=outside)


def hybrid(
    sets: RiskSets,
    recorded: ArrayLike,
    true: ArrayLike,
    configurations: ArrayLike,
    *,
    iterative: bool = True,
    tau: float | None = None,
) -> Result:
    """Combine Cox's fit to the validated subjects with `transformed_km` on the rest.

    This is the precision-weighted mean of Zucker and Spiegelman (2004, section 5), of the main
    study's estimate (M) and the internal validation study's (IV):

        V = inv(inv(V_M) + inv(V_IV))        beta = V (inv(V_M) beta_M + inv(V_IV) beta_IV)

    `true` is (n,), the true configuration or -1. The validated subjects must be a random sample, or
    one drawn by recorded level. The other arguments are as for `transformed_km`.
    """
    truth = np.asarray(true)
    design = np.asarray(configurations, dtype=float)
    level, known = _levels(recorded, len(design)), truth >= 0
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
    main_precision = np.linalg.inv(main.covariance())
    inside_precision = np.linalg.inv(inside.covariance(kind))
    variance = np.linalg.inv(main_precision + inside_precision)
    weighted = main_precision @ main.coefficients + inside_precision @ inside.coefficients
    result = Result(variance @ weighted, main.size, variance, model=variance, details=main.details)
    if main.influence is None or inside.influence is None:
        return result
    influence = main.influence[:, : main.size] @ main_precision @ variance
    influence[np.sort(sets.subject[known])] += inside.influence @ inside_precision @ variance
    independent = sets.independent(influence)  # a cluster can have subjects in both parts
    return replace(result, sandwich=independent.T @ independent, influence=influence)


def _levels(recorded: ArrayLike, size: int) -> Array:
    """Return `recorded` as an array, or raise if a level is not among `size` configurations."""
    level = np.asarray(recorded)
    if np.any((level < 0) | (level >= size)):
        raise InputError(f"recorded must number the configurations, from 0 to {size - 1}.")
    return level


def _response(averages: list[TimeAverages], changes: Array | None) -> Array:
    """Return how L moves with each of m changes in A, (m, strata x K)."""
    size = averages[0].mean.size
    if changes is None:
        changes = np.zeros((0, size, size))
    if changes.ndim == 3:  # the strata share one matrix
        changes = changes[:, None]
    changes = np.broadcast_to(changes, (len(changes), len(averages), size, size))
    by_stratum = [np.tensordot(changes[:, s], own.by_predictive) for s, own in enumerate(averages)]
    return np.hstack(by_stratum)


def _precision(averages: list[TimeAverages], mean: Array, moved: Array) -> Array:
    """Return inv(Omega / n), where `moved` is the response of L to the errors in A."""
    of_curves = scipy.linalg.block_diag(*(part.covariance for part in averages))
    covariance = of_curves + moved.T @ moved
    if np.any(mean <= 0):
        raise NoSolutionError(
            "A level's corrected cumulative hazard is not positive: it has too few events."
        )
    if np.linalg.cond(covariance / np.outer(mean, mean)) > 1e10:
        raise NoSolutionError(
            "The curves' covariance is singular, as when a level has no events. Merge levels."
        )
    return np.linalg.inv(covariance)


def _least_squares(
    mean: Array,
    precision: Array,
    design: Array,
    iterative: bool,
    relative_risk: RelativeRisk | None,
) -> tuple[Array, Array]:
    """Fit equation (9), and then solve equation (6) if `iterative`.

    Returns the parameters (beta, then each stratum's beta_0) and the fitted L's derivative in them,
    W (strata x K, parameters).
    """
    size, width = design.shape
    n_strata = mean.size // size
    intercepts = np.repeat(np.eye(n_strata), size, axis=0)
    stacked = np.tile(design, (n_strata, 1))
    slopes = mean[:, None] * np.hstack([stacked, intercepts])
    information = slopes.T @ precision @ slopes
    start = np.linalg.solve(information, slopes.T @ precision @ (mean * np.log(mean)))
    if not iterative:
        return start, slopes

    def fitted(point: Array) -> tuple[Array, Array]:
        risk, derivative = (relative_risk or _exponential)(stacked, point[:width])  # psi
        base = np.exp(intercepts @ point[width:])[:, None]  # exp(beta_0)
        return base[:, 0] * risk, base * np.hstack([derivative, risk[:, None] * intercepts])

    def gauss_newton(point: Array) -> Equations:
        curve, slope = fitted(point)
        error = mean - curve  # e
        weighted = precision @ error
        return Equations(slope.T @ weighted, slope.T @ precision @ slope, -error @ weighted / 2)

    if relative_risk is not None:
        start = np.r_[np.zeros(width), np.log(mean.reshape(-1, size).mean(axis=1))]
    scale = np.r_[np.ptp(design, axis=0), np.ones(n_strata)]
    parameters = solve(gauss_newton, start, scale)
    return parameters, fitted(parameters)[1]


def _exponential(configurations: Array, beta: Array) -> tuple[Array, Array]:
    risk = np.exp(configurations @ beta)
    return risk, risk[:, None] * configurations
