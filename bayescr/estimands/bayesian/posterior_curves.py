"""A posterior's curves, draw by draw: averaged over a population, or for each row of `newdata`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayescr import limits
from bayescr.estimands.bayesian.incidence_draws import AT_ONCE, IncidenceDraws
from bayescr.estimands.common import intervals
from bayescr.estimands.common.cumulative_incidence import Bins
from bayescr.estimands.common.curve_request import CurveRequest
from bayescr.estimands.common.intervals import Intervals
from bayescr.estimands.common.populations import Population
from bayescr.posterior.draws.flat_draws import FlatDraws, some_draws
from bayescr.support import parallel
from bayescr.support.arrays import Array, members

FEWEST_DRAWS = 1000  # that thinning leaves
_PATTERNS = 500  # beyond which a sample of them gives the variation between draws
_WORK = 1e8  # patterns x bins x draws beyond which draws are thinned
_AT_ONE_DRAW, _PIECES = 20_000, 64  # the patterns in a piece of work, and the pieces held at once
_ROW_WORK = 4e9  # rows x draws x states x bins, beyond which the draws are thinned
_SORTING = 10  # what a quantity's interval costs, in those units
_LONG = 200  # rows, from which there is a progress bar
Summary = Callable[[Array], Array | Intervals]  # from (draws, quantities) to (parts, quantities)


class CurveDraws(NamedTuple):
    """The values of curves in some of the posterior's draws."""

    values: Array  # (draws, ...), with outcomes x times last
    kept: Array  # which draws those are


class AverageCurves(NamedTuple):
    """Each state's curve, averaged over a population."""

    values: Array  # (draws, K, times)
    times: Array  # in increasing order
    kept: Array


def averages(request: CurveRequest, population: Population, points: FlatDraws) -> AverageCurves:
    """Average each state's curve over `population` in each draw, thinned if the work is long."""
    request, mean = replace(request, times=np.unique(request.times)), points.mean()
    sample = population.sample(_PATTERNS, request.structure.by_state(mean.beta[0]))
    most_bins = len(request.structure.edges) + 50
    affordable = 0 if population.varying else int(_WORK / sample.size / most_bins)
    kept = some_draws(len(points), max(FEWEST_DRAWS, affordable))
    if sample.varying is None:
        weights = np.broadcast_to(sample.weight, (kept.size, sample.size))
    else:
        weights = np.array([sample.varying(draw) for draw in kept])
    draws = _averaged(IncidenceDraws(request, points, kept), sample, weights)
    if sample is not population:
        # The sample carries the spread between draws, and the whole cohort sets the level.
        at_mean = IncidenceDraws(request, mean, np.zeros(1, dtype=int))
        whole = _averaged(at_mean, population, population.weight[None])
        rough = _averaged(at_mean, sample, sample.weight[None])
        draws *= np.divide(whole, rough, out=np.ones(rough.shape), where=rough > 0)
    return AverageCurves(draws, request.times, kept)


