"""Ha's (2011, section 3.4) Kullback-Leibler estimator, for a K x K matrix of misattribution
rates.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from frequentist._base import Array, InputError
from frequentist._effects import Effects, Regression, cause_codes
from frequentist._hazards import Hazards, Jumps
from frequentist._logistic import ErrorRate
from frequentist._result import Result, Sandwich
from frequentist._risk_sets import Kernel, RiskSets
from frequentist._solver import Equations, solve


def kullback_leibler(
    sets: RiskSets,
    x: ArrayLike,
    cause: ArrayLike,
    errors: Sequence[ErrorRate] = (),
    *,
    effects: Effects | None = None,
) -> Result:
    """Solve equations (3.8), which assume nothing about how the baseline hazards relate.

    Args:
        sets: The follow-up.
        x: (n, P) covariates.
        cause: (E,) each case's *recorded* cause, numbered from 0.
        errors: The misattribution rates. With none, this is `cox`.
        effects: Which coefficients enter which cause. By default each cause has its own P.

    Returns:
        The coefficients, followed by those of each rate as they were given.
    """
    codes, count = cause_codes(cause, sets.cases.size, effects)
    model = Regression(x, sets.weights, count, effects)
    flows = [_Flow(k, {k: 1.0}, None) for k in range(count)]
    flows += [_Flow.of(error, error.design.kernel(sets, error.coefficients)) for error in errors]
    observed = np.zeros((codes.size, model.size))
    for k in range(count):
        observed[codes == k] = model.x[sets.cases[codes == k]] @ model.to_cause(k)
    problem = _Problem(
        sets, model, flows, sets.by_time(np.eye(count)[codes]), sets.case_weights @ observed
    )
    _check_invertible(problem)

    coefficients = solve(
        lambda point: _State(problem, point).equations(), np.zeros(model.size), model.scale
    )
    state = _State(problem, coefficients)
    changes = [
        _Flow.of(error, slope)
        for error in errors
        for slope in error.design.slopes(sets, error.coefficients)
    ]
    extra = len(changes)
    information = np.pad(state.equations().information, (0, extra))
    outside = scipy.linalg.block_diag(
        np.zeros((model.size, model.size)), *(error.outside for error in errors)
    )
    uncertain = {at: flow for at, flow in enumerate(changes, model.size) if outside[at, at] > 0}
    for at, flow in uncertain.items():
        information[: model.size, at] = sets.weights @ state.compensator([flow])
    sandwich = Sandwich(information, np.arange(model.size + extra) < model.size, outside)

    terms = observed - state.adjustment[sets.slot, :, codes]
    residuals = -state.compensator(flows)
    residuals[sets.cases] += terms

    def hazards() -> Hazards:
        slopes = np.pad(state.count_slopes, ((0, 0), (0, 0), (0, extra)))
        for at, flow in uncertain.items():
            moved = sets.total(state.risk[flow.true], model.augmented[:, :1], flow.kernel)[:, 0]
            for recorded, sign in flow.signs.items():
                slopes[:, recorded, at] = sign * moved * state.increments[:, flow.true]
        weights = sets.case_weights[:, None]
        influence = sandwich.influence(np.pad(weights * terms, ((0, 0), (0, extra))))
        jumps = Jumps(sets.slot, weights * state.inverse[sets.slot, :, codes], influence)
        jacobian = -state.inverse @ slopes
        direct = partial(state.direct, codes)
        return Hazards(
            sets.times,
            sets.time_strata,
            state.increments,
            model.centre,
            jacobian,
            jumps,
            direct=direct,
        )

    parameters = np.concatenate([coefficients, *(error.coefficients for error in errors)])
    scores = np.pad(sets.by_subject(residuals), ((0, 0), (0, extra)))
    return sandwich.result(
        sets, parameters, model.size, scores, np.pad(state.model_variance(), (0, extra)), hazards
    )


class _Flow(NamedTuple):
    """One summand of the matrix Pr(recorded j | truly k): `kernel` times `signs[j]`, in the column
    `true`.
    """

    true: int
    signs: dict[int, float]
    kernel: Kernel | None

    @classmethod
    def of(cls, error: ErrorRate, kernel: Kernel) -> _Flow:
        return cls(error.true, {error.recorded: 1.0, error.true: -1.0}, kernel)


class _Problem(NamedTuple):
    sets: RiskSets
    model: Regression
    flows: list[_Flow]
    deaths: Array  # (D, K) by recorded cause
    observed: Array  # (C,) the cases' summed covariates

    def totals(self, risk: Array, values: Array) -> Array:
        """(D, recorded j, true k, m): risk-set sums of P[j, k] * risk_k * values."""
        causes = self.model.causes
        sums = np.zeros((self.sets.times.size, causes, causes, values.shape[1]))
        for flow in self.flows:
            total = self.sets.total(risk[flow.true], values, flow.kernel)
            for recorded, sign in flow.signs.items():
                sums[:, recorded, flow.true] += sign * total
        return sums


def _check_invertible(problem: _Problem) -> None:
    mixing = problem.totals(
        np.ones((problem.model.causes, problem.sets.size)), np.ones((problem.sets.size, 1))
    )[..., 0]
    if np.abs(np.linalg.det(mixing / mixing.sum(axis=1, keepdims=True))).min() < 1e-10:
        raise InputError(
            "The matrix of misattribution rates is singular: the record says nothing about the "
            "cause."
        )


class _State:
    """Everything that the equations and their derivatives need, at given coefficients."""

    def __init__(self, problem: _Problem, coefficients: Array) -> None:
        self.problem, self.sets, self.model = problem, problem.sets, problem.model
        # (K, P, C)
        self.maps = np.stack([self.model.to_cause(k) for k in range(self.model.causes)])
        self.risk = self.model.risks(self.model.beta(coefficients))  # (K, n)
        sums = problem.totals(self.risk, self.model.augmented)
        try:
            self.inverse = np.linalg.inv(sums[..., 0])  # of G
        except np.linalg.LinAlgError:
            # An overflow; the solver then shortens its step.
            self.inverse = np.full(sums.shape[:3], np.nan)
        self.increments = np.einsum("dkj,dj->dk", self.inverse, problem.deaths)
        times, causes = self.increments.shape
        stacked = self.maps.reshape(causes * self.model.width, self.model.size)
        # (D, j, k, P): the covariates summed over the deaths expected to be truly k and recorded as
        # j
        self.expected = sums[..., 1:] * self.increments[:, None, :, None]
        self.count_slopes = (self.expected.reshape(times * causes, -1) @ stacked).reshape(
            times, causes, -1
        )
        by_true = sums[..., 1:].transpose(0, 2, 1, 3).reshape(times * causes, -1) @ stacked
        # H inv(G): (D, C, j)
        self.adjustment = by_true.reshape(times, causes, -1).transpose(0, 2, 1) @ self.inverse

    def _second_moments(self, flow: _Flow) -> Array:
        exposure = self.sets.accumulate(self.increments[:, [flow.true]], flow.kernel)[:, 0]
        return self.model.gram(self.sets.weights * self.risk[flow.true] * exposure)

    def equations(self) -> Equations:
        value = self.problem.observed - np.einsum(
            "jkp,jpc->c", self.expected.sum(axis=0), self.maps
        )
        information = -np.tensordot(self.adjustment, self.count_slopes, axes=([0, 2], [0, 1]))
        for flow in self.problem.flows:
            moments = self._second_moments(flow) @ self.maps[flow.true]
            information += sum(
                sign * self.maps[recorded].T @ moments for recorded, sign in flow.signs.items()
            )
        return Equations(value, information)

    def compensator(self, flows: Sequence[_Flow]) -> Array:
        """(n, C): the part of each row's score residual that its time at risk contributes through
        `flows`.
        """
        total = np.zeros((self.sets.size, self.model.size))
        for flow in flows:
            jump = self.increments[:, [flow.true]]
            adjustment = sum(
                sign * self.adjustment[:, :, recorded] for recorded, sign in flow.signs.items()
            )
            to_coefficients = sum(
                sign * self.maps[recorded] for recorded, sign in flow.signs.items()
            )
            sums = self.sets.accumulate(np.column_stack([jump, jump * adjustment]), flow.kernel)
            total += self.risk[flow.true][:, None] * (
                (sums[:, :1] * self.model.x) @ to_coefficients - sums[:, 1:]
            )
        return total

    def direct(self, codes: Array, slopes: Array) -> Array:
        """`Hazards.direct`.

        A row adds its residual dM_i to the recorded deaths, and so inv(G) dM_i to dL.
        """
        by_recorded = self.inverse.mT @ slopes  # (D, j, m)
        derivative = np.zeros((self.sets.size, slopes.shape[2]))
        derivative[self.sets.cases] = by_recorded[self.sets.slot, codes]
        for flow in self.problem.flows:
            slope = sum(sign * by_recorded[:, recorded] for recorded, sign in flow.signs.items())
            expected = self.sets.accumulate(self.increments[:, [flow.true]] * slope, flow.kernel)
            derivative -= self.risk[flow.true][:, None] * expected
        return self.sets.by_subject(derivative)

    def model_variance(self) -> Array:
        """The predictable variation of the estimating functions, Ha's V."""
        first = np.einsum("djp,jpc->dcj", self.expected.sum(axis=2), self.maps, optimize=True)
        half = self.adjustment * self.problem.deaths[:, None, :] / 2 - first
        cross = np.tensordot(half, self.adjustment, axes=([0, 2], [0, 2]))
        variance = cross + cross.T
        for flow in self.problem.flows:
            moments = self._second_moments(flow)
            variance += sum(
                sign * self.maps[j].T @ moments @ self.maps[j] for j, sign in flow.signs.items()
            )
        return variance
