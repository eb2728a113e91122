"""A posterior's curves for each row of `newdata`: many rows and all draws at once, bin by bin."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from bayescr import parallel
from bayescr.arrays import Array, members
from bayescr.estimands import intervals
from bayescr.estimands.course import LARGEST_LOG_RISK, lost_within
from bayescr.estimands.curves import TIME_LOST, Request
from bayescr.estimands.intervals import Intervals
from bayescr.estimands.populations import Population
from bayescr.estimands.posterior_curves import FEWEST_DRAWS, CurveDraws
from bayescr.posterior.points import Points, some_draws

_WORK = 4e9  # rows x draws x states x bins, beyond which the draws are thinned
_SORTING = 10  # what a quantity's interval costs, in those units
_AT_ONCE = 100_000  # states x rows x draws
_LONG = 200  # rows, from which there is a progress bar
Summary = Callable[[Array], Array | Intervals]  # from (draws, quantities) to (parts, quantities)


def row_curves(request: Request, rows: Population, points: Points) -> Intervals:
    """Each is (rows x outcomes x times,)."""
    found = _summarised(request, rows, points, partial(intervals.from_draws, level=request.level))
    return Intervals(*found.values)


def row_draws(request: Request, rows: Population, points: Points) -> CurveDraws:
    """(draws, rows x outcomes x times)."""
    return _summarised(request, rows, points, lambda draws: draws)


def _summarised(request: Request, rows: Population, points: Points, summary: Summary) -> CurveDraws:
    structure, edges = request.structure, np.array(request.structure.edges)
    ends = request.ends(edges)
    widths, interval = np.diff(ends, prepend=request.start), edges[1:-1].searchsorted(ends)
    work = rows.size * (
        structure.states.size * ends.size + _SORTING * len(request.members) * request.times.size
    )
    kept = some_draws(len(points), max(FEWEST_DRAWS, int(_WORK / work)))
    beta = np.array([structure.by_state(draw) for draw in points.beta[kept]]).T  # (K, P, draws)

    def of_some(chosen: Array) -> Array:
        # (intervals, K, draws)
        hazards = np.exp(points.log_baseline[kept, :, rows.stratum[chosen[0]]]).T
        increments = np.ascontiguousarray(hazards[interval] * widths[:, None, None])
        risks = [np.exp(np.minimum(x[chosen] @ beta, LARGEST_LOG_RISK)) for x in rows.x]
        return _follow(request, ends, increments, risks, summary)

    size = max(_AT_ONCE // len(beta) // kept.size, 1)
    pieces = [
        of_stratum[first : first + size]
        for of_stratum in members(rows.stratum)
        for first in range(0, of_stratum.size, size)
    ]
    found = parallel.in_threads(of_some, pieces, True, "Curves" if rows.size >= _LONG else "")
    in_order = np.concatenate(found, axis=1)[:, np.argsort(np.concatenate(pieces))]
    return CurveDraws(in_order.reshape(len(in_order), -1), kept)


def _follow(
    request: Request, ends: Array, increments: Array, risks: list[Array], summary: Summary
) -> Array:
    """(parts of the summary, rows, outcomes, times).

    `increments` is (bins, K, draws), and `risks` has (K, rows, draws) for each period.
    """
    bins, last = request.bins(increments, ends), ends.searchsorted(request.times)
    states, rows, draws = risks[0].shape
    found = {}
    curves, hazard, area = np.zeros((3, states, rows, draws))
    # The chance of no event so far, less 1, keeps its digits where events are rare.
    total, log_surviving, lost, lost_before = np.zeros((4, rows, draws))
    for position, (increment, period) in enumerate(zip(increments, bins.period, strict=True)):
        np.multiply(risks[period], increment[:, None], out=hazard)
        if request.competing:  # the causes share the bin's events in proportion to their hazards
            np.sum(hazard, axis=0, initial=1e-280, out=total)
            log_surviving -= total
            np.expm1(log_surviving, out=lost)
            in_bin = np.subtract(lost_before, lost, out=lost_before)
            events_each = np.divide(in_bin, total, out=in_bin)
            if request.kind == TIME_LOST:
                within = lost_within(
                    total, np.exp(np.minimum(log_surviving + total, 0)), events_each
                )
                area += bins.width[position] * (curves + hazard * within)
            hazard *= events_each
            lost, lost_before = lost_before, lost
        curves += hazard
        if position in last:
            by_state = (area if request.kind == TIME_LOST else curves).reshape(states, -1)
            parts = np.asarray(summary((request.members @ by_state).reshape(-1, draws).T))
            found[position] = parts.reshape(len(parts), -1, rows).mT
    return np.stack([found[position] for position in last], axis=-1)
