"""From proposals to draws of the exact posterior: by Metropolis's rule, or by resampling."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from bayescr import advice
from bayescr.errors import ConvergenceError
from bayescr.posterior.log_posterior import LogPosterior
from bayescr.samplers.approximation.proposal import Proposal, Proposed
from bayescr.support.arrays import Array

MOST_THINNING = 8
_FEWEST, _FEWEST_IN_GROUP = 1000, 16  # proposals
_SPARING = 0.6  # in a large model, resampling starts from this share of the draws


class CorrectedDraws(NamedTuple):
    theta: list[Array]  # for each group, (draws, elements)
    lp: list[Array]
    facts: dict[str, float]


class DrawRequest(NamedTuple):
    """So many draws are wanted in each group."""

    proposal: Proposal
    sizes: Array
    rng: np.random.Generator
    progress: str

    def propose(self, each: int) -> Proposed:
        return self.proposal.draw(self.sizes.size, each, self.rng, self.progress)

    @property
    def least(self) -> int:
        return max(int(self.sizes.max()), -(-_FEWEST // self.sizes.size), _FEWEST_IN_GROUP)


def stickiest(log_posterior: LogPosterior) -> float:
    """The autocorrelation time that the chains are thinned to.

    It is longer where draws are dear.
    """
    return 3.0 if log_posterior.has_many_versions else 2.0


def metropolis(order: DrawRequest) -> CorrectedDraws:
    """An independence Metropolis chain in each group (Tierney 1994), thinned until it mixes."""

    def mixes(log_weight: Array, thinning: int) -> bool:
        return autocorrelation_time(log_weight, thinning) <= stickiest(order.proposal.log_posterior)

    proposed, thinning = _enough(order, order.least, mixes)
    log_weight, picked = _comparable(proposed.log_weight), []
    for of_group, size in zip(log_weight, order.sizes, strict=True):
        step = of_group.size // size
        picked.append(walk(of_group, order.rng)[step - 1 :: step][:size])
    facts = {
        "k_hat": pareto_smooth(log_weight)[1],
        "thinning": thinning,
        "autocorrelation_time": autocorrelation_time(log_weight, thinning),
    }
    return _taken(proposed, picked, facts)


def laplace(order: DrawRequest) -> CorrectedDraws:
    """Pareto-smoothed importance resampling in each group, from proposals worth half the draws."""

    least = order.least
    if order.proposal.log_posterior.is_large and order.sizes.size == 1:
        least = math.ceil(_SPARING * least)

    def worth_half(log_weight: Array, multiple: int) -> bool:
        return _efficiency(log_weight) * multiple * least > order.least / 2

    proposed, _ = _enough(order, least, worth_half)
    weights, k_hat = pareto_smooth(_comparable(proposed.log_weight))
    picked = list(map(partial(resample, rng=order.rng), weights, order.sizes))
    repeats = np.concatenate([np.bincount(of_group) for of_group in picked])
    return _taken(proposed, picked, {"k_hat": k_hat, "ess": _effective_size(repeats)})


def _enough(
    order: DrawRequest, least: int, suffice: Callable[[Array, int], bool]
) -> tuple[Proposed, int]:
    """A multiple of `least` proposals in each group, raised until their own weights say enough."""
    proposed, multiple = order.propose(least), 1
    multiples = range(1, MOST_THINNING + 1)
    while True:
        log_weight = _comparable(proposed.log_weight)
        needed = next(filter(partial(suffice, log_weight), multiples), MOST_THINNING)
        if needed <= multiple:
            return proposed, multiple
        proposed = proposed.join(order.propose((needed - multiple) * least))
        multiple = needed


def _taken(proposed: Proposed, picked: list[Array], facts: dict[str, float]) -> CorrectedDraws:
    theta = [proposed.theta[group, chosen] for group, chosen in enumerate(picked)]
    lp = [proposed.lp[group, chosen] for group, chosen in enumerate(picked)]
    if not all(np.isfinite(of_group).all() for of_group in lp):
        raise ConvergenceError(
            f"The normal approximation misses the posterior. Use {advice.option('method', 'nuts')}."
        )
    return CorrectedDraws(theta, lp, facts)


def _comparable(log_weight: Array) -> Array:
    """Each group has its own constant. Taking off its median leaves a huge weight in sight."""
    finite = np.maximum(log_weight, -1e300)
    centred = finite - np.median(finite, axis=1, keepdims=True)
    return np.clip(centred, -300, 300)


def walk(log_weight: Array, rng: np.random.Generator) -> Array:
    """Where a chain is after each proposal. It starts at one that is chosen by its weight."""
    current = int(np.argmax(log_weight + rng.gumbel(size=log_weight.size)))
    weights, hurdles = log_weight.tolist(), np.log1p(-rng.uniform(size=log_weight.size)).tolist()
    positions = []
    for proposal, hurdle in enumerate(hurdles):
        if weights[proposal] - weights[current] >= hurdle:
            current = proposal
        positions.append(current)
    return np.array(positions)


def autocorrelation_time(log_weight: Array, thinning: int) -> float:
    """Of a thinned chain, from the chance that it stays where it is."""
    weight = np.sort(np.exp(log_weight - log_weight.max()), axis=None)
    heavier = np.arange(weight.size)[::-1]  # a heavier proposal is always taken
    staying = (1 - (weight.cumsum() / weight + heavier) / weight.size) ** thinning
    return float(np.average((1 + staying) / (1 - staying), weights=weight))


def pareto_smooth(log_weight: Array) -> tuple[Array, float]:
    """Smoothed weights and the tail's shape k-hat (Vehtari et al. 2024)."""
    from arviz_stats.base import array_stats

    try:
        smoothed, k_hat = array_stats.psislw(-log_weight.ravel())  # psislw negates its input
    except ValueError:  # the whole tail is at the ceiling of `_comparable`, so it has no shape
        return np.exp(log_weight - log_weight.max(axis=1, keepdims=True)), np.inf
    return np.exp(smoothed).reshape(log_weight.shape), float(k_hat)


def resample(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Systematic resampling, in random order."""
    levels = (rng.uniform() + np.arange(count)) / count * weights.sum()
    return rng.permutation(np.minimum(weights.cumsum().searchsorted(levels), weights.size - 1))


def _efficiency(log_weight: Array) -> float:
    return _effective_size(np.exp(log_weight - log_weight.max())) / log_weight.size


def _effective_size(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum())
