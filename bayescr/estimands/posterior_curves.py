"""A posterior's curves, draw by draw."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayescr.arrays import Array
from bayescr.estimands.course import Bins
from bayescr.estimands.curves import Request
from bayescr.estimands.populations import Population
from bayescr.posterior.points import Points, some_draws

_FEWEST_DRAWS, _PATTERNS = 1000, 500
_WORK = 1e8  # patterns x bins x draws beyond which draws are thinned


class CurveDraws(NamedTuple):
    values: Array  # (draws, outcomes x times)
    kept: Array  # which draws those are


def curve_draws(
    request: Request,
    population: Population,
    points: Points,
    sampling_error: Callable[[Array], Array] | None = None,
) -> CurveDraws:
    """`sampling_error` turns the subjects' influence on an average into its error in each draw."""
    structure, edges = request.structure, np.array(request.structure.edges)
    ends = request.ends(edges)
    widths = np.diff(ends, prepend=request.start)
    interval = edges[1:-1].searchsorted(ends)
    last = ends.searchsorted(request.times)

    def bins(log_baseline: Array, stratum: int) -> Bins:
        return request.bins((np.exp(log_baseline[:, stratum])[:, interval] * widths).T, ends)

    def average(over: Population, source: Points, draw: int) -> Array:
        """(K, times)."""
        beta, total = structure.by_state(source.beta[draw]), np.zeros((ends.size, 1))
        for stratum, patterns in over.by_stratum():
            baseline = bins(source.log_baseline[draw], stratum)
            total = total + request.course(over.take(patterns), beta, baseline).curves()
        return total[last].T

    mean = points.mean()
    mean_beta = structure.by_state(mean.beta[0])
    sample = population.sample(_PATTERNS, mean_beta)
    affordable = 0 if population.varying else int(_WORK / sample.size / (edges.size + 50))
    kept = some_draws(len(points), max(_FEWEST_DRAWS, affordable))
    draws = np.array([average(sample.at(draw), points, draw) for draw in kept])
    if sample is not population:
        # The sample carries the spread between draws, and the whole cohort sets the level.
        whole, rough = average(population, mean, 0), average(sample, mean, 0)
        draws *= np.divide(whole, rough, out=np.ones(rough.shape), where=rough > 0)
    draws = (request.members @ draws).reshape(kept.size, -1)

    if sampling_error is not None and population.subjects is not None:
        each = request.each(
            population, mean_beta, lambda stratum: (bins(mean.log_baseline[0], stratum), last)
        )
        centre = population.weight @ each
        error = sampling_error(population.subjects @ (each - centre))[kept]
        draws = draws * np.exp(error / np.maximum(centre, 1e-300))
        draws = np.minimum(draws, 1 if request.incidence else np.inf)
    return CurveDraws(draws, kept)
