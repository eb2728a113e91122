"""Several factors multiplied together, and summed over each unit's states."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from frequentist._core.base import NEVER, Array
from frequentist._likelihood.factors import Evidence, Factor, Terms


class UnitStatePairs(NamedTuple):
    """Each unit with each state that it could have. The units are in increasing order."""

    unit: Array
    state: Array
    log_weight: Array
    shape: tuple[int, int]  # the numbers of units and of states


class OutsideLikelihood(NamedTuple):
    """The log-likelihood of the factors' `Evidence` from other studies, with its derivatives."""

    log: float
    gradient: Array
    information: Array  # its diagonal


class Product:
    """Several factors times fixed `weights` (units, states), for the pairs that are possible."""

    def __init__(self, weights: Array | UnitStatePairs, factors: Sequence[Factor]) -> None:
        pairs = weights if isinstance(weights, UnitStatePairs) else _pairs_of(weights)
        self.factors = factors
        self.start = np.concatenate([[], *(factor.start for factor in factors)])
        self.free = np.concatenate([np.zeros(0, dtype=bool), *(factor.free for factor in factors)])
        self.outside = _block_diagonal([factor.outside for factor in factors])
        self.unit, self.state, self._fixed, self.shape = pairs
        possible = self._terms(self.start).log > NEVER * 0.9
        self.unit, self.state, self._fixed = (values[possible] for values in pairs[:3])
        self.impossible = np.flatnonzero(np.bincount(self.unit, minlength=self.shape[0]) == 0)
        self._first = self.unit.searchsorted(np.arange(self.shape[0]))
        self._latest: tuple[Array, Terms] | None = None

    def terms(self, parameters: Array) -> Terms:
        """The product's log and derivatives.

        The latest answer is kept, because these parameters often stand still while the hazards'
        move.
        """
        if self._latest is None or not np.array_equal(parameters, self._latest[0]):
            self._latest = parameters.copy(), self._terms(parameters)
        return self._latest[1]

    def _terms(self, parameters: Array) -> Terms:
        bounds = np.cumsum([0, *(factor.start.size for factor in self.factors)])
        parts = [
            factor.terms(parameters[first:stop], self.unit, self.state)
            for factor, (first, stop) in zip(self.factors, pairwise(bounds), strict=True)
        ]

        def curvature(weights: Array) -> Array:
            return _block_diagonal([_curvature(part, weights) for part in parts])

        gradient = np.hstack([np.zeros((self.unit.size, 0)), *(part.gradient for part in parts)])
        return Terms(self._fixed + sum(part.log for part in parts), gradient, curvature)

    def marginalise(self, log: Array) -> tuple[Array, Array]:
        """Sum `exp(log)` over each unit's states.

        Returns the log sums, and each pair's share of its sum.
        """
        return log_sums(log, self.unit, self._first)

    def outside_likelihood(self, parameters: Array) -> OutsideLikelihood:
        """Return the log-likelihood of the normal estimates and binomial counts in `Evidence`."""
        stated = [
            each or Evidence()
            for factor in self.factors
            for each in factor.evidence or [None] * factor.start.size
        ]
        mean, precision, successes, failures = np.reshape(stated, (-1, 4)).T
        trials, chance = successes + failures, scipy.special.expit(parameters)
        of_counts = successes * parameters - trials * np.logaddexp(0, parameters)
        return OutsideLikelihood(
            log=float(np.sum(of_counts - precision * (parameters - mean) ** 2 / 2)),
            gradient=successes - trials * chance - precision * (parameters - mean),
            information=trials * chance * (1 - chance) + precision,
        )

    def table(self, values: Array) -> Array:
        """Spread a value for each pair into a (units, states) table, with 0 where impossible."""
        table = np.zeros(self.shape)
        table[self.unit, self.state] = values
        return table


def _pairs_of(weights: Array) -> UnitStatePairs:
    unit, state = np.nonzero(weights)
    log_weight = np.log(np.asarray(weights[unit, state], dtype=float))
    return UnitStatePairs(unit, state, log_weight, (len(weights), weights.shape[1]))


def _curvature(terms: Terms, weights: Array) -> Array:
    size = terms.gradient.shape[1]
    return np.zeros((size, size)) if terms.curvature is None else terms.curvature(weights)


def _block_diagonal(blocks: Sequence[Array]) -> Array:
    """SciPy's `block_diag`, but (0, 0) when there are no blocks."""
    return scipy.linalg.block_diag(np.zeros((0, 0)), *blocks)


def log_sums(log: Array, group: Array, first: Array) -> tuple[Array, Array]:
    """The log of each group's sum of `exp(log)`, and each term's share of it.

    The groups are runs, which start at `first`.
    """
    peak = np.maximum.reduceat(log, first)
    shifted = np.exp(log - peak[group])
    total = np.add.reduceat(shifted, first)
    return peak + np.log(total), shifted / total[group]
