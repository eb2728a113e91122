"""Running an estimator between its checks, with its failures put into the analyst's words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import frequentist as fq
from bayescr import advice
from bayescr.cohort.building import complete_cases
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design import weights
from bayescr.cohort.screening import assumptions, few_events
from bayescr.errors import (
    AssumptionWarning,
    ConvergenceError,
    ConvergenceWarning,
    DataWarning,
    SpecError,
    choose,
    listing,
)
from bayescr.estimators import methods
from bayescr.estimators.methods import METHODS
from bayescr.mechanisms.misclassified import checks
from bayescr.mechanisms.misclassified.bound_mechanism import BoundMisclassified, exposures_of
from bayescr.mechanisms.missingness import BoundMissingness
from bayescr.messages import Finding, Message, named
from bayescr.warning import recording, warn


class Solution(NamedTuple):
    """An estimator's result, with the cohort that it used and what a reader must be told."""

    cohort: Cohort
    method: str
    options: dict[str, Any]
    result: fq.Result  # the coefficients of a cause with no solution are NaN
    notes: tuple[str, ...]
    warnings: tuple[Finding, ...]  # the cohort's, and then the estimator's


def solve(cohort: Cohort, method: str | None, options: dict[str, Any]) -> Solution:
    """Run an estimator between its checks. None picks the method that suits the mechanisms."""
    cohort.require_events()
    method = methods.suitable_method(cohort) if method is None else method
    method = choose("method", method, METHODS)
    estimator = METHODS[method]
    for name in options:
        choose(f"option of {method!r} called", name, estimator.options)
    with recording() as raised:
        notes = []
        if cohort.missing_covariates and method != "mle":
            count = cohort.count_subjects(cohort.incomplete)
            notes.append(
                f"{method!r} leaves out the {count:,} subjects with gaps in covariates; 'mle' and "
                f"{advice.FIT} keep them."
            )
            warn(DataWarning, "gaps_left_out", notes[0], count=count)
            cohort = complete_cases(cohort)
        notes += [*_mechanism_notes(cohort, method), *_design_notes(cohort)]
        _check_data(cohort, method)
        all_options = methods.default_options(cohort, method) | options
        with translated(cohort, method):
            result = estimator.run(cohort, notes, **all_options)
        _check_result(cohort, method, result)
    warnings = (*cohort.warnings, *raised)
    return Solution(cohort, method, options, result, tuple(map(Message.of, notes)), warnings)


@contextmanager
def translated(cohort: Cohort, method: str) -> Iterator[None]:
    """Turn the errors of `frequentist` into `SpecError` and `ConvergenceError`, with advice."""
    try:
        yield
    except fq.InputError as error:
        raise SpecError(f"{method!r} does not apply. {error}") from error
    except (fq.NoSolutionError, np.linalg.LinAlgError) as error:
        cure = _advice(cohort, method, getattr(error, "parameters", ()))
        raise ConvergenceError(f"{method!r} has no solution. {error} {cure}".strip()) from error


def _check_data(cohort: Cohort, method: str) -> None:
    if not cohort.axes[0].known.any() and method != "mle":
        raise SpecError(
            f"{method!r} needs some events whose cause is known. Use 'mle' or {advice.FIT}."
        )
    if method not in methods.WEIGHTED:  # which have no model of the errors
        for bound_mechanism in METHODS[method].corrected(cohort):
            bound_mechanism.check(cohort)
    methods.require_mechanism(cohort, method)
    if method in methods.FROM_CURVES:
        p = checks.validation_p(cohort, exposures_of(cohort))
        if p < assumptions.LEVEL:
            warn(
                AssumptionWarning,
                "validation_by_outcome",
                f"Being validated goes with the outcome (p = {p:.1g}), which biases {method!r}. "
                f"Use 'mle' or {advice.FIT}, which allow for that.",
                p=p,
            )


