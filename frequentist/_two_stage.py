"""The estimating equations of Goetghebeur and Ryan (1995), as extended by Chatterjee et al.
(2010).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy
from numpy.typing import ArrayLike

from frequentist._base import Array, NoSolutionError
from frequentist._dewanji import maximise
from frequentist._effects import Effects
from frequentist._logistic import Logistic
from frequentist._partial import Denominator, PartialLikelihood, Point, Ratio
from frequentist._result import Result, Sandwich
from frequentist._risk_sets import Kernel, RiskSets
from frequentist._solver import Equations, solve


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
    """Solve Chatterjee et al.'s equations (7) and (8).

    With the default `effects`, they are Goetghebeur and Ryan's.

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
    observing = (
        None if missingness is None else _Observing(sets, missingness, compatible.sum(axis=1) == 1)
    )
    patterns = [(compatible, None)] if observing is None else observing.patterns(compatible)

    def system(parameters: Array) -> Equations:
        state = _State(problem, parameters, patterns)
        return Equations(sets.case_weights @ state.terms, state.information)

    try:
        parameters = solve(system, problem.start, problem.scale)
    except NoSolutionError:
        # L* is a safer start than zero
        parameters = solve(system, maximise(problem), problem.scale)
    state = _State(problem, parameters, patterns)
    theta = slice(problem.model.size)
    xi = slice(problem.model.size, None)
    information, terms = state.information, state.terms
    of_coefficients = sum(below.compensator(theta, below.kernel) for below in state.own)
    residuals = -np.hstack([of_coefficients, state.everyone.compensator(xi, None)])
    if observing is not None:
        information = scipy.linalg.block_diag(
            information, observing.equations(observing.coefficients).information
        )
        for at, slope in enumerate(
            observing.design.slopes(sets, observing.coefficients), parameters.size
        ):
            observed, hidden = (
                sets.weights @ below.compensator(theta, slope) for below in state.own
            )
            information[theta, at] = observed - hidden
        terms = np.hstack([terms, observing.terms(observing.coefficients)])
        residuals = np.pad(residuals, ((0, 0), (0, observing.coefficients.size)))
        parameters = np.r_[parameters, observing.coefficients]
    residuals[sets.cases] += terms
    sandwich = Sandwich(information)
    scores = sets.by_subject(residuals)
    return sandwich.result(
        sets,
        parameters,
        problem.model.size,
        scores,
        None,
        lambda: state.everyone.hazards(sandwich.influence(terms)),
        causes=state.causes,
    )


class _State:
    """The coefficients' equations sum over each case's own possible causes, and the ratio's over
    all causes.
    """

    def __init__(
        self,
        problem: PartialLikelihood,
        parameters: Array,
        patterns: Sequence[tuple[Array, Kernel | None]],
    ) -> None:
        point = Point(problem, parameters)
        totals = point.totals()
        self.everyone = Denominator(point, problem.rivals, totals)
        self.own = [
            Denominator(point, rivals, totals if kernel is None else point.totals(kernel), kernel)
            for rivals, kernel in patterns
        ]
        theta = slice(problem.model.size)
        _, means, hessian = self.everyone.part(ratio_only=True)
        parts = [below.part() for below in self.own]
        means[:, theta] = sum(part.gradients[:, theta] for part in parts)
        hessian[theta] = sum(part.hessian[theta] for part in parts)
        top, self.causes = point.numerator()
        self.terms = top.gradients - means
        self.information = hessian - top.hessian


class _Observing:
    """The logistic regression, among cases, of whether the cause was observed."""

    def __init__(self, sets: RiskSets, design: Logistic, observed: Array) -> None:
        self.sets = sets
        self.design = design
        self.observed = observed
        self.rows = design.at_cases(sets)
        try:
            self.coefficients = solve(
                self.equations, np.zeros(self.rows.shape[1]), np.abs(self.rows).max(axis=0)
            )
        except NoSolutionError as error:
            raise NoSolutionError(f"The missingness model cannot be fitted. {error}") from error

    def terms(self, coefficients: Array) -> Array:
        return (self.observed - scipy.special.expit(self.rows @ coefficients))[:, None] * self.rows

    def equations(self, coefficients: Array) -> Equations:
        logit = self.rows @ coefficients
        weights = self.sets.case_weights
        spread = weights * scipy.special.expit(logit) * scipy.special.expit(-logit)
        objective = weights @ scipy.special.log_expit(np.where(self.observed, logit, -logit))
        return Equations(
            weights @ self.terms(coefficients), (self.rows.T * spread) @ self.rows, objective
        )

    def patterns(self, compatible: Array) -> list[tuple[Array, Kernel | None]]:
        return [
            (compatible & self.observed[:, None], self.design.kernel(self.sets, self.coefficients)),
            (
                compatible & ~self.observed[:, None],
                self.design.kernel(self.sets, -self.coefficients),
            ),
        ]
