"""A posterior's curves, draw by draw."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayescr.arrays import Array
from bayescr.estimands.course import Bins
from bayescr.estimands.curves import Request
from bayescr.estimands.populations import Population
from bayescr.posterior.points import Points, some_draws

FEWEST_DRAWS, _PATTERNS = 1000, 500
_WORK = 1e8  # patterns x bins x draws beyond which draws are thinned


class CurveDraws(NamedTuple):
    values: Array  # (draws, ...), with outcomes x times last
    kept: Array  # which draws those are


class Averages(NamedTuple):
    """Each state's curve, averaged over a population."""

    values: Array  # (draws, K, times)
    times: Array  # in increasing order
    kept: Array


def averages(request: Request, population: Population, points: Points) -> Averages:
    times = np.unique(request.times)
    ends = request.ends(np.array(request.structure.edges))

    def average(over: Population, source: Points, draw: int) -> Array:
        beta, total = request.structure.by_state(source.beta[draw]), np.zeros((ends.size, 1))
        for stratum, patterns in over.by_stratum():
            baseline = _bins(request, ends, source.log_baseline[draw, :, stratum])
            total = total + request.course(over.take(patterns), beta, baseline).curves()
        return total[ends.searchsorted(times)].T

    mean = points.mean()
    sample = population.sample(_PATTERNS, request.structure.by_state(mean.beta[0]))
    most_bins = len(request.structure.edges) + 50
    affordable = 0 if population.varying else int(_WORK / sample.size / most_bins)
    kept = some_draws(len(points), max(FEWEST_DRAWS, affordable))
    draws = np.array([average(sample.at(draw), points, draw) for draw in kept])
    if sample is not population:
        # The sample carries the spread between draws, and the whole cohort sets the level.
        whole, rough = average(population, mean, 0), average(sample, mean, 0)
        draws *= np.divide(whole, rough, out=np.ones(rough.shape), where=rough > 0)
    return Averages(draws, times, kept)


def of_outcomes(request: Request, found: Averages, kept: Array) -> CurveDraws:
    """`found` has at least the times and the draws that are asked for."""
    by_state = found.values[..., found.times.searchsorted(request.times)]
    by_outcome = request.members @ by_state[found.kept.searchsorted(kept)]
    return CurveDraws(by_outcome.reshape(kept.size, -1), kept)


def at_mean(request: Request, population: Population, points: Points) -> Array:
    """(patterns, outcomes x times): each one's own curves at the posterior mean."""
    ends, mean = request.ends(np.array(request.structure.edges)), points.mean()

    def of_stratum(stratum: int) -> tuple[Bins, Array]:
        bins = _bins(request, ends, mean.log_baseline[0, :, stratum])
        return bins, ends.searchsorted(request.times)

    return request.each(population, request.structure.by_state(mean.beta[0]), of_stratum)


def _bins(request: Request, ends: Array, log_baseline: Array) -> Bins:
    """From one stratum's (K, intervals)."""
    interval = np.searchsorted(request.structure.edges[1:-1], ends)
    widths = np.diff(ends, prepend=request.start)
    return request.bins((np.exp(log_baseline)[:, interval] * widths).T, ends)
