"""The most that a misattribution rate can be: in the whole cohort, and within each group that the
model tells apart.

Even if every event recorded as `recorded` were wrong, they would be only a certain share of the
events with either label. A rate above a group's share leaves that group no true events, and then
the prior sets its hazard.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from bayescr.arrays import Array, distinct_rows
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design import Column, Design
from bayescr.cohort.follow_up import FollowUp
from bayescr.cohort.recording import Axis, Error
from bayescr.spec.fields import label_name
from bayescr.values import columns

# Of a group that is judged; of the groups that one term may make.
_FEWEST_EVENTS, _MOST_CELLS = 20, 200
_PERIODS = (2, 5, 12)  # of equal numbers of events, in which the baseline hazard is judged
_BANDS = (0.025, 0.1, 0.3, 0.7, 0.9, 0.975)  # quantiles at which a continuous covariate is divided
_LEVEL = 0.01


class Bound(NamedTuple):
    value: float
    group: str  # empty for the whole cohort
    cases: Array  # the positions of its events with either label
    # With sampling weights or clusters, the number of independent ones that they are worth.
    events: float
    recorded: float
    # The model gives the group a hazard of its own, so its share binds without regard to chance.
    free: bool
    columns: list[int]  # of the design: those whose coefficients set that hazard


class Groups(NamedTuple):
    """A division of the events."""

    group: Array
    variables: list[str]  # that name each group
    columns: list[int]
    periods: list[float]  # the times at which it is divided


def rate_bounds(cohort: Cohort, axis: Axis, error: Error) -> list[Bound]:
    """The whole cohort's, and then each group's, the tightest first."""
    either = _either(cohort, axis, error)
    pooled = _bound(cohort, axis, error, either, "")
    found = [
        bound
        for groups in _model_groups(cohort, either)
        for bound in _each(cohort, axis, error, either, groups)
    ]
    # Where a group's hazard is tied to others', it binds only beyond chance: at the upper limit of
    # its share.
    tail = _LEVEL / max(sum(not bound.free for bound in found), 1)
    for at, bound in enumerate(found):
        if not bound.free and bound.recorded < bound.events:
            limit = scipy.special.betainccinv(
                bound.recorded + 1, bound.events - bound.recorded, tail
            )
            found[at] = bound._replace(value=float(limit))
    return [pooled, *sorted(found, key=lambda bound: bound.value)]


def bounds_by(
    cohort: Cohort, axis: Axis, error: Error, group: Array, names: list[str]
) -> list[Bound]:
    """The same for curves without a model, which are made in each `group` of rows."""
    either = _either(cohort, axis, error)
    own = group[cohort.follow_up.cases[either]]
    found = [
        _bound(cohort, axis, error, either[own == at], name)
        for at, name in enumerate(names)
        if name
    ]
    found = [bound for bound in found if bound.events >= _FEWEST_EVENTS]
    return [_bound(cohort, axis, error, either, ""), *sorted(found, key=lambda bound: bound.value)]


def _either(cohort: Cohort, axis: Axis, error: Error) -> Array:
    labelled = axis.allowed[:, [error.true, error.recorded]].any(axis=1) & (
        axis.allowed.sum(axis=1) == 1
    )
    return np.flatnonzero(labelled & error.where[cohort.follow_up.cases])


def _bound(cohort: Cohort, axis: Axis, error: Error, cases: Array, name: str) -> Bound:
    rows = cohort.follow_up.cases[cases]
    is_recorded = axis.allowed[cases, error.recorded]
    weights = cohort.follow_up.weight[rows]
    if not cases.size:
        return Bound(1.0, name, cases, 0.0, 0.0, True, [])
    events = float(weights.sum())
    share = float(np.average(is_recorded, weights=weights))
    least = events / cohort.follow_up.repeats[rows].sum()
    # A group's bound allows one event, so that no group rules out every rate.
    value = share or bool(name) * least / events
    if cohort.follow_up.is_complex:
        events = _effective_events(cohort.follow_up.take(rows), is_recorded, share)
    return Bound(float(value), name, cases, events, share * events, True, [])


def _effective_events(cases: FollowUp, is_recorded: Array, share: float) -> float:
    """The size of a simple sample that would give `share` the same variance (Korn and Graubard
    1998).
    """
    spread = (
        np.sum(cases.by_cluster((cases.weight * (is_recorded - share))[:, None]) ** 2)
        / cases.weight.sum() ** 2
    )
    observed = float(cases.repeats.sum())
    return min(share * (1 - share) / spread, observed) if spread > 1e-20 else observed


def _model_groups(cohort: Cohort, either: Array) -> Iterator[Groups]:
    """Each discrete term's levels or cells, by period if its effect varies; strata; all cells;
    bands; periods.
    """
    if not either.size:
        return
    design, rows = cohort.structure.design, cohort.follow_up.cases[either]
    time = cohort.follow_up.time[rows]
    stratum = cohort.follow_up.stratum[rows]
    x = cohort.x[rows]
    repeats = cohort.follow_up.repeats[rows]
    discrete = [
        at for at, column in enumerate(design.columns) if _is_discrete(column, x[:, at], time)
    ]

    def divide(variables: list[str], periods: list[float], *keys: Array) -> Groups:
        own = [at for at in discrete if set(design.columns[at].uses) <= set(variables)]
        # Columns that are cut into periods add up to the column that they were cut from.
        sources = np.array([design.columns[at].source for at in own])
        whole = x[:, own] @ (sources[:, None] == np.unique(sources))
        return Groups(
            distinct_rows([whole, np.searchsorted(periods, time), *keys])[1],
            variables,
            own,
            periods,
        )

    terms = dict.fromkeys(tuple(sorted(design.columns[at].uses)) for at in discrete)
    for uses in terms:
        yield divide(list(uses), [])
        cut = {c.until for c in design.columns if set(c.uses) <= set(uses) and c.until is not None}
        yield from [divide(list(uses), sorted(cut))] if cut else []
    everything = list(dict.fromkeys(name for uses in terms for name in uses))
    if cohort.spec.strata:
        yield divide(list(cohort.spec.strata), [], stratum)
    if everything and (cohort.spec.strata or tuple(sorted(everything)) not in terms):
        yield divide([*everything, *cohort.spec.strata], [], stratum)
    for name in dict.fromkeys(
        name for column in design.columns for name in column.uses if name not in everything
    ):
        values = columns.find(cohort.table, name).iloc[cohort.follow_up.row[rows]]
        if values.dtype.kind in "iuf":
            band = np.quantile(
                values.to_numpy(dtype=float), _BANDS, weights=repeats, method="inverted_cdf"
            ).searchsorted(values)
            yield divide([name], [], band)
    for count in _PERIODS:
        cuts = np.unique(
            np.quantile(time, np.arange(1, count) / count, weights=repeats, method="inverted_cdf")
        ).tolist()
        yield divide([], cuts)
        yield from [divide(list(cohort.spec.strata), cuts, stratum)] if cohort.spec.strata else []


def _is_discrete(column: Column, values: Array, time: Array) -> bool:
    return pd.unique(values[Design.applies(column, time)]).size <= 2


def _each(
    cohort: Cohort, axis: Axis, error: Error, either: Array, groups: Groups
) -> Iterator[Bound]:
    rows = cohort.follow_up.cases[either]
    sizes = np.bincount(groups.group, cohort.follow_up.evidence[rows])
    if not 1 < sizes.size <= _MOST_CELLS:
        return
    # What the inflated cause's log hazard can do among these events: its columns, and each
    # stratum's level by period.
    inflated = axis.level == error.recorded
    fitted = {
        one.column
        for one in cohort.structure.coefficients
        if np.any(np.array(one.loading)[inflated])
    }
    own = [at for at in groups.columns if at in fitted]
    period = np.searchsorted(cohort.structure.design.knots, cohort.follow_up.time[rows])
    stratum = cohort.follow_up.stratum[rows] * bool(set(cohort.spec.strata) & set(groups.variables))
    cell = distinct_rows([stratum, period])[1]
    first = distinct_rows([groups.group, cell, cohort.x[rows][:, own]])[0]
    terms = np.column_stack([cohort.x[rows[first]][:, own], np.eye(cell.max() + 1)[cell[first]]])
    inside = np.eye(sizes.size)[groups.group[first]]
    slopes = np.linalg.lstsq(terms, inside, rcond=None)[0]
    free = np.abs(terms @ slopes - inside).max(axis=0) < 1e-6
    for at in np.flatnonzero(sizes >= _FEWEST_EVENTS):
        members = groups.group == at
        bound = _bound(cohort, axis, error, either[members], _name(cohort, groups, rows[members]))
        decided = [
            column for column, slope in zip(own, slopes[:, at], strict=False) if abs(slope) > 1e-6
        ]
        yield bound._replace(free=bool(free[at]), columns=decided if free[at] else [])


def _name(cohort: Cohort, groups: Groups, rows: Array) -> str:
    parts = []
    for variable in groups.variables:
        values = columns.find(cohort.table, variable).iloc[cohort.follow_up.row[rows]]
        found = sorted(map(label_name, values.unique()))
        if len(found) > 3 and values.dtype.kind in "iuf":
            parts.append(f"{variable} from {values.min():.4g} to {values.max():.4g}")
        else:
            parts.append(f"{variable}={' or '.join(found[:3])}{' and so on' * (len(found) > 3)}")
    if groups.periods:
        ends = [cohort.structure.edges[0], *groups.periods, cohort.structure.edges[-1]]
        at = int(np.searchsorted(groups.periods, cohort.follow_up.time[rows[0]]))
        parts.append(f"times from {ends[at]:.4g} to {ends[at + 1]:.4g}")
    return ", ".join(parts)
