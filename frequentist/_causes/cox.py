"""Cause-specific Cox regression, which takes each recorded cause at face value."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from frequentist._core.base import Array, InputError
from frequentist._core.effects import CentredDesign, Effects, cause_codes
from frequentist._core.hazards import Hazards, Jumps
from frequentist._core.result import Result, Sandwich
from frequentist._core.risk_sets import RiskSets, sum_by
from frequentist._core.solver import Equations, solve


def cox(
    sets: RiskSets,
    x: ArrayLike,
    cause: ArrayLike,
    *,
    effects: Effects | None = None,
    ties: str = "breslow",
) -> Result:
    """Maximise the partial likelihood of every cause, each with its own baseline hazard.

    This is Cox's (1972) estimator, with the ties of Breslow (1974) or Efron (1977). For cause k,
    with `r_jk = exp(x_j'b_k)` and the at-risk indicator Y:

        S0(t) = sum_j Y_j(t) r_jk        S1(t) = sum_j Y_j(t) r_jk x_j
        solve  sum over the cases i of cause k of  x_i - S1(t_i) / S0(t_i)  = 0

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
    model = CentredDesign(x, sets.weights, count, effects)
    causes = [_Cause(sets, model, codes, k, efron=ties == "efron") for k in np.unique(codes)]

    def system(coefficients: Array) -> Equations:
        by_cause = [part.equations(coefficients) for part in causes]
        value, information, objective = zip(*by_cause, strict=True)
        return Equations(np.sum(value, axis=0), np.sum(information, axis=0), sum(objective))

    coefficients = solve(system, np.zeros(model.size), model.scale)
    _, information, objective = system(coefficients)
    sandwich = Sandwich(information)
    residuals = np.zeros((sets.size, model.size))
    for part in causes:
        part.add_residuals(coefficients, residuals)

    def hazards() -> Hazards:
        baselines = _baselines(causes, coefficients, sandwich)
        if ties == "breslow":
            return baselines
        breslow = [_Cause(sets, model, codes, part.index, efron=False) for part in causes]
        return replace(baselines, chances=_baselines(breslow, coefficients, sandwich))

    return sandwich.result(
        sets,
        coefficients,
        size=model.size,
        scores=sets.weigh(residuals),
        model_meat=information,
        hazards=hazards,
        log_likelihood=objective,
    )


def _baselines(causes: list[_Cause], coefficients: Array, sandwich: Sandwich) -> Hazards:
    """Return each cause's baseline increments, with their derivatives."""
    sets, model = causes[0].sets, causes[0].model
    cases = sets.cases.size
    sizes = np.zeros((cases, model.causes))
    case_scores = np.zeros((cases, model.size))
    jacobian = np.zeros((sets.times.size, model.causes, model.size))
    fitted = [(cause, cause.moments(coefficients)) for cause in causes]
    for cause, (_, _, mean, jump) in fitted:
        sizes[:, cause.index] = np.bincount(cause.members, jump, cases)
        case_scores += sum_by(cause.members, cause.x - mean, cases, cause.weights) @ cause.map
        jacobian[:, cause.index] = -cause.by_time(jump[:, None] * mean) @ cause.map

    def direct(slopes: Array) -> Array:
        by_cause = (cause.direct(moments, slopes[:, cause.index]) for cause, moments in fitted)
        return sets.by_subject(np.asarray(sum(by_cause)))

    increments = sum_by(sets.slot, sizes, sets.times.size)
    jumps = Jumps(sets.slot, sizes, sandwich.influence(case_scores))
    times, strata = sets.times, sets.time_strata
    return Hazards(times, strata, increments, model.centre, jacobian, jumps, direct=direct)


class _Moments(NamedTuple):
    risk: Array  # r (n,); the others are per case
    total: Array  # S0
    mean: Array  # S1 / S0
    jump: Array  # what the case adds to the baseline


