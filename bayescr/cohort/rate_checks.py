"""What the records say about a stated misattribution rate, before anything is fitted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from bayescr.arrays import Array
from bayescr.cohort import bounds
from bayescr.cohort.association import association
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.recording import Axis, Error
from bayescr.errors import PriorWarning, listing, warn
from bayescr.spec.priors import Beta, Between, Validation, as_beta

_ROOM = 0.025  # a group has room if error alone would give so many records less often than this


class Contradiction(NamedTuple):
    bound: bounds.Bound
    problem: str


def contradictions(
    cohort: Cohort, axis: Axis, error: Error, found: list[bounds.Bound] | None = None
) -> list[Contradiction]:
    """The bounds that the rate passes, among those `found`, which are the model's own by
    default.
    """
    prior, passed = next(iter(error.priors.values())), []
    found = bounds.rate_bounds(cohort, axis, error) if found is None else found
    for bound, rate in zip(found, _mean_rates(cohort, error, found), strict=True):
        if isinstance(prior, Beta | Between | Validation):
            beyond = scipy.special.betainc(as_beta(prior).b, as_beta(prior).a, 1 - bound.value)
            problem = (
                f"{beyond:.0%} of its prior lies above"
                if beyond > (0.1 if bound.free else 0.5)
                else ""
            )
        else:
            problem = (
                f"it is {'on average ' * error.logit}{rate:.3g}, above"
                if rate > bound.value
                else ""
            )
        passed += [Contradiction(bound, problem)] if problem else []
    return passed


def _mean_rates(cohort: Cohort, error: Error, found: list[bounds.Bound]) -> list[float]:
    rows = cohort.follow_up
    rates = error.at_cases(rows)
    weights = rows.weight[rows.cases]
    return [
        rates[bound.cases] @ weights[bound.cases] / (weights[bound.cases].sum() or 1.0)
        for bound in found
    ]


def check_rates(cohort: Cohort, group: Array | None = None, names: list[str] | None = None) -> None:
    """Within the model's own groups, or for curves without a model, within each `group` of rows."""
    for axis in cohort.axes:
        for error in axis.errors:
            if group is None:
                found = bounds.rate_bounds(cohort, axis, error)
            else:
                found = bounds.bounds_by(cohort, axis, error, group, names or [])
            if passed := contradictions(cohort, axis, error, found):
                warn(PriorWarning, _contradiction(cohort, axis, error, passed))
            else:
                _check_room(cohort, axis, error, [bound for bound in found if bound.columns])


def _check_room(cohort: Cohort, axis: Axis, error: Error, found: list[bounds.Bound]) -> None:
    """Just under a group's bound its true hazard could still be zero, so the likelihood is flat in
    that direction.
    """
    for bound, rate in zip(found, _mean_rates(cohort, error, found), strict=True):
        # By error alone.
        as_many = scipy.special.betainc(bound.recorded, bound.events - bound.recorded + 1, rate)
        if bound.recorded and as_many > _ROOM and not _has_pattern(cohort, axis, error, bound):
            warn(
                PriorWarning,
                f"The rate {error.name!r} could account for all {bound.recorded:.5g} records of "
                f"{axis.names[error.recorded]!r} in the group {bound.group!r}: it is {rate:.3g}, "
                f"near the bound of {bound.value:.3g} there. So the data do not set both ends of "
                f"the intervals of {listing(_decided(cohort, axis, error, [bound]), 20)}, and in "
                "a fit the prior does. Merge levels, or give a rate that differs by group, with "
                "Misattribution(where=...) or Logit.",
            )
            return


def _has_pattern(cohort: Cohort, axis: Axis, error: Error, bound: bounds.Bound) -> bool:
    """Errors at one rate fall at random, so records that go with time or the covariates show some
    true events.
    """
    rows = cohort.follow_up.cases[bound.cases]
    clues = np.column_stack([cohort.x[rows], np.log(cohort.follow_up.time[rows])])
    recorded = axis.allowed[bound.cases, error.recorded]
    return not error.logit and association(cohort.follow_up.take(rows), recorded, clues) < _ROOM


def _decided(cohort: Cohort, axis: Axis, error: Error, found: list[bounds.Bound]) -> list[str]:
    """The coefficients that set the inflated cause's hazard in these groups."""
    inflated = axis.level == error.recorded
    decisive = {at for bound in found for at in bound.columns}
    return [
        one.label
        for one in cohort.structure.coefficients
        if one.column in decisive and np.any(np.array(one.loading)[inflated])
    ]


def _contradiction(cohort: Cohort, axis: Axis, error: Error, passed: list[Contradiction]) -> str:
    true, recorded = axis.names[error.true], axis.names[error.recorded]
    bound, problem = min(passed, key=lambda one: (bool(one.bound.group), not one.bound.free))
    if not bound.group:
        return (
            f"The data contradict the rate {error.name!r}: {problem} the bound of "
            f"{bound.value:.3g}, which is {recorded!r}'s share of the events recorded as "
            f"{recorded!r} or {true!r}. The rate is Pr(recorded {recorded} | truly {true}), not "
            f"the share of {recorded!r} records that are wrong."
        )
    decided = _decided(cohort, axis, error, [one.bound for one in passed])
    effect = f"That drives the group's true hazard and curve of {recorded!r} towards zero"
    if decided:
        effect += (
            f", so the prior decides the hazard ratios of {listing(decided, 20)}, or else a "
            "misfit does"
        )
    elif not bound.free:
        effect = f"The model cannot fit those records, which distorts the results for {recorded!r}"
    others = [one.bound.group for one in passed if one.bound.free and one.bound is not bound]
    return (
        f"The data contradict the rate {error.name!r} in the group {bound.group!r}: {problem} the "
        f"bound of {bound.value:.3g} there, where {bound.recorded:.5g} of the {bound.events:.5g} "
        f"events recorded as {recorded!r} or {true!r} are "
        f"{recorded!r}.{f' The same holds in {listing(others)}.' * bool(others)} {effect}. Give a "
        "rate that differs by group or in time, with Misattribution(where=...) or Logit, or a "
        "lower one."
    )
