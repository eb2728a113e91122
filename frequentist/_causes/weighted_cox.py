"""Cox regression for causes that are seen at random: weighted, or augmented too."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from frequentist._causes.coarsening import Credit, Stage
from frequentist._core.base import Array, InputError
from frequentist._core.effects import CentredDesign, Effects
from frequentist._core.hazards import Hazards
from frequentist._core.result import Result, Sandwich
from frequentist._core.risk_sets import RiskSets, sum_by
from frequentist._core.solver import Equations, solve


def weighted_cox(
    sets: RiskSets,
    x: ArrayLike,
    cause: ArrayLike,
    stages: Sequence[Stage],
    *,
    augment: bool = True,
    effects: Effects | None = None,
) -> Result:
    """The estimators of Gao and Tsiatis (2005), for every cause as in Hyun, Lee and Sun (2012).

    Each cause has its own baseline hazard, of any shape. With `d_ik` the case's weight towards
    cause k, and Breslow's ties:

        S0(t) = sum_j v_j Y_j(t) exp(x_j'b_k)        S1(t) = sum_j v_j Y_j(t) exp(x_j'b_k) x_j
        solve  sum over the cases i of  d_ik (x_i - S1(t_i) / S0(t_i))  = 0

    If it is weighted, `d_ik = R_i / pi_i` at the cause that was seen, and `v_j = R_j / pi_j`, which
    is 1 for the censored. It is consistent if the model of pi is right. If it is augmented,
    `d_ik = R_i / pi_i * 1(k) + (1 - R_i / pi_i) rho_ik` and `v_j = 1`, and it is consistent if
    either pi or rho is right. The sandwich allows for the fitting of both.

    Args:
        sets: The follow-up.
        x: (n, P) covariates.
        cause: (E, K) true at the cause of each case who passed all their stages.
        stages: In the order in which they reveal the cause.
        augment: Use the predictions rho.
        effects: Which coefficients enter which cause. By default each cause has its own P.
    """
    indicators = np.asarray(cause)
    if indicators.ndim != 2 or len(indicators) != sets.cases.size:
        raise InputError(f"cause must have a row for each of the {sets.cases.size} cases.")
    credit = Credit(sets, indicators, stages, augment)
    model = CentredDesign(x, sets.weights, indicators.shape[1], effects)
    problem = _WeightedEquations(sets, model, credit, augment)
    coefficients = solve(problem.equations, np.zeros(model.size), model.scale)
    result = Sandwich(problem.equations(coefficients).information).result(
        sets,
        coefficients,
        size=model.size,
        scores=problem.scores(coefficients),
        model_meat=None,
        hazards=lambda: problem.hazards(coefficients),
    )
    return replace(result, details={"represented": credit.represented})


class _WeightedMoments(NamedTuple):
    """One cause's relative risks and risk-set moments."""

    risk: Array  # (n,) without v
    per_event: Array  # 1 / S0 (D,), or 0 where nobody who counts is at risk
    mean: Array  # S1 / S0 (D, P)
    jump: Array  # (D,) of the baseline


