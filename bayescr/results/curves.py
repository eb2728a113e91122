"""Cumulative hazards and cumulative incidence, with intervals from draws or from the delta method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import scipy

import frequentist as fq
from bayescr.data.coefficients import loadings
from bayescr.data.columns import Array
from bayescr.data.structure import Structure
from bayescr.results import tables
from bayescr.results.horizon import Horizon
from bayescr.results.profiles import Course, Profiles

_FEWEST_DRAWS = 1000
_WORK = 1e8  # profiles x bins x draws beyond which draws are thinned, or event times binned


@dataclass(frozen=True)
class Request:
    structure: Structure
    start: float
    times: Array  # none before the start
    members: Array  # (outcomes, K)
    incidence: bool
    level: float

    @classmethod
    def of(cls, structure: Structure, horizon: Horizon, members: Array, incidence: bool, level: float) -> Request:
        return cls(structure, horizon.start, np.maximum(horizon.times, horizon.start), members, incidence, level)

    def ends(self, cuts: Array) -> Array:
        """Of the bins: the times asked for, and any of `cuts` and the design's knots on the way to them."""
        ends = np.unique(np.r_[self.times, cuts, self.structure.design.knots])
        return ends[(ends >= self.start) & (ends <= self.times.max())]

    def course(self, profiles: Profiles, beta: Array, increments: Array, ends: Array) -> Course:
        period = np.searchsorted(self.structure.design.knots, ends)
        return Course(profiles, beta, increments, period, incidence=self.incidence)

    def values(self, profiles: Profiles, beta: Array, increments: Callable[[int], Array], ends: Array) -> Array:
        """(K, times), from each stratum's increments."""
        total = sum(
            self.course(part, beta, increments(stratum), ends).curves() for stratum, part in profiles.by_stratum()
        )
        return np.asarray(total)[ends.searchsorted(self.times)].T


def posterior_curve(request: Request, profiles: Profiles, coefficients: Array, log_baseline: Array) -> dict[str, Array]:
    return tables.from_draws(curve_draws(request, profiles, coefficients, log_baseline)[0], request.level)


def curve_draws(request: Request, profiles: Profiles, coefficients: Array, log_baseline: Array) -> tuple[Array, Array]:
    """(draws, outcomes x times), and which draws those are. `log_baseline` is (draws, K, strata, intervals)."""
    edges = np.array(request.structure.edges)
    ends = request.ends(edges)
    widths, interval = np.diff(ends, prepend=request.start), edges[1:-1].searchsorted(ends)

    def values(who: Profiles, theta: Array, log_hazard: Array) -> Array:
        increments = np.exp(log_hazard)[:, :, interval] * widths
        return request.values(who, request.structure.by_state(theta), lambda stratum: increments[:, stratum].T, ends)

    centre = coefficients.mean(axis=0), log_baseline.mean(axis=0)
    sample = profiles.sample(500, request.structure.by_state(centre[0]))
    most = _FEWEST_DRAWS if profiles.varying else max(_FEWEST_DRAWS, int(_WORK / sample.weight.size / ends.size))
    kept = np.sort(np.random.default_rng(0).permutation(len(coefficients))[:most])
    draws = np.array([values(sample.at(at), coefficients[at], log_baseline[at]) for at in kept])
    if sample is not profiles:
        # The sample carries the spread between draws; the whole cohort, at the posterior mean, sets the level.
        rough = values(sample, *centre)
        draws *= np.divide(values(profiles, *centre), rough, out=np.ones(rough.shape), where=rough > 0)
    return (request.members @ draws).reshape(kept.size, -1), kept


def estimated_curve(request: Request, profiles: Profiles, result: fq.Result, hazards: fq.Hazards) -> dict[str, Array]:
    profiles, beta = replace(profiles, x=profiles.x - hazards.centre), request.structure.by_state(result.coefficients)
    hazards, steps = hazards.after(request.start), np.unique(hazards.times[hazards.times > request.start])
    fine = request.ends(_at_most(steps, max(200, int(_WORK / profiles.weight.size))))
    increments = cache(lambda stratum: hazards.over(fine, stratum))
    estimate = (request.members @ request.values(profiles, beta, increments, fine)).ravel()

    coarse = request.ends(_at_most(steps, 100))
    column, loading = loadings(request.structure.coefficients, request.structure.states.size)
    own = np.zeros(estimate.size)
    slope, cross = np.zeros((2, estimate.size, result.parameters.size))
    targets = [(members, last) for members in request.members for last in coarse.searchsorted(request.times)]
    sample = profiles.sample(300, beta)
    for stratum, part in sample.by_stratum():
        binned = hazards.binned(coarse, stratum)
        course = request.course(part, beta, binned.increments, coarse)
        for at, target in enumerate(targets):
            of_increments, of_beta = course.slopes(*target)
            variance, through_baseline, covariance = binned.linearise(of_increments)
            own[at] += variance
            cross[at] += covariance
            slope[at] += through_baseline
            slope[at, : result.size] += (of_beta[column] * loading).sum(axis=1)
    if sample.varying is not None:
        on_bins, spread = cache(lambda stratum: hazards.over(coarse, stratum)), np.sqrt(np.diag(result.sandwich))
        centre = sample.at(result.parameters)
        for at in np.flatnonzero(spread).tolist():
            moved = sample.at(result.parameters + 1e-4 * spread * (np.arange(spread.size) == at))
            if np.any(change := moved.weight - centre.weight):  # a curve is linear in the weights
                values = request.values(replace(centre, weight=change), beta, on_bins, coarse)
                slope[:, at] += (request.members @ values).ravel() / (1e-4 * spread[at])
    se = np.sqrt(np.maximum(own + ((2 * cross + slope @ result.sandwich) * slope).sum(axis=1), 0))
    return bounded_interval(estimate, se, request.level, probability=request.incidence)


def bounded_interval(estimate: Array, se: Array, level: float, *, probability: bool) -> dict[str, Array]:
    """Wald intervals on the logit or log scale.

    That scale fails where a correction leaves an estimate within a standard error of its bound. The plain interval
    stands in there, cut at the bound unless the estimate itself lies beyond it.
    """
    plain, top = tables.from_errors(estimate, se, level), 1.0 if probability else np.inf
    inside = np.minimum(estimate, top - estimate) > se / 1.001
    safe = np.where(inside, estimate, 0.5)
    if probability:
        linked = tables.from_errors(scipy.special.logit(safe), inside * se / (safe * (1 - safe)), level)
    else:
        linked = tables.from_errors(np.log(safe), inside * se / safe, level)
    inverse, possible = scipy.special.expit if probability else np.exp, (estimate >= 0) & (estimate <= top)
    cut = {end: np.where(possible, np.clip(plain[end], 0, top), plain[end]) for end in ("lower", "upper")}
    return plain | {end: np.where(inside, inverse(linked[end]), values) for end, values in cut.items()}


def curve_table(names: list[str], times: Array, parts: list[dict[str, Array]], index: pd.Index | None) -> pd.DataFrame:
    """One part for each row of `newdata`. When there are several, the column `row` tells them apart."""
    labels = {"outcome": np.repeat(names, times.size), "time": np.tile(times, len(names))}
    table = pd.concat([pd.DataFrame(labels | part) for part in parts], ignore_index=True)
    return (
        table
        if index is None or len(index) == 1
        else table.assign(row=np.repeat(index.to_numpy(), len(table) // len(index)))
    )


def _at_most(times: Array, most: int) -> Array:
    return times[:: max(1, -(-times.size // most))]
