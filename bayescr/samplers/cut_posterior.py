"""The cut posterior, in which the outcomes do not update the bias parameters r:

    p_cut(theta, r) = p(r) p(theta | r, data)

It is drawn as a mixture over a finite set of values of r. `Sampler.draw` samples the other
parameters given each value, and `CutMixture` deals those draws out to the chains.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from bayescr.parameters.vector import Parameters
from bayescr.spec.sampling import Sampling
from bayescr.support.arrays import Array

_FEWEST = 100  # values of the bias parameters, if each chain has twice as many draws


class CutMixture(NamedTuple):
    """The values of r, and which draws belong to each. A joint posterior is a single group."""

    values: Array | None  # (groups, q), or None for a joint posterior
    group: Array  # (draws,) of each draw of a chain
    chains: int

    @property
    def sizes(self) -> Array:
        """The number of draws that each group needs, over all chains."""
        return np.bincount(self.group) * self.chains

    def dealt(self, by_group: list[Array]) -> Array:
        """Return the groups' draws as (chain, draw, ...), with the groups taking turns."""
        by_chain = [piece.reshape(self.chains, -1, *piece.shape[1:]) for piece in by_group]
        order = np.argsort(np.argsort(self.group, kind="stable"))
        return np.concatenate(by_chain, axis=1)[:, order]


def cut_mixture(
    parameters: Parameters,
    held: Array,
    sampling: Sampling,
    is_large: bool,
    rng: np.random.Generator,
) -> CutMixture:
    """Choose the values of the `held` bias parameters, spread over what the record allows."""
    if not held.any():
        return CutMixture(None, np.zeros(sampling.draws, dtype=np.int64), sampling.chains)
    count = _count_values(held, sampling, is_large)
    every_level = np.full((count, held.size), 0.5)
    every_level[:, held] = levels(count, int(held.sum()), rng)
    values = parameters.quantiles(every_level, within_record=True)[:, held]
    return CutMixture(values, np.arange(sampling.draws) % count, sampling.chains)


def _count_values(held: Array, sampling: Sampling, is_large: bool) -> int:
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
