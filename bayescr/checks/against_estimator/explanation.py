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
from bayescr.errors import BayescrError, ConvergenceError
from bayescr.estimands import hazard_ratios
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.estimands.common import intervals
from bayescr.estimators import methods
from bayescr.estimators.methods import METHODS
from bayescr.parameters.vector import Parameters
from bayescr.spec.baseline import Baseline
from bayescr.spec.priors import Priors
from bayescr.spec.specification import Specification
from bayescr.warning import recording

_FEWEST_DRAWS = 50  # effective, which place a mean within a seventh of a standard deviation
_WIDER = 4  # times the prior's scale
_TIED = 0.02  # ties are suspected if this share of those at risk has an event's time
_CLOSED = 0.5  # a reason holds if the two then agree, with at most this share of the difference


class _Trial(NamedTuple):
    """A possible reason for a disagreement, and the change that would remove it."""

    reason: str
    change: str  # completes "they agree ..."
    request: CrosscheckRequest
    spec: Specification | None = None  # fitted again, unless None


def explained_crosscheck(posterior: Posterior, request: CrosscheckRequest) -> pd.DataFrame:
    """Return the cross-check, with the reason for any disagreement in its note."""
    if request.method is None and not request.options:
        table = crosscheck.by_default(posterior)
    else:
        table = _compare(posterior, request)
    if table["agrees"].all():
        return table
    return crosscheck.with_reason(table, _explain(posterior, table, request))


def _compare(posterior: Posterior, request: CrosscheckRequest) -> pd.DataFrame:
    return crosscheck.compare(posterior.cohort, hazard_ratios.summary(posterior, 0.95), request)


def _explain(posterior: Posterior, table: pd.DataFrame, request: CrosscheckRequest) -> str:
    """Return a sentence on why some rows of the cross-check's `table` disagree."""
    cohort, method, disputed = posterior.cohort, str(table["method"][0]), table[~table["agrees"]]
    corrected = METHODS[method].corrected(cohort)
    conflicts = [conflict for bound in corrected for conflict in bound.conflicts(cohort)]
    in_doubt = {cohort.structure.coefficients[position].column for position in disputed.index}
    for conflict in conflicts:
        if conflict.everywhere or in_doubt & set(conflict.columns):
            return f"The likely reason is {conflict.reason}."
    trials, tried = list(_trials(cohort, method, request)), list[str]()
    added = "what was added in PyMC, or the sampler there"
    plain_refit = _Trial(added, f"with {advice.FIT}", request, cohort.spec)
    may_refit = not posterior.origin  # any refit drops what was added, and would take the blame
    for trial in [plain_refit, *trials] if posterior.origin else trials:
        if trial.spec and not may_refit and trial is not plain_refit:
            continue
        try:
            with recording(mute=True):
                after = _repeat(posterior, trial)
        except BayescrError:
            continue  # a trial that fails rules nothing out
        if _closes(disputed, after):
            return f"The reason is {trial.reason}: they agree {trial.change}."
        tried.append(trial.reason)
        may_refit = may_refit or trial is plain_refit
    if conflicts:
        return f"The likely reason is {conflicts[0].reason}."
    ruled_out = f" It is not {', nor '.join(dict.fromkeys(tried))}." if tried else ""
    return (
        f"No single reason explains the gap.{ruled_out} Read the fit's warnings, and the check of "
        "proportional hazards."
    )


def _trials(cohort: Cohort, method: str, request: CrosscheckRequest) -> Iterator[_Trial]:
    """Yield the reasons to try, the most specific first.

    Splitting an effect in time widens its errors, so it comes late.
    """
    yield from _other_estimators(cohort, method, request)
    yield from _other_posteriors(cohort, request)
    if method == "kl":
        reason = (
            "a misfit of the rate or the formula, which 'kl' and the likelihood weigh differently"
        )
        yield _with_method(reason, "mle", request)


