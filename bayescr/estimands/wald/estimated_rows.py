"""An estimator's curves for each row of `newdata`.

A row's curve depends on the cohort only through the coefficients and the binned increments. So for
many rows their covariance is worked out once, and each row needs only its slopes in them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayescr.cohort.design.coefficients import loadings
from bayescr.estimands.common.curve_request import CurveRequest
from bayescr.estimands.common.intervals import Intervals
from bayescr.estimands.common.populations import Population
from bayescr.estimands.wald import estimated_curves
from bayescr.estimands.wald.binning import BinnedIncrements, gather
from bayescr.estimands.wald.estimated_curves import Influence, Linearised
from bayescr.support.arrays import Array, members
from bayescr.support.progress import track

_BINS, _FINE_BINS = 200, 5000  # for the errors, and for the curves themselves
_MANY = 20  # rows of a stratum, from which they share one covariance
_LONG = 500  # rows of a stratum, from which they get a progress bar
_LARGEST = 1e8  # cells of the table of influences
_AT_ONCE = 1e7  # cells of it that are worked out at once


def estimated_rows(request: CurveRequest, rows: Population, fitted: Linearised) -> Intervals:
    """Return the intervals of each row's curves, (rows x outcomes x times,)."""
    found = np.empty((4, rows.size, len(request.members) * request.times.size))
    singly = []
    for chosen in filter(len, members(rows.stratum)):
        together = _together(request, rows.take(chosen), fitted) if chosen.size >= _MANY else None
        if together is None:
            singly += chosen.tolist()
        else:
            found[:, chosen] = np.reshape(together, (4, chosen.size, -1))
    for row in track(singly, len(singly), "Curves", len(singly) >= _MANY):
        one = rows.take(slice(row, row + 1))
        found[:, row] = estimated_curves.estimated_curve(request, one, fitted)
    return Intervals(*found.reshape(4, -1))


def _together(request: CurveRequest, rows: Population, fitted: Linearised) -> Intervals | None:
    """Return one stratum's curves from one covariance, or None if that costs more than it saves."""
    hazards, stratum = fitted.hazards_for(request), int(rows.stratum[0])
    assert fitted.result.influence is not None
    rows = replace(rows, x=rows.x - hazards.centre)
    beta = request.structure.by_state(fitted.result.coefficients)
    gathered = gather(request, hazards, stratum, _BINS)
    size = gathered.bins.increments.size + fitted.result.size
    if size * max(len(fitted.result.influence), hazards.jacobian[..., 0].size, size) > _LARGEST:
        return None
    covariance = _covariance(request, rows, gathered, fitted)
    column, loading = loadings(request.structure.coefficients, beta.shape[1])

    variances = []
    for row in track(range(rows.size), rows.size, "Curves", rows.size >= _LONG):
        curves = request.course(rows.take(slice(row, row + 1)), beta, gathered.bins)
        for outcome in request.members:
            of_increments, of_beta = curves.slopes(outcome, gathered.last)
            of_coefficients = np.einsum("ckt,ck->ct", of_beta[column], loading)
            slopes = np.vstack([of_increments.reshape(-1, request.times.size), of_coefficients])
            variances.append((slopes * (covariance @ slopes)).sum(axis=0))
    fine = gather(request, hazards, stratum, _FINE_BINS)
    estimates = request.each(rows, beta, lambda _: (fine.bins, fine.last))
    return estimated_curves.with_errors(request, estimates.ravel(), np.concatenate(variances))


def _covariance(
    request: CurveRequest, rows: Population, gathered: BinnedIncrements, fitted: Linearised
) -> Array:
    """Return the joint covariance of the binned increments, flattened, and the coefficients."""
    result, hazards = fitted.result, fitted.hazards_for(request)
    assert result.influence is not None
    steps, states, parameters = hazards.jacobian.shape
    binned = gathered.bins.increments.size
    by_bin = gathered.share @ hazards.jacobian[gathered.steps].reshape(-1, states * parameters)
    of_parameters = np.vstack([by_bin.reshape(binned, parameters), np.eye(result.size, parameters)])

    direct = np.zeros((len(result.influence), len(of_parameters)))
    if hazards.direct is not None:
        at_once = max(int(_AT_ONCE / max(len(direct), steps * states) / states), 1)
        for first in range(0, gathered.share.shape[0], at_once):
            share = gathered.share[first : first + at_once].toarray()  # (bins, steps)
            slopes = np.zeros((steps, states, len(share), states))
            slopes[gathered.steps] = share.T[:, None, :, None] * np.eye(states)[:, None, :]
            columns = slice(first * states, (first + len(share)) * states)
            direct[:, columns] = hazards.direct(slopes.reshape(steps, states, -1))
    terms = fitted.independent(rows, Influence(direct, result.influence @ of_parameters.T))
    outside = 0.0 if result.outside is None else of_parameters @ result.outside @ of_parameters.T
    return terms.T @ terms + outside
