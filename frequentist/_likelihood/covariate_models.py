"""The regression of a covariate that has gaps on the others."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from frequentist._core.base import Array
from frequentist._core.risk_sets import sum_by
from frequentist._likelihood.factors import row_kron

_RIDGE = 0.01  # as from a normal prior with an s.d. of 10


@dataclass(frozen=True)
class CovariateModel:
    """A multinomial logit against level 0, or a normal regression.

    The parameters are the coefficients, level by level; a normal one's log s.d.; and the shifts.
    A logit has a faint ridge, so that it has a maximum where some group lacks a level.

    Attributes:
        design: (distinct, m), best standardised. A row's candidates are one subject's.
        row: (V,) each candidate's row of `design`.
        value: (V,) its level, or its number.
        levels: How many there are, or 0 for a normal regression.
        shifted: (distinct,) what a shift of 1 adds to the linear predictor.
        shift: (levels,) or (1,). It is held at this value.
        variance: Of each shift, which is added to the errors.
    """

    design: Array
    row: Array
    value: Array
    levels: int
    shifted: Array
    shift: Array
    variance: Array

    @property
    def start(self) -> Array:
        """The starting parameters: zeros, and then the shifts."""
        width = self.design.shape[1]
        return np.r_[np.zeros(width * (self.levels - 1) if self.levels else width + 1), self.shift]

    @property
    def free(self) -> Array:
        """True for the parameters that are estimated, which are all but the shifts."""
        return np.arange(self.start.size) < self.start.size - self.shift.size

    @property
    def outside(self) -> Array:
        """The covariance of the parameters that are held, with zeros for the others."""
        return np.diag(np.r_[np.zeros(self.free.sum()), self.variance])

    @property
    def ridge(self) -> Array:
        """The weights w of the penalty, which takes w theta^2 / 2 from the log-likelihood."""
        return _RIDGE * self.free * bool(self.levels)

    def evaluate(self, parameters: Array) -> tuple[Array, Array]:
        """Return each candidate's log density (V,), and its slopes (V, linear predictors)."""
        own, shift = np.split(parameters, [-self.shift.size])
        linear = np.outer(self.shifted, shift)
        if self.levels:
            linear[:, 1:] += self.design @ own.reshape(self.levels - 1, -1).T
            logs, level = scipy.special.log_softmax(linear, axis=1), self.value.astype(int)
            return logs[self.row, level], np.eye(self.levels)[level] - np.exp(logs)[self.row]
        sd = np.exp(own[-1])
        z = (self.value - (self.design @ own[:-1] + linear[:, 0])[self.row]) / sd
        return -(z**2 + np.log(2 * np.pi)) / 2 - own[-1], np.column_stack([z / sd, z**2 - 1])

    def gradient(self, slopes: Array, weights: Array, subject: Array | None) -> Array:
        """Return the gradient of the weighted log densities, by `subject` (V,) if that is given."""
        by_row = sum_by(self.row, slopes, len(self.design), weights)
        of_coefficients = by_row[:, 1:] if self.levels else by_row[:, :1]
        of_shifts = self.shifted[:, None] * by_row[:, : self.shift.size]
        rest = of_shifts if self.levels else np.column_stack([by_row[:, 1], of_shifts])
        if subject is None:
            return np.r_[(of_coefficients.T @ self.design).ravel(), rest.sum(axis=0)]
        row_subject = np.zeros(len(self.design), dtype=int)
        row_subject[self.row] = subject
        scores = np.hstack([row_kron(of_coefficients, self.design), rest])
        return sum_by(row_subject, scores, subject[-1] + 1)