def _check_result(cohort: Cohort, method: str, result: fq.Result) -> None:
    unsolved = np.isnan(result.coefficients)
    if unsolved.any():
        outcomes = dict.fromkeys(np.array(cohort.structure.labels["outcome"])[unsolved])
        cure = _advice(cohort, method, np.flatnonzero(unsolved).tolist())
        warn(
            ConvergenceWarning,
            "cause_unsolved",
            f"{method!r} has no solution for {listing(outcomes)}, whose rows are left empty. The "
            f"other causes' hazard ratios are not affected. {cure}",
            outcomes=list(outcomes),
        )
    if result.influence is not None:
        if cohort.spec.is_complex:
            cure = few_events.UNDER_DESIGN
        elif result.model is None:
            cure = f"Use {advice.FIT}."
        else:
            cure = f"Use {advice.MODEL_BASED}, or {advice.FIT}."
        few_events.check_events(cohort, cure, ~unsolved)
    for bound_mechanism in METHODS[method].corrected(cohort):
        if isinstance(bound_mechanism, BoundMisclassified):
            for exposure in bound_mechanism.exposures:
                checks.check_unseen_errors(exposure)


def _advice(cohort: Cohort, method: str, at_fault: Sequence[int]) -> str:
    """Say why an estimator may have no solution, and what to do.

    `at_fault` holds positions among the parameters, of which the coefficients come first.
    """
    corrected = METHODS[method].corrected(cohort) if method in METHODS else []
    for bound_mechanism in corrected:
        if isinstance(bound_mechanism, BoundMissingness) and bound_mechanism.unidentified(cohort):
            return "The missingness shift is not identified: fix cause_effect, or give it a prior."
    if separated := assumptions.separated(cohort):
        return (
            f"There is complete separation in {listing(separated, quote=named)}: all events of "
            "that outcome have the same extreme value, so the hazard ratio is 0 or infinite. "
            f"Merge levels, drop the term for that cause, or use {advice.FIT}."
        )
    names = cohort.structure.coefficient_names
    if coefficients := [names[position] for position in at_fault if position < len(names)]:
        rate = " or the misattribution rate leaves too few true events in some group,"
        return (
            f"At fault: {listing(coefficients, quote=named)}. There is "
            f"separation,{rate if cohort.misattribution_rates else ''} or too few events. "
            f"Simplify that term, or use {advice.FIT}."
        )
    if at_fault:
        return (
            "At fault is a baseline or a mechanism's own model, as when a cause or subtype has no "
            "known case in some stratum, period or level. Simplify the ratio (ratio, "
            f"ratio_by_stratum, Baseline's ratio_effects), or use {advice.FIT}."
        )
    return ""


def uncorrected(cohort: Cohort, method: str) -> str:
    """Say which mechanisms an estimator ignores, unless it is meant to be at face value."""
    ignored = METHODS[method].ignored(cohort)
    if not ignored or method in methods.FACE_VALUE:
        return ""
    names = " and ".join(dict.fromkeys(type(mechanism).__name__ for mechanism in ignored))
    return f"{method!r} makes no correction for the model's {names}; 'mle' does."


def _mechanism_notes(cohort: Cohort, method: str) -> list[str]:
    notes = []
    if note := uncorrected(cohort, method):
        notes.append(note)
        if not all(isinstance(each, methods.OPTIONAL) for each in METHODS[method].ignored(cohort)):
            warn(AssumptionWarning, "no_correction", note, method=method)
    for bound_mechanism in METHODS[method].corrected(cohort):
        notes += bound_mechanism.words(cohort).notes
    return notes


def _design_notes(cohort: Cohort) -> list[str]:
    spec, small, notes = cohort.spec, cohort.small_strata, []
    weights.ask_meaning(
        spec,
        f"The estimators' errors take them as sampling weights, but {advice.FIT} takes them as "
        "counts.",
    )
    if spec.weights is not None and spec.weighting != "counts":
        notes.append("The errors treat the weights as sampling weights.")
    if spec.cluster:
        clusters = cohort.structure.facts["clusters"]
        notes.append(f"The errors allow for {clusters:,} clusters of {listing(spec.cluster)}.")
    if small is not None and small.cluster is not None:
        notes.append(f"{small.words}, so the errors treat each of them as a cluster.")
    elif small is not None:
        warn(
            AssumptionWarning,
            "strata_across_clusters",
            f"{small.words}. The errors should treat them as clusters, but cannot, because they "
            "cut across the subjects or the stated clusters. So the errors may be too small. Fit "
            "it with and without the clusters, and report the larger ones.",
        )
    return notes


def recorded_effects(cohort: Cohort) -> pd.DataFrame:
    """Estimate the effects of each validated exposure's recorded levels, given its true ones."""
    with translated(cohort, "nondifferential"):
        return checks.nondifferential(cohort, exposures_of(cohort))
