"""A posterior beside the matching estimator."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from bayescr.cohort.building import build_cohort
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design.coefficients import ratio_order
from bayescr.errors import ConvergenceError, SpecError, listing
from bayescr.estimands import hazard_ratios
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.estimands.wald.estimated import Estimated, Wald
from bayescr.estimators import methods
from bayescr.estimators.methods import METHODS
from bayescr.estimators.solving import Solution, solve
from bayescr.messages import Finding, Message, named
from bayescr.parameters.vector import Parameters, like
from bayescr.spec.outcome import EFFECT_ORDERS
from bayescr.spec.priors import Beta
from bayescr.support.printing import with_note
from bayescr.warning import recording

_CASES_EACH = 5  # the fewest fully typed cases for each parameter of a ratio that is worth trying
_TERMS_IN_TIME = {"piecewise": 3, "log": 2, "constant": 1}


class CrosscheckRequest(NamedTuple):
    """The estimator to compare with, where None is the default, and its options."""

    method: str | None
    options: dict[str, Any]
    cut: bool | None  # as the posterior was fitted

    @property
    def is_cut(self) -> bool:
        """Tell whether the posterior may hold any bias parameter at its prior."""
        return self.cut is not False


class _Comparator(NamedTuple):
    wald: Wald
    notes: list[str]
    warnings: list[Finding]  # that the posterior does not have too


def by_default(posterior: Posterior) -> pd.DataFrame:
    """Return the default cross-check, without the search for a reason."""
    request = CrosscheckRequest(None, {}, posterior.cut)
    return _compared(hazard_ratios.summary(posterior, 0.95), _default(posterior), request)


def estimator(posterior: Posterior) -> Wald:
    """Return the estimates and covariance of the default cross-check's estimator."""
    return _default(posterior).wald


def compare(cohort: Cohort, summary: pd.DataFrame, request: CrosscheckRequest) -> pd.DataFrame:
    """Solve the requested estimator, and tabulate it beside a posterior's `summary`."""
    return _compared(summary, _solved(cohort, request), request)


def _default(posterior: Posterior) -> _Comparator:
    request = CrosscheckRequest(None, {}, posterior.cut)
    return posterior.cache.once("cross-check", lambda: _solved(posterior.cohort, request))


def _solved(cohort: Cohort, request: CrosscheckRequest) -> _Comparator:
    if request.is_cut:
        cohort = _with_weighed_priors(cohort)
    with recording(mute=request.method is None):
        solution = solve_matching(cohort, request)
    new_warnings = [text for text in solution.warnings if text not in cohort.warnings]
    return _Comparator(Estimated(solution).wald, list(solution.notes), new_warnings)


def _with_weighed_priors(cohort: Cohort) -> Cohort:
    """Give the estimator what a cut keeps of each probability's prior, as a beta distribution."""
    parameters, mechanisms = Parameters(), cohort.spec.mechanisms
    for bound_mechanism in cohort.bound_mechanisms.values():
        bound_mechanism.factors(cohort, parameters)
    for positions, draws, _ in parameters.allowed:
        item = parameters.items[positions[0]]
        for parameter in cohort.bias_parameters():
            if parameter.name == item.name and isinstance(item.prior, Beta):
                mechanisms = parameter.with_value(mechanisms, like(item.prior, draws[:, 0]))
    if mechanisms is cohort.spec.mechanisms:
        return cohort
    with recording(mute=True):
        spec = replace(cohort.spec, mechanisms=mechanisms)
        return build_cohort(spec, cohort.table, cohort.structure)


def _compared(
    summary: pd.DataFrame, solved: _Comparator, request: CrosscheckRequest
) -> pd.DataFrame:
    """Tabulate both results, and whether they agree (docs/methods.md, "The cross-check")."""
    method = solved.wald.method
    other = solved.wald.combine(np.eye(len(summary)), 0.95)._asdict()
    z = (summary["estimate"] - other["estimate"]) / other["se"]
    # Both come from the same data. If the posterior is the more precise, their difference has
    # variance se^2 - sd^2 (Hausman 1978), and one of over a standard error can be mere noise.
    noise = np.sqrt(np.maximum(1 - (summary["se"] / other["se"]) ** 2, 0))
    critical = -scipy.special.ndtri(0.025 / max(len(z), 1))
    agrees = z.abs() <= np.maximum(1.0, critical * noise)
    if z.isna().any():  # a cause that the estimator cannot solve neither agrees nor disagrees
        agrees = agrees.astype("boolean").mask(z.isna())
    table = summary[["outcome", "term"]].assign(
        method=method,
        posterior=summary["estimate"],
        posterior_sd=summary["se"],
        estimate=other["estimate"],
        se=other["se"],
        z=z,
        agrees=agrees,
    )
    in_code = named(f"method {method}", f" ({method!r})")
    verdict = (
        f"The {'cut posterior' if request.is_cut else 'posterior'} means were compared with "
        f"{METHODS[method].title}{in_code}: {_agreement(table)}."
    )
    return _noted(table, [verdict, *solved.notes], solved.warnings)


