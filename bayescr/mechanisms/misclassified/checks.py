"""What the data say about a covariate's stated error, and about its validation."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy

import frequentist as fq
from bayescr import advice
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.screening.assumptions import LEVEL, association, bonferroni, within_strata
from bayescr.cohort.survival.risk_sets import risk_sets
from bayescr.errors import AssumptionWarning, PriorWarning, SpecError
from bayescr.mechanisms.misclassified.exposures import Exposure
from bayescr.messages import named
from bayescr.spec.fields import label_key
from bayescr.support.arrays import Array
from bayescr.warning import warn


def check_accuracy(exposure: Exposure) -> None:
    """Warn if the share recorded at a level exceeds that level's sensitivity or specificity."""
    for level, accuracy in enumerate(exposure.error.accuracy):
        right, share = exposure.error.values[level, level], exposure.shares[level]
        if share > right:
            cure = "Do not trust the hazard ratios."
            if not isinstance(accuracy.right, float):
                cure = (
                    "That is its prior's mean. A cut posterior keeps only the part of the prior "
                    "that the record allows; trust no other result."
                )
            warn(
                PriorWarning,
                "accuracy_contradicted",
                f"The data contradict {named(accuracy.name)}: at {right:.3g}, no more than that "
                f"share could be recorded as {exposure.levels[level]!r}, but {share:.3g} are. "
                f"{cure} Check the value, and `positive`.",
                name=accuracy.name,
            )


def check_prevalence(cohort: Cohort, exposure: Exposure, exposures: list[Exposure]) -> None:
    """Warn if one table of predictive values is used for a covariate that goes with the others."""
    if exposure.prevalence is not None:
        return
    first = cohort.follow_up.first_rows
    subjects = cohort.follow_up.take(first)
    doubted = {label_key(other.column) for other in exposures}
    covariates = [
        cohort.x[first, position]
        for position, column in enumerate(cohort.structure.design.columns)
        if doubted.isdisjoint(map(label_key, column.uses))
    ]
    for other in exposures:
        if other is not exposure:
            covariates += [other.recorded == level for level in range(1, len(other.levels))]
    covariates += [subjects.stratum == later for later in range(1, len(cohort.structure.strata))]
    p = association(subjects, exposure.recorded, np.reshape(covariates, (-1, first.size)).T)
    if p < LEVEL:
        warn(
            AssumptionWarning,
            "prevalence_varies",
            f"{exposure.column!r} is related to the other covariates (p = {p:.1g}), so one table "
            "of predictive values cannot hold for everybody, and confounding would remain. Give "
            "Misclassified a prevalence formula.",
            p=p,
        )


def check_differential(cohort: Cohort, exposures: list[Exposure]) -> None:
    """Warn if, among the validated, the recorded level predicts events beyond the true one."""
    try:
        table = nondifferential(cohort, exposures)
    except (SpecError, fq.FrequentistError):
        return  # no validated subjects, or too few events among them to test anything
    for column, p in table.groupby("column")["p"].first().items():
        if p < LEVEL:
            warn(
                AssumptionWarning,
                "differential_exposure_error",
                f"The error in {column!r} looks differential: among the validated subjects the "
                f"recorded level predicts events beyond the true one (p = {p:.1g}). The "
                "correction assumes that it does not; see "
                f"{advice.python_or_cli('nondifferential()', 'nondifferential() in Python')}.",
                p=p,
            )


def nondifferential(cohort: Cohort, exposures: list[Exposure]) -> pd.DataFrame:
    """Test whether the recorded level predicts events, among the validated and given the truth."""
    validated = [exposure for exposure in exposures if exposure.is_validated]
    if cohort.classes is None or not validated:
        raise SpecError(
            "The check of non-differential error needs internal validation: "
            f"{advice.declared('Misclassified', 'truth')}."
        )
    subject = cohort.follow_up.subject
    best_known = [np.where(each.truth >= 0, each.truth, each.recorded) for each in exposures]
    best_class = np.ravel_multi_index(best_known, [len(exposure.levels) for exposure in exposures])
    x = cohort.classes.x[np.arange(subject.size), best_class[subject]]
    results = []
    for exposure in validated:
        rows = exposure.truth[subject] >= 0
        recorded = exposure.recorded[subject[rows], None] == np.arange(1, len(exposure.levels))
        estimate, se, p = _test_added(risk_sets(cohort).subset(rows), x[rows], recorded)
        for level, log_ratio, error in zip(exposure.levels[1:], estimate, se, strict=True):
            results.append((exposure.column, level, log_ratio, error, p))
    return pd.DataFrame(results, columns=["column", "recorded", "estimate", "se", "p"])


def _test_added(sets: fq.RiskSets, x: Array, added: Array) -> tuple[Array, Array, float]:
    """Return the `added` columns' estimates, errors and joint p, in a Cox model for any event."""
    any_cause = np.zeros(sets.cases.size, dtype=int)
    without = fq.cox(sets, x, any_cause)
    full = fq.cox(sets, np.hstack([x, added]), any_cause)
    block = slice(x.shape[1], None)
    estimate = full.coefficients[block]
    if sets.is_simple:
        covariance = full.covariance("model")[block, block]
        statistic = 2 * ((full.log_likelihood or 0.0) - (without.log_likelihood or 0.0))
    else:  # there is no likelihood, so Wald's test stands in
        covariance = full.covariance()[block, block]
        statistic = float(estimate @ np.linalg.solve(covariance, estimate))
    p = scipy.special.chdtrc(estimate.size, max(statistic, 0.0))
    return estimate, np.sqrt(np.diag(covariance)), p


def validation_p(cohort: Cohort, exposures: list[Exposure]) -> float:
    """Return the p-value for being validated being unrelated to the outcome, given covariates."""
    follow_up, first = cohort.follow_up, cohort.follow_up.first_rows
    events = np.bincount(follow_up.subject, follow_up.event)
    time_at_risk = np.bincount(follow_up.subject, follow_up.time - follow_up.entry)
    outcome = np.column_stack([events, time_at_risk])
    subjects, by_stratum = follow_up.take(first), within_strata(cohort)
    p_values = [
        association(subjects, exposure.truth >= 0, outcome, cohort.x[first], by_stratum)
        for exposure in exposures
        if exposure.is_validated
    ]
    return bonferroni(p_values)


def check_unseen_errors(exposure: Exposure) -> None:
    """Warn of an error that the validated never show, which an estimator puts at exactly zero."""
    counts = exposure.error.values
    recorded, true = np.indices(counts.shape)
    unseen = np.argwhere((counts == 0) & (np.abs(recorded - true) == 1))  # between neighbours
    if exposure.is_validated and unseen.size:
        as_recorded, truly = (exposure.levels[level] for level in unseen[0])
        warn(
            AssumptionWarning,
            "unseen_error",
            f"No validated subject is recorded as {as_recorded!r} in {exposure.column!r} and "
            f"truly {truly!r}. The estimator takes that error to be impossible, so its intervals "
            f"may be too narrow. Use {advice.FIT}, which does not.",
            recorded=as_recorded,
            true=truly,
        )
