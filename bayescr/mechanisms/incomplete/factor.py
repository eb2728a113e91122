"""The factors of a_ic for an incomplete covariate: a multinomial logit, or a normal regression.

A shift is the coefficient of one more column, which marks the subjects who have a gap.
"""

from __future__ import annotations

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import scipy

import frequentist as fq
from bayescr.cohort.mechanism_protocol.factors import CovariateRegression, Maths
from bayescr.mechanisms.incomplete.sequential_regressions import ChainRegression
from bayescr.mechanisms.multinomial import against_first
from bayescr.parameters.vector import NUISANCE, Parameters
from bayescr.spec.priors import Normal, plug_in
from bayescr.support.arrays import Array

LOG_SD = Normal(0.0, 1.0)  # of the residual, in the s.d. of the recorded values
_LOG_ROOT = float(np.log(2 * np.pi) / 2)


class Levels(NamedTuple):
    """A factor's `CovariateRegression`: Pr(level l) = exp(z'gamma_l) / sum_m exp(z'gamma_m)."""

    design: Array  # (distinct, m) z
    cell: Array  # (rows,) in a flattened table (distinct, levels)
    gamma: Array  # (m, levels) positions in theta, of which 0 holds a zero

    def log_probability(self, theta: Array, maths: Maths) -> Array:
        """Return (rows,): log Pr(each candidate's level)."""
        logits = self.design @ theta[self.gamma]
        return (logits - maths.log_sum_exp(logits, 1)).ravel()[self.cell]

    def in_batch(self, theta: Array) -> Array:
        """Return (rows, draws): `log_probability` at each column of `theta`.

        The logits are taken against the first level, whose own is then 0 and needs no work.
        """
        gamma, (distinct, draws) = theta[self.gamma.T], (len(self.design), theta.shape[1])
        logits = np.empty((len(gamma), distinct, draws), theta.dtype)
        logits[0], later = 0.0, np.matmul(self.design, gamma[1:] - gamma[0], out=logits[1:])
        row, level = np.divmod(self.cell, len(gamma))
        log = logits.reshape(-1, draws).take(level * distinct + row, axis=0)
        log -= np.log(np.exp(later, out=later).sum(axis=0, initial=1.0)).take(row, axis=0)
        return log

    @property
    def elements(self) -> Array:
        """The positions (q,) in theta that it uses."""
        return self.gamma[self.gamma > 0]

    def take(self, rows: Array | slice) -> Levels:
        """Return the table of these `rows`, with only the design that they use."""
        row, level = np.divmod(self.cell[rows], self.gamma.shape[1])
        used, row = np.unique(row, return_inverse=True)
        return Levels(self.design[used], row * self.gamma.shape[1] + level, self.gamma)

    def score(self, theta: Array, counts: Array) -> Array:
        """Return (q,): the gradient of the sum over the rows, each taken `counts` times."""
        seen = self._seen(counts)
        surprise = seen - seen.sum(axis=0) * self._chances(theta)
        return (surprise @ self.design).T[self.gamma > 0]

    def information(self, theta: Array, counts: Array) -> Array:
        """Return (q, q): minus the Hessian of the sum over the rows, each taken `counts` times."""
        total, chances = self._seen(counts).sum(axis=0), self._chances(theta)
        whole = np.zeros(2 * self.gamma.shape)  # (m, levels, m, levels)
        free = np.flatnonzero(self.gamma.any(axis=0))
        for level, other in combinations_with_replacement(free, 2):
            covariance = chances[level] * ((level == other) - chances[other])
            block = (self.design.T * (total * covariance)) @ self.design
            whole[:, level, :, other] = whole[:, other, :, level] = block
        return whole[self.gamma > 0][:, self.gamma > 0]

    def scores(self, theta: Array) -> Array:
        """Return (rows, q): each row's gradient."""
        column, level = np.nonzero(self.gamma)
        row, own = np.divmod(self.cell, self.gamma.shape[1])
        surprise = np.eye(self.gamma.shape[1])[:, own] - self._chances(theta)[:, row]
        return (self.design.T[:, row][column] * surprise[level]).T

    def _chances(self, theta: Array) -> Array:
        """Return (levels, distinct): each level's probability at each row of the design."""
        return scipy.special.softmax(theta[self.gamma.T] @ self.design.T, axis=0)

    def _seen(self, counts: Array) -> Array:
        """Return (levels, distinct): the sum of the `counts` in each cell."""
        shape = len(self.design), self.gamma.shape[1]
        return np.bincount(self.cell, counts, shape[0] * shape[1]).reshape(shape).T.copy()


