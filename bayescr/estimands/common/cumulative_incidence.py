"""The arithmetic from hazards to curves, and its derivatives.

A bin with total hazard q in m equal steps is survived with chance (1 - q / m)^m: the product-limit
if m is 1, and exp(-q) as m grows. A step takes at most everybody. The causes share a bin's events
in proportion to their hazards.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bayescr.estimands.common.populations import LARGEST_LOG_RISK, Population
from bayescr.support.arrays import Array


class Bins(NamedTuple):
    """One stratum's baseline hazards, in bins of time."""

    increments: Array  # (B, K)
    period: Array  # (B,) between the design's knots
    # Times are counted from the curve's start. A bin's events fall in (latest - width, latest].
    end: Array  # (B,)
    latest: Array  # (B,)
    width: Array  # (B,) 0 if the hazard is a step
    lumpiness: Array | float = 0.0  # (B,) 1/m, so 0 if the hazard is continuous
    start: float = 0.0  # of the curve
    acting: Array | float = 1.0  # (K,) 0 for the states whose hazards are taken away


class CurveDerivatives(NamedTuple):
    """A curve's derivatives in one stratum's baseline increments and in the coefficients."""

    of_increments: Array  # (B, K, times)
    of_beta: Array  # (P, K, times)


class _Clock(NamedTuple):
    """Some states, and what multiplies their baselines."""

    states: Array | float  # (K,) 1 at them
    pace: Array | None  # (patterns, B)

    def times(self, values: Array) -> Array:
        """Multiply `values` (patterns, B) by the pace."""
        return values if self.pace is None else values * self.pace


def _clocks(population: Population, bins: Bins) -> list[_Clock]:
    """Separate the state whose baseline multiplies a background hazard from the other states."""
    if population.background is None:
        return [_Clock(1.0, None)]
    is_background = np.eye(bins.increments.shape[1])[population.background.state]
    pace = population.mean_background(bins.start, bins.start + bins.end)
    return [_Clock(1 - is_background, None), _Clock(is_background, pace)]


class IncidenceCurves:
    """The cumulative incidence, or else hazard, of some patterns of one stratum.

    See "Curves" in docs/methods.md. `beta` is (P, K), and the attributes below are (patterns, B).

    Attributes:
        total: The bin's hazard q, summed over the states.
        surviving: The chance of no event before the bin.
        exposed: The events for each unit of hazard. For a cumulative hazard it is 1.
    """

    def __init__(self, population: Population, beta: Array, bins: Bins, *, incidence: bool) -> None:
        self.population, self.incidence = population, incidence
        self.increments, self.lumpiness = bins.increments, bins.lumpiness
        # (periods, patterns, K)
        self.risk = bins.acting * np.exp(np.minimum(population.x @ beta, LARGEST_LOG_RISK))
        self.clocks = _clocks(population, bins)
        bounds = bins.period.searchsorted(np.arange(len(self.risk) + 1))
        self.periods = [slice(first, stop) for first, stop in pairwise(bounds)]
        self.exposed = np.ones((population.size, len(self.increments)))
        if not incidence:
            return
        self.total = self._over_states(self.increments)  # q
        self.total[np.abs(self.total) < 1e-280] = 1e-280
        self.log_staying = -self.total
        if np.any(self.lumpiness):
            step = np.maximum(self.lumpiness, 1e-12)  # 1/m
            self.log_staying = np.log1p(-np.minimum(step * self.total, 1 - 1e-15)) / step
        self.surviving = np.ones(self.total.shape)  # to the bin's start
        self.surviving[:, 1:] = np.exp(np.minimum(self.log_staying[:, :-1].cumsum(axis=1), 50))
        self.exposed = self.surviving * -np.expm1(self.log_staying) / self.total
        self.events_each = self.exposed

    def curves(self) -> Array:
        """Return the patterns' weighted sum at the end of each bin, (B, K)."""
        return (self.increments * self._over_patterns(self.exposed)).cumsum(axis=0)

    def each(self, last: Array) -> Array:
        """Return each pattern's own curves at the ends of the bins `last`, (patterns, K, times)."""
        return np.asarray(sum(self._over_time(self.exposed, last)))

    def slopes(self, members: Array, last: Array) -> CurveDerivatives:
        """Differentiate the weighted curve of the states `members` (K,), at the bins `last`."""
        # A bin's hazard of the outcome adds its own events.
        own_events = members * self._over_patterns(self.exposed)
        of_increments = np.repeat(own_events[:, :, None], last.size, axis=2)
        of_log_risk = [members[:, None] * part for part in self._over_time(self.exposed, last)]
        if self.incidence:
            shared, loss, final = self._competition(members, last)
            of_increments += self._over_patterns(shared)[:, :, None]
            for clock in self.clocks:
                paced = clock.times(loss)
                for risk, bins in self._weighted_risks(clock):
                    at_stake = risk[:, :, None] * final
                    of_increments[bins] -= np.tensordot(paced[:, bins], at_stake, (0, 0))
            by_period = zip(
                of_log_risk, self._over_time(shared, last), self._over_time(loss, last), strict=True
            )
            of_log_risk = [direct + more - lost * final for direct, more, lost in by_period]
        weighted_x = self.population.x * self.population.weight[:, None]
        of_beta = sum(
            np.tensordot(x, slope, (0, 0)) for x, slope in zip(weighted_x, of_log_risk, strict=True)
        )
        return CurveDerivatives(of_increments * self._reached(last), np.asarray(of_beta))

    def _competition(self, members: Array, last: Array) -> tuple[Array, Array, Array]:
        """Return `shared`, `loss` and `final`, the parts of the slope in a bin's total hazard.

        The outcome's incidence has the slope `shared - loss * final`. Any hazard changes how many
        of the bin's events there are for each unit of it, and removes the share `loss` of all that
        would have followed.
        """
        left = 1 - self.lumpiness * self.total
        loss = np.divide(1, left, out=np.zeros(left.shape), where=left > 1e-9)
        hazard = self._over_states(self.increments * members)
        incidence = (hazard * self.exposed).cumsum(axis=1)
        return hazard * self._bend(loss) + loss * incidence, loss, incidence[:, None, last]

    def _bend(self, loss: Array) -> Array:
        """The derivative of `exposed` in q, and its limit where q is near 0."""
        small = np.abs(self.total) < 1e-6
        at_end = self.surviving * np.exp(self.log_staying)
        bend = (at_end * loss - self.events_each) / np.where(small, 1.0, self.total)
        return np.where(small, -self.surviving * (1 - self.lumpiness) / 2, bend)

    def _reached(self, last: Array) -> Array:
        """Mark the bins up to each of `last`, (B, 1, times)."""
        return np.arange(len(self.increments))[:, None, None] <= last

    def _weighted_risks(self, clock: _Clock) -> Iterator[tuple[Array, slice]]:
        """Pair each period's weighted relative risks (patterns, K) with its bins."""
        weights = self.population.weight[:, None] * clock.states
        return zip(self.risk * weights, self.periods, strict=True)

    def _over_states(self, increments: Array) -> Array:
        """Sum relative risk times `increments` (B, K) over the states, giving (patterns, B)."""

        def on(clock: _Clock) -> Array:
            by_period, own = zip(self.risk, self.periods, strict=True), increments * clock.states
            return clock.times(np.hstack([risk @ own[bins].T for risk, bins in by_period]))

        return reduce(np.add, map(on, self.clocks))

    def _over_patterns(self, values: Array) -> Array:
        """Sum weighted relative risk times `values` (patterns, B) over patterns, giving (B, K)."""

        def on(clock: _Clock) -> Array:
            paced = clock.times(values)
            by_period = self._weighted_risks(clock)
            return np.vstack([paced[:, bins].T @ risk for risk, bins in by_period])

        return reduce(np.add, map(on, self.clocks))

    def _over_time(self, values: Array, last: Array) -> Iterator[Array]:
        """Yield each period's sum of hazard times `values` up to `last`, (patterns, K, times)."""
        reached = self._reached(last)
        parts = [
            (clock.times(values), (self.increments * clock.states)[:, :, None] * reached)
            for clock in self.clocks
        ]
        for risk, bins in zip(self.risk, self.periods, strict=True):
            sums = (np.tensordot(paced[:, bins], counted[bins], 1) for paced, counted in parts)
            yield risk[:, :, None] * reduce(np.add, sums)


