"""How a formula departs from a background hazard, without changing its level.

The hazard is m l_i(t) exp(x_i'beta - A), where A is the log of the mean of exp(x_i'beta) over the
cohort's expected events. So the multiplier m is the ratio of true to expected events, whatever the
formula and the origin of its columns.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design.coefficients import loadings
from bayescr.support.arrays import Array, distinct_rows

_PATTERNS = 4096  # beyond which A is taken over a sample of the covariate patterns


class Departures(NamedTuple):
    """The covariate patterns over which A, the log of the mean relative risk, is taken."""

    is_background: Array  # (K,) 1 at that state
    columns: Array  # (patterns, C) what multiplies each coefficient in its log hazard
    share: Array  # (patterns,) of the expected events

    def log_mean(self, coefficients: Array, xp: Any) -> Array:
        """Return A = log sum(share exp(x'beta)). `xp` is NumPy or PyTensor."""
        return xp.log(self.share @ xp.exp(self.columns @ coefficients))

    def derivatives(self, coefficients: Array) -> tuple[Array, Array]:
        """Return the gradient (C,) and Hessian (C, C) of A in the coefficients."""
        tilted = scipy.special.softmax(np.log(self.share) + self.columns @ coefficients)
        mean = tilted @ self.columns
        centred = self.columns - mean
        return mean, (centred.T * tilted) @ centred


def departures_of(cohort: Cohort) -> Departures | None:
    """Return the patterns for A, or None unless a background hazard's cause has coefficients."""
    hazard, states = cohort.background, cohort.states.size
    column, loading = loadings(cohort.structure.coefficients, states)
    if hazard is None or not loading[:, hazard.state].any():
        return None
    expected = np.maximum(cohort.follow_up.weight * hazard.expected, 1e-300)
    examples, pattern = distinct_rows([cohort.x[:, column[loading[:, hazard.state] != 0]]])
    x, share = cohort.x[examples], np.bincount(pattern, expected) / expected.sum()
    if share.size > _PATTERNS:
        x, share = _representative(x, share)
    return Departures(np.eye(states)[hazard.state], x[:, column] * loading[:, hazard.state], share)


def _representative(x: Array, share: Array) -> tuple[Array, Array]:
    """Return an even sample of the patterns with the same mean, and its equal shares.

    Its A is off by a few percent of beta'Var(x)beta / 2.
    """
    order = np.lexsort(x.T)
    evenly = (np.arange(_PATTERNS) + 0.5) / _PATTERNS
    sample = x[order[share[order].cumsum().searchsorted(evenly)]]
    return sample + (share @ x - sample.mean(axis=0)), np.full(_PATTERNS, 1 / _PATTERNS)
