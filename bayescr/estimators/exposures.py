"""Zucker and Spiegelman's (2004) estimators for misclassified covariates."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import frequentist as fq
from bayescr import advice
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.survival import small_strata
from bayescr.cohort.survival.risk_sets import risk_sets
from bayescr.errors import SpecError, listing
from bayescr.estimators import inputs
from bayescr.mechanisms.misclassified.bound_mechanism import exposures_of
from bayescr.spec import fields
from bayescr.support.arrays import Array, distinct_rows

_MOST_VALUES = 12  # of a covariate that counts as discrete
_MOST_CONFIGURATIONS = 256  # each needs a Kaplan-Meier curve of its own


class _Configurations(NamedTuple):
    """A configuration is a pattern of the exact covariates crossed with a true class."""

    design: Array  # (configurations, P)
    pattern: Array  # (n,)
    recorded: Array  # (n,)
    true: Array  # (n,) -1 where it was not validated


def objection(cohort: Cohort, *, from_time_zero: bool = True) -> str | None:
    """Say why the paper's estimators do not apply to this model, or return None if they do."""
    if cohort.classes is None:
        return "it needs a Misclassified covariate"
    if cohort.states.size > 1:
        return "it is for one kind of event, and competing causes would distort its survival curves"
    design = cohort.structure.design
    starts_later = cohort.follow_up.entry.any() or cohort.spec.outcome.id
    if design.knots or (from_time_zero and starts_later):
        return "it follows everybody from time 0 with fixed covariates and effects"
    continuous = [
        column.name
        for column, values in zip(design.columns, cohort.classes.x[:, 0].T, strict=True)
        if pd.unique(values).size > _MOST_VALUES
    ]
    if continuous:
        return (
            "it needs a survival curve for every configuration of the covariates, but "
            f"{listing(continuous)} is continuous"
        )
    return None


def transformed_km(
    cohort: Cohort,
    notes: list[str],
    *,
    iterative: bool = True,
    tau: float | None = None,
    relative_risk: fq.RelativeRisk | None = None,
) -> fq.Result:
    """Fit to corrected Kaplan-Meier curves: the paper's equation (6), or (9) if not `iterative`."""
    _require(cohort, "transformed_km")
    sets, configurations = risk_sets(cohort), _configurations(cohort)
    design, _, recorded, true = configurations
    validated = true >= 0
    if validated.any():
        predictive = fq.Predictive.from_sample(sets, recorded, true, len(design))
        notes.append(
            f"The {sets.repeats @ validated:.0f} validated subjects give the error rates only; "
            "'hybrid' uses their follow-up too."
        )
    else:
        predictive = _predictive(cohort, sets, configurations)
    if relative_risk is not None:  # only exp(x'beta) is indifferent to the covariates' origin
        design = design + np.array([column.centre for column in cohort.structure.design.columns])
        notes.append(
            "The relative risk is the given function, so `hr` is exp(estimate) and need not be a "
            "hazard ratio."
        )
    options = _options(iterative, tau)
    options.update(relative_risk=relative_risk, followed=~validated)
    return _noted(notes, fq.transformed_km(sets, recorded, design, predictive, **options))


def hybrid(
    cohort: Cohort, notes: list[str], *, iterative: bool = True, tau: float | None = None
) -> fq.Result:
    """Combine `transformed_km` on the unvalidated subjects with Cox regression on the validated."""
    _require(cohort, "hybrid")
    design, _, recorded, true = _configurations(cohort)
    if np.all(true < 0):
        raise SpecError(
            f"'hybrid' needs internal validation: {advice.declared('Misclassified', 'truth')} for "
            "every misclassified covariate."
        )
    result = fq.hybrid(risk_sets(cohort), recorded, true, design, **_options(iterative, tau))
    return _noted(notes, result)


def weibull(cohort: Cohort, notes: list[str]) -> fq.Result:
    """Maximise the latent class likelihood, with one cause and a Weibull baseline."""
    _require(cohort, "weibull", from_time_zero=False)
    sets = risk_sets(cohort)
    classes = inputs.classes(cohort, sets)
    assert classes is not None
    notes.append("The baseline hazard is taken to be Weibull.")
    return fq.weibull(sets, cohort.x_by_class, classes)


def _require(cohort: Cohort, method: str, *, from_time_zero: bool = True) -> None:
    if reason := objection(cohort, from_time_zero=from_time_zero):
        raise SpecError(f"{method!r} does not apply: {reason}. Use 'mle'.")
    small_strata.refuse_matched(cohort.small_strata, cohort.spec, repr(method))


def _options(iterative: bool, tau: float | None) -> dict[str, Any]:
    return {
        "iterative": fields.flag("iterative", iterative),
        "tau": None if tau is None else fields.number("tau", tau, above=0),
    }


def _noted(notes: list[str], result: fq.Result) -> fq.Result:
    if "tau" in result.details:
        notes.append(f"Follow-up was cut at tau = {result.details['tau']:.6g} for everybody.")
    return result


def _configurations(cohort: Cohort) -> _Configurations:
    exposures, x = exposures_of(cohort), cohort.x_by_class
    classes = x.shape[1]
    prevalences = [exposure.prevalence.design for exposure in exposures if exposure.prevalence]
    examples, pattern = distinct_rows([x, *prevalences])
    count = examples.size * classes
    if count > _MOST_CONFIGURATIONS:
        raise SpecError(
            f"The covariates have {count} configurations, too many for a curve each. Use 'mle'."
        )
    shape = [len(exposure.levels) for exposure in exposures]
    recorded_class = np.ravel_multi_index([exposure.recorded for exposure in exposures], shape)
    truths = np.array([exposure.truth for exposure in exposures])
    true_class = np.ravel_multi_index(tuple(truths), shape, "clip")
    return _Configurations(
        design=x[examples].reshape(count, -1),
        pattern=pattern,
        recorded=pattern * classes + recorded_class,
        true=np.where(truths.min(axis=0) >= 0, pattern * classes + true_class, -1),
    )


def _predictive(
    cohort: Cohort, sets: fq.RiskSets, configurations: _Configurations
) -> fq.Predictive:
    """Return Pr(true | recorded) by stratum and pattern, from the stated error and prevalence."""
    design, pattern, recorded, _ = configurations
    size, classes = len(design), cohort.x_by_class.shape[1]
    examples, group = distinct_rows([sets.strata * size + recorded])
    if examples.size < sets.n_strata * size:
        raise SpecError(
            "A configuration of the covariates has no subjects. Merge levels, or use 'mle'."
        )
    if any(exposure.is_validated for exposure in exposures_of(cohort)):
        raise SpecError(
            "'transformed_km' cannot mix internal validation with errors stated from outside. Use "
            "'mle'."
        )
    stratum, row = sets.strata[examples, None], recorded[examples, None]
    column = pattern[examples, None] * classes + np.arange(classes)

    def as_matrices(tables: Array) -> Array:
        matrices = np.zeros((len(tables), sets.n_strata, size, size))
        matrices[:, stratum, row, column] = tables
        return matrices

    model = inputs.classes(cohort, sets)
    assert model is not None
    by_group = fq.Predictive.from_classes(model, sets.weights, group, examples, counts=sets.counts)
    return by_group.arranged(as_matrices)
