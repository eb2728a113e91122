"""Net survival by year since diagnosis, fitted to one period's cases."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design.coefficients import loadings
from bayescr.errors import DataError
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.estimands.wald.estimated import Estimated
from bayescr.estimators.solving import solve
from bayescr.fitting.checked_fit import sample
from bayescr.mortality._grid import RegistryGrid
from bayescr.spec.sampling import Sampling
from bayescr.support.arrays import Array

_AT_RISK = 30  # a baseline is trusted while so many are followed
_TAIL = 5  # after that, the mean of so many last years goes on


class Survival(NamedTuple):
    """One period's fitted net survival, by draw. An estimator's has one draw.

    Diagnoses fall in the middle of their year on average, so the first step is half a year long.
    """

    risk: Array  # (draws, profiles)
    baseline: Array  # (draws, years + 1) cumulative, at diagnosis and at each later New Year
    horizon: int  # how many of those steps the data inform
    # (draws,) of each parameter of the misattribution; none for an estimate
    rates: dict[str, Array]

    def curves(self, draw: int) -> Array:
        """Return one draw's net survival, as (profiles, years + 1)."""
        return np.exp(-np.outer(self.risk[draw], self.baseline[draw]))


class _FittedHazards(NamedTuple):
    beta: Array  # (draws, C)
    steps: Array  # (draws, horizon) of the cause's cumulative baseline hazard
    centre: Array | float  # the covariates' origin
    rates: dict[str, Array]


def fit_survival(
    cohort: Cohort, cause: int, grid: RegistryGrid, year: float, sampling: Sampling | None
) -> Survival:
    """Fit net survival by the cut posterior, or without `sampling` by Ha's estimator.

    `year` is the length of a year in the unit of follow-up.
    """
    structure, years = cohort.structure, grid.ages.size
    horizon = _horizon(cohort, years, year)
    ends = year * (np.arange(horizon) + 0.5)
    x = structure.design.matrix(grid.profiles(), 1.0)
    _check_observed(cohort, np.r_[year / 4, ends])
    if sampling is None:
        fitted = _estimated(cohort, cause, ends)
    else:
        fitted = _drawn(cohort, cause, ends, sampling)
    column, loading = loadings(structure.coefficients, structure.states.size)
    risk = np.exp((fitted.beta * loading[:, cause]) @ (x - fitted.centre)[:, column].T)
    last_rate = fitted.steps[:, -_TAIL:].sum(axis=1, keepdims=True) / min(_TAIL, horizon - 0.5)
    steps = np.hstack([fitted.steps, np.repeat(last_rate, years - horizon, axis=1)])
    return Survival(risk, np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0))), horizon, fitted.rates)


def _enough(cohort: Cohort) -> int:
    return min(_AT_RISK, cohort.follow_up.time.size // 4)


def _horizon(cohort: Cohort, years: int, year: float) -> int:
    longest_first = np.sort(cohort.follow_up.time)[::-1]
    return int(np.clip(longest_first[_enough(cohort)] // year, 1, years))


def _check_observed(cohort: Cohort, times: Array) -> None:
    entered = np.sort(cohort.follow_up.entry).searchsorted(times)
    left = np.sort(cohort.follow_up.time).searchsorted(times)
    unseen = times[entered - left < _enough(cohort) / 2]
    if unseen.size:
        raise DataError(
            f"Almost nobody is under observation at time {unseen[0]:g} after diagnosis, so "
            "survival through it is unknown."
        )


def _estimated(cohort: Cohort, cause: int, ends: Array) -> _FittedHazards:
    estimated = Estimated(solve(cohort, "kl", {"monotone": "pav"}))
    steps = estimated.hazards.over(ends)[None, :, cause]
    return _FittedHazards(estimated.result.coefficients[None], steps, estimated.hazards.centre, {})


def _drawn(cohort: Cohort, cause: int, ends: Array, sampling: Sampling) -> _FittedHazards:
    # One seed gives every period the same rate in the same draw. The chains are then taken in an
    # order of the period's own, so that nothing else is shared.
    points = Posterior(sample(cohort, sampling), cohort).points
    rng = np.random.default_rng([cohort.follow_up.time.size, sampling.seed or 0])
    chain = rng.integers(sampling.chains, size=sampling.draws)
    picked = chain * sampling.draws + np.arange(sampling.draws)
    edges = np.array(cohort.structure.edges)
    time_in_interval = np.clip(ends[:, None], edges[:-1], edges[1:]) - edges[:-1]
    cumulative = np.exp(points.log_baseline[picked, cause, 0]) @ time_in_interval.T
    by_name = dict(zip(points.rate_names, points.rates[picked].T, strict=True))
    return _FittedHazards(points.beta[picked], np.diff(cumulative, prepend=0), 0.0, by_name)
