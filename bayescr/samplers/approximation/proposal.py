"""What is proposed: an approximation about the mode, and about any other peak of the posterior.

It only proposes. The exact likelihood then weighs each proposal, so a poor fit costs time, and
shows in the diagnostics. But they cannot see a peak that is never proposed. So the bias parameters'
whole prior range is searched, since a misfit of the model can give a rate a second one.
"""

from __future__ import annotations

from contextlib import suppress
from itertools import compress
from typing import NamedTuple

import numpy as np
import scipy

from bayescr.errors import ConvergenceError
from bayescr.posterior.draws.whitening import Whitening
from bayescr.posterior.log_posterior import LogPosterior
from bayescr.samplers.approximation.mode import Mode, climb
from bayescr.samplers.approximation.normal import NormalApproximation, even_normal
from bayescr.support.arrays import Array

_SEARCHES = 4  # the most starts from which a further peak is looked for
_UNFORESEEN = 2.0  # the log of how far the posterior must rise above the proposal to be searched
_FAINT, _NEGLIGIBLE = 14.0, 7.0  # below the top: of a point that is searched from, and of a peak
_SAME = 0.5  # s.d. between two modes that are one
_VALLEY = 0.2  # the fall in the log density between two that are separate
_LEAST_SHARE, _NOTABLE = 0.1, 0.01  # of the proposals for a peak, and of the posterior


class Proposed(NamedTuple):
    """Proposals and their importance weights. Each array begins (groups, proposals).

    A group is a chain, or one value of a cut's parameters.
    """

    theta: Array
    lp: Array  # the log posterior density
    log_weight: Array  # less the proposal's, up to a constant for each group

    def join(self, other: Proposed) -> Proposed:
        """Append further proposals to each group."""
        return Proposed(*(np.concatenate(pair, axis=1) for pair in zip(self, other, strict=True)))


