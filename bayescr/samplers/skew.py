"""The directions in which a posterior is skewed, and a marginal distribution for each.

A log hazard that rests on n events has an s.d. and a skewness of about 1 / sqrt(n). So the skewed
directions are those of the least certain log hazards: a rare level's, or a thin interval's.
"""

from __future__ import annotations

import numpy as np
import scipy

from bayescr.arrays import Array
from bayescr.posterior.frame import Frame
from bayescr.posterior.surface import Surface

_UNCERTAIN = 0.1  # the s.d. of a log hazard, above which it has a marginal of its own
_MOST_AXES = 200
_HALF_GRID = np.array([0.6, 1.2, 1.9, 2.7, 3.7, 5, 7, 10, 15, 25])
GRID = np.r_[-_HALF_GRID[::-1], 0, _HALF_GRID]  # in s.d., at which the log density is measured
_FINE = np.sinh(np.linspace(-1, 1, 1201) * np.arcsinh(GRID[-1]))
_SCORES = np.linspace(-5, 5, 101)
_DEEPEST = 60.0  # below its peak, beyond which a log density is as good as minus infinity
_WIDER = 0.92  # the power of each marginal, since a slice is narrower than a margin


def skewed_first(surface: Surface, frame: Frame) -> tuple[Array, int]:
    """A rotation of the frame's axes, and how many of the new ones are skewed.

    The first follows the least certain log hazard or parameter, the next the least certain given
    that, and so on.
    """
    of_baseline = surface.baseline_slopes
    others = np.setdiff1d(np.arange(frame.origin.size), of_baseline.indices)
    quantities = np.vstack([frame.axes[others], of_baseline @ frame.axes])
    rotation, triangle, _ = scipy.linalg.qr(quantities.T, pivoting=True)
    sd = np.diag(triangle)
    rotation[:, : sd.size] *= np.where(sd < 0, -1, 1)
    return rotation, min(int((np.abs(sd) > _UNCERTAIN).sum()), _MOST_AXES)


class Marginal:
    """The distribution along one axis, from its log density on `GRID`."""

    def __init__(self, log_density: Array) -> None:
        fall = np.minimum(log_density.max() - log_density, _DEEPEST)
        # The root of the fall is nearly straight, so it interpolates well.
        self._root = scipy.interpolate.Akima1DInterpolator(GRID, np.sqrt(fall + 2))
        density = np.exp(-_WIDER * self._root(_FINE) ** 2)
        below = scipy.integrate.cumulative_trapezoid(density, _FINE, initial=0)
        self._quantiles = np.interp(scipy.special.ndtr(_SCORES), below / below[-1], _FINE)

    def from_normal(self, score: Array) -> tuple[Array, Array]:
        """The value at each normal score, and the log of its slope in that score."""
        piece = np.clip(_SCORES.searchsorted(score) - 1, 0, _SCORES.size - 2)
        slope = (np.diff(self._quantiles) / np.diff(_SCORES))[piece]
        return self._quantiles[piece] + slope * (score - _SCORES[piece]), np.log(slope)

    def slope(self, values: Array) -> Array:
        """Of the log density that was measured."""
        return -2 * self._root(values) * self._root(values, 1)
