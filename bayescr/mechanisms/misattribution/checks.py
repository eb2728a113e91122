"""What the records say about a stated rate, before anything is fitted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from bayescr import advice
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.mechanism_protocol.hooks import Conflict
from bayescr.cohort.screening.assumptions import association
from bayescr.errors import PriorWarning, listing
from bayescr.mechanisms.misattribution.rate_bounds import Bound, inflated_states, rate_bounds
from bayescr.mechanisms.misattribution.rates import StatedRate
from bayescr.messages import named
from bayescr.spec.priors import Beta, Between, Validation, as_beta
from bayescr.warning import warn

_ROOM = 0.025  # a group has room if error alone would give so many records less often than this
_PRIOR_BEYOND = {True: 0.1, False: 0.5}  # the share that may pass a bound, by whether it is `free`


class Contradiction(NamedTuple):
    bound: Bound
    problem: str  # completes "... the bound"


def labels(cohort: Cohort, stated: StatedRate) -> tuple[str, str]:
    """Return the names of the rate's true level and of its recorded one."""
    names = cohort.axes[stated.axis].names
    return names[stated.true], names[stated.recorded]


def check_rate(cohort: Cohort, stated: StatedRate, bounds: list[Bound]) -> None:
    """Warn if the rate passes one of its `bounds`, or else comes near a group's."""
    if passed := _contradictions(cohort, stated, bounds):
        text = _contradiction_words(cohort, stated, passed)
        warn(PriorWarning, "rate_contradicted", text, name=stated.name)
    else:
        _check_room(cohort, stated, [bound for bound in bounds if bound.columns])


def conflicts(cohort: Cohort, stated: StatedRate) -> list[Conflict]:
    """Return a conflict for each bound that the rate passes."""
    cure = (
        "The misattribution rate implies more such records than there are. Lower it, or let it "
        "vary in time."
    )
    found = []
    for bound, _ in _contradictions(cohort, stated, rate_bounds(cohort, stated)):
        where = f"the group {bound.group!r}" if bound.group else "the cohort"
        reason = f"a rate that {where} contradicts: it allows at most {bound.value:.3g}"
        found.append(Conflict(not bound.group, bound.columns, reason, cure))
    return found


def _contradictions(cohort: Cohort, stated: StatedRate, bounds: list[Bound]) -> list[Contradiction]:
    prior, passed = stated.declared.rate, []
    for bound, rate in zip(bounds, _mean_rates(cohort, stated, bounds), strict=True):
        if isinstance(prior, Beta | Between | Validation):
            beta = as_beta(prior)
            beyond = scipy.special.betainc(beta.b, beta.a, 1 - bound.value)
            if beyond > _PRIOR_BEYOND[bound.free]:
                passed.append(Contradiction(bound, f"{beyond:.0%} of its prior lies above"))
        elif rate > bound.value:
            on_average = "on average " if stated.logit else ""
            passed.append(Contradiction(bound, f"it is {on_average}{rate:.3g}, above"))
    return passed


def _mean_rates(cohort: Cohort, stated: StatedRate, bounds: list[Bound]) -> list[float]:
    follow_up = cohort.follow_up
    rates, weights = stated.at_cases(follow_up), follow_up.weight[follow_up.cases]
    groups = [bound.cases for bound in bounds]
    return [rates[cases] @ weights[cases] / (weights[cases].sum() or 1.0) for cases in groups]


def _check_room(cohort: Cohort, stated: StatedRate, bounds: list[Bound]) -> None:
    """Warn if a rate is so near a group's bound that the group's true hazard could be zero."""
    _, recorded = labels(cohort, stated)
    for bound, rate in zip(bounds, _mean_rates(cohort, stated, bounds), strict=True):
        # The binomial chance of at least so many records, by error alone.
        as_many = scipy.special.betainc(bound.recorded, bound.events - bound.recorded + 1, rate)
        if bound.recorded and as_many > _ROOM and not _has_pattern(cohort, stated, bound):
            decided = listing(_decided(cohort, stated, [bound]), 20)
            warn(
                PriorWarning,
                "rate_near_bound",
                f"The rate {named(stated.name)} could account for all {bound.recorded:.5g} records "
                f"of {recorded!r} in the group {bound.group!r}: it is {rate:.3g}, near the bound "
                f"of {bound.value:.3g} there. So the data do not set both ends of the intervals "
                f"of {decided}, and in a fit the prior does. Merge levels, or give a rate that "
                f"differs by group, with Logit or {advice.declared('Misattribution', 'where')}.",
                name=stated.name,
            )
            return


def _has_pattern(cohort: Cohort, stated: StatedRate, bound: Bound) -> bool:
    """Tell whether the record goes with time or x, which errors at one rate would not."""
    if stated.logit:
        return False
    rows = cohort.follow_up.cases[bound.cases]
    predictors = np.column_stack([cohort.x[rows], np.log(cohort.follow_up.time[rows])])
    is_recorded = cohort.axes[stated.axis].allowed[bound.cases, stated.recorded]
    return association(cohort.follow_up.take(rows), is_recorded, predictors) < _ROOM


def _decided(cohort: Cohort, stated: StatedRate, bounds: list[Bound]) -> list[str]:
    """Name the coefficients that set the inflated cause's hazard in these groups."""
    inflated = inflated_states(cohort, stated)
    decisive = {column for bound in bounds for column in bound.columns}
    return [
        coefficient.label
        for coefficient in cohort.structure.coefficients
        if coefficient.column in decisive and np.any(np.array(coefficient.loading)[inflated])
    ]


def _contradiction_words(cohort: Cohort, stated: StatedRate, passed: list[Contradiction]) -> str:
    true, recorded = labels(cohort, stated)
    # The whole cohort comes first, and then a group with a hazard of its own.
    bound, problem = min(passed, key=lambda item: (bool(item.bound.group), not item.bound.free))
    if not bound.group:
        return (
            f"The data contradict the rate {named(stated.name)}: {problem} the bound of "
            f"{bound.value:.3g}, which is {recorded!r}'s share of the events recorded as "
            f"{recorded!r} or {true!r}. The rate is Pr(recorded {recorded} | truly {true}), not "
            f"the share of {recorded!r} records that are wrong."
        )
    bounds = [item.bound for item in passed]
    effect = f"That drives the group's true hazard and curve of {recorded!r} towards zero"
    if decided := _decided(cohort, stated, bounds):
        effect += (
            f", so the prior decides the hazard ratios of {listing(decided, 20, named)}, or else "
            "a misfit does"
        )
    elif not bound.free:
        effect = f"The model cannot fit those records, which distorts the results for {recorded!r}"
    others = [other.group for other in bounds if other.free and other is not bound]
    elsewhere = f" The same holds in {listing(others)}." if others else ""
    return (
        f"The data contradict the rate {named(stated.name)} in the group {bound.group!r}: "
        f"{problem} the bound of {bound.value:.3g} there, where {bound.recorded:.5g} of the "
        f"{bound.events:.5g} events recorded as {recorded!r} or {true!r} are "
        f"{recorded!r}.{elsewhere} {effect}. Give a rate that differs by group or in time, with "
        f"Logit or {advice.declared('Misattribution', 'where')}, or a lower one."
    )
