"""A cohort collapsed into the likelihood's tables. No subject x interval rows are made."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from bayescr.arrays import Array, distinct_rows, members
from bayescr.cohort.coefficients import loadings
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.follow_up import person_time
from bayescr.posterior import quadrature
from bayescr.posterior.tables import (
    ByUnit,
    Effects,
    Events,
    Pairs,
    PersonTime,
    SharedFactor,
    Spans,
    Tables,
    Totals,
    Units,
)
from bayescr.protocol import Factor, Factors

_IMPOSSIBLE = -1e30  # the log of a probability of zero
_LARGE = 200_000  # patterns x cells beyond which a pass over the rows is quicker than a table


class Collapsed(NamedTuple):
    tables: Tables
    half_widths: Array  # (P,) of the panels of a column that was moved onto nodes; else 0


class _Gathered(NamedTuple):
    """Rows of follow-up, gathered into units."""

    row: Array
    time: Array  # the exit, which may differ from the row's own within its interval
    unit: Array
    weight: Array  # by unit


class Collapser:
    def __init__(self, cohort: Cohort, factors: Factors[Factor]) -> None:
        self.cohort, self.follow_up, self.factors = cohort, cohort.follow_up, factors
        self.edges = np.array(cohort.structure.edges)
        self.intervals = self.edges.size - 1
        self.strata = len(cohort.structure.strata)
        self.cells = self.strata * self.intervals
        self.x = cohort.x_by_class
        _, self.classes, self.width = self.x.shape
        self.known = cohort.known_hazard
        self.case_of_row = self.follow_up.event.cumsum() - 1
        # Cases that agree in all of these have the same w_ik.
        self.record_keys = [*(axis.allowed for axis in cohort.axes), *_keys(factors.of_events)]

    def for_total(self, *, exact: bool) -> Collapsed:
        """Unless `exact`, continuous covariates or times may move onto nodes."""
        if self.cohort.classes is not None:
            return Collapsed(self._by_unit(self._merged_subjects(exact)), np.zeros(self.width))
        expected = None if self.known is None else self.known.expected.tobytes()
        at_risk, half_widths = self.cohort.reused.once(
            ("at risk", exact, expected), lambda: self._at_risk(exact)
        )
        return Collapsed(Totals(self._effects(), self._merged_events(), at_risk), half_widths)

    def by_subject(self) -> ByUnit:
        return self._unmerged(self.follow_up.subject)

    def by_row(self) -> ByUnit:
        """Without classes each row has a likelihood of its own, and may have its own weight."""
        return self._unmerged(np.arange(self.follow_up.time.size))

    def _unmerged(self, unit: Array) -> ByUnit:
        rows = np.arange(unit.size)
        return self._by_unit(_Gathered(rows, self.follow_up.time, unit, np.ones(unit.max() + 1)))

    def _interval(self, time: Array) -> Array:
        return self.edges[1:-1].searchsorted(time)

    def _last_cell(self, rows: Array) -> Array:
        stratum, time = self.follow_up.stratum[rows], self.follow_up.time[rows]
        return stratum * self.intervals + self._interval(time)

    def _effects(self) -> Effects:
        column, loading = loadings(self.cohort.structure.coefficients, self.cohort.states.size)
        known = None if self.known is None else np.eye(loading.shape[1])[self.known.state]
        return Effects(1.0 * (np.arange(self.width)[:, None] == column), loading, known)

    def _log_offsets(self, rows: Array) -> Array:
        """Of the known hazard, at the events that end these rows."""
        if self.known is None:
            return np.zeros(rows.size)
        return np.log(self.known.at_events[self.case_of_row[rows]])

    def _merged_events(self) -> Events:
        """Where one state alone is possible, the log hazard is linear in x, so its mean serves."""
        cases = self.follow_up.cases
        weight = self.follow_up.weight[cases]
        x = np.column_stack([self.cohort.x[cases], self._log_offsets(cases)])
        unsure = np.count_nonzero(self.cohort.record_weights, axis=1) > 1
        keys = [self._last_cell(cases), *self.record_keys, x * unsure[:, None]]
        examples, group = distinct_rows(keys)
        count = np.bincount(group, weight)
        merged = x[examples]
        for column, values in enumerate(x.T):
            mean = np.bincount(group, weight * values) / count
            merged[:, column] = np.where(unsure[examples], merged[:, column], mean)
        return self._events(cases[examples], count, merged[:, None, :-1], merged[:, -1])

    def _events(self, rows: Array, count: Array, x: Array, log_offsets: Array) -> Events:
        """One event for each of `rows` in each class. `x` is (rows, classes, P)."""
        case = self.case_of_row[rows]
        weights = self.cohort.record_weights[case]
        event, state = np.nonzero(np.repeat(weights > 0, self.classes, axis=0))
        if self.known is not None:
            weights[:, self.known.state] *= np.exp(log_offsets)
        source = event // self.classes  # each pair's place in `rows`
        x = x.reshape(rows.size * self.classes, self.width)
        examples, pattern = distinct_rows([x])
        states = self.cohort.states.size
        pattern_state, risk = np.unique(pattern[event] * states + state, return_inverse=True)
        pairs = Pairs(
            event=event,
            state=state,
            risk=risk,
            cell_state=self._last_cell(rows)[source] * states + state,
            known=weights[source, state],
            factors=_shared(self.factors.of_events, case[source], state),
        )
        return Events(x[examples], pattern_state, np.repeat(count, self.classes), pairs)

    def _at_risk(self, exact: bool) -> tuple[PersonTime | Spans, Array]:
        """Also returns `Collapsed.half_widths`."""
        follow_up, half_widths = self.follow_up, np.zeros(self.width)
        examples, pattern = distinct_rows([follow_up.stratum, self.cohort.x])
        x, stratum = self.cohort.x[examples], follow_up.stratum[examples]
        panels = None if exact or self.strata > 2 else quadrature.panels_of(x, stratum)
        if panels is None and examples.size * self.cells > _LARGE:
            everyone = np.arange(follow_up.time.size)
            spans, _ = self._spans(everyone, follow_up.time, follow_up.weight, x, pattern)
            return spans, half_widths
        endings = follow_up.endings(self.edges, pattern, examples.size)
        if self.known is not None:
            expected = np.bincount(pattern, follow_up.weight * self.known.expected)
            endings = scipy.sparse.hstack([endings, expected[:, None]], format="csr")
        if panels is not None:
            x, stratum, endings = quadrature.compress_exposure(x, stratum, endings, panels)
            half_widths = panels.half_widths
        time = np.zeros((self.strata, self.intervals, len(x)))
        of_time, of_expected = np.split(endings.toarray(), [2 * self.intervals], axis=1)
        time[stratum, :, np.arange(len(x))] = person_time(of_time, self.edges)
        by_stretch = np.vstack([time.reshape(self.cells, len(x)), of_expected.T])
        return PersonTime(x, by_stretch), half_widths

    def _spans(
        self, rows: Array, time: Array, weight: Array, x: Array, pattern: Array
    ) -> tuple[Spans, Array]:
        """Also returns the place in `rows` of each span, before it is repeated for the classes.

        `pattern` (rows x classes,) gives the rows of `x`.
        """
        edges, entry = self.edges, self.follow_up.entry[rows]

        # A row's run is the intervals from `begin` up to, but without, the one in which it ends.
        last = self._interval(time)
        begin = np.minimum(edges.searchsorted(entry), last)
        runs, run = distinct_rows([begin, last])
        intervals = np.arange(self.intervals)[:, None]
        in_run = (begin[runs] <= intervals) & (intervals < last[runs])

        late = np.flatnonzero(entry < edges[begin])
        source = np.r_[np.arange(rows.size), late]
        stratum = self.follow_up.stratum[rows[source]]
        interval = np.r_[last, begin[late] - 1]
        in_last_cell = time - np.maximum(edges[last], entry)
        in_entry_cell = edges[begin[late]] - entry[late]
        cell = stratum * self.intervals + interval
        part = weight[source] * np.r_[in_last_cell, in_entry_cell]
        if self.known is not None:
            last_stretch = np.full(rows.size, self.cells + self.strata * runs.size)
            cell, part = np.r_[cell, last_stretch], np.r_[part, weight * self.known.expected[rows]]
            source = np.r_[source, np.arange(rows.size)]
        of_run = self.cells + self.follow_up.stratum[rows] * runs.size + run
        spans = Spans(
            x=x,
            pattern=pattern.reshape(-1, self.classes)[source].ravel(),
            run=np.repeat(of_run[source], self.classes),
            whole=np.repeat(np.pad(weight, (0, source.size - rows.size)), self.classes),
            cell=np.repeat(cell, self.classes),
            part=np.repeat(part, self.classes),
            run_widths=in_run * np.diff(edges)[:, None],
        )
        return spans, source

    def _owners(self, unit: Array) -> Array:
        return (unit[:, None] * self.classes + np.arange(self.classes)).ravel()

    def _by_unit(self, gathered: _Gathered) -> ByUnit:
        ended = self.follow_up.event[gathered.row]
        cases = gathered.row[ended]
        events = self._events(cases, np.ones(cases.size), self.x[cases], self._log_offsets(cases))
        rows, once = gathered.row, np.ones(gathered.row.size)
        x = self.x[rows].reshape(rows.size * self.classes, self.width)
        examples, pattern = distinct_rows([x])
        spans, source = self._spans(rows, gathered.time, once, x[examples], pattern)

        subject = np.zeros(gathered.weight.size, dtype=np.int64)
        subject[gathered.unit] = self.follow_up.subject[gathered.row]
        possible = np.ones((subject.size, 1), dtype=bool)
        if self.cohort.classes is not None:
            possible = self.cohort.classes.possible[subject]
        unit, true_class = np.indices(possible.shape).reshape(2, -1)
        units = Units(
            weight=gathered.weight,
            log_possible=np.where(possible, 0.0, _IMPOSSIBLE).ravel(),
            factors=_shared(self.factors.of_classes, subject[unit], true_class),
            event_owner=self._owners(gathered.unit[ended]),
            span_owner=self._owners(gathered.unit[source]),
        )
        return ByUnit(self._effects(), events, spans, units)

    def _merged_subjects(self, exact: bool) -> _Gathered:
        """Subjects with one row are merged if they are alike. The others are a unit each."""
        follow_up = self.follow_up
        is_single = np.bincount(follow_up.subject)[follow_up.subject] == 1
        is_single &= self.known is None  # which differs between subjects who are otherwise alike
        rows, time, weight = self._merged_singles(np.flatnonzero(is_single), exact)
        others = np.flatnonzero(~is_single)
        examples, unit = distinct_rows([follow_up.subject[others]])
        return _Gathered(
            row=np.r_[rows, others],
            time=np.r_[time, follow_up.time[others]],
            unit=np.r_[np.arange(rows.size), rows.size + unit],
            weight=np.r_[weight, follow_up.weight[others[examples]]],
        )

    def _merged_singles(self, rows: Array, exact: bool) -> tuple[Array, Array, Array]:
        """Each unit's row, exit and weight. Those who differ only in exit time go onto nodes."""
        follow_up, classes = self.follow_up, self.cohort.classes
        assert classes is not None
        _, record_of_case = distinct_rows(self.record_keys)
        record = np.where(follow_up.event[rows], record_of_case[self.case_of_row[rows]], -1)
        subject = follow_up.subject[rows]
        of_class = [key[subject] for key in (classes.possible, *_keys(self.factors.of_classes))]
        keys = [record, self._last_cell(rows), follow_up.entry[rows], *of_class, self.x[rows]]
        _, alike = distinct_rows(keys)

        examples, identical = distinct_rows([alike, follow_up.time[rows]])
        weight = np.bincount(identical, follow_up.weight[rows])
        rows, alike = rows[examples], alike[examples]
        time = follow_up.time[rows]
        crowded = np.bincount(alike)[alike] > quadrature.TIME_NODES
        if exact or not crowded.any():
            return rows, time, weight

        parts = [(rows[~crowded], time[~crowded], weight[~crowded])]
        rows, time, weight = rows[crowded], time[crowded], weight[crowded]
        _, group = np.unique(alike[crowded], return_inverse=True)
        for together in members(group):
            nodes, basis = quadrature.onto_nodes(time[together], quadrature.TIME_NODES)
            parts.append((np.full(nodes.size, rows[together[0]]), nodes, weight[together] @ basis))
        rows, time, weight = (np.concatenate(pieces) for pieces in zip(*parts, strict=True))
        return rows, time, weight


def _keys(factors: Sequence[Factor]) -> list[Array]:
    return [key for factor in factors for key in factor.keys]


def _shared(factors: Sequence[Factor], unit: Array, state: Array) -> list[SharedFactor]:
    shared = []
    for factor in factors:
        _, kind_of_unit = distinct_rows(factor.keys)
        examples, row = distinct_rows([state, kind_of_unit[unit]])
        shared.append(SharedFactor(factor.table(unit[examples], state[examples]), row))
    return shared
