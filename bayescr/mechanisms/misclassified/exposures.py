"""The misclassified columns, crossed into true classes, with each class's design."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr import advice, limits
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design.latent_covariates import TrueClasses
from bayescr.cohort.design.missing_covariates import with_placeholders
from bayescr.cohort.design.selection import header_of
from bayescr.cohort.design.weights import event_weights
from bayescr.errors import SpecError, listing
from bayescr.formula import rank, syntax
from bayescr.formula.standard import standard_design, standardise
from bayescr.mechanisms.misclassified.declaration import Misclassified
from bayescr.mechanisms.misclassified.error_tables import ErrorTable, stated_table, validated_table
from bayescr.mechanisms.per_subject import check_weights, per_subject
from bayescr.spec.fields import label_key
from bayescr.support.arrays import Array
from bayescr.values import columns


class Prevalence(NamedTuple):
    """The design of the multinomial logit of a covariate's true level."""

    design: Array  # (subjects, classes, m)
    terms: list[str]

    def rows(self, subject: Array, true_class: Array) -> Array:
        """Return (pairs, m): the design for these (subject, true class) pairs."""
        return self.design[subject, true_class]


@dataclass(frozen=True)
class Exposure:
    """One misclassified covariate."""

    declared: Misclassified
    levels: list[str]
    recorded: Array  # (subjects,)
    truth: Array  # (subjects,) -1 where it was not validated
    of_class: Array  # (classes,) the true level
    error: ErrorTable
    prevalence: Prevalence | None  # None applies the predictive values as they stand
    shares: Array  # (levels,) of the recorded levels in the cohort

    @property
    def column(self) -> str:
        """The name of the covariate's column."""
        return self.declared.column

    @property
    def is_validated(self) -> bool:
        """True if a column of true levels validates it internally."""
        return self.error.way == "truth"

    @property
    def needs_inverting(self) -> bool:
        """True if Pr(true | recorded) was stated, but a prevalence model needs the reverse."""
        return self.error.by_recorded and self.prevalence is not None

    def true_level(self, subject: Array, true_class: Array) -> Array:
        """Return (pairs,): the covariate's level in each true class, whatever the subject."""
        return self.of_class[true_class]


class _InClass(NamedTuple):
    """The cohort as it would be if everybody were in one class."""

    table: pd.DataFrame
    sources: dict[str, Array]  # the formulas' columns


def read_exposures(
    declared: Sequence[Misclassified], cohort: Cohort
) -> tuple[list[Exposure], TrueClasses]:
    """Read and check the misclassified covariates, and cross their levels into true classes."""
    follow_up, design = cohort.follow_up, cohort.structure.design
    if follow_up.stratum.max() >= limits.STRATUM_PARAMETERS:
        raise SpecError(
            "Misclassified needs a baseline hazard in each stratum, and takes at most "
            f"{limits.STRATUM_PARAMETERS} of them. If they are matched sets, give them "
            f"{advice.argument('cluster', 'as')} in place of {advice.argument('strata')}."
        )
    labels = {mechanism.column: _read_labels(mechanism, cohort) for mechanism in declared}
    grid = _crossed([len(recorded.categories) for recorded in labels.values()])
    classes = [_in_class(cohort, labels, levels) for levels in grid]
    exposures = []
    for position, mechanism in enumerate(declared):
        unknown = [later.column for later in declared[position:]]
        prevalence = _prevalence(mechanism, unknown, classes, cohort)
        recorded, of_class = labels[mechanism.column], grid[:, position]
        exposures.append(_exposure(mechanism, recorded, of_class, prevalence, cohort))
    check_weights(cohort)

    def in_class(each: _InClass) -> Array:
        by_row = {name: values[follow_up.row] for name, values in each.sources.items()}
        return design.arrange(by_row, follow_up.time)

    x = np.stack([in_class(each) for each in classes], axis=1)
    possible = np.ones((follow_up.subject.max() + 1, len(grid)), dtype=bool)
    for exposure in exposures:
        truth = exposure.truth[:, None]
        possible &= (truth < 0) | (truth == exposure.of_class)
    names = [_class_name(exposures, true_class) for true_class in range(len(grid))]
    likely = np.ravel_multi_index(
        [np.where(each.truth < 0, each.recorded, each.truth) for each in exposures],
        [len(each.levels) for each in exposures],
    )
    values = {
        header: pd.concat([each.table[header].iloc[:1] for each in classes]).array
        for header in (header_of(name, list(cohort.table.columns)) for name in labels)
    }
    return exposures, TrueClasses(names, x, possible, likely, values)


def _class_name(exposures: list[Exposure], true_class: int) -> str:
    return ", ".join(
        f"{exposure.column}={exposure.levels[exposure.of_class[true_class]]}"
        for exposure in exposures
    )


def _read_labels(mechanism: Misclassified, cohort: Cohort) -> pd.Categorical:
    column = columns.find(cohort.table, mechanism.column)
    if label_key(mechanism.column) not in map(label_key, cohort.structure.design.variables):
        raise SpecError(
            f"{mechanism.column!r} is declared as misclassified but is in no formula. Add it, or "
            "leave it out."
        )
    return columns.labels(column, limits.LATENT_CLASSES)


