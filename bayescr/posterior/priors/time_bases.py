"""What the priors over time are made of: trends, and random walks on several clocks."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayescr.posterior.priors.roughness import WalkSteps, learn_variances
from bayescr.support.arrays import Array

LEVEL_SD, TREND_SD = 3.0, 1.0  # prior s.d. of a log baseline's level, and of each trend
CAUSE_SIZE = 1.0  # of a cause's trends, and the least size of its walk
_LEARNT_ROWS = 10  # the most rows that roughness is learnt from; the smallest are pooled
_TREND_REACH, _RATIO_REACH = 3.0, 2.5  # standard deviations of the events' times
_STEEPER = 3.0  # multiplies the trend in time under delayed entry, to offset age at entry


@dataclass(frozen=True)
class Timeline:
    """The trends and clocks of a time grid. See "The baseline hazards" in docs/methods.md."""

    trends: Array  # (intervals, 2): time and log time, standardised over the events
    by_time: Array  # (intervals,) the share of follow-up that has passed at the middle of each
    by_events: Array  # the same of the events
    by_log_events: Array
    widths: Array  # as shares of follow-up

    @classmethod
    def of(cls, edges: Array, events: Array) -> Timeline:
        """Build the timeline of a grid's `edges`, from the `events` (intervals,) in it."""
        middles = (edges[:-1] + edges[1:]) / 2
        passed = events.cumsum() - events / 2
        trends = [_standardised(middles, events), _standardised(np.log(middles), events)]
        return cls(
            trends=np.column_stack(trends),
            by_time=(middles - edges[0]) / np.ptp(edges),
            by_events=passed / events.sum(),
            by_log_events=np.log1p(passed) / np.log1p(events.sum()),
            widths=np.diff(edges) / np.ptp(edges),
        )

    def for_fine_grid(self, staggered: bool) -> Timeline:
        """Level the trends off long after the events, where they would reach absurd hazards.

        Under `staggered` entry the trend in time may be steep, since it must offset the effect of
        age at entry.
        """
        sizes = [_STEEPER if staggered else 1, 1]
        return replace(self, trends=np.minimum(self.trends, _TREND_REACH) * sizes)

    def level_off(self) -> Timeline:
        """Level the trends off at both ends, where no cases inform a ratio of hazards."""
        return replace(self, trends=np.clip(self.trends, -_RATIO_REACH, _RATIO_REACH))

    def stated_shape(self, roughness: float) -> Array:
        """Return the covariance of trends and a walk, whose clock is half time and half events."""
        walk = _walk((self.by_time + self.by_events) / 2, roughness)
        return self._trend(CAUSE_SIZE) + walk.covariance(roughness**2 * walk.shares)

    def learnt_shape(self, events: Array, exposure: Array, size: float) -> Array:
        """Return the covariance of trends and a walk as rough as the rows of `events` need.

        It is (intervals, intervals). The log of the count of events speeds the walk's early clock.
        """
        walk = _walk((self.by_time + self.by_events + self.by_log_events) / 3, size)
        largest_first = np.argsort(-events.sum(axis=1), kind="stable")
        pool = np.minimum(largest_first.argsort(), _LEARNT_ROWS - 1)
        pooling = 1.0 * (np.unique(pool)[:, None] == pool)
        smooth = LEVEL_SD**2 + self._trend(size)
        variances = learn_variances(pooling @ events, pooling @ exposure, smooth, walk)
        return self._trend(size) + walk.covariance(variances)

    def _trend(self, size: float) -> Array:
        return (size * TREND_SD) ** 2 * self.trends @ self.trends.T


def _walk(clock: Array, size: float) -> WalkSteps:
    """A random walk about zero, whose variance grows with the `clock`."""
    steps = np.tri(clock.size, clock.size - 1, -1)
    return WalkSteps(steps - steps.mean(axis=0), np.diff(clock), typical=size, least=size)


def _standardised(values: Array, weights: Array) -> Array:
    centred = values - np.average(values, weights=weights)
    if np.count_nonzero(weights) > 1:
        return centred / np.sqrt(np.average(centred**2, weights=weights))
    return centred / (np.ptp(values) or 1.0)
