"""The reviewed events: what they truly were, and how they were chosen."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescr import advice, limits
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design import working_models
from bayescr.cohort.design.selection import refuse_in_formula
from bayescr.cohort.screening.assumptions import LEVEL
from bayescr.errors import DataError, DataWarning, SpecError, listing
from bayescr.formula import rank
from bayescr.formula.encoder import Encoder
from bayescr.messages import private
from bayescr.spec.fields import label_key, several
from bayescr.support.arrays import Array
from bayescr.values import columns
from bayescr.warning import warn

_FEWEST_COMPARED = 10  # reviewed events, from which they cannot all have been recorded wrongly


@dataclass(frozen=True)
class Review:
    """The reviewed causes, and the design of what the errors depend on. Arrays are by case."""

    column: str
    allowed: Array  # (cases, causes) the true ones that agree with the review; all if unreviewed
    recorded: Array  # -1 unless the record names one cause
    encoder: Encoder  # of what the errors depend on
    z: Array  # (cases, m) its columns, centred
    sd: Array  # (m,) of those

    @property
    def true(self) -> Array:
        """The true cause (cases,), or -1 unless the review names exactly one."""
        return np.where(self.allowed.sum(axis=1) == 1, self.allowed.argmax(axis=1), -1)

    @property
    def terms(self) -> dict[str, Array]:
        """The columns of `z`, by the formula's term."""
        of_column = np.array(self.encoder.terms)
        return {term: self.z[:, of_column == term] for term in self.encoder.terms}

    def selection(self, cohort: Cohort, label: int) -> working_models.WorkingDesign:
        """Return the design for being reviewed, among the cases with one recorded cause.

        It has the errors' terms, and any others that forward selection finds.
        """
        among = np.flatnonzero(self.recorded == label)
        seen, offered = 1 * (self.true[among] >= 0), working_models.terms_of(cohort)
        terms = working_models.forward_select(cohort, offered, among, seen, self.terms, LEVEL)
        return working_models.of_terms(cohort, terms, among)


def read_review(name: str, formula: str, cohort: Cohort) -> Review:
    """Read and check the column `name` of reviewed causes, and the errors' `formula`."""
    causes, repeats = cohort.axes[0], cohort.follow_up.repeats[cohort.follow_up.cases]
    if not 1 < len(causes.names) <= limits.REVIEWED_CAUSES or not causes.known.any():
        raise SpecError(
            f"Reviewed needs from 2 to {limits.REVIEWED_CAUSES} recorded causes, but there are "
            f"{len(causes.names) * causes.known.any()}. Merge causes, or if only the review tells "
            "them apart, make its column the cause, with the empty cells unknown."
        )
    allowed = _true_causes(name, cohort)
    encoder, matrix = Encoder.fit(formula, cohort.case_table, repeats)
    doubted = [column for needs in cohort.spec.needs for column in needs.doubted]
    reason = "is misclassified, so the errors cannot depend on it"
    refuse_in_formula(encoder.variables, doubted, reason)
    refuse_in_formula(encoder.variables, [name], "is the reviewed cause itself")
    if not encoder.intercept:
        raise SpecError(f"Take '0' or '- 1' out of {advice.REVIEW_FORMULA} {formula!r}.")
    rank.full_rank(matrix, encoder.names)
    z, share = matrix.reshape(repeats.size, len(encoder.names)), repeats / repeats.sum()
    z = z - share @ z
    recorded = np.where(causes.known, causes.allowed.argmax(axis=1), -1)
    compared = causes.known & (allowed.sum(axis=1) == 1)
    if repeats @ compared >= _FEWEST_COMPARED and not (allowed & causes.allowed)[compared].any():
        raise DataError(
            f"Column {name!r} never agrees with the record. Fill it in for every reviewed event, "
            "and not only where the review disagreed."
        )
    return Review(name, allowed, recorded, encoder, z, np.sqrt(share @ z**2))


def _true_causes(name: str, cohort: Cohort) -> Array:
    rows, column = cohort.follow_up, columns.find(cohort.table, name)
    labels = columns.labels(column)
    censored = {label_key(label) for label in several(cohort.spec.outcome.censored)}
    says_censored = np.array([label_key(own) in censored for own in labels.categories] + [False])
    code = labels.codes[rows.row]
    has_event = np.isin(rows.subject, rows.subject[rows.cases])
    index = cohort.row_labels(np.arange(code.size))
    if np.any(stray := (code >= 0) & ~has_event & ~says_censored[code]):
        raise DataError(
            f"Column {name!r} has a reviewed cause in {columns.rows(index, stray)}, where there "
            "is no event. Empty those cells, or record the event."
        )
    if np.any(alive := says_censored[code] & rows.event):
        raise DataError(
            f"Column {name!r} has the censored label in {columns.rows(index, alive)}, which end in "
            "an event. Leave the cell empty if the event was not reviewed."
        )
    of_cases = code[rows.cases]
    by_label = np.ones((says_censored.size, len(cohort.states.causes)), dtype=bool)
    for position in np.unique(of_cases[of_cases >= 0]):
        where = columns.rows(index[rows.cases], of_cases == position)
        by_label[position] = _meaning(labels.categories[position], name, where, cohort)
    if by_label[of_cases].all():
        raise DataError(
            f"Column {name!r} names no event's true cause. Fill it in for the reviewed events."
        )
    return by_label[of_cases]


def _meaning(label: str, name: str, where: str, cohort: Cohort) -> Array:
    """Mark (causes,) what a label means: a cause's name, or else as it would in the record."""
    outcome, causes = cohort.spec.outcome, pd.Index(map(label_key, cohort.states.causes))
    key = columns.code_key(label)
    found = f"Column {name!r} has {private(repr(label), 'a label')} in {where}"
    if key in map(columns.code_key, several(outcome.unknown)):
        warn(DataWarning, "not_reviewed", f"{found}. Those events count as not reviewed.")
        return np.ones(causes.size, dtype=bool)
    merged = {
        label_key(cause): set(map(columns.code_key, several(own)))
        for cause, own in (outcome.causes or {}).items()
    }
    listed = [cause for cause, own in merged.items() if key in own]
    named = [cause for cause in causes if columns.code_key(cause) == key]
    rest = [cause for cause, own in merged.items() if "*" in own]
    on_record = {columns.code_key(seen) for seen, *_ in cohort.structure.facts["labels"]}
    if not (listed or named) and rest and key not in on_record:
        text = f"{found}, which is on no record. It falls under '*'."
        warn(DataWarning, "reviewed_under_rest", text)
    if meant := listed or named or rest:
        return causes.isin(meant)
    raise DataError(
        f"{found}, which is none of the causes {listing(cohort.states.causes)}. Use those, and "
        "leave the cell empty if the event was not reviewed."
    )