class Proposal:
    """A mixture of approximations, one about each peak of the posterior.

    `held` (groups, q) are a cut's values. Only a joint posterior's other peaks are searched.
    """

    def __init__(
        self,
        log_posterior: LogPosterior,
        mode: Mode,
        held: Array | None,
        rng: np.random.Generator,
        *,
        search: bool = True,
    ) -> None:
        self.log_posterior, self.held = log_posterior, held
        self.bias = log_posterior.parameters.bias
        if held is not None:
            self.bias = log_posterior.parameters.free & ~mode.moving
        searches = search and held is None and self.bias.any()
        believed = np.zeros((0, self.bias.sum())) if held is None else held
        if searches:
            believed = self._over_the_priors()
        bias = self._bias_whitening(mode)
        self.peaks = [NormalApproximation(log_posterior, mode, self.bias, bias, believed, rng)]
        self._is_mode, self._log_masses = [True], [0.0]
        if searches:
            self._log_masses = [self._log_mass(self.peaks[0])]
            self._search(believed, rng)

    @property
    def modes(self) -> int:
        """The number of modes that lie well apart, and hold a notable share of the posterior."""
        shares = scipy.special.softmax(self._log_masses)
        return max(int((shares[self._is_mode] > _NOTABLE).sum()), 1)

    def draw(self, groups: int, count: int, rng: np.random.Generator, progress: str) -> Proposed:
        """Draw `count` proposals in each group, and weigh them by the posterior density."""
        if len(self.peaks) == 1:
            held = None if self.held is None else np.repeat(self.held, count, axis=0)
            theta, log_proposal = self.peaks[0].draw(groups * count, rng, held)
        else:
            theta, log_proposal = self._from_several(groups * count, rng)
        lp = self.log_posterior.of_proposals(theta, progress).reshape(groups, count)
        log_weight = np.nan_to_num(lp - log_proposal.reshape(lp.shape), nan=-np.inf, posinf=-np.inf)
        return Proposed(theta.reshape(groups, count, -1), lp, log_weight)

    def _from_several(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw from the mixture of peaks, and return theta and its log proposal density.

        Each peak answers for the share of the posterior that it has of the proposals there.
        """
        shares = np.maximum(scipy.special.softmax(self._log_masses), _LEAST_SHARE)
        shares /= shares.sum()
        source = rng.choice(shares.size, count, p=shares)
        theta, log_proposal = np.empty((count, self.bias.size)), np.empty(count)
        for number, peak in enumerate(self.peaks):
            chosen = source == number
            theta[chosen], log_proposal[chosen] = peak.draw(int(chosen.sum()), rng)
        by_peak = [peak.log_bias_density(theta[:, self.bias]) for peak in self.peaks]
        answers_for = scipy.special.log_softmax(by_peak + np.log(shares)[:, None], axis=0)
        return theta, log_proposal + np.log(shares)[source] - answers_for[source, np.arange(count)]

    def _over_the_priors(self) -> Array:
        parameters, scores = self.log_posterior.parameters, even_normal(int(self.bias.sum()))
        levels = np.full((len(scores), self.bias.size), 0.5)
        levels[:, self.bias] = scipy.special.ndtr(scores)
        return parameters.quantiles(levels)[:, self.bias]

    def _bias_whitening(self, mode: Mode) -> Whitening:
        if self.held is not None:
            return Whitening(mode.theta[self.bias], np.zeros((self.bias.sum(), 0)))
        axes = mode.whitening().axes[self.bias]
        return Whitening(mode.theta[self.bias], np.linalg.cholesky(axes @ axes.T))

    def _log_mass(self, peak: NormalApproximation) -> float:
        centre = peak.bias.origin[None]
        return float((peak.log_marginal(centre) - peak.log_bias_density(centre))[0])

    def _search(self, points: Array, rng: np.random.Generator) -> None:
        """Add a peak wherever the posterior rises well above what the others propose."""
        first = self.peaks[0]
        heights = first.log_marginal(points)
        top = max(heights.max(), first.log_marginal(first.bias.origin[None])[0])
        for _ in range(_SEARCHES):
            by_peak = [peak.log_bias_density(points) for peak in self.peaks]
            foreseen = scipy.special.logsumexp(by_peak + np.c_[self._log_masses], axis=0)
            missed = np.where(heights > foreseen + _UNFORESEEN, heights, -np.inf)
            best = missed.argmax()
            if missed[best] < top - _FAINT:
                return
            with suppress(ConvergenceError):
                start = first.wide_modes.whitening(points[best]).origin
                self._add_peak(start, is_high=missed[best] > top - _NEGLIGIBLE, rng=rng)
            heights[best] = -np.inf

    def _add_peak(self, start: Array, *, is_high: bool, rng: np.random.Generator) -> None:
        """Add a peak at the mode above `start`, unless its mass is negligible.

        If that mode is an old one, a high start is added as a shoulder of it.
        """
        free = self.log_posterior.parameters.free
        given_bias = climb(self.log_posterior, start, free & ~self.bias)
        mode = climb(self.log_posterior, given_bias.theta, free)
        bias = self._bias_whitening(mode)
        apart = [np.linalg.solve(bias.axes, peak.bias.origin - bias.origin) for peak in self.peaks]
        is_new = np.linalg.norm(apart, axis=1).min() > _SAME
        if not is_new:
            if not is_high:
                return
            mode, bias = given_bias, Whitening(start[self.bias], bias.axes)
        no_values = np.zeros((0, self.bias.sum()))
        peak = NormalApproximation(self.log_posterior, mode, self.bias, bias, no_values, rng)
        if (log_mass := self._log_mass(peak)) > max(self._log_masses) - _NEGLIGIBLE:
            self._is_mode.append(bool(is_new) and self._is_separate(peak))
            self.peaks.append(peak)
            self._log_masses.append(log_mass)

    def _is_separate(self, peak: NormalApproximation) -> bool:
        """Return True if a valley lies between `peak` and each mode before it."""
        for other in compress(self.peaks, self._is_mode):
            between = np.linspace(other.bias.origin, peak.bias.origin, 25)
            heights = self.peaks[0].log_marginal(between)
            if heights.min() > min(heights[0], heights[-1]) - _VALLEY:
                return False
        return True
