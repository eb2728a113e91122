"""The terms of working models among the cases: of who was seen, and of their true state."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.screening.assumptions import association, time_terms, within_strata
from bayescr.formula import rank
from bayescr.formula.standard import standardise
from bayescr.support.arrays import Array

Terms = Mapping[str, Array]  # each (cases, m)
_MOST_STRATA = 30  # that enter as a term
_EACH = 10  # with this many cases of the rarer outcomes for each coefficient, all terms are taken
_FEWEST_EACH = 3  # forward selection leaves at least this many for each column


class WorkingDesign(NamedTuple):
    """The design matrix of a working model, and the names of its terms."""

    design: Array  # (some cases, m) standardised, with the intercept first
    terms: list[str]


def terms_of(cohort: Cohort) -> dict[str, Array]:
    """Return the possible terms: the model's own, time, strata and auxiliary covariates."""
    cases, columns = cohort.follow_up.take(cohort.follow_up.cases), cohort.structure.design.columns
    x, terms = cohort.x[cohort.follow_up.cases], {}
    for term, uses in {column.term: column.uses for column in columns}.items():
        terms[term] = x[:, [column.term == term for column in columns]]
        if cohort.has_gaps(uses):  # who is seen can depend only on the record
            gap = cohort.lacks(uses)[cohort.follow_up.cases, None]
            terms[term] = np.hstack([terms[term] * ~gap, gap])
    terms[cohort.spec.outcome.time] = time_terms(cases)[:, [0, 3]]
    if within_strata(cohort) and (strata := len(cohort.structure.strata)) <= _MOST_STRATA:
        terms[" by ".join(cohort.spec.strata)] = np.eye(strata)[cases.stratum, 1:]
    if auxiliary_covariates := cohort.supplied.auxiliary_covariates:
        terms["auxiliary variables"] = 1.0 * np.column_stack(auxiliary_covariates)
    return terms


def of_terms(cohort: Cohort, terms: Terms, among: Array) -> WorkingDesign:
    """Return the standardised design of `terms`, for the cases at the positions `among`."""
    matrix = np.hstack([np.zeros((among.size, 0)), *(values[among] for values in terms.values())])
    matrix = matrix[:, np.ptp(matrix, axis=0) > 0]
    repeats = cohort.follow_up.repeats[cohort.follow_up.cases[among]]
    design = standardise(matrix[:, rank.independent_columns(matrix)], repeats)
    return WorkingDesign(design, list(terms))


def affordable(
    cohort: Cohort, terms: Terms, among: Array, outcome: Array, required: Terms
) -> Terms:
    """Return all the terms if there are cases enough, and otherwise a forward selection."""
    every = {**terms, **required}
    size = sum(values.shape[1] for values in every.values()) * (np.unique(outcome).size - 1)
    if _EACH * size <= _rarer(cohort, among, outcome):
        return every
    return forward_select(cohort, terms, among, outcome, required, 0.05)


def forward_select(
    cohort: Cohort, terms: Terms, among: Array, outcome: Array, required: Terms, level: float
) -> Terms:
    """Return `required`, and the terms added one by one while a score test passes `level`."""
    cases, chosen = cohort.follow_up.take(cohort.follow_up.cases[among]), dict(required)
    room = _rarer(cohort, among, outcome) / _FEWEST_EACH
    while True:
        given = of_terms(cohort, chosen, among).design
        p_values = {
            name: association(cases, outcome, values[among], given)
            for name, values in terms.items()
            if name not in chosen and given.shape[1] - 1 + values.shape[1] <= room
        }
        if not p_values or min(p_values.values()) > level:
            return chosen
        best = min(p_values, key=p_values.__getitem__)
        chosen[best] = terms[best]


def _rarer(cohort: Cohort, among: Array, outcome: Array) -> float:
    """Count the cases that do not have the commonest outcome."""
    counts = np.bincount(outcome, cohort.follow_up.repeats[cohort.follow_up.cases[among]])
    return float(counts.sum() - counts.max())
