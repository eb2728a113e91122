"""The factor of w_ik for the cause or for one trait: Pr(a label that agrees with the record | k).

A misattribution moves the share r of one true level's events to another label, so the factor is
linear in the rates (docs/methods.md, "Misattributed causes"):

    face value_ik + sum over the rates of gain_ik * r(t_i, W_i)
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.mechanism_protocol.factors import Maths
from bayescr.mechanisms.misattribution.rate_bounds import recorded_share
from bayescr.mechanisms.misattribution.rates import StatedRate
from bayescr.parameters.record_bounds import weigh_prior
from bayescr.parameters.vector import Parameters
from bayescr.spec.priors import Logit
from bayescr.support.arrays import Array, distinct_rows

_STRAY_ROUNDS = 500  # of EM, in `_stray_traits`


class RateLabels(Protocol):
    """The labels and rows of a misattribution rate, whether it is stated or reviewed."""

    @property
    def axis(self) -> int:
        """The position among `Cohort.axes`, so 0 for the cause."""

    @property
    def true(self) -> int:
        """The true level on that axis."""

    @property
    def recorded(self) -> int:
        """The level that is recorded in its place."""

    @property
    def where(self) -> Array:
        """The mask (rows,) of where the rate applies."""


class MisattributionTable(NamedTuple):
    face_value: Array  # (pairs,) 1 if the state's own label agrees with the record
    gain: Array  # (pairs, rates) 1 if a rate leads to the record, and -1 if away from it
    design: Array  # (pairs, terms) of all the rates' logits, side by side
    coefficients: Array  # (terms, rates) positions in theta; 0 for another rate's terms

    def log_probability(self, theta: Array, maths: Maths) -> Array:
        """Return (..., pairs): log Pr(a label that agrees with the record | state)."""
        rates = maths.sigmoid(self.design @ theta[..., self.coefficients])
        return maths.log(self.face_value + (self.gain * rates).sum(axis=-1))


class MisattributionFactor:
    """The factor of the stated rates on one axis. Making it adds them to `parameters`."""

    def __init__(self, rates: list[StatedRate], cohort: Cohort, parameters: Parameters) -> None:
        self.stated_rates, self.axis = rates, cohort.axes[rates[0].axis]
        self.designs = [stated.design(cohort.follow_up) for stated in rates]
        self.where = [stated.where[cohort.follow_up.cases] for stated in rates]
        self.keys = [self.axis.allowed, *self.designs, *self.where]
        positions = [add_parameters(stated, cohort, parameters)[:, None] for stated in rates]
        self.coefficients = scipy.linalg.block_diag(*positions)

    def table(self, unit: Array, state: Array) -> MisattributionTable:
        """Return the factor's arrays for these (case, state) pairs."""
        level, allowed = self.axis.level[state], 1.0 * self.axis.allowed
        gains = []
        for stated, where in zip(self.stated_rates, self.where, strict=True):
            exposed = (level == stated.true) * where[unit]
            gains.append(exposed * (allowed[unit, stated.recorded] - allowed[unit, stated.true]))
        return MisattributionTable(
            face_value=np.where(level < 0, 1.0, allowed[unit, level]),
            gain=np.column_stack(gains),
            design=np.hstack([design[unit] for design in self.designs]),
            coefficients=self.coefficients,
        )


def add_parameters(stated: StatedRate, cohort: Cohort, parameters: Parameters) -> Array:
    """Add a rate's elements, with what the record allows of them, and return their positions."""
    declared = stated.declared.rate
    if isinstance(declared, Logit):
        terms: dict[str, Any] = stated.priors
        positions = [parameters.add_coefficient(name, prior) for name, prior in terms.items()]
    else:
        positions = [parameters.add_probability(stated.name, declared)]
    axis = cohort.axes[stated.axis]
    rightly_recorded = axis.allowed[:, stated.true] & stated.where[cohort.follow_up.cases]
    if rightly_recorded.any() and parameters.free[positions].any():
        mean_rate = partial(stated.mean_rate, cohort=cohort, among=rightly_recorded)
        weigh_prior(parameters, positions, mean_rate, recorded_share(cohort, stated))
    return np.array(positions)


def record_weights(rates: Sequence[RateLabels], cohort: Cohort) -> Array:
    """Return (cases, K): zero unless the state agrees with the record, or could be misread so."""
    reachable = [axis.agrees for axis in cohort.axes]
    for rate in rates:
        axis = cohort.axes[rate.axis]
        exposed = axis.allowed[:, rate.recorded] & rate.where[cohort.follow_up.cases]
        reachable[rate.axis] |= exposed[:, None] & (axis.level == rate.true)
    weights = 1.0 * np.all(reachable, axis=0)
    if any(rate.axis == 0 and rate.recorded == cohort.states.divided for rate in rates):
        weights *= _stray_traits(cohort)
    return weights


def _stray_traits(cohort: Cohort) -> Array:
    """Return (cases, K): Pr(the recorded traits | state) for causes without traits, or else 1.

    An event that is wrongly recorded as the divided cause is taken to show traits like any other
    recorded case. Their distribution is estimated by EM from those cases.
    """
    traits, follow_up = cohort.axes[1:], cohort.follow_up
    is_subtype = cohort.states.cause == cohort.states.divided
    agrees = np.all([axis.agrees[:, is_subtype] for axis in traits], axis=0)  # (cases, subtypes)
    examples, pattern = distinct_rows([axis.allowed for axis in traits])
    patterns = agrees[examples]
    counts = np.bincount(pattern, follow_up.weight[follow_up.cases])
    counts[patterns.all(axis=1)] = 0  # a case with no trait on record says nothing
    shares = np.full(is_subtype.sum(), 1 / is_subtype.sum())
    for _ in range(_STRAY_ROUNDS):
        shares *= (counts / (patterns @ shares)) @ patterns / counts.sum()
    return np.where(is_subtype, 1.0, (agrees @ shares)[:, None])
