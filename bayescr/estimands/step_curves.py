"""Curves with no model for the hazards (Ha 2011, chapter II), in groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import frequentist as fq
from bayescr.arrays import Array
from bayescr.classical import inputs
from bayescr.classical.solving import translated
from bayescr.cohort import clusters, matching, thin, ties, weights
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.follow_up import read_strata
from bayescr.cohort.risk_sets import risk_sets
from bayescr.cohort.thin import ThinSpan
from bayescr.errors import AssumptionWarning, SpecError, choose, recording, warn
from bayescr.estimands import horizon, intervals
from bayescr.estimands.curves import curve_table
from bayescr.estimands.horizon import Horizon
from bayescr.protocol import Groups
from bayescr.values import columns

_METHODS = ("naive", "constrained", "em", "sup", "pav", "average")


@dataclass(frozen=True)
class Steps:
    cohort: Cohort
    method: str
    groups: Groups
    counts: bool  # the weights count subjects
    ends: Array  # (groups,) of follow-up
    thin_spans: list[ThinSpan]
    from_entry: fq.StepCurves | None = None  # None if there are no events
    warnings: tuple[str, ...] = ()

    @property
    def first(self) -> float:
        return self.cohort.structure.edges[0]


def estimate(
    cohort: Cohort, method: str, by: Sequence[str], table: pd.DataFrame, kind: str | None = None
) -> Steps:
    """`table` holds the columns `by`, for the cohort's rows."""
    choose("nonparametric method", method, _METHODS)
    follow_up, known = cohort.follow_up, cohort.axes[0].known
    if not known.all():
        rows = columns.rows(cohort.row_labels(follow_up.cases), ~known)
        raise SpecError(
            "Nonparametric curves need one recorded cause for every event, but it is not fully "
            f"known in {rows}. Use fit() with the formula '1'."
        )
    with recording() as raised:
        group, levels = read_strata(by, table)
        names = [", ".join(map("=".join, zip(by, values, strict=True))) for values in levels]
        groups = Groups(by, names, group[follow_up.row])
        _check(cohort, method, groups)
        steps = Steps(
            cohort,
            method,
            groups,
            counts=_reads_counts(cohort, kind),
            ends=pd.Series(follow_up.time).groupby(groups.of_row).max().to_numpy(),
            thin_spans=thin.thin_spans(follow_up, groups.of_row),
        )
        from_entry = _solve(steps, steps.first)
    return replace(steps, from_entry=from_entry, warnings=(*cohort.warnings, *raised))


def curves(
    steps: Steps, times: ArrayLike | None, level: float, start: float | None, *, incidence: bool
) -> pd.DataFrame:
    span = _horizon(steps, times, start)
    return span.label(_table(steps, span, level, incidence=incidence))


def net_survival(
    steps: Steps, times: ArrayLike | None, level: float, start: float | None
) -> pd.DataFrame:
    span = _horizon(steps, times, start)
    hazard = _table(steps, span, level, incidence=False)
    survival = np.exp(-hazard["estimate"])
    table = hazard.assign(
        estimate=survival,
        se=survival * hazard["se"],
        lower=np.exp(-hazard["upper"]),
        upper=np.exp(-hazard["lower"]),
    )
    return span.label(table)


def _solve(steps: Steps, start: float) -> fq.StepCurves | None:
    """A monotone correction pools over time, so each start needs its own."""
    cohort = steps.cohort
    if not cohort.follow_up.cases.size:
        return None
    with translated(cohort, steps.method):
        return fq.nonparametric(
            risk_sets(cohort, steps.groups.of_row),
            cohort.axes[0].allowed.argmax(axis=1),
            inputs.cause_rates(cohort),
            method=steps.method,
            counts=steps.counts,
            start=float(ties.just_after(start)),
        )


def _horizon(steps: Steps, times: ArrayLike | None, start: float | None) -> Horizon:
    names = steps.groups.names
    span = horizon.read_horizon(times, start, steps.first, steps.ends.max(), steps.ends.min())
    horizon.check_ends("group", dict(zip(names, steps.ends, strict=True)), span.times)
    thin.check_curve(steps.thin_spans, names, span.start, span.times.max())
    return span


def _table(steps: Steps, span: Horizon, level: float, *, incidence: bool) -> pd.DataFrame:
    solved = _solve(steps, span.start) if span.stated else steps.from_entry
    causes, names = steps.cohort.states.causes, steps.groups.names
    parts = []
    for group in range(len(names)):
        value = se = np.zeros((span.times.size, len(causes)))
        if solved is not None:
            curve = solved.cumulative_incidence if incidence else solved.cumulative_hazard
            value, se = curve(ties.just_after(span.times), group)
        parts.append(intervals.bounded(value.T.ravel(), se.T.ravel(), level, probability=incidence))
    table = pd.concat([curve_table(causes, span.times, part) for part in parts], ignore_index=True)
    return table.assign(group=np.repeat(names, len(table) // len(names))) if names[0] else table


def _reads_counts(cohort: Cohort, kind: str | None) -> bool:
    if kind is None:
        taken_as = (
            "These errors take them as sampling weights. If they count subjects, give kind='model'."
        )
        weights.ask_meaning(cohort.spec, taken_as)
        return cohort.spec.weighting == "counts"
    counts = choose("kind of covariance", kind, ("sandwich", "model")) == "model"
    if counts and cohort.spec.is_complex:
        raise SpecError(
            "kind='model' does not hold with sampling weights or clusters. Leave it out."
        )
    return counts


def _check(cohort: Cohort, method: str, groups: Groups) -> None:
    for reading in cohort.readings.values():
        reading.check_groups(cohort, groups)
    if method in ("constrained", "em") and cohort.cause_mixups:
        warn(
            AssumptionWarning,
            f"{method!r} is inconsistent for untied times, where it equals the uncorrected "
            "estimate, and biased where few events share a time. Use 'pav'.",
        )
    matching.check_pooled_curves(cohort.small_strata)
    follow_up = cohort.follow_up
    if follow_up.cluster is not None:
        within = clusters.count_within(follow_up, groups.of_row)
        name = f"the group {groups.names[within.argmin()]!r}"
        clusters.check_curve(name, within.min(), follow_up.cluster.max() + 1)
