"""The error in a posterior's average over the cohort that comes from who was sampled.

Another sample would have other covariates. Each draw gives every subject a random sign, and moves
the average by the signed sum of their influences: a Bayesian bootstrap (Rubin 1981) to first order.
The signs are always the same, so the error is shared between times, outcomes and groups.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from bayescr.arrays import Array
from bayescr.estimands.curves import Request
from bayescr.estimands.populations import Population
from bayescr.estimands.posterior_curves import CurveDraws
from bayescr.posterior.rescaling import SamplingError

_UNITS, _SIGNS = 2000, 4000  # the most subjects or clusters, and draws, that get their own signs
Each = Callable[[Population], Array]  # (patterns, quantities): their curves at the posterior mean


class Error(NamedTuple):
    by_draw: Array  # (draws, quantities)
    centre: Array  # (quantities,) the average that it belongs to

    @property
    def factor(self) -> Array:
        return np.exp(self.by_draw / np.maximum(self.centre, 1e-300))


def of_subjects(population: Population, each: Each, kept: Array) -> Error:
    """For independent subjects, whose covariates say nothing about the hazards.

    Its variance is that of the subjects' own curves F_i, over their number.
    """
    assert population.subjects is not None
    share = population.subjects.sum(axis=1)
    chosen, stands_for = _some(share)
    parts = population.subjects[chosen]
    patterns = np.unique(parts.indices)
    own = parts[:, patterns] @ each(population.take(patterns)) / share[chosen, None]  # F_i
    centre = stands_for @ own
    influence = np.sqrt(stands_for / population.people)[:, None] * (own - centre)
    return Error(_signed_sums(influence, kept), centre)


def under_design(
    population: Population, each: Each, kept: Array, design: SamplingError, *, shared: bool
) -> Error:
    """With sampling weights or clusters, part of it goes with the draws, and signs make the rest.

    The rest is not `shared` in the plain averages of fits that were saved in formats 3 and 4.
    """
    assert population.subjects is not None
    own = each(population)
    centre = population.weight @ own
    by_cluster, revealed, rest = design(population.subjects @ (own - centre))
    if not shared:
        ranks = np.random.default_rng(1).permutation(len(revealed))
        noise = scipy.special.ndtri((ranks[kept, None] + 0.5) / ranks.size)
    else:
        noise = _signed_sums(by_cluster[_some(np.ones(len(by_cluster)))[0]], kept)
        noise /= np.maximum(noise.std(axis=0), 1e-300)
    return Error(revealed[kept] + noise * rest, centre)


def added(draws: CurveDraws, error: Error, request: Request, *, keep_mean: bool) -> CurveDraws:
    """On the log scale, so that a curve stays positive."""
    values = draws.values * error.factor
    if keep_mean:
        values *= draws.values.mean(axis=0) / np.maximum(values.mean(axis=0), 1e-300)
    return CurveDraws(np.minimum(values, request.ceilings(values.shape[1])), draws.kept)


def _some(share: Array) -> tuple[Array, Array]:
    """The units that have a share, or a sample of them by share; and what each then stands for."""
    present = np.flatnonzero(share)
    if present.size <= _UNITS:
        return present, share[present] / share.sum()
    shuffled = np.random.default_rng(2).permutation(present)
    evenly = (np.arange(_UNITS) + 0.5) / _UNITS * share.sum()
    return shuffled[share[shuffled].cumsum().searchsorted(evenly)], np.full(_UNITS, 1 / _UNITS)


def _signed_sums(influence: Array, kept: Array) -> Array:
    """(kept, quantities), from (units, quantities)."""
    heads = np.random.default_rng(3).integers(2, size=(_SIGNS, len(influence)), dtype=bool)
    return np.where(heads[kept % _SIGNS], 1.0, -1.0) @ influence
