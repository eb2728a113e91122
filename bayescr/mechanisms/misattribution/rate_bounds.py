"""The most that a rate can be: in the whole cohort, and in each group that the model tells apart.

Even if every event recorded as `recorded` were wrong, they would be only a certain share of the
events with either label. A rate above a group's share leaves that group no true events, and then
the prior sets its hazard.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design.matrix import Column, Design
from bayescr.cohort.mechanism_protocol.hooks import Groups
from bayescr.cohort.screening.assumptions import LEVEL
from bayescr.mechanisms.misattribution.rates import StatedRate
from bayescr.parameters.record_bounds import RecordedShare
from bayescr.spec.fields import label_name
from bayescr.support.arrays import Array, distinct_rows
from bayescr.values import columns

_FEWEST_EVENTS = 20  # of a group that is judged
_MOST_CELLS = 200  # the groups that one term may make
_PERIODS = (2, 5, 12)  # of equal numbers of events, in which the baseline hazard is judged
_BANDS = (0.025, 0.1, 0.3, 0.7, 0.9, 0.975)  # quantiles at which a continuous covariate is divided


class Bound(NamedTuple):
    """The most that a misattribution rate can be, in the cohort or in one group."""

    value: float
    group: str  # empty for the whole cohort
    cases: Array  # the positions of its events with either label
    events: float  # with sampling weights or clusters, the independent ones that they are worth
    recorded: float
    free: bool = True  # the group has a hazard of its own, so its share binds regardless of chance
    columns: Sequence[int] = ()  # of the design: those whose coefficients set that hazard


class Division(NamedTuple):
    """A partition of the events with either label into groups."""

    group: Array
    variables: list[str]  # that name each group
    columns: list[int]  # of the design, which are made of those variables
    periods: list[float]  # the times at which it is divided


def rate_bounds(cohort: Cohort, stated: StatedRate) -> list[Bound]:
    """Return the whole cohort's bound on the rate, and then each group's, the tightest first."""
    either = _with_either_label(cohort, stated)
    key = ("bounds", stated.axis, stated.true, stated.recorded, either.tobytes())  # not the rate
    return cohort.cache.once(key, lambda: _all_bounds(cohort, stated, either))


def _all_bounds(cohort: Cohort, stated: StatedRate, either: Array) -> list[Bound]:
    bounds: list[Bound] = []
    if either.size:
        for division in _divisions(cohort, cohort.follow_up.cases[either]):
            bounds += _bounds_of(cohort, stated, either, division)
    # Where a group's hazard is tied to others', it binds only at the upper limit of its share.
    tail = LEVEL / max(sum(not bound.free for bound in bounds), 1)
    for position, bound in enumerate(bounds):
        others = bound.events - bound.recorded
        if not bound.free and others > 0:
            limit = scipy.special.betainccinv(bound.recorded + 1, others, tail)
            bounds[position] = bound._replace(value=float(limit))
    return [_bound(cohort, stated, either, ""), *sorted(bounds, key=lambda bound: bound.value)]


def bounds_by(cohort: Cohort, stated: StatedRate, groups: Groups) -> list[Bound]:
    """Return bounds like `rate_bounds`, for the `groups` of nonparametric curves."""
    either = _with_either_label(cohort, stated)
    group_of_event = groups.of_row[cohort.follow_up.cases[either]]
    bounds = [
        _bound(cohort, stated, either[group_of_event == group], name)
        for group, name in enumerate(groups.names)
        if name
    ]
    judged = [bound for bound in bounds if bound.events >= _FEWEST_EVENTS]
    return [_bound(cohort, stated, either, ""), *sorted(judged, key=lambda bound: bound.value)]


def recorded_share(cohort: Cohort, stated: StatedRate) -> RecordedShare:
    """Return the whole cohort's bound as counts, which a cut weighs the rate's prior by.

    Errors from a third level swell the true level's label, and would make the bound too tight. So
    as many of them as their priors allow are taken off.
    """
    follow_up, axis = cohort.follow_up, cohort.axes[stated.axis]
    bound = _bound(cohort, stated, _with_either_label(cohort, stated), "")
    weight = follow_up.weight[follow_up.cases] * axis.known * stated.where[follow_up.cases]
    strays = 0.0
    for other in cohort.misattribution_rates:
        is_inflow = (other.axis, other.recorded) == (stated.axis, stated.true)
        if isinstance(other, StatedRate) and is_inflow and other.true != stated.recorded:
            rate = np.minimum(other.at_cases(follow_up, 0.975), 0.99)
            strays += (weight * axis.allowed[:, other.true]) @ (rate / (1 - rate))
    kept = 1 - strays / max(weight[bound.cases].sum(), 1e-300)
    return RecordedShare(bound.recorded, max(bound.events * kept, bound.recorded))


def inflated_states(cohort: Cohort, stated: StatedRate) -> Array:
    """Mark (K,) the states that the misattribution adds events to."""
    return cohort.axes[stated.axis].level == stated.recorded


def _with_either_label(cohort: Cohort, stated: StatedRate) -> Array:
    axis = cohort.axes[stated.axis]
    labelled = axis.allowed[:, [stated.true, stated.recorded]].any(axis=1) & axis.known
    return np.flatnonzero(labelled & stated.where[cohort.follow_up.cases])


def _bound(cohort: Cohort, stated: StatedRate, cases: Array, name: str) -> Bound:
    if not cases.size:
        return Bound(1.0, name, cases, events=0.0, recorded=0.0)
    follow_up = cohort.follow_up
    rows = follow_up.cases[cases]
    is_recorded = cohort.axes[stated.axis].allowed[cases, stated.recorded]
    weights = follow_up.weight[rows]
    events = float(weights.sum())
    value = share = float(np.average(is_recorded, weights=weights))
    if name and not share:  # a group's bound allows one event, so that none rules out every rate
        one_event = events / follow_up.repeats[rows].sum()
        value = one_event / events
    if follow_up.is_complex:
        events = follow_up.take(rows).effective_size(is_recorded)
    return Bound(float(value), name, cases, events, recorded=share * events)


def _divisions(cohort: Cohort, rows: Array) -> Iterator[Division]:
    """Yield the ways in which the model tells apart the events in `rows`."""
    design, strata = cohort.structure.design, list(cohort.spec.strata)
    events, x = cohort.follow_up.take(rows), cohort.x[rows]
    discrete = {
        position: column
        for position, column in enumerate(design.columns)
        if _is_discrete(column, x[:, position], events.time) and not cohort.has_gaps(column.uses)
    }

    def divide(variables: list[str], periods: list[float], *keys: Array) -> Division:
        within = [place for place, column in discrete.items() if set(column.uses) <= set(variables)]
        # Columns that are cut into periods add up to the column that they were cut from.
        sources = np.array([discrete[place].source for place in within])
        whole = x[:, within] @ (sources[:, None] == np.unique(sources))
        _, group = distinct_rows([whole, np.searchsorted(periods, events.time), *keys])
        return Division(group, variables, within, periods)

    def quantiles(values: Array, shares: Sequence[float] | Array) -> Array:
        return np.quantile(values, shares, weights=events.repeats, method="inverted_cdf")

    # Each discrete term's levels or cells, and the same by period if its effect varies.
    terms = dict.fromkeys(tuple(sorted(column.uses)) for column in discrete.values())
    for uses in terms:
        yield divide(list(uses), [])
        ends = {column.until for column in design.columns if set(column.uses) <= set(uses)}
        if knots := sorted(end for end in ends if end is not None):
            yield divide(list(uses), knots)

    # The strata, and the cells of all discrete variables together.
    all_discrete = list(dict.fromkeys(name for uses in terms for name in uses))
    if strata:
        yield divide(strata, [], events.stratum)
    if all_discrete and (strata or tuple(sorted(all_discrete)) not in terms):
        yield divide([*all_discrete, *strata], [], events.stratum)

    # Bands of each continuous variable.
    used = dict.fromkeys(name for column in design.columns for name in column.uses)
    for name in (name for name in used if name not in all_discrete):
        values = columns.find(cohort.table, name).iloc[events.row]
        if values.dtype.kind in "iuf" and not cohort.has_gaps([name]):
            edges = quantiles(values.to_numpy(dtype=float), _BANDS)
            yield divide([name], [], edges.searchsorted(values))

    # Periods, in the cohort and in each stratum.
    for count in _PERIODS:
        cuts = np.unique(quantiles(events.time, np.arange(1, count) / count)).tolist()
        yield divide([], cuts)
        if strata:
            yield divide(strata, cuts, events.stratum)


def _is_discrete(column: Column, values: Array, time: Array) -> bool:
    return pd.unique(values[Design.applies(column, time)]).size <= 2


def _bounds_of(
    cohort: Cohort, stated: StatedRate, either: Array, division: Division
) -> Iterator[Bound]:
    rows = cohort.follow_up.cases[either]
    sizes = np.bincount(division.group, cohort.follow_up.evidence[rows])
    if not 1 < sizes.size <= _MOST_CELLS:
        return
    deciding = _deciding_columns(cohort, stated, rows, division)
    for group in np.flatnonzero(sizes >= _FEWEST_EVENTS):
        members = division.group == group
        bound = _bound(cohort, stated, either[members], _name(cohort, division, rows[members]))
        yield bound._replace(free=deciding[group] is not None, columns=deciding[group] or [])


def _deciding_columns(
    cohort: Cohort, stated: StatedRate, rows: Array, division: Division
) -> list[list[int] | None]:
    """Return, by group, the columns that let its hazard move alone, or None if it cannot.

    Among these events the inflated cause's log hazard has its columns, and each stratum's level by
    period. A group is free if its indicator is a combination of those.
    """
    structure, follow_up = cohort.structure, cohort.follow_up
    inflated = inflated_states(cohort, stated)
    fitted = {
        coefficient.column
        for coefficient in structure.coefficients
        if np.any(np.array(coefficient.loading)[inflated])
    }
    usable = [column for column in division.columns if column in fitted]
    x = cohort.x[rows][:, usable]
    keys = [np.searchsorted(structure.design.knots, follow_up.time[rows])]
    if set(cohort.spec.strata) & set(division.variables):
        keys.insert(0, follow_up.stratum[rows])
    _, cell = distinct_rows(keys)
    examples, _ = distinct_rows([division.group, cell, x])

    terms = np.column_stack([x[examples], np.eye(cell.max() + 1)[cell[examples]]])
    indicators = np.eye(division.group.max() + 1)[division.group[examples]]
    slopes = np.linalg.lstsq(terms, indicators, rcond=None)[0]
    is_free = np.abs(terms @ slopes - indicators).max(axis=0) < 1e-6
    matters = np.abs(slopes[: len(usable)].T) > 1e-6  # (groups, candidates)
    return [
        list(compress(usable, mask)) if free else None
        for mask, free in zip(matters, is_free, strict=True)
    ]


def _name(cohort: Cohort, division: Division, rows: Array) -> str:
    parts = []
    for variable in division.variables:
        values = columns.find(cohort.table, variable).iloc[cohort.follow_up.row[rows]]
        distinct = values.unique()
        if len(distinct) > 3 and values.dtype.kind in "iuf":
            parts.append(f"{variable} from {values.min():.4g} to {values.max():.4g}")
            continue
        levels = " or ".join(sorted(map(label_name, distinct))[:3])
        parts.append(f"{variable}={levels}{' and so on' if len(distinct) > 3 else ''}")
    if division.periods:
        ends = [cohort.structure.edges[0], *division.periods, cohort.structure.edges[-1]]
        period = int(np.searchsorted(division.periods, cohort.follow_up.time[rows[0]]))
        parts.append(f"times from {ends[period]:.4g} to {ends[period + 1]:.4g}")
    return ", ".join(parts)
