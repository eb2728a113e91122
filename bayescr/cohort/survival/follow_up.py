"""Entry and exit times, subjects and weights, checked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from bayescr import advice
from bayescr.cohort.design.weights import dispersion, event_weights
from bayescr.cohort.survival import rounding, ties
from bayescr.cohort.survival.events import Events
from bayescr.errors import DataError, SpecError
from bayescr.spec.outcome import DAYS_PER_UNIT, Outcome
from bayescr.spec.specification import Specification
from bayescr.support.arrays import Array
from bayescr.values import codes, columns, dates


@dataclass(frozen=True)
class FollowUp:
    """One element for each row of follow-up, which covers `(entry, time]`."""

    row: Array  # the position in the user's table
    entry: Array
    time: Array
    event: Array
    subject: Array
    stratum: Array
    weight: Array
    cluster: Array | None = None  # as stated
    # Of the whole cohort:
    entry_rounded: bool = False  # entries were moved to the middle of their steps
    weighting: str | None = None
    weight_unit: float = 1.0  # what the stated weights were divided by

    @property
    def stated_weight(self) -> Array:
        """The weights on the user's own scale, (rows,)."""
        weight = self.weight * self.weight_unit
        return np.round(weight) if self.weighting == "counts" else weight

    @property
    def repeats(self) -> Array:
        """The number of observed subjects that each row stands for, (rows,)."""
        return self.stated_weight if self.weighting == "counts" else np.ones(self.weight.size)

    @property
    def evidence(self) -> Array:
        """The amount of observation that each row counts for, (rows,).

        A sampling weight adds nothing.
        """
        return self.repeats if self.weighting == "sampling" else self.stated_weight.round(12)

    @property
    def is_complex(self) -> bool:
        """Tell whether there are sampling weights or clusters."""
        return self.weighting == "sampling" or self.cluster is not None

    def event_weights(self, shares: Array) -> Array:
        """Return the divisors (outcomes,) that turn weighted events into independent ones.

        `shares` (cases, outcomes) is what each case counts towards each outcome. See "Weights and
        clusters" in docs/methods.md.
        """
        cases = self.take(self.cases)
        alone = np.full(shares.shape[1], 1 / self.weight_unit)
        if self.weighting == "sampling":
            alone = event_weights(cases.weight, shares)
        if cases.cluster is None:
            return alone
        clustered = [
            dispersion(cases.weight * share, cases.cluster, cases.time) for share in shares.T
        ]
        return np.maximum(alone, clustered)

    def in_effective_events(self, causes: Array) -> FollowUp:
        """Rescale the weights, so that the best observed cause counts its effective events.

        `causes` (cases, causes) marks those that agree with each record.
        """
        if not self.is_complex or not self.cases.size:
            return self
        unit = float(self.event_weights(causes).min())
        return replace(self, weight=self.weight / unit, weight_unit=self.weight_unit * unit)

    def effective_size(self, marked: Array) -> float:
        """Return the size of a simple sample that would tell the `marked` rows' share as well.

        See Korn and Graubard (1998).
        """
        share, observed = np.average(marked, weights=self.weight), float(self.repeats.sum())
        residuals = self.by_cluster((self.weight * (marked - share))[:, None])
        variance = np.sum(residuals**2) / self.weight.sum() ** 2
        return min(share * (1 - share) / variance, observed) if variance > 1e-20 else observed

    def by_cluster(self, values: Array) -> Array:
        """Sum `values` (rows, m) within each cluster, or else within each subject."""
        unit = self.subject if self.cluster is None else self.cluster
        membership = scipy.sparse.csc_array((np.ones(unit.size), unit, np.arange(unit.size + 1)))
        return membership @ values

    @cached_property
    def cases(self) -> Array:
        """The positions of the rows that end in an event, (cases,)."""
        return np.flatnonzero(self.event)

    @property
    def first_rows(self) -> Array:
        """The position of each subject's earliest row, (subjects,)."""
        if np.bincount(self.subject).max() == 1:
            return np.argsort(self.subject, kind="stable")
        order = np.lexsort((self.entry, self.subject))
        return order[np.diff(self.subject[order], prepend=-1) > 0]

    @property
    def staggered(self) -> bool:
        """Tell whether subjects enter at different times, as when age is the time scale."""
        return bool(self.entry.any() and np.ptp(self.entry[self.first_rows]) > 0)

    def take(self, rows: Array) -> FollowUp:
        """Return these rows alone. Subjects, strata and clusters keep their numbers."""
        names = [field.name for field in fields(self)]
        by_row = [name for name in names if isinstance(getattr(self, name), np.ndarray)]
        return replace(self, **{name: getattr(self, name)[rows] for name in by_row})

    def person_time(self, edges: Array, group: Array, groups: int) -> Array:
        """Return the weighted time at risk between `edges`, (groups, intervals).

        It needs no table of rows by intervals.
        """
        return np.maximum(person_time(self.endings(edges, group, groups).toarray(), edges), 0)

    def endings(self, edges: Array, group: Array, groups: int) -> scipy.sparse.csr_array:
        """Return the exits less the late entries in each interval, (groups, 2 x intervals).

        The second half has the same, each multiplied by its way into the interval.
        """
        late = np.flatnonzero(self.entry > edges[0])
        end = np.clip(np.r_[self.time, self.entry[late]], edges[0], edges[-1])
        weight = np.r_[self.weight, -self.weight[late]]
        interval = edges[1:-1].searchsorted(end)
        intervals = edges.size - 1
        row = np.tile(np.r_[group, group[late]], 2)
        column = np.r_[interval, intervals + interval]
        values = np.r_[weight, weight * (end - edges[interval])]
        return scipy.sparse.csr_array((values, (row, column)), shape=(groups, 2 * intervals))

    def split(self, knots: Sequence[float]) -> FollowUp:
        """Cut every row at the `knots` that fall inside it. Cases keep their order."""
        if not knots:
            return self
        edges = np.r_[-np.inf, knots, np.inf]
        overlaps = (self.entry[:, None] < edges[1:]) & (self.time[:, None] > edges[:-1])
        source, piece = np.nonzero(overlaps)
        rows = self.take(source)
        entry = np.maximum(rows.entry, edges[piece])
        time = np.minimum(rows.time, edges[piece + 1])
        return replace(rows, entry=entry, time=time, event=rows.event & (time == rows.time))


