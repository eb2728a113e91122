"""Why a posterior and an estimator disagree: each likely reason is removed in turn, until they
agree.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescr.classical import methods
from bayescr.cohort import assumptions, rate_checks
from bayescr.cohort.bounds import Bound
from bayescr.cohort.cohort import Cohort, build_cohort
from bayescr.cohort.intervals import quantile_cuts
from bayescr.errors import BayescrError, ConvergenceError, recording
from bayescr.results import tables
from bayescr.results.crosscheck import Request, crosscheck
from bayescr.results.fitting import sample
from bayescr.spec.baseline import Baseline
from bayescr.spec.mechanisms import Misattribution
from bayescr.spec.priors import Priors
from bayescr.spec.sampling import Sampling
from bayescr.spec.specification import Specification

_FEWEST_DRAWS = 50  # effective, which place a mean within a seventh of a standard deviation
_WIDER = 4  # times the prior's scale
_TIED = 0.02  # of those at risk, who share an event's time
# A reason explains a gap if the two then agree, and no more than this share of the gap is left.
_CLOSED = 0.5


class Trial(NamedTuple):
    reason: str
    change: str  # completes "they agree ..."
    request: Request
    spec: Specification | None = None  # fitted again, unless None


def explain(
    cohort: Cohort, posterior: pd.DataFrame, table: pd.DataFrame, request: Request, seed: int | None
) -> str:
    """A sentence about the rows of the cross-check's `table` that disagree."""
    gaps, tried = table[~table["agrees"]], []
    passed = (
        _bounds_passed(cohort)
        if Misattribution in methods.METHODS[table["method"][0]].corrects
        else []
    )
    in_doubt = {cohort.structure.coefficients[at].column for at in gaps.index}
    for bound in passed:
        if not bound.group or in_doubt & set(bound.columns):
            return _contradicted(bound)
    for trial in _trials(cohort, table, request):
        try:
            with recording(mute=True):
                after = _repeat(cohort, posterior, trial, seed)
        except BayescrError:
            continue  # a trial that fails rules nothing out
        if _closes(gaps, after):
            return f"The reason is {trial.reason}: they agree {trial.change}."
        tried.append(trial.reason)
    if passed:
        return _contradicted(passed[0])
    ruled_out = f" It is not {', nor '.join(dict.fromkeys(tried))}." if tried else ""
    return (
        f"No single reason explains the gap.{ruled_out} Read the fit's warnings, and "
        "proportional_hazards()."
    )


def _bounds_passed(cohort: Cohort) -> list[Bound]:
    errors = [(axis, error) for axis in cohort.axes for error in axis.errors]
    return [
        bound
        for axis, error in errors
        for bound, _ in rate_checks.contradictions(cohort, axis, error)
    ]


def _contradicted(bound: Bound) -> str:
    where = f"the group {bound.group!r}" if bound.group else "the cohort"
    return (
        f"The likely reason is a rate that {where} contradicts: it allows at most "
        f"{bound.value:.3g}."
    )


def _trials(cohort: Cohort, table: pd.DataFrame, request: Request) -> Iterator[Trial]:
    """The most specific first.

    Splitting an effect in time widens its errors, so that comes late.
    """
    spec, method = cohort.spec, str(table["method"][0])
    corrects = methods.METHODS[method].corrects
    uses_all = cohort.complete.all() or method not in ("cox", "complete_case")
    if not uses_all or not all(isinstance(mechanism, corrects) for mechanism in spec.mechanisms):
        reason = f"that {method!r} leaves out cases or corrections that the posterior has"
        yield Trial(reason, "if crosscheck() chooses the estimator", Request(None, {}, request.cut))
    elif "ratio" in methods.options_of(method):
        reason = "the estimator's model for the ratio of the baseline hazards"
        if request.options:
            yield Trial(
                reason,
                "without the options that were given",
                request._replace(method=None, options={}),
            )
        other = (
            "kl"
            if method == "profile" and cohort.states.divided is None and cohort.complete.all()
            else "mle"
        )
        yield Trial(reason, f"with crosscheck({other!r})", Request(other, {}, request.cut))
    elif method in ("transformed_km", "hybrid"):
        yield Trial(
            f"an assumption of {method!r} alone",
            "with crosscheck('mle')",
            Request("mle", {}, request.cut),
        )
    if (
        method != "mle"
        and spec.outcome.resolution
        and assumptions.tied_share(cohort, cohort.follow_up.cases) > _TIED
    ):
        reason = "the many tied times, which shrink a partial likelihood's estimates"
        yield Trial(reason, "with crosscheck('mle')", Request("mle", {}, request.cut))
    if not request.cut and (
        cohort.errors or cohort.classes is not None or cohort.missingness is not None
    ):
        yield Trial(
            "the cohort's updating of the bias parameters",
            "with fit(cut=True)",
            request._replace(cut=True),
            spec,
        )
    usual = Baseline(ratio_effects=spec.baseline.ratio_effects)
    if spec.baseline != usual:
        yield Trial(
            "the stated Baseline", "with the default one", request, replace(spec, baseline=usual)
        )
    vague = replace(spec, priors=Priors(scale=_WIDER * max(spec.priors.scale, Priors().scale)))
    yield Trial("the prior of the hazard ratios", "under a wide one", request, vague)
    columns = [cohort.structure.design.columns[one.column] for one in cohort.structure.coefficients]
    terms = dict.fromkeys(column.term for column in columns if column.name == column.source)
    if terms and (knots := quantile_cuts(cohort.follow_up, 3)):
        varying: dict[str, Any] = dict(spec.time_varying or {}) | dict.fromkeys(terms, knots)
        change = "once the effects may change with time; see proportional_hazards()"
        yield Trial(
            "hazards that are not proportional",
            change,
            request,
            replace(spec, priors=Priors(), time_varying=varying),
        )
    if method == "kl":
        reason = (
            "a misfit of the rate or the formula, which 'kl' and the likelihood weigh differently"
        )
        yield Trial(reason, "with crosscheck('mle')", Request("mle", {}, request.cut))


def _repeat(
    cohort: Cohort, posterior: pd.DataFrame, trial: Trial, seed: int | None
) -> pd.DataFrame:
    if trial.spec is not None:
        cohort = build_cohort(trial.spec, cohort.table)
        tree = sample(cohort, Sampling(seed, 500, 2, "laplace", trial.request.cut, False)).idata
        if tree["sample_stats"].attrs["ess"] < _FEWEST_DRAWS:
            raise ConvergenceError(
                "The normal approximation is too poor to place the posterior mean."
            )
        draws = tree["posterior"]["beta"]
        values = tables.from_draws(draws.values.reshape(-1, draws.shape[2]), 0.95)
        posterior = pd.DataFrame(cohort.structure.labels | values)
    return crosscheck(cohort, posterior, trial.request)


def _closes(gaps: pd.DataFrame, after: pd.DataFrame) -> bool:
    for row in gaps.itertuples():
        same = (after["term"] == row.term) | after["term"].str.startswith(f"{row.term} @ ")
        now = after[same & (after["outcome"] == row.outcome)]
        left = np.abs((now["posterior"] - now["estimate"]).mean()) / abs(
            row.posterior - row.estimate
        )
        if not (now["agrees"].all() and left <= _CLOSED):
            return False
    return True
