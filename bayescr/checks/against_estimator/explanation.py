"""Why a posterior and an estimator disagree: each likely reason is removed in turn."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr import advice
from bayescr.checks.against_estimator import crosscheck
from bayescr.checks.against_estimator.crosscheck import CrosscheckRequest
from bayescr.checks.refitting import refit, split_in_time, steady_terms
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.screening import assumptions
from bayescr.cohort.survival.time_grid import quantile_cuts
from bayescr.errors import BayescrError, ConvergenceError, recording
from bayescr.estimands import hazard_ratios
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.estimands.common import intervals
from bayescr.estimators import methods
from bayescr.estimators.methods import METHODS
from bayescr.parameters.vector import Parameters
from bayescr.spec.baseline import Baseline
from bayescr.spec.priors import Priors
from bayescr.spec.specification import Specification

_FEWEST_DRAWS = 50  # effective, which place a mean within a seventh of a standard deviation
_WIDER = 4  # times the prior's scale
_TIED = 0.02  # of those at risk, who share an event's time
_CLOSED = 0.5  # a reason explains a gap if the two then agree, and at most this share of it is left
_IN_PYMC = "what was added in PyMC, or the sampler there"


class CandidateReason(NamedTuple):
    reason: str
    change: str  # completes "they agree ..."
    request: CrosscheckRequest
    spec: Specification | None = None  # fitted again, unless None


def explained_crosscheck(posterior: Posterior, request: CrosscheckRequest) -> pd.DataFrame:
    if request.method is None and not request.options:
        table = crosscheck.by_default(posterior)
    else:
        table = crosscheck.compare(
            posterior.cohort, hazard_ratios.summary(posterior, 0.95), request
        )
    if table["agrees"].all():
        return table
    return crosscheck.with_reason(table, _explain(posterior, table, request))


def _explain(posterior: Posterior, table: pd.DataFrame, request: CrosscheckRequest) -> str:
    """A sentence about the rows of the cross-check's `table` that disagree."""
    cohort, method, gaps = posterior.cohort, str(table["method"][0]), table[~table["agrees"]]
    corrected = METHODS[method].corrected(cohort)
    conflicts = [
        conflict for bound_mechanism in corrected for conflict in bound_mechanism.conflicts(cohort)
    ]
    in_doubt = {cohort.structure.coefficients[position].column for position in gaps.index}
    for conflict in conflicts:
        if conflict.everywhere or in_doubt & set(conflict.columns):
            return f"The likely reason is {conflict.reason}."
    trials, tried = list(_trials(cohort, method, request)), list[str]()
    if posterior.origin:
        trials.insert(0, CandidateReason(_IN_PYMC, f"with {advice.FIT}", request, cohort.spec))
    for trial in trials:
        if posterior.origin and trial.spec and _IN_PYMC not in (trial.reason, *tried):
            continue  # this refit would drop what was added too, and take the blame
        try:
            with recording(mute=True):
                after = _repeat(posterior, trial)
        except BayescrError:
            continue  # a trial that fails rules nothing out
        if _closes(gaps, after):
            return f"The reason is {trial.reason}: they agree {trial.change}."
        tried.append(trial.reason)
    if conflicts:
        return f"The likely reason is {conflicts[0].reason}."
    ruled_out = f" It is not {', nor '.join(dict.fromkeys(tried))}." if tried else ""
    return (
        f"No single reason explains the gap.{ruled_out} Read the fit's warnings, and the check of "
        "proportional hazards."
    )


def _trials(cohort: Cohort, method: str, request: CrosscheckRequest) -> Iterator[CandidateReason]:
    """The most specific first. Splitting an effect in time widens its errors, so it comes late."""
    yield from _other_estimators(cohort, method, request)
    yield from _other_posteriors(cohort, request)
    if method == "kl":
        reason = (
            "a misfit of the rate or the formula, which 'kl' and the likelihood weigh differently"
        )
        yield _with_method(reason, "mle", request)