def _crossed(sizes: list[int]) -> Array:
    """Return (classes, covariates): each class's true levels, the last running fastest."""
    if math.prod(sizes) > limits.LATENT_CLASSES:
        raise SpecError(
            f"The misclassified covariates cross into {math.prod(sizes)} true classes, more than "
            f"the limit of {limits.LATENT_CLASSES}. Misclassified needs discrete covariates with "
            "few levels."
        )
    return np.array(list(product(*map(range, sizes))))


def _in_class(cohort: Cohort, labels: dict[str, pd.Categorical], levels: Array) -> _InClass:
    table = with_placeholders(cohort.table, cohort.missing_covariates)
    headers = list(table.columns)
    for (name, recorded), level in zip(labels.items(), levels, strict=True):
        # Keeps the column's own type and spelling.
        example = int(np.argmax(recorded.codes == level))
        everybody = columns.find(cohort.table, name).iloc[np.full(len(table), example)]
        table[header_of(name, headers)] = everybody.array
    return _InClass(table, cohort.structure.design.sources(table))


def _exposure(
    mechanism: Misclassified,
    labels: pd.Categorical,
    of_class: Array,
    prevalence: Prevalence | None,
    cohort: Cohort,
) -> Exposure:
    follow_up, levels = cohort.follow_up, list(labels.categories)
    weights = follow_up.weight[follow_up.first_rows]
    recorded = per_subject(labels.codes.astype(np.int64), mechanism.column, cohort)
    if mechanism.truth is None:
        truth = np.full(recorded.size, -1)
        error = stated_table(mechanism, levels)
    else:
        codes = columns.codes_in(columns.find(cohort.table, mechanism.truth), levels)
        truth = per_subject(codes, mechanism.truth, cohort)
        counted = weights
        if follow_up.weighting == "sampling":  # scaled to the effective number of the validated
            counted = weights / event_weights(weights, truth[:, None] >= 0)
        error = validated_table(mechanism, levels, recorded, truth, counted)
    shares = np.bincount(recorded, weights) / weights.sum()
    return Exposure(mechanism, levels, recorded, truth, of_class, error, prevalence, shares)


def _prevalence(
    mechanism: Misclassified, unknown: list[str], classes: list[_InClass], cohort: Cohort
) -> Prevalence | None:
    """Return the design of the true level's regression, or None if it has none.

    It may not depend on the `unknown` covariates: this one, and those declared after it.
    """
    if mechanism.prevalence is not None:
        return _stated_prevalence(mechanism.prevalence, unknown, classes, cohort)
    if mechanism.predictive is None and mechanism.counts is None:
        return _default_prevalence(unknown, classes, cohort)
    return None


def _default_prevalence(unknown: list[str], classes: list[_InClass], cohort: Cohort) -> Prevalence:
    """Return a design of the model's other columns and the strata, at each subject's first row."""
    subjects = cohort.follow_up.take(cohort.follow_up.first_rows)
    barred = {label_key(name) for name in [*unknown, *cohort.missing_covariates]}
    usable = [
        column.source
        for column in cohort.structure.design.columns
        if barred.isdisjoint(map(label_key, column.uses))
    ]
    sources = list(dict.fromkeys(usable))
    later_strata = range(1, subjects.stratum.max() + 1)
    dummies = [1.0 * (subjects.stratum == stratum) for stratum in later_strata]
    names = [*sources, *(f"stratum {stratum + 1}" for stratum in later_strata)]

    by_class = [
        [*(each.sources[name][subjects.row] for name in sources), *dummies] for each in classes
    ]
    count = subjects.row.size
    matrix = np.reshape(by_class, (len(classes), len(names), count)).transpose(2, 0, 1)
    kept = rank.independent_columns(matrix.reshape(count * len(classes), len(names)))
    terms = ["Intercept", *(names[position] for position in kept)]
    return Prevalence(standardise(matrix[:, :, kept], subjects.repeats), terms)


def _stated_prevalence(
    formula: str, unknown: list[str], classes: list[_InClass], cohort: Cohort
) -> Prevalence:
    subjects = cohort.follow_up.take(cohort.follow_up.first_rows)
    headers = [str(header) for header in cohort.table.columns]
    used = syntax.parse(formula, headers).variables
    if barred := [name for name in used if label_key(name) in map(label_key, unknown)]:
        raise SpecError(
            f"The prevalence of {unknown[0]!r} cannot depend on {listing(barred)}: only on exact "
            "covariates and earlier misclassified ones."
        )
    fitted = standard_design(formula, cohort.table.iloc[subjects.row], subjects.repeats)
    by_class = [fitted.encoder.matrix(each.table.iloc[subjects.row]) for each in classes]
    matrix = np.stack(by_class, axis=1)
    design = standardise(matrix, subjects.repeats, intercept=fitted.encoder.intercept)
    return Prevalence(design, fitted.terms)
