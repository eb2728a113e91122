"""The likelihood's tables cut into blocks, small enough for the processor's cache."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from bayescr.cohort.cache import Cache
from bayescr.posterior.likelihood.tables import (
    CountedRegression,
    EventStatePairs,
    EventTable,
    Part,
    PersonTime,
    RiskSpans,
    SharedFactor,
    Units,
    UnitTables,
)
from bayescr.support.arrays import Array, in_single_precision, members, runs

ROWS = 2048  # patterns or pairs in a block, or half its candidates
_DENSE = 24  # a block with at most this many stretches for each entry keeps a full table of them


class Blocks(NamedTuple):
    """Small tables whose log-likelihoods add up. Either `units` or the others are empty."""

    events: Sequence[EventTable] = ()
    at_risk: Sequence[PersonTime] = ()
    units: Sequence[UnitTables] = ()
    regressions: Sequence[CountedRegression] = ()

    def dealt(self, count: int) -> list[Blocks]:
        """Deal the blocks out in turn into `count` shares."""
        return [Blocks._make(kind[first::count] for kind in self) for first in range(count)]

    def in_single(self) -> Blocks:
        """Return the units and regressions in single precision, but for their weights."""
        units = [
            single._replace(units=single.units._replace(weight=block.units.weight))
            for block, single in zip(self.units, map(in_single_precision, self.units), strict=True)
        ]
        counted = [
            CountedRegression(in_single_precision(table), count)
            for table, count in self.regressions
        ]
        return self._replace(units=units, regressions=counted)


def blocks_of(tables: Part, cache: Cache) -> Blocks:
    """Cut the tables into blocks of about `ROWS` rows."""
    if isinstance(tables, UnitTables):
        return Blocks(units=list(_unit_blocks(tables)))
    events, states = tables.events, tables.effects.loading.shape[1]
    by_block = members(events.pairs.event.searchsorted(np.arange(events.weight.size)) // ROWS)
    of_events = [_some_events(events, chosen, states) for chosen in by_block if chosen.size]
    # The table is kept beside its blocks, so that no other can come to have its `id`.
    _, of_time = cache.once(
        ("time blocks", id(tables.at_risk)),
        lambda: (tables.at_risk, list(_time_blocks(tables.at_risk))),
    )
    regressions = [
        CountedRegression(table.take(slice(first, first + ROWS)), weight[first : first + ROWS])
        for table, weight in tables.regressions
        for first in range(0, weight.size, ROWS)
    ]
    return Blocks(of_events, of_time, regressions=regressions)


def _time_blocks(at_risk: PersonTime | RiskSpans) -> Iterator[PersonTime]:
    """Yield the time at risk in blocks of patterns.

    Among spans, patterns that end together are put together, so that a block meets few stretches.
    """
    patterns = len(at_risk.x)
    if isinstance(at_risk, PersonTime):
        for first in range(0, patterns, ROWS):
            rows = slice(first, first + ROWS)
            yield PersonTime(at_risk.x[rows], np.ascontiguousarray(at_risk.time[:, rows]))
        return
    last_run = np.zeros(patterns, dtype=np.int64)
    last_run[at_risk.pattern] = at_risk.run
    order = np.argsort(last_run, kind="stable")
    entries, stretches = np.r_[at_risk.part, at_risk.whole], np.r_[at_risk.cell, at_risk.run]
    place = np.tile(np.argsort(order)[at_risk.pattern], 2)
    time = scipy.sparse.csc_array((entries, (stretches, place)))
    for first in range(0, patterns, ROWS):
        rows = slice(first, first + ROWS)
        of_block = time[:, rows].tocsr()
        stretch = np.flatnonzero(np.diff(of_block.indptr))
        table = of_block[stretch]
        is_dense = stretch.size * table.shape[1] <= _DENSE * table.nnz
        yield PersonTime(at_risk.x[order[rows]], table.toarray() if is_dense else table, stretch)


def _unit_blocks(tables: UnitTables) -> Iterator[UnitTables]:
    """Yield blocks of whole units, each with its own events and spans."""
    units, spans = tables.units, tables.at_risk
    first = units.unit.searchsorted(np.arange(units.weight.size + 1))  # each unit's first candidate
    _, of_unit = np.unique(first[:-1] // (2 * ROWS), return_inverse=True)
    of_candidate, count = of_unit[units.unit], of_unit[-1] + 1
    event_blocks = members(of_candidate[units.event_candidate], count)
    span_blocks = members(of_candidate[units.span_candidate], count)
    for unit, event, span in zip(members(of_unit), event_blocks, span_blocks, strict=True):
        candidates = slice(first[unit[0]], first[unit[-1] + 1])
        patterns, pattern = np.unique(spans.pattern[span], return_inverse=True)
        columns = (spans.run[span], spans.whole[span], spans.cell[span], spans.part[span])
        yield UnitTables(
            effects=tables.effects,
            events=_some_events(tables.events, event, tables.effects.loading.shape[1]),
            at_risk=RiskSpans(spans.x[patterns], pattern, *columns, spans.run_widths),
            units=Units(
                weight=units.weight[unit],
                unit=units.unit[candidates] - unit[0],
                anchor=units.anchor[unit] - candidates.start,
                log_weight=units.log_weight[candidates],
                factors=_some_rows(units.factors, candidates),
                regressions=[table.take(candidates) for table in units.regressions],
                event_candidate=units.event_candidate[event] - candidates.start,
                span_candidate=units.span_candidate[span] - candidates.start,
            ),
        )


def _some_events(events: EventTable, chosen: Array, states: int) -> EventTable:
    pairs = events.pairs
    first = pairs.event.searchsorted(chosen)
    counts = pairs.event.searchsorted(chosen, "right") - first
    event, kept = runs(first, counts)

    used, risk = np.unique(pairs.risk[kept], return_inverse=True)
    pattern, state = np.divmod(events.pattern_state[used], states)
    patterns, pattern = np.unique(pattern, return_inverse=True)
    return EventTable(
        x=events.x[patterns],
        pattern_state=pattern * states + state,
        weight=events.weight[chosen],
        pairs=EventStatePairs(
            event=event,
            state=pairs.state[kept],
            risk=risk,
            cell_state=pairs.cell_state[kept],
            fixed_weight=pairs.fixed_weight[kept],
            factors=_some_rows(pairs.factors, kept),
        ),
    )


def _some_rows(factors: list[SharedFactor], kept: Array | slice) -> list[SharedFactor]:
    return [SharedFactor(factor.table, factor.row[kept]) for factor in factors]
