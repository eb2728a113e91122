"""Goetghebeur and Ryan's (1995) estimating equations, as extended by Chatterjee et al. (2010)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from frequentist._causes.dewanji import maximise_partial
from frequentist._causes.partial_likelihood import (
    Denominator,
    LikelihoodAtPoint,
    PartialLikelihood,
    Ratio,
)
from frequentist._core.base import Array, NoSolutionError
from frequentist._core.effects import Effects
from frequentist._core.result import Result, Sandwich
from frequentist._core.risk_sets import Kernel, RiskSets
from frequentist._core.solver import Equations, solve
from frequentist._likelihood.logistic import Logistic


def two_stage(
    sets: RiskSets,
    x: ArrayLike,
    possible: ArrayLike,
    *,
    effects: Effects | None = None,
    ratio: Ratio | None = None,
    center: bool = True,
    missingness: Logistic | None = None,
) -> Result:
    """Solve equations (7) and (8) of Chatterjee et al. (2010).

    With the default `effects`, they are Goetghebeur and Ryan's (1995). Let `C_i` be case i's
    possible causes, and `w_jk = exp(A_k'xi + x_j'theta B_k)`. Let `E[. | rows, causes]` be the mean
    over those rows j and causes k with the weights w, and `x_j B_k` a Kronecker product:

        (7)  sum over cases of  E[x_j B_k | i, C_i] - E[x_j B_k | at risk at t_i, C_i]  = 0
        (8)  sum over cases of  E[A_k | i, C_i] - E[A_k | at risk at t_i, all causes]   = 0

    When causes are missing, the estimate depends on the covariates' origin. It is biased if
    missingness depends on the covariates, unless `missingness` models that correctly; `dewanji` has
    neither fault.

    Args:
        sets: The follow-up.
        x: (n, P) covariates.
        possible: (E, K) true for the causes or subtypes that agree with each case's record.
        effects: The second-stage design. By default each cause has its own P coefficients.
        ratio: The model for the ratio of baseline hazards. By default it is constant.
        center: Measure the covariates from their weighted mean. Otherwise they are used as they
            come.
        missingness: The design of a logistic model for Pr(cause observed), fitted to the cases,
            which then weights the risk sets as in Nevo et al.'s equation (6).

    Returns:
        The coefficients, then the ratio's parameters, then those of `missingness`.
    """
    compatible = np.asarray(possible, dtype=bool)
    centre = None if center else np.zeros(np.shape(x)[1])
    problem = PartialLikelihood(sets, x, compatible, (), effects, ratio or Ratio(), centre)
    observing, patterns = None, [_Pattern(compatible, None)]
    if missingness is not None:
        observing = _MissingnessModel(sets, missingness, compatible.sum(axis=1) == 1)
        patterns = observing.patterns(compatible)

    parameters = _root(problem, patterns)
    point = _TwoStageEquations(problem, parameters, patterns)
    information, case_scores = point.information, point.case_scores
    residuals = -point.compensator()
    if observing is not None:
        information = _joint_information(point, observing)
        case_scores = np.hstack([case_scores, observing.case_scores(observing.coefficients)])
        residuals = np.pad(residuals, ((0, 0), (0, observing.coefficients.size)))
        parameters = np.r_[parameters, observing.coefficients]
    residuals[sets.cases] += case_scores
    sandwich = Sandwich(information)
    return sandwich.result(
        sets,
        parameters,
        size=problem.model.size,
        scores=sets.by_subject(residuals),
        model_meat=None,
        hazards=lambda: point.of_ratio.hazards(sandwich.influence(case_scores)),
        causes=point.causes,
    )


class _Pattern(NamedTuple):
    """The cases whose risk sets are weighted alike in equation (7)."""

    summed_causes: Array  # (E, K) their possible causes, with empty rows for the other cases
    kernel: Kernel | None  # the weight: Pr(cause observed), or its complement


def _root(problem: PartialLikelihood, patterns: Sequence[_Pattern]) -> Array:
    """Solve equations (7) and (8) from zero, or else from the maximum of L*, a safer start."""

    def system(parameters: Array) -> Equations:
        point = _TwoStageEquations(problem, parameters, patterns)
        return Equations(problem.sets.case_weights @ point.case_scores, point.information)

    try:
        return solve(system, problem.start, problem.scale)
    except NoSolutionError:
        return solve(system, maximise_partial(problem), problem.scale)


def _joint_information(point: _TwoStageEquations, observing: _MissingnessModel) -> Array:
    """Minus the Jacobian of (7), (8) and the missingness model's score, which (7) depends on."""
    sets = observing.sets
    of_missingness = observing.equations(observing.coefficients).information
    information = scipy.linalg.block_diag(point.information, of_missingness)
    slopes = observing.design.slopes(sets, observing.coefficients)
    for column, slope in enumerate(slopes, len(point.information)):
        observed, hidden = (part.compensator(point.theta, slope) for part in point.of_coefficients)
        information[point.theta, column] = sets.weights @ observed - sets.weights @ hidden
    return information


