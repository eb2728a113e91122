"""An estimator's baseline increments, gathered into the bins of a curve."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

import frequentist as fq
from bayescr.cohort.survival import ties
from bayescr.estimands.common.cumulative_incidence import Bins
from bayescr.estimands.common.curve_request import CurveRequest
from bayescr.support.arrays import Array


class BinnedIncrements(NamedTuple):
    """One stratum's increments, gathered into bins."""

    steps: slice  # among the hazards' increments
    share: scipy.sparse.csr_array  # (B, steps) of each increment that falls in each bin
    bins: Bins
    last: Array  # the bin that each time asked for ends


def gather(
    request: CurveRequest, hazards: fq.Hazards, stratum: int, most_bins: int
) -> BinnedIncrements:
    """Gather one stratum's baseline increments into bins. `most_bins` applies to step functions."""
    steps = slice(*hazards.strata.searchsorted([stratum, stratum + 1]))
    if hazards.starts is None:
        return _gather_jumps(request, hazards, steps, most_bins)
    starts, times = hazards.starts[steps], hazards.times[steps]
    ends = request.ends(times)
    elapsed = (np.r_[request.start, ends][:, None] - starts) / (times - starts)
    share = scipy.sparse.csr_array(np.diff(np.clip(elapsed, 0, 1), axis=0))
    bins = request.bins(share @ hazards.increments[steps], ends)
    return BinnedIncrements(steps, share, bins, ends.searchsorted(request.times))


def _gather_jumps(
    request: CurveRequest, hazards: fq.Hazards, steps: slice, most_bins: int
) -> BinnedIncrements:
    """Give each event time a bin, or if there are too many, make bins of equal hazard."""
    times, increments = hazards.times[steps], hazards.increments[steps]
    later = times > ties.just_after(request.start)
    total = increments.sum(axis=1)
    cuts, mass = times[later], np.abs(total[later])
    if cuts.size > most_bins:
        shares_passed = np.floor(mass.cumsum() / mass.sum() * most_bins)
        closes_a_share = np.diff(shares_passed, prepend=0) > 0
        before_a_large_step = np.r_[mass[1:] > mass.sum() / most_bins, True]
        cuts = cuts[closes_a_share | before_a_large_step]
    reached = ties.just_after(request.times)
    ends = replace(request, times=reached).ends(cuts)
    inside = np.flatnonzero(later & (times <= ends[-1]))
    places = ends.searchsorted(times[inside]), inside
    share = scipy.sparse.csr_array((np.ones(inside.size), places), (ends.size, times.size))
    lumpiness = np.minimum((share @ total**2) / np.maximum((share @ total) ** 2, 1e-300), 1)
    lumpiness[np.diff(share.indptr) <= 1] = 1
    weight = np.abs(increments).sum(axis=1)
    mean_time = (share @ (weight * (times - request.start))) / np.maximum(share @ weight, 1e-300)
    bins = request.bins(share @ increments, ends)
    bins = bins._replace(latest=mean_time, width=0 * mean_time, lumpiness=lumpiness)
    return BinnedIncrements(steps, share, bins, ends.searchsorted(reached))
