"""A formula's columns in standard units, for the models that mechanisms have of their own."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr.formula import rank
from bayescr.formula.encoder import Encoder
from bayescr.support.arrays import Array


class StandardDesign(NamedTuple):
    """A fitted formula and its standardised design matrix."""

    encoder: Encoder
    matrix: Array  # (rows, m) in units of their s.d., and centred if there is an intercept

    @property
    def terms(self) -> list[str]:
        """The names of the matrix's columns, with any intercept first."""
        names = self.encoder.names
        return ["Intercept", *names] if self.encoder.intercept else names


def standard_design(formula: str, table: pd.DataFrame, repeats: Array) -> StandardDesign:
    """Fit a formula, refuse collinear columns, and standardise the rest."""
    encoder, matrix = Encoder.fit(formula, table, repeats)
    rank.full_rank(matrix, encoder.names, intercept=encoder.intercept)
    return StandardDesign(encoder, standardise(matrix, repeats, intercept=encoder.intercept))


def standardise(matrix: Array, repeats: Array, *, intercept: bool = True) -> Array:
    """Scale columns to unit mean square, weighting rows by `repeats`.

    `matrix` is (rows, m) or (rows, true classes, m). With `intercept`, the columns are centred
    before scaling, and a column of ones is put first.
    """
    middle_axes = tuple(range(matrix.ndim - 2))

    def mean(values: Array) -> Array:
        return np.average(values, axis=0, weights=repeats).mean(axis=middle_axes)

    centred = matrix - mean(matrix) if intercept else matrix
    scaled = centred / np.sqrt(mean(centred**2))
    ones = np.ones((*matrix.shape[:-1], int(intercept)))
    return np.concatenate([ones, scaled], axis=-1)