def lost_within(total: Array, surviving: Array, events_each: Array) -> Array:
    """Return S (1 - (1 - exp(-q)) / q) / q, or its series where q is near 0.

    Under a constant hazard it is the share of a bin that its own events take, for each unit of it.
    """
    near_zero = surviving * (1 / 2 - total * (1 / 6 - total / 24))
    return np.divide(surviving - events_each, total, out=near_zero, where=np.abs(total) > 1e-3)


class _EventTimes(IncidenceCurves):
    """G(t), the integral of u dF(u): an incidence in which each event counts as its time."""

    def __init__(self, events: IncidenceCurves, bins: Bins) -> None:
        vars(self).update(vars(events))  # the same people, under the same hazards
        self.latest, self.width = bins.latest, bins.width
        self.lost = lost_within(self.total, self.surviving, self.events_each)
        self.exposed = self.events_each * self.latest - self.lost * self.width

    def _bend(self, loss: Array) -> Array:
        of_events, small = super()._bend(loss), np.abs(self.total) < 1e-3
        of_lost = -(of_events + self.lost) / np.where(small, 1.0, self.total)
        of_lost = np.where(small, self.surviving * (self.total / 12 - 1 / 6), of_lost)
        return of_events * self.latest - of_lost * self.width


class TimeLost:
    """The restricted mean time lost: the area under the incidence, or t F(t) - G(t) by parts."""

    def __init__(self, population: Population, beta: Array, bins: Bins) -> None:
        self.end = bins.end
        self.events = IncidenceCurves(population, beta, bins, incidence=True)  # F
        self.event_times = _EventTimes(self.events, bins)  # G

    def curves(self) -> Array:
        """Return the patterns' weighted sum at the end of each bin, (B, K)."""
        return self.end[:, None] * self.events.curves() - self.event_times.curves()

    def each(self, last: Array) -> Array:
        """Return each pattern's time lost by the ends of the bins `last`, (patterns, K, times)."""
        return self.end[last] * self.events.each(last) - self.event_times.each(last)

    def slopes(self, members: Array, last: Array) -> CurveDerivatives:
        """Differentiate the weighted time lost to the states `members` (K,), at the bins `last`."""
        of_f, of_g = self.events.slopes(members, last), self.event_times.slopes(members, last)
        return CurveDerivatives(*(self.end[last] * f - g for f, g in zip(of_f, of_g, strict=True)))