class _WeightedEquations:
    def __init__(self, sets: RiskSets, model: CentredDesign, credit: Credit, augment: bool) -> None:
        self.sets, self.model, self.credit, self.augment = sets, model, credit, augment
        self.events = sets.by_time(credit.shares)  # (D, K)
        self.observed = (credit.shares.T * sets.case_weights) @ model.x[sets.cases]  # (K, P)
        of_subject = np.ones(sets.n_subjects)
        if not augment:
            of_subject[sets.subject[sets.cases]] = credit.shares.sum(axis=1)
        self.v = of_subject[sets.subject]

    def moments(self, coefficients: Array, cause: int) -> _WeightedMoments:
        """Return one cause's relative risks, 1 / S0, S1 / S0 and baseline increments."""
        risk = self.model.risks(self.model.to_cause(cause) @ coefficients)
        sums = self.sets.total(self.v * risk, self.model.augmented)
        used = self.events[:, cause] != 0 if not self.augment else sums[:, 0] > 0
        per_event = np.divide(1, sums[:, 0], out=np.zeros(len(sums)), where=used)
        mean = sums[:, 1:] * per_event[:, None]
        return _WeightedMoments(risk, per_event, mean, jump=self.events[:, cause] * per_event)

    def equations(self, coefficients: Array) -> Equations:
        """Return the score, information and weighted log partial likelihood of all causes."""
        sets, model = self.sets, self.model
        value, information, objective = np.zeros(model.size), np.zeros((model.size,) * 2), 0.0
        for cause, events in enumerate(self.events.T):
            risk, per_event, mean, jump = self.moments(coefficients, cause)
            to_cause, occur = model.to_cause(cause), events != 0
            expected = sets.weights * self.v * risk * sets.accumulate(jump[:, None])[:, 0]
            value += (self.observed[cause] - events @ mean) @ to_cause
            information += to_cause.T @ (model.gram(expected) - (mean.T * events) @ mean) @ to_cause
            objective += self.observed[cause] @ to_cause @ coefficients
            objective += events[occur] @ np.log(per_event[occur])
        return Equations(value, information, objective)

    def scores(self, coefficients: Array) -> Array:
        """Return each subject's score (subjects, C), allowing for the fitted working models."""
        sets, model = self.sets, self.model
        of_events = np.zeros((sets.cases.size, model.causes, model.size))
        of_risk_sets = np.zeros((sets.size, model.size))
        for cause in range(model.causes):
            risk, _, mean, jump = self.moments(coefficients, cause)
            sums = sets.accumulate(jump[:, None] * np.column_stack([np.ones(jump.size), mean]))
            compensator = risk[:, None] * (sums[:, :1] * model.x - sums[:, 1:])
            of_events[:, cause] = (model.x[sets.cases] - mean[sets.slot]) @ model.to_cause(cause)
            of_risk_sets -= compensator @ model.to_cause(cause)
        return self._influence(of_events, of_risk_sets)

    def _influence(self, of_events: Array, of_risk_sets: Array) -> Array:
        """Return the derivatives (subjects, m) of m quantities in each subject's log weight.

        The arguments are their slopes in each weighted d_ik (E, K, m) and weighted v (n, m).
        """
        sets, subject = self.sets, self.sets.subject[self.sets.cases]
        of_shares = sets.case_weights[:, None, None] * of_events
        of_v = sets.by_subject(of_risk_sets)
        by_case = np.einsum("ek,ekm->em", self.credit.shares, of_shares)
        if not self.augment:  # a case's v is the sum of its shares
            of_shares += of_v[subject, None]
        by_case += self.credit.through_models(of_shares)
        return sets.of_subject(self.v)[:, None] * of_v + sum_by(subject, by_case, sets.n_subjects)

    def hazards(self, coefficients: Array) -> Hazards:
        """Return the weighted Breslow baselines, with their derivatives."""
        sets, model = self.sets, self.model
        by_cause = [self.moments(coefficients, cause) for cause in range(model.causes)]
        slopes_of_jumps = [
            -(jump[:, None] * mean) @ model.to_cause(cause)
            for cause, (_, _, mean, jump) in enumerate(by_cause)
        ]

        def direct(slopes: Array) -> Array:
            per_event = np.column_stack([own.per_event for own in by_cause])[:, :, None] * slopes
            of_risk_sets = sum(
                -own.risk[:, None] * sets.accumulate(own.jump[:, None] * per_event[:, cause])
                for cause, own in enumerate(by_cause)
            )
            return self._influence(per_event[sets.slot], np.asarray(of_risk_sets))

        jumps = np.column_stack([own.jump for own in by_cause])
        jacobian = np.stack(slopes_of_jumps, axis=1)
        return Hazards(sets.times, sets.time_strata, jumps, model.centre, jacobian, direct=direct)
