"""Where the baseline hazards are cut."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescr.data import columns
from bayescr.data.columns import Array
from bayescr.data.follow_up import FollowUp
from bayescr.errors import DataWarning, SpecError, warn
from bayescr.spec.baseline import Baseline

_HALVINGS, _FEWEST = 4, 12  # a long interval is split at its median event this often, while it has this many


def interval_edges(
    baseline: Baseline, follow_up: FollowUp, knots: Sequence[float], index: pd.Index, column: str
) -> list[float]:
    """From the earliest entry to the last exit. `knots` are where an effect changes, so they are always cuts."""
    start, end = float(follow_up.entry.min()), float(follow_up.time.max())
    stated = [*(baseline.cuts or ()), *knots]
    if outside := [cut for cut in stated if not start < cut < end]:
        raise SpecError(
            f"The cut points {outside} lie outside follow-up in {column!r}, {start:g} to {end:g}. Move them."
        )
    if np.any(on_cut := follow_up.event & np.isin(follow_up.time, stated)):
        warn(
            DataWarning,
            f"An event in {column!r} falls exactly on a cut point in {columns.rows(index[follow_up.row], on_cut)}, and "
            "counts in the interval that ends there. If the times were rounded down, give their resolution.",
        )
    chosen = quantile_cuts(follow_up, baseline.intervals) if baseline.cuts is None else []
    return sorted({start, *stated, *chosen, end})


def quantile_cuts(follow_up: FollowUp, intervals: int | None) -> list[float]:
    """Each cut lies midway between two event times, so that a change of unit cannot move an event across it."""
    cases = follow_up.cases
    counts: Array
    if np.all(follow_up.weight == 1):  # a plain sort is much the quicker
        times, counts = np.unique(follow_up.time[cases], return_counts=True)
    else:
        times, place = np.unique(follow_up.time[cases], return_inverse=True)
        counts = np.bincount(place, follow_up.weight[cases])
    reached = counts.cumsum()
    count = intervals or int(np.clip(np.sqrt(reached[-1]) / 3, 4, 20))
    between = (times[:-1] + times[1:]) / 2
    start, end = follow_up.entry.min(), follow_up.time.max()

    def cuts_at(events: Array) -> Array:
        before = reached.searchsorted(events * (1 - 1e-12))
        return before[before < between.size]

    chosen = np.unique(cuts_at(reached[-1] * np.arange(1, count) / count))
    # Where events are sparse a quantile's interval is long, and one hazard would distort the curves inside it.
    for _ in range(_HALVINGS if intervals is None else 0):
        so_far = np.r_[0, reached[chosen], reached[-1]]
        long = np.diff(np.r_[start, between[chosen], end]) > 2 * (end - start) / count
        chosen = np.union1d(chosen, cuts_at(((so_far[:-1] + so_far[1:]) / 2)[long & (np.diff(so_far) >= _FEWEST)]))
    return between[chosen].tolist()
