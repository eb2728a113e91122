"""Sums between rows and the ranges of event times at which they are at risk.

Row i covers the positions `first[i] <= d < after[i]`. `RunningSums` is the quicker. `BlockSums`
never subtracts, and has no loop over strata.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from frequentist._core.base import Array, pieces


class RunningSums:
    """Sums over ranges, as differences of two cumulative sums within a stratum.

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
        row_starts = np.r_[0, self._entries.cumsum()]
        shape = (first.size, bounds[-1])
        self._ends = scipy.sparse.csr_array((signs, positions, row_starts), shape)

    def over_rows(self, weights: Array, values: Array) -> Array:
        """Sum the weighted `values` (n, m) over the rows that cover each position: (D, m)."""
        ends = self._ends
        scaled = ends.data * np.repeat(weights, self._entries)
        transposed = scipy.sparse.csc_array((scaled, ends.indices, ends.indptr), ends.shape[::-1])
        sums = transposed @ values
        for stratum in self._strata:
            backwards = sums[stratum][::-1]
            np.cumsum(backwards, axis=0, out=backwards)
        return sums

    def over_times(self, values: Array) -> Array:
        """Sum `values` (D, m) over the positions that each row covers: (n, m)."""
        return self._ends @ self._running(values)

    def in_pieces(self, values: Array) -> Iterator[tuple[slice, Array]]:
        """Yield a slice of rows and its part of `over_times`, a few rows at a time."""
        running = self._running(values)
        for rows in pieces(self._ends.shape[0]):
            yield rows, self._ends[rows] @ running

    def _running(self, values: Array) -> Array:
        running = np.empty(values.shape)
        for stratum in self._strata:
            np.cumsum(values[stratum], axis=0, out=running[stratum])
        return running


class _Level(NamedTuple):
    width: int  # of a block; the two matrices are (rows, positions)
    rows: Array
    from_start: scipy.sparse.csr_array  # 1 where a piece that runs from its block's start ends
    to_end: scipy.sparse.csr_array  # 1 where a piece that runs to its block's end begins


class BlockSums:
    """The sums of `RunningSums`, from cumulative sums within blocks.

    A range of between w and 2w positions is the end of one block of w, perhaps a whole one, and
    the next's start.
    """

    def __init__(self, first: Array, after: Array, size: int) -> None:
        self._shape = (first.size, size)
        self._levels = []
        power = np.frexp(np.maximum(after - first, 0))[1]
        for width in 2 ** (np.unique(power[power > 0]).astype(int) - 1):
            rows = np.flatnonzero(2.0 ** (power - 1) == width)
            begin, end = first[rows], after[rows]
            padded = -(-size // width) * width
            low = -(-begin // width) * width  # the first edge of a block in the range
            high = end // width * width  # and the last
            to_end = _marks(begin, begin < low, padded) + _marks(low, low < high, padded)
            from_start = _marks(end - 1, high < end, padded)
            self._levels.append(_Level(width, rows, from_start, to_end))

    def over_rows(self, weights: Array, values: Array) -> Array:
        """Sum the weighted `values` (n, m) over the rows that cover each position: (D, m)."""
        sums = np.zeros((self._shape[1], values.shape[1]))
        for width, rows, from_start, to_end in self._levels:
            terms = weights[rows, None] * values[rows]
            spread = _forwards(to_end.T @ terms, width) + _backwards(from_start.T @ terms, width)
            sums += spread[: len(sums)]
        return sums

    def over_times(self, values: Array) -> Array:
        """Sum `values` (D, m) over the positions that each row covers: (n, m)."""
        sums = np.zeros((self._shape[0], values.shape[1]))
        for width, rows, from_start, to_end in self._levels:
            padded = np.pad(values, ((0, to_end.shape[1] - len(values)), (0, 0)))
            sums[rows] = from_start @ _forwards(padded, width) + to_end @ _backwards(padded, width)
        return sums


def _marks(position: Array, used: Array, size: int) -> scipy.sparse.csr_array:
    """Return a (rows, size) matrix with 1 at the `position` of each row that is `used`."""
    ones = np.ones(used.sum())
    row_starts = np.r_[0, used.cumsum()]
    return scipy.sparse.csr_array((ones, position[used], row_starts), (used.size, size))


def _forwards(values: Array, width: int) -> Array:
    """Cumulative sums that start again in each block."""
    blocks = values.reshape(len(values) // width, width, values.shape[1])
    return blocks.cumsum(axis=1).reshape(values.shape)


def _backwards(values: Array, width: int) -> Array:
    return _forwards(values[::-1], width)[::-1]
