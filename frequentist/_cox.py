"""Cause-specific Cox regression, which takes each recorded cause at face value."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from frequentist._base import Array, InputError
from frequentist._effects import Effects, Regression, cause_codes
from frequentist._hazards import Hazards, Jumps
from frequentist._result import Result, Sandwich
from frequentist._risk_sets import RiskSets, sum_by
from frequentist._solver import Equations, solve


def cox(
    sets: RiskSets,
    x: ArrayLike,
    cause: ArrayLike,
    *,
    effects: Effects | None = None,
    ties: str = "breslow",
) -> Result:
    """Maximise the partial likelihood of every cause, each with its own baseline hazard.

    Args:
        sets: The follow-up.
        x: (n, P) covariates.
        cause: (E,) each case's cause, numbered from 0.
        effects: Which coefficients enter which cause. By default each cause has its own P.
        ties: `"breslow"` or `"efron"`.
    """
    if ties not in ("breslow", "efron"):
        raise InputError(f"ties must be 'breslow' or 'efron', not {ties!r}.")
    if ties == "efron" and sets.counts and np.any(sets.case_weights % 1):
        raise InputError("Efron's ties need whole counts.")
    codes, count = cause_codes(cause, sets.cases.size, effects)
    model = Regression(x, sets.weights, count, effects)
    causes = [_Cause(sets, model, codes, k, efron=ties == "efron") for k in np.unique(codes)]

    def system(coefficients: Array) -> Equations:
        value, information, objective = zip(
            *(cause.equations(coefficients) for cause in causes), strict=True
        )
        return Equations(np.sum(value, axis=0), np.sum(information, axis=0), sum(objective))

    coefficients = solve(system, np.zeros(model.size), model.scale)
    _, information, objective = system(coefficients)
    sandwich = Sandwich(information)
    scores = sets.by_subject(np.asarray(sum(cause.residuals(coefficients) for cause in causes)))

    def baselines(parts: list[_Cause]) -> Hazards:
        sizes = np.zeros((codes.size, count))
        terms = np.zeros((codes.size, model.size))
        jacobian = np.zeros((sets.times.size, count, model.size))
        moments = [one.moments(coefficients) for one in parts]
        for one, (_, _, mean, jump) in zip(parts, moments, strict=True):
            sizes[:, one.index] = np.bincount(one.members, jump, codes.size)
            terms += sum_by(one.members, one.x - mean, codes.size, one.weights) @ one.map
            jacobian[:, one.index] = -one.by_time(jump[:, None] * mean) @ one.map

        def direct(slopes: Array) -> Array:
            by_cause = (
                one.direct(own, slopes[:, one.index])
                for one, own in zip(parts, moments, strict=True)
            )
            return sets.by_subject(np.asarray(sum(by_cause)))

        jumps = Jumps(sets.slot, sizes, sandwich.influence(terms))
        increments = sum_by(sets.slot, sizes, sets.times.size)
        return Hazards(
            sets.times, sets.time_strata, increments, model.centre, jacobian, jumps, direct=direct
        )

    def hazards() -> Hazards:
        if ties == "breslow":
            return baselines(causes)
        chances = baselines([_Cause(sets, model, codes, one.index, efron=False) for one in causes])
        return replace(baselines(causes), chances=chances)

    return sandwich.result(sets, coefficients, model.size, scores, information, hazards, objective)


class _Moments(NamedTuple):
    risk: Array  # per row; the others are per case
    total: Array
    mean: Array
    jump: Array


class _Cause:
    """One cause's partial likelihood.

    Efron's approximation takes the share j/d of the d tied cases out of the risk set of the j-th,
    and gives each their mean weight. Breslow's takes none out. A case that counts several subjects
    ties with itself.
    """

    def __init__(
        self, sets: RiskSets, model: Regression, codes: Array, index: int, *, efron: bool
    ) -> None:
        self.sets, self.model, self.index, self.efron = sets, model, index, efron
        self.members = np.flatnonzero(codes == index)
        self.weights = sets.case_weights[self.members]
        if efron and sets.counts:
            self.members = np.repeat(self.members, self.weights.astype(int))
            self.weights = np.ones(self.members.size)
        self.rows, self.slot = sets.cases[self.members], sets.slot[self.members]
        self.x = model.x[self.rows]
        self.map = model.to_cause(index)
        self.tied = np.bincount(self.slot)[self.slot]
        self.step_weights = self.weights
        self.removed = np.zeros(self.members.size)
        if efron:
            order = np.argsort(self.slot, kind="stable")
            self.removed[order] = np.arange(order.size) - self.slot[order].searchsorted(
                self.slot[order]
            )
            self.removed /= self.tied
            self.step_weights = self.among_ties(self.weights[:, None])[:, 0] / self.tied

    def by_time(self, values: Array) -> Array:
        return sum_by(self.slot, values, self.sets.times.size)

    def among_ties(self, values: Array) -> Array:
        return self.by_time(values)[self.slot]

    def moments(self, coefficients: Array) -> _Moments:
        risk = self.model.risks(self.map @ coefficients)
        sums = self.sets.total(risk, self.model.augmented)[self.slot]
        if self.efron:
            own = (self.weights * risk[self.rows])[:, None] * self.model.augmented[self.rows]
            sums -= self.removed[:, None] * self.among_ties(own)
        return _Moments(risk, sums[:, 0], sums[:, 1:] / sums[:, :1], self.step_weights / sums[:, 0])

    def exposed(self, values: Array) -> Array:
        """For each row, the sum of per-case `values` over the risk sets that it belongs to."""
        sums = self.sets.accumulate(self.by_time(values))
        if self.efron:
            sums[self.rows] -= self.among_ties(self.removed[:, None] * values)
        return sums

    def equations(self, coefficients: Array) -> Equations:
        risk, total, mean, jump = self.moments(coefficients)
        expected = self.sets.weights * risk * self.exposed(jump[:, None])[:, 0]
        information = self.model.gram(expected) - (mean.T * self.step_weights) @ mean
        observed = self.weights @ self.x @ self.map
        return Equations(
            observed - self.step_weights @ mean @ self.map,
            self.map.T @ information @ self.map,
            observed @ coefficients - self.step_weights @ np.log(total),
        )

    def residuals(self, coefficients: Array) -> Array:
        """(n, C) score residuals."""
        risk, _, mean, jump = self.moments(coefficients)
        sums = self.exposed(np.column_stack([jump, jump[:, None] * mean]))
        residuals = risk[:, None] * (sums[:, 1:] - sums[:, :1] * self.model.x)
        residuals[self.rows] += self.x - (
            self.among_ties(mean) / self.tied[:, None] if self.efron else mean
        )
        return residuals @ self.map

    def direct(self, moments: _Moments, slopes: Array) -> Array:
        """(n, m): the derivative of `increments @ slopes` (D, m) in each row's weight."""
        by_case = slopes[self.slot] / moments.total[:, None]
        derivative = -moments.risk[:, None] * self.exposed(moments.jump[:, None] * by_case)
        derivative[self.rows] += self.among_ties(by_case) / self.tied[:, None]
        return derivative
