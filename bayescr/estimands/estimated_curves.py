"""An estimator's curves, with errors from each subject's influence on them.

A subject moves a curve in three ways: through the baselines' increments at fixed parameters, by its
event and its place in the risk sets; through the parameters; and, in an average over the cohort,
through its own covariates.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import frequentist as fq
from bayescr.arrays import Array
from bayescr.cohort.coefficients import loadings
from bayescr.estimands import intervals
from bayescr.estimands.binning import gather
from bayescr.estimands.course import Bins
from bayescr.estimands.curves import Request
from bayescr.estimands.intervals import Intervals
from bayescr.estimands.populations import Population

_WORK = 1e7  # cells of the largest table that is held at once
_FEWEST_BINS, _FEWEST_PATTERNS = 200, 1000


class Influence(NamedTuple):
    """Derivatives (subjects, quantities) in each subject's log weight."""

    direct: Array  # at fixed parameters
    through_parameters: Array


class Linearised(NamedTuple):
    """An estimator, as its curves need it."""

    result: fq.Result
    hazards: fq.Hazards
    independent: Callable[[Population, Influence], Array]  # rows whose products are the covariance

    def hazards_for(self, request: Request) -> fq.Hazards:
        return (self.hazards.chances if request.incidence else None) or self.hazards


def estimated_curve(request: Request, population: Population, fitted: Linearised) -> Intervals:
    result, hazards = fitted.result, fitted.hazards_for(request)
    assert result.influence is not None
    population = replace(population, x=population.x - hazards.centre)
    rows = max(len(result.influence), hazards.increments.size)
    at_once = max(1, int(_WORK / rows / len(request.members)))
    estimates, variances = [], []
    for first in range(0, request.times.size, at_once):
        some_times = replace(request, times=request.times[first : first + at_once])
        curve = _Curve(some_times, population, result, hazards)
        estimate, direct = curve.values()
        of_increments, of_parameters = curve.slopes()
        if hazards.direct is not None:
            direct = direct + hazards.direct(of_increments)
        terms = fitted.independent(population, Influence(direct, result.influence @ of_parameters))
        spread = np.einsum("ij,ij->j", terms, terms)
        if result.outside is not None:
            spread += (of_parameters * (result.outside @ of_parameters)).sum(axis=0)
        estimates.append(estimate)
        variances.append(spread.reshape(estimate.shape))
    return with_errors(request, np.hstack(estimates).ravel(), np.hstack(variances).ravel())


def with_errors(request: Request, estimate: Array, variance: Array) -> Intervals:
    se = np.sqrt(np.maximum(variance, 0))
    if request.incidence:  # corrected increments can be negative
        estimate = np.clip(estimate, 0, 1)
    return intervals.bounded(estimate, se, request.level, probability=request.incidence)


class _Curve:
    """The quantities are outcomes by times, with the times running fastest."""

    def __init__(
        self, request: Request, population: Population, result: fq.Result, hazards: fq.Hazards
    ) -> None:
        self.request, self.population = request, population
        self.result, self.hazards = result, hazards
        self.beta = request.structure.by_state(result.coefficients)
        self.shape = (len(request.members), request.times.size)
        self.most_bins = max(_FEWEST_BINS, int(_WORK / population.size))
        used = np.unique(population.stratum).tolist()
        self.strata = {
            stratum: gather(request, hazards, stratum, self.most_bins) for stratum in used
        }

    def values(self) -> tuple[Array, Array]:
        """The curves (outcomes, times), and each subject's influence through its own covariates."""
        assert self.result.influence is not None
        each = self._each(self.population)
        estimate = self.population.weight @ each
        if self.population.subjects is None:
            influence = np.zeros((len(self.result.influence), estimate.size))
        else:
            influence = self.population.subjects @ (each - estimate)
        return estimate.reshape(self.shape), influence

    def slopes(self) -> tuple[Array, Array]:
        """In the increments (D, K, quantities), and in the parameters (parameters, quantities)."""
        steps, states = self.hazards.increments.shape
        affordable = int(5 * _WORK / min(steps, self.most_bins) / states**2)
        sample = self.population.sample(max(_FEWEST_PATTERNS, affordable), self.beta)
        of_bins, of_beta = self._binned_slopes(sample)
        of_increments = np.zeros((steps, states, math.prod(self.shape)))
        for stratum, gathered in self.strata.items():
            by_step = gathered.share.T @ of_bins[stratum].reshape(len(of_bins[stratum]), -1)
            of_increments[gathered.steps] = by_step.reshape(-1, *of_increments.shape[1:])

        of_parameters = np.tensordot(self.hazards.jacobian, of_increments, ([0, 1], [0, 1]))
        column, loading = loadings(self.request.structure.coefficients, states)
        by_coefficient = np.einsum("ckot,ck->cot", of_beta[column], loading)
        of_parameters[: column.size] += by_coefficient.reshape(column.size, of_parameters.shape[1])
        return of_increments, of_parameters + self._through_classes(sample)

    def _binned_slopes(self, sample: Population) -> tuple[dict[int, Array], Array]:
        """In each stratum's bins (B, K, outcomes, times), and in beta (P, K, outcomes, times)."""
        of_bins = {
            stratum: np.zeros((*gathered.bins.increments.shape, *self.shape))
            for stratum, gathered in self.strata.items()
        }
        of_beta = np.zeros((*self.beta.shape, *self.shape))
        for stratum, patterns in sample.by_stratum():
            gathered = self.strata[stratum]
            course = self.request.course(sample.take(patterns), self.beta, gathered.bins)
            for outcome, members in enumerate(self.request.members):
                slopes = course.slopes(members, gathered.last)
                of_bins[stratum][:, :, outcome] += slopes.of_increments
                of_beta[:, :, outcome] += slopes.of_beta
        return of_bins, of_beta

    def _through_classes(self, sample: Population) -> Array | float:
        """The true classes' shares move with the parameters, and a curve is linear in them."""
        if sample.varying is None:
            return 0.0
        parameters, each = self.result.parameters, self._each(sample)
        steps = 1e-4 * np.sqrt(np.diag(self.result.sandwich))
        centre = sample.varying(parameters)
        slopes = np.zeros((parameters.size, each.shape[1]))
        for position in np.flatnonzero(steps):
            moved = parameters + steps * (np.arange(steps.size) == position)
            slopes[position] = (sample.varying(moved) - centre) @ each / steps[position]
        return slopes

    def _each(self, population: Population) -> Array:
        def of_stratum(stratum: int) -> tuple[Bins, Array]:
            return self.strata[stratum].bins, self.strata[stratum].last

        return self.request.each(population, self.beta, of_stratum)
