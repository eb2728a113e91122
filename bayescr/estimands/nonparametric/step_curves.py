"""Curves with no model for the hazards (Ha 2011, chapter II), in groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import frequentist as fq
from bayescr import advice, limits
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design import clusters, weights
from bayescr.cohort.design.covariates import Covariate, Covariates
from bayescr.cohort.mechanism_protocol.hooks import Groups
from bayescr.cohort.survival import small_strata, sparse_risk_sets, ties
from bayescr.cohort.survival.events import EXCESS
from bayescr.cohort.survival.risk_sets import risk_sets
from bayescr.cohort.survival.sparse_risk_sets import SparseSpan
from bayescr.cohort.survival.strata import read_strata
from bayescr.errors import AssumptionWarning, SpecError, choose, unknown_name
from bayescr.estimands.common import curve_request, groups, horizon, intervals, measures
from bayescr.estimands.common.curve_request import HAZARD, INCIDENCE, KINDS, TIME_LOST, ceiling
from bayescr.estimands.common.groups import At, Group
from bayescr.estimands.common.horizon import Horizon
from bayescr.estimands.common.measures import MEASURES, Moments
from bayescr.estimands.standardised_risks import Question
from bayescr.estimators import inputs, weighted
from bayescr.estimators.solving import translated
from bayescr.messages import Finding
from bayescr.support.arrays import Array
from bayescr.values import columns
from bayescr.warning import recording, warn

RELATIVE = "pohar_perme"
WHOM = "For the subjects as observed, adjusted for nothing."
Solved = fq.StepCurves | fq.RelativeCurves | None  # None if there are no events
_METHODS = ("naive", "constrained", "em", "sup", "pav", "average", RELATIVE)


@dataclass(frozen=True)
class NonparametricCurves:
    """A cohort's step curves in groups. `from_entry` holds those from the earliest entry."""

    cohort: Cohort
    method: str
    groups: Groups
    settings: list[Group]  # each group's values
    counts: bool  # the weights count subjects
    ends: Array  # (groups,) of follow-up
    sparse_spans: list[SparseSpan]
    from_entry: Solved = None
    warnings: tuple[Finding, ...] = ()

    @property
    def first(self) -> float:
        """The earliest entry time."""
        return self.cohort.structure.edges[0]

    @property
    def covariates(self) -> Covariates:
        """The columns that make the groups."""
        return {
            name: Covariate(name, list(dict.fromkeys(str(at[name]) for at in self.settings)), True)
            for name in self.groups.columns
        }

    def outcomes(self, kind: str = INCIDENCE) -> list[str]:
        """Return the outcomes that have curves of this `kind`.

        Relative survival separates the background hazard's cause from the rest, the excess, and
        gives a cumulative hazard for the excess alone.
        """
        causes, background = self.cohort.states.causes, self.cohort.background
        if self.method != RELATIVE or background is None:
            return causes
        expected = self.cohort.states.names[background.state]
        rest = [cause for cause in causes if cause != expected]
        excess = rest[0] if len(rest) == 1 else EXCESS
        return [excess] if kind == HAZARD else [excess, expected]

    def at_face_value(self) -> NonparametricCurves | None:
        """Return the same curves uncorrected, or None if nothing was corrected."""
        cohort, rates = self.cohort, self.cohort.cause_misattribution_rates
        if not rates or self.method == RELATIVE or not cohort.axes[0].known.all():
            return None
        believed = replace(self, cohort=replace(cohort, bound_mechanisms={}), method="naive")
        return replace(believed, from_entry=_solve(believed, self.first))


def suitable_method(cohort: Cohort) -> str:
    """Return the nonparametric method that rests on the same evidence as the regression."""
    by_background = cohort.background is not None and not cohort.errors_are_measured
    return RELATIVE if by_background else "pav"


