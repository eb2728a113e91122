"""Pareto-smoothed importance sampling (Vehtari et al. 2024)."""

from __future__ import annotations

import numpy as np

from bayescr.support.arrays import Array


def pareto_smooth(log_weight: Array) -> tuple[Array, float]:
    """Return smoothed importance weights, and k-hat, the Pareto shape of their tail.

    `log_weight` and the weights are (groups, proposals). One tail is fitted to all the groups.
    """
    from arviz_stats.base import array_stats

    try:
        smoothed, k_hat = array_stats.psislw(-log_weight.ravel())  # psislw negates its input
    except ValueError:  # the whole tail was clipped to one ceiling, so it has no shape
        return np.exp(log_weight - log_weight.max(axis=1, keepdims=True)), np.inf
    return np.exp(smoothed).reshape(log_weight.shape), float(k_hat)


def resample(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Return `count` positions in `weights` (n,) by systematic resampling, in random order."""
    levels = (rng.uniform() + np.arange(count)) / count * weights.sum()
    return rng.permutation(np.minimum(weights.cumsum().searchsorted(levels), weights.size - 1))
