"""The curves of many patterns in many draws at once, bin by bin.

The hazards are constant in a bin.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayescr.estimands.common.cumulative_incidence import lost_within
from bayescr.estimands.common.curve_request import TIME_LOST, CurveRequest
from bayescr.estimands.common.populations import LARGEST_LOG_RISK, Population
from bayescr.posterior.draws.flat_draws import FlatDraws
from bayescr.support.arrays import Array

AT_ONCE = 100_000  # states x patterns x draws, which stay in the processor's cache


class IncidenceDraws:
    """Integrates piecewise-constant hazards into curves, for the draws `kept`."""

    def __init__(self, request: CurveRequest, points: FlatDraws, kept: Array) -> None:
        structure, edges = request.structure, np.array(request.structure.edges)
        self.request, self.points, self.kept = request, points, kept
        self.ends = request.ends(edges)
        self.interval = edges[1:-1].searchsorted(self.ends)
        self.last = self.ends.searchsorted(request.times)  # the bin that each time ends
        self.beta = np.array([structure.by_state(draw) for draw in points.beta[kept]]).T

    def follow(self, people: Population, draws: slice) -> Iterator[tuple[int, Array]]:
        """Yield each bin among `last` with the curves at its end, (K, patterns, draws).

        The `people` are of one stratum. The next step overwrites the array that was yielded.
        """
        request, beta = self.request, np.ascontiguousarray(self.beta[..., draws])  # (K, P, draws)
        x, stratum, paths = people.x, people.stratum[0], people.background
        pace = (
            np.ones((0, 0)) if paths is None else people.mean_background(request.start, self.ends).T
        )
        hazards = np.exp(self.points.log_baseline[self.kept[draws], :, stratum]).T
        bins = request.bins(hazards[self.interval], self.ends)
        widths = bins.width[:, None] * bins.acting
        increments = np.ascontiguousarray(bins.increments * widths[:, :, None])
        risks = [np.exp(np.minimum(in_period @ beta, LARGEST_LOG_RISK)) for in_period in x]
        curves, hazard, area = np.zeros((3, *risks[0].shape))
        # The chance of no event so far, less 1, keeps its digits where events are rare.
        total, log_surviving, lost, lost_before = np.zeros((4, *risks[0].shape[1:]))
        wanted = set(self.last.tolist())
        for position, (increment, period) in enumerate(zip(increments, bins.period, strict=True)):
            np.multiply(risks[period], increment[:, None], out=hazard)
            if paths is not None:
                hazard[paths.state] *= pace[position, :, None]
            # The causes share the bin's events in proportion to their hazards.
            if request.competing:
                np.sum(hazard, axis=0, initial=1e-280, out=total)
                surviving = lost_before + 1 if request.kind == TIME_LOST else None
                log_surviving -= total
                np.expm1(log_surviving, out=lost)
                in_bin = np.subtract(lost_before, lost, out=lost_before)
                events_each = np.divide(in_bin, total, out=in_bin)
                if surviving is not None:
                    within = lost_within(total, surviving, events_each)
                    area += bins.width[position] * (curves + hazard * within)
                hazard *= events_each
                lost, lost_before = lost_before, lost
            curves += hazard
            if position in wanted:
                yield position, area if request.kind == TIME_LOST else curves
