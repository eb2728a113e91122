"""The factor of w_ik for the cause or for one trait: Pr(a label that agrees with the record | k).

An error moves the share r of one true level's events to another label, so the factor is linear in
the rates:

    face value_ik + sum over errors of gain_ik * r(t_i, W_i)
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.protocol.factors import Maths
from bayescr.mechanisms.misattribution.bounds import recorded_share
from bayescr.mechanisms.misattribution.rates import StatedRate
from bayescr.parameters.record_bounds import weigh_prior
from bayescr.parameters.vector import Parameters
from bayescr.spec.priors import Logit
from bayescr.support.arrays import Array, distinct_rows

_STRAY_ROUNDS = 500


class RateLabels(Protocol):
    """A way in which one level comes to be recorded as another."""

    @property
    def axis(self) -> int: ...

    @property
    def true(self) -> int: ...

    @property
    def recorded(self) -> int: ...

    @property
    def where(self) -> Array:
        """(rows,) that it can befall."""


class MisattributionTable(NamedTuple):
    face_value: Array  # (pairs,) 1 if the state's own label agrees with the record
    gain: Array  # (pairs, errors) 1 if an error leads to the record, and -1 if away from it
    design: Array  # (pairs, terms) of all the errors' logits, side by side
    coefficients: Array  # (terms, errors) positions in theta; 0 for another error's terms

    def log_probability(self, theta: Array, maths: Maths) -> Array:
        rates = maths.sigmoid(self.design @ theta[..., self.coefficients])
        return maths.log(self.face_value + (self.gain * rates).sum(axis=-1))


class MisattributionFactor:
    def __init__(self, errors: list[StatedRate], cohort: Cohort, parameters: Parameters) -> None:
        follow_up = cohort.follow_up
        self.errors, self.axis = errors, cohort.axes[errors[0].axis]
        self.designs = [error.design(follow_up) for error in errors]
        self.where = [error.where[follow_up.cases] for error in errors]
        self.keys = [self.axis.allowed, *self.designs, *self.where]
        positions = [add_parameters(error, cohort, parameters)[:, None] for error in errors]
        self.coefficients = scipy.linalg.block_diag(*positions)

    def table(self, unit: Array, state: Array) -> MisattributionTable:
        level, allowed = self.axis.level[state], 1.0 * self.axis.allowed
        gains = []
        for error, where in zip(self.errors, self.where, strict=True):
            exposed = (level == error.true) * where[unit]
            gains.append(exposed * (allowed[unit, error.recorded] - allowed[unit, error.true]))
        return MisattributionTable(
            face_value=np.where(level < 0, 1.0, allowed[unit, level]),
            gain=np.column_stack(gains),
            design=np.hstack([design[unit] for design in self.designs]),
            coefficients=self.coefficients,
        )


def add_parameters(error: StatedRate, cohort: Cohort, parameters: Parameters) -> Array:
    """Add an error's elements, with what the record allows of them, and return their positions."""
    stated = error.declared.rate
    if isinstance(stated, Logit):
        terms: dict[str, Any] = error.priors
        positions = [parameters.add_coefficient(name, prior) for name, prior in terms.items()]
    else:
        positions = [parameters.add_probability(error.name, stated)]
    axis = cohort.axes[error.axis]
    rightly_recorded = axis.allowed[:, error.true] & error.where[cohort.follow_up.cases]
    if rightly_recorded.any() and parameters.free[positions].any():
        mean_rate = partial(error.mean_rate, cohort=cohort, among=rightly_recorded)
        weigh_prior(parameters, positions, mean_rate, recorded_share(cohort, error))
    return np.array(positions)


def record_weights(errors: Sequence[RateLabels], cohort: Cohort) -> Array:
    """(cases, K): zero unless the state agrees with the record, or errors could have led to it."""
    reachable = [axis.agrees for axis in cohort.axes]
    for error in errors:
        axis = cohort.axes[error.axis]
        exposed = axis.allowed[:, error.recorded] & error.where[cohort.follow_up.cases]
        reachable[error.axis] |= exposed[:, None] & (axis.level == error.true)
    weights = 1.0 * np.all(reachable, axis=0)
    if any(error.axis == 0 and error.recorded == cohort.states.divided for error in errors):
        weights *= _stray_traits(cohort)
    return weights


def _stray_traits(cohort: Cohort) -> Array:
    """(cases, K): Pr(the recorded traits | state) for the causes without traits, and 1 otherwise.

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
