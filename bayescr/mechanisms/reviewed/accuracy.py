"""The record against the review: its counts, its accuracy, and what its errors go with."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design import working_models
from bayescr.cohort.screening.assumptions import association
from bayescr.cohort.survival.follow_up import FollowUp
from bayescr.errors import listing
from bayescr.mechanisms.reviewed.resampling import Resampled
from bayescr.mechanisms.reviewed.sample import Review
from bayescr.spec.fields import label_name
from bayescr.support.arrays import Array, distinct_rows
from bayescr.support.printing import with_note
from bayescr.values import columns

MORE = 100  # further reviews, whose worth is shown
_MOST_GROUPS = 6  # cells of the errors' formula for which the accuracy is shown
_FEWEST_ERRORS = 5  # and as many right records, for a score test


def sizes(review: Review, cohort: Cohort) -> tuple[Array, Array]:
    """Return the numbers of events and of reviewed events, each (causes,), by recorded cause."""
    by_label = review.recorded == np.arange(len(cohort.states.causes))[:, None]
    return by_label @ _repeats(cohort), by_label @ (_repeats(cohort) * (review.true >= 0))


def _repeats(cohort: Cohort) -> Array:
    return cohort.follow_up.repeats[cohort.follow_up.cases]


def counts(review: Review, drawn: Resampled, cohort: Cohort) -> pd.DataFrame:
    """Tabulate recorded against reviewed causes, with what more reviews would gain."""
    causes, repeats = cohort.states.causes, _repeats(cohort)
    labels = [*range(len(causes)), *[-1] * bool(np.any(review.recorded < 0))]
    by_label = (review.recorded == np.array(labels)[:, None]) * repeats
    table = pd.DataFrame({"recorded": [[*causes, "not known"][label] for label in labels]})
    table["events"], table["reviewed"] = by_label.sum(axis=1), by_label @ (review.true >= 0)
    for true, name in enumerate(causes):
        table[f"truly {name}"] = by_label @ (review.true == true)
    table = table.astype(dict.fromkeys(table.columns[1:], int))

    # The variance of the rarest cause's true share: binomial, plus a part for each recorded cause.
    events, reviewed = sizes(review, cohort)
    mean = drawn.tables()[1:].mean(axis=0)
    rarest, shares = mean.sum(axis=0).argmin(), mean.sum(axis=1) / mean.sum()
    given = mean[:, rarest] / mean.sum(axis=1)

    def variance(seen: Array) -> float:
        unseen = np.divide(1, seen, out=1 / events, where=reviewed > 0) - 1 / events
        overall = shares @ given
        binomial = overall * (1 - overall) / events.sum()
        return float(binomial + shares**2 * given * (1 - given) @ unseen)

    widths = [
        np.sqrt(variance(np.minimum(reviewed + MORE * own, events)) / variance(reviewed))
        for own in np.eye(events.size)
    ]
    table[f"width_{MORE}_more"] = pd.Series(np.where(reviewed > 0, widths, np.nan))
    return with_note(
        table,
        f"The last column is the width of the interval for the true share of {causes[rarest]!r}, "
        f"against today's, if {MORE} more events with that recorded cause were reviewed.",
    )


def accuracy(review: Review, drawn: Resampled, cohort: Cohort) -> pd.DataFrame:
    """Tabulate each cause's sensitivity, specificity and predictive values, with 95% intervals.

    With two causes, the second's measures are the first's in another order.
    """
    causes, found = cohort.states.causes, []
    for group, rows in _groups(review, drawn, cohort).items():
        tables = drawn.tables(rows)
        right, recorded, true = np.einsum("djj->dj", tables), tables.sum(axis=2), tables.sum(axis=1)
        total = true.sum(axis=1, keepdims=True)
        neither = total - recorded - true + right
        measures = {
            "sensitivity": (right, true),
            "specificity": (neither, total - true),
            "positive predictive value": (right, recorded),
            "negative predictive value": (neither, total - recorded),
        }
        for cause, name in enumerate(causes):
            for measure, (part, whole) in measures.items():
                with np.errstate(invalid="ignore", divide="ignore"):
                    estimate, *draws = np.clip(part[:, cause] / whole[:, cause], 0, 1)
                lower, upper = np.quantile(draws, [0.025, 0.975])
                ends = min(lower, estimate), max(upper, estimate)
                found.append((name, group, measure, estimate, *ends))
    table = pd.DataFrame(found, columns=["cause", "group", "measure", "estimate", "lower", "upper"])
    order = table["cause"].map(causes.index).argsort(kind="stable")
    table = table.iloc[order].reset_index(drop=True)
    note = f"Reviewed events are weighted up to all events, by {sampled_by(drawn)}."
    _, reviewed = sizes(review, cohort)
    if unreviewed := [name for name, seen in zip(causes, reviewed, strict=True) if not seen]:
        note += (
            f" No event recorded as {listing(unreviewed)} was reviewed, so the stated rates stand "
            "in, as if known."
        )
    return with_note(table if table["group"].nunique() > 1 else table.drop(columns="group"), note)


def sampled_by(drawn: Resampled) -> str:
    """Name what the reviewed events are weighted by, for a sentence."""
    terms = dict.fromkeys(term for own in drawn.selection.values() for term in own)
    return "their recorded cause" + (f" and {listing(terms)}" if terms else "")


def _groups(review: Review, drawn: Resampled, cohort: Cohort) -> dict[str, Array]:
    """Mark the rows of the whole cohort, and of each cell of the formula if those are few."""
    groups = {"all": np.ones(drawn.case.size, dtype=bool)}
    examples, cell = distinct_rows([np.zeros(drawn.case.size), review.z[drawn.case]])
    values = {
        name: columns.find(cohort.case_table, name).iloc[drawn.case]
        for name in review.encoder.variables
    }
    if not 1 < examples.size <= _MOST_GROUPS:
        return groups

    def name_of(number: int) -> str:
        own = {name: column[cell == number] for name, column in values.items()}
        return ", ".join(
            f"{name} from {column.min():.4g} to {column.max():.4g}"
            if columns.is_numeric(column) and column.nunique() > 2
            else f"{name}={' or '.join(sorted(set(map(label_name, column))))}"
            for name, column in own.items()
        )

    cells = [(name_of(number), cell == number) for number in range(examples.size)]
    return groups | dict(sorted(cells, key=lambda item: item[0]))


def dependence(review: Review, drawn: Resampled, cohort: Cohort) -> pd.DataFrame:
    """Tabulate score tests of the record against each term, within each reviewed true cause."""
    rows, terms, found = cohort.follow_up, working_models.terms_of(cohort) | review.terms, []
    chosen_by = {term for own in drawn.selection.values() for term in own}
    alike = np.bincount(drawn.row[drawn.row >= 0], _repeats(cohort)[drawn.row >= 0])
    inflation = drawn.mass[0].sum(axis=1)[drawn.row] / alike[drawn.row]
    uses = {column.term: column.uses for column in cohort.structure.design.columns}
    for true, cause in enumerate(cohort.states.causes):
        for term, values in terms.items():
            # Having a gap may go with the recorded cause, which is no fault of the errors' model.
            is_known = ~cohort.lacks(uses.get(term, []))[rows.cases]
            among = np.flatnonzero((review.true == true) & (review.recorded >= 0) & is_known)
            cases, recorded = rows.take(rows.cases[among]), review.recorded[among]
            errors, p = int(cases.repeats @ (recorded != true)), np.nan
            is_testable = min(errors, cases.repeats.sum() - errors) >= _FEWEST_ERRORS
            if is_testable and np.ptp(values[among], axis=0).any():
                # Choosing by the recorded cause alone leaves odds ratios as they are.
                chosen, tested = among, cases
                if term in chosen_by and _chosen_unevenly(review, cohort, values):
                    chosen = np.repeat(among, cases.repeats.astype(int))
                    tested = as_sampled(rows.take(rows.cases[chosen]), inflation[chosen])
                others = {name: own for name, own in review.terms.items() if name != term}
                given = working_models.of_terms(cohort, others, chosen).design
                common = _common(values[chosen], tested.repeats, errors)
                p = association(tested, review.recorded[chosen], common, given)
            found.append((cause, term, term in review.terms, errors, p))
    return with_note(
        pd.DataFrame(found, columns=["true", "term", "in_formula", "errors", "p"]),
        "A small p says that the errors of that true cause go with the term, given any that are "
        f"in their formula. There is no test under {_FEWEST_ERRORS} errors, or of a term that "
        "does not vary among the reviewed.",
    )


def as_sampled(events: FollowUp, weights: Array) -> FollowUp:
    """Give `events` sampling weights, with each as one subject even if it copies a counted row."""
    subject = np.arange(weights.size)
    return replace(events, subject=subject, weight=weights, weighting="sampling", weight_unit=1.0)


def _chosen_unevenly(review: Review, cohort: Cohort, values: Array) -> bool:
    rows, causes = cohort.follow_up, range(len(cohort.states.causes))
    by_label = (np.flatnonzero(review.recorded == label) for label in causes)
    return any(
        association(rows.take(rows.cases[among]), review.true[among] >= 0, values[among]) < 0.05
        for among in by_label
    )


def _common(values: Array, repeats: Array, errors: int) -> Array:
    """Drop the levels so rare that one error among them would look like a finding."""
    lowest, highest = values == values.min(axis=0), values == values.max(axis=0)
    rarer = np.minimum(repeats @ lowest, repeats @ highest) / repeats.sum()
    return values[:, ~np.all(lowest | highest, axis=0) | (rarer * errors >= 1.5)]
