"""The normal approximation, bent along the ridge and skewed where events are few.

It only proposes. The exact likelihood then weighs each proposal, so a poor fit costs time, and
shows in the diagnostics.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from bayescr import parallel
from bayescr.arrays import Array
from bayescr.posterior.frame import Frame
from bayescr.posterior.surface import Surface
from bayescr.samplers import skew
from bayescr.samplers.mode import Mode
from bayescr.samplers.ridge import Ridge

_TAILS, _TAILS_EACH = 50, 3  # the degrees of freedom of Student's t: at least, and for each axis
_PROBES = 8  # pairs of gradients that place the mean; four times as many if they are cheap
_REACH = 1.3  # the ridge is solved over the bias parameters' normal approximation, this much wider


class Proposed(NamedTuple):
    """Each begins (groups, proposals). A group is a chain, or one value of a cut's parameters."""

    theta: Array
    lp: Array  # the log posterior density
    log_weight: Array  # less the proposal's, up to a constant for each group

    def join(self, other: Proposed) -> Proposed:
        return Proposed(*(np.concatenate(pair, axis=1) for pair in zip(self, other, strict=True)))


class Proposal:
    """Its coordinates are the moving bias parameters', then the skewed axes, then the others.

    `held` (groups, q) are a cut's values of the bias parameters. It is None for a joint posterior.
    """

    def __init__(
        self, surface: Surface, mode: Mode, held: Array | None, rng: np.random.Generator
    ) -> None:
        self.surface, self.held, bias = surface, held, surface.parameters.bias
        symmetric = mode._replace(moving=mode.moving & ~bias).frame()
        self._rotation, skewed = skew.skewed_first(surface, symmetric)
        given_bias = Frame(mode.theta, symmetric.axes @ self._rotation)

        of_bias = mode.frame().axes[bias & mode.moving]
        self._of_bias = Frame(mode.theta[bias], np.zeros((bias.sum(), 0)))
        wanted = held
        if wanted is None:
            self._of_bias = Frame(mode.theta[bias], np.linalg.cholesky(of_bias @ of_bias.T))
            wanted = self._of_bias.place(_REACH * _even_normal(len(of_bias)))
        self.ridge = Ridge(surface, given_bias, mode.information, wanted)

        self._first = len(of_bias)  # of the axes that are not the bias parameters'
        self._size = self._first + len(self._rotation)
        self._marginals = self._measure_marginals(self._first + skewed)
        self._shift = self._mean_shift(rng)

    def draw(self, groups: int, count: int, rng: np.random.Generator, progress: str) -> Proposed:
        size, total = self._size, groups * count
        tails = max(_TAILS, _TAILS_EACH * size)
        scores = rng.normal(size=(total, size)) * np.sqrt(tails / rng.chisquare(tails, (total, 1)))
        log_proposal = -(tails + size) / 2 * np.log1p((scores**2).sum(axis=1) / tails)
        # The scores are drawn on the symmetric axes, so that similar fits share their noise.
        scores[:, self._first :] = scores[:, self._first :] @ self._rotation
        z, log_slope = self._skewed(scores)
        held = None if self.held is None else np.repeat(self.held, count, axis=0)
        theta, log_volume = self._place(z + self._shift, held)
        lp = self.surface.values(theta, progress)
        log_weight = lp + log_volume + log_slope - log_proposal
        by_group = (groups, count)
        return Proposed(
            theta.reshape(*by_group, -1), lp.reshape(by_group), log_weight.reshape(by_group)
        )

    def _place(self, z: Array, held: Array | None = None) -> tuple[Array, Array]:
        values = self._of_bias.place(z[:, : self._first]) if held is None else held
        return self.ridge.place(values, z[:, self._first :])

    def _skewed(self, scores: Array) -> tuple[Array, Array]:
        z, log_slope = scores.copy(), np.zeros(len(scores))
        for axis, marginal in enumerate(self._marginals):
            z[:, axis], of_axis = marginal.from_normal(scores[:, axis])
            log_slope += of_axis
        return z, log_slope

    def _measure_marginals(self, count: int) -> list[skew.Marginal]:
        if not count:
            return []
        along_axes = np.eye(count, self._size)[:, None, :] * skew.GRID[:, None]
        with np.errstate(all="ignore"):  # far out, the ridge is extrapolated
            theta, log_volume = self._place(along_axes.reshape(-1, self._size))
        by_axis = (self.surface.values(theta) + log_volume).reshape(count, -1)
        return [skew.Marginal(log_density) for log_density in by_axis]

    def _mean_shift(self, rng: np.random.Generator) -> Array:
        """A skewed posterior's mean lies off its mode, by about the gradient that is unforeseen."""
        half = rng.normal(size=(_PROBES * (1 if self.surface.is_large else 4), self._size))
        z, _ = self._skewed(np.clip(np.concatenate([half, -half]), -3, 3))
        foreseen = -z
        for axis, marginal in enumerate(self._marginals):
            foreseen[:, axis] = marginal.slope(z[:, axis])
        frame, others = self.ridge.centre, slice(self._first, None)

        def gradient(theta: Array) -> Array:
            return self.surface.derivatives(theta, second=False).score @ frame.axes

        found = parallel.in_threads(
            gradient, list(frame.place(z[:, others])), self.surface.is_large
        )
        unforeseen = np.clip(np.nan_to_num(found - foreseen[:, others]), -3, 3)
        return np.r_[np.zeros(self._first), unforeseen.mean(axis=0)]


def _even_normal(size: int) -> Array:
    """(points, size), spread evenly over the standard normal distribution."""
    if not size:
        return np.zeros((1, 0))
    return scipy.special.ndtri(scipy.stats.qmc.Halton(size, scramble=False).random(256)[1:])
