"""The finite set of values of the bias parameters that a cut posterior mixes over."""

from __future__ import annotations

import numpy as np
import scipy

from bayescr.parameters.vector import Parameters
from bayescr.spec.sampling import Sampling
from bayescr.support.arrays import Array

_FEWEST = 100  # values of the bias parameters, if each chain has twice as many draws


def count_values(held: Array, sampling: Sampling, is_large: bool) -> int:
    """Return the number of values. There are fewer where each is costly.

    Under NUTS each needs a warm-up, and in a large model further proposals. Several parameters are
    harder to spread, and so get more.
    """
    if sampling.method == "nuts":
        draws_each = 40 if held.sum() == 1 else 20
    else:
        draws_each = 16 if is_large and held.sum() <= 2 else 8
    return min(max(_FEWEST, sampling.chains * sampling.draws // draws_each), sampling.draws // 2)


def levels(count: int, size: int, rng: np.random.Generator) -> Array:
    """Return quantile levels (count, size), as a Latin hypercube in random order.

    Each column has the middle of each of `count` equal bands.
    """
    spread = scipy.stats.qmc.Halton(size, seed=rng).random(count)
    return rng.permutation((spread.argsort(axis=0).argsort(axis=0) + 0.5) / count)


def held_values(parameters: Parameters, held: Array, count: int, rng: np.random.Generator) -> Array:
    """Return (count, q) values of the `held` elements, spread over what the record allows."""
    every_level = np.full((count, held.size), 0.5)
    every_level[:, held] = levels(count, int(held.sum()), rng)
    return parameters.quantiles(every_level, within_record=True)[:, held]