def person_time(endings: Array, edges: Array) -> Array:
    """Time at risk from `FollowUp.endings`, or from sums of its rows.

    An exit adds its part of its own interval, and the whole of all earlier ones.
    """
    leaving, within = np.split(endings, 2, axis=1)
    leaving_later = leaving[:, :0:-1].cumsum(axis=1)[:, ::-1]  # (groups, intervals - 1)
    passing = np.pad(leaving_later, ((0, 0), (0, 1)))
    return within + passing * np.diff(edges)


def read_follow_up(
    spec: Specification, table: pd.DataFrame, events: Events, stratum: Array, weight: Array
) -> FollowUp:
    """Return the checked rows of follow-up, with near ties merged and rounded times centred."""
    outcome, index, event = spec.outcome, table.index, events.event
    repeats = weight if spec.weighting == "counts" else np.ones(weight.size)
    knots = [knot for times in (spec.time_varying or {}).values() for knot in times]
    stated = [*(spec.baseline.cuts or ()), *knots]
    entry, time = ties.merge(*_times(outcome, table, repeats), stated)
    subjects = _subjects(outcome, table, entry)
    _check_recorded_times(outcome, entry, time, event, index)

    label = np.full(len(table), -1)
    label[event] = events.allowed.argmax(axis=1)
    spans = rounding.RoundedRows(entry, time, label, subjects.first, subjects.last, repeats)
    spans, entry_rounded = rounding.to_middles(outcome, spans, index)
    if outcome.resolution is not None:
        entry, time = ties.merge(spans.entry, spans.time, stated)
    _check_time_at_risk(outcome, entry, time, index)

    by_row = np.arange(len(table)), entry, time, event, subjects.number, stratum, weight
    follow_up = FollowUp(*by_row, entry_rounded=entry_rounded, weighting=spec.weighting)
    _check_within_subjects(spec, follow_up, subjects, repeats, index)
    return follow_up


class _Subjects(NamedTuple):
    number: Array  # each row's subject
    order: Array  # the rows by subject, and then by entry
    first: Array  # the row is its subject's first
    last: Array


