"""How coefficients map onto causes, and the covariates as the estimators hold them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from frequentist._core.base import Array, InputError, pieces


@dataclass(frozen=True)
class Effects:
    """Which coefficients enter which cause.

    Coefficient c multiplies covariate `column[c]`, and enters cause k with the factor
    `loading[c, k]`. This covers a formula per cause, terms common to all causes, and Chatterjee's
    second stage, where a row of `loading` is a column of the design matrix B.
    """

    column: Array
    loading: Array

    @classmethod
    def separate(cls, covariates: int, causes: int) -> Effects:
        """Give every covariate its own effect on every cause.

        Coefficients are ordered cause by cause.
        """
        column = np.tile(np.arange(covariates), causes)
        loading = np.repeat(np.eye(causes), covariates, axis=0)
        return cls(column, loading)


class CentredDesign:
    """Covariates measured from `centre`, and the map from coefficients to log hazard ratios."""

    def __init__(
        self,
        x: ArrayLike,
        weights: Array,
        causes: int,
        effects: Effects | None,
        centre: Array | None = None,
    ) -> None:
        values = np.asarray(x, dtype=float)
        if values.ndim < 2 or values.shape[0] != weights.size or not np.isfinite(values).all():
            raise InputError(
                f"x must be a finite array with {weights.size} rows and a column for each "
                "covariate."
            )
        self.width = values.shape[-1]
        self.causes = causes
        self.effects = effects or Effects.separate(self.width, causes)
        self.size = self.effects.column.size
        if self.effects.loading.shape != (self.size, causes):
            raise InputError(f"The effects' loading must have shape ({self.size}, {causes}).")
        if centre is None:
            total = weights @ (values if values.ndim == 2 else values.mean(axis=1))
            centre = total / weights.sum()
        self.centre = centre
        # [1, x]: one pass gives S0 and S1
        self.augmented = np.ones((*values.shape[:-1], self.width + 1))
        self.x = np.subtract(values, centre, out=self.augmented[..., 1:])
        by_row = tuple(range(values.ndim - 1))
        reach = np.max([np.abs(self.x[rows]).max(axis=by_row) for rows in pieces(len(values))], 0)
        self.scale = np.where(reach > 0, reach, 1.0)[self.effects.column]
        self._picks = np.arange(self.width)[:, None] == self.effects.column

    def to_cause(self, cause: int) -> Array:
        """Return the matrix (P, C) that takes the coefficients to one cause's log hazard ratios."""
        return self._picks * self.effects.loading[:, cause]

    def beta(self, coefficients: Array) -> Array:
        """Return the log hazard ratios (P, K), given the coefficients (C,)."""
        return self._picks @ (coefficients[:, None] * self.effects.loading)

    @cached_property
    def columns(self) -> Array:
        """The covariates as (P, n), so that sums over rows run through memory in order."""
        columns = np.empty(self.x.T.shape)
        for rows in pieces(len(self.x)):
            columns[..., rows] = self.x[rows].T
        return columns

    def risks(self, beta: Array) -> Array:
        """Return the relative risks exp(x'beta) (K, n), given the log hazard ratios (P, K)."""
        linear = np.dot(beta.T, self.columns)
        return np.exp(linear, out=linear)

    def gram(self, weights: Array) -> Array:
        """Return the weighted sum of x x' (P, P), in pieces that stay in the processor's cache."""
        columns, parts = self.columns, pieces(weights.size)
        products = ((columns[:, rows] * weights[rows]) @ columns[:, rows].T for rows in parts)
        return np.asarray(sum(products))


def cause_codes(cause: ArrayLike, n: int, effects: Effects | None) -> tuple[Array, int]:
    """Return the `n` cases' causes as integers from 0, and the number of causes."""
    codes = np.asarray(cause)
    if codes.shape != (n,) or codes.dtype.kind not in "iu" or codes.min() < 0:
        raise InputError(f"cause must hold an integer from 0 upwards for each of the {n} cases.")
    count = int(codes.max()) + 1 if effects is None else effects.loading.shape[1]
    return codes, count
