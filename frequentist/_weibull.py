"""The Weibull maximum likelihood estimator with which Zucker and Spiegelman (2004) compare
theirs.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from frequentist._base import Array
from frequentist._effects import Regression
from frequentist._full_likelihood import Classes, Mixture, maximise
from frequentist._result import Result
from frequentist._risk_sets import RiskSets, sum_by


def weibull(sets: RiskSets, x: ArrayLike, classes: Classes) -> Result:
    """Maximise the likelihood of one cause with a Weibull baseline, summed over each subject's true
    class.

    Args:
        sets: The follow-up.
        x: (n, classes, P) the covariates under each true class.
        classes: The true classes of the misclassified covariates.

    Returns:
        The coefficients; each stratum's log cumulative hazard at the geometric mean event time;
        each stratum's log shape; and the classes' parameters.
    """
    model = Regression(x, sets.weights, 1, None)
    mixture = Mixture(sets, classes)
    origin = np.log(sets.time[sets.cases]).mean()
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
        expected = risk * (at_exit - at_entry)[:, None]
        log_hazard = linear + (np.log(shape) + shape * log_exit - np.log(sets.time))[:, None]
        total, posterior, class_gradient = mixture.mix(
            of_classes, event * log_hazard - expected, each
        )
        residual = posterior * (event - expected)
        growth = shape * (at_exit * log_exit - at_entry * log_entry)
        of_shape = (
            posterior * (event * (1 + shape * log_exit)[:, None] - risk * growth[:, None])
        ).sum(axis=1)
        of_beta = np.einsum("nc,ncp->np", residual, model.x)
        by_row = np.hstack(
            [of_beta, residual.sum(axis=1)[:, None] * strata, of_shape[:, None] * strata]
        )
        summed = sum_by(sets.subject, by_row, sets.n_subjects) if each else by_row.sum(axis=0)
        return total, np.concatenate([summed, class_gradient], axis=-1)

    prior = mixture.prior
    crude = np.log(sets.case_weights.sum() / (sets.weights @ (sets.time - sets.entry))) + origin
    start = np.r_[
        np.zeros(model.size), np.full(sets.n_strata, crude), np.zeros(sets.n_strata), prior.start
    ]
    free = np.r_[np.ones(bounds[-1], dtype=bool), prior.free]
    scale = np.r_[model.scale, np.ones(start.size - model.size)]
    outside = np.pad(prior.outside, (bounds[-1], 0))
    may_vanish = np.pad(prior.free, (bounds[-1], 0))
    found = maximise(
        likelihood, start, scale, free, outside, may_vanish, sets.weights.sum() / sets.repeats.sum()
    )
    return found.sandwich.result(
        sets,
        found.parameters,
        model.size,
        found.scores,
        found.information,
        None,
        found.log_likelihood,
    )
