"""A cohort's parts as the package `frequentist` takes them.

A prior enters by its mean and variance.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

import frequentist as fq
from bayescr import limits
from bayescr.arrays import Array
from bayescr.cohort.classes import Exposure
from bayescr.cohort.coefficients import loadings, ratio_order
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.recording import Axis
from bayescr.errors import SpecError, choose
from bayescr.spec import fields
from bayescr.spec.baseline import RATIOS
from bayescr.spec.priors import Normal, Probability, Validation, as_beta


def risk_sets(cohort: Cohort, strata: Array | None = None) -> fq.RiskSets:
    """`strata` replaces the model's own."""
    rows = cohort.follow_up
    strata = rows.stratum if strata is None and len(cohort.structure.strata) > 1 else strata
    subject = None if np.array_equal(rows.subject, np.arange(rows.subject.size)) else rows.subject
    weights = None if cohort.spec.weights is None else rows.stated_weight
    cluster = (
        rows.cluster
        if cohort.small_strata is None or cohort.small_strata.cluster is None
        else cohort.small_strata.cluster
    )
    return fq.RiskSets(
        rows.time,
        rows.event,
        entry=rows.entry,
        strata=strata,
        weights=weights,
        subject=subject,
        cluster=cluster,
        counts=rows.weighting == "counts",
    )


def effects(cohort: Cohort) -> fq.Effects:
    return fq.Effects(*loadings(cohort.structure.coefficients, cohort.states.size))


def moments(prior: Probability | Normal) -> tuple[float, float]:
    """The value that an estimator plugs in, and its variance.

    A study with no error does not show a rate of 0.
    """
    if isinstance(prior, float):
        return prior, 0.0
    if isinstance(prior, Normal):
        return prior.mean, prior.sd**2
    if isinstance(prior, Validation) and 0 < prior.errors < prior.n:
        share = prior.errors / prior.n
        return share, share * (1 - share) / prior.n
    beta = as_beta(prior)
    mean = beta.a / (beta.a + beta.b)
    return mean, mean * (1 - mean) / (beta.a + beta.b + 1)


def error_rates(cohort: Cohort, axis: Axis) -> list[fq.ErrorRate]:
    rates = []
    for error in axis.errors:
        values, variances = np.array([moments(prior) for prior in error.priors.values()]).T
        covariance: Array | None = np.diag(variances)
        if not error.logit:
            constant = fq.ErrorRate.constant(error.true, error.recorded, values[0], variances[0])
            values, covariance = constant.coefficients, constant.covariance
        time = cohort.follow_up.time[cohort.follow_up.cases, None] if error.timed else None
        design = fq.Logistic(error.covariates, time, None if error.where.all() else error.where)
        rates.append(fq.ErrorRate(error.true, error.recorded, values, covariance, design))
    return rates


def ratio(
    cohort: Cohort,
    time: str | None,
    cuts: Sequence[float] | None,
    by_stratum: bool | None,
    *,
    all_causes: bool,
) -> fq.Ratio:
    """The ratio of baselines.

    Without `all_causes`, only the subtypes of one cause are tied together.
    """
    states, stated = cohort.states, cohort.spec.baseline.ratio
    nearest = {"adaptive": "constant", "free": "piecewise"}.get(stated, stated)
    time = choose("ratio", time or ("piecewise" if cuts is not None else nearest), RATIOS)
    if cuts is not None and time != "piecewise":
        raise SpecError("ratio_cuts needs ratio='piecewise'.")
    parts = [1.0 * (states.cause == cause) for cause in range(1, len(states.causes)) if all_causes]
    parts += [one.loading for one in states.contrasts(ratio_order(cohort.spec), scored=False)]
    design = np.array(parts).reshape(len(parts), states.size).T
    knots = None if cuts is None else fields.increasing("ratio_cuts", cuts)
    if by_stratum is None:
        by_stratum = (
            cohort.small_strata is None
            and len(cohort.structure.strata) <= limits.STRATUM_PARAMETERS
        )
    groups = None if all_causes else states.cause
    return fq.Ratio(time, design, knots, fields.flag("ratio_by_stratum", by_stratum), groups)


def misreadings(cohort: Cohort, sets: fq.RiskSets) -> list[fq.Factor]:
    return [
        fq.misreading(sets, a.level, a.allowed, error_rates(cohort, a))
        for a in cohort.axes
        if a.errors
    ]


def auxiliaries(cohort: Cohort) -> list[fq.Factor]:
    return [
        fq.normal(one.rows, one.values, len(one.names), one.by_state)
        if one.levels is None
        else fq.categorical(one.rows, _of_unit(one.values), len(one.levels), len(one.names))
        for one in cohort.auxiliaries
    ]


def missingness(cohort: Cohort) -> list[fq.Factor]:
    data = cohort.missingness
    if data is None:
        return []
    shifts = enumerate(data.shifts.values(), len(data.terms))
    held = {at: moments(shift) for at, shift in shifts if shift is not None}
    return [
        fq.categorical(
            data.rows, _of_unit(data.observed), 2, len(data.terms) + len(data.shifts), held
        )
    ]


def classes(cohort: Cohort) -> fq.Classes | None:
    if cohort.classes is None:
        return None
    factors = [factor for one in cohort.classes.exposures for factor in _exposure(one)]
    return fq.Classes(cohort.classes.possible, factors)


def _of_unit(values: Array) -> Callable[[Array, Array], Array]:
    return lambda unit, _: values[unit]


def _exposure(data: Exposure) -> list[fq.Factor]:
    table, design = data.table, data.prevalence
    variance: Array | None = np.zeros(table.shape)
    if data.way == "truth":
        table, variance = table + 0.5, None
    elif data.way == "counts":
        # Jeffreys' prior, as for Validation(0, n)
        table = table + 0.5 * (table == 0).any(axis=1, keepdims=True)
        variance = 1 / table
    elif data.way == "accuracy":
        mean, spread = np.array([moments(stated) for _, _, stated in data.accuracy]).T
        right = np.where(
            [isinstance(stated, Validation) for _, _, stated in data.accuracy], 1 - mean, mean
        )
        table = np.array([[right[0], 1 - right[1]], [1 - right[0], right[1]]])
        variance = np.diag(
            np.divide(spread, (right * (1 - right)) ** 2, out=np.zeros(2), where=spread > 0)
        )
    shares = data.shares if data.by_recorded and design is not None else None
    error = fq.error_table(
        data.recorded, data.of_class, table, variance, predictive=data.by_recorded, shares=shares
    )
    if design is None:
        return [error]
    prevalence = fq.categorical(
        lambda i, c: design[i, c], lambda _, c: data.of_class[c], len(table), design.shape[2]
    )
    return [error, prevalence]
