"""A posterior's curves, draw by draw."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayescr import parallel
from bayescr.arrays import Array, members
from bayescr.estimands.course import Bins
from bayescr.estimands.curves import Request
from bayescr.estimands.populations import Population
from bayescr.estimands.stepping import AT_ONCE, Stepper
from bayescr.posterior.points import Points, some_draws

FEWEST_DRAWS, _PATTERNS = 1000, 500
_WORK = 1e8  # patterns x bins x draws beyond which draws are thinned
_AT_ONE_DRAW, _PIECES = 20_000, 64  # the patterns in a piece of work, and the pieces held at once


class CurveDraws(NamedTuple):
    values: Array  # (draws, ...), with outcomes x times last
    kept: Array  # which draws those are


class Averages(NamedTuple):
    """Each state's curve, averaged over a population."""

    values: Array  # (draws, K, times)
    times: Array  # in increasing order
    kept: Array


def averages(request: Request, population: Population, points: Points) -> Averages:
    request, mean = replace(request, times=np.unique(request.times)), points.mean()
    sample = population.sample(_PATTERNS, request.structure.by_state(mean.beta[0]))
    most_bins = len(request.structure.edges) + 50
    affordable = 0 if population.varying else int(_WORK / sample.size / most_bins)
    kept = some_draws(len(points), max(FEWEST_DRAWS, affordable))
    if sample.varying is None:
        weights = np.broadcast_to(sample.weight, (kept.size, sample.size))
    else:
        weights = np.array([sample.varying(draw) for draw in kept])
    draws = _averaged(Stepper(request, points, kept), sample, weights)
    if sample is not population:
        # The sample carries the spread between draws, and the whole cohort sets the level.
        at_mean = Stepper(request, mean, np.zeros(1, dtype=int))
        whole, rough = (
            _averaged(at_mean, each, each.weight[None]) for each in (population, sample)
        )
        draws *= np.divide(whole, rough, out=np.ones(rough.shape), where=rough > 0)
    return Averages(draws, request.times, kept)


def _averaged(stepper: Stepper, population: Population, weights: Array) -> Array:
    """(draws, K, times), with the `weights` (draws, patterns)."""
    states, pieces = stepper.request.structure.states.size, []
    for in_stratum in members(population.stratum):
        for first in range(0, in_stratum.size, _AT_ONE_DRAW):
            patterns = in_stratum[first : first + _AT_ONE_DRAW]
            size = max(AT_ONCE // states // patterns.size, 1)
            pieces += [
                (patterns, slice(draw, draw + size)) for draw in range(0, len(weights), size)
            ]

    def summed(piece: tuple[Array, slice]) -> Array:
        patterns, draws = piece
        own = np.ascontiguousarray(weights[draws, patterns].T)
        steps = stepper.follow(population.take(patterns), draws)
        return np.array([np.einsum("kpd,pd->kd", curves, own) for _, curves in steps]).T

    total = np.zeros((len(weights), states, stepper.last.size))
    for first in range(0, len(pieces), _PIECES):
        some = pieces[first : first + _PIECES]
        for (_, draws), part in zip(
            some, parallel.in_threads(summed, some, weights.size > AT_ONCE), strict=True
        ):
            total[draws] += part
    return total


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