def with_reason(table: pd.DataFrame, reason: str) -> pd.DataFrame:
    """Add the reason for a disagreement to a cross-check's note, after its verdict."""
    verdict, *notes = table.attrs["sentences"]
    return _noted(table, [f"{verdict.packed} {reason}", *notes], table.attrs["warnings"])


def _noted(table: pd.DataFrame, sentences: list[str], warnings: list[Finding]) -> pd.DataFrame:
    worded = list(map(Message.of, sentences))
    note = " ".join([*worded, *warnings])
    return with_note(table, note, verdict=worded[0], sentences=worded, warnings=warnings)


def _agreement(table: pd.DataFrame) -> str:
    z, agrees = table["z"], table["agrees"]
    if not len(table):
        return "the model has no coefficients"
    largest = f"(largest gap {z.abs().max():.2f} standard errors)"
    if not agrees.all():
        names = listing(table["outcome"][~agrees] + ": " + table["term"][~agrees], quote=named)
        return f"they disagree on {names} {largest}"
    counted = "the coefficient" if len(z) == 1 else f"all {z.count()} coefficients"
    if z.isna().any():
        counted += " that have an estimate"
    return f"they agree on {counted} {largest}"


def solve_matching(cohort: Cohort, request: CrosscheckRequest) -> Solution:
    """Solve the requested estimator, or by default the nearest to the posterior's assumptions.

    If the default has no solution, "mle" stands in.
    """
    if request.method is not None:
        return _richest(cohort, request.method, request.options)
    method, options = methods.suitable_method(cohort), request.options
    if request.is_cut and method in methods.FROM_CURVES:
        method = "mle"  # those let the cohort update an uncertain error matrix, which a cut forbids
    if cohort.states.divided is None and methods.takes_ratio(method):
        options = {"ratio": "piecewise", **options}  # the posterior's baselines are free
    try:
        return _richest(cohort, method, options)
    except (ConvergenceError, SpecError) as failure:
        if method == "mle":
            raise
        try:
            solution = _richest(cohort, "mle", {})
        except ConvergenceError:
            raise failure from None
        note = f"{method!r} had no solution here, so 'mle' stands in."
        return solution._replace(notes=(note, *solution.notes))


def _richest(cohort: Cohort, method: str, options: dict[str, Any]) -> Solution:
    """Solve with the richest ratio of the subtypes' baselines that has a solution.

    That comes nearest to the posterior, in which each subtype has its own baseline.
    """
    has_ratio = method == "mle" or methods.takes_ratio(method)
    if has_ratio and cohort.states.divided is not None and cohort.spec.baseline.ratio == "adaptive":
        for design, over_time in _ratios(cohort):
            baseline = replace(cohort.spec.baseline, ratio=over_time, ratio_effects=design)
            richer = replace(cohort, spec=replace(cohort.spec, baseline=baseline))
            with suppress(ConvergenceError), recording(mute=True):
                solution = solve(richer, method, options)
                note = f"The subtypes' baselines had the {design} design."
                return solution._replace(notes=(*solution.notes, note))
    return solve(cohort, method, options)


def _ratios(cohort: Cohort) -> Iterator[tuple[str, str]]:
    """Yield the designs and forms in time that the typed cases might support, richest first."""
    states, follow_up = cohort.states, cohort.follow_up
    typed = (follow_up.repeats[follow_up.cases] * cohort.complete) @ cohort.compatible  # (K,)
    typed = typed * (states.cause == states.divided)
    traits = len(states.traits)
    designs = {min(order, traits): name for name, order in EFFECT_ORDERS.items() if order}
    for order in sorted(designs, reverse=True):
        contrasts = states.contrasts(order, scored=False)
        all_seen = all(typed @ contrast.loading for contrast in contrasts)
        if order < min(ratio_order(cohort.spec), traits) or not all_seen:
            continue
        for over_time, terms in _TERMS_IN_TIME.items():
            parameters = terms * len(contrasts) * len(cohort.structure.strata)
            if order == 1 or typed.sum() >= _CASES_EACH * parameters:
                yield designs[order], over_time
