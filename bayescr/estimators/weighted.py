"""The weighted Cox estimators: the stages at which a cohort's causes come to light."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import frequentist as fq
from bayescr import advice
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design import working_models
from bayescr.cohort.survival.risk_sets import risk_sets
from bayescr.errors import AssumptionWarning, SpecError, listing
from bayescr.estimators import inputs
from bayescr.formula.standard import standard_design
from bayescr.mechanisms.reviewed.bound_mechanism import BoundReview
from bayescr.mechanisms.reviewed.checks import check_size_for_estimators
from bayescr.messages import named
from bayescr.spec import fields
from bayescr.support.arrays import Array, distinct_rows
from bayescr.warning import warn

_FEWEST_REVIEWED = 10  # of unknown cause, for them to stand for the others of unknown cause
_UNEVEN = 1.25  # the weighted cases over all cases, or its inverse


class _Step(NamedTuple):
    name: str
    among: Array  # (cases,) marks those who reach the step
    seen: Array  # (cases,) marks those who pass it
    reveals: Array  # (cases,) a code for what is then known


class Staged(NamedTuple):
    """The stages at which the cases' states are observed, with their working models."""

    state: Array  # (cases,) of those who pass all their stages
    stages: list[fq.Stage]
    selection: list[str]  # each stage's model in words
    prediction: list[str]


def ipw(cohort: Cohort, notes: list[str], *, missingness: str | None = None) -> fq.Result:
    """Solve Gao and Tsiatis's (2005) inverse-probability-weighted complete-case equations."""
    result = _solve(cohort, notes, staged(cohort, missingness, "1"), augment=False)
    if not 1 / _UNEVEN < (represented := result.details["represented"]) < _UNEVEN:
        warn(
            AssumptionWarning,
            "weights_unrepresentative",
            f"At one stage the weighted cases stand for {represented:.0%} of all. So some kinds "
            "of case are hardly ever seen, or the model of being seen is wrong, which biases "
            f"'ipw'. Use 'aipw' or {advice.FIT}.",
            share=represented,
        )
    return result


def aipw(
    cohort: Cohort,
    notes: list[str],
    *,
    missingness: str | None = None,
    cause_model: str | None = None,
) -> fq.Result:
    """Solve Gao and Tsiatis's (2005) augmented equations, which are doubly robust."""
    return _solve(cohort, notes, staged(cohort, missingness, cause_model), augment=True)


def _solve(cohort: Cohort, notes: list[str], found: Staged, *, augment: bool) -> fq.Result:
    if not found.stages:
        notes.append("Every cause is known, so this is Cox regression on them.")
    else:
        notes.append(
            f"Logistic models gave the chance of being seen: {'; '.join(found.selection)}."
        )
    if augment and found.stages:
        notes.append(f"Multinomial models predicted the cause: {'; '.join(found.prediction)}.")
    cause, effects = np.eye(cohort.states.size)[found.state], inputs.effects(cohort)
    return fq.weighted_cox(
        risk_sets(cohort), cohort.x, cause, found.stages, augment=augment, effects=effects
    )


