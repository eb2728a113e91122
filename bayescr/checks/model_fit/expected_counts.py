"""The events that a draw expects in the observed risk sets, and those recorded there."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.structure import Structure
from bayescr.cohort.survival import ties
from bayescr.cohort.survival.risk_sets import risk_sets
from bayescr.posterior.density import Density
from bayescr.posterior.draws import by_subject
from bayescr.posterior.draws.flat_draws import FlatDraws
from bayescr.posterior.likelihood.array_backend import membership
from bayescr.support.arrays import Array, distinct_rows, members, runs

_CHUNK = 2000  # covariate patterns whose person-time is held at once
_SHARING_DRAWS = 50  # over which an unknown cause's probabilities are averaged


class Draw(NamedTuple):
    """One draw's parameters, with its baseline hazards on the bins of a check."""

    beta: Array  # (P, K)
    baseline: Array  # (K, strata, bins)
    rates: dict[str, float]
    shares: Array  # the probability of each candidate row of the rows whose events are wanted

    @classmethod
    def of(
        cls, points: FlatDraws, draw: int, structure: Structure, bounds: Array, shares: Array
    ) -> Draw:
        """Take draw number `draw` from `points`, for the bins between `bounds`."""
        interval = np.array(structure.edges[1:-1]).searchsorted(bounds[1:])
        baseline = np.exp(points.log_baseline[draw][:, :, interval])
        return cls(structure.by_state(points.beta[draw]), baseline, points.rates_in(draw), shares)


class Expected(NamedTuple):
    """Expected events by recorded cause and by true state, and each bin's person-time."""

    recorded: Array  # (draws, bins, causes)
    true: Array  # (draws, bins, K)
    exposure: Array  # (bins,)


class _Patterns(NamedTuple):
    """Some covariate patterns of one stratum."""

    stratum: int
    examples: Array  # a position of each among the rows that are wanted
    person_time: Array  # (patterns, bins)
    expected: Array | None  # the same of the events of the background hazard


def expected_events(cohort: Cohort, rows: Array, bounds: Array, draws: list[Draw]) -> Expected:
    """Return the events that each draw expects among `rows`, in the bins between `bounds`."""
    states, middles = cohort.states, (bounds[:-1] + bounds[1:]) / 2
    true = np.zeros((len(draws), middles.size, states.size))
    moved = np.zeros((len(draws), middles.size, len(states.causes)))
    exposure = np.zeros(middles.size)
    is_background = np.arange(states.size) == (cohort.background.state if cohort.background else -1)
    place, candidate_rows = cohort.latent_covariates.candidate_rows_of(rows)
    counts = np.bincount(place)
    first = counts.cumsum() - counts
    for stratum, examples, time, expected in _patterns(cohort, rows, bounds):
        exposure += time.sum(axis=0)
        pattern, own_rows = runs(first[examples], counts[examples])
        x = cohort.latent_covariates.x[candidate_rows[own_rows]]
        clocks = [(time, ~is_background)] + (
            [] if expected is None else [(expected, is_background)]
        )
        for number, draw in enumerate(draws):
            risk = np.exp(np.minimum(x @ draw.beta, 100))
            if cohort.covariates_in_doubt:
                risk = membership(pattern, examples.size, draw.shares[own_rows]) @ risk
            baseline = draw.baseline[:, stratum].T
            true[number] += sum(own.T @ risk * whose for own, whose in clocks) * baseline
            for misattribution in cohort.cause_misattribution_rates:
                rate = misattribution.rate(draw.rates, rows[examples, None], middles)
                by_state = sum((own * rate).T @ risk * whose for own, whose in clocks) * baseline
                wrong = by_state[:, states.cause == misattribution.true].sum(axis=1)
                moved[number, :, misattribution.recorded] += wrong
                moved[number, :, misattribution.true] -= wrong
    recorded = true @ np.eye(len(states.causes))[states.cause] + moved
    return Expected(np.maximum(recorded, 0), true, exposure)


