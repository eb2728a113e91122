"""The directions in which a posterior is skewed, and a marginal distribution for each.

A log hazard that rests on n events has an s.d. and a skewness of about 1 / sqrt(n). So the skewed
directions are those of the least certain log hazards: a rare level's, or a thin interval's.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from bayescr.posterior.draws.whitening import Whitening
from bayescr.posterior.log_posterior import LogPosterior
from bayescr.support.arrays import Array

_UNCERTAIN = 0.1  # the s.d. of a log hazard, above which it has a marginal of its own
_MOST_AXES = 200  # that have a marginal of their own
_HALF_GRID = np.array([0.6, 1.2, 1.9, 2.7, 3.7, 5, 7, 10, 15, 25])
GRID = np.r_[-_HALF_GRID[::-1], 0, _HALF_GRID]  # in s.d., at which the log density is measured
_FINE = np.sinh(np.linspace(-1, 1, 1201) * np.arcsinh(GRID[-1]))
_SCORES = np.linspace(-5, 5, 101)
_DEEPEST = 60.0  # below its peak, beyond which a log density is as good as minus infinity
_WIDER = 0.92  # the power of each marginal, since a slice is narrower than a margin
_HEAVIER = 0.25  # and what is taken off it, far into a long tail
_LOPSIDED = 0.25  # about the skewness from which a tail is long
_KNOTS, _CLIMBS = (1.9, 3.7, 7.0, 12.0, 25.0), 4  # s.d. along a long tail; most steps at each


def skewed_first(log_posterior: LogPosterior, whitening: Whitening) -> tuple[Array, int]:
    """Return a rotation of the whitened axes, and how many of the new ones are skewed.

    The first follows the least certain log hazard or parameter, the next the least certain given
    that, and so on.
    """
    of_baseline = log_posterior.baseline_slopes
    others = np.setdiff1d(np.arange(whitening.origin.size), of_baseline.indices)
    quantities = np.vstack([whitening.axes[others], of_baseline @ whitening.axes])
    rotation, triangle, _ = scipy.linalg.qr(quantities.T, pivoting=True)
    sd = np.diag(triangle)
    rotation[:, : sd.size] *= np.where(sd < 0, -1, 1)
    return rotation, min(int((np.abs(sd) > _UNCERTAIN).sum()), _MOST_AXES)


class Marginal:
    """The distribution along one axis, from its log density on `GRID`.

    Attributes:
        long_side: -1 or 1 if the tail on that side is much the longer, and otherwise 0.
    """

    def __init__(self, log_density: Array) -> None:
        fall = np.minimum(log_density.max() - log_density, _DEEPEST)
        # The root of the fall is nearly straight, so it interpolates well.
        self._root = scipy.interpolate.Akima1DInterpolator(GRID, np.sqrt(fall + 2))
        left, right = np.interp([-2.7, 2.7], GRID, fall)
        is_lopsided = abs(left - right) > _LOPSIDED * (left + right)
        self.long_side = int(np.sign(left - right)) * int(is_lopsided)

        # A long tail rests on the prior, where other parameters may find room that a slice hides.
        fine_fall = self._root(_FINE) ** 2 - 2
        in_long_tail = (_FINE * self.long_side > 0) * np.maximum(fine_fall - 2, 0)
        density = np.exp(-_WIDER * fine_fall + _HEAVIER * in_long_tail)
        below = scipy.integrate.cumulative_trapezoid(density, _FINE, initial=0)
        self._quantiles = np.interp(scipy.special.ndtr(_SCORES), below / below[-1], _FINE)
        self._slopes = np.diff(self._quantiles) / np.diff(_SCORES)

    def from_normal(self, score: Array) -> tuple[Array, Array]:
        """The value at each normal score, and the log of its slope in that score."""
        piece = np.clip(_SCORES.searchsorted(score) - 1, 0, _SCORES.size - 2)
        slope = self._slopes[piece]
        return self._quantiles[piece] + slope * (score - _SCORES[piece]), np.log(slope)

    def log_density(self, values: Array) -> Array:
        """Return the log density of the values that `from_normal` gives, up to a constant."""
        piece = np.clip(self._quantiles.searchsorted(values) - 1, 0, _SCORES.size - 2)
        score = _SCORES[piece] + (values - self._quantiles[piece]) / self._slopes[piece]
        return -(score**2) / 2 - np.log(self._slopes[piece])

    def slope(self, values: Array) -> Array:
        """Return the derivative of the log density that was measured."""
        return -2 * self._root(values) * self._root(values, 1)


class Bend(NamedTuple):
    """Where the later axes have their mode, along one side of an axis."""

    side: int
    knots: Array  # distances, from 0
    moves: Array  # (knots, later axes)

    def __call__(self, values: Array) -> Array:
        line = scipy.interpolate.make_interp_spline(self.knots, self.moves, k=1)
        return np.asarray(line(np.maximum(self.side * values, 0)))


def follow_tail(log_posterior: LogPosterior, whitening: Whitening, axis: int, side: int) -> Bend:
    """Trace the later axes' mode along one `side` of an `axis`.

    At each knot the later axes climb, by the curvature at the mode.
    """
    later, z = slice(axis + 1, None), np.zeros(whitening.axes.shape[1])
    knots, moves, top = [0.0], [z[later].copy()], log_posterior.values(whitening.origin[None])[0]
    for knot in _KNOTS:
        z[axis], z[later] = side * knot, moves[-1] * knot / max(knots[-1], _KNOTS[0])
        best, move = -np.inf, moves[-1]
        for _ in range(_CLIMBS):
            value, score, _ = log_posterior.derivatives(whitening.place(z), second=False)
            if not value > best:
                break
            step = score @ whitening.axes[:, later]
            best, move = value, z[later].copy()
            if step @ step < 1:  # so short that it is safe, and needs no second look
                move += step
                break
            z[later] += step * min(1, 3 / np.linalg.norm(step))
        knots.append(knot)
        moves.append(move)
        if best < top - _DEEPEST / 4:
            break
    return Bend(side, np.array(knots), np.array(moves))
