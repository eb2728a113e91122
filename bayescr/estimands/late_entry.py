"""Weights that let late entrants stand for the cohort at a curve's start.

Whoever enters at e had to survive from the start to e. So they count 1 / S(e | x) times, where S is
the fitted chance of no event. No weight can make up for a kind of subject who hardly ever survives
to enter, so entries count only for as long as nearly everybody has a fair chance.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayescr.arrays import Array
from bayescr.cohort import ties
from bayescr.cohort.coefficients import loadings
from bayescr.cohort.structure import Structure
from bayescr.estimands.populations import LARGEST_LOG_RISK, Central, Population, some_by_share

FAIR_CHANCE = 0.05  # of surviving to enter. Its inverse is the largest weight.
MOST_WITHOUT = 0.02  # the share of the cohort that may lack it at the last entry that counts
_BINS, _SAMPLE = 50, 2000


class Slopes(NamedTuple):
    """Derivatives of an average, through its weights alone."""

    of_increments: dict[int, Array]  # by stratum, (bins, K, quantities)
    of_coefficients: Array  # (C, quantities)


@dataclass(frozen=True)
class BeforeEntry:
    """The fitted hazards in bins of time, from the start to the last entry."""

    edges: Array
    central: Central
    structure: Structure

    @property
    def period(self) -> Array:
        """Number the period of the time-varying effects that each bin lies in."""
        return ties.just_after(np.array(self.structure.design.knots)).searchsorted(self.edges[1:])

    def passed(self, entry: Array) -> Array:
        """Return the share of each bin that lies before each person's entry, (people, bins)."""
        return np.clip((entry[:, None] - self.edges[:-1]) / np.diff(self.edges), 0, 1)

    def by_stratum(self, people: Population) -> Iterator[tuple[int, Array, Array, Array]]:
        """Yield a stratum, some of its people, their relative risks and its baseline increments.

        The last two are (people, bins, K) and (bins, K).
        """
        beta, centre, cumulative = self.central
        for stratum, some in people.by_stratum():
            own = people.take(some)
            risk = np.exp(np.minimum((own.x - centre) @ beta, LARGEST_LOG_RISK))
            risk = risk[self.period].swapaxes(0, 1)
            if own.known is not None:
                risk[..., own.known.state] *= own.mean_known(self.edges[0], self.edges[1:])
            increments = np.diff(cumulative(ties.just_after(self.edges), stratum), axis=0)
            yield stratum, some, risk, increments


@dataclass(frozen=True)
class Entrants:
    """The late entrants, or a sample of them, with their shares of the average as weights."""

    people: Population  # with their own covariates, whatever group the average is for
    entry: Array
    pattern: Array  # of each in the population that is averaged
    hazards: BeforeEntry

    def slopes(self, departures: Array) -> Slopes:
        """Differentiate the average in the hazards, through the late entrants' weights.

        `departures` (people, quantities) are each one's own curves less the average.
        A log weight is the cumulative hazard up to entry, and moves the average by that departure.
        """
        hazards, structure = self.hazards, self.hazards.structure
        pull = self.people.weight[:, None] * departures
        of_increments: dict[int, Array] = {}
        of_beta = np.zeros((*hazards.central.beta.shape, pull.shape[1]))  # (P, K, quantities)
        for stratum, some, risk, increments in hazards.by_stratum(self.people):
            exposure = risk * hazards.passed(self.entry[some])[..., None]
            of_own = np.tensordot(exposure, pull[some], (0, 0))
            of_increments[stratum] = of_increments.get(stratum, 0.0) + of_own
            for period, x in enumerate(self.people.x[:, some] - hazards.central.centre):
                hazard = (exposure * increments)[:, hazards.period == period].sum(axis=1)
                of_beta += np.einsum("ip,ik,iq->pkq", x, hazard, pull[some], optimize=True)
        column, loading = loadings(structure.coefficients, structure.states.size)
        return Slopes(of_increments, np.einsum("ckq,ck->cq", of_beta[column], loading))


class EntryWeights(NamedTuple):
    """The inverse-probability weights that correct an average for delayed entry."""

    latest: float  # the last entry that counts
    factor: Array  # 1 / S(entry | x), for those who entered by then
    entrants: Entrants


def weigh(
    people: Population, entry: Array, start: float, central: Central, structure: Structure
) -> EntryWeights:
    """Weigh `people` by the inverse of their chance of surviving from `start` to `entry`."""
    is_late = entry > ties.just_after(start)
    entries = np.quantile(
        np.unique(entry[is_late]), np.linspace(0, 1, _BINS), method="inverted_cdf"
    )
    knots = [knot for knot in structure.design.knots if start < knot < entries[-1]]
    hazards = BeforeEntry(np.unique(np.r_[start, entries, knots]), central, structure)

    most = -np.log(FAIR_CHANCE)
    log_factor = np.zeros(people.size)
    entered, without = np.zeros((2, hazards.edges.size - 1))  # weighted people, by each bin's end
    for _, some, risk, increments in hazards.by_stratum(people):
        hazard = np.einsum("ibk,bk->ib", risk, increments)
        log_factor[some] = np.clip((hazard * hazards.passed(entry[some])).sum(axis=1), 0, most)
        weight = people.weight[some] * np.exp(log_factor[some])
        has_entered = entry[some, None] <= hazards.edges[1:]
        entered += weight @ has_entered
        without += weight @ (has_entered & (hazard.cumsum(axis=1) > most))
    fair = hazards.edges[1:][without <= MOST_WITHOUT * entered]
    latest = float(np.max(np.r_[fair, ties.just_after(start), entry.min()]))

    counted = np.flatnonzero(entry <= latest)
    factor = np.exp(log_factor[counted])
    share = people.weight[counted] * factor / (people.weight[counted] @ factor)
    moves = is_late[counted] & (log_factor[counted] < most)
    chosen, stands_for = some_by_share(share * moves, _SAMPLE)
    sample = replace(people.take(counted[chosen]), weight=stands_for)
    return EntryWeights(latest, factor, Entrants(sample, entry[counted[chosen]], chosen, hazards))
