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

from bayescr.estimands.bayesian.posterior_curves import CurveDraws
from bayescr.estimands.common.curve_request import CurveRequest
from bayescr.estimands.common.populations import Population, some_by_share
from bayescr.posterior.draws.flat_draws import FlatDraws
from bayescr.posterior.draws.sandwich_rescaling import SamplingError
from bayescr.support.arrays import Array

_UNITS, _SIGNS = 2000, 4000  # the most subjects or clusters, and draws, that get their own signs
Each = Callable[[Population], Array]  # (patterns, quantities): their curves at the posterior mean


class CovariateSamplingError(NamedTuple):
    """The shift of an average curve in each draw, from the sampling of the covariates."""

    by_draw: Array  # (draws, quantities)
    centre: Array  # (quantities,) the average that it belongs to

    @property
    def factor(self) -> Array:
        """The shift as a multiplier, exp(shift / average), with shape (draws, quantities)."""
        return np.exp(self.by_draw / np.maximum(self.centre, 1e-300))


def of_subjects(population: Population, each: Each, kept: Array) -> CovariateSamplingError:
    """Return the error for independent subjects, whose covariates say nothing of the hazards.

    Its variance is the sum over people of (share x (F_i - average))^2, with their own curves F_i.
    """
    assert population.subjects is not None and population.counts is not None
    share = population.subjects.sum(axis=1)
    chosen, stands_for = some_by_share(share, _UNITS)
    parts = population.subjects[chosen]
    patterns = np.unique(parts.indices)
    own = parts[:, patterns] @ each(population.take(patterns)) / share[chosen, None]  # F_i
    centre = stands_for @ own
    share_each = share[chosen] / population.counts[chosen]
    influence = np.sqrt(stands_for * share_each)[:, None] * (own - centre)
    return CovariateSamplingError(_signed_sums(influence, kept), centre)


def under_design(
    population: Population, each: Each, kept: Array, design: SamplingError, *, shared: bool
) -> CovariateSamplingError:
    """Return the error under sampling weights or clusters.

    Part of it goes with the draws, and random signs make the rest. Unless `shared`, the rest
    is normal noise, as in the plain averages of fits that were saved in formats 3 and 4.
    """
    assert population.subjects is not None
    own = each(population)
    centre = population.weight @ own
    by_cluster, revealed, rest = design(population.subjects @ (own - centre))
    if not shared:
        ranks = np.random.default_rng(1).permutation(len(revealed))
        noise = scipy.special.ndtri((ranks[kept, None] + 0.5) / ranks.size)
    else:
        noise = _signed_sums(by_cluster[some_by_share(np.ones(len(by_cluster)), _UNITS)[0]], kept)
        noise /= np.maximum(noise.std(axis=0), 1e-300)
    return CovariateSamplingError(revealed[kept] + noise * rest, centre)


def with_late_entry(
    error: CovariateSamplingError,
    population: Population,
    each: Each,
    points: FlatDraws,
    kept: Array,
) -> CovariateSamplingError:
    """Add what each draw's hazards would change in the late entrants' weights, to first order."""
    if (late := population.late) is None:
        return error
    slopes = late.slopes(each(population.take(late.pattern)) - error.centre)
    cuts = np.array(late.hazards.structure.edges)
    time_in = np.diff(np.clip(late.hazards.edges[:, None], cuts[:-1], cuts[1:]), axis=0)
    shift = points.beta[kept] @ slopes.of_coefficients
    for stratum, of_increments in slopes.of_increments.items():
        of_hazards = np.einsum("bj,bkq->kjq", time_in, of_increments)  # j: baseline interval
        shift += np.tensordot(np.exp(points.log_baseline[kept, :, stratum]), of_hazards, 2)
    return error._replace(by_draw=error.by_draw + shift - shift.mean(axis=0))


def add_to_draws(
    draws: CurveDraws, error: CovariateSamplingError, request: CurveRequest, *, keep_mean: bool
) -> CurveDraws:
    """Add the error to the draws on the log scale, so that a curve stays positive."""
    values = draws.values * error.factor
    if keep_mean:
        values *= draws.values.mean(axis=0) / np.maximum(values.mean(axis=0), 1e-300)
    return CurveDraws(np.minimum(values, request.ceilings(values.shape[1])), draws.kept)


def _signed_sums(influence: Array, kept: Array) -> Array:
    """Sum `influence` (units, quantities) with each draw's signs, giving (kept, quantities)."""
    heads = np.random.default_rng(3).integers(2, size=(_SIGNS, len(influence)), dtype=bool)
    return np.where(heads[kept % _SIGNS], 1.0, -1.0) @ influence
