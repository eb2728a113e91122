"""Sums between rows and the ranges of event times at which they are at risk: row i covers
`first[i] <= d < after[i]`.

`RunningSums` is the quicker. `BlockSums` never subtracts, and has no loop over strata.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from frequentist._base import Array


class RunningSums:
    """A range is the difference of two cumulative sums within a stratum.

    Strata begin at `bounds`.
    """

    def __init__(self, first: Array, after: Array, stratum_start: Array, bounds: Array) -> None:
        self._strata = [slice(start, stop) for start, stop in pairwise(bounds) if stop > start]
        # +1 at a row's last position and -1 just before its first, so that a cumulative sum counts
        # it in between.
        used = np.column_stack([after > first, (after > first) & (first > stratum_start)])
        positions = np.column_stack([after, first])[used] - 1
        signs = np.broadcast_to([1.0, -1.0], used.shape)[used]
        self._entries = used.sum(axis=1)
        self._ends = scipy.sparse.csr_array(
            (signs, positions, np.r_[0, self._entries.cumsum()]), (first.size, bounds[-1])
        )

    def over_rows(self, weights: Array, values: Array) -> Array:
        """(D, m): the weighted sum of `values` (n, m) over the rows that cover each position."""
        ends = self._ends
        scaled = ends.data * np.repeat(weights, self._entries)
        sums = (
            scipy.sparse.csc_array((scaled, ends.indices, ends.indptr), ends.shape[::-1]) @ values
        )
        for stratum in self._strata:
            backwards = sums[stratum][::-1]
            np.cumsum(backwards, axis=0, out=backwards)
        return sums

    def over_times(self, values: Array) -> Array:
        """(n, m): the sum of `values` (D, m) over the positions that each row covers."""
        running = np.empty(values.shape)
        for stratum in self._strata:
            np.cumsum(values[stratum], axis=0, out=running[stratum])
        return self._ends @ running


class _Level(NamedTuple):
    width: int  # of a block
    rows: Array
    # (rows, positions): 1 where a piece that runs from its block's start ends
    from_start: scipy.sparse.csr_array
    to_end: scipy.sparse.csr_array  # 1 where a piece that runs to its block's end begins


class BlockSums:
    """A range of between w and 2w positions is the end of one block of w, perhaps a whole one, and
    the next's start.

    The methods are those of `RunningSums`.
    """

    def __init__(self, first: Array, after: Array, size: int) -> None:
        self._shape, self._levels = (first.size, size), []
        power = np.frexp(np.maximum(after - first, 0))[1]
        for width in 2 ** (np.unique(power[power > 0]).astype(int) - 1):
            rows = np.flatnonzero(2.0 ** (power - 1) == width)
            begin = first[rows]
            end = after[rows]
            padded = -(-size // width) * width
            low = -(-begin // width) * width
            high = end // width * width
            to_end = _marks(begin, begin < low, padded) + _marks(low, low < high, padded)
            self._levels.append(_Level(width, rows, _marks(end - 1, high < end, padded), to_end))

    def over_rows(self, weights: Array, values: Array) -> Array:
        sums = np.zeros((self._shape[1], values.shape[1]))
        for width, rows, from_start, to_end in self._levels:
            own = weights[rows, None] * values[rows]
            spread = _forwards(to_end.T @ own, width) + _backwards(from_start.T @ own, width)
            sums += spread[: len(sums)]
        return sums

    def over_times(self, values: Array) -> Array:
        sums = np.zeros((self._shape[0], values.shape[1]))
        for width, rows, from_start, to_end in self._levels:
            padded = np.pad(values, ((0, to_end.shape[1] - len(values)), (0, 0)))
            sums[rows] = from_start @ _forwards(padded, width) + to_end @ _backwards(padded, width)
        return sums


def _marks(position: Array, used: Array, size: int) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array(
        (np.ones(used.sum()), position[used], np.r_[0, used.cumsum()]), (used.size, size)
    )


def _forwards(values: Array, width: int) -> Array:
    """Cumulative sums that start again in each block."""
    return (
        values.reshape(len(values) // width, width, values.shape[1])
        .cumsum(axis=1)
        .reshape(values.shape)
    )


def _backwards(values: Array, width: int) -> Array:
    return _forwards(values[::-1], width)[::-1]
