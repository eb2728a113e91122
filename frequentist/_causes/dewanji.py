"""The partial likelihood L*, which conditions on an event of any cause, and Ha's profile form."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from frequentist._causes.partial_likelihood import (
    Denominator,
    LikelihoodAtPoint,
    PartialLikelihood,
    Ratio,
)
from frequentist._core.base import Array, NoSolutionError
from frequentist._core.effects import Effects, cause_codes
from frequentist._core.result import Result, Sandwich
from frequentist._core.risk_sets import RiskSets
from frequentist._core.solver import Equations, solve
from frequentist._likelihood.factors import Factor, misreading
from frequentist._likelihood.logistic import ErrorRate


def dewanji(
    sets: RiskSets,
    x: ArrayLike,
    possible: ArrayLike,
    factors: Sequence[Factor] = (),
    *,
    effects: Effects | None = None,
    ratio: Ratio | None = None,
) -> Result:
    """Maximise the partial likelihood L* of Dewanji (1992).

    With factors f it is L*_Q2 (auxiliary) or L*_Y (not at random), equations (8) and (9) of the
    preprint by Nevo et al. With `r_ik = exp(x_i'b_k)`, the ratio of baselines alpha, the at-risk
    indicator Y and case i's possible causes `C_i`:

        N_i    = sum_{k in C_i} f_ik alpha_k(t_i) r_ik
        S0_i   = sum_k alpha_k(t_i) sum_j Y_j(t_i) r_jk
        log L* = sum over cases of  log N_i - log S0_i

    Args:
        sets: The follow-up.
        x: (n, P) covariates.
        possible: (E, K) true for the causes that agree with each case's record.
        factors: Made by `categorical`, `normal` or `misreading`, with cases as units and causes as
            states.
        effects: Which coefficients enter which cause. By default each cause has its own P.
        ratio: The model for the ratio of baseline hazards. By default it is constant.

    Returns:
        The coefficients, then the ratio's parameters (function of time slowest), then each
        factor's.
    """
    problem = PartialLikelihood(sets, x, possible, factors, effects, ratio or Ratio())
    parameters = maximise_partial(problem)
    point = LikelihoodAtPoint(problem, parameters)
    denominator = Denominator(point, problem.summed_causes, point.totals())
    top, causes = point.numerator()
    bottom = denominator.log_terms()
    information = bottom.hessian - top.hessian
    _check_curved(information[np.ix_(problem.free, problem.free)])
    sandwich = Sandwich(information, problem.free, problem.outside)
    case_scores = top.gradients - bottom.gradients
    factor_columns = ((0, 0), (0, problem.record.start.size))
    residuals = np.pad(-denominator.compensator(slice(None), None), factor_columns)
    residuals[sets.cases] += case_scores
    return sandwich.result(
        sets,
        parameters,
        size=problem.model.size,
        scores=sets.by_subject(residuals),
        model_meat=information,
        hazards=lambda: denominator.hazards(sandwich.influence(case_scores)),
        log_likelihood=top.log - bottom.log,
        causes=causes,
    )


def profile(
    sets: RiskSets,
    x: ArrayLike,
    cause: ArrayLike,
    errors: Sequence[ErrorRate] = (),
    *,
    effects: Effects | None = None,
    ratio: Ratio | None = None,
) -> Result:
    """Maximise Ha's profile likelihood: efficient if `ratio` is right, biased if not.

    Its score is equation (3.3) of Ha (2011, section 3.3). It is the L* of `dewanji`, in which a
    case that is recorded as cause j has

        N_i = sum_k Pr(recorded j | truly k, t_i, covariates) alpha_k(t_i) r_ik

    `cause` is (E,), each case's recorded cause. The other arguments and the result are as for
    `dewanji`.
    """
    codes, count = cause_codes(cause, sets.cases.size, effects)
    recorded = np.eye(count, dtype=bool)[codes]
    if not errors:
        return dewanji(sets, x, recorded, effects=effects, ratio=ratio)
    factor = misreading(sets, np.arange(count), recorded, errors)
    return dewanji(sets, x, np.ones_like(recorded), [factor], effects=effects, ratio=ratio)


def maximise_partial(problem: PartialLikelihood) -> Array:
    """Return the parameters that maximise L*."""

    def system(parameters: Array) -> Equations:
        point = LikelihoodAtPoint(problem, parameters)
        top = point.numerator().part
        bottom = Denominator(point, problem.summed_causes, point.totals()).log_terms()
        value = problem.sets.case_weights @ (top.gradients - bottom.gradients)
        return Equations(value, bottom.hessian - top.hessian, top.log - bottom.log)

    start = problem.start
    if problem.record.free.any():
        # With no heterogeneity a missingness shift is unidentified, so the hazards must move first.
        of_hazards = np.arange(start.size) < problem.hazard_size
        start = solve(system, start, problem.scale, of_hazards)
    return solve(system, start, problem.scale, problem.free)


def _check_curved(information: Array) -> None:
    """Raise if the solver ended on a ridge, where the sandwich would be rounding error."""
    sizes = np.sqrt(np.abs(np.diag(information)))
    if information.size and np.linalg.cond(information / np.outer(sizes, sizes)) > 1e12:
        raise NoSolutionError("The likelihood is flat along a combination of its parameters.")