class _Cause:
    """One cause's partial likelihood.

    Efron's approximation takes the share j/d of the d tied cases out of the risk set of the j-th,
    and gives each their mean weight. Breslow's takes none out. A case that counts several subjects
    ties with itself.
    """

    def __init__(
        self, sets: RiskSets, model: CentredDesign, codes: Array, index: int, *, efron: bool
    ) -> None:
        self.sets = sets
        self.model = model
        self.index = index
        self.efron = efron
        self.members = np.flatnonzero(codes == index)
        self.weights = sets.case_weights[self.members]
        if efron and sets.counts:
            self.members = np.repeat(self.members, self.weights.astype(int))
            self.weights = np.ones(self.members.size)
        self.rows = sets.cases[self.members]
        self.slot = sets.slot[self.members]
        self.x = model.x[self.rows]
        self.map = model.to_cause(index)
        self.tied = np.bincount(self.slot)[self.slot]  # d
        self.step_weights = self.weights
        self.removed = np.zeros(self.members.size)
        if efron:
            order = np.argsort(self.slot, kind="stable")
            first_tied = self.slot[order].searchsorted(self.slot[order])
            self.removed[order] = np.arange(order.size) - first_tied  # j
            self.removed /= self.tied
            self.step_weights = self.among_ties(self.weights[:, None])[:, 0] / self.tied

    def by_time(self, values: Array) -> Array:
        """Sum `values` (this cause's cases, m) at each event time, without weights: (D, m)."""
        return sum_by(self.slot, values, self.sets.times.size)

    def among_ties(self, values: Array) -> Array:
        """Sum `values` over the cases that are tied with each case, itself included."""
        return self.by_time(values)[self.slot]

    def moments(self, coefficients: Array) -> _Moments:
        """Return the relative risks, and each case's S0, S1 / S0 and baseline increment."""
        risk = self.model.risks(self.map @ coefficients)
        sums = self.sets.total(risk, self.model.augmented)[self.slot]  # [S0, S1]
        if self.efron:
            of_cases = (self.weights * risk[self.rows])[:, None] * self.model.augmented[self.rows]
            sums -= self.removed[:, None] * self.among_ties(of_cases)
        total = sums[:, 0].copy()
        mean = np.divide(sums, total[:, None], out=sums)[:, 1:]
        return _Moments(risk, total, mean, jump=self.step_weights / total)

    def exposed(self, values: Array) -> Array:
        """Sum per-case `values` over the risk sets that each row belongs to: (n, m)."""
        sums = self.sets.accumulate(self.by_time(values))
        if self.efron:
            sums[self.rows] -= self.among_ties(self.removed[:, None] * values)
        return sums

    def equations(self, coefficients: Array) -> Equations:
        """Return this cause's score, information and log partial likelihood."""
        risk, total, mean, jump = self.moments(coefficients)
        expected = self.sets.weights * risk * self.exposed(jump[:, None])[:, 0]
        information = self.model.gram(expected) - (mean.T * self.step_weights) @ mean
        observed = self.weights @ self.x @ self.map
        return Equations(
            value=observed - self.step_weights @ mean @ self.map,
            information=self.map.T @ information @ self.map,
            objective=observed @ coefficients - self.step_weights @ np.log(total),
        )

    def add_residuals(self, coefficients: Array, residuals: Array) -> None:
        """Add each case's x - S1 / S0, less each row's compensator, to `residuals` (n, C)."""
        risk, _, mean, jump = self.moments(coefficients)
        steps = np.column_stack([jump, mean])
        steps[:, 1:] *= jump[:, None]

        def compensator(rows: Array | slice, sums: Array) -> Array:
            return risk[rows, None] * (sums[:, :1] * self.model.x[rows] - sums[:, 1:])

        for rows, sums in self.sets.accumulate_in_pieces(self.by_time(steps)):
            residuals[rows] -= compensator(rows, sums) @ self.map
        of_cases = self.x - mean
        if self.efron:
            of_cases = self.x - self.among_ties(mean) / self.tied[:, None]
            of_cases += compensator(self.rows, self.among_ties(self.removed[:, None] * steps))
        residuals[self.rows] += of_cases @ self.map

    def direct(self, moments: _Moments, slopes: Array) -> Array:
        """Return the derivative (n, m) of `increments @ slopes` (D, m) in each row's weight."""
        by_case = slopes[self.slot] / moments.total[:, None]
        derivative = -moments.risk[:, None] * self.exposed(moments.jump[:, None] * by_case)
        derivative[self.rows] += self.among_ties(by_case) / self.tied[:, None]
        return derivative
