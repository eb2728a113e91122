"""Factors of a likelihood: the probability of something recorded, given an unobserved state.

A *unit* is a case and a *state* its true cause, or a unit is a subject and a state its true
covariate class.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from frequentist._core.base import NEVER, Array
from frequentist._core.risk_sets import RiskSets
from frequentist._likelihood.logistic import ErrorRate


class Terms(NamedTuple):
    """A log factor for each (unit, state) pair, with its derivatives."""

    log: Array
    gradient: Array
    curvature: Callable[[Array], Array] | None = None  # minus the Hessian, summed with weights


class Evidence(NamedTuple):
    """What another study says of a parameter: a normal estimate, or a logit's counts."""

    mean: float = 0.0
    precision: float = 0.0
    successes: float = 0.0
    failures: float = 0.0


@dataclass(frozen=True)
class Factor:
    """A factor of the likelihood, Pr(something recorded | state), with its parameters.

    It is made by `misreading`, `stepwise_misreading`, `categorical`, `normal` or `error_table`.
    """

    start: Array
    free: Array  # the others are held at `start`
    outside: Array  # covariance of the held parameters
    terms: Callable[[Array, Array, Array], Terms]  # of (parameters, unit, state)
    evidence: Sequence[Evidence | None] = ()  # for each parameter

    def estimated(self, evidence: Sequence[Evidence | None]) -> Factor:
        """Free each parameter that has `evidence`. Only `piecewise` uses that evidence."""
        freed = np.array([each is not None for each in evidence])
        outside = np.where(freed | freed[:, None], 0.0, self.outside)
        return Factor(self.start, self.free | freed, outside, self.terms, evidence)


Design = Callable[[Array, Array], Array]  # (unit, state) -> one row for each pair


def misreading(sets: RiskSets, level: Array, allowed: Array, errors: Sequence[ErrorRate]) -> Factor:
    """Pr(the record falls in the allowed set | state), when a cause or trait can be misrecorded.

    Args:
        sets: The follow-up.
        level: (K,) each state's cause, or its level of the trait; -1 where the trait does not
            apply.
        allowed: (E, L) the recorded levels that agree with each case's record.
        errors: The rates, whose `true` and `recorded` number those levels.
    """
    designs = [error.design.at_cases(sets) for error in errors]
    bounds = np.cumsum([0, *(error.coefficients.size for error in errors)])
    start = np.concatenate([error.coefficients for error in errors])

    def terms(parameters: Array, case: Array, state: Array) -> Terms:
        chance = (allowed[case, level[state]] | (level[state] < 0)).astype(float)
        slopes = []
        for error, design, first in zip(errors, designs, bounds, strict=False):
            coefficients = parameters[first : first + design.shape[1]]
            rate = scipy.special.expit(design @ coefficients)[case]
            # +1 where the error brings the record into the allowed set, -1 where it takes it out
            gain = 1.0 * allowed[case, error.recorded] - allowed[case, error.true]
            gain *= level[state] == error.true
            if error.design.where is not None:
                gain *= error.design.where[sets.cases[case]]
            chance += gain * rate
            slopes.append((gain * rate * (1 - rate))[:, None] * design[case])
        chance = np.maximum(chance, np.exp(NEVER))
        return Terms(np.log(chance), np.hstack(slopes) / chance[:, None])

    outside = scipy.linalg.block_diag(*(error.outside for error in errors))
    return Factor(start=start, free=np.zeros(start.size, dtype=bool), outside=outside, terms=terms)


class Step(NamedTuple):
    """One way in which a true cause can be recorded wrongly. Its logit is `design @ parameters`."""

    true: int
    recorded: int
    design: Array  # (E, m)
    where: Array  # (E,) the cases to which it applies
    start: Array  # (m,)


def stepwise_misreading(cause: Array, allowed: Array, steps: Sequence[Step]) -> Factor:
    """Return the factor of `misreading`, with rates that follow a continuation-ratio logit.

    Each step misattributes a share of the events that the earlier steps left, so the chances are
    proper whatever the parameters. Those are held until they are `estimated`.

    Args:
        cause: (K,) of each state.
        allowed: (E, causes) the recorded causes that agree with each case's record.
        steps: In the order in which they are tried.
    """
    bounds = np.cumsum([0, *(step.start.size for step in steps)])

    def terms(parameters: Array, case: Array, state: Array) -> Terms:
        # From the last step back: the chance of the record, given that this step is reached.
        chance = 1.0 * allowed[case, cause[state]]
        slopes = np.zeros((case.size, bounds[-1]))
        for step, (first, stop) in reversed(list(zip(steps, pairwise(bounds), strict=True))):
            rate = scipy.special.expit(step.design @ parameters[first:stop])[case]
            rate *= (cause[state] == step.true) & step.where[case]
            gain = allowed[case, step.recorded] - chance
            slopes[:, stop:] *= (1 - rate)[:, None]
            slopes[:, first:stop] = (gain * rate * (1 - rate))[:, None] * step.design[case]
            chance = chance + gain * rate
        chance = np.maximum(chance, np.exp(NEVER))
        return Terms(np.log(chance), slopes / chance[:, None])

    start = np.concatenate([step.start for step in steps])
    return Factor(start, np.zeros(start.size, dtype=bool), np.zeros((start.size,) * 2), terms)


