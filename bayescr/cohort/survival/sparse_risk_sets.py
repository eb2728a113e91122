"""Stretches of follow-up, under delayed entry, in which a few at risk decide a whole curve."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bayescr import advice
from bayescr.cohort.survival.follow_up import FollowUp
from bayescr.errors import DataWarning
from bayescr.support.arrays import Array
from bayescr.warning import warn

FEW = 20  # at risk; or a quarter of the most that the group ever has, if that is fewer
# A stretch with no event matters if the same length of time just after it has this much.
_HIDDEN_HAZARD = 0.02


class SparseSpan(NamedTuple):
    """A stretch `(after, until]` of one group's follow-up with very few at risk."""

    group: int
    after: float
    until: float
    fewest: float  # at risk
    events: float
    safe: float  # a round time at or just after its end


def sparse_spans(follow_up: FollowUp, group: Array) -> list[SparseSpan]:
    """Return the sparse stretches that matter in each group. `group` is (rows,).

    The dwindling at the end of follow-up is not one.
    """
    start = follow_up.entry.min()
    if follow_up.entry.max() == start:
        return []
    order = np.argsort(group, kind="stable")
    by_group = np.split(order, np.flatnonzero(np.diff(group[order])) + 1)
    counts = follow_up.evidence if np.all(follow_up.evidence % 1 == 0) else np.ones(group.size)
    return [
        span
        for rows in by_group
        for span in _in_group(int(group[rows[0]]), follow_up.take(rows), counts[rows], start)
    ]


def pooled_spans(follow_up: FollowUp) -> list[SparseSpan]:
    """Return the sparse stretches of the whole cohort, taken as one group."""
    return sparse_spans(follow_up, np.zeros(follow_up.time.size, dtype=int))


def _in_group(group: int, rows: FollowUp, counts: Array, start: float) -> list[SparseSpan]:
    times, place = np.unique(np.r_[start, rows.entry, rows.time], return_inverse=True)
    entering, leaving = np.split(place[1:], 2)
    change = np.bincount(entering, counts, times.size) - np.bincount(leaving, counts, times.size)
    at_risk = change.cumsum()[:-1]  # on (times[j], times[j + 1]]
    events = np.bincount(leaving, counts * rows.event, times.size)[1:]
    sparse = at_risk < min(FEW, at_risk.max() / 4)
    increments = np.divide(events, at_risk, out=np.zeros(events.size), where=~sparse)
    hazard = np.r_[0, increments.cumsum()]
    # A last stretch that never ends has no partner.
    turns = np.flatnonzero(np.diff(sparse, prepend=False))
    spans = []
    for first, stop in zip(turns[::2], turns[1::2], strict=False):
        if at_risk[stop:].max() < min(2 * FEW, at_risk[:first].max(initial=0) / 2):
            break  # a few late entrants only interrupt the dwindling
        after, until = times[first], times[stop]
        happened = events[first:stop].sum()
        as_long_after = times.searchsorted(2 * until - after, "right") - 1
        hidden = hazard[as_long_after] - hazard[stop]
        if happened or (hidden >= _HIDDEN_HAZARD and until - after > 1e-3 * np.ptp(times)):
            fewest, safe = float(at_risk[first:stop].min()), _rounded_up(until, np.ptp(times))
            span = SparseSpan(group, float(after), float(until), fewest, float(happened), safe)
            spans.append(span)
    return spans


def _rounded_up(time: float, length: float) -> float:
    """Round `time` up, to the second significant digit of `length`."""
    digits = 1 - int(np.floor(np.log10(length)))
    return float(round(np.ceil(time * 10.0**digits - 1e-9) / 10.0**digits, digits))


def safe_start(spans: Iterable[SparseSpan]) -> float | None:
    """Return a round time at or after the end of all the spans, or None if there are none."""
    return max((span.safe for span in spans), default=None)


def check_curve(
    spans: Iterable[SparseSpan], names: Sequence[str], start: float, end: float
) -> None:
    """Warn if a curve from `start` to `end` passes through any of `spans`.

    `names` are their groups', or empty.
    """
    crossed = [span for span in spans if span.until > start * (1 + 1e-9) and span.after < end]
    if not crossed:
        return
    worst = max(crossed, key=lambda span: (span.events, span.until - span.after))
    where = f" in {names[worst.group]!r}" if names[worst.group] else ""
    events = "event" if worst.events == 1 else "events"
    warn(
        DataWarning,
        "sparse_risk_set",
        f"The curve rests on very few subjects: from {worst.after:.5g} to {worst.until:.5g} as "
        f"few as {worst.fewest:g} are at risk{where}, with {worst.events:g} {events}, and every "
        f"later value builds on that stretch. Give {advice.option('start', safe_start(crossed))} "
        "or later, for those who are free of events then.",
        at_risk=worst.fewest,
        events=worst.events,
    )
