"""A posterior's curves, draw by draw."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayescr.arrays import Array
from bayescr.results.course import Bins
from bayescr.results.curves import Request
from bayescr.results.profiles import Profiles

_FEWEST_DRAWS, _PROFILES = 1000, 500
_WORK = 1e8  # profiles x bins x draws beyond which draws are thinned


class CurveDraws(NamedTuple):
    values: Array  # (draws, outcomes x times)
    kept: Array  # which draws those are


def curve_draws(
    request: Request,
    profiles: Profiles,
    coefficients: Array,
    log_baseline: Array,
    sampling_error: Callable[[Array], Array] | None = None,
) -> CurveDraws:
    """`log_baseline` is (draws, K, strata, intervals).

    `sampling_error` turns the subjects' influence on an average (subjects, quantities) into its
    error in each draw.
    """
    structure = request.structure
    edges = np.array(request.structure.edges)
    ends = request.ends(edges)
    widths = np.diff(ends, prepend=request.start)
    interval = edges[1:-1].searchsorted(ends)
    last = ends.searchsorted(request.times)

    def bins(log_hazard: Array, stratum: int) -> Bins:
        return request.bins((np.exp(log_hazard[:, stratum])[:, interval] * widths).T, ends)

    def values(who: Profiles, theta: Array, log_hazard: Array) -> Array:
        beta = structure.by_state(theta)
        parts = (
            request.course(who.take(rows), beta, bins(log_hazard, at)).curves()
            for at, rows in who.by_stratum()
        )
        return np.asarray(sum(parts))[last].T

    centre = coefficients.mean(axis=0), log_baseline.mean(axis=0)
    sample = profiles.sample(_PROFILES, structure.by_state(centre[0]))
    most = (
        _FEWEST_DRAWS
        if profiles.varying
        else max(_FEWEST_DRAWS, int(_WORK / sample.weight.size / (edges.size + 50)))
    )
    kept = np.sort(np.random.default_rng(0).permutation(len(coefficients))[:most])
    draws = np.array([values(sample.at(at), coefficients[at], log_baseline[at]) for at in kept])
    if sample is not profiles:
        # The sample carries the spread between draws; the whole cohort, at the posterior mean, sets
        # the level.
        rough = values(sample, *centre)
        draws *= np.divide(
            values(profiles, *centre), rough, out=np.ones(rough.shape), where=rough > 0
        )
    draws = (request.members @ draws).reshape(kept.size, -1)
    if sampling_error is not None and profiles.subjects is not None:
        each = request.each(
            profiles, structure.by_state(centre[0]), lambda at: (bins(centre[1], at), last)
        )
        mean = profiles.weight @ each
        relative = sampling_error(profiles.subjects @ (each - mean))[kept] / np.maximum(
            mean, 1e-300
        )
        draws = np.minimum(draws * np.exp(relative), 1 if request.incidence else np.inf)
    return CurveDraws(draws, kept)