class _TwoStageEquations:
    """Equations (7) and (8) at given parameters.

    The coefficients' denominators sum over each case's possible causes, and the ratio's over all
    causes.
    """

    def __init__(
        self, problem: PartialLikelihood, parameters: Array, patterns: Sequence[_Pattern]
    ) -> None:
        point = LikelihoodAtPoint(problem, parameters)
        totals = point.totals()
        self.of_ratio = Denominator(point, problem.summed_causes, totals)
        self.of_coefficients = [
            Denominator(
                point, summed_causes, totals if kernel is None else point.totals(kernel), kernel
            )
            for summed_causes, kernel in patterns
        ]
        self.theta = theta = slice(problem.model.size)
        self.xi = slice(problem.model.size, None)
        _, means, hessian = self.of_ratio.log_terms(ratio_only=True)
        parts = [denominator.log_terms() for denominator in self.of_coefficients]
        means[:, theta] = sum(part.gradients[:, theta] for part in parts)
        hessian[theta] = sum(part.hessian[theta] for part in parts)
        top, self.causes = point.numerator()
        self.case_scores = top.gradients - means
        self.information = hessian - top.hessian

    def compensator(self) -> Array:
        """Return what each row's time at risk takes from the two equations, (n, parameters)."""
        in_theta = sum(part.compensator(self.theta, part.kernel) for part in self.of_coefficients)
        return np.hstack([in_theta, self.of_ratio.compensator(self.xi, None)])


class _MissingnessModel:
    """The logistic regression, among cases, of whether the cause was observed."""

    def __init__(self, sets: RiskSets, design: Logistic, observed: Array) -> None:
        self.sets = sets
        self.design = design
        self.observed = observed
        self.rows = design.at_cases(sets)
        start = np.zeros(self.rows.shape[1])
        scale = np.abs(self.rows).max(axis=0)
        try:
            self.coefficients = solve(self.equations, start, scale)
        except NoSolutionError as error:
            raise NoSolutionError(f"The missingness model cannot be fitted. {error}") from error

    def case_scores(self, coefficients: Array) -> Array:
        """Return each case's unweighted score, (E, coefficients)."""
        chance = scipy.special.expit(self.rows @ coefficients)  # pi (E,)
        return (self.observed - chance)[:, None] * self.rows

    def equations(self, coefficients: Array) -> Equations:
        """Return the logistic regression's score, information and log-likelihood."""
        logit = self.rows @ coefficients
        weights = self.sets.case_weights
        spread = weights * scipy.special.expit(logit) * scipy.special.expit(-logit)
        objective = weights @ scipy.special.log_expit(np.where(self.observed, logit, -logit))
        information = (self.rows.T * spread) @ self.rows
        return Equations(weights @ self.case_scores(coefficients), information, objective)

    def patterns(self, compatible: Array) -> list[_Pattern]:
        """The cases whose cause was observed, then those whose cause is hidden."""
        observed = self.observed[:, None]
        return [
            _Pattern(compatible & observed, self.design.kernel(self.sets, self.coefficients)),
            _Pattern(compatible & ~observed, self.design.kernel(self.sets, -self.coefficients)),
        ]
