"""Maximising a subject-by-subject likelihood, and summing it over the true classes of misclassified
covariates.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from frequentist._base import Array, InputError, NoSolutionError
from frequentist._factors import Factor, Product
from frequentist._result import Sandwich
from frequentist._risk_sets import RiskSets, sum_by
from frequentist._solver import Equations, solve

# Given parameters and `each`: the log-likelihood and its gradient, which is by subject if `each`.
# Both are weighted.
Likelihood = Callable[[Array, bool], tuple[float, Array]]


@dataclass(frozen=True)
class Classes:
    """The true classes of misclassified covariates.

    Attributes:
        possible: (subjects, classes) false where validation rules a class out.
        factors: Made by `error_table` and `categorical`, with subjects as units and classes as
            states. Their product is Pr(class, recorded covariates), or Pr(class | recorded
            covariates).
    """

    possible: Array
    factors: Sequence[Factor] = ()


class Mixture:
    """The sum over classes, taken outside each subject's whole likelihood."""

    def __init__(self, sets: RiskSets, classes: Classes | None) -> None:
        classes = classes or Classes(np.ones((sets.n_subjects, 1), dtype=bool))
        if len(classes.possible) != sets.n_subjects:
            raise InputError(f"The classes need a row for each of the {sets.n_subjects} subjects.")
        self.sets, self.shape = sets, classes.possible.shape
        self.prior = Product(classes.possible, classes.factors)
        if self.prior.impossible.size:
            raise InputError(
                f"No true class is possible for subjects {self.prior.impossible[:5].tolist()}."
            )
        self.weights = np.zeros(sets.n_subjects)
        self.weights[sets.subject] = sets.weights
        if self.shape[1] > 1 and np.any(self.weights[sets.subject] != sets.weights):
            raise InputError(
                "With misclassified covariates, all of a subject's rows must have the same weight."
            )

    def mix(self, parameters: Array, by_row: Array, each: bool) -> tuple[float, Array, Array]:
        """From each row's log-likelihood by class (n, classes): the total, each row's weighted
        posterior class probabilities, and the gradient in the classes' own parameters.
        """
        sets, prior = self.sets, self.prior
        if self.shape[1] == 1:
            return (
                float(sets.weights @ by_row[:, 0]),
                sets.weights[:, None],
                np.zeros((sets.n_subjects, 0) if each else 0),
            )
        terms = prior.terms(parameters)
        by_subject = sum_by(sets.subject, by_row, sets.n_subjects)
        log, share = prior.marginalise(terms.log + by_subject[prior.unit, prior.state])
        weighted = share * self.weights[prior.unit]
        gradient = (
            sum_by(prior.unit, terms.gradient, sets.n_subjects, weighted)
            if each
            else weighted @ terms.gradient
        )
        return float(self.weights @ log), prior.table(weighted)[sets.subject], gradient

    def probabilities(self, parameters: Array) -> Array:
        """(subjects, classes): Pr(class | recorded covariates)."""
        return self.prior.table(self.prior.marginalise(self.prior.terms(parameters).log)[1])


@dataclass(frozen=True)
class Maximum:
    parameters: Array
    log_likelihood: float
    information: Array
    scores: Array
    sandwich: Sandwich


def maximise(
    likelihood: Likelihood,
    start: Array,
    scale: Array,
    free: Array,
    outside: Array,
    may_vanish: Array,
    weight: float,
) -> Maximum:
    """Quasi-Newton steps on the analytic gradient, then Newton's on its central differences.

    The parameters in `may_vanish` are logs of hazards or error rates, whose maximum may lie at
    zero. Those that account for under a hundredth of a subject of the typical `weight` are held
    where the search left them.
    """

    def total(point: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            return likelihood(point, False)

    def information(point: Array, wanted: Array) -> Array:
        matrix = np.zeros((point.size, point.size))
        for at in np.flatnonzero(wanted):
            step = np.where(np.arange(point.size) == at, 1e-4 / scale[at], 0.0)
            matrix[:, at] = (total(point - step)[1] - total(point + step)[1]) / (2 * step[at])
        return matrix

    measured: list[Array] = []  # where the curvature was last measured, and what it was

    def system(point: Array) -> Equations:
        objective, gradient = total(point)
        if not measured or np.abs((point - measured[0]) * scale).max() > 1e-3:
            measured[:] = point, information(point, free)
        return Equations(gradient, (measured[1] + measured[1].T) / 2, objective)

    parameters = _climb(total, start, scale, free, likelihood(start, True)[1])
    free = free & ~(
        may_vanish & (np.abs(likelihood(parameters, True)[1]).sum(axis=0) < 0.01 * weight)
    )
    parameters = solve(system, parameters, scale, free)
    matrix = information(parameters, free | (np.diag(outside) > 0))
    objective, scores = likelihood(parameters, True)
    return Maximum(parameters, objective, matrix, scores, Sandwich(matrix, free, outside))


def _climb(
    total: Callable[[Array], tuple[float, Array]],
    start: Array,
    scale: Array,
    free: Array,
    scores: Array,
) -> Array:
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
    with np.errstate(all="ignore"):
        found = scipy.optimize.minimize(
            loss, np.zeros(free.sum()), jac=True, method="BFGS", options={"gtol": 1e-4}
        )
    return place(found.x)
