"""Do a fit's curves of the recorded causes and subtypes follow Aalen and Johansen's?

The fitted curves are made in the observed risk sets, so both describe the same people at every
time, whatever entry and censoring depend on.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from bayescr import advice
from bayescr.checks.model_fit import expected_counts
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design.weights import event_weights
from bayescr.cohort.screening import assumptions
from bayescr.cohort.survival import sparse_risk_sets
from bayescr.cohort.survival.rounding import lattice_of
from bayescr.cohort.survival.time_grid import EventTimes
from bayescr.errors import AssumptionWarning
from bayescr.posterior.density import Density
from bayescr.posterior.draws import by_subject
from bayescr.posterior.draws.flat_draws import FlatDraws, some_draws
from bayescr.spec.baseline import has_stated_grid
from bayescr.support.arrays import Array
from bayescr.warning import warn

_QUANTILES = np.r_[0.002, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075, np.arange(2, 20) / 20]
_FEWEST_EVENTS = 10  # effective, by the time at which an outcome is judged
_ERRORS = 3.0  # a difference must pass this many standard errors,
_MATERIAL = 0.05  # and this share of the incidence
_CONFIRMING_DRAWS = 40  # averaged to confirm a difference that the posterior mean shows


class Discrepancy(NamedTuple):
    """A fitted and an observed cumulative incidence that differ."""

    outcome: str
    is_subtype: bool
    time: float
    fitted: float
    observed: float
    errors: float  # the difference, in standard errors


class _Counts(NamedTuple):
    """The outcomes are the causes, and then the subtypes."""

    shares: Array  # (cases, outcomes) what each case counts towards each
    seen: Array  # (bins, outcomes)
    due: Array  # (bins, outcomes) under the fit
    exposure: Array  # (bins,)


def check_curves(density: Density, points: FlatDraws, caveat: str = "") -> None:
    """Warn if a fitted cumulative incidence departs from the Aalen-Johansen estimate.

    The posterior mean can clear a fit. It may misrepresent a skewed posterior, so a difference is
    confirmed over draws.
    """
    start = sparse_risk_sets.safe_start(sparse_risk_sets.pooled_spans(density.cohort.follow_up))
    at_mean = worst_discrepancy(density, points.mean(), start)
    worst = at_mean and worst_discrepancy(density, points, start)
    if worst is None:
        return
    apart = f"{worst.errors:.1f}" if worst.errors < 1000 else "over 1,000"
    whose = "as recorded" if density.cohort.axes[0].known.any() else "as it shares out the deaths"
    since = "" if start is None else f" from {start:g}"
    warn(
        AssumptionWarning,
        "misfit",
        f"The fit does not follow the data: the incidence of {worst.outcome!r} {whose}{since} is "
        f"{worst.fitted:.2%} at {density.cohort.structure.time(worst.time, 4)}, where "
        f"Aalen-Johansen gives {worst.observed:.2%} ({apart} standard errors apart). "
        f"{caveat}{_cure(density.cohort, worst)}",
        outcome=worst.outcome,
        time=worst.time,
        fitted=worst.fitted,
        observed=worst.observed,
    )


def worst_discrepancy(
    density: Density, points: FlatDraws, start: float | None
) -> Discrepancy | None:
    """Return the largest difference that is both clear and material, if there is one."""
    cohort, states = density.cohort, density.cohort.states
    edges = np.array(cohort.structure.edges)
    start = edges[0] if start is None else start
    times = _times(cohort, start)
    if not times.size:
        return None
    bounds = np.unique(np.r_[start, edges[(edges > start) & (edges < times[-1])], times])
    asked, causes = bounds.searchsorted(times), slice(len(states.causes))
    shares, seen, due, exposure = _counts(density, points, bounds)

    def incidence(events: Array) -> Array:
        all_causes = events[:, causes].sum(axis=1)
        return expected_counts.binned_incidence(events, all_causes, exposure, bounds)

    fitted = incidence(due)
    if cohort.spec.outcome.resolution is None:
        observed = expected_counts.aalen_johansen(cohort, shares, start, times)
    else:  # its actuarial form, since those censored within a step were at risk for half of it
        observed = incidence(seen)[asked]

    larger, variance_each = np.maximum(due, seen), _variance_of_an_event(cohort, shares)
    per_event = expected_counts.hazard_per_event(exposure, bounds)
    se = [
        _standard_errors(fitted[: last + 1], larger * variance_each, per_event, causes)
        for last in asked
    ]
    distance = np.abs(fitted[asked] - observed)
    errors = distance / np.maximum(se, 1e-300)

    names = [*states.causes, *np.array(states.names)[states.cause == states.divided]]
    clear = errors >= max(_ERRORS, -scipy.special.ndtri(assumptions.LEVEL / (2 * len(names))))
    material = distance >= _MATERIAL * np.minimum(observed, 1 - observed)
    enough_events = larger.cumsum(axis=0)[asked - 1] >= _FEWEST_EVENTS * variance_each
    errors[~(clear & material & enough_events)] = 0
    if not errors.any():
        return None
    time, outcome = map(int, np.unravel_index(errors.argmax(), errors.shape))
    return Discrepancy(
        outcome=str(names[outcome]),
        is_subtype=outcome >= len(states.causes),
        time=float(times[time]),
        fitted=float(fitted[asked[time], outcome]),
        observed=float(observed[time, outcome]),
        errors=float(errors[time, outcome]),
    )


def _times(cohort: Cohort, start: float) -> Array:
    """Return the quantiles of the event times at which the curves are compared.

    A rounded time moves to the end of its step, where its events are complete.
    """
    outcome, events = cohort.spec.outcome, EventTimes.of(cohort.follow_up)
    later = events.times > start
    times = events.times[later]
    if times.size:
        times = np.quantile(times, _QUANTILES, weights=events.counts[later], method="inverted_cdf")
    if outcome.resolution is not None and (lattice := lattice_of(outcome, times)):
        times = np.minimum(lattice.nearest(times + lattice.step / 4), cohort.structure.edges[-1])
    return np.unique(times[times > start])


def _counts(density: Density, points: FlatDraws, bounds: Array) -> _Counts:
    """Count the observed and the expected events in each bin."""
    cohort, rows = density.cohort, density.cohort.follow_up
    is_subtype = cohort.states.cause == cohort.states.divided
    shares = expected_counts.recorded_causes(density, points)
    if is_subtype.any():
        by_state = cohort.compatible
        if cohort.misattribution_rates or not cohort.complete.all():
            by_state = by_subject.state_probabilities(density, points, _CONFIRMING_DRAWS)
        shares = np.hstack([shares, by_state[:, is_subtype]])
    seen = np.zeros((bounds.size + 1, shares.shape[1]))
    bins = bounds.searchsorted(rows.time[rows.cases])
    np.add.at(seen, bins, rows.weight[rows.cases, None] * shares)

    everybody = np.arange(rows.time.size)
    in_draw = by_subject.candidate_rows_in_draw(density, points, everybody, given_outcome=True)
    draws = [
        expected_counts.Draw.of(points, draw, cohort.structure, bounds, in_draw(draw))
        for draw in some_draws(len(points), _CONFIRMING_DRAWS)
    ]
    recorded, true, exposure = expected_counts.expected_events(cohort, everybody, bounds, draws)
    due = np.hstack([recorded.mean(axis=0), true.mean(axis=0)[:, is_subtype]])
    return _Counts(shares, seen[1:-1], due, exposure)


def _variance_of_an_event(cohort: Cohort, shares: Array) -> Array:
    """Return the variance of each outcome's count for each unit of weight, as (outcomes,).

    It is the events' typical weight, unless the weights are counts.
    """
    rows = cohort.follow_up
    if not rows.is_complex and np.any(rows.weight % 1):
        return event_weights(rows.weight[rows.cases], shares)
    return rows.event_weights(shares)


def _standard_errors(curves: Array, events: Array, per_event: Array, causes: slice) -> Array:
    """Return the errors (outcomes,) of the last row of `curves`, from each bin's Poisson counts.

    By the delta method, an outcome's own event adds the chance of being event-free then, and any
    event removes what would have followed.
    """
    bins = slice(len(curves) - 1)
    event_free = 1 - curves[1:, causes].sum(axis=1, keepdims=True)
    to_follow = curves[-1] - curves[1:]
    of_outcome = events[bins]
    of_others = np.maximum(of_outcome[:, causes].sum(axis=1, keepdims=True) - of_outcome, 0)
    by_bin = of_outcome * (event_free - to_follow) ** 2 + of_others * to_follow**2
    return np.sqrt((per_event[bins] ** 2 * by_bin).sum(axis=0))


def _cure(cohort: Cohort, worst: Discrepancy) -> str:
    """Suggest the likeliest remedy for a discrepancy."""
    baseline, rows = cohort.spec.baseline, cohort.follow_up
    if worst.is_subtype and baseline.ratio != "adaptive":
        stated = f"Baseline(ratio={baseline.ratio!r})"
        return f"Leave out {advice.in_spec(stated)}, so that each subtype has its own baseline."
    if has_stated_grid(baseline) or baseline.roughness is not None:
        return (
            "Leave out Baseline's intervals, cuts and roughness: the default baseline bends as "
            "the data need."
        )
    if conflicts := cohort.conflicts():
        return conflicts[0].cure
    tied = rows.weight[rows.event & (rows.time == worst.time)].sum()
    at_risk = rows.weight[rows.time >= worst.time].sum()
    if cohort.spec.outcome.resolution is None and tied > 0.05 * at_risk:
        return (
            "Many events share that time. If it was rounded, give the "
            f"{advice.argument('resolution')}; if not, use {advice.NONPARAMETRIC}."
        )
    suspects = [words.misfit for words in cohort.words if words.misfit]
    suspects.append("hazards that are not proportional")
    return (
        f"Look for {', or '.join(suspects)}, with {advice.CROSSCHECK} and "
        f"{advice.PROPORTIONAL_HAZARDS}. Until then, report the curves of {advice.NONPARAMETRIC}."
    )
