"""Ha's (2011) Kullback-Leibler estimator, for a K x K matrix of misattribution rates."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from frequentist._core.base import Array
from frequentist._core.effects import CentredDesign, Effects, cause_codes
from frequentist._core.hazards import Hazards, Jumps
from frequentist._core.result import Result, Sandwich
from frequentist._core.risk_sets import Kernel, RiskSets
from frequentist._core.solver import Equations, solve
from frequentist._likelihood.logistic import ErrorRate, check_invertible


def kullback_leibler(
    sets: RiskSets,
    x: ArrayLike,
    cause: ArrayLike,
    errors: Sequence[ErrorRate] = (),
    *,
    effects: Effects | None = None,
) -> Result:
    """Solve Ha's equations, which assume nothing about how the baseline hazards relate.

    They are equations (3.8) of Ha (2011, section 3.4), here for K causes. Let `P_i[j, k]` be
    Pr(recorded j | truly k), `r_ik = exp(x_i'b_k)`, Y the at-risk indicator and d the recorded
    deaths at time t:

        G[j, k] = sum_i Y_i P_i[j, k] r_ik        dL = inv(G) d
        dM_ij   = dN_ij - Y_i sum_k P_i[j, k] r_ik dL_k
        solve  sum_t sum_i x_ij dM_ij = 0  for every cause j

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
    model = CentredDesign(x, sets.weights, count, effects)
    flows = [_Flow(k, {k: 1.0}, None) for k in range(count)]
    flows += [_flow(rate, rate.design.kernel(sets, rate.coefficients)) for rate in errors]
    observed = np.zeros((codes.size, model.size))  # each case's x, under its recorded cause
    for k in range(count):
        observed[codes == k] = model.x[sets.cases[codes == k]] @ model.to_cause(k)
    deaths = sets.by_time(np.eye(count)[codes])
    problem = _Problem(sets, model, flows, deaths, observed=sets.case_weights @ observed)
    mixing = problem.totals(np.ones((count, sets.size)), np.ones((sets.size, 1)))[..., 0]
    check_invertible(mixing / mixing.sum(axis=1, keepdims=True))  # G at b = 0, as chances

    def system(trial: Array) -> Equations:
        return _AtPoint(problem, trial).equations()

    coefficients = solve(system, np.zeros(model.size), model.scale)
    point = _AtPoint(problem, coefficients)
    rates = _Rates.collect(problem, errors)
    sandwich = _sandwich(point, rates)
    case_scores = observed - point.adjustment[sets.slot, :, codes]
    residuals = np.zeros((sets.size, model.size + rates.size))
    residuals[sets.cases, : model.size] = case_scores
    point.compensate(residuals[:, : model.size])
    return sandwich.result(
        sets,
        np.concatenate([coefficients, *(rate.coefficients for rate in errors)]),
        size=model.size,
        scores=sets.weigh(residuals),
        model_meat=np.pad(point.model_variance(), (0, rates.size)),
        hazards=partial(_hazards, point, rates, sandwich, codes, case_scores),
    )


def _sandwich(point: _AtPoint, rates: _Rates) -> Sandwich:
    """Linearise the equations in the coefficients, and in the rates that have a variance."""
    size = point.model.size
    information = np.pad(point.equations().information, (0, rates.size))
    for position, flow in rates.uncertain.items():
        information[:size, position] = point.total_compensator(flow)
    free = np.arange(size + rates.size) < size
    return Sandwich(information, free, rates.outside)


