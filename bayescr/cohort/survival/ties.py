"""Times that differ by round-off alone are one time, as with `timefix` in R's survival package."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescr.support.arrays import Array

TOLERANCE = 1.5e-8  # of a time itself; about the square root of a float's precision
_NEAR_ZERO = 1e-12  # of the latest time: what a subtraction of two larger numbers can leave


def just_after(time: Array | float) -> Array:
    """Return a time moved just past any event that differs from it by round-off."""
    return np.asarray(time) * (1 + TOLERANCE)


def merge(entry: Array, time: Array, stated: Sequence[float]) -> tuple[Array, Array]:
    """Return the entries and exits, with times that differ by round-off made equal.

    Each run of near times becomes its earliest, or the `stated` cut point that is among them.
    """
    anchors = np.r_[0.0, stated]
    ordered = np.sort(np.r_[anchors, entry[entry != 0], time])
    gaps = np.diff(ordered)
    near = gaps <= np.maximum(TOLERANCE * ordered[1:], _NEAR_ZERO * ordered[-1])
    if not np.any(near & (gaps > 0)):
        return entry, time
    run = np.r_[0, np.cumsum(~near)]
    merged = ordered[np.r_[True, ~near]]
    merged[run[ordered.searchsorted(anchors)]] = anchors
    moving = np.flatnonzero(ordered != merged[run])
    old, new = ordered[moving], merged[run[moving]]

    def move(values: Array) -> Array:
        rows = np.flatnonzero(pd.Series(values).isin(old))  # by hashing, which is the quicker
        moved = values.copy()
        moved[rows] = new[old.searchsorted(values[rows])]
        return moved

    moved = move(time)
    # A tiny follow-up is not made none.
    return move(entry), np.where((moved == 0) & (time > 0), time, moved)
