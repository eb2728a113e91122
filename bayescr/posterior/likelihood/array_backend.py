"""The array library in which the likelihood is evaluated: NumPy here, and PyTensor in `graph`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from bayescr.cohort.mechanism_protocol.factors import CovariateRegression, FactorTable, Maths
from bayescr.posterior.likelihood.tables import RiskSpans
from bayescr.support.arrays import Array


def _log_sum_exp(values: Array, axis: int) -> Array:
    in_front = np.ascontiguousarray(np.moveaxis(values, axis, 0))  # a short last axis is slow
    peak = in_front.max(axis=0)
    return np.expand_dims(peak + np.log(np.exp(in_front - peak).sum(axis=0)), axis)


def _softplus(values: Array) -> Array:
    return np.logaddexp(0.0, values)


def _sigmoid(values: Array) -> Array:
    return scipy.special.expit(values)


class ArrayBackend:
    """NumPy, at one value of the parameters."""

    maths = Maths(np.exp, np.log, _sigmoid, _softplus, _log_sum_exp)
    draws: tuple[int, ...] = ()  # the shape that every vector has beyond its first axis

    def data(self, array: Array) -> Array:
        """Line up a data array with values that depend on the parameters."""
        return array

    def flat(self, table: Array) -> Array:
        """Flatten a table (rows, K) to (rows x K,)."""
        return table.reshape((-1, *self.draws))

    def table(self, array: Array) -> Array:
        """Lay out an array as a table (rows, K), with any draws among its columns."""
        return array

    def by_state(self, values: Array) -> Array:
        """Line up `values` (K,) with the columns of a table."""
        return values

    def risks(self, x: Array, beta: Array) -> Array:
        """Return the relative risks exp(x'beta), (rows, K)."""
        linear = x @ beta
        return np.exp(linear, out=linear)

    def integrals(self, baseline: Array, spans: RiskSpans) -> Array:
        """Return the integral of h0_k over each span, (spans, K)."""
        in_run, in_cell = baseline[spans.run], baseline[spans.cell]
        return spans.whole[:, None] * in_run + spans.part[:, None] * in_cell

    def over_states(self, first: Array, second: Array) -> Array:
        """Multiply two tables and sum over the states, to give (rows,)."""
        return (first * second).sum(axis=1)

    def transposed(self, table: Array) -> Array:
        """Transpose a table, laid out so that its rows are quick to gather."""
        return np.ascontiguousarray(table.T)

    def side_by_side(self, tables: Sequence[Array]) -> Array:
        """Join tables along their columns."""
        return np.concatenate(tables, axis=1)

    def sum_by(self, group: Array, values: Array, size: int) -> Array:
        """Sum `values` within each of `size` groups."""
        return np.bincount(group, values, size)

    def log_sum_by(self, group: Array, values: Array, anchor: Array) -> Array:
        """Return the log of each group's sum of exp(values), shifted so as not to overflow."""
        shift = self.shift(group, values, anchor)
        total = self.sum_by(group, self.maths.exp(values - shift[group]), anchor.shape[0])
        return shift + self.maths.log(total)

    def shift(self, group: Array, values: Array, anchor: Array) -> Array:
        """Return what `log_sum_by` takes off each group: here its largest value."""
        return np.maximum.reduceat(values, group.searchsorted(np.arange(anchor.size)))

    def log_factor(self, table: FactorTable, theta: Array) -> Array:
        """Return the log of a mechanism's factor, for each row of its table."""
        return table.log_probability(theta, self.maths)

    def log_regression(self, table: CovariateRegression, theta: Array) -> Array:
        """Return log Pr(a covariate | the others), for each row of its regression."""
        return self.log_factor(table, theta)


class Batch(ArrayBackend):
    """NumPy, at D values at once. A vector (n,) becomes (n, D), and a table (n, K) (n, K x D)."""

    def __init__(self, draws: int) -> None:
        self.draws = (draws,)

    def data(self, array: Array) -> Array:
        """Add an axis for the draws."""
        return array[..., None]

    def table(self, array: Array) -> Array:
        """Reshape (rows, K, D) to (rows, K x D)."""
        return array.reshape(len(array), array.shape[1] * array.shape[2])

    def by_state(self, values: Array) -> Array:
        """Repeat each state's value for every draw, to give (K x D,)."""
        return np.repeat(values, self.draws)

    def integrals(self, baseline: Array, spans: RiskSpans) -> Array:
        """Return the integral of h0_k over each span, (spans, K x D)."""
        return time_by_span(spans, len(baseline)).T @ baseline

    def over_states(self, first: Array, second: Array) -> Array:
        """Multiply two tables and sum over the states, to give (rows, D)."""
        shape = len(first), -1, *self.draws
        return np.einsum("rkd,rkd->rd", first.reshape(shape), second.reshape(shape))

    def sum_by(self, group: Array, values: Array, size: int) -> Array:
        """Sum `values` (n, D) within each group, to give (size, D)."""
        return membership(group, size, np.ones(group.size, values.dtype)) @ values

    def shift(self, group: Array, values: Array, anchor: Array) -> Array:
        """Return the value at each group's `anchor`, (groups, D)."""
        return values[anchor]

    def log_factor(self, table: FactorTable, theta: Array) -> Array:
        """Return the log of a factor, (rows, D), at `theta` (elements, D)."""
        return np.ascontiguousarray(table.log_probability(theta.T, self.maths).T)

    def log_regression(self, table: CovariateRegression, theta: Array) -> Array:
        """Return a regression's log probabilities, (rows, D), at `theta` (elements, D)."""
        return table.in_batch(theta)


def membership(group: Array, size: int, weights: Array | None = None) -> scipy.sparse.csc_array:
    """Return the matrix (size, n) that adds up the rows of each group, with any `weights`."""
    entries = np.ones(group.size) if weights is None else weights
    return scipy.sparse.csc_array((entries, group, np.arange(group.size + 1)), (size, group.size))


def time_by_span(spans: RiskSpans, stretches: int) -> scipy.sparse.csc_array:
    """Return the spans as a sparse table (stretches, spans), with entries as `PersonTime.time`."""
    entries = np.column_stack([spans.part, spans.whole]).ravel()
    stretch = np.column_stack([spans.cell, spans.run]).ravel()
    starts = 2 * np.arange(spans.cell.size + 1)
    return scipy.sparse.csc_array((entries, stretch, starts), (stretches, spans.cell.size))


NUMPY = ArrayBackend()
