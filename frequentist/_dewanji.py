"""The partial likelihood L* that conditions on an event of any cause, and Ha's profile
likelihood.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from frequentist._base import Array, NoSolutionError
from frequentist._effects import Effects, cause_codes
from frequentist._factors import Factor, misreading
from frequentist._logistic import ErrorRate
from frequentist._partial import Denominator, PartialLikelihood, Point, Ratio
from frequentist._result import Result, Sandwich
from frequentist._risk_sets import RiskSets
from frequentist._solver import Equations, solve


def dewanji(
    sets: RiskSets,
    x: ArrayLike,
    possible: ArrayLike,
    factors: Sequence[Factor] = (),
    *,
    effects: Effects | None = None,
    ratio: Ratio | None = None,
) -> Result:
    """Maximise L* (Dewanji 1992).

    With factors it is Nevo et al.'s L*_Q2 (auxiliary) or L*_Y (not at random).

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
    parameters = maximise(problem)
    point = Point(problem, parameters)
    below = Denominator(point, problem.rivals, point.totals())
    (top, causes), bottom = point.numerator(), below.part()
    information = bottom.hessian - top.hessian
    # The solver's last step can land on a ridge of the likelihood, where the sandwich would be
    # rounding error.
    moving = information[np.ix_(problem.free, problem.free)]
    sizes = np.sqrt(np.abs(np.diag(moving)))
    if moving.size and np.linalg.cond(moving / np.outer(sizes, sizes)) > 1e12:
        raise NoSolutionError("The likelihood is flat along a combination of its parameters.")
    sandwich = Sandwich(information, problem.free, problem.outside)
    terms = top.gradients - bottom.gradients
    residuals = np.pad(
        -below.compensator(slice(None), None), ((0, 0), (0, problem.record.start.size))
    )
    residuals[sets.cases] += terms
    return sandwich.result(
        sets,
        parameters,
        problem.model.size,
        sets.by_subject(residuals),
        information,
        lambda: below.hazards(sandwich.influence(terms)),
        top.log - bottom.log,
        causes,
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
    """Maximise Ha's (2011, section 3.3) profile likelihood: efficient if `ratio` is right, biased
    if not.

    `cause` is (E,), each case's recorded cause. The other arguments and the result are as for
    `dewanji`.
    """
    codes, count = cause_codes(cause, sets.cases.size, effects)
    recorded = np.eye(count, dtype=bool)[codes]
    if not errors:
        return dewanji(sets, x, recorded, effects=effects, ratio=ratio)
    factor = misreading(sets, np.arange(count), recorded, errors)
    return dewanji(sets, x, np.ones_like(recorded), [factor], effects=effects, ratio=ratio)


def maximise(problem: PartialLikelihood) -> Array:
    def system(parameters: Array) -> Equations:
        point = Point(problem, parameters)
        top = point.numerator()[0]
        bottom = Denominator(point, problem.rivals, point.totals()).part()
        value = problem.sets.case_weights @ (top.gradients - bottom.gradients)
        return Equations(value, bottom.hessian - top.hessian, top.log - bottom.log)

    start = problem.start
    if problem.record.free.any():
        # With no heterogeneity a missingness shift is unidentified, so the hazards must move first.
        start = solve(system, start, problem.scale, np.arange(start.size) < problem.hazard_size)
    return solve(system, start, problem.scale, problem.free)
