"""Maximum likelihood with piecewise-constant baseline hazards, for any mix of imperfect records."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy
from numpy.typing import ArrayLike

from frequentist._causes.partial_likelihood import Ratio
from frequentist._core.base import Array, NoSolutionError
from frequentist._core.effects import CentredDesign, Effects
from frequentist._core.result import Result
from frequentist._core.risk_sets import RiskSets
from frequentist._likelihood.factors import Factor
from frequentist._likelihood.full_likelihood import Maximum, maximise
from frequentist._likelihood.mixture import Classes, Versions
from frequentist._likelihood.piecewise_likelihood import KnownHazard, PiecewiseLikelihood

_UNDETERMINED = 500.0  # a standard error of a log hazard ratio, over its covariate's range


def piecewise(
    sets: RiskSets,
    x: ArrayLike,
    possible: ArrayLike,
    cuts: ArrayLike,
    factors: Sequence[Factor] = (),
    *,
    classes: Classes | Versions | None = None,
    effects: Effects | None = None,
    ratio: Ratio | None = None,
    known: KnownHazard | None = None,
) -> Result:
    """Maximise the full likelihood, summed over the true causes and the true classes.

    It joins the records' models of Ha (2011, section 3.2) and Nevo et al. (preprint, sections 3
    and 4) to the sum over classes of Zucker and Spiegelman (2004, section 6); none of them prints
    it in this form. Let `h_k(t | x) = h0_k(t) exp(x'b_k)`, with `h0_k` piecewise constant and the
    integral `H_k`. Let `a_ic` be the probability of subject i's class c, and `w_ik` that of its
    record if the true cause is k:

        L_i = sum_c a_ic [sum_k w_ik h_k(t_i | x_ic)]^event_i exp(-sum_k H_k(entry_i, t_i | x_ic))

    Args:
        sets: The follow-up.
        x: (n, P) covariates, or (n, classes, P) with `Classes`, or (candidate rows, P) with
            `Versions`.
        possible: (E, K) true for the causes that agree with each case's record.
        cuts: The interior cut points, strictly increasing. An interval includes its right end.
        factors: Made by `misreading`, `categorical` or `normal`, with cases as units and causes as
            states.
        classes: What doubted or missing covariates could truly be.
        effects: Which coefficients enter which cause. By default each cause has its own P.
        ratio: Ties the baselines within each of its groups. By default every cause's baseline is
            free.
        known: A background hazard, which takes the place of one cause's baseline.

    Returns:
        The coefficients; the log baseline by group, stratum and interval; the ratio's parameters;
        the log of a background hazard's multiplier; the factors'; and the classes'.
    """
    problem = PiecewiseLikelihood(sets, x, possible, cuts, factors, classes, effects, ratio, known)
    typical = sets.weights.sum() / sets.repeats.sum()  # the weight of one subject
    maximum = _maximise(problem, typical)
    _check_determined(problem.model, maximum, typical)
    from_outside = problem.outside_likelihood(maximum.parameters).information
    maximum.sandwich.carry(typical**2 * from_outside)
    return maximum.sandwich.result(
        sets,
        maximum.parameters,
        size=problem.model.size,
        scores=maximum.scores,
        model_meat=maximum.information - np.diag(typical * from_outside),
        hazards=partial(problem.hazards, maximum.parameters),
        log_likelihood=maximum.log_likelihood,
        causes=problem.causes(maximum.parameters),
        classes=problem.classes,
    )


def _maximise(problem: PiecewiseLikelihood, typical: float) -> Maximum:
    """Start from the crude rates, and hold the baselines in which nobody is at risk."""
    sets, model, record, prior = problem.sets, problem.model, problem.record, problem.mixture
    exposure = sets.weights @ problem.exposure  # (cells,)
    events = np.bincount(problem.cell[sets.cases], sets.case_weights, exposure.size)
    crude_rate = (events + 0.1 * typical) / np.where(exposure > 0, exposure, 1.0) / model.causes
    levels = np.tile(np.log(crude_rate), problem.n_groups)
    ratios = np.zeros(problem.basis.shape[1] - levels.size)
    start = np.r_[np.zeros(model.size), levels, ratios, record.start, prior.start]
    used = np.abs(problem.basis).T @ np.tile(exposure, model.causes) > 0
    hazard_size = problem.of_baseline.stop
    free = np.r_[np.ones(model.size, dtype=bool), used, record.free, prior.free]
    outside = scipy.linalg.block_diag(np.zeros((hazard_size,) * 2), record.outside, prior.outside)
    if (known := problem.known) is not None:
        last = hazard_size - 1
        start[last], outside[last, last], free[last] = known.log_multiplier, known.variance, False
        if known.correlations is not None:
            others = hazard_size + np.arange(known.correlations.size)
            covariances = known.correlations * np.sqrt(known.variance * outside[others, others])
            outside[last, others] = outside[others, last] = covariances
    may_vanish = np.pad(prior.free, (hazard_size + record.start.size, 0))
    may_vanish[problem.of_baseline] = True

    def with_evidence(parameters: Array, each: bool) -> tuple[float, Array]:
        """A record of another study counts as much as one subject."""
        log_likelihood, gradient = problem(parameters, each)
        if each:
            return log_likelihood, gradient
        outside = problem.outside_likelihood(parameters)
        return log_likelihood + typical * outside.log, gradient + typical * outside.gradient

    return maximise(
        with_evidence,
        start=start,
        scale=np.r_[model.scale, np.ones(start.size - model.size)],
        free=free,
        outside=outside,
        may_vanish=may_vanish,
        weight=typical,
    )


def _check_determined(model: CentredDesign, maximum: Maximum, typical: float) -> None:
    """Refuse a coefficient that was running off to infinity.

    It takes some baselines with it. Those are then held, which can stall it.
    """
    variance = np.diag(maximum.sandwich.covariance(maximum.information))[: model.size]
    lost = (variance * model.scale**2 * typical > _UNDETERMINED**2) | (variance < 0)
    if lost.any():
        at_fault = np.flatnonzero(lost).tolist()
        raise NoSolutionError("The data do not determine a finite value.", at_fault)