def _patterns(cohort: Cohort, rows: Array, bounds: Array) -> Iterator[_Patterns]:
    """Yield `rows` grouped by covariate pattern, or singly if their covariates are latent."""
    follow_up, keys = cohort.follow_up, [rows]
    if not cohort.covariates_in_doubt:
        of_rates = [key[rows] for rate in cohort.cause_misattribution_rates for key in rate.keys]
        keys = [cohort.x[rows], follow_up.stratum[rows], *of_rates]
    all_examples, pattern = distinct_rows(keys)
    for chunk, inside in enumerate(members(pattern // _CHUNK)):
        first = chunk * _CHUNK
        examples = all_examples[first : first + _CHUNK]
        place = pattern[inside] - first
        time = follow_up.take(rows[inside]).person_time(bounds, place, examples.size)
        expected = _background_events(cohort, rows[inside], bounds, place)
        strata = follow_up.stratum[rows[examples]]
        for stratum in np.unique(strata):
            own = strata == stratum
            background = None if expected is None else expected[own]
            yield _Patterns(stratum, examples[own], time[own], background)


def _background_events(cohort: Cohort, rows: Array, bounds: Array, pattern: Array) -> Array | None:
    """Return the weighted integral of the background hazard (patterns, bins), if there is one."""
    follow_up, background = cohort.follow_up, cohort.background
    if background is None:
        return None
    total = np.zeros((pattern.max() + 1, bounds.size - 1))
    for first in range(0, rows.size, _CHUNK):
        own, place = rows[first : first + _CHUNK], pattern[first : first + _CHUNK]
        at_risk = np.clip(bounds, follow_up.entry[own, None], follow_up.time[own, None])
        by_row = np.diff(background.paths.take(own).cumulative(at_risk))
        total += membership(place, len(total), follow_up.weight[own]) @ by_row
    return total


def recorded_causes(density: Density, points: FlatDraws) -> Array:
    """Return indicators of the recorded cause (cases, causes), sharing out an unknown one."""
    cohort, follow_up = density.cohort, density.cohort.follow_up
    allowed = cohort.axes[0].allowed
    if cohort.axes[0].known.all():
        return 1.0 * allowed
    identity = np.eye(allowed.shape[1])
    by_state = by_subject.state_probabilities(density, points, _SHARING_DRAWS)
    true = by_state @ identity[cohort.states.cause]
    matrix = np.tile(identity, (len(allowed), 1, 1))  # Pr(recorded | true)
    mean_rates = points.mean().rates_in(0)
    for misattribution in cohort.cause_misattribution_rates:
        rate = misattribution.rate(mean_rates, follow_up.cases, follow_up.time[follow_up.cases])
        matrix[:, misattribution.recorded, misattribution.true] += rate
        matrix[:, misattribution.true, misattribution.true] -= rate
    matrix *= allowed[:, :, None]
    return np.einsum("ijk,ik->ij", matrix, true / np.maximum(matrix.sum(axis=1), 1e-300))


def hazard_per_event(exposure: Array, bounds: Array) -> Array:
    """Return what one event adds to the cumulative hazard over its bin, as (bins, 1)."""
    widths = np.diff(bounds)
    return np.divide(widths, exposure, out=np.zeros(exposure.shape), where=exposure > 0)[:, None]


def binned_incidence(events: Array, all_causes: Array, exposure: Array, bounds: Array) -> Array:
    """Return the cumulative incidence (..., bounds, outcomes), at constant hazards in each bin.

    `events` is (..., bins, outcomes), `all_causes` is (..., bins) and `exposure` is (bins,).
    """
    per_event = hazard_per_event(exposure, bounds)
    total = np.maximum(all_causes[..., None] * per_event, 1e-300)
    surviving = np.exp(total - total.cumsum(axis=-2))  # to the bin's start
    gained = surviving * -np.expm1(-total) * events * per_event / total
    return np.concatenate([0 * gained[..., :1, :], gained.cumsum(axis=-2)], axis=-2)


def aalen_johansen(cohort: Cohort, shares: Array, start: float, times: Array) -> Array:
    """Return the Aalen-Johansen cumulative incidence from `start`, as (times, outcomes).

    Each case counts towards the outcomes by its `shares` (cases, outcomes).
    """
    sets = risk_sets(cohort, strata=np.zeros(cohort.follow_up.time.size, dtype=int))
    at_risk = sets.total(np.ones(sets.size), np.ones((sets.size, 1)))
    events = sets.by_time(np.column_stack([np.ones(len(shares)), shares]))
    steps = events / at_risk * (sets.times > ties.just_after(start))[:, None]
    of_any_cause, of_outcomes = steps[:, 0], steps[:, 1:]
    event_free = np.cumprod(np.r_[1, 1 - of_any_cause])[:-1, None]
    passed = sets.times.searchsorted(ties.just_after(times), "right")
    return np.pad((event_free * of_outcomes).cumsum(axis=0), ((1, 0), (0, 0)))[passed]
