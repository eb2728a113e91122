"""Ha's (2011, chapter II) curves without covariates, for a K x K matrix of misattribution rates."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from frequentist._causes.coarsening import Credit, Stage
from frequentist._core.base import Array, InputError, NoSolutionError
from frequentist._core.effects import cause_codes
from frequentist._core.risk_sets import RiskSets, sum_by
from frequentist._curves.step_curves import StepCurves
from frequentist._likelihood.logistic import ErrorRate, check_invertible

_MONOTONE = ("sup", "pav", "average")
_ROUNDS = 200_000  # the most iterations of EM


def nonparametric(
    sets: RiskSets,
    cause: ArrayLike,
    errors: Sequence[ErrorRate] = (),
    *,
    method: str = "pav",
    counts: bool = False,
    start: float = -np.inf,
    stages: Sequence[Stage] = (),
) -> StepCurves:
    """Estimate each true cause's cumulative hazard and incidence in each stratum.

    The naive estimator is equation (2.6) of Ha (2011), here for K causes. With `P_i[j, k]` the
    chance that case i is recorded as j if it is truly k, `e_i` the unit vector of its recorded
    cause and Y the number at risk:

        dL(t) = sum over the deaths at t of  inv(P_i) e_i / Y(t)

    The constrained estimator is Ha's equation (2.10), EM is in section 2.3.2, and the monotone
    ones are in section 2.4. With no `errors`, every method is Nelson and Aalen's.

    Args:
        sets: The follow-up.
        cause: (E,) each case's *recorded* cause, numbered from 0.
        errors: The misattribution rates. Each case is corrected by the inverse of its own matrix.
        method: `"naive"` is unbiased but can fall. `"sup"`, `"pav"` and their `"average"` make it
            monotone and borrow its variance. `"constrained"` maximises the likelihood over
            non-negative increments, and `"em"` iterates to the same solution; both are inconsistent
            for untied times, and have the variance of the recorded counts.
        counts: The weights count subjects, whatever `sets` says.
        start: The curves are for those who are free of events at this time.
        stages: In place of `errors`. Then `cause` is the true one of the cases who passed them, and
            each case counts by its augmented weights, as in `weighted_cox`.
    """
    if method not in ("naive", "constrained", "em", *_MONOTONE):
        raise InputError(
            f"method must be naive, constrained, em, sup, pav or average, not {method!r}."
        )
    codes, count = cause_codes(cause, sets.cases.size, None)
    count = max([count, *(max(error.true, error.recorded) + 1 for error in errors)])
    recorded = np.eye(count)[codes] * (sets.time[sets.cases, None] > start)
    at_risk = sets.total(np.ones(sets.size), np.ones((sets.size, 1)))  # Y (D, 1)
    deaths = sets.by_time(recorded)  # (D, K)
    total = deaths.sum(axis=1, keepdims=True) / at_risk  # the increment of all causes together

    matrix, slopes = _matrices(sets, errors, count)
    by_models, outside = None, np.zeros((*deaths.shape, 0))
    if stages:
        if errors or method in ("constrained", "em"):
            raise InputError("With stages there are no errors, and no 'constrained' or 'em'.")
        augmented = Credit(sets, np.eye(count)[codes], stages, augment=True)
        counted = recorded.sum(axis=1, keepdims=True)
        credit = augmented.shares * counted
        increments = sets.by_time(credit) / at_risk

        def by_models(slopes: Array) -> Array:
            return augmented.through_models(slopes * counted[:, :, None])

    elif method in ("constrained", "em"):
        solve = _constrained if method == "constrained" else _em
        by_case = np.broadcast_to(matrix, (codes.size, count, count))
        chances = by_case[np.arange(codes.size), codes]  # Pr(its record | truly k) (E, K)
        increments = total * solve(sets.slot, sets.case_weights, chances)
        credit = recorded
    else:
        inverse = np.linalg.inv(matrix)
        credit = (inverse @ recorded[:, :, None])[..., 0]  # inv(P_i) e_i (E, K)
        increments = sets.by_time(credit) / at_risk
        outside = _response(sets, inverse, credit, slopes) / at_risk[:, :, None]

    steps = increments
    if method in _MONOTONE and (errors or stages):
        increments = monotone(sets, increments, method)
        steps = _as_chances(increments, deaths, total)
    if counts:
        sets = copy(sets)
        sets.counts = True
    times, strata = sets.times, sets.time_strata
    return StepCurves(times, strata, increments, steps, sets, credit, at_risk, outside, by_models)


def monotone(sets: RiskSets, increments: Array, method: str = "pav") -> Array:
    """Non-negative increments (D, K) in place of those at `sets.times`.

    These are the estimators of Ha (2011, section 2.4). With L the naive cumulative hazard:

        "sup"      M(t) = max over s <= t of L(s)
        "pav"      minimise sum_t (M(t) - L(t))^2 over non-decreasing M
        "average"  the mean of the two

    Both are floored at zero. The sum runs over all the stratum's distinct follow-up times, so the
    value of `"pav"` at any time depends on later data.
    """
    if method not in _MONOTONE:
        raise InputError(f"method must be one of {_MONOTONE}, not {method!r}.")
    corrected = increments.copy()
    for stratum in np.unique(sets.time_strata):
        in_stratum = sets.time_strata == stratum
        grid = np.unique(sets.time[sets.strata == stratum])
        spans = np.diff(grid.searchsorted(sets.times[in_stratum]), append=grid.size)
        for cause in np.flatnonzero((increments[in_stratum] < 0).any(axis=0)):
            naive = increments[in_stratum, cause].cumsum()
            curves = []
            if method in ("sup", "average"):
                curves.append(np.maximum.accumulate(naive))
            if method in ("pav", "average"):
                curves.append(scipy.optimize.isotonic_regression(naive, weights=spans).x)
            corrected[in_stratum, cause] = np.diff(np.maximum(curves, 0).mean(axis=0), prepend=0)
    return corrected


def _as_chances(increments: Array, deaths: Array, total: Array) -> Array:
    """Rescale increments (D, K) whose sum exceeds 1, or must be 1, after a monotone correction."""
    summed = increments.sum(axis=1, keepdims=True)
    certain = (total > 1 - 1e-12) | (summed > 1)
    steps = np.where(certain & (summed < 1e-12), deaths, increments)
    return steps / np.where(certain, steps.sum(axis=1, keepdims=True), 1.0)


class _Slope(NamedTuple):
    """One independent standard error in a rate moves column `true` of P_i by `size[i] * flow`."""

    true: int
    flow: Array  # (K,)
    size: Array  # (E,)


def _response(sets: RiskSets, inverse: Array, credit: Array, slopes: list[_Slope]) -> Array:
    """Return how the corrected deaths move with each error in the rates, (D, K, slopes)."""
    moved = [
        sets.by_time(-(inverse @ flow) * credit[:, [true]] * size[:, None])
        for true, flow, size in slopes
    ]
    return np.moveaxis(np.reshape(moved, (len(moved), sets.times.size, credit.shape[1])), 0, 2)


def _matrices(sets: RiskSets, rates: Sequence[ErrorRate], count: int) -> tuple[Array, list[_Slope]]:
    """Return P (E, K, K), or (1, K, K) if all cases share it, and its slopes in the rates."""
    unit = np.eye(count)
    slopes = []
    matrix = unit[None]
    for stated in rates:
        design = stated.design.at_cases(sets)
        rate = scipy.special.expit(design @ stated.coefficients)
        if stated.design.where is not None:
            rate *= stated.design.where[sets.cases]
        flow = unit[stated.recorded] - unit[stated.true]
        distinct = rate if np.ptp(rate) else rate[:1]
        matrix = matrix + distinct[:, None, None] * np.outer(flow, unit[stated.true])
        variances, directions = np.linalg.eigh(stated.outside)
        for change in (directions * np.sqrt(np.maximum(variances, 0))).T[variances > 0]:
            slopes.append(_Slope(stated.true, flow, rate * (1 - rate) * (design @ change)))
    check_invertible(matrix)
    return matrix, slopes


def _constrained(slot: Array, weights: Array, chances: Array) -> Array:
    """Return the shares (D, K) of each time's events that maximise the likelihood.

    The log-likelihood is `sum weights * log(chances @ shares)`.

    The objective is concave, so it is enough to move mass between pairs of causes, each by
    bisection.
    """
    size, count = slot.max() + 1, chances.shape[1]
    shares = np.full((size, count), 1 / count)
    for _ in range(2000):
        previous = shares.copy()
        for a, b in combinations(range(count), 2):
            pool = shares[:, a] + shares[:, b]
            shares[:, a] = 0
            shares[:, b] = pool
            base = (chances * shares[slot]).sum(axis=1)
            gain = chances[:, a] - chances[:, b]
            low, high = np.zeros(size), pool
            for _ in range(48):
                middle = (low + high) / 2
                slope = weights * gain / np.maximum(base + gain * middle[slot], 1e-200)
                rising = np.bincount(slot, slope, size) > 0
                low = np.where(rising, middle, low)
                high = np.where(rising, high, middle)
            shares[:, a] = np.where(high == pool, pool, low)
            shares[:, b] = pool - shares[:, a]
        if count == 2 or np.abs(shares - previous).max() < 1e-11:
            return shares
    raise NoSolutionError("The constrained estimator did not converge.")


def _em(slot: Array, weights: Array, chances: Array) -> Array:
    """Return the shares of `_constrained` by EM, splitting each event among its possible causes."""
    size, count = slot.max() + 1, chances.shape[1]
    shares = np.full((size, count), 1 / count)
    weights = weights / np.bincount(slot, weights)[slot]
    for _ in range(_ROUNDS // 50):
        moving, place = np.unique(slot, return_inverse=True)
        current = shares[moving]
        counting = sum_by(place, scipy.sparse.eye_array(place.size), moving.size, weights)
        for _ in range(50):
            joint = chances * current[place]
            previous = current
            current = counting @ (joint / joint.sum(axis=1, keepdims=True))
        shares[moving] = current
        unsettled = (np.abs(current - previous).max(axis=1) > 1e-9)[place]
        if not unsettled.any():
            return shares
        slot, weights, chances = slot[unsettled], weights[unsettled], chances[unsettled]
    raise NoSolutionError("The EM algorithm did not converge.")