def estimate(
    cohort: Cohort, method: str, by: Sequence[str], table: pd.DataFrame, kind: str | None = None
) -> NonparametricCurves:
    """Estimate the curves in the groups `by`: columns of `table`, which has the cohort's rows."""
    choose("nonparametric method", method, _METHODS)
    follow_up, known = cohort.follow_up, cohort.axes[0].known
    if not known.any() and known.size and method != RELATIVE:
        raise SpecError(f"No cause is on record, so use nonparametric({RELATIVE!r}).")
    if not known.all() and method != RELATIVE and not cohort.errors_are_measured:
        rows = columns.rows(cohort.row_labels(follow_up.cases), ~known)
        raise SpecError(
            "Nonparametric curves need one recorded cause for every event, but it is not fully "
            f"known in {rows}. Use {advice.FIT} with the formula '1'."
        )
    with recording() as raised:
        for name in by:
            _check_groups(columns.find(table, name).nunique())
        group, levels = read_strata(by, table)
        _check_groups(len(levels))
        settings: list[Group] = [dict(zip(by, values, strict=True)) for values in levels]
        grouping = Groups(by, list(map(groups.name_of, settings)), group[follow_up.row])
        _check(cohort, method, grouping)
        steps = NonparametricCurves(
            cohort,
            method,
            grouping,
            settings,
            counts=_reads_counts(cohort, kind),
            ends=pd.Series(follow_up.time).groupby(grouping.of_row).max().to_numpy(),
            sparse_spans=sparse_risk_sets.sparse_spans(follow_up, grouping.of_row),
        )
        from_entry = _solve(steps, steps.first)
    return replace(steps, from_entry=from_entry, warnings=(*cohort.warnings, *raised))


def curves(
    steps: NonparametricCurves,
    times: ArrayLike | None,
    level: float,
    start: float | None,
    kind: str = INCIDENCE,
) -> pd.DataFrame:
    """Tabulate each group's curves of this `kind`, with intervals."""
    span = span_of(steps, times, start)
    return span.label(_table(steps, span, level, kind), WHOM)


def compare(steps: NonparametricCurves, question: Question, measure: str) -> pd.DataFrame:
    """Tabulate the difference or ratio of each later group's curves to the first's."""
    kind, measure = choose("estimand", question.kind, KINDS), choose("measure", measure, MEASURES)
    chosen = chosen_groups(steps, question.at) if steps.groups.columns else []
    if len(chosen) < 2:
        raise SpecError(
            "There are no groups to compare. Use nonparametric(by=COLUMN), with two or more of "
            "them."
        )
    span = span_of(steps, question.times, question.start, chosen)
    solved, times = _from_start(steps, span), ties.just_after(span.times)
    estimate, se = np.stack([_curve(steps, solved, span, kind, group) for group in chosen], axis=1)
    covariance = np.zeros(se.shape)
    for position, group in enumerate(chosen):
        if position and solved is not None:
            covariance[position] = solved.covariance(kind, times, chosen[0], group).T.ravel()
    values = measures.wald(Moments(estimate, se**2, covariance), measure, question.level)
    names = [steps.groups.names[group] for group in chosen]
    table = curve_request.compared_table(steps.outcomes(kind), span.times, values, names)
    return span.label(table, WHOM)


def net_survival(
    steps: NonparametricCurves, times: ArrayLike | None, level: float, start: float | None
) -> pd.DataFrame:
    """Tabulate net survival, exp(-cumulative hazard), with intervals."""
    span = span_of(steps, times, start)
    hazard = _table(steps, span, level, HAZARD)
    survival = np.exp(-hazard["estimate"])
    table = hazard.assign(
        estimate=survival,
        se=survival * hazard["se"],
        lower=np.exp(-hazard["upper"]),
        upper=np.exp(-hazard["lower"]),
    )
    return span.label(table, WHOM)


def _solve(steps: NonparametricCurves, start: float) -> Solved:
    """Estimate the curves afresh from `start`, since a monotone correction pools over time."""
    cohort = steps.cohort
    if not cohort.follow_up.cases.size:
        return None
    sets, after = risk_sets(cohort, steps.groups.of_row), float(ties.just_after(start))
    with translated(cohort, steps.method):
        if steps.method == RELATIVE:
            sets.counts = steps.counts
            return inputs.relative_curves(cohort, sets, after)
        cause, rates = cohort.axes[0].allowed.argmax(axis=1), inputs.cause_rates(cohort)
        stages: list[fq.Stage] = []
        if cohort.errors_are_measured:
            group = steps.groups.of_row[cohort.follow_up.cases]
            by_group = {"the groups": np.eye(len(steps.settings))[group, 1:]}
            cause, stages, *_ = weighted.staged(cohort, required=by_group, traits=False)
            rates = []
        return fq.nonparametric(
            sets, cause, rates, method=steps.method, counts=steps.counts, start=after, stages=stages
        )


