"""The factors of a_ic for one covariate: its error table, and the prevalence of its true levels.

Each stated distribution (a row of predictive values, or a column of Pr(recorded | true)) is broken
off a stick, the correct level first. With shares p_1, p_2, ... of what is left, its m-th level has

    p_m (1 - p_1) ... (1 - p_{m-1})

and its last level has the rest. A Dirichlet prior then makes the shares independent beta variables.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

import frequentist as fq
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.mechanism_protocol.factors import LikelihoodFactor, Maths
from bayescr.mechanisms.misclassified.error_tables import ErrorTable, two_by_two
from bayescr.mechanisms.misclassified.exposures import Exposure
from bayescr.mechanisms.multinomial import Multinomial, against_first
from bayescr.parameters.record_bounds import RecordedShare, weigh_prior
from bayescr.parameters.vector import Parameters, Prior, ReportedParameter, on_logit_scale
from bayescr.spec.priors import Beta, Validation, plug_in
from bayescr.support.arrays import Array


class StickBreakingTable(NamedTuple):
    """The arrays of an error table's factor. A *cell* is a recorded level with a true one."""

    taken: Array  # (cells, shares) 1 where p is a factor of the cell's probability
    left: Array  # (cells, shares) 1 where 1 - p is
    shares: Array  # their logits' positions in theta
    cell: Array  # (pairs,)
    log_recorded: Array | None  # (levels,) log Pr(recorded), if the table must be inverted

    def log_probability(self, theta: Array, maths: Maths) -> Array:
        """Return (..., pairs): the log probability of each pair's cell."""
        logits = theta[..., self.shares]
        # log p = -softplus(-logit), and log(1 - p) = -softplus(logit)
        by_cell = -(maths.softplus(-logits) @ self.taken.T) - maths.softplus(logits) @ self.left.T
        if self.log_recorded is not None:  # Bayes' rule, from Pr(true | recorded)
            draws, levels = tuple(by_cell.shape)[:-1], self.log_recorded.shape[0]
            log_joint = by_cell.reshape((*draws, levels, -1)) + self.log_recorded[:, None]
            by_cell = (log_joint - maths.log_sum_exp(log_joint, -2)).reshape((*draws, -1))
        return by_cell[..., self.cell]


class StickBreakingFactor:
    """The factor of one covariate's error table. Making it adds its shares to `parameters`."""

    def __init__(self, exposure: Exposure, parameters: Parameters) -> None:
        self.exposure, self.keys = exposure, [exposure.recorded]
        self.size = len(exposure.levels)
        self.taken, self.left = np.zeros((2, self.size, self.size, self.size * (self.size - 1)))
        self.shares: list[int] = []
        for given in range(self.size):
            self._break_stick(given, parameters)

    def table(self, unit: Array, state: Array) -> StickBreakingTable:
        """Return the factor's arrays for these (subject, true class) pairs."""
        exposure = self.exposure
        return StickBreakingTable(
            taken=self.taken.reshape(self.size**2, -1),
            left=self.left.reshape(self.size**2, -1),
            shares=np.array(self.shares),
            cell=exposure.recorded[unit] * self.size + exposure.of_class[state],
            log_recorded=np.log(exposure.shares) if exposure.needs_inverting else None,
        )

    def _break_stick(self, given: int, parameters: Parameters) -> None:
        """Add the distribution at one `given` level, which is recorded or true as it was stated."""
        error = self.exposure.error
        stated = error.values[given] if error.by_recorded else error.values[:, given]
        order = [given, *(level for level in range(self.size) if level != given)]
        first = len(self.shares)
        for step, level in enumerate(order):
            name = self._name(given, level)
            cell = (given, level) if error.by_recorded else (level, given)
            self.left[cell][first : first + step] = 1
            if step < self.size - 1:
                self.taken[cell][first + step] = 1
                prior, belief = _share_prior(error, given, stated[order[step:]])
                is_internal = error.way == "truth"
                self.shares.append(
                    parameters.add_bias(name, prior, belief, is_internal=is_internal)
                )
            if step == 0 or self.size > 2:  # of two levels, the second says nothing new
                taken = self.shares[first + step :]
                left = self.shares[first : first + step]
                parameters.quantities.append(ReportedParameter(name, tuple(taken), tuple(left)))

    def _name(self, given: int, level: int) -> str:
        error, levels = self.exposure.error, self.exposure.levels
        if error.accuracy and level == given:
            return error.accuracy[given].name
        condition, outcome = ("recorded", "true") if error.by_recorded else ("true", "recorded")
        chance = f"Pr({outcome}={levels[level]} | {condition}={levels[given]})"
        return f"{self.exposure.column}: {chance}"


