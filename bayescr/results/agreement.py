"""The check that every fit gets: do its curves of the recorded causes and subtypes follow Aalen and
Johansen's?

The fitted curves are made in the observed risk sets, so both describe the same people at every
time, whatever entry and censoring depend on.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy
import xarray as xr

from bayescr.arrays import Array
from bayescr.cohort import assumptions, rate_checks, thin
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.intervals import EventTimes
from bayescr.cohort.rounding import lattice_of
from bayescr.cohort.weights import event_weights
from bayescr.errors import AssumptionWarning, warn
from bayescr.posterior import subjects
from bayescr.posterior.density import Density
from bayescr.results import description, expected
from bayescr.spec.baseline import states_grid

_QUANTILES = np.r_[0.002, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075, np.arange(2, 20) / 20]
_FEWEST_EVENTS = 10
# A gap must pass this many standard errors, and this share of the incidence.
_ERRORS, _MATERIAL = 3.0, 0.05
_CONFIRMING_DRAWS = 40


class Gap(NamedTuple):
    outcome: str
    is_subtype: bool
    time: float
    fitted: float
    observed: float
    errors: float  # the gap, in standard errors


def check_curves(density: Density, posterior: xr.Dataset) -> None:
    # The posterior mean is enough to clear a fit. It can wrong a skewed posterior, so draws confirm
    # a gap.
    start = thin.safe_start(thin.pooled_spans(density.cohort.follow_up))
    if worst_gap(density, posterior.mean(("chain", "draw"), keepdims=True), start) is None:
        return
    if (gap := worst_gap(density, posterior, start)) is not None:
        since = "" if start is None else f" from {start:g}"
        warn(
            AssumptionWarning,
            f"The fit does not follow the data: the incidence of {gap.outcome!r} as "
            f"recorded{since} is {gap.fitted:.2%} at time "
            f"{gap.time:.4g}{description.unit(density.cohort.structure)}, where Aalen-Johansen "
            f"gives {gap.observed:.2%} ({gap.errors:.1f} standard errors apart). "
            f"{_cure(density.cohort, gap)}",
        )


def worst_gap(density: Density, draws: xr.Dataset, start: float | None) -> Gap | None:
    """The largest gap that is both clear and material, if there is one."""
    cohort = density.cohort
    states = density.cohort.states
    rows = density.cohort.follow_up
    edges = np.array(cohort.structure.edges)
    start = edges[0] if start is None else start
    times = _times(cohort, start)
    if not times.size:
        return None
    bounds = np.unique(np.r_[start, edges[(edges > start) & (edges < times[-1])], times])
    subtype = states.cause == states.divided
    names = [*states.causes, *np.array(states.names)[subtype]]

    shares = expected.recorded_causes(density, draws)
    if subtype.any():
        exact = cohort.complete.all() and not cohort.errors
        by_state = (
            cohort.compatible
            if exact
            else subjects.state_probabilities(density, draws, _CONFIRMING_DRAWS)
        )
        shares = np.hstack([shares, by_state[:, subtype]])
    seen = np.zeros((bounds.size + 1, len(names)))
    np.add.at(
        seen, bounds.searchsorted(rows.time[rows.cases]), rows.weight[rows.cases, None] * shares
    )
    seen = seen[1:-1]

    chosen = np.random.default_rng(0).permutation(draws.sizes["chain"] * draws.sizes["draw"])[
        :_CONFIRMING_DRAWS
    ]
    classes = expected.class_shares(density, draws, given_outcome=True)
    points = [
        expected.Draw.at(draws, at, cohort.structure, bounds, classes(at)[rows.subject])
        for at in chosen
    ]
    recorded, true, exposure = expected.expected_events(
        cohort, np.arange(rows.time.size), bounds, points
    )
    due = np.hstack([recorded.mean(axis=0), true.mean(axis=0)[:, subtype]])

    causes = slice(len(states.causes))
    asked = bounds.searchsorted(times)
    curves = expected.binned_incidence(due, due[:, causes].sum(axis=1), exposure, bounds)
    if cohort.spec.outcome.resolution is None:
        observed = expected.aalen_johansen(cohort, shares, start, times)
    # Its life-table form, since those censored within a step were at risk for only half of it.
    else:
        observed = expected.binned_incidence(seen, seen[:, causes].sum(axis=1), exposure, bounds)[
            asked
        ]
    larger = np.maximum(due, seen)
    # Unless the weights are counts, an event's variance is its weight squared.
    each = rows.event_weights(shares)
    if not rows.is_complex and np.any(rows.weight % 1):
        each = event_weights(rows.weight[rows.cases], shares)
    se = np.array(
        [
            _standard_errors(curves[: last + 1], larger * each, exposure, bounds, causes)
            for last in asked
        ]
    )
    gap = np.abs(curves[asked] - observed)
    errors = gap / np.maximum(se, 1e-300)
    limit = max(_ERRORS, -scipy.special.ndtri(assumptions.LEVEL / (2 * len(names))))
    counted = larger.cumsum(axis=0)[asked - 1] >= _FEWEST_EVENTS * each
    errors[~counted | (errors < limit) | (gap < _MATERIAL * np.minimum(observed, 1 - observed))] = 0
    if not errors.any():
        return None
    at, outcome = map(int, np.unravel_index(errors.argmax(), errors.shape))
    values = times[at], curves[asked[at], outcome], observed[at, outcome], errors[at, outcome]
    return Gap(str(names[outcome]), outcome >= len(states.causes), *map(float, values))


def _times(cohort: Cohort, start: float) -> Array:
    """Quantiles of the event times.

    A rounded time's events are complete only at the end of its step.
    """
    events = EventTimes.of(cohort.follow_up)
    times, counts = (values[events.times > start] for values in events)
    if times.size:
        times = np.quantile(times, _QUANTILES, weights=counts, method="inverted_cdf")
    if cohort.spec.outcome.resolution is not None and (
        lattice := lattice_of(cohort.spec.outcome, times)
    ):
        times = np.minimum(lattice.nearest(times + lattice.step / 4), cohort.structure.edges[-1])
    return np.unique(times[times > start])


def _standard_errors(
    curves: Array, events: Array, exposure: Array, bounds: Array, causes: slice
) -> Array:
    """(outcomes,) of the last row of `curves`, by the delta method from Poisson counts in each bin.

    An outcome's own event adds the chance of being event-free then, and any event removes what
    would have followed.
    """
    bins = slice(len(curves) - 1)
    per_event = np.divide(
        np.diff(bounds), exposure, out=np.zeros(exposure.shape), where=exposure > 0
    )[bins, None]
    event_free = 1 - curves[1:, causes].sum(axis=1, keepdims=True)
    to_follow = curves[-1] - curves[1:]
    own = events[bins]
    others = np.maximum(own[:, causes].sum(axis=1, keepdims=True) - own, 0)
    return np.sqrt(
        (per_event**2 * (own * (event_free - to_follow) ** 2 + others * to_follow**2)).sum(axis=0)
    )


def _cure(cohort: Cohort, gap: Gap) -> str:
    baseline, rows = cohort.spec.baseline, cohort.follow_up
    if gap.is_subtype and baseline.ratio != "adaptive":
        return (
            f"Leave out Baseline(ratio={baseline.ratio!r}), so that each subtype has its own "
            "baseline."
        )
    if states_grid(baseline) or baseline.roughness is not None:
        return (
            "Leave out Baseline's intervals, cuts and roughness: the default baseline bends as "
            "the data need."
        )
    if any(
        rate_checks.contradictions(cohort, axis, error)
        for axis in cohort.axes
        for error in axis.errors
    ):
        return (
            "The misattribution rate implies more such records than there are. Lower it, or let "
            "it vary in time."
        )
    tied = rows.weight[rows.event & (rows.time == gap.time)].sum()
    if (
        cohort.spec.outcome.resolution is None
        and tied > 0.05 * rows.weight[rows.time >= gap.time].sum()
    ):
        return (
            "Many events share that time. If it was rounded, give the resolution; if not, use "
            "nonparametric()."
        )
    rate = "a rate that is too high for some subjects, or " if cohort.errors else ""
    return (
        f"Look for {rate}hazards that are not proportional, with crosscheck() and "
        "proportional_hazards(). Until then, report the curves of nonparametric()."
    )
