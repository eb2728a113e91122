"""The factor of w_ik for the cause, with a misattribution rate between every two causes.

This is the continuation-ratio logit of docs/methods.md, "Evidence on the rates". A true cause's
rates d are tried in turn, those with a stated prior first. Each takes the share
s_d = expit(z'gamma_d) of the events that the earlier ones left, and the rest are recorded rightly:

    Pr(recorded by d | k) = s_d (1 - s_1) ... (1 - s_{d-1})
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.mechanism_protocol.factors import Maths, element_key
from bayescr.mechanisms.misattribution.bound_mechanism import stated_rates_of
from bayescr.mechanisms.misattribution.rates import StatedRate
from bayescr.mechanisms.reviewed.sample import Review
from bayescr.parameters.vector import NEVER, Prior, on_logit_scale
from bayescr.spec.priors import Beta, Logit, Normal
from bayescr.support.arrays import Array

SLOPE_SD = 1.0  # of the prior of a log odds ratio, per s.d. of its column
_PERIODS, _EACH = 20, 50  # in which the checks average a rate, and the cases that they do it over


@dataclass(frozen=True)
class ReviewedRate:
    """One step s_d of the continuation-ratio logit: from one true cause to one recorded cause."""

    name: str
    true: int
    recorded: int
    where: Array  # (rows,)
    design: Array  # (cases, m) with the intercept first
    priors: dict[str, Prior]  # of its m elements
    stated: StatedRate | None
    axis = 0

    @property
    def is_logit(self) -> bool:
        """True if a `Logit` was stated, so the intercept is a coefficient and not a rate."""
        return self.stated is not None and self.stated.logit

    @property
    def never(self) -> bool:
        """True if the rate was stated to be 0."""
        return self.priors.get(self.name) == -NEVER


def reviewed_rates_of(review: Review, cohort: Cohort) -> list[ReviewedRate]:
    """Return the stated rates between causes, and then every other pair's with Jeffreys' prior."""
    causes = cohort.states.causes
    stated_rates = [stated for stated in stated_rates_of(cohort) if not stated.axis]
    everywhere = np.ones(cohort.follow_up.time.size, dtype=bool)
    found = [_stated(stated, review, cohort) for stated in stated_rates]
    for true, name in enumerate(causes):
        taken = {stated.recorded for stated in stated_rates if stated.true == true} | {true}
        others = [recorded for recorded in range(len(causes)) if recorded not in taken]
        for position, recorded in enumerate(others):
            own = f"{name} -> {causes[recorded]}"
            design, priors = _logit(own, Beta(0.5, 0.5 * (len(others) - position)), review)
            found.append(ReviewedRate(own, true, recorded, everywhere, design, priors, None))
    return found


def _stated(stated: StatedRate, review: Review, cohort: Cohort) -> ReviewedRate:
    rate, name = stated.declared.rate, stated.name
    if isinstance(rate, Logit):
        terms = {key: own for key, own in stated.priors.items() if isinstance(own, float | Normal)}
        design, priors = stated.design(cohort.follow_up), dict[str, Prior](terms)
    else:
        design, priors = _logit(name, on_logit_scale(rate), review)
    return ReviewedRate(name, stated.true, stated.recorded, stated.where, design, priors, stated)


def _logit(name: str, intercept: Prior, review: Review) -> tuple[Array, dict[str, Prior]]:
    """Return a rate's design and priors. The intercept is for a case with each column's mean."""
    ones = np.ones((len(review.z), 1))
    if intercept == -NEVER:
        return ones, {name: intercept}
    slopes = {
        f"{name}: {column}": Normal(0.0, SLOPE_SD / sd)
        for column, sd in zip(review.encoder.names, review.sd, strict=True)
    }
    return np.hstack([ones, review.z]), {name: intercept, **slopes}


class ContinuationRatioTable(NamedTuple):
    design: Array  # (pairs, terms) of all the rates, side by side
    coefficients: Array  # (terms, rates) positions in theta; 0 for another rate's terms
    tried: Array  # (pairs, rates) 1 if it applies to the pair's state
    earlier: Array  # (rates, rates) 1 if the row comes before the column
    agrees: Array  # (pairs, rates) 1 if it is tried, and leads to the record
    own_agrees: Array  # (pairs,) 1 if the state's own cause agrees with the record

    def log_probability(self, theta: Array, maths: Maths) -> Array:
        """Return (..., pairs): log Pr(a cause that agrees with the record | state)."""
        logits = self.design @ theta[..., self.coefficients]
        log_passed = -self.tried * maths.softplus(logits)  # log(1 - s)
        by_rate = self.agrees * maths.sigmoid(logits) * maths.exp(log_passed @ self.earlier)
        rightly = self.own_agrees * maths.exp(log_passed.sum(axis=-1))
        return maths.log(by_rate.sum(axis=-1) + rightly)


class ContinuationRatioFactor:
    """The factor of all the reviewed rates. `positions` has each one's elements in theta."""

    def __init__(
        self, rates: list[ReviewedRate], positions: list[Array], review: Review, cohort: Cohort
    ) -> None:
        self.reviewed_rates, self.causes = rates, cohort.axes[0]
        self.where = [rate.where[cohort.follow_up.cases] for rate in rates]
        designs = [rate.design for rate in rates]
        self.keys = [self.causes.allowed, review.allowed, *designs, *self.where]
        self.coefficients = scipy.linalg.block_diag(*(own[:, None] for own in positions))

    def table(self, unit: Array, state: Array) -> ContinuationRatioTable:
        """Return the factor's arrays for these (case, state) pairs."""
        cause, allowed = self.causes.level[state], 1.0 * self.causes.allowed[unit]
        pairs = zip(self.reviewed_rates, self.where, strict=True)
        tried = np.column_stack([1.0 * (cause == rate.true) * where[unit] for rate, where in pairs])
        return ContinuationRatioTable(
            design=np.hstack([rate.design[unit] for rate in self.reviewed_rates]),
            coefficients=self.coefficients,
            tried=tried,
            earlier=np.tri(len(self.reviewed_rates), k=-1).T,
            agrees=tried * allowed[:, [rate.recorded for rate in self.reviewed_rates]],
            own_agrees=allowed[np.arange(unit.size), cause],
        )


