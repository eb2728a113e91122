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
import scipy

import frequentist as fq
from bayescr.arrays import Array
from bayescr.cohort import ties
from bayescr.cohort.coefficients import loadings
from bayescr.estimands import intervals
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


class _Stratum(NamedTuple):
    """One stratum's increments, gathered into bins."""

    steps: slice  # among the hazards' increments
    share: scipy.sparse.csr_array  # (B, steps) of each increment that falls in each bin
    bins: Bins
    last: Array  # the bin that each time asked for ends


def estimated_curve(
    request: Request,
    population: Population,
    result: fq.Result,
    hazards: fq.Hazards,
    variance: Callable[[Influence], Array],
) -> Intervals:
    assert result.influence is not None
    if request.incidence and hazards.chances is not None:
        hazards = hazards.chances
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
        spread = variance(Influence(direct, result.influence @ of_parameters))
        if result.outside is not None:
            spread += (of_parameters * (result.outside @ of_parameters)).sum(axis=0)
        estimates.append(estimate)
        variances.append(spread.reshape(estimate.shape))
    estimate = np.hstack(estimates).ravel()
    se = np.sqrt(np.maximum(np.hstack(variances).ravel(), 0))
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
        self.strata = {stratum: self._gather(stratum) for stratum in used}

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

    def _gather(self, stratum: int) -> _Stratum:
        steps = slice(*self.hazards.strata.searchsorted([stratum, stratum + 1]))
        if self.hazards.starts is None:
            return self._gather_jumps(steps)
        request, starts, times = self.request, self.hazards.starts[steps], self.hazards.times[steps]
        ends = request.ends(times)
        elapsed = (np.r_[request.start, ends][:, None] - starts) / (times - starts)
        share = scipy.sparse.csr_array(np.diff(np.clip(elapsed, 0, 1), axis=0))
        bins = request.bins(share @ self.hazards.increments[steps], ends)
        return _Stratum(steps, share, bins, ends.searchsorted(request.times))

    def _gather_jumps(self, steps: slice) -> _Stratum:
        """Every event time is a bin.

        If there are too many, bins hold equal shares of the hazard.
        """
        request = self.request
        times, increments = self.hazards.times[steps], self.hazards.increments[steps]
        later = times > ties.just_after(request.start)
        total = increments.sum(axis=1)
        cuts, mass = times[later], np.abs(total[later])
        if cuts.size > self.most_bins:
            shares_passed = np.floor(mass.cumsum() / mass.sum() * self.most_bins)
            closes_a_share = np.diff(shares_passed, prepend=0) > 0
            before_a_large_step = np.r_[mass[1:] > mass.sum() / self.most_bins, True]
            cuts = cuts[closes_a_share | before_a_large_step]
        reached = ties.just_after(request.times)
        ends = replace(request, times=reached).ends(cuts)
        inside = np.flatnonzero(later & (times <= ends[-1]))
        places = ends.searchsorted(times[inside]), inside
        share = scipy.sparse.csr_array((np.ones(inside.size), places), (ends.size, times.size))
        lumpiness = np.minimum((share @ total**2) / np.maximum((share @ total) ** 2, 1e-300), 1)
        lumpiness[np.diff(share.indptr) <= 1] = 1
        bins = request.bins(share @ increments, ends)._replace(lumpiness=lumpiness)
        return _Stratum(steps, share, bins, ends.searchsorted(reached))