def _averaged(integrator: IncidenceDraws, population: Population, weights: Array) -> Array:
    """Average the curves with `weights` (draws, patterns), giving (draws, K, times)."""
    states, pieces = integrator.request.structure.states.size, []
    for in_stratum in members(population.stratum):
        for first in range(0, in_stratum.size, _AT_ONE_DRAW):
            patterns = in_stratum[first : first + _AT_ONE_DRAW]
            size = max(AT_ONCE // states // patterns.size, 1)
            for draw in range(0, len(weights), size):
                pieces.append((patterns, slice(draw, draw + size)))

    def summed(piece: tuple[Array, slice]) -> Array:
        patterns, draws = piece
        own = np.ascontiguousarray(weights[draws, patterns].T)
        steps = integrator.follow(population.take(patterns), draws)
        return np.array([np.einsum("kpd,pd->kd", curves, own) for _, curves in steps]).T

    total = np.zeros((len(weights), states, integrator.last.size))
    for first in range(0, len(pieces), _PIECES):
        some = pieces[first : first + _PIECES]
        parts = parallel.in_threads(summed, some, weights.size > AT_ONCE)
        for (_, draws), part in zip(some, parts, strict=True):
            total[draws] += part
    return total


def of_outcomes(request: CurveRequest, found: AverageCurves, kept: Array) -> CurveDraws:
    """Sum the states' curves into outcomes, at the times and draws asked for, which `found` has."""
    by_state = found.values[..., found.times.searchsorted(request.times)]
    by_outcome = request.members @ by_state[found.kept.searchsorted(kept)]
    return CurveDraws(by_outcome.reshape(kept.size, -1), kept)


def at_mean(request: CurveRequest, population: Population, points: FlatDraws) -> Array:
    """Return each pattern's own curves at the posterior mean, (patterns, outcomes x times)."""
    ends, mean = request.ends(np.array(request.structure.edges)), points.mean()
    interval = np.searchsorted(request.structure.edges[1:-1], ends)
    widths = np.diff(ends, prepend=request.start)

    def of_stratum(stratum: int) -> tuple[Bins, Array]:
        hazards = np.exp(mean.log_baseline[0, :, stratum])[:, interval]
        return request.bins((hazards * widths).T, ends), ends.searchsorted(request.times)

    return request.each(population, request.structure.by_state(mean.beta[0]), of_stratum)


def row_curves(request: CurveRequest, rows: Population, points: FlatDraws) -> Intervals:
    """Return the intervals of each row's curves, (rows x outcomes x times,)."""
    found = _summarised(request, rows, points, partial(intervals.from_draws, level=request.level))
    return Intervals(*found.values)


def row_draws(request: CurveRequest, rows: Population, points: FlatDraws) -> CurveDraws:
    """Return the draws of each row's curves, (draws, rows x outcomes x times)."""
    values = rows.size * len(request.members) * request.times.size
    drawn = values * _kept(request, rows, points).size
    limits.check(drawn, limits.DRAWN_VALUES, "drawn values", "Ask for fewer rows or times.")
    return _summarised(request, rows, points, lambda draws: draws)


def _kept(request: CurveRequest, rows: Population, points: FlatDraws) -> Array:
    """Choose the draws to use, which are thinned if the work is long."""
    bins = request.ends(np.array(request.structure.edges)).size
    outcomes, states = request.members.shape
    work = rows.size * (states * bins + _SORTING * outcomes * request.times.size)
    return some_draws(len(points), max(FEWEST_DRAWS, int(_ROW_WORK / work)))


def _summarised(
    request: CurveRequest, rows: Population, points: FlatDraws, summary: Summary
) -> CurveDraws:
    """Apply `summary` to the draws of each row's curves, a few rows at a time."""
    outcomes, states = request.members.shape
    kept = _kept(request, rows, points)
    integrator = IncidenceDraws(request, points, kept)

    def of_some(chosen: Array) -> Array:
        """Summarise the `chosen` rows, as (parts of the summary, rows, outcomes, times)."""
        found = {}
        for position, curves in integrator.follow(rows.take(chosen), slice(None)):
            by_outcome = request.members @ curves.reshape(states, -1)
            parts = np.asarray(summary(by_outcome.reshape(-1, kept.size).T))
            found[position] = parts.reshape(len(parts), outcomes, -1).mT
        return np.stack([found[position] for position in integrator.last], axis=-1)

    size = max(AT_ONCE // states // kept.size, 1)
    pieces = [
        of_stratum[first : first + size]
        for of_stratum in members(rows.stratum)
        for first in range(0, of_stratum.size, size)
    ]
    found = parallel.in_threads(of_some, pieces, True, "Curves" if rows.size >= _LONG else "")
    in_order = np.concatenate(found, axis=1)[:, np.argsort(np.concatenate(pieces))]
    return CurveDraws(in_order.reshape(len(in_order), -1), kept)
