"""The factor of w_ik for the cause, with an error in every direction.

A true cause's directions are tried in turn, those with a stated prior first. Each befalls the share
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
from bayescr.cohort.protocol.factors import Maths, element_key
from bayescr.mechanisms.misattribution.bound import stated_rates_of
from bayescr.mechanisms.misattribution.rates import StatedRate
from bayescr.mechanisms.reviewed.sample import Review
from bayescr.parameters.vector import NEVER, Prior, on_logit_scale
from bayescr.spec.priors import Beta, Logit, Normal
from bayescr.support.arrays import Array

SLOPE_SD = 1.0  # of the prior of a log odds ratio, per s.d. of its column
_PERIODS, _EACH = 20, 50  # in which the checks average a rate, and the cases that they do it over


@dataclass(frozen=True)
class ReviewedRate:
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
        """Its intercept is a coefficient, and not the logit of a probability with a prior."""
        return self.stated is not None and self.stated.logit

    @property
    def never(self) -> bool:
        return self.priors.get(self.name) == -NEVER


def reviewed_rates_of(review: Review, cohort: Cohort) -> list[ReviewedRate]:
    causes, stated = (
        cohort.states.causes,
        [error for error in stated_rates_of(cohort) if not error.axis],
    )
    everywhere = np.ones(cohort.follow_up.time.size, dtype=bool)
    found = [_stated(error, review, cohort) for error in stated]
    for true, name in enumerate(causes):
        taken = {error.recorded for error in stated if error.true == true} | {true}
        others = [recorded for recorded in range(len(causes)) if recorded not in taken]
        for position, recorded in enumerate(others):
            own, jeffreys = (
                f"{name} -> {causes[recorded]}",
                Beta(0.5, 0.5 * (len(others) - position)),
            )
            found.append(
                ReviewedRate(own, true, recorded, everywhere, *_logit(own, jeffreys, review), None)
            )
    return found


def _stated(error: StatedRate, review: Review, cohort: Cohort) -> ReviewedRate:
    rate = error.declared.rate
    if isinstance(rate, Logit):
        terms = {
            name: prior for name, prior in error.priors.items() if isinstance(prior, float | Normal)
        }
        design, priors = error.design(cohort.follow_up), dict[str, Prior](terms)
    else:
        design, priors = _logit(error.name, on_logit_scale(rate), review)
    return ReviewedRate(error.name, error.true, error.recorded, error.where, design, priors, error)


def _logit(name: str, intercept: Prior, review: Review) -> tuple[Array, dict[str, Prior]]:
    """The intercept is for a case with the mean of each column."""
    ones = np.ones((len(review.z), 1))
    if intercept == -NEVER:
        return ones, {name: intercept}
    slopes = {
        f"{name}: {column}": Normal(0.0, SLOPE_SD / sd)
        for column, sd in zip(review.encoder.names, review.sd, strict=True)
    }
    return np.hstack([ones, review.z]), {name: intercept, **slopes}


class ContinuationRatioTable(NamedTuple):
    design: Array  # (pairs, terms) of all the directions, side by side
    coefficients: Array  # (terms, directions) positions in theta; 0 for another direction's terms
    tried: Array  # (pairs, directions) 1 if it could befall the pair's state
    earlier: Array  # (directions, directions) 1 if the row comes before the column
    agrees: Array  # (pairs, directions) 1 if it is tried, and leads to the record
    own_agrees: Array  # (pairs,) 1 if the state's own cause agrees with the record

    def log_probability(self, theta: Array, maths: Maths) -> Array:
        logits = self.design @ theta[..., self.coefficients]
        log_passed = -self.tried * maths.softplus(logits)  # log(1 - s)
        by_direction = self.agrees * maths.sigmoid(logits) * maths.exp(log_passed @ self.earlier)
        return maths.log(
            by_direction.sum(axis=-1) + self.own_agrees * maths.exp(log_passed.sum(axis=-1))
        )


class ContinuationRatioFactor:
    """`positions` are each direction's in theta."""

    def __init__(
        self,
        directions: Sequence[ReviewedRate],
        positions: Sequence[Array],
        review: Review,
        cohort: Cohort,
    ) -> None:
        self.directions, self.causes = directions, cohort.axes[0]
        self.where = [direction.where[cohort.follow_up.cases] for direction in directions]
        designs = [direction.design for direction in directions]
        self.keys = [self.causes.allowed, review.allowed, *designs, *self.where]
        self.coefficients = scipy.linalg.block_diag(*(own[:, None] for own in positions))

    def table(self, unit: Array, state: Array) -> ContinuationRatioTable:
        cause, allowed = self.causes.level[state], 1.0 * self.causes.allowed[unit]
        by_direction = zip(self.directions, self.where, strict=True)
        tried = np.column_stack(
            [1.0 * (cause == each.true) * where[unit] for each, where in by_direction]
        )
        return ContinuationRatioTable(
            design=np.hstack([direction.design[unit] for direction in self.directions]),
            coefficients=self.coefficients,
            tried=tried,
            earlier=np.tri(len(self.directions), k=-1).T,
            agrees=tried * allowed[:, [direction.recorded for direction in self.directions]],
            own_agrees=allowed[np.arange(unit.size), cause],
        )


class AverageRate:
    """A `Mixup`.

    Errors may depend on what only cases have, so it is averaged over those at a time.
    """

    axis, keys = 0, ()

    def __init__(self, directions: Sequence[ReviewedRate], position: int, cohort: Cohort) -> None:
        own, rows = directions[position], cohort.follow_up
        self.true, self.recorded = own.true, own.recorded
        self.steps = [each for each in directions[: position + 1] if each.true == own.true]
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
        *earlier, own = (
            step.where[self.rows]
            * scipy.special.expit(
                step.design[self.cases] @ [values[element_key(name)] for name in step.priors]
            )
            for step in self.steps
        )
        by_period = (own * np.prod([1 - share for share in earlier], axis=0)).reshape(-1, _EACH)
        return np.interp(time, self.times, by_period.mean(axis=1)) + np.zeros(np.shape(rows))
