"""Probabilities that are logistic in time and covariates, for everyone in every risk set."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from frequentist._core.base import NEVER, Array, InputError
from frequentist._core.risk_sets import Kernel, RiskSets


@dataclass(frozen=True)
class Logistic:
    """The design of a logit: an intercept, then `covariates`, then `time_terms`.

    Attributes:
        covariates: (n, a) for every row.
        time_terms: (E, b) functions of time alone, at each case's event time.
        where: (n,) rows outside which the probability is zero.
    """

    covariates: Array | None = None
    time_terms: Array | None = None
    where: Array | None = None

    def _parts(self, sets: RiskSets) -> tuple[Array, Array]:
        """The design's columns that go with the row (n, 1 + a), and with the event time (D, b)."""
        rows = np.ones((sets.size, 1))
        if self.covariates is not None:
            rows = np.column_stack([rows, self.covariates])
        if self.time_terms is None:
            return rows, np.zeros((sets.times.size, 0))
        times = np.zeros((sets.times.size, self.time_terms.shape[1]))
        times[sets.slot] = self.time_terms
        return rows, times

    def at_cases(self, sets: RiskSets) -> Array:
        """Return the design (E, 1 + a + b) at each case's own event."""
        rows, times = self._parts(sets)
        return np.column_stack([rows[sets.cases], times[sets.slot]])

    def kernel(
        self, sets: RiskSets, coefficients: Array, link: Callable[[Array], Array] | None = None
    ) -> Kernel:
        """The probability, or another function `link` of its logit, by row and event time."""
        link = link or scipy.special.expit
        rows, times = self._parts(sets)
        of_row = rows @ coefficients[: rows.shape[1]]
        of_time = times @ coefficients[rows.shape[1] :]
        row_nodes, time_nodes = _nodes(of_row), _nodes(of_time)
        if row_nodes.size <= time_nodes.size:
            kernel = Kernel(_basis(of_row, row_nodes), link(of_time[:, None] + row_nodes))
        else:
            kernel = Kernel(link(of_row[:, None] + time_nodes), _basis(of_time, time_nodes))
        if self.where is None:
            return kernel
        return Kernel(kernel.rows * self.where[:, None], kernel.times)

    def slopes(self, sets: RiskSets, coefficients: Array) -> list[Kernel]:
        """The derivative of the probability in each coefficient."""
        slope = self.kernel(sets, coefficients, _expit_slope)
        rows, times = self._parts(sets)
        by_row = [Kernel(slope.rows * column[:, None], slope.times) for column in rows.T]
        by_time = [Kernel(slope.rows, slope.times * column[:, None]) for column in times.T]
        return by_row + by_time


@dataclass(frozen=True)
class ErrorRate:
    """Pr(recorded as cause `recorded` | truly cause `true`), Ha's r(t, W).

    Attributes:
        true: The real cause's number.
        recorded: The recorded cause's number.
        coefficients: Of the logit, in the order of `design`.
        covariance: Of the coefficients, if they come from a validation study. It is added to the
            variance.
        design: What the logit depends on.
    """

    true: int
    recorded: int
    coefficients: Array
    covariance: Array | None = None
    design: Logistic = Logistic()

    @classmethod
    def constant(cls, true: int, recorded: int, rate: float, variance: float = 0.0) -> ErrorRate:
        """A constant rate, with its variance on the probability scale."""
        if not 0 <= rate < 1:
            raise InputError(f"A rate must lie in [0, 1), not {rate}.")
        if variance < 0:
            raise InputError(f"A rate's variance must not be negative, but is {variance}.")
        if true == recorded:
            raise InputError(f"true and recorded must be different causes, but both are {true}.")
        if rate < 1e-100:
            return cls(true, recorded, np.array([NEVER]))
        logit = np.log(rate / (1 - rate))
        logit_variance = variance / (rate * (1 - rate)) ** 2
        return cls(true, recorded, np.array([logit]), np.array([[logit_variance]]))

    @property
    def outside(self) -> Array:
        """The coefficients' covariance, which is zero if none was given."""
        size = self.coefficients.size
        return np.zeros((size, size)) if self.covariance is None else self.covariance


def check_invertible(matrices: Array) -> None:
    """Raise if any of the matrices (..., K, K) of Pr(recorded | true cause) is singular."""
    if np.abs(np.linalg.det(matrices)).min() < 1e-10:
        raise InputError(
            "The matrix of misattribution rates is singular: the record says nothing about the "
            "cause."
        )


def _expit_slope(logit: Array) -> Array:
    return scipy.special.expit(logit) * scipy.special.expit(-logit)


def _nodes(values: Array) -> Array:
    """The distinct values if they are few, or else enough Chebyshev nodes for an error of 1e-13.

    The logistic function's nearest poles lie at +-i pi, which fixes the rate of convergence.
    """
    low, high = values.min(), values.max()
    if low == high:
        return values[:1]
    needed = int(np.ceil(30 / np.arcsinh(2 * np.pi / (high - low)))) + 1
    distinct = np.unique(values)
    if distinct.size <= needed:
        return distinct
    angles = np.pi * (np.arange(needed) + 0.5) / needed
    return (low + high) / 2 - (high - low) / 2 * np.cos(angles)


def _basis(values: Array, nodes: Array) -> Array:
    """Return interpolation weights (values, nodes), exact where the values are the nodes."""
    hits = values[:, None] == nodes
    if hits.any(axis=1).all():
        return hits.astype(float)
    low, high = values.min(), values.max()

    def polynomials(points: Array) -> Array:
        scaled = (2 * points - low - high) / (high - low)  # onto [-1, 1]
        return np.polynomial.chebyshev.chebvander(scaled, nodes.size - 1)

    return polynomials(values) @ np.linalg.inv(polynomials(nodes))