def _share_prior(error: ErrorTable, given: int, remaining: Array) -> tuple[Prior, Beta | None]:
    """Return the prior of the first `remaining` level's share, and its belief under a cut."""
    if error.way == "accuracy":
        return on_logit_scale(error.accuracy[given].right), None
    if error.way == "predictive":
        share = remaining[0] / remaining.sum() if remaining.any() else 0.5
        return on_logit_scale(float(share)), None
    jeffreys = Beta(0.5, 0.5 * (remaining.size - 1))
    updated = Beta(jeffreys.a + remaining[0], jeffreys.b + remaining[1:].sum())
    if error.way == "truth":  # the validated subjects are in the likelihood
        return jeffreys, updated
    return updated, updated


def _weigh_accuracies(factor: StickBreakingFactor, cohort: Cohort, parameters: Parameters) -> None:
    """Weigh each accuracy's prior by the record: errors cannot exceed the other level's share."""
    exposure, subjects = factor.exposure, cohort.follow_up.take(cohort.follow_up.first_rows)
    total = float(subjects.weight.sum())
    if subjects.is_complex:
        total = subjects.effective_size(exposure.recorded == 0)

    def rate_of_error(logit_right: Array) -> Array:
        return scipy.special.expit(-logit_right[:, 0])

    for position, share in zip(factor.shares, exposure.shares, strict=True):
        at_other_level = RecordedShare((1 - share) * total, total)
        weigh_prior(parameters, [position], rate_of_error, at_other_level)


def factors(exposure: Exposure, cohort: Cohort, parameters: Parameters) -> list[LikelihoodFactor]:
    """Return the factors of the error and of any prevalence model, and add their parameters."""
    factor, prevalence = StickBreakingFactor(exposure, parameters), exposure.prevalence
    if exposure.error.way == "accuracy":
        _weigh_accuracies(factor, cohort, parameters)
    if prevalence is None:
        return [factor]
    block = f"prevalence {exposure.column}"
    gamma = against_first(parameters, block, exposure.levels, prevalence.terms)
    return [factor, Multinomial([prevalence.design], gamma, prevalence.rows, exposure.true_level)]


def frequentist_factors(exposure: Exposure) -> list[fq.Factor]:
    """Return the factors of the error and of any prevalence model, for `frequentist`."""
    values, variance = _plugged_in(exposure.error)
    factor = fq.error_table(
        exposure.recorded,
        exposure.of_class,
        values,
        variance,
        predictive=exposure.error.by_recorded,
        shares=exposure.shares if exposure.needs_inverting else None,
    )
    prevalence, levels = exposure.prevalence, len(exposure.levels)
    if prevalence is None:
        return [factor]
    width = len(prevalence.terms)
    return [factor, fq.categorical(prevalence.rows, exposure.true_level, levels, width)]


def _plugged_in(error: ErrorTable) -> tuple[Array, Array | None]:
    """Return an estimator's table and the variance of its logs, or a start and None."""
    if error.way == "truth":
        return error.values + 0.5, None
    if error.way == "predictive":
        return error.values, np.zeros(error.values.shape)
    if error.way == "counts":  # a row with an empty cell gets Jeffreys' prior
        counts = error.values + 0.5 * (error.values == 0).any(axis=1, keepdims=True)
        return counts, 1 / counts
    stated = [level.stated for level in error.accuracy]
    mean, variance = np.array([plug_in(prior) for prior in stated]).T
    right = np.where([isinstance(prior, Validation) for prior in stated], 1 - mean, mean)
    of_logit = np.divide(variance, (right * (1 - right)) ** 2, out=np.zeros(2), where=variance > 0)
    return two_by_two(right), np.diag(of_logit)
