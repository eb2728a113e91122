"""What a review cannot speak for, and what it says against the rest of the model."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayescr import advice
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design import covariates, working_models
from bayescr.cohort.design.clusters import FEW_CLUSTERS
from bayescr.cohort.screening.assumptions import LEVEL, association
from bayescr.errors import AssumptionWarning
from bayescr.mechanisms.reviewed.accuracy import as_sampled
from bayescr.mechanisms.reviewed.sample import Review
from bayescr.messages import private
from bayescr.support.arrays import Array
from bayescr.values import columns
from bayescr.warning import warn

_MATERIAL = 0.02  # of the events with one recorded cause: a smaller unreviewed group is ignored
_FEWEST = 10  # reviewed events with one record, for a test or a sandwich
_SMALL = 150  # reviewed events, below which the estimators' intervals cover too seldom
_MOST_LEVELS = 30  # of a covariate whose levels are each checked


def check_reach(review: Review, doubted: Array, cohort: Cohort) -> None:
    """Warn if a sizeable group of events had no review. `doubted` marks the recorded causes."""
    repeats, found = cohort.follow_up.repeats[cohort.follow_up.cases], []
    for label in np.flatnonzero(doubted):
        among = review.recorded == label
        seen = among & (review.true >= 0)
        if not seen.any():
            continue
        passed_over = 1 - repeats @ seen / (repeats @ among)  # the chance, were it at random
        for words, group in _groups(review, seen, cohort):
            count = repeats @ (group & among)
            if not (group & seen).any() and count > _MATERIAL * (repeats @ among):
                found.append((passed_over**count, count, cohort.states.causes[label], words))
    if found and min(found)[0] < LEVEL / 100:
        _, count, cause, words = min(found)
        warn(
            AssumptionWarning,
            "unreviewed_group",
            f"None of the {count:,.0f} events recorded as {cause!r} with {words} was reviewed. "
            "Every result takes their errors to be like the others', which nothing can check, and "
            "no interval allows for that. Review some of them, or analyse the cohort without them.",
            count=count,
        )


def check_size(review: Review, doubted: Array, cohort: Cohort) -> None:
    """Warn if a `doubted` cause has few reviewed events, or if they lie in few clusters."""
    cases, seen = cohort.follow_up.take(cohort.follow_up.cases), review.true >= 0
    for label in np.flatnonzero(doubted):
        among = review.recorded == label
        if 0 < (count := cases.repeats @ (among & seen)) < min(_FEWEST, cases.repeats @ among):
            warn(
                AssumptionWarning,
                "few_reviewed_of_cause",
                f"Only {count:.0f} of the events recorded as {cohort.states.causes[label]!r} were "
                "reviewed. The errors of the estimators and of nonparametric curves are then far "
                "too small. Report the posterior.",
                count=count,
                cause=cohort.states.causes[label],
            )
    if cases.cluster is not None:
        reviewed, every = (np.unique(own).size for own in (cases.cluster[seen], cases.cluster))
        if reviewed < min(FEW_CLUSTERS, every / 2):
            warn(
                AssumptionWarning,
                "few_reviewed_clusters",
                f"The reviewed events lie in only {reviewed} of the {every} clusters, which is too "
                "few for valid intervals. Fit it with and without the clusters, and report the "
                "wider ones.",
                clusters=reviewed,
            )


def check_size_for_estimators(review: Review, cohort: Cohort, *, by_likelihood: bool) -> None:
    """Warn that an estimator's intervals are too narrow, where a small review stands for many."""
    reviewed = cohort.count_cases(review.true >= 0)
    if reviewed < min(_SMALL, cohort.structure.facts["events"] / 2):
        outvoted = ", and a misfit of the hazards can outvote the review" * by_likelihood
        warn(
            AssumptionWarning,
            "few_reviewed",
            f"Only {reviewed:,} events were reviewed. The intervals of an estimator are then too "
            f"narrow{outvoted}. Report the posterior, from {advice.FIT}.",
            count=reviewed,
        )


def _groups(review: Review, seen: Array, cohort: Cohort) -> Iterator[tuple[str, Array]]:
    """Yield each level of a covariate or stratum, and what lies beyond the reviewed range."""
    table, known = cohort.case_table, cohort.covariates
    for name in dict.fromkeys([cohort.spec.outcome.time, *known, *review.encoder.variables]):
        column = columns.find(table, name)
        if name in known and known[name].levels:
            levels, codes = known[name].levels, covariates.as_recorded(table, known[name])
        elif name in review.encoder.levels:
            levels = review.encoder.levels[name]
            codes = columns.codes_in(column, levels)
        else:
            values = columns.numbers(column)
            if np.any(recorded := seen & ~np.isnan(values)):
                low, high = values[recorded].min(), values[recorded].max()
                yield f"{name} under {private(f'{low:.4g}', 'the lowest reviewed')}", values < low
                yield f"{name} over {private(f'{high:.4g}', 'the highest reviewed')}", values > high
            continue
        for code, level in enumerate(levels if len(levels) <= _MOST_LEVELS else []):
            yield f"{name}={level}", codes == code


def check_unknown_causes(review: Review, cohort: Cohort) -> None:
    """Warn if the reviewed events of unknown cause show that it is not missing at random."""
    rows = cohort.follow_up
    repeats, seen = rows.repeats[rows.cases], review.true >= 0
    at_random = all(words.at_random for words in cohort.words)
    if not at_random or repeats @ (seen & (review.recorded < 0)) < _FEWEST:
        return
    label, weight = review.recorded + 1, rows.weight[rows.cases]
    reviewed = np.bincount(label, weight * seen)
    if not reviewed[np.unique(label)].all():
        return
    chosen = np.repeat(np.flatnonzero(seen), repeats[seen].astype(int))
    inflation = np.bincount(label, weight) / np.maximum(reviewed, 1e-300)
    stands_for = (weight / repeats)[chosen] * inflation[label[chosen]]
    sample = as_sampled(rows.take(rows.cases[chosen]), stands_for)
    given = working_models.of_terms(cohort, working_models.terms_of(cohort), chosen).design
    p = association(sample, review.true[chosen], label[chosen, None] == 0, given)
    if p < LEVEL:
        warn(
            AssumptionWarning,
            "unknown_not_at_random",
            f"In the review, the events of unknown cause have other true causes than the rest (p = "
            f"{p:.1g}), but the model takes them to be missing at random. Use 'aipw', or add "
            "the mechanism for causes that are missing not at random.",
            p=p,
        )