def _hazards(
    point: _AtPoint, rates: _Rates, sandwich: Sandwich, codes: Array, case_scores: Array
) -> Hazards:
    """Return the baseline increments dL, with their derivatives in the coefficients and rates."""
    sets, model = point.sets, point.model
    # (D, j, parameters): the derivative of G dL at fixed dL
    slopes = np.pad(point.count_slopes, ((0, 0), (0, 0), (0, rates.size)))
    for position, flow in rates.uncertain.items():
        moved = sets.total(point.risk[flow.true], model.augmented[:, :1], flow.kernel)[:, 0]
        for recorded, sign in flow.signs.items():
            slopes[:, recorded, position] = sign * moved * point.increments[:, flow.true]
    weights = sets.case_weights[:, None]
    influence = sandwich.influence(np.pad(weights * case_scores, ((0, 0), (0, rates.size))))
    jumps = Jumps(sets.slot, weights * point.inverse[sets.slot, :, codes], influence)
    times, strata = sets.times, sets.time_strata
    jacobian, direct = -point.inverse @ slopes, partial(point.direct, codes)
    return Hazards(times, strata, point.increments, model.centre, jacobian, jumps, direct=direct)


class _Flow(NamedTuple):
    """One summand of P: `kernel` times `signs[j]` in row j of the column `true`."""

    true: int
    signs: dict[int, float]
    kernel: Kernel | None

    def signed_sum(self, by_recorded: Array) -> Array:
        """Return the sum over j of `signs[j] * by_recorded[j]`."""
        return np.asarray(sum(sign * by_recorded[j] for j, sign in self.signs.items()))


def _flow(rate: ErrorRate, kernel: Kernel) -> _Flow:
    """Return the summand that moves `kernel` from a rate's true cause to its recorded one."""
    return _Flow(rate.true, {rate.recorded: 1.0, rate.true: -1.0}, kernel)


class _Rates(NamedTuple):
    """The rates' coefficients, which follow the regression's among the parameters."""

    size: int
    outside: Array  # (parameters, parameters) their covariance
    uncertain: dict[int, _Flow]  # by position, the derivative of P in each that has a variance

    @classmethod
    def collect(cls, problem: _Problem, errors: Sequence[ErrorRate]) -> _Rates:
        """Gather the rates' covariances, and the derivatives of P in their coefficients."""
        first = problem.model.size
        changes = [
            _flow(rate, slope)
            for rate in errors
            for slope in rate.design.slopes(problem.sets, rate.coefficients)
        ]
        outside = scipy.linalg.block_diag(np.zeros((first, first)), *(r.outside for r in errors))
        uncertain = {c: flow for c, flow in enumerate(changes, first) if outside[c, c] > 0}
        return cls(len(changes), outside, uncertain)


class _Problem(NamedTuple):
    sets: RiskSets
    model: CentredDesign
    flows: list[_Flow]
    deaths: Array  # (D, K) by recorded cause
    observed: Array  # (C,) the cases' summed covariates

    def totals(self, risk: Array, values: Array) -> Array:
        """Return risk-set sums of P[j, k] * risk_k * values, (D, recorded j, true k, m)."""
        causes = self.model.causes
        sums = np.zeros((self.sets.times.size, causes, causes, values.shape[1]))
        for flow in self.flows:
            total = self.sets.total(risk[flow.true], values, flow.kernel)
            for recorded, sign in flow.signs.items():
                sums[:, recorded, flow.true] += sign * total
        return sums