def _with_method(reason: str, method: str, request: CrosscheckRequest) -> CandidateReason:
    call = advice.either(f"crosscheck({method!r})", f"bayescr estimate --method {method}")
    return CandidateReason(reason, f"with {call}", CrosscheckRequest(method, {}, request.cut))


def _other_estimators(
    cohort: Cohort, method: str, request: CrosscheckRequest
) -> Iterator[CandidateReason]:
    by_default, complete = CrosscheckRequest(None, {}, request.cut), cohort.complete.all()
    drops = (method in methods.FACE_VALUE and not complete) or (
        cohort.missing_covariates and method != "mle"
    )
    if METHODS[method].ignored(cohort) or drops:
        reason = f"that {method!r} leaves out cases or corrections that the posterior has"
        yield CandidateReason(reason, f"if {advice.CROSSCHECK} chooses the estimator", by_default)
    elif methods.takes_ratio(method):
        reason = "the estimator's model for the ratio of the baseline hazards"
        if request.options:
            yield CandidateReason(reason, "without the options that were given", by_default)
        suits_kl = method == "profile" and cohort.states.divided is None and complete
        yield _with_method(reason, "kl" if suits_kl else "mle", request)
    elif method in methods.FROM_CURVES:
        yield _with_method(f"an assumption of {method!r} alone", "mle", request)
    is_partial_on_rounded = method != "mle" and cohort.spec.outcome.resolution
    if is_partial_on_rounded and assumptions.tied_share(cohort, cohort.follow_up.cases) > _TIED:
        reason = "the many tied times, which shrink a partial likelihood's estimates"
        yield _with_method(reason, "mle", request)


def _other_posteriors(cohort: Cohort, request: CrosscheckRequest) -> Iterator[CandidateReason]:
    spec, parameters = cohort.spec, Parameters()
    for bound_mechanism in cohort.bound_mechanisms.values():
        bound_mechanism.factors(cohort, parameters)
    if parameters.quantities and not request.is_cut:
        reason = "the cohort's updating of the bias parameters"
        yield CandidateReason(reason, f"with {advice.FIT_CUT}", request._replace(cut=True), spec)
    usual = Baseline(ratio_effects=spec.baseline.ratio_effects)
    if spec.baseline != usual:
        yield CandidateReason(
            "the stated Baseline", "with the default one", request, replace(spec, baseline=usual)
        )
    vague = replace(spec, priors=Priors(scale=_WIDER * max(spec.priors.scale, Priors().scale)))
    yield CandidateReason("the prior of the hazard ratios", "under a wide one", request, vague)
    terms, knots = steady_terms(cohort.structure), quantile_cuts(cohort.follow_up, 3)
    if terms and knots:
        change = f"once the effects may change with time; see {advice.PROPORTIONAL_HAZARDS}"
        split = split_in_time(replace(spec, priors=Priors()), terms, knots)
        yield CandidateReason("hazards that are not proportional", change, request, split)


def _repeat(posterior: Posterior, trial: CandidateReason) -> pd.DataFrame:
    if trial.spec is None:
        return crosscheck.compare(
            posterior.cohort, hazard_ratios.summary(posterior, 0.95), trial.request
        )
    changed = refit(posterior, trial.spec, cut=trial.request.cut)
    if changed.ess < _FEWEST_DRAWS:
        raise ConvergenceError("The normal approximation is too poor to place the posterior mean.")
    summary = intervals.table(
        changed.cohort.structure.labels, intervals.from_draws(changed.beta, 0.95)
    )
    return crosscheck.compare(changed.cohort, summary, trial.request)


def _closes(gaps: pd.DataFrame, after: pd.DataFrame) -> bool:
    for row in gaps.itertuples():
        same_term = (after["term"] == row.term) | after["term"].str.startswith(f"{row.term} @ ")
        now = after[same_term & (after["outcome"] == row.outcome)]
        left = np.abs((now["posterior"] - now["estimate"]).mean()) / abs(
            row.posterior - row.estimate
        )
        if not (now["agrees"].all() and left <= _CLOSED):
            return False
    return True
