"""The list of estimators, the choice among them, and their failures put into the analyst's
words.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import frequentist as fq
from bayescr.classical import causes, exposures, inputs
from bayescr.cohort import assumptions, few_events, rate_checks, weights
from bayescr.cohort.cohort import Cohort
from bayescr.errors import (
    AssumptionWarning,
    ConvergenceError,
    ConvergenceWarning,
    SpecError,
    choose,
    listing,
    warn,
)
from bayescr.spec.mechanisms import Auxiliary, Misattribution, Misclassified, Missingness
from bayescr.spec.priors import Validation


class Method(NamedTuple):
    title: str
    run: Callable[..., fq.Result]
    corrects: tuple[type, ...] = ()


def _partial(method: str) -> Callable[..., fq.Result]:
    return partial(causes.partial_likelihood, method)


METHODS = {
    "cox": Method("cause-specific Cox regression", causes.cox),
    "complete_case": Method("complete-case Cox regression", causes.complete_case),
    "kl": Method("Ha's Kullback-Leibler estimator", causes.kl, (Misattribution,)),
    "profile": Method("Ha's profile likelihood", _partial("profile"), (Misattribution,)),
    "two_stage": Method("Chatterjee et al.'s two-stage estimator", causes.two_stage),
    "goetghebeur_ryan": Method("Goetghebeur and Ryan's estimator", causes.two_stage),
    "dewanji": Method("Dewanji's partial likelihood", _partial("dewanji")),
    "auxiliary": Method(
        "Nevo et al.'s partial likelihood with auxiliary variables",
        _partial("auxiliary"),
        (Auxiliary,),
    ),
    "nmar": Method(
        "Nevo et al.'s partial likelihood for causes missing not at random",
        _partial("nmar"),
        (Auxiliary, Missingness),
    ),
    "transformed_km": Method(
        "Zucker and Spiegelman's estimator", exposures.transformed_km, (Misclassified,)
    ),
    "hybrid": Method(
        "Zucker and Spiegelman's hybrid estimator", exposures.hybrid, (Misclassified,)
    ),
    "weibull": Method("Weibull maximum likelihood", exposures.weibull, (Misclassified,)),
    "mle": Method(
        "piecewise-exponential maximum likelihood",
        causes.mle,
        (Misattribution, Auxiliary, Missingness, Misclassified),
    ),
}


class Solution(NamedTuple):
    method: str
    result: fq.Result
    notes: list[str]


def suitable_method(cohort: Cohort) -> str:
    plain = cohort.states.divided is None and cohort.complete.all()
    if cohort.classes is not None:
        internal = [one.way == "truth" for one in cohort.classes.exposures]
        if (
            exposures.objection(cohort)
            or any(internal) != all(internal)
            or assumptions.validation_p(cohort) < assumptions.LEVEL
            or cohort.classes.possible.sum(axis=1).max() == 1
        ):
            return "mle"
        return "hybrid" if all(internal) else "transformed_km"
    if cohort.errors:
        if plain and not cohort.auxiliaries:
            return "kl"
        return (
            "profile" if cohort.small_strata is not None and cohort.small_strata.matched else "mle"
        )
    if cohort.missingness is not None:
        return "nmar"
    if cohort.auxiliaries:
        return "auxiliary"
    if plain:
        return "cox"
    if assumptions.missingness_p(cohort) < assumptions.LEVEL:
        return "dewanji"
    return "goetghebeur_ryan" if cohort.states.divided is None else "two_stage"


def options_of(method: str) -> list[str]:
    parameters = inspect.signature(METHODS[method].run).parameters.values()
    return [one.name for one in parameters if one.kind is one.KEYWORD_ONLY]


def solve(cohort: Cohort, method: str | None, options: dict[str, Any]) -> Solution:
    cohort.require_events()
    method = suitable_method(cohort) if method is None else choose("method", method, METHODS)
    for name in options:
        choose(f"option of {method!r} called", name, options_of(method))
    if method == "goetghebeur_ryan":
        options = {"missingness": causes.declared_missingness(cohort), **options}
    corrects = METHODS[method].corrects
    notes = [*_caveats(cohort, method), *_design_notes(cohort)]
    if Misattribution in corrects:
        rate_checks.check_rates(cohort)
    if Misclassified in corrects:
        check_exposures(cohort)
    if (
        method in ("hybrid", "transformed_km")
        and (p := assumptions.validation_p(cohort)) < assumptions.LEVEL
    ):
        warn(
            AssumptionWarning,
            f"Being validated goes with the outcome (p = {p:.1g}), which biases {method!r}. Use "
            "'mle' or fit(), which allow for that.",
        )
    identified = Missingness not in corrects or assumptions.check_identified(cohort)
    with translated(cohort, method, identified=identified):
        result = METHODS[method].run(cohort, notes, **options)
    _check_result(cohort, method, result)
    return Solution(method, result, notes)


def _check_result(cohort: Cohort, method: str, result: fq.Result) -> None:
    unsolved = np.isnan(result.coefficients)
    if unsolved.any():
        outcomes = dict.fromkeys(np.array(cohort.structure.labels["outcome"])[unsolved])
        advice = _advice(cohort, fq.NoSolutionError("", np.flatnonzero(unsolved).tolist()), True)
        warn(
            ConvergenceWarning,
            f"{method!r} has no solution for {listing(outcomes)}, whose rows are left empty. The "
            f"other causes' hazard ratios are not affected. {advice}",
        )
    if result.influence is not None:
        cure = "Use fit()." if result.model is None else "Use summary(kind='model'), or fit()."
        few_events.check_events(
            cohort, few_events.UNDER_DESIGN if cohort.spec.is_complex else cure, ~unsolved
        )
    if method in ("transformed_km", "hybrid", "weibull", "mle"):
        assumptions.check_validated(cohort)


def check_exposures(cohort: Cohort) -> None:
    assumptions.check_accuracy(cohort)
    assumptions.check_prevalence(cohort)
    try:
        table = exposures.nondifferential(cohort)
    except (SpecError, fq.FrequentistError):
        return  # no validated subjects, or too few events among them to test anything
    for column, p in table.groupby("column")["p"].first().items():
        if p < assumptions.LEVEL:
            warn(
                AssumptionWarning,
                f"The error in {column!r} looks differential: among the validated subjects the "
                f"recorded level predicts events beyond the true one (p = {p:.1g}). The "
                "correction assumes that it does not; see nondifferential().",
            )


@contextmanager
def translated(cohort: Cohort, method: str, *, identified: bool = True) -> Iterator[None]:
    try:
        yield
    except fq.InputError as error:
        raise SpecError(f"{method!r} does not apply. {error}") from error
    except (fq.NoSolutionError, np.linalg.LinAlgError) as error:
        raise ConvergenceError(
            f"{method!r} has no solution. {error} {_advice(cohort, error, identified)}".strip()
        ) from error


def _advice(cohort: Cohort, error: Exception, identified: bool) -> str:
    labels = [one.label for one in cohort.structure.coefficients]
    places = getattr(error, "parameters", ())
    if not identified:
        return "The missingness shift is not identified: fix cause_effect, or give it a prior."
    if separated := assumptions.separated(cohort):
        return (
            f"There is complete separation in {listing(separated)}: all events of that outcome "
            "have the same extreme value, so the hazard ratio is 0 or infinite. Merge levels, "
            "drop the term for that cause, or use fit()."
        )
    if named := [labels[at] for at in places if at < len(labels)]:
        rate = (
            " or the misattribution rate leaves too few true events in some group,"
            if cohort.errors
            else ""
        )
        return (
            f"At fault: {listing(named)}. There is separation,{rate} or too few events. Simplify "
            "that term, or use fit()."
        )
    if places:
        return (
            "At fault is a baseline or a mechanism's own model, as when a cause or subtype has "
            "no known case in some stratum, period or level. Simplify the ratio (ratio, "
            "ratio_by_stratum, Baseline's ratio_effects), or use fit()."
        )
    return ""


def _caveats(cohort: Cohort, method: str) -> list[str]:
    notes = []
    corrects = METHODS[method].corrects
    ignored = [type(one) for one in cohort.spec.mechanisms if not isinstance(one, corrects)]
    if ignored and method not in ("cox", "complete_case"):
        names = " and ".join(dict.fromkeys(kind.__name__ for kind in ignored))
        notes.append(f"{method!r} makes no correction for the model's {names}; 'mle' does.")
        if Misattribution in ignored or Misclassified in ignored:
            warn(AssumptionWarning, notes[-1])
    uncertain = any(
        not isinstance(prior, float) for error in cohort.errors for prior in error.priors.values()
    )
    if uncertain and Misattribution in corrects:
        notes.append(
            "Each uncertain rate is held at its mean, and its variance is included in the errors."
        )
    stated = [prior for error in cohort.errors for prior in error.priors.values()] * (
        Misattribution in corrects
    )
    if cohort.classes is not None and Misclassified in corrects:
        stated += [prior for one in cohort.classes.exposures for _, _, prior in one.accuracy]
        if any(one.way == "counts" and not one.table.all() for one in cohort.classes.exposures):
            notes.append(
                "An empty cell is not a known zero, so a half was added to its row of the "
                "validation counts."
            )
    for prior in stated:
        if isinstance(prior, Validation) and prior.errors in (0, prior.n):
            mean, variance = inputs.moments(prior)
            notes.append(
                f"{prior} is not a known rate: it enters as {mean:.3g}, with s.d. "
                f"{variance**0.5:.2g}."
            )
    return notes


def _design_notes(cohort: Cohort) -> list[str]:
    spec, small, notes = cohort.spec, cohort.small_strata, []
    weights.ask_meaning(
        spec,
        "The estimators' errors take them as sampling weights, but fit() takes them as counts.",
    )
    if spec.weights is not None and spec.weighting != "counts":
        notes.append("The errors treat the weights as sampling weights.")
    if spec.cluster:
        notes.append(
            f"The errors allow for {cohort.structure.facts['clusters']:,} clusters of "
            f"{listing(spec.cluster)}."
        )
    if small is not None and small.cluster is not None:
        notes.append(f"{small.words}, so the errors treat each of them as a cluster.")
    elif small is not None:
        warn(
            AssumptionWarning,
            f"{small.words}. The errors should treat them as clusters, but cannot, because they "
            "cut across the subjects or the stated clusters. So the errors may be too small. Fit "
            "it with and without the clusters, and report the larger ones.",
        )
    return notes
