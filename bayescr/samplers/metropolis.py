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
from bayescr.samplers.psis import pareto_smooth, resample
from bayescr.support.arrays import Array

MOST_THINNING = 8  # the most proposals for each draw
_FEWEST, _FEWEST_IN_GROUP = 1000, 16  # proposals in all, and in each group
_SPARING = 0.6  # in a large model, resampling starts from this share of the draws


class CorrectedDraws(NamedTuple):
    """Draws of the posterior by group, their log densities, and the sampler's diagnostics."""

    theta: list[Array]  # for each group, (draws, elements)
    lp: list[Array]
    facts: dict[str, float]


class DrawRequest(NamedTuple):
    """A proposal, and the number of draws that is wanted from it in each group."""

    proposal: Proposal
    sizes: Array
    rng: np.random.Generator
    progress: str

    def propose(self, each: int) -> Proposed:
        """Draw `each` proposals in every group."""
        return self.proposal.draw(self.sizes.size, each, self.rng, self.progress)

    @property
    def least(self) -> int:
        """The number of proposals in each group before any thinning."""
        return max(int(self.sizes.max()), -(-_FEWEST // self.sizes.size), _FEWEST_IN_GROUP)


def target_autocorrelation_time(log_posterior: LogPosterior) -> float:
    """Return the autocorrelation time that chains are thinned to: longer if draws are costly."""
    return 3.0 if log_posterior.has_many_candidates else 2.0


def metropolis(request: DrawRequest) -> CorrectedDraws:
    """Run an independence Metropolis chain in each group (Tierney 1994), thinned until it mixes."""

    longest = target_autocorrelation_time(request.proposal.log_posterior)

    def mixes(log_weight: Array, thinning: int) -> bool:
        return autocorrelation_time(log_weight, thinning) <= longest

    proposed, thinning = _enough(request, request.least, mixes)
    log_weight, picked = _comparable(proposed.log_weight), []
    for of_group, size in zip(log_weight, request.sizes, strict=True):
        step = of_group.size // size
        picked.append(walk(of_group, request.rng)[step - 1 :: step][:size])
    facts = {
        "k_hat": pareto_smooth(log_weight)[1],
        "thinning": thinning,
        "autocorrelation_time": autocorrelation_time(log_weight, thinning),
    }
    return _taken(proposed, picked, facts)


def laplace(request: DrawRequest) -> CorrectedDraws:
    """Draw by Pareto-smoothed importance resampling, from proposals worth half the draws."""
    least = request.least
    if request.proposal.log_posterior.is_large and request.sizes.size == 1:
        least = math.ceil(_SPARING * least)

    def worth_half(log_weight: Array, multiple: int) -> bool:
        efficiency = _effective_size(np.exp(log_weight - log_weight.max())) / log_weight.size
        return efficiency * multiple * least > request.least / 2

    proposed, _ = _enough(request, least, worth_half)
    weights, k_hat = pareto_smooth(_comparable(proposed.log_weight))
    picked = list(map(partial(resample, rng=request.rng), weights, request.sizes))
    repeats = np.concatenate([np.bincount(of_group) for of_group in picked])
    return _taken(proposed, picked, {"k_hat": k_hat, "ess": _effective_size(repeats)})


def _enough(
    request: DrawRequest, least: int, suffice: Callable[[Array, int], bool]
) -> tuple[Proposed, int]:
    """Propose a multiple of `least` in each group, raised until the weights `suffice`."""
    proposed, multiple = request.propose(least), 1
    multiples = range(1, MOST_THINNING + 1)
    while True:
        log_weight = _comparable(proposed.log_weight)
        needed = next(filter(partial(suffice, log_weight), multiples), MOST_THINNING)
        if needed <= multiple:
            return proposed, multiple
        proposed = proposed.join(request.propose((needed - multiple) * least))
        multiple = needed


def _taken(proposed: Proposed, picked: list[Array], facts: dict[str, float]) -> CorrectedDraws:
    theta = [proposed.theta[group, chosen] for group, chosen in enumerate(picked)]
    lp = [proposed.lp[group, chosen] for group, chosen in enumerate(picked)]
    require_finite(np.concatenate(lp))
    return CorrectedDraws(theta, lp, facts)


def require_finite(values: Array) -> None:
    """Raise `ConvergenceError` if a chain has kept an impossible proposal."""
    if not np.isfinite(values).all():
        raise ConvergenceError(
            f"The normal approximation misses the posterior. Use {advice.option('method', 'nuts')}."
        )


def _comparable(log_weight: Array) -> Array:
    """Centre each group's log weights on their median, which leaves a huge weight in sight."""
    finite = np.maximum(log_weight, -1e300)
    centred = finite - np.median(finite, axis=1, keepdims=True)
    return np.clip(centred, -300, 300)


def walk(log_weight: Array, rng: np.random.Generator) -> Array:
    """Return a chain's position after each proposal. It starts at one chosen by its weight."""
    current = int(np.argmax(log_weight + rng.gumbel(size=log_weight.size)))
    weights, hurdles = log_weight.tolist(), np.log1p(-rng.uniform(size=log_weight.size)).tolist()
    positions = []
    for proposal, hurdle in enumerate(hurdles):
        if weights[proposal] - weights[current] >= hurdle:
            current = proposal
        positions.append(current)
    return np.array(positions)


def autocorrelation_time(log_weight: Array, thinning: int) -> float:
    """Estimate a thinned chain's autocorrelation time, from the chance that it stays put."""
    weight = np.sort(np.exp(log_weight - log_weight.max()), axis=None)
    heavier = np.arange(weight.size)[::-1]  # a heavier proposal is always taken
    staying = (1 - (weight.cumsum() / weight + heavier) / weight.size) ** thinning
    return float(np.average((1 + staying) / (1 - staying), weights=weight))


def _effective_size(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum())
