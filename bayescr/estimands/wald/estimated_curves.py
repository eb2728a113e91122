"""An estimator's curves, with errors from each subject's influence on them.

A subject moves a curve in three ways: through the baselines' increments at fixed parameters, by its
event and its place in the risk sets; through the parameters; and, in an average over the cohort,
through its own covariates. Under delayed entry, the first two also move that average's weights.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import frequentist as fq
from bayescr.cohort.design.coefficients import loadings
from bayescr.cohort.survival import ties
from bayescr.estimands.common import intervals
from bayescr.estimands.common.cumulative_incidence import Bins
from bayescr.estimands.common.curve_request import HAZARD, CurveRequest
from bayescr.estimands.common.intervals import Intervals
from bayescr.estimands.common.measures import Moments
from bayescr.estimands.common.populations import Population
from bayescr.estimands.wald.binning import gather
from bayescr.support.arrays import Array

_WORK = 1e7  # cells of the largest table that is held at once
_FEWEST_BINS, _FEWEST_PATTERNS = 200, 1000  # however large that makes the table


class Influence(NamedTuple):
    """Derivatives (subjects, quantities) in each subject's log weight."""

    direct: Array  # through the baselines, at fixed parameters
    indirect: Array  # through the parameters, and its own covariates


class Linearised(NamedTuple):
    """An estimator, as its curves need it."""

    result: fq.Result
    hazards: fq.Hazards
    independent: Callable[[Population, Influence], Array]  # rows whose products are the covariance

    def hazards_for(self, request: CurveRequest) -> fq.Hazards:
        """Choose the baseline increments for the kind of curve that is asked for."""
        return hazards_for(self.hazards, request.kind)


def hazards_for(hazards: fq.Hazards, kind: str) -> fq.Hazards:
    """Choose the baseline increments for a curve. Under Efron's ties, incidence needs chances."""
    return hazards if kind == HAZARD else hazards.chances or hazards


class _Linear(NamedTuple):
    estimate: Array  # (quantities,)
    terms: Array  # (independent units, quantities)
    of_parameters: Array  # (parameters, quantities)


def moments(request: CurveRequest, populations: list[Population], fitted: Linearised) -> Moments:
    """Return each population's curves, their variances and their covariances with the first's.

    This is the infinitesimal jackknife ("Curves" in docs/methods.md). The quantities are outcomes
    by times. Only a few times' influences are held at once.
    """
    result, hazards = fitted.result, fitted.hazards_for(request)
    assert result.influence is not None
    centred = [replace(people, x=people.x - hazards.centre) for people in populations]
    rows = max(len(result.influence), hazards.increments.size)
    at_once = max(1, int(_WORK / rows / len(request.members)))
    found = np.empty((3, len(centred), len(request.members), request.times.size))
    for first in range(0, request.times.size, at_once):
        block = slice(first, first + at_once)
        some_times = replace(request, times=request.times[block])
        for position, population in enumerate(centred):
            curve = _linearise(some_times, population, fitted)
            if position == 0:
                reference = curve
            spread = [_covariance(curve, other, result) for other in (curve, reference)]
            by_outcome = np.reshape([curve.estimate, *spread], (3, len(request.members), -1))
            found[:, position, :, block] = by_outcome
    estimate, variance, covariance = found.reshape(3, len(centred), -1)
    return Moments(_possible(request, estimate), variance, covariance)


def estimated_curve(request: CurveRequest, population: Population, fitted: Linearised) -> Intervals:
    """Return one population's average curves with intervals, (outcomes x times,)."""
    (estimate,), (variance,), _ = moments(request, [population], fitted)
    return with_errors(request, estimate, variance)


def without_errors(request: CurveRequest, population: Population, fitted: Linearised) -> Array:
    """Return one population's average curves alone, (outcomes x times,)."""
    hazards = fitted.hazards_for(request)
    centred = replace(population, x=population.x - hazards.centre)
    return _possible(request, _Curve(request, centred, fitted.result, hazards).values()[0])


def with_errors(request: CurveRequest, estimate: Array, variance: Array) -> Intervals:
    """Return a curve's Wald intervals, on a scale that keeps them within its bounds."""
    se, top = np.sqrt(np.maximum(variance, 0)), request.ceilings(estimate.size)
    return intervals.bounded(_possible(request, estimate), se, request.level, top)


def _possible(request: CurveRequest, estimate: Array) -> Array:
    """Clip incidence or time lost to its range, since corrected increments can be negative."""
    if not request.competing:
        return estimate
    return np.clip(estimate, 0, request.ceilings(estimate.shape[-1]))


