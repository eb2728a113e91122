"""The normal approximation about one peak, bent along the ridge and skewed where events are few."""

from __future__ import annotations

from functools import partial

import numpy as np
import scipy

from bayescr.posterior.draws.whitening import Whitening
from bayescr.posterior.log_posterior import LogPosterior
from bayescr.samplers.approximation import skewness
from bayescr.samplers.approximation.conditional_modes import ConditionalModes
from bayescr.samplers.approximation.mode import Mode
from bayescr.support import parallel
from bayescr.support.arrays import Array

_TAILS, _TAILS_EACH = 50, 3  # the degrees of freedom of Student's t: at least, and for each axis
_PROBES = 6  # pairs of gradients that place the mean; five times as many if they are cheap
_MOST_BENT = 20  # axes along whose long tail the other parameters follow their mode


class NormalApproximation:
    """The proposal distribution about one peak. See "Sampling" in docs/methods.md.

    Its coordinates z are the moving bias parameters', then the skewed axes, then the others. The
    *ridge* is the path of the other parameters' conditional mode.

    Args:
        mode: Of the other parameters, at the origin of `bias`.
        is_bias: Marks the elements that the ridge follows. Under a cut they are the held ones.
        bias: The bias parameters' own whitening, which has no axes under a cut.
        wanted: (n, q) values of them, over which the ridge is to be solved.

    Attributes:
        wide_modes: That ridge. If it is rough, a joint posterior's peak draws along one of its own.
    """

    def __init__(
        self,
        log_posterior: LogPosterior,
        mode: Mode,
        is_bias: Array,
        bias: Whitening,
        wanted: Array,
        rng: np.random.Generator,
    ) -> None:
        self.log_posterior, self.bias = log_posterior, bias
        symmetric = mode._replace(moving=mode.moving & ~is_bias).whitening()
        self._rotation, skewed = skewness.skewed_first(log_posterior, symmetric)
        centre = Whitening(mode.theta, symmetric.axes @ self._rotation)
        self._log_volume = np.linalg.slogdet(centre.axes[centre.axes.any(axis=1)]).logabsdet
        self._first = bias.axes.shape[1]  # of the axes that are not the bias parameters'
        self.size = self._first + len(self._rotation)

        near = bias.place(even_normal(self._first))
        solved_over = partial(ConditionalModes, log_posterior, is_bias, centre, mode.information)
        self.conditional_modes = self.wide_modes = solved_over(np.vstack([wanted, near]))
        if self._first and len(wanted) and not self.conditional_modes.is_smooth:
            self.conditional_modes = solved_over(near)

        self._bends: dict[int, skewness.Bend] = {}
        self._marginals = self._measure(list(range(self._first + skewed)))
        self._bend_long_tails()
        self._shift = self._mean_shift(rng)

    def draw(
        self, count: int, rng: np.random.Generator, held: Array | None = None
    ) -> tuple[Array, Array]:
        """Return proposals (count, elements), and their log density (count,).

        That is up to a constant that all peaks share. `held` (count, q) are a cut's values of the
        bias parameters.
        """
        size = self.size
        tails = max(_TAILS, _TAILS_EACH * size)
        scores = rng.normal(size=(count, size)) * np.sqrt(tails / rng.chisquare(tails, (count, 1)))
        of_scores = -(tails + size) / 2 * np.log1p((scores**2).sum(axis=1) / tails)
        # The scores are drawn on the symmetric axes, so that similar fits share their noise.
        scores[:, self._first :] = scores[:, self._first :] @ self._rotation
        theta, log_jacobian = self.from_scores(scores, held)
        return theta, of_scores - log_jacobian

    def from_scores(self, scores: Array, held: Array | None) -> tuple[Array, Array]:
        """Return theta at normal `scores` (n, size), and the log Jacobian of that map."""
        z, log_slope = self._skewed(scores)
        theta, log_volume = self._place(self._bent(z) + self._shift, held)
        return theta, log_slope + log_volume + np.log(np.diag(self.bias.axes)).sum()

    def log_bias_density(self, values: Array) -> Array:
        """Return the approximate log density (n,) of proposing bias parameters `values` (n, q)."""
        z = scipy.linalg.solve_triangular(self.bias.axes, (values - self.bias.origin).T, lower=True)
        by_axis = map(skewness.Marginal.log_density, self._marginals, z)
        return sum(by_axis) - np.log(np.diag(self.bias.axes)).sum()

    def log_marginal(self, values: Array) -> Array:
        """Return the log marginal posterior (n,) of `values` (n, q), by Laplace's method."""
        with np.errstate(all="ignore"):
            at_mode = np.zeros((len(values), self.size - self._first))
            theta, log_volume = self.wide_modes.place(values, at_mode)
        return self._values(theta) + log_volume + self._log_volume

    def _values(self, theta: Array) -> Array:
        """Return log densities that only shape the proposals, and so need few digits."""
        return self.log_posterior.values(theta, single=self.log_posterior.has_many_candidates)

    def _place(self, z: Array, held: Array | None = None) -> tuple[Array, Array]:
        values = self.bias.place(z[:, : self._first]) if held is None else held
        with np.errstate(all="ignore"):  # far out, the ridge is extrapolated
            theta, log_volume = self.conditional_modes.place(values, z[:, self._first :])
        return theta, log_volume + self._log_volume

    def _skewed(self, scores: Array) -> tuple[Array, Array]:
        z, log_slope = scores.copy(), np.zeros(len(scores))
        for axis, marginal in enumerate(self._marginals):
            z[:, axis], of_axis = marginal.from_normal(scores[:, axis])
            log_slope += of_axis
        return z, log_slope

    def _bent(self, z: Array) -> Array:
        """Bend `z` along the long tails. An axis moves only later ones, so no volume changes."""
        moved = z.copy()
        for axis, bend in self._bends.items():
            moved[:, axis + 1 :] += bend(z[:, axis])
        return moved

    def _measure(self, axes: list[int]) -> list[skewness.Marginal]:
        if not axes:
            return []
        along_axes = np.eye(self.size)[axes, None, :] * skewness.GRID[:, None]
        theta, log_volume = self._place(self._bent(along_axes.reshape(-1, self.size)))
        by_axis = (self._values(theta) + log_volume).reshape(len(axes), -1)
        return [skewness.Marginal(log_density) for log_density in by_axis]

    def _bend_long_tails(self) -> None:
        """Bend each axis with a long tail, which a straight axis would cut short."""
        others = range(self._first, len(self._marginals))
        axes = [axis for axis in others if self._marginals[axis].long_side][:_MOST_BENT]

        def bend(axis: int) -> skewness.Bend:
            centre, side = self.conditional_modes.centre, self._marginals[axis].long_side
            return skewness.follow_tail(self.log_posterior, centre, axis - self._first, side)

        bends = parallel.in_threads(bend, axes, self.log_posterior.is_threaded)
        self._bends = dict(zip(axes, bends, strict=True))
        for axis, marginal in zip(axes, self._measure(axes), strict=True):
            self._marginals[axis] = marginal

    def _mean_shift(self, rng: np.random.Generator) -> Array:
        """Estimate a skewed posterior's mean less its mode, from the gradient not foreseen."""
        half = rng.normal(size=(_PROBES * (1 if self.log_posterior.is_large else 5), self.size))
        z, _ = self._skewed(np.clip(np.concatenate([half, -half]), -3, 3))
        whitening, others = self.conditional_modes.centre, slice(self._first, None)
        foreseen = -z
        for axis, marginal in enumerate(self._marginals):
            foreseen[:, axis] = marginal.slope(z[:, axis])

        def gradient(theta: Array) -> Array:
            return self.log_posterior.derivatives(theta, second=False).score @ whitening.axes

        probes = list(whitening.place(self._bent(z)[:, others]))
        # Over candidates, a gradient is mostly Python's own work, which threads only slow down.
        threaded = self.log_posterior.is_threaded and not self.log_posterior.has_many_candidates
        found = parallel.in_threads(gradient, probes, threaded)
        unforeseen = np.clip(np.nan_to_num(found - foreseen[:, others]), -3, 3)
        return np.r_[np.zeros(self._first), unforeseen.mean(axis=0)]


def even_normal(size: int) -> Array:
    """Return (points, size), spread evenly over a normal a little wider than the standard."""
    if not size:
        return np.zeros((1, 0))
    count = 64 if size == 1 else 256
    levels = scipy.stats.qmc.Halton(size, scramble=False).random(count)[1:]
    return 1.4 * scipy.special.ndtri(levels)