def _subjects(outcome: Outcome, table: pd.DataFrame, entry: Array) -> _Subjects:
    if outcome.id is None:
        subject = order = np.arange(len(table))
    else:
        subject = pd.factorize(columns.find(table, outcome.id))[0]
        order = np.lexsort((entry, subject))
    first, last = np.empty((2, len(table)), dtype=bool)
    first[order] = np.diff(subject[order], prepend=-1) != 0
    last[order] = np.diff(subject[order], append=-1) != 0
    return _Subjects(subject, order, first, last)


def _check_recorded_times(
    outcome: Outcome, entry: Array, time: Array, event: Array, index: pd.Index
) -> None:
    message = f"Follow-up in {outcome.time!r} is negative in {{}}. Correct those cells."
    refuse(time < 0, index, message)
    message = f"Entry in {outcome.entry!r} is negative in {{}}. Use 0 for entry at the start."
    refuse(entry < 0, index, message)
    if outcome.rounding in ("up", "visit"):
        refuse(
            event & (time == 0),
            index,
            f"An event in {outcome.time!r} is at time 0 in {{}}, which rounding up cannot give. "
            f"Use {advice.option('rounding', 'down')}.",
        )


def _check_time_at_risk(outcome: Outcome, entry: Array, time: Array, index: pd.Index) -> None:
    refuse(
        time == 0,
        index,
        f"Follow-up in {outcome.time!r} is zero in {{}}. If the times were rounded down, give "
        f"that step, such as {advice.option('resolution', 1)} for "
        "whole months or days, which puts them at its middle. Otherwise "
        f"{advice.option('missing', 'drop_all')} leaves out and counts such rows.",
    )
    refuse(
        entry >= time,
        index,
        f"Entry ({outcome.entry!r}) is at or after exit ({outcome.time!r}) in {{}}. "
        "Correct them, or remove those rows, which were never at risk.",
    )


def _check_within_subjects(
    spec: Specification, rows: FollowUp, subjects: _Subjects, repeats: Array, index: pd.Index
) -> None:
    column = spec.outcome.id
    order = subjects.order
    earlier, later = order[:-1], order[1:]
    overlapping = np.zeros(order.size, dtype=bool)
    overlapping[later] = ~subjects.last[earlier] & (rows.entry[later] < rows.time[earlier])
    refuse(
        overlapping,
        index,
        f"A subject's follow-up overlaps itself in {{}} (column {column!r}). Remove duplicate "
        "rows, and let each start-stop row's entry be at or after the exit of the one before.",
    )
    refuse(
        rows.event & ~subjects.last,
        index,
        f"Follow-up goes on after an event in {{}} (column {column!r}). Only a subject's last "
        "row may end in one.",
    )
    first_count = repeats[order[subjects.first[order]]]  # (subjects,)
    refuse(
        repeats != first_count[rows.subject],
        index,
        f"The count {spec.weights!r} changes within a subject in {{}} (column {column!r}). "
        "Give all of a subject's rows the same count.",
    )


def _times(outcome: Outcome, table: pd.DataFrame, repeats: Array) -> tuple[Array, Array]:
    """Return each row's entry and exit, from numbers or from dates."""
    ends = [columns.find(table, name) for name in (outcome.time, outcome.entry) if name is not None]
    if outcome.origin is not None and outcome.unit is not None:
        origin = columns.find(table, outcome.origin)
        start, *values = dates.days([origin, *ends], outcome.date_order)
        values = [(value - start) / DAYS_PER_UNIT[outcome.unit] for value in values]
    else:
        if any(column.dtype.kind in "Mm" for column in ends):
            raise SpecError(
                f"Column {outcome.time!r} holds dates or durations. For dates, give the starting "
                f"dates {advice.argument('origin', 'as')}, and a unit. Turn durations into numbers."
            )
        hint = f". For dates, give {advice.argument('origin')} and {advice.argument('unit')}"
        values = [columns.numbers(column, hint) for column in ends]
        if values[0].max() >= 999:
            codes.check_spike(outcome.time, values[0], repeats, table.index)
    entry = np.zeros(len(table)) if outcome.entry is None else values[1]
    return entry, values[0]


def refuse(broken: Array, index: pd.Index, message: str) -> None:
    """Raise `message`, with the `broken` rows in place of its braces, if there are any."""
    if broken.any():
        raise DataError(message.replace("{}", columns.rows(index, broken)))
