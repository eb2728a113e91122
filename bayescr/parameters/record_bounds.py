"""What the record alone says of an error rate: it cannot exceed the recorded share of its label.

With k of n records bearing the label, that share is Beta(k + 1, n - k + 1). A cut posterior weighs
the prior of the rate r by Pr(share >= r). No hazard plays any part. See "The cut posterior" in
docs/methods.md.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from bayescr.parameters.vector import RUN, BoundedPrior, Parameters
from bayescr.support.arrays import Array

_POINTS = 4096  # of the importance sample; a power of 2, as Sobol points need
_MOVES = 5  # of the points, towards what the record allows
_WHOLE = 0.999  # a prior of which so much is allowed stays as it is


class RecordedShare(NamedTuple):
    """The k records that bear a label, of n in all.

    With sampling weights or clusters, these are the independent records that they are worth.
    """

    recorded: float
    total: float

    def log_chance(self, rate: Array) -> Array:
        """Return log Pr(share >= rate), which is log Pr(Binomial(n + 1, rate) <= k)."""
        k, others = self.recorded, self.total - self.recorded + 1
        special, rate = scipy.special, np.clip(rate, 1e-300, 1 - 1e-16)
        with np.errstate(divide="ignore"):
            exact = np.log(special.betaincc(k + 1, others, rate))
        # The sum's last term takes over where the whole underflows.
        log_choices = -special.betaln(k + 1, others) - np.log(others)
        return np.maximum(exact, log_choices + k * np.log(rate) + others * np.log1p(-rate))


def weigh_prior(
    parameters: Parameters,
    positions: Sequence[int] | Array,
    rate_of: Callable[[Array], Array],
    share: RecordedShare,
) -> None:
    """Tell `parameters` what the record allows of the elements at `positions`.

    `rate_of` takes their values (points, elements) to the error rate (points,).
    """
    own = Parameters([parameters.items[position] for position in positions])
    if not own.free.any():
        return
    # Importance sampling from Student's t with 2 degrees of freedom, at the prior's own scale.
    centre, sd = own.start()
    levels = scipy.stats.qmc.Sobol(len(positions), scramble=False).random(_POINTS) + 0.5 / _POINTS
    steps = (2 * levels - 1) / np.sqrt(2 * levels * (1 - levels))
    log_proposal = -1.5 * np.log(2 + steps**2) @ own.free

    def about(centre: Array) -> tuple[Array, Array, Array]:
        points = centre + sd * steps
        log_prior = own.prior_table().log_density(points, np).sum(axis=1)
        return points, log_prior, share.log_chance(rate_of(points))

    points, log_prior, log_chance = about(centre)
    allowed = float(scipy.special.softmax(log_prior - log_proposal) @ np.exp(log_chance))
    if allowed > _WHOLE:
        return
    for _ in range(_MOVES if allowed < 0.5 else 0):
        points, log_prior, log_chance = about(points[np.argmax(log_prior + log_chance)])
    by_rate = np.argsort(rate_of(points))
    below = scipy.special.softmax(log_prior + log_chance - log_proposal)[by_rate].cumsum()
    chosen = by_rate[below.searchsorted((np.arange(_POINTS) + 0.5) / _POINTS)]
    if own.free.sum() > 1:
        chosen = chosen[np.lexsort([points[chosen][:, own.free][:, -1], np.arange(_POINTS) // RUN])]
    parameters.allowed.append(BoundedPrior(np.array(positions), points[chosen], allowed))