class Measured(NamedTuple):
    """A measurement's `CovariateRegression`: normal, with the mean z'gamma and the s.d. sigma."""

    design: Array  # (distinct, m) z
    row: Array  # (rows,) of `design`
    value: Array  # (rows,)
    gamma: Array  # (m,) positions in theta
    log_sigma: Array  # (1,) the same

    def log_probability(self, theta: Array, maths: Maths) -> Array:
        """Return (rows,): the log density of each candidate's value."""
        log_sigma = theta[self.log_sigma].sum()
        residual = self.value - (self.design @ theta[self.gamma])[self.row]
        return -((residual * maths.exp(-log_sigma)) ** 2) / 2 - log_sigma - _LOG_ROOT

    def in_batch(self, theta: Array) -> Array:
        """Return (rows, draws): `log_probability` at each column of `theta`."""
        log_sigma, log = theta[self.log_sigma], (self.design @ theta[self.gamma]).take(self.row, 0)
        log -= self.value[:, None]
        log *= log
        log *= -np.exp(-2 * log_sigma) / 2
        log -= log_sigma + _LOG_ROOT
        return log

    @property
    def elements(self) -> Array:
        """The positions (q,) in theta that it uses."""
        return np.r_[self.gamma, self.log_sigma]

    def take(self, rows: Array | slice) -> Measured:
        """Return the table of these `rows`, with only the design that they use."""
        used, row = np.unique(self.row[rows], return_inverse=True)
        return self._replace(design=self.design[used], row=row, value=self.value[rows])

    def score(self, theta: Array, counts: Array) -> Array:
        """Return (q,): the gradient of the sum over the rows, each taken `counts` times."""
        residual, sigma = self._standardised(theta)
        of_mean = self._by_design(counts * residual) @ self.design / sigma
        return np.r_[of_mean, counts @ (residual**2 - 1)]

    def information(self, theta: Array, counts: Array) -> Array:
        """Return (q, q): minus the Hessian of the sum over the rows, each taken `counts` times."""
        residual, sigma = self._standardised(theta)
        of_mean = (self.design.T * self._by_design(counts)) @ self.design / sigma**2
        crossed = 2 * self.score(theta, counts)[None, :-1]
        return np.block([[of_mean, crossed.T], [crossed, 2 * counts @ residual**2]])

    def scores(self, theta: Array) -> Array:
        """Return (rows, q): each row's gradient."""
        residual, sigma = self._standardised(theta)
        return np.column_stack([self.design[self.row] * residual[:, None] / sigma, residual**2 - 1])

    def _standardised(self, theta: Array) -> tuple[Array, float]:
        sigma = np.exp(theta[self.log_sigma[0]])
        return (self.value - (self.design @ theta[self.gamma])[self.row]) / sigma, sigma

    def _by_design(self, values: Array) -> Array:
        return np.bincount(self.row, values, len(self.design))


def regression(link: ChainRegression, parameters: Parameters) -> CovariateRegression:
    """Return one covariate's factor, and add its coefficients and shifts to `parameters`."""
    variable, block = link.variable, f"gaps {link.variable.header}"
    design = np.column_stack([link.design, link.shifted]) if variable.shifts else link.design
    levels = variable.levels
    if levels:
        gamma = against_first(parameters, block, levels, link.terms)
    else:
        names = [f"{block}: {term}" for term in [*link.terms, "log s.d."]]
        gamma = parameters.add(block, names, [NUISANCE] * len(link.terms) + [LOG_SD])
    shifts = {
        level: parameters.add_coefficient(variable.shift_name(level), shift)
        for level, shift in variable.shifts.items()
    }
    if not levels:
        mean = np.array([*gamma[:-1], *shifts.values()])
        return Measured(design, link.row, link.value, mean, gamma[-1:])
    if shifts:
        gamma = np.vstack([gamma, [shifts.get(level, 0) for level in levels]])
    return Levels(design, link.row * len(levels) + variable.level_of(link.value), gamma)


def frequentist_factor(link: ChainRegression) -> fq.CovariateModel:
    """Return one covariate's factor for `frequentist`, with each shift as a mean and a variance."""
    variable, levels = link.variable, link.variable.levels
    shifts = [plug_in(variable.shifts.get(level, 0.0)) for level in levels or [""]]
    mean, variance = np.transpose(shifts)
    value = variable.level_of(link.value) if levels else link.value
    return fq.CovariateModel(
        link.design, link.row, value, len(levels), link.shifted, mean, variance
    )
