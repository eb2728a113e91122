"""Maximising a subject-by-subject likelihood."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from frequentist._core.base import Array, NoSolutionError
from frequentist._core.result import Sandwich
from frequentist._core.solver import Equations, solve

# Given parameters and `each`: the log-likelihood and its gradient, which is by subject if `each`.
# Both are weighted.
Likelihood = Callable[[Array, bool], tuple[float, Array]]
_Total = Callable[[Array], tuple[float, Array]]  # the same, summed over the subjects

_RESTARTS = 4
_RISING = 1e-3  # the scores' sum, as a share of the sum of their sizes


@dataclass(frozen=True)
class Maximum:
    """A likelihood's maximum, with the observed information and each subject's score there."""

    parameters: Array
    log_likelihood: float
    information: Array
    scores: Array
    sandwich: Sandwich


class _Curvature(NamedTuple):
    point: Array  # where it was measured
    information: Array


def maximise(
    likelihood: Likelihood,
    *,
    start: Array,
    scale: Array,
    free: Array,
    outside: Array,
    may_vanish: Array,
    weight: float,
) -> Maximum:
    """Maximise by quasi-Newton steps, then by Newton's on central differences of the gradient.

    The parameters in `may_vanish` are logs of hazards or error rates, whose maximum may lie at
    zero. Those that account for under a hundredth of a subject of the typical `weight` are held
    where the search left them, unless the likelihood rises with them: then it searches again.
    """

    def total(point: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            return likelihood(point, False)

    def information(point: Array, wanted: Array) -> Array:
        matrix = np.zeros((point.size, point.size))
        for column in np.flatnonzero(wanted):
            step = np.where(np.arange(point.size) == column, 1e-4 / scale[column], 0.0)
            fall = total(point - step)[1] - total(point + step)[1]  # of the gradient
            matrix[:, column] = fall / (2 * step[column])
        return matrix

    latest: _Curvature | None = None

    def system(point: Array) -> Equations:
        nonlocal latest
        objective, gradient = total(point)
        if latest is None or np.abs((point - latest.point) * scale).max() > 1e-3:
            latest = _Curvature(point, information(point, free))
        return Equations(gradient, (latest.information + latest.information.T) / 2, objective)

    start_scores, restart = likelihood(start, True)[1], start
    for _ in range(_RESTARTS):
        parameters = _climb(total, restart, scale, free, start_scores)
        scores = likelihood(parameters, True)[1]
        accounted_for = np.abs(scores).sum(axis=0)
        vanished = may_vanish & (accounted_for < 0.01 * weight)
        # Near zero the slope in the log is flat, even if the likelihood would rise with the value.
        way_back = start - parameters
        rising = scores.sum(axis=0) * np.sign(way_back) > _RISING * accounted_for
        stranded = free & vanished & rising
        if not stranded.any():
            break
        to_one_subject = np.log(weight / accounted_for[stranded])
        restart = parameters.copy()
        restart[stranded] += np.clip(way_back[stranded], -to_one_subject, to_one_subject)
    free = free & ~vanished
    parameters = solve(system, parameters, scale, free)
    matrix = information(parameters, free | (np.diag(outside) > 0))
    objective, scores = likelihood(parameters, True)
    return Maximum(parameters, objective, matrix, scores, Sandwich(matrix, free, outside))


def _climb(total: _Total, start: Array, scale: Array, free: Array, scores: Array) -> Array:
    """BFGS in coordinates whitened by the outer product of the scores."""
    scaled = scores[:, free] / scale[free]
    values, vectors = np.linalg.eigh(scaled.T @ scaled)
    whitening = vectors / np.sqrt(values + 1e-6 * values.max(initial=0) + 1e-12) / scale[free, None]

    def place(z: Array) -> Array:
        point = start.copy()
        point[free] += whitening @ z
        return point

    def loss(z: Array) -> tuple[float, Array]:
        objective, gradient = total(place(z))
        if not (np.isfinite(objective) and np.isfinite(gradient).all()):
            return np.inf, np.zeros(z.size)
        return -objective, -whitening.T @ gradient[free]

    if not np.isfinite(total(start)[0]):
        raise NoSolutionError("The likelihood cannot be evaluated at the starting values.")
    if not free.any():
        return start
    origin = np.zeros(free.sum())
    options = {"gtol": 1e-4}
    with np.errstate(all="ignore"):
        best = scipy.optimize.minimize(loss, origin, jac=True, method="BFGS", options=options)
    return place(best.x)
