"""A posterior's curves for each row of `newdata`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from bayescr import limits, parallel
from bayescr.arrays import Array, members
from bayescr.estimands import intervals
from bayescr.estimands.curves import Request
from bayescr.estimands.intervals import Intervals
from bayescr.estimands.populations import Population
from bayescr.estimands.posterior_curves import FEWEST_DRAWS, CurveDraws
from bayescr.estimands.stepping import AT_ONCE, Stepper
from bayescr.posterior.points import Points, some_draws

_WORK = 4e9  # rows x draws x states x bins, beyond which the draws are thinned
_SORTING = 10  # what a quantity's interval costs, in those units
_LONG = 200  # rows, from which there is a progress bar
Summary = Callable[[Array], Array | Intervals]  # from (draws, quantities) to (parts, quantities)


def row_curves(request: Request, rows: Population, points: Points) -> Intervals:
    """Each is (rows x outcomes x times,)."""
    found = _summarised(request, rows, points, partial(intervals.from_draws, level=request.level))
    return Intervals(*found.values)


def row_draws(request: Request, rows: Population, points: Points) -> CurveDraws:
    """(draws, rows x outcomes x times)."""
    values = rows.size * len(request.members) * request.times.size
    drawn = values * _kept(request, rows, points).size
    limits.check(drawn, limits.DRAWN_VALUES, "drawn values", "Ask for fewer rows or times.")
    return _summarised(request, rows, points, lambda draws: draws)


def _kept(request: Request, rows: Population, points: Points) -> Array:
    """Choose the draws to use, which are thinned if the work is long."""
    edges = np.array(request.structure.edges)
    outcomes, states = request.members.shape
    work = rows.size * (
        states * request.ends(edges).size + _SORTING * outcomes * request.times.size
    )
    return some_draws(len(points), max(FEWEST_DRAWS, int(_WORK / work)))


def _summarised(request: Request, rows: Population, points: Points, summary: Summary) -> CurveDraws:
    outcomes, states = request.members.shape
    kept = _kept(request, rows, points)
    stepper = Stepper(request, points, kept)

    def of_some(chosen: Array) -> Array:
        """(parts of the summary, rows, outcomes, times)."""
        found = {}
        for position, curves in stepper.follow(rows.take(chosen), slice(None)):
            by_outcome = request.members @ curves.reshape(states, -1)
            parts = np.asarray(summary(by_outcome.reshape(-1, kept.size).T))
            found[position] = parts.reshape(len(parts), outcomes, -1).mT
        return np.stack([found[position] for position in stepper.last], axis=-1)

    size = max(AT_ONCE // states // kept.size, 1)
    pieces = [
        of_stratum[first : first + size]
        for of_stratum in members(rows.stratum)
        for first in range(0, of_stratum.size, size)
    ]
    found = parallel.in_threads(of_some, pieces, True, "Curves" if rows.size >= _LONG else "")
    in_order = np.concatenate(found, axis=1)[:, np.argsort(np.concatenate(pieces))]
    return CurveDraws(in_order.reshape(len(in_order), -1), kept)