def _with_method(reason: str, method: str, request: CrosscheckRequest) -> _Trial:
    call = advice.python_or_cli(f"crosscheck({method!r})", f"bayescr estimate --method {method}")
    return _Trial(reason, f"with {call}", CrosscheckRequest(method, {}, request.cut))


def _other_estimators(cohort: Cohort, method: str, request: CrosscheckRequest) -> Iterator[_Trial]:
    by_default, complete = CrosscheckRequest(None, {}, request.cut), cohort.complete.all()
    drops_cases = method in methods.FACE_VALUE and not complete
    drops_subjects = cohort.missing_covariates and method != "mle"
    if METHODS[method].ignored(cohort) or drops_cases or drops_subjects:
        reason = f"that {method!r} leaves out cases or corrections that the posterior has"
        yield _Trial(reason, f"if {advice.CROSSCHECK} chooses the estimator", by_default)
    elif methods.takes_ratio(method):
        reason = "the estimator's model for the ratio of the baseline hazards"
        if request.options:
            yield _Trial(reason, "without the options that were given", by_default)
        suits_kl = method == "profile" and cohort.states.divided is None and complete
        yield _with_method(reason, "kl" if suits_kl else "mle", request)
    elif method in methods.FROM_CURVES:
        yield _with_method(f"an assumption of {method!r} alone", "mle", request)
    is_partial_on_rounded = method != "mle" and cohort.spec.outcome.resolution
    if is_partial_on_rounded and assumptions.tied_share(cohort, cohort.follow_up.cases) > _TIED:
        reason = "the many tied times, which shrink a partial likelihood's estimates"
        yield _with_method(reason, "mle", request)


def _other_posteriors(cohort: Cohort, request: CrosscheckRequest) -> Iterator[_Trial]:
    spec, parameters = cohort.spec, Parameters()
    for bound_mechanism in cohort.bound_mechanisms.values():
        bound_mechanism.factors(cohort, parameters)
    if parameters.quantities and not request.is_cut:
        reason = "the cohort's updating of the bias parameters"
        yield _Trial(reason, f"with {advice.FIT_CUT}", request._replace(cut=True), spec)
    usual = Baseline(ratio_effects=spec.baseline.ratio_effects)
    if spec.baseline != usual:
        unstated = replace(spec, baseline=usual)
        yield _Trial("the stated Baseline", "with the default one", request, unstated)
    vague = replace(spec, priors=Priors(scale=_WIDER * max(spec.priors.scale, Priors().scale)))
    yield _Trial("the prior of the hazard ratios", "under a wide one", request, vague)
    terms, knots = steady_terms(cohort.structure), quantile_cuts(cohort.follow_up, 3)
    if terms and knots:
        change = f"once the effects may change with time; see {advice.PROPORTIONAL_HAZARDS}"
        split = split_in_time(replace(spec, priors=Priors()), terms, knots)
        yield _Trial("hazards that are not proportional", change, request, split)


def _repeat(posterior: Posterior, trial: _Trial) -> pd.DataFrame:
    """Repeat the cross-check with a trial's change."""
    if trial.spec is None:
        return _compare(posterior, trial.request)
    changed = refit(posterior, trial.spec, cut=trial.request.cut)
    if changed.ess < _FEWEST_DRAWS:
        raise ConvergenceError("The normal approximation is too poor to place the posterior mean.")
    labels = changed.cohort.structure.labels
    summary = intervals.table(labels, intervals.from_draws(changed.beta, 0.95))
    return crosscheck.compare(changed.cohort, summary, trial.request)


def _closes(disputed: pd.DataFrame, after: pd.DataFrame) -> bool:
    """Tell whether every `disputed` row agrees `after` a trial, and has come much closer."""
    for row in disputed.itertuples():
        same_term = (after["term"] == row.term) | after["term"].str.startswith(f"{row.term} @ ")
        now = after[same_term & (after["outcome"] == row.outcome)]
        difference = (now["posterior"] - now["estimate"]).mean()
        left = np.abs(difference) / abs(row.posterior - row.estimate)
        if not (now["agrees"].all() and left <= _CLOSED):
            return False
    return True