def categorical(
    design: Design,
    value: Design,
    levels: int,
    width: int,
    held: dict[int, tuple[float, float]] | None = None,
) -> Factor:
    """A multinomial logit against level 0.

    It models an auxiliary variable, missingness, or a true exposure's prevalence.

    Args:
        design: Gives the (pairs, width) design of (unit, state) pairs.
        value: Gives their levels; -1 where there is no observation.
        levels: How many levels there are. The parameters are `width` for each level after the
            first.
        width: The design's number of columns.
        held: `{position: (value, variance)}` for parameters that are not estimated.
    """
    size = width * (levels - 1)
    start, variance, free = np.zeros(size), np.zeros(size), np.ones(size, dtype=bool)
    for position, moments in (held or {}).items():
        start[position], variance[position] = moments
        free[position] = False

    def terms(parameters: Array, unit: Array, state: Array) -> Terms:
        level = value(unit, state)
        rows = design(unit, state) * (level >= 0)[:, None]
        logits = np.pad(rows @ parameters.reshape(levels - 1, width).T, ((0, 0), (1, 0)))
        logs = logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)
        chance = np.exp(logs[:, 1:])
        surprise = (level[:, None] == np.arange(1, levels)) - chance

        def curvature(weights: Array) -> Array:
            spread = row_kron(chance, rows)
            blocks = [(rows.T * weights * of_level) @ rows for of_level in chance.T]
            return scipy.linalg.block_diag(*blocks) - (spread.T * weights) @ spread

        log = np.where(level >= 0, logs[np.arange(level.size), level], 0.0)
        return Terms(log, row_kron(surprise, rows), curvature)

    return Factor(start=start, free=free, outside=np.diag(variance), terms=terms)


def normal(design: Design, values: Array, width: int, spread: Array) -> Factor:
    """A normal auxiliary variable, best standardised.

    The parameters are the mean's, then the log s.d.'s.

    Args:
        design: Gives the (pairs, width) design of the mean for (case, state) pairs.
        values: (E,) the variable; NaN where there is no observation.
        width: The design's number of columns.
        spread: (K, a) the design of each state's log s.d.
    """
    size = width + spread.shape[1]

    def terms(parameters: Array, case: Array, state: Array) -> Terms:
        seen = np.isfinite(values[case])
        log_sd = spread[state] @ parameters[width:]
        of_sd = spread[state] * seen[:, None]
        of_mean = design(case, state) * (seen * np.exp(-log_sd))[:, None]
        z = np.nan_to_num(values[case]) * np.exp(-log_sd) - of_mean @ parameters[:width]

        def curvature(weights: Array) -> Array:
            in_mean = (of_mean.T * weights) @ of_mean
            mixed = 2 * (of_mean.T * weights * z) @ of_sd
            in_sd = 2 * (of_sd.T * weights * z**2) @ of_sd
            return np.block([[in_mean, mixed], [mixed.T, in_sd]])

        log = seen * (-(z**2) / 2 - log_sd - np.log(2 * np.pi) / 2)
        gradient = np.hstack([z[:, None] * of_mean, (z**2 - 1)[:, None] * of_sd])
        return Terms(log, gradient, curvature)

    free = np.ones(size, dtype=bool)
    return Factor(start=np.zeros(size), free=free, outside=np.zeros((size, size)), terms=terms)


def error_table(
    recorded: Array,
    true: Array,
    table: Array,
    variance: Array | None,
    *,
    predictive: bool,
    shares: Array | None = None,
) -> Factor:
    """The misclassification of one covariate. The parameters are the logs of `table`, row by row.

    Args:
        recorded: (subjects,) each subject's recorded level.
        true: (classes,) each class's true level.
        table: (L, L) by recorded and true level, in any scale.
        variance: (L, L) of its logs, taken as independent (1/count for counts). None estimates the
            table.
        predictive: Rows are scaled to Pr(true | recorded). Otherwise columns are, to Pr(recorded |
            true).
        shares: (L,) Pr(recorded), with which Bayes' rule turns predictive values into Pr(recorded |
            true).
    """
    levels = len(table)

    def normalise(logs: Array, slopes: Array, axis: int) -> tuple[Array, Array]:
        logs = logs - np.logaddexp.reduce(logs, axis=axis, keepdims=True)
        return logs, slopes - (np.exp(logs)[..., None] * slopes).sum(axis=axis, keepdims=True)

    def terms(parameters: Array, subject: Array, state: Array) -> Terms:
        logs = parameters.reshape(levels, levels)
        slopes = np.eye(levels**2).reshape(levels, levels, -1)
        logs, slopes = normalise(logs, slopes, axis=1 if predictive else 0)
        if shares is not None:
            logs, slopes = normalise(logs + np.log(shares)[:, None], slopes, axis=0)
        cell = (recorded[subject], true[state])
        return Terms(logs[cell], slopes[cell])

    start = np.log(np.maximum(table, np.exp(NEVER))).ravel()
    if variance is None:
        free = ~np.eye(levels, dtype=bool).ravel()
        outside = np.zeros((levels**2, levels**2))
    else:
        free = np.zeros(levels**2, dtype=bool)
        outside = np.diag(variance.ravel())
    return Factor(start=start, free=free, outside=outside, terms=terms)


def row_kron(slow: Array, fast: Array) -> Array:
    """The Kronecker product of two matrices, row by row."""
    return (slow[:, :, None] * fast[:, None, :]).reshape(len(slow), slow.shape[1] * fast.shape[1])
