"""An estimator's curves, with errors from each subject's influence on them.

A subject moves a curve in three ways: through the baselines' increments at fixed parameters, by its
event and its place in the risk sets; through the parameters; and, in an average over the cohort,
through its own covariates.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

import frequentist as fq
from bayescr.arrays import Array
from bayescr.cohort import ties
from bayescr.cohort.coefficients import loadings
from bayescr.results.course import Bins
from bayescr.results.curves import Request, bounded_interval
from bayescr.results.profiles import Profiles

# Cells of the largest table that is held at once; profiles x event times beyond which those are
# binned.
_WORK = 1e7
_FEWEST_BINS, _FEWEST_PROFILES = 200, 1000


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
    profiles: Profiles,
    result: fq.Result,
    hazards: fq.Hazards,
    variance: Callable[[Influence], Array],
) -> dict[str, Array]:
    assert result.influence is not None
    hazards = (hazards.chances or hazards) if request.incidence else hazards
    profiles = replace(profiles, x=profiles.x - hazards.centre)
    rows = max(len(result.influence), hazards.increments.size)
    width = max(1, int(_WORK / rows / len(request.members)))
    estimates = []
    variances = []
    for first in range(0, request.times.size, width):
        curve = _Curve(
            replace(request, times=request.times[first : first + width]), profiles, result, hazards
        )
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
    # Corrected increments can be negative.
    estimate = np.clip(estimate, 0, 1) if request.incidence else estimate
    return bounded_interval(estimate, se, request.level, probability=request.incidence)


class _Curve:
    """The quantities are outcomes by times, with the times running fastest."""

    def __init__(
        self, request: Request, profiles: Profiles, result: fq.Result, hazards: fq.Hazards
    ) -> None:
        self.request = request
        self.profiles = profiles
        self.result = result
        self.hazards = hazards
        self.beta = request.structure.by_state(result.coefficients)
        self.shape = (len(request.members), request.times.size)
        self.most_bins = max(_FEWEST_BINS, int(_WORK / profiles.weight.size))
        self.strata = {
            int(stratum): self._gather(stratum) for stratum in np.unique(profiles.stratum)
        }

    def values(self) -> tuple[Array, Array]:
        """The curves (outcomes, times), and each subject's influence through its own covariates."""
        assert self.result.influence is not None
        each = self._each(self.profiles)
        estimate = self.profiles.weight @ each
        if self.profiles.subjects is None:
            return estimate.reshape(self.shape), np.zeros(
                (len(self.result.influence), estimate.size)
            )
        return estimate.reshape(self.shape), self.profiles.subjects @ (each - estimate)

    def slopes(self) -> tuple[Array, Array]:
        """In the increments (D, K, quantities), and in the parameters (parameters, quantities)."""
        structure, (steps, states) = self.request.structure, self.hazards.increments.shape
        bins = min(steps, self.most_bins)
        sample = self.profiles.sample(
            max(_FEWEST_PROFILES, int(5 * _WORK / bins / states**2)), self.beta
        )
        of_bins = {
            at: np.zeros((*one.bins.increments.shape, *self.shape))
            for at, one in self.strata.items()
        }
        of_beta = np.zeros((*self.beta.shape, *self.shape))
        for at, rows in sample.by_stratum():
            course = self.request.course(sample.take(rows), self.beta, self.strata[at].bins)
            for outcome, members in enumerate(self.request.members):
                slopes = course.slopes(members, self.strata[at].last)
                of_bins[at][:, :, outcome] += slopes.of_increments
                of_beta[:, :, outcome] += slopes.of_beta
        of_increments = np.zeros((steps, states, self.shape[0] * self.shape[1]))
        for at, stratum in self.strata.items():
            by_step = stratum.share.T @ of_bins[at].reshape(len(of_bins[at]), -1)
            of_increments[stratum.steps] = by_step.reshape(-1, *of_increments.shape[1:])
        of_parameters = np.tensordot(self.hazards.jacobian, of_increments, ([0, 1], [0, 1]))
        column, loading = loadings(structure.coefficients, states)
        by_coefficient = np.einsum("ckot,ck->cot", of_beta[column], loading)
        of_parameters[: column.size] += by_coefficient.reshape(column.size, of_parameters.shape[1])
        return of_increments, of_parameters + self._through_classes(sample)

    def _through_classes(self, sample: Profiles) -> Array | float:
        """Who is taken to be in which true class moves with the parameters, and a curve is linear
        in those shares.
        """
        if sample.varying is None:
            return 0.0
        parameters = self.result.parameters
        each = self._each(sample)
        steps = 1e-4 * np.sqrt(np.diag(self.result.sandwich))
        centre = sample.varying(parameters)
        slopes = np.zeros((parameters.size, each.shape[1]))
        for at in np.flatnonzero(steps):
            slopes[at] = (
                (sample.varying(parameters + steps * (np.arange(steps.size) == at)) - centre)
                @ each
                / steps[at]
            )
        return slopes

    def _each(self, profiles: Profiles) -> Array:
        return self.request.each(
            profiles, self.beta, lambda at: (self.strata[at].bins, self.strata[at].last)
        )

    def _gather(self, stratum: int) -> _Stratum:
        """Every event time is a bin, unless there are too many.

        Then the bins hold equal shares of the hazard.
        """
        hazards, request = self.hazards, self.request
        steps = slice(*hazards.strata.searchsorted([stratum, stratum + 1]))
        times, increments = hazards.times[steps], hazards.increments[steps]
        if hazards.starts is not None:
            ends = request.ends(times)
            elapsed = (np.r_[request.start, ends][:, None] - hazards.starts[steps]) / (
                times - hazards.starts[steps]
            )
            share = scipy.sparse.csr_array(np.diff(np.clip(elapsed, 0, 1), axis=0))
            return _Stratum(
                steps,
                share,
                request.bins(share @ increments, ends),
                ends.searchsorted(request.times),
            )

        later = times > ties.just_after(request.start)
        total = increments.sum(axis=1)
        cuts, mass = times[later], np.abs(total[later])
        if cuts.size > self.most_bins:
            passed = np.floor(mass.cumsum() / mass.sum() * self.most_bins)
            closing = np.diff(passed, prepend=0) > 0
            # A large step stands alone.
            cuts = cuts[closing | np.r_[mass[1:] > mass.sum() / self.most_bins, True]]
        reached = ties.just_after(request.times)
        ends = replace(request, times=reached).ends(cuts)
        inside = np.flatnonzero(later & (times <= ends[-1]))
        places = ends.searchsorted(times[inside]), inside
        share = scipy.sparse.csr_array((np.ones(inside.size), places), (ends.size, times.size))
        lumpiness = np.minimum((share @ total**2) / np.maximum((share @ total) ** 2, 1e-300), 1)
        lumpiness[np.diff(share.indptr) <= 1] = 1
        bins = request.bins(share @ increments, ends)._replace(lumpiness=lumpiness)
        return _Stratum(steps, share, bins, ends.searchsorted(reached))