def chosen_groups(steps: NonparametricCurves, at: At) -> list[int]:
    """Return the positions of the groups that `at` picks. By default, all."""
    if at is None:
        return list(range(len(steps.settings)))
    wanted = groups.read(steps.covariates, at)
    if absent := [groups.name_of(group) for group in wanted if group not in steps.settings]:
        raise SpecError(unknown_name("group", absent[0], steps.groups.names))
    return [steps.settings.index(group) for group in wanted]


def span_of(
    steps: NonparametricCurves,
    times: ArrayLike | None,
    start: float | None,
    chosen: list[int] | None = None,
) -> Horizon:
    """Read `times` and `start`, and warn where the `chosen` groups have few or none at risk."""
    names = steps.groups.names
    ends = {names[group]: steps.ends[group] for group in chosen or range(len(names))}
    span = horizon.read_horizon(times, start, steps.first, steps.ends.max(), min(ends.values()))
    horizon.check_ends("group", ends, span.times)
    sparse_spans = [stretch for stretch in steps.sparse_spans if names[stretch.group] in ends]
    sparse_risk_sets.check_curve(sparse_spans, names, span.start, span.times.max())
    return span


def _from_start(steps: NonparametricCurves, span: Horizon) -> Solved:
    return _solve(steps, span.start) if span.stated else steps.from_entry


def _curve(
    steps: NonparametricCurves, solved: Solved, span: Horizon, kind: str, group: int
) -> Array:
    """Return one group's estimates and standard errors, (2, causes x times)."""
    if solved is None:
        return np.zeros((2, span.times.size * len(steps.outcomes(kind))))
    curve = {
        INCIDENCE: solved.cumulative_incidence,
        TIME_LOST: solved.time_lost,
        HAZARD: solved.cumulative_hazard,
    }[kind]
    return np.array(curve(ties.just_after(span.times), group)).mT.reshape(2, -1)


def _table(steps: NonparametricCurves, span: Horizon, level: float, kind: str) -> pd.DataFrame:
    solved, names = _from_start(steps, span), steps.groups.names
    value, se = np.hstack([_curve(steps, solved, span, kind, group) for group in range(len(names))])
    top = np.resize(ceiling(kind, np.maximum(span.times - span.start, 0)), value.size)
    values = intervals.bounded(value, se, level, top)
    if steps.method == RELATIVE and kind == HAZARD:  # an excess can be negative
        values = intervals.from_errors(value, se, level)
    return curve_request.curve_table(steps.outcomes(kind), span.times, values, None, names)


def _reads_counts(cohort: Cohort, kind: str | None) -> bool:
    """Tell whether the errors take the weights as counts of subjects."""
    if kind is None:
        taken_as = "These errors take them as sampling weights."
        weights.ask_meaning(cohort.spec, f"{taken_as} If they count subjects, give kind='model'.")
        return cohort.spec.weighting == "counts"
    counts = choose("kind of covariance", kind, ("sandwich", "model")) == "model"
    if counts and cohort.spec.is_complex:
        raise SpecError(
            "kind='model' does not hold with sampling weights or clusters. Leave it out."
        )
    return counts


def _check(cohort: Cohort, method: str, grouping: Groups) -> None:
    """Check that the method, the mechanisms and the clusters suit curves in these groups."""
    for bound_mechanism in cohort.bound_mechanisms.values() if method != RELATIVE else ():
        bound_mechanism.check_groups(cohort, grouping)
    if method in ("constrained", "em") and cohort.cause_misattribution_rates:
        warn(
            AssumptionWarning,
            "inconsistent_estimator",
            f"{method!r} is inconsistent for untied times, where it equals the uncorrected "
            "estimate, and biased where few events share a time. Use 'pav'.",
            method=method,
        )
    small_strata.check_pooled_curves(cohort.small_strata)
    follow_up = cohort.follow_up
    if follow_up.cluster is not None:
        within = clusters.count_within(follow_up, grouping.of_row)
        name = f"the group {grouping.names[within.argmin()]!r}"
        clusters.check_curve(name, within.min(), follow_up.cluster.max() + 1)


def _check_groups(count: int) -> None:
    limits.check(count, limits.NONPARAMETRIC_GROUPS, "groups", "Group by columns with few levels.")