class _AtPoint:
    """Everything that the equations and their derivatives need, at given coefficients."""

    def __init__(self, problem: _Problem, coefficients: Array) -> None:
        self.problem = problem
        self.sets = problem.sets
        self.model = model = problem.model
        self.maps = np.stack([model.to_cause(k) for k in range(model.causes)])  # (K, P, C)
        self.risk = model.risks(model.beta(coefficients))  # r (K, n)
        sums = problem.totals(self.risk, self.model.augmented)
        try:
            self.inverse = np.linalg.inv(sums[..., 0])  # of G
        except np.linalg.LinAlgError:
            # An overflow; the solver then shortens its step.
            self.inverse = np.full(sums.shape[:3], np.nan)
        self.increments = np.einsum("dkj,dj->dk", self.inverse, problem.deaths)  # dL
        times, causes = self.increments.shape
        stacked = self.maps.reshape(causes * self.model.width, self.model.size)
        # (D, j, k, P): x summed over the deaths expected to be truly k and recorded as j
        self.expected = sums[..., 1:] * self.increments[:, None, :, None]
        count_slopes = self.expected.reshape(times * causes, -1) @ stacked
        self.count_slopes = count_slopes.reshape(times, causes, -1)  # of G dL: (D, j, C)
        by_true = sums[..., 1:].transpose(0, 2, 1, 3).reshape(times * causes, -1) @ stacked
        # H inv(G): (D, C, j)
        self.adjustment = by_true.reshape(times, causes, -1).transpose(0, 2, 1) @ self.inverse

    @cached_property
    def _second_moments(self) -> list[Array]:
        """The sum of x x' (P, P) over the deaths that are expected of each flow."""
        moments = []
        for flow in self.problem.flows:
            exposure = self.sets.accumulate(self.increments[:, [flow.true]], flow.kernel)[:, 0]
            moments.append(self.model.gram(self.sets.weights * self.risk[flow.true] * exposure))
        return moments

    def equations(self) -> Equations:
        """Return Ha's equations (3.8) and minus their Jacobian."""
        expected = np.einsum("jkp,jpc->c", self.expected.sum(axis=0), self.maps)
        value = self.problem.observed - expected
        information = -np.tensordot(self.adjustment, self.count_slopes, axes=([0, 2], [0, 1]))
        for flow, of_flow in zip(self.problem.flows, self._second_moments, strict=True):
            moments = of_flow @ self.maps[flow.true]
            information += sum(sign * self.maps[j].T @ moments for j, sign in flow.signs.items())
        return Equations(value, information)

    def compensate(self, residuals: Array) -> None:
        """Take from each row's score residual (n, C) what its time at risk leads one to expect."""
        for flow in self.problem.flows:
            jump, to_coefficients = self.increments[:, [flow.true]], flow.signed_sum(self.maps)
            steps = np.column_stack([jump, jump * self._adjustment_of(flow)])
            for rows, sums in self.sets.accumulate_in_pieces(steps, flow.kernel):
                expected = (sums[:, :1] * self.model.x[rows]) @ to_coefficients - sums[:, 1:]
                residuals[rows] -= self.risk[flow.true][rows, None] * expected

    def total_compensator(self, flow: _Flow) -> Array:
        """Return one flow's compensator (C,), summed over all rows with their weights."""
        sums = self.sets.total(self.risk[flow.true], self.model.augmented, flow.kernel)
        by_time = sums[:, 1:] @ flow.signed_sum(self.maps) - sums[:, :1] * self._adjustment_of(flow)
        return self.increments[:, flow.true] @ by_time

    def _adjustment_of(self, flow: _Flow) -> Array:
        """Return H inv(G), summed over the recorded causes with a flow's signs: (D, C)."""
        return flow.signed_sum(self.adjustment.transpose(2, 0, 1))

    def direct(self, codes: Array, slopes: Array) -> Array:
        """Compute `Hazards.direct`.

        A row adds its residual dM_i to the recorded deaths, and so inv(G) dM_i to dL.
        """
        by_recorded = self.inverse.mT @ slopes  # (D, j, m)
        derivative = np.zeros((self.sets.size, slopes.shape[2]))
        derivative[self.sets.cases] = by_recorded[self.sets.slot, codes]
        for flow in self.problem.flows:
            slope = flow.signed_sum(by_recorded.transpose(1, 0, 2))  # (D, m)
            expected = self.sets.accumulate(self.increments[:, [flow.true]] * slope, flow.kernel)
            derivative -= self.risk[flow.true][:, None] * expected
        return self.sets.by_subject(derivative)

    def model_variance(self) -> Array:
        """The predictable variation of the estimating functions, Ha's V."""
        first = np.einsum("djp,jpc->dcj", self.expected.sum(axis=2), self.maps, optimize=True)
        half = self.adjustment * self.problem.deaths[:, None, :] / 2 - first
        cross = np.tensordot(half, self.adjustment, axes=([0, 2], [0, 2]))
        variance = cross + cross.T
        for flow, moments in zip(self.problem.flows, self._second_moments, strict=True):
            signs = flow.signs.items()
            variance += sum(sign * self.maps[j].T @ moments @ self.maps[j] for j, sign in signs)
        return variance
