"""A cohort collapsed into the likelihood's tables. No subject x interval rows are made."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design.coefficients import loadings
from bayescr.cohort.protocol.factors import Factors, LikelihoodFactor
from bayescr.cohort.survival.follow_up import person_time
from bayescr.posterior.likelihood import chebyshev_nodes
from bayescr.posterior.likelihood.tables import (
    CollapsedTables,
    CountedRegression,
    EffectLoadings,
    EventStatePairs,
    EventTable,
    PersonTime,
    RiskSpans,
    SharedFactor,
    SplitTables,
    Tables,
    Units,
    UnitTables,
)
from bayescr.support.arrays import Array, distinct_rows, members, runs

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


class _CandidateRows(NamedTuple):
    """Of some rows of follow-up."""

    place: Array  # (lines,) among those rows, in increasing order
    pattern: Array  # (lines,)
    x: Array  # (patterns, P)

    @classmethod
    def of(cls, place: Array, x: Array) -> _CandidateRows:
        examples, pattern = distinct_rows([x]) if place.size else (place, place)
        return cls(place, pattern, x[examples])


class Collapser:
    def __init__(self, cohort: Cohort, factors: Factors[LikelihoodFactor]) -> None:
        self.cohort, self.follow_up, self.factors = cohort, cohort.follow_up, factors
        self.edges = np.array(cohort.structure.edges)
        self.intervals = self.edges.size - 1
        self.strata = len(cohort.structure.strata)
        self.cells = self.strata * self.intervals
        self.width = cohort.x.shape[1]
        self.known = cohort.background
        self.case_of_row = self.follow_up.event.cumsum() - 1
        # Cases that agree in all of these have the same w_ik.
        self.record_keys = [*(axis.allowed for axis in cohort.axes), *_keys(factors.of_events)]

    def for_total(self, *, exact: bool) -> Collapsed:
        """Unless `exact`, continuous covariates or times may move onto nodes."""
        cohort = self.cohort
        is_doubted = cohort.incomplete | (cohort.classes is not None)
        if is_doubted.all():
            units = self._merged_subjects(is_doubted, exact)
            return Collapsed(self._by_unit(units), np.zeros(self.width))
        rows = np.flatnonzero(~is_doubted)
        expected = None if self.known is None else self.known.expected.tobytes()
        at_risk, half_widths = cohort.cache.once(
            ("at risk", exact, expected), lambda: self._at_risk(rows, exact)
        )
        totals = CollapsedTables(
            self._effects(), self._merged_events(rows), at_risk, self._counted(rows)
        )
        if not is_doubted.any():
            return Collapsed(totals, half_widths)
        units = self._merged_subjects(is_doubted, exact)
        return Collapsed(SplitTables(totals, self._by_unit(units)), half_widths)

    def by_subject(self, subjects: Array | None = None) -> UnitTables:
        """Of everybody, or of some `subjects` in increasing order."""
        subject = self.follow_up.subject
        if subjects is None:
            return self._unmerged(np.arange(subject.size), subject)
        rows = np.flatnonzero(np.isin(subject, subjects))
        return self._unmerged(rows, subjects.searchsorted(subject[rows]))

    def by_row(self) -> UnitTables:
        """With certain covariates each row has its own likelihood, and may have its own weight."""
        rows = np.arange(self.follow_up.time.size)
        return self._unmerged(rows, rows)

    def _unmerged(self, rows: Array, unit: Array) -> UnitTables:
        once = np.ones(unit.max() + 1)
        return self._by_unit(_Gathered(rows, self.follow_up.time[rows], unit, once))

    def _interval(self, time: Array) -> Array:
        return self.edges[1:-1].searchsorted(time)

    def _last_cell(self, rows: Array) -> Array:
        stratum, time = self.follow_up.stratum[rows], self.follow_up.time[rows]
        return stratum * self.intervals + self._interval(time)

    def _effects(self) -> EffectLoadings:
        column, loading = loadings(self.cohort.structure.coefficients, self.cohort.states.size)
        known = None if self.known is None else np.eye(loading.shape[1])[self.known.state]
        return EffectLoadings(1.0 * (np.arange(self.width)[:, None] == column), loading, known)

    def _log_offsets(self, rows: Array) -> Array:
        """Of the known hazard, at the events that end these rows."""
        if self.known is None:
            return np.zeros(rows.size)
        return np.log(self.known.at_events[self.case_of_row[rows]])

    def _counted(self, rows: Array) -> list[CountedRegression]:
        if not self.factors.of_candidates:
            return []
        follow_up, candidates = self.follow_up, self.cohort.latent_covariates
        first = np.intersect1d(follow_up.first_rows, rows)
        examples, alike = distinct_rows([key[first] for key in candidates.keys])
        candidate = candidates.first[follow_up.subject[first[examples]]]
        weight = np.bincount(alike, follow_up.weight[first])
        return [
            CountedRegression(table.take(candidate), weight) for table in self.factors.of_candidates
        ]

    def _merged_events(self, rows: Array) -> EventTable:
        """Where one state alone is possible, the log hazard is linear in x, so its mean serves."""
        cases = rows[self.follow_up.event[rows]]
        case, weight = self.case_of_row[cases], self.follow_up.weight[cases]
        x = np.column_stack([self.cohort.x[cases], self._log_offsets(cases)])
        unsure = np.count_nonzero(self.cohort.record_weights[case], axis=1) > 1
        keys = [
            self._last_cell(cases),
            *(key[case] for key in self.record_keys),
            x * unsure[:, None],
        ]
        examples, group = distinct_rows(keys)
        count = np.bincount(group, weight)
        merged = x[examples]
        for column, values in enumerate(x.T):
            mean = np.bincount(group, weight * values) / count
            merged[:, column] = np.where(unsure[examples], merged[:, column], mean)
        lines = _CandidateRows.of(np.arange(examples.size), merged[:, :-1])
        return self._events(cases[examples], count, lines, merged[:, -1])

    def _events(
        self, rows: Array, count: Array, lines: _CandidateRows, log_offsets: Array
    ) -> EventTable:
        """One event for each of the `lines` of `rows`."""
        case = self.case_of_row[rows]
        weights = self.cohort.record_weights[case]
        event, state = np.nonzero((weights > 0)[lines.place])
        if self.known is not None:
            weights[:, self.known.state] *= np.exp(log_offsets)
        source, pattern = lines.place[event], lines.pattern  # each pair's place in `rows`
        states = self.cohort.states.size
        pattern_state, risk = np.unique(pattern[event] * states + state, return_inverse=True)
        pairs = EventStatePairs(
            event=event,
            state=state,
            risk=risk,
            cell_state=self._last_cell(rows)[source] * states + state,
            known=weights[source, state],
            factors=_shared(self.factors.of_events, case[source], state),
        )
        return EventTable(lines.x, pattern_state, count[lines.place], pairs)

    def _at_risk(self, rows: Array, exact: bool) -> tuple[PersonTime | RiskSpans, Array]:
        """Also returns `Collapsed.half_widths`."""
        follow_up, x, half_widths = self.follow_up, self.cohort.x, np.zeros(self.width)
        if rows.size < len(x):
            follow_up, x = follow_up.take(rows), x[rows]
        examples, pattern = distinct_rows([follow_up.stratum, x])
        x, stratum = x[examples], follow_up.stratum[examples]
        panels = None if exact or self.strata > 2 else chebyshev_nodes.panels_of(x, stratum)
        if panels is None and examples.size * self.cells > _LARGE:
            lines = _CandidateRows(np.arange(rows.size), pattern, x)
            spans, _ = self._spans(rows, follow_up.time, follow_up.weight, lines)
            return spans, half_widths
        endings = follow_up.endings(self.edges, pattern, examples.size)
        if self.known is not None:
            expected = np.bincount(pattern, follow_up.weight * self.known.expected[rows])
            endings = scipy.sparse.hstack([endings, expected[:, None]], format="csr")
        if panels is not None:
            x, stratum, endings = chebyshev_nodes.compress_exposure(x, stratum, endings, panels)
            half_widths = panels.half_widths
        time = np.zeros((self.strata, self.intervals, len(x)))
        of_time, of_expected = np.split(endings.toarray(), [2 * self.intervals], axis=1)
        time[stratum, :, np.arange(len(x))] = person_time(of_time, self.edges)
        by_stretch = np.vstack([time.reshape(self.cells, len(x)), of_expected.T])
        return PersonTime(x, by_stretch), half_widths

    def _spans(
        self, rows: Array, time: Array, weight: Array, lines: _CandidateRows
    ) -> tuple[RiskSpans, Array]:
        """Also returns each span's position among the `lines`."""
        edges, entry = self.edges, self.follow_up.entry[rows]

        # A row's run is the intervals from `begin` up to, but without, the one in which it ends.
        last = self._interval(time)
        begin = np.minimum(edges.searchsorted(entry), last)
        distinct, run = distinct_rows([begin, last])
        intervals = np.arange(self.intervals)[:, None]
        in_run = (begin[distinct] <= intervals) & (intervals < last[distinct])

        late = np.flatnonzero(entry < edges[begin])
        source = np.r_[np.arange(rows.size), late]
        stratum = self.follow_up.stratum[rows[source]]
        interval = np.r_[last, begin[late] - 1]
        in_last_cell = time - np.maximum(edges[last], entry)
        in_entry_cell = edges[begin[late]] - entry[late]
        cell = stratum * self.intervals + interval
        part = weight[source] * np.r_[in_last_cell, in_entry_cell]
        if self.known is not None:
            last_stretch = np.full(rows.size, self.cells + self.strata * distinct.size)
            cell, part = np.r_[cell, last_stretch], np.r_[part, weight * self.known.expected[rows]]
            source = np.r_[source, np.arange(rows.size)]
        of_run = self.cells + self.follow_up.stratum[rows] * distinct.size + run
        counts = np.bincount(lines.place)
        span, line = runs((counts.cumsum() - counts)[source], counts[source])
        spans = RiskSpans(
            x=lines.x,
            pattern=lines.pattern[line],
            run=of_run[source][span],
            whole=np.pad(weight, (0, source.size - rows.size))[span],
            cell=cell[span],
            part=part[span],
            run_widths=in_run * np.diff(edges)[:, None],
        )
        return spans, line

    def _by_unit(self, gathered: _Gathered) -> UnitTables:
        candidates, rows = self.cohort.latent_covariates, gathered.row
        subject = np.zeros(gathered.weight.size, dtype=np.int64)
        subject[gathered.unit] = self.follow_up.subject[rows]
        unit, candidate = candidates.of_subjects(subject)
        to_owner = unit.searchsorted(np.arange(subject.size)) - candidates.first[subject]
        place, line = candidates.candidate_rows_of(rows)
        owner = candidates.candidate[line] + to_owner[gathered.unit[place]]

        ended = self.follow_up.event[rows]
        cases, of_cases = rows[ended], ended[place]
        lines = _CandidateRows.of(
            (ended.cumsum() - 1)[place[of_cases]], candidates.x[line[of_cases]]
        )
        events = self._events(cases, np.ones(cases.size), lines, self._log_offsets(cases))
        lines = _CandidateRows.of(place, candidates.x[line])
        spans, span_line = self._spans(rows, gathered.time, np.ones(rows.size), lines)
        units = Units(
            weight=gathered.weight,
            unit=unit,
            anchor=candidates.likely[subject] + to_owner,
            log_weight=candidates.log_weight[candidate],
            factors=_shared(
                self.factors.of_classes, subject[unit], candidates.true_class[candidate]
            ),
            regressions=[table.take(candidate) for table in self.factors.of_candidates],
            event_owner=owner[of_cases],
            span_owner=owner[span_line],
        )
        return UnitTables(self._effects(), events, spans, units)

    def _merged_subjects(self, wanted: Array, exact: bool) -> _Gathered:
        """Subjects with one row are merged if they are alike. The others are a unit each."""
        follow_up = self.follow_up
        is_single = np.bincount(follow_up.subject)[follow_up.subject] == 1
        is_single &= self.known is None  # which differs between subjects who are otherwise alike
        rows, time, weight = self._merged_singles(np.flatnonzero(is_single & wanted), exact)
        others = np.flatnonzero(~is_single & wanted)
        examples, unit = distinct_rows([follow_up.subject[others]])
        return _Gathered(
            row=np.r_[rows, others],
            time=np.r_[time, follow_up.time[others]],
            unit=np.r_[np.arange(rows.size), rows.size + unit],
            weight=np.r_[weight, follow_up.weight[others[examples]]],
        )

    def _merged_singles(self, rows: Array, exact: bool) -> tuple[Array, Array, Array]:
        """Each unit's row, exit and weight. Those who differ only in exit time go onto nodes."""
        follow_up = self.follow_up
        _, record_of_case = distinct_rows(self.record_keys)
        record = np.where(follow_up.event[rows], record_of_case[self.case_of_row[rows]], -1)
        subject = follow_up.subject[rows]
        of_class = [key[subject] for key in _keys(self.factors.of_classes)]
        of_lines = [key[rows] for key in self.cohort.latent_covariates.keys]
        keys = [record, self._last_cell(rows), follow_up.entry[rows], *of_class, *of_lines]
        _, alike = distinct_rows(keys)

        examples, identical = distinct_rows([alike, follow_up.time[rows]])
        weight = np.bincount(identical, follow_up.weight[rows])
        rows, alike = rows[examples], alike[examples]
        time = follow_up.time[rows]
        crowded = np.bincount(alike)[alike] > chebyshev_nodes.TIME_NODES
        if exact or not crowded.any():
            return rows, time, weight

        parts = [(rows[~crowded], time[~crowded], weight[~crowded])]
        rows, time, weight = rows[crowded], time[crowded], weight[crowded]
        _, group = np.unique(alike[crowded], return_inverse=True)
        for together in members(group):
            nodes, basis = chebyshev_nodes.onto_nodes(time[together], chebyshev_nodes.TIME_NODES)
            parts.append((np.full(nodes.size, rows[together[0]]), nodes, weight[together] @ basis))
        rows, time, weight = (np.concatenate(pieces) for pieces in zip(*parts, strict=True))
        return rows, time, weight


def _keys(factors: Sequence[LikelihoodFactor]) -> list[Array]:
    return [key for factor in factors for key in factor.keys]


def _shared(factors: Sequence[LikelihoodFactor], unit: Array, state: Array) -> list[SharedFactor]:
    shared = []
    for factor in factors:
        _, kind_of_unit = distinct_rows(factor.keys)
        examples, row = distinct_rows([state, kind_of_unit[unit]])
        shared.append(SharedFactor(factor.table(unit[examples], state[examples]), row))
    return shared
