"""The Monte Carlo error of a cut posterior, which mixes over a finite set of bias parameters.

A quantity's mean is regressed on their normal scores. What the regression explains would change
with another set of values, and is tried on fresh sets. What it leaves is independent between the
values, as each has its own run.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np
import scipy
import xarray as xr

from bayescr.samplers import cut_posterior
from bayescr.support.arrays import Array

_FRESH_SETS = 30  # of the bias parameters' values, over which the variance between sets is taken
_MOST_CROSSED = 6  # bias parameters whose products enter the regression
_TAILS = (0.05, 0.95)


def effective_sizes(tree: xr.DataTree, draws: Array) -> tuple[Array, Array]:
    """Return the effective sample sizes of the mean and of the worse tail, each (quantities,).

    `draws` is (chain, draw, quantities).
    """
    group = tree["sample_stats"]["cut_group"].values[0]
    count = int(group.max()) + 1
    held = tree["posterior"]["mechanism"].values[0, :count]
    held = held[:, tree["constant_data"]["is_bias"].values.astype(bool)]
    used = _terms((held.argsort(axis=0).argsort(axis=0) + 0.5) / count)
    rng = np.random.default_rng(0)
    sets = np.array([cut_posterior.levels(count, held.shape[1], rng) for _ in range(_FRESH_SETS)])
    # Anywhere in its band, since the middle of each is not the whole prior either.
    fresh = _terms(sets + rng.uniform(-0.49, 0.49, sets.shape) / count)

    in_group = 1.0 * (group == np.arange(count)[:, None])  # (groups, draw)
    sizes = in_group.sum(axis=1)[:, None] * len(draws)
    slopes = np.linalg.lstsq(used, in_group @ draws.sum(axis=0) / sizes, rcond=None)[0]
    mean, fresh_mean = used @ slopes, fresh @ slopes
    sd = np.maximum((draws - mean[group]).std(axis=(0, 1)), 1e-300)

    def size(values: Array, expected: Array, in_fresh_sets: Array) -> Array:
        left_by_group = in_group @ values.sum(axis=0) - sizes * expected
        of_runs = (left_by_group**2).sum(axis=0) / sizes.sum() ** 2
        of_set = in_fresh_sets.mean(axis=1).var(axis=0, ddof=1)
        variance = values.var(axis=(0, 1))
        return np.divide(variance, of_runs + of_set, np.full(sd.size, np.inf), where=of_runs > 0)

    def in_tail(end: Array) -> Array:
        with np.errstate(over="ignore"):
            chances = [scipy.special.ndtr((end - centre) / sd) for centre in (mean, fresh_mean)]
        return size(1.0 * (draws <= end), *chances)

    tails = [in_tail(end) for end in np.quantile(draws, _TAILS, axis=(0, 1))]
    return size(draws, mean, fresh_mean), np.min(tails, axis=0)


def _terms(levels: Array) -> Array:
    """Return a cubic design (..., terms) in the normal scores of quantile `levels` (..., q)."""
    scores = scipy.special.ndtri(levels)
    terms = [np.ones_like(scores[..., :1]), scores, scores**2, scores**3]
    if levels.shape[-1] <= _MOST_CROSSED:
        pairs = combinations(range(levels.shape[-1]), 2)
        terms += [scores[..., [first]] * scores[..., [second]] for first, second in pairs]
    return np.concatenate(terms, axis=-1)
