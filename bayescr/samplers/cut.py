"""The finite set of values of the bias parameters that a cut posterior mixes over."""

from __future__ import annotations

import numpy as np
import scipy

from bayescr.arrays import Array
from bayescr.parameters import Parameters
from bayescr.spec.sampling import Sampling

_FEWEST = 100


def how_many(parameters: Parameters, sampling: Sampling, is_costly: bool) -> int:
    """More for several parameters, which are harder to spread, and fewer if each needs a warm-up.

    Two are spread well enough without the further proposals, if those are costly.
    """
    draws_each = 40 if sampling.method == "nuts" else 16
    if parameters.bias.sum() > (2 if is_costly and sampling.method != "nuts" else 1):
        draws_each //= 2
    return min(max(_FEWEST, sampling.chains * sampling.draws // draws_each), sampling.draws // 2)


def levels(count: int, size: int, rng: np.random.Generator) -> Array:
    """(count, size), in random order. Each column has the middle of each of `count` equal bands."""
    spread = scipy.stats.qmc.Halton(size, seed=rng).random(count)
    return rng.permutation((spread.argsort(axis=0).argsort(axis=0) + 0.5) / count)


def held_values(parameters: Parameters, count: int, rng: np.random.Generator) -> Array:
    """(count, q), spread evenly over the priors."""
    bias = parameters.bias
    every_level = np.full((count, bias.size), 0.5)
    every_level[:, bias] = levels(count, int(bias.sum()), rng)
    return parameters.quantiles(every_level)[:, bias]