class AverageRate:
    """A reviewed rate as a `MisattributionRate`, which depends on time alone.

    Errors may depend on what only cases have, so it is averaged over the cases of each period.
    """

    axis, keys = 0, ()

    def __init__(self, rates: Sequence[ReviewedRate], position: int, cohort: Cohort) -> None:
        own, rows = rates[position], cohort.follow_up
        self.true, self.recorded = own.true, own.recorded
        self.steps = [each for each in rates[: position + 1] if each.true == own.true]
        self.timed = own.design.shape[1] > 1
        cases = np.flatnonzero(cohort.axes[0].allowed[:, own.true])
        cases = cases[np.argsort(rows.time[rows.cases[cases]], kind="stable")]
        periods = int(np.clip(cases.size // _EACH, 1, _PERIODS))
        weight = rows.weight[rows.cases[cases]].cumsum()
        evenly = (np.arange(periods * _EACH) + 0.5) / (periods * _EACH)
        self.cases = cases[weight.searchsorted(evenly * weight[-1])]
        self.rows = rows.cases[self.cases]
        self.times = np.median(rows.time[self.rows].reshape(periods, _EACH), axis=1)

    def rate(self, values: Mapping[str, float], rows: Array, time: Array) -> Array:
        """Return the periods' mean rates, interpolated at `time` and broadcast with `rows`."""

        def share_of(step: ReviewedRate) -> Array:
            logit = step.design[self.cases] @ [values[element_key(name)] for name in step.priors]
            return step.where[self.rows] * scipy.special.expit(logit)

        *earlier, own = map(share_of, self.steps)
        by_period = (own * np.prod([1 - share for share in earlier], axis=0)).reshape(-1, _EACH)
        return np.interp(time, self.times, by_period.mean(axis=1)) + np.zeros(np.shape(rows))
