"""Zucker and Spiegelman's estimators for misclassified covariates, and the check of
non-differential error.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

import frequentist as fq
from bayescr.arrays import Array, distinct_rows
from bayescr.classical import inputs
from bayescr.cohort import matching
from bayescr.cohort.classes import Classes
from bayescr.cohort.cohort import Cohort
from bayescr.errors import SpecError, listing
from bayescr.spec import fields

_MOST_VALUES, _MOST_CONFIGURATIONS = 12, 256


class _Configurations(NamedTuple):
    """A configuration is a pattern of the exact covariates crossed with a class."""

    design: Array  # (K, P)
    pattern: Array  # (n,)
    recorded: Array  # (n,)
    true: Array  # (n,) -1 where it was not validated


def objection(cohort: Cohort, *, from_time_zero: bool = True) -> str | None:
    """Why the paper's estimators do not apply to this model, if they don't."""
    if cohort.classes is None:
        return "it needs a Misclassified covariate"
    if cohort.states.size > 1:
        return "it is for one kind of event, and competing causes would distort its survival curves"
    x, design = cohort.classes.x, cohort.structure.design
    if design.knots or (
        from_time_zero and (cohort.follow_up.entry.any() or cohort.spec.outcome.id)
    ):
        return "it follows everybody from time 0 with fixed covariates and effects"
    many = [
        one.name
        for one, values in zip(design.columns, x[:, 0].T, strict=True)
        if pd.unique(values).size > _MOST_VALUES
    ]
    if many:
        return (
            "it needs a survival curve for every configuration of the covariates, but "
            f"{listing(many)} is continuous"
        )
    return None


def _require(cohort: Cohort, method: str, *, from_time_zero: bool = True) -> Classes:
    if reason := objection(cohort, from_time_zero=from_time_zero):
        raise SpecError(f"{method!r} does not apply: {reason}. Use 'mle'.")
    assert cohort.classes is not None
    matching.refuse_matched(cohort.small_strata, cohort.spec, repr(method))
    return cohort.classes


def _configurations(classes: Classes) -> _Configurations:
    size = classes.x.shape[1]
    first, pattern = distinct_rows(
        [classes.x, *(one.prevalence for one in classes.exposures if one.prevalence is not None)]
    )
    if first.size * size > _MOST_CONFIGURATIONS:
        raise SpecError(
            f"The covariates have {first.size * size} configurations, too many for a curve each. "
            "Use 'mle'."
        )
    shape = [len(one.levels) for one in classes.exposures]
    recorded = np.ravel_multi_index([one.recorded for one in classes.exposures], shape)
    truths = np.array([one.truth for one in classes.exposures])
    true = np.where(
        truths.min(axis=0) >= 0,
        pattern * size + np.ravel_multi_index(tuple(truths), shape, "clip"),
        -1,
    )
    return _Configurations(
        classes.x[first].reshape(first.size * size, -1), pattern, pattern * size + recorded, true
    )


def transformed_km(
    cohort: Cohort,
    notes: list[str],
    *,
    iterative: bool = True,
    tau: float | None = None,
    relative_risk: fq.RelativeRisk | None = None,
) -> fq.Result:
    classes = _require(cohort, "transformed_km")
    sets, (design, pattern, recorded, true) = inputs.risk_sets(cohort), _configurations(classes)
    if np.any(true >= 0):
        predictive = fq.Predictive.from_sample(sets, recorded, true, len(design))
        notes.append(
            f"The {sets.repeats @ (true >= 0):.0f} validated subjects give the error rates only; "
            "'hybrid' uses their follow-up too."
        )
    else:
        predictive = _predictive(cohort, classes, sets, pattern, recorded, len(design))
    origin = np.array([one.centre for one in cohort.structure.design.columns])
    if relative_risk is not None:
        design = design + origin  # only exp(x'beta) is indifferent to the covariates' origin
        notes.append(
            "The relative risk is the given function, so `hr` is exp(estimate) and need not be a "
            "hazard ratio."
        )
    result = fq.transformed_km(
        sets,
        recorded,
        design,
        predictive,
        relative_risk=relative_risk,
        followed=true < 0,
        **_options(iterative, tau),
    )
    return _noted(notes, result)


def hybrid(
    cohort: Cohort, notes: list[str], *, iterative: bool = True, tau: float | None = None
) -> fq.Result:
    design, _, recorded, true = _configurations(_require(cohort, "hybrid"))
    if np.all(true < 0):
        raise SpecError(
            "'hybrid' needs internal validation: Misclassified(truth=...) for every "
            "misclassified covariate."
        )
    return _noted(
        notes,
        fq.hybrid(inputs.risk_sets(cohort), recorded, true, design, **_options(iterative, tau)),
    )


def weibull(cohort: Cohort, notes: list[str]) -> fq.Result:
    x = _require(cohort, "weibull", from_time_zero=False).x
    classes = inputs.classes(cohort)
    assert classes is not None
    notes.append("The baseline hazard is taken to be Weibull.")
    return fq.weibull(inputs.risk_sets(cohort), x, classes)


def _options(iterative: bool, tau: float | None) -> dict[str, Any]:
    return {
        "iterative": fields.flag("iterative", iterative),
        "tau": None if tau is None else fields.number("tau", tau, above=0),
    }


def _noted(notes: list[str], result: fq.Result) -> fq.Result:
    if "tau" in result.details:
        notes.append(f"Follow-up was cut at tau = {result.details['tau']:.6g} for everybody.")
    return result


def _predictive(
    cohort: Cohort, classes: Classes, sets: fq.RiskSets, pattern: Array, recorded: Array, size: int
) -> fq.Predictive:
    """Pr(true | recorded) within each stratum and pattern, from the stated error and the true
    prevalence.
    """
    model = inputs.classes(cohort)
    width = classes.x.shape[1]
    assert model is not None
    examples, group = distinct_rows([sets.strata * size + recorded])
    if examples.size < sets.n_strata * size:
        raise SpecError(
            "A configuration of the covariates has no subjects. Merge levels, or use 'mle'."
        )
    if any(one.way == "truth" for one in classes.exposures):
        raise SpecError(
            "'transformed_km' cannot mix internal validation with errors stated from outside. "
            "Use 'mle'."
        )
    cells = (
        sets.strata[examples, None],
        recorded[examples, None],
        pattern[examples, None] * width + np.arange(width),
    )

    def as_matrices(tables: Array) -> Array:
        matrices = np.zeros((len(tables), sets.n_strata, size, size))
        matrices[:, *cells] = tables
        return matrices

    return fq.Predictive.from_classes(
        model, sets.weights, group, examples, counts=sets.counts
    ).arranged(as_matrices)


def nondifferential(cohort: Cohort) -> pd.DataFrame:
    """Among the validated: given the true level and the other covariates, does the recorded one
    predict events?
    """
    exposures = [
        one for one in (cohort.classes.exposures if cohort.classes else []) if one.way == "truth"
    ]
    if cohort.classes is None or not exposures:
        raise SpecError(
            "The check of non-differential error needs internal validation: "
            "Misclassified(truth=...)."
        )
    subject, found = cohort.follow_up.subject, []
    best = [np.where(one.truth >= 0, one.truth, one.recorded) for one in cohort.classes.exposures]
    shape = [len(one.levels) for one in cohort.classes.exposures]
    x = cohort.classes.x[np.arange(subject.size), np.ravel_multi_index(best, shape)[subject]]
    for one in exposures:
        rows = one.truth[subject] >= 0
        sets = inputs.risk_sets(cohort).subset(rows)
        extra = one.recorded[subject[rows], None] == np.arange(1, len(one.levels))
        events = np.zeros(sets.cases.size, dtype=int)
        without = fq.cox(sets, x[rows], events)
        full = fq.cox(sets, np.hstack([x[rows], extra]), events)
        estimate = full.coefficients[x.shape[1] :]
        covariance = full.covariance()[x.shape[1] :, x.shape[1] :]
        statistic = float(estimate @ np.linalg.solve(covariance, estimate))
        if sets.is_simple:  # otherwise there is no likelihood, and Wald's test stands
            covariance = full.covariance("model")[x.shape[1] :, x.shape[1] :]
            statistic = 2 * ((full.log_likelihood or 0.0) - (without.log_likelihood or 0.0))
        p = scipy.special.chdtrc(estimate.size, max(statistic, 0.0))
        found += [
            (one.column, *row, p)
            for row in zip(one.levels[1:], estimate, np.sqrt(np.diag(covariance)), strict=True)
        ]
    return pd.DataFrame(found, columns=["column", "recorded", "estimate", "se", "p"])
