"""The arithmetic from hazards to curves, and its derivatives."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayescr.arrays import Array
from bayescr.results.profiles import Profiles

_LARGEST_LOG_RISK = 200.0


class Bins(NamedTuple):
    """One stratum's baseline hazards, in bins of time."""

    increments: Array  # (B, K)
    period: Array  # (B,) between the design's knots
    # (B,) 1/m if the bin's hazard comes in m equal steps, so 0 if it is continuous
    lumpiness: Array | float = 0.0


class Slopes(NamedTuple):
    of_increments: Array  # (B, K, times)
    of_beta: Array  # (P, K, times)


class Course:
    """How some profiles of one stratum fare, given `beta` (P, K). Tables are by profile and bin.

    A bin with total hazard q in m equal steps is survived with chance (1 - q / m)^m: the
    product-limit if m is 1, and exp(-q) as m grows. A step takes at most everybody. The causes
    share a bin's events in proportion to their hazards.
    """

    def __init__(self, profiles: Profiles, beta: Array, bins: Bins, *, incidence: bool) -> None:
        self.profiles = profiles
        self.increments = bins.increments
        self.lumpiness = bins.lumpiness
        self.incidence = incidence
        # (periods, profiles, K)
        self.risk = np.exp(np.minimum(profiles.x @ beta, _LARGEST_LOG_RISK))
        self.periods = [
            slice(*bins.period.searchsorted([at, at + 1])) for at in range(len(self.risk))
        ]
        # Events for each unit of hazard.
        self.exposed = np.ones((profiles.weight.size, len(self.increments)))
        if incidence:
            self.total = self._over_states(self.increments)
            self.total[np.abs(self.total) < 1e-280] = 1e-280
            self.log_staying = -self.total
            if np.any(self.lumpiness):
                share = np.maximum(self.lumpiness, 1e-12)
                self.log_staying = np.log1p(-np.minimum(share * self.total, 1 - 1e-15)) / share
            self.surviving = np.ones(self.total.shape)
            self.surviving[:, 1:] = np.exp(np.minimum(self.log_staying[:, :-1].cumsum(axis=1), 50))
            self.exposed = self.surviving * -np.expm1(self.log_staying) / self.total

    def curves(self) -> Array:
        """(B, K): the profiles' weighted sum at the end of each bin."""
        return (self.increments * self._over_profiles(self.exposed)).cumsum(axis=0)

    def each(self, last: Array) -> Array:
        """(profiles, K, times): each profile's own curves at the ends of the bins `last`."""
        return np.asarray(sum(self._over_time(self.exposed, last)))

    def slopes(self, members: Array, last: Array) -> Slopes:
        """Of one outcome's weighted curve at the ends of the bins `last`.

        A bin's hazard of the outcome adds its own events. Any hazard changes how many of the bin's
        events there are for each unit of it, and removes the share `loss` of all that would have
        followed.
        """
        of_increments = np.repeat(
            (members * self._over_profiles(self.exposed))[:, :, None], last.size, axis=2
        )
        of_log_risk = [members[:, None] * part for part in self._over_time(self.exposed, last)]
        if self.incidence:
            left = 1 - self.lumpiness * self.total
            loss = np.divide(1, left, out=np.zeros(left.shape), where=left > 1e-9)
            small = np.abs(self.total) < 1e-6
            bend = (self.surviving * np.exp(self.log_staying) * loss - self.exposed) / np.where(
                small, 1.0, self.total
            )
            own = self._over_states(self.increments * members)
            gained = (own * self.exposed).cumsum(axis=1)
            shared = (
                own * np.where(small, -self.surviving * (1 - self.lumpiness) / 2, bend)
                + loss * gained
            )
            final = gained[:, None, last]  # the slope in any hazard is shared - loss * final
            of_increments += self._over_profiles(shared)[:, :, None]
            for risk, bins in zip(
                self.risk * self.profiles.weight[:, None], self.periods, strict=True
            ):
                of_increments[bins] -= np.tensordot(loss[:, bins], risk[:, :, None] * final, (0, 0))
            changes = zip(
                of_log_risk, self._over_time(shared, last), self._over_time(loss, last), strict=True
            )
            of_log_risk = [direct + more - lost * final for direct, more, lost in changes]
        weighted = self.profiles.x * self.profiles.weight[:, None]
        of_beta = sum(
            np.tensordot(x, slope, (0, 0)) for x, slope in zip(weighted, of_log_risk, strict=True)
        )
        return Slopes(of_increments * self._reached(last), np.asarray(of_beta))

    def _reached(self, last: Array) -> Array:
        return np.arange(len(self.increments))[:, None, None] <= last

    def _over_states(self, increments: Array) -> Array:
        return np.hstack(
            [risk @ increments[bins].T for risk, bins in zip(self.risk, self.periods, strict=True)]
        )

    def _over_profiles(self, values: Array) -> Array:
        weighted = self.risk * self.profiles.weight[:, None]
        return np.vstack(
            [values[:, bins].T @ risk for risk, bins in zip(weighted, self.periods, strict=True)]
        )

    def _over_time(self, values: Array, last: Array) -> Iterator[Array]:
        """For each period, (profiles, K, times): `values` times each hazard, summed over its bins
        up to `last`.
        """
        counted = self.increments[:, :, None] * self._reached(last)
        for risk, bins in zip(self.risk, self.periods, strict=True):
            yield risk[:, :, None] * np.tensordot(values[:, bins], counted[bins], 1)
