"""Ha's (2011, chapter II) curves without covariates, for a K x K matrix of misattribution rates."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from itertools import combinations

import numpy as np
import scipy
from numpy.typing import ArrayLike

from frequentist._base import Array, InputError, NoSolutionError
from frequentist._effects import cause_codes
from frequentist._logistic import ErrorRate
from frequentist._risk_sets import RiskSets, sum_by
from frequentist._step_curves import StepCurves

_MONOTONE = ("sup", "pav", "average")
_ROUNDS = 200_000


def nonparametric(
    sets: RiskSets,
    cause: ArrayLike,
    errors: Sequence[ErrorRate] = (),
    *,
    method: str = "pav",
    counts: bool = False,
    start: float = -np.inf,
) -> StepCurves:
    """Each true cause's hazard in each stratum.

    With no `errors`, every method is Nelson and Aalen's.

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
    """
    if method not in ("naive", "constrained", "em", *_MONOTONE):
        raise InputError(
            f"method must be naive, constrained, em, sup, pav or average, not {method!r}."
        )
    codes, count = cause_codes(cause, sets.cases.size, None)
    count = max([count, *(max(error.true, error.recorded) + 1 for error in errors)])
    recorded = np.eye(count)[codes] * (sets.time[sets.cases, None] > start)
    weights = sets.case_weights
    at_risk = sets.total(np.ones(sets.size), np.ones((sets.size, 1)))
    deaths = sets.by_time(recorded)
    total = deaths.sum(axis=1, keepdims=True) / at_risk

    matrix, slopes = _matrices(sets, errors, count)
    if method in ("constrained", "em"):
        solve = _constrained if method == "constrained" else _em
        chances = np.broadcast_to(matrix, (codes.size, count, count))[np.arange(codes.size), codes]
        increments = total * solve(sets.slot, weights, chances)
        credit = recorded
        outside = np.zeros((*increments.shape, 0))
    else:
        inverse = np.linalg.inv(matrix)
        credit = (inverse @ recorded[:, :, None])[..., 0]
        increments = sets.by_time(credit) / at_risk
        moved = [
            sets.by_time(-(inverse @ flow) * credit[:, [true]] * size[:, None])
            for true, flow, size in slopes
        ]
        outside = (
            np.moveaxis(np.reshape(moved, (len(moved), *increments.shape)), 0, 2)
            / at_risk[:, :, None]
        )

    steps = increments
    if method in _MONOTONE and errors:
        steps = increments = monotone(sets, increments, method)
        # A correction moves mass between times, so the chances are rescaled where they must add up
        # to one.
        last = (total > 1 - 1e-12) | (steps.sum(axis=1, keepdims=True) > 1)
        steps = np.where(last & (steps.sum(axis=1, keepdims=True) < 1e-12), deaths, steps)
        steps = steps / np.where(last, steps.sum(axis=1, keepdims=True), 1.0)
    if counts:
        sets = copy(sets)
        sets.counts = True
    return StepCurves(
        sets.times, sets.time_strata, increments, steps, sets, credit, at_risk, outside
    )


def monotone(sets: RiskSets, increments: Array, method: str = "pav") -> Array:
    """Non-negative increments (D, K) in place of those at `sets.times`.

    `"sup"` is the running maximum of the cumulative hazard. `"pav"` is its isotonic regression over
    all the stratum's distinct follow-up times, floored at zero, so its value at any time depends on
    later data. `"average"` is the mean of the two.
    """
    if method not in _MONOTONE:
        raise InputError(f"method must be one of {_MONOTONE}, not {method!r}.")
    corrected = increments.copy()
    for stratum in np.unique(sets.time_strata):
        own = sets.time_strata == stratum
        grid = np.unique(sets.time[sets.strata == stratum])
        spans = np.diff(grid.searchsorted(sets.times[own]), append=grid.size)
        for cause in np.flatnonzero((increments[own] < 0).any(axis=0)):
            curve = increments[own, cause].cumsum()
            curves = [np.maximum.accumulate(curve)] if method != "pav" else []
            curves += (
                [scipy.optimize.isotonic_regression(curve, weights=spans).x]
                if method != "sup"
                else []
            )
            corrected[own, cause] = np.diff(np.maximum(curves, 0).mean(axis=0), prepend=0)
    return corrected


def _matrices(
    sets: RiskSets, errors: Sequence[ErrorRate], count: int
) -> tuple[Array, list[tuple[int, Array, Array]]]:
    """Pr(recorded | true) for each case, or one matrix for all, and how it moves with the rates'
    own errors.
    """
    unit, slopes = np.eye(count), []
    matrix = unit[None]
    for error in errors:
        design = error.design.at_cases(sets)
        rate = scipy.special.expit(design @ error.coefficients)
        rate *= 1.0 if error.design.where is None else error.design.where[sets.cases]
        flow = unit[error.recorded] - unit[error.true]
        matrix = matrix + (rate if np.ptp(rate) else rate[:1])[:, None, None] * np.outer(
            flow, unit[error.true]
        )
        variances, directions = np.linalg.eigh(error.outside)
        for change in (directions * np.sqrt(np.maximum(variances, 0))).T[variances > 0]:
            slopes.append((error.true, flow, rate * (1 - rate) * (design @ change)))
    if np.abs(np.linalg.det(matrix)).min() < 1e-10:
        raise InputError(
            "The matrix of misattribution rates is singular: the record says nothing about the "
            "cause."
        )
    return matrix, slopes


def _constrained(slot: Array, weights: Array, chances: Array) -> Array:
    """(D, K) the shares of each time's events that maximise `sum weights * log(chances @ shares)`.

    The objective is concave, so it is enough to move mass between pairs of causes, each by
    bisection.
    """
    size, count = slot.max() + 1, chances.shape[1]
    shares = np.full((size, count), 1 / count)
    for _ in range(2000):
        previous = shares.copy()
        for a, b in combinations(range(count), 2):
            pool = shares[:, a] + shares[:, b]
            shares[:, a], shares[:, b] = 0, pool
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
    """The same shares, by splitting each event among its possible causes and counting again."""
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