def staged(
    cohort: Cohort,
    missingness: str | None = None,
    cause_model: str | None = None,
    required: working_models.Terms | None = None,
    *,
    traits: bool = True,
) -> Staged:
    """Return the stages of observation (docs/methods.md, "Weighted Cox regression").

    The working models have the stated formulas, or else the `required` terms and those that the
    cases can afford.
    """
    review = cohort.bound_mechanism(BoundReview)
    if review is not None:
        check_size_for_estimators(review.review, cohort, by_likelihood=False)
    cause, steps = _steps_to_cause(cohort, review)
    possible = cohort.states.cause == cause[:, None]
    state = cause
    if traits:
        possible &= np.all([possible, *(axis.agrees for axis in cohort.axes[1:])], axis=0)
        state = possible.argmax(axis=1)
        passed = np.ones(cause.size, dtype=bool)
        for step in steps:
            passed &= step.seen | ~step.among
        has_traits = passed & (cause == cohort.states.divided)
        steps.append(_Step("the traits", has_traits, possible.sum(axis=1) == 1, state))

    terms = working_models.terms_of(cohort)
    always = {**(review.review.terms if review else {}), **(required or {})}
    stated_selection = _stated(cohort, "missingness", missingness)
    stated_prediction = _stated(cohort, "cause_model", cause_model)
    found = Staged(state, [], [], [])
    for name, among, seen, reveals in steps:
        cases = np.flatnonzero(among)
        if seen[cases].all():
            continue
        if not seen[cases].any():
            raise SpecError(
                f"No case is seen for {name}, so none can stand for the others. Use 'mle' or "
                f"{advice.FIT}."
            )
        known = cases[seen[cases]]
        selection, prediction = stated_selection, stated_prediction
        if selection is None:
            selection = working_models.affordable(cohort, terms, cases, 1 * seen[cases], always)
        if prediction is None:
            prediction = working_models.affordable(cohort, terms, known, reveals[known], always)
        designs = [
            working_models.of_terms(cohort, chosen, cases).design
            for chosen in (selection, prediction)
        ]
        found.stages.append(fq.Stage(cases, seen[cases], *designs))
        found.selection.append(f"for {name}, on {listing(selection, 20, named) or 'no terms'}")
        found.prediction.append(f"for {name}, on {listing(prediction, 20, named) or 'no terms'}")
    return found


def _stated(cohort: Cohort, option: str, formula: str | None) -> working_models.Terms | None:
    if formula is None:
        return None
    repeats = cohort.follow_up.repeats[cohort.follow_up.cases]
    matrix = standard_design(fields.text(option, formula), cohort.case_table, repeats).matrix
    return {formula: matrix} if np.ptp(matrix, axis=0).any() else {}


def _steps_to_cause(cohort: Cohort, bound: BoundReview | None) -> tuple[Array, list[_Step]]:
    """Return the steps that reveal a cause, after the cause (cases,) of each who passes them.

    The vaguest records come first, and the review last.
    """
    causes, repeats = cohort.axes[0], cohort.follow_up.repeats[cohort.follow_up.cases]
    recorded = causes.allowed.argmax(axis=1)
    true = np.full(recorded.size, -1) if bound is None else bound.review.true
    examples, kind = distinct_rows([causes.allowed])
    sets, sizes = causes.allowed[examples], causes.allowed[examples].sum(axis=1)
    remaining, steps, of_review = np.ones(recorded.size, dtype=bool), [], []
    vague = [number for number in np.argsort(-sizes, kind="stable") if sizes[number] > 1]
    for number in list(vague):
        own = kind == number
        if repeats @ (own & (true >= 0)) >= min(_FEWEST_REVIEWED, repeats @ own):
            of_review.append(_Step("the review of unknown causes", own, true >= 0, true))
            remaining &= ~own
            vague.remove(number)
    for number in vague:
        shared = (sets[vague] & sets[number]).sum(axis=1)
        if np.any((shared > 0) & (shared < np.minimum(sizes[vague], sizes[number]))):
            raise SpecError(
                "Partly known causes overlap, which weighting cannot undo. Use 'mle' or "
                f"{advice.FIT}."
            )
        inside = ~(causes.allowed & ~sets[number]).any(axis=1)
        names = np.array(causes.names)[sets[number]]
        name = "the recorded cause" if sets[number].all() else f"which of {listing(names)}"
        steps.append(_Step(name, remaining & inside, kind != number, kind))
        remaining = remaining & (kind != number)
    if bound is None:
        return recorded, steps
    for label in np.flatnonzero(~bound.certain_labels(len(causes.names))):
        name = f"the review of {causes.names[label]!r}"
        of_review.append(_Step(name, remaining & (recorded == label), true >= 0, true))
    return np.where(true >= 0, true, recorded), steps + of_review
