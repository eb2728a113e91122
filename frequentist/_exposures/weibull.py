"""The Weibull maximum likelihood estimator that Zucker and Spiegelman (2004) compare with."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from frequentist._core.base import Array
from frequentist._core.effects import CentredDesign
from frequentist._core.result import Result
from frequentist._core.risk_sets import RiskSets, sum_by
from frequentist._likelihood.full_likelihood import maximise
from frequentist._likelihood.mixture import Classes, Mixture


def weibull(sets: RiskSets, x: ArrayLike, classes: Classes) -> Result:
    """Maximise the likelihood of one cause with a Weibull baseline, summed over true classes.

    This is the comparator of Zucker and Spiegelman (2004, section 6). With `a_ic` the probability
    of subject i's class c, and `t0` the geometric mean event time:

        H_ic(t) = exp(level + x_ic'b) (t / t0)^shape        h_ic(t) = shape H_ic(t) / t
        L_i     = sum_c a_ic h_ic(t_i)^event_i exp(H_ic(entry_i) - H_ic(t_i))

    Args:
        sets: The follow-up.
        x: (n, classes, P) the covariates under each true class.
        classes: The true classes of the misclassified covariates.

    Returns:
        The coefficients; each stratum's log cumulative hazard at the geometric mean event time;
        each stratum's log shape; and the classes' parameters.
    """
    model = CentredDesign(x, sets.weights, 1, None)
    mixture = Mixture(sets, classes)
    origin = np.log(sets.time[sets.cases]).mean()  # log t0
    late = sets.entry > 0
    log_exit = np.log(sets.time) - origin
    log_entry = np.log(np.where(late, sets.entry, 1.0)) - origin
    strata = np.eye(sets.n_strata)[sets.strata]
    event = sets.event[:, None]
    bounds = np.cumsum([model.size, sets.n_strata, sets.n_strata])

    def likelihood(parameters: Array, each: bool) -> tuple[float, Array]:
        beta, level, log_shape, of_classes = np.split(parameters, bounds)
        shape = np.exp(log_shape)[sets.strata]
        linear = model.x @ beta + level[sets.strata, None]
        at_exit = np.exp(shape * log_exit)
        at_entry = late * np.exp(shape * log_entry)
        risk = np.exp(linear)
        expected = risk * (at_exit - at_entry)[:, None]  # H(t) - H(entry) (n, classes)
        log_hazard = linear + (np.log(shape) + shape * log_exit - np.log(sets.time))[:, None]
        mixed = mixture.mix(of_classes, event * log_hazard - expected, each)

        residual = mixed.row_weight * (event - expected)
        # The derivative of `expected / risk` in the log shape; that of log h is 1 + shape log_exit.
        growth = shape * (at_exit * log_exit - at_entry * log_entry)
        of_shape = event * (1 + shape * log_exit)[:, None] - risk * growth[:, None]
        of_shape = (mixed.row_weight * of_shape).sum(axis=1)
        of_beta = np.einsum("nc,ncp->np", residual, model.x)
        of_level = residual.sum(axis=1)
        by_row = np.hstack([of_beta, of_level[:, None] * strata, of_shape[:, None] * strata])
        summed = sum_by(sets.subject, by_row, sets.n_subjects) if each else by_row.sum(axis=0)
        return mixed.log_likelihood, np.concatenate([summed, mixed.gradient], axis=-1)

    prior = mixture.class_factors
    person_time = sets.weights @ (sets.time - sets.entry)
    crude_level = np.full(sets.n_strata, np.log(sets.case_weights.sum() / person_time) + origin)
    start = np.r_[np.zeros(model.size), crude_level, np.zeros(sets.n_strata), prior.start]
    maximum = maximise(
        likelihood,
        start=start,
        scale=np.r_[model.scale, np.ones(start.size - model.size)],
        free=np.r_[np.ones(bounds[-1], dtype=bool), prior.free],
        outside=np.pad(prior.outside, (bounds[-1], 0)),
        may_vanish=np.pad(prior.free, (bounds[-1], 0)),
        weight=sets.weights.sum() / sets.repeats.sum(),
    )
    return maximum.sandwich.result(
        sets,
        maximum.parameters,
        size=model.size,
        scores=maximum.scores,
        model_meat=maximum.information,
        hazards=None,
        log_likelihood=maximum.log_likelihood,
    )
