"""A cohort collapsed into the likelihood's tables. No subject x interval rows are made."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design.coefficients import loadings
from bayescr.cohort.mechanism_protocol.factors import Factors, LikelihoodFactor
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
    """The likelihood's tables, and how far any covariate was moved to make them."""

    tables: Tables
    half_widths: Array  # (P,) of the panels of a column that was moved onto nodes; else 0


class _CandidateRows(NamedTuple):
    """The candidate rows of some rows of follow-up, with their distinct covariate patterns."""

    place: Array  # (candidate rows,) among those rows, in increasing order
    pattern: Array  # (candidate rows,)
    x: Array  # (patterns, P)

    @classmethod
    def of(cls, place: Array, x: Array) -> _CandidateRows:
        """Find the distinct patterns among `x` (candidate rows, P)."""
        examples, pattern = distinct_rows([x]) if place.size else (place, place)
        return cls(place, pattern, x[examples])


class Collapser:
    """The builder of the likelihood's tables, from a cohort and its mechanisms' factors."""

    def __init__(self, cohort: Cohort, factors: Factors[LikelihoodFactor]) -> None:
        self.cohort, self.follow_up, self.factors = cohort, cohort.follow_up, factors
        self.edges = np.array(cohort.structure.edges)
        self.intervals = self.edges.size - 1
        self.strata = len(cohort.structure.strata)
        self.cells = self.strata * self.intervals
        self.width = cohort.x.shape[1]
        self.background = cohort.background
        self.case_of_row = self.follow_up.event.cumsum() - 1
        # Cases that agree in all of these have the same w_ik.
        self.record_keys = [*(axis.allowed for axis in cohort.axes), *_keys(factors.of_events)]

    def for_total(self, *, exact: bool) -> Collapsed:
        """Return the smallest tables that give the total log-likelihood.

        Unless `exact`, continuous covariates or times may move onto nodes.
        """
        cohort = self.cohort
        is_doubted = cohort.incomplete | (cohort.classes is not None)
        if is_doubted.all():
            return Collapsed(self._merged_units(is_doubted, exact), np.zeros(self.width))
        rows = np.flatnonzero(~is_doubted)
        expected = None if self.background is None else self.background.expected.tobytes()
        at_risk, half_widths = cohort.cache.once(
            ("at risk", exact, expected), lambda: self._at_risk(rows, exact)
        )
        effects, events = self._effects(), self._merged_events(rows)
        tables = CollapsedTables(effects, events, at_risk, self._counted(rows))
        if not is_doubted.any():
            return Collapsed(tables, half_widths)
        return Collapsed(SplitTables(tables, self._merged_units(is_doubted, exact)), half_widths)

    def by_subject(self, subjects: Array | None = None) -> UnitTables:
        """Return tables with a unit for each subject, or each of `subjects` in increasing order."""
        subject = self.follow_up.subject
        if subjects is None:
            return self._unmerged(np.arange(subject.size), subject)
        rows = np.flatnonzero(np.isin(subject, subjects))
        return self._unmerged(rows, subjects.searchsorted(subject[rows]))

    def by_row(self) -> UnitTables:
        """Return tables with a unit for each row of follow-up, if no covariate is latent.

        Each row then has its own likelihood, and may have its own weight.
        """
        rows = np.arange(self.follow_up.time.size)
        return self._unmerged(rows, rows)

    def _unmerged(self, rows: Array, unit: Array) -> UnitTables:
        return self._by_unit(rows, self.follow_up.time[rows], unit, np.ones(unit.max() + 1))

    def _interval(self, time: Array) -> Array:
        return self.edges[1:-1].searchsorted(time)

    def _last_cell(self, rows: Array) -> Array:
        stratum, time = self.follow_up.stratum[rows], self.follow_up.time[rows]
        return stratum * self.intervals + self._interval(time)

    def _effects(self) -> EffectLoadings:
        column, loading = loadings(self.cohort.structure.coefficients, self.cohort.states.size)
        is_background = (
            None if self.background is None else np.eye(loading.shape[1])[self.background.state]
        )
        return EffectLoadings(
            1.0 * (np.arange(self.width)[:, None] == column), loading, is_background
        )

    def _log_offsets(self, rows: Array) -> Array:
        """Return the log background hazard at the events that end these rows, or zeros."""
        if self.background is None:
            return np.zeros(rows.size)
        return np.log(self.background.at_events[self.case_of_row[rows]])

    def _counted(self, rows: Array) -> list[CountedRegression]:
        """Return the covariates' regressions over these rows' subjects, merging those alike."""
        if not (regressions := self.factors.of_candidates):
            return []
        follow_up, candidates = self.follow_up, self.cohort.latent_covariates
        first = np.intersect1d(follow_up.first_rows, rows)
        examples, alike = distinct_rows([key[first] for key in candidates.keys])
        candidate = candidates.first[follow_up.subject[first[examples]]]
        weight = np.bincount(alike, follow_up.weight[first])
        return [CountedRegression(table.take(candidate), weight) for table in regressions]

    def _merged_events(self, rows: Array) -> EventTable:
        """Return the events of these rows, with those that are alike merged.

        Where one state alone is possible, the log hazard is linear in x, so the mean of x is
        enough.
        """
        cases = rows[self.follow_up.event[rows]]
        case, weight = self.case_of_row[cases], self.follow_up.weight[cases]
        x = np.column_stack([self.cohort.x[cases], self._log_offsets(cases)])
        unsure = np.count_nonzero(self.cohort.record_weights[case], axis=1) > 1
        record = [key[case] for key in self.record_keys]
        examples, group = distinct_rows([self._last_cell(cases), *record, x * unsure[:, None]])
        count = np.bincount(group, weight)
        merged = x[examples]
        for column, values in enumerate(x.T):
            mean = np.bincount(group, weight * values) / count
            merged[:, column] = np.where(unsure[examples], merged[:, column], mean)
        candidate_rows = _CandidateRows.of(np.arange(examples.size), merged[:, :-1])
        return self._events(cases[examples], count, candidate_rows, merged[:, -1])

    def _events(
        self, rows: Array, count: Array, candidate_rows: _CandidateRows, log_offsets: Array
    ) -> EventTable:
        """Return one event for each of the `candidate_rows` of `rows`."""
        case = self.case_of_row[rows]
        weights = self.cohort.record_weights[case]
        event, state = np.nonzero((weights > 0)[candidate_rows.place])
        if self.background is not None:
            weights[:, self.background.state] *= np.exp(log_offsets)
        source = candidate_rows.place[event]  # each pair's place in `rows`
        pattern, states = candidate_rows.pattern, self.cohort.states.size
        pattern_state, risk = np.unique(pattern[event] * states + state, return_inverse=True)
        pairs = EventStatePairs(
            event=event,
            state=state,
            risk=risk,
            cell_state=self._last_cell(rows)[source] * states + state,
            fixed_weight=weights[source, state],
            factors=_shared(self.factors.of_events, case[source], state),
        )
        return EventTable(candidate_rows.x, pattern_state, count[candidate_rows.place], pairs)

    def _at_risk(self, rows: Array, exact: bool) -> tuple[PersonTime | RiskSpans, Array]:
        """Return the time at risk of these rows, and `Collapsed.half_widths`."""
        follow_up, x, half_widths = self.follow_up, self.cohort.x, np.zeros(self.width)
        if rows.size < len(x):
            follow_up, x = follow_up.take(rows), x[rows]
        examples, pattern = distinct_rows([follow_up.stratum, x])
        x, stratum = x[examples], follow_up.stratum[examples]
        panels = None if exact or self.strata > 2 else chebyshev_nodes.panels_of(x, stratum)
        if panels is None and examples.size * self.cells > _LARGE:
            candidate_rows = _CandidateRows(np.arange(rows.size), pattern, x)
            spans, _ = self._spans(rows, follow_up.time, follow_up.weight, candidate_rows)
            return spans, half_widths
        endings = follow_up.endings(self.edges, pattern, examples.size)
        if self.background is not None:
            expected = np.bincount(pattern, follow_up.weight * self.background.expected[rows])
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
        self, rows: Array, time: Array, weight: Array, candidate_rows: _CandidateRows
    ) -> tuple[RiskSpans, Array]:
        """Return the spans of `rows`, and each span's position among the `candidate_rows`.

        A row's run is its whole intervals up to, but without, the one in which it ends.
        """
        edges, entry = self.edges, self.follow_up.entry[rows]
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
        if self.background is not None:
            last_stretch = np.full(rows.size, self.cells + self.strata * distinct.size)
            cell = np.r_[cell, last_stretch]
            part = np.r_[part, weight * self.background.expected[rows]]
            source = np.r_[source, np.arange(rows.size)]
        of_run = self.cells + self.follow_up.stratum[rows] * distinct.size + run
        counts = np.bincount(candidate_rows.place)
        span, candidate_row = runs((counts.cumsum() - counts)[source], counts[source])
        spans = RiskSpans(
            x=candidate_rows.x,
            pattern=candidate_rows.pattern[candidate_row],
            run=of_run[source][span],
            whole=np.pad(weight, (0, source.size - rows.size))[span],
            cell=cell[span],
            part=part[span],
            run_widths=in_run * np.diff(edges)[:, None],
        )
        return spans, candidate_row

    def _by_unit(self, rows: Array, time: Array, unit: Array, weight: Array) -> UnitTables:
        """Return the tables of `rows`, each of which exits at `time` and belongs to a `unit`.

        `time` may differ from the row's own exit within its interval. `weight` is (units,).
        """
        candidates = self.cohort.latent_covariates
        subject = np.zeros(weight.size, dtype=np.int64)
        subject[unit] = self.follow_up.subject[rows]
        candidate_unit, candidate = candidates.of_subjects(subject)
        # Added to a candidate's position in the cohort, this gives its position in these tables.
        shift = candidate_unit.searchsorted(np.arange(subject.size)) - candidates.first[subject]
        place, candidate_row = candidates.candidate_rows_of(rows)
        row_candidate = candidates.candidate[candidate_row] + shift[unit[place]]

        ended, x = self.follow_up.event[rows], candidates.x
        cases, of_cases = rows[ended], ended[place]
        case_place = (ended.cumsum() - 1)[place[of_cases]]
        case_rows = _CandidateRows.of(case_place, x[candidate_row[of_cases]])
        events = self._events(cases, np.ones(cases.size), case_rows, self._log_offsets(cases))
        all_rows = _CandidateRows.of(place, x[candidate_row])
        spans, span_row = self._spans(rows, time, np.ones(rows.size), all_rows)
        true_class = candidates.true_class[candidate]
        units = Units(
            weight=weight,
            unit=candidate_unit,
            anchor=candidates.likely[subject] + shift,
            log_weight=candidates.log_weight[candidate],
            factors=_shared(self.factors.of_classes, subject[candidate_unit], true_class),
            regressions=[table.take(candidate) for table in self.factors.of_candidates],
            event_candidate=row_candidate[of_cases],
            span_candidate=row_candidate[span_row],
        )
        return UnitTables(self._effects(), events, spans, units)

    def _merged_units(self, wanted: Array, exact: bool) -> UnitTables:
        """Return the tables of the `wanted` rows, merging alike subjects who have one row."""
        follow_up = self.follow_up
        is_single = np.bincount(follow_up.subject)[follow_up.subject] == 1
        is_single &= self.background is None  # which differs between subjects otherwise alike
        rows, time, weight = self._merged_singles(np.flatnonzero(is_single & wanted), exact)
        others = np.flatnonzero(~is_single & wanted)
        examples, unit = distinct_rows([follow_up.subject[others]])
        return self._by_unit(
            rows=np.r_[rows, others],
            time=np.r_[time, follow_up.time[others]],
            unit=np.r_[np.arange(rows.size), rows.size + unit],
            weight=np.r_[weight, follow_up.weight[others[examples]]],
        )

    def _merged_singles(self, rows: Array, exact: bool) -> tuple[Array, Array, Array]:
        """Merge subjects who have one row, and return each unit's row, exit and weight.

        Unless `exact`, many who differ only in exit time go onto nodes.
        """
        follow_up = self.follow_up
        _, record_of_case = distinct_rows(self.record_keys)
        record = np.where(follow_up.event[rows], record_of_case[self.case_of_row[rows]], -1)
        subject = follow_up.subject[rows]
        of_class = [key[subject] for key in _keys(self.factors.of_classes)]
        of_latent = [key[rows] for key in self.cohort.latent_covariates.keys]
        keys = [record, self._last_cell(rows), follow_up.entry[rows], *of_class, *of_latent]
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
    """Tabulate each factor once for each distinct combination of its keys and `state`."""
    shared = []
    for factor in factors:
        _, kind_of_unit = distinct_rows(factor.keys)
        examples, row = distinct_rows([state, kind_of_unit[unit]])
        shared.append(SharedFactor(factor.table(unit[examples], state[examples]), row))
    return shared