def _linearise(request: CurveRequest, population: Population, fitted: Linearised) -> _Linear:
    """Return an average curve with each independent unit's influence on it."""
    result, hazards = fitted.result, fitted.hazards_for(request)
    curve = _Curve(request, population, result, hazards)
    estimate, through_covariates = curve.values()
    of_increments, of_parameters = curve.slopes(estimate)
    indirect = result.influence @ of_parameters + through_covariates
    direct = 0 * indirect if hazards.direct is None else hazards.direct(of_increments)
    terms = fitted.independent(population, Influence(direct, indirect))
    return _Linear(estimate, terms, of_parameters)


def _covariance(first: _Linear, second: _Linear, result: fq.Result) -> Array:
    """Return two curves' covariance, (quantities,), with that from any external estimate."""
    shared = min(len(first.terms), len(second.terms))  # a small stratum's curve has more of them
    covariance = np.einsum("ij,ij->j", first.terms[:shared], second.terms[:shared])
    if result.outside is not None:
        covariance += (first.of_parameters * (result.outside @ second.of_parameters)).sum(axis=0)
    return covariance


class _Curve:
    """One population's average curves: outcomes by times, with the times running fastest."""

    def __init__(
        self, request: CurveRequest, population: Population, result: fq.Result, hazards: fq.Hazards
    ) -> None:
        self.request, self.population = request, population
        self.result, self.hazards = result, hazards
        self.beta = request.structure.by_state(result.coefficients)
        self.shape = (len(request.members), request.times.size)
        self.most_bins = max(_FEWEST_BINS, int(_WORK / population.size))
        used = np.unique(population.stratum).tolist()
        self.strata = {each: gather(request, hazards, each, self.most_bins) for each in used}

    def values(self) -> tuple[Array, Array | float]:
        """Return the quantities, and each subject's influence on them through its covariates."""
        each = self._each(self.population)
        estimate, subjects = self.population.weight @ each, self.population.subjects
        return estimate, 0.0 if subjects is None else subjects @ (each - estimate)

    def slopes(self, estimate: Array) -> tuple[Array, Array]:
        """Differentiate in the increments (D, K, quantities) and parameters (..., quantities)."""
        steps, states = self.hazards.increments.shape
        affordable = int(5 * _WORK / min(steps, self.most_bins) / states**2)
        sample = self.population.sample(max(_FEWEST_PATTERNS, affordable), self.beta)
        of_bins, of_beta = self._binned_slopes(sample)
        of_increments = np.zeros((steps, states, math.prod(self.shape)))
        for stratum, gathered in self.strata.items():
            by_step = gathered.share.T @ of_bins[stratum].reshape(len(of_bins[stratum]), -1)
            of_increments[gathered.steps] = by_step.reshape(-1, *of_increments.shape[1:])

        column, loading = loadings(self.request.structure.coefficients, states)
        of_coefficients = np.einsum("ckot,ck->cot", of_beta[column], loading)
        of_coefficients = of_coefficients.reshape(column.size, estimate.size)

        if (late := self.population.late) is not None:
            by_weights = late.slopes(self._each(self.population.take(late.pattern)) - estimate)
            of_coefficients += by_weights.of_coefficients
            for stratum, by_bin in by_weights.of_increments.items():
                share = self.hazards.shares(ties.just_after(late.hazards.edges), stratum)[1:]
                by_step = share.T @ by_bin.reshape(len(by_bin), -1)
                of_increments += by_step.reshape(of_increments.shape)

        of_parameters = np.tensordot(self.hazards.jacobian, of_increments, ([0, 1], [0, 1]))
        of_parameters[: column.size] += of_coefficients
        return of_increments, of_parameters + self._through_classes(sample)

    def _binned_slopes(self, sample: Population) -> tuple[dict[int, Array], Array]:
        """Differentiate in each stratum's bins (B, K, ...) and in beta (P, K, outcomes, times)."""
        of_bins = {
            stratum: np.zeros((*gathered.bins.increments.shape, *self.shape))
            for stratum, gathered in self.strata.items()
        }
        of_beta = np.zeros((*self.beta.shape, *self.shape))
        for stratum, patterns in sample.by_stratum():
            gathered = self.strata[stratum]
            curves = self.request.course(sample.take(patterns), self.beta, gathered.bins)
            for outcome, members in enumerate(self.request.members):
                slopes = curves.slopes(members, gathered.last)
                of_bins[stratum][:, :, outcome] += slopes.of_increments
                of_beta[:, :, outcome] += slopes.of_beta
        return of_bins, of_beta

    def _through_classes(self, sample: Population) -> Array | float:
        """Differentiate in the parameters through the candidates' probabilities, numerically."""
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
