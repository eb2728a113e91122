"""Metropolis chains that update random blocks of a peak's axes (Roberts and Sahu 1997).

An independence chain proposes every axis at once, so it sticks wherever the approximation is poor
in a few of them: a cause that errors could almost explain, a sparse baseline or a rare level. A
block is accepted far more often. Its scores are drawn from Student's t at the scale that they have
now, so a chain can also work its way along a tail that the approximation never proposes.

Many short chains, called walkers, advance side by side, so that the likelihood is evaluated in
batches. They are thinned until each has forgotten where it was.
"""

from __future__ import annotations

import math

import numpy as np

from bayescr.samplers.approximation.proposal import Proposal
from bayescr.samplers.metropolis import CorrectedDraws, DrawRequest, require_finite
from bayescr.support.arrays import Array
from bayescr.support.progress import track

MOST_AUTOCORRELATION = 1 / 3  # between a walker's draws, for an autocorrelation time of 2
_TAILS = 8  # the degrees of freedom of Student's t
_DRAWS_EACH, _FEWEST_WALKERS = 4, 500  # the most draws from a walker, and the fewest walkers
_WARM_UP = 24  # steps before any trial, in which the walkers spread into the tails
_THINNINGS = (4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)  # steps between draws, tried in turn
_PROMISING = 0.3  # the autocorrelation of one trial, from which the draws are taken


def draw(request: DrawRequest) -> CorrectedDraws:
    """Draw by block updates, trying each thinning in turn until the autocorrelation is low.

    Every try before the last is warm-up. Each walker's draws lie together, so that the diagnostics
    see what correlation is left. See "Sampling" in docs/methods.md.
    """
    groups, most = request.sizes.size, int(request.sizes.max())
    each = max(math.ceil(most / _DRAWS_EACH), math.ceil(_FEWEST_WALKERS / groups), 2)
    count = math.ceil(most / each)
    walkers = _Walkers(request.proposal, (groups, each), request.rng)
    walkers.advance(_WARM_UP)
    needed = 0.0
    for thinning in _THINNINGS:
        if thinning < needed:
            continue
        trial = autocorrelation(np.array([walkers.position, walkers.advance(thinning)]))
        # Correlations fall no faster than geometrically with the number of steps.
        needed = thinning * math.log(MOST_AUTOCORRELATION) / math.log(np.clip(trial, 0.01, 0.999))
        is_last = thinning == _THINNINGS[-1] or needed > _THINNINGS[-1]
        if trial < _PROMISING or is_last:
            rounds = track(range(count), count, request.progress, bool(request.progress))
            path = np.array([walkers.position, *(walkers.advance(thinning) for _ in rounds)])
            if (correlation := autocorrelation(path)) <= MOST_AUTOCORRELATION or is_last:
                break
    require_finite(path)
    by_group = np.moveaxis(path[1:], 0, 2).reshape(groups, each * count, -1)
    kept = [positions[:size] for positions, size in zip(by_group, request.sizes, strict=True)]
    facts = {"thinning": thinning, "block_autocorrelation": correlation}
    return CorrectedDraws([own[:, :-1] for own in kept], [own[:, -1] for own in kept], facts)


def autocorrelation(path: Array) -> float:
    """Return the largest correlation of any quantity between a walker's successive positions.

    `path` is (positions, groups, walkers, quantities). The variance is that between the walkers of
    a group, which are independent, so a walker that is stuck somewhere counts in full.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        variance = path.var(axis=2, ddof=1).mean(axis=(0, 1))
        half_squared_move = (np.diff(path, axis=0) ** 2).mean(axis=(0, 1, 2)) / 2
        is_held = (np.ptp(path, axis=(0, 2)) == 0).all(axis=0)
        correlations = 1 - half_squared_move[~is_held] / variance[~is_held]
    return float(np.nan_to_num(correlations, nan=1.0).max(initial=0.0))


class _Walkers:
    """Chains in the normal scores of a proposal's first peak. `shape` is (groups, walkers).

    A block holds all the axes, or a half, a quarter and so on. Each share is chosen in proportion
    to the axes that it has renewed so far, for each try.
    """

    def __init__(
        self, proposal: Proposal, shape: tuple[int, int], rng: np.random.Generator
    ) -> None:
        peak, held = proposal.peaks[0], proposal.held
        self._peak, self._shape, self._rng = peak, shape, rng
        self._held = None if held is None else np.repeat(held, shape[1], axis=0)
        self._scores = rng.normal(size=(math.prod(shape), peak.size))
        self._theta, self._lp, self._log_target = self._at(self._scores)
        self._shares = 0.5 ** np.arange(max(int(np.log2(peak.size)), 1))
        self._tries, self._accepted = np.ones((2, self._shares.size))

    @property
    def position(self) -> Array:
        """The walkers' theta and then its log density, (groups, walkers, elements + 1)."""
        return np.column_stack([self._theta, self._lp]).reshape(*self._shape, -1)

    def advance(self, steps: int) -> Array:
        """Take so many steps, and return the position."""
        for _ in range(steps):
            self._step()
        return self.position

    def _step(self) -> None:
        rng, scores = self._rng, self._scores
        renewed = self._shares * self._accepted / self._tries
        share = rng.choice(renewed.size, len(scores), p=renewed / renewed.sum())
        in_block = rng.uniform(size=scores.shape) < self._shares[share, None]
        freedom = _TAILS + in_block.sum(axis=1)

        def spread(of_scores: Array) -> Array:
            return _TAILS + (in_block * of_scores**2).sum(axis=1)

        # A Gibbs step under Student's t: its scale given the block, and a new block given that.
        scale = np.sqrt(spread(scores) / rng.chisquare(freedom))
        proposed = np.where(in_block, scale[:, None] * rng.normal(size=scores.shape), scores)
        log_t_ratio = freedom / 2 * np.log(spread(scores) / spread(proposed))
        theta, lp, log_target = self._at(proposed)
        with np.errstate(invalid="ignore", over="ignore"):  # an impossible proposal is refused
            log_ratio = log_target - self._log_target - log_t_ratio
        moves = np.log1p(-rng.uniform(size=len(scores))) < log_ratio
        self._scores[moves], self._theta[moves] = proposed[moves], theta[moves]
        self._lp[moves], self._log_target[moves] = lp[moves], log_target[moves]
        self._tries += np.bincount(share, minlength=renewed.size)
        self._accepted += np.bincount(share, moves, renewed.size)

    def _at(self, scores: Array) -> tuple[Array, Array, Array]:
        """Return theta, its log posterior density, and that of the scores."""
        theta, log_jacobian = self._peak.from_scores(scores, self._held)
        lp = self._peak.log_posterior.of_proposals(theta)
        return theta, lp, np.nan_to_num(lp + log_jacobian, nan=-np.inf, posinf=-np.inf)
