"""The type of an array, and the grouping of its rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[Any]
Tree = TypeVar("Tree")

_PIECE = 2048  # rows that stay in the processor's cache


def distinct_rows(arrays: Iterable[Array]) -> tuple[Array, Array]:
    """Group rows that agree in all `arrays`: each group's first row, and each row's group."""
    tables = [array.reshape(len(array), int(np.prod(array.shape[1:]))) for array in arrays]
    tables = [_as_one_column(table) for table in tables]
    group = np.zeros(len(tables[0]), dtype=np.int64)
    size = 1
    for column in (column for table in tables for column in table.T):
        if size >= len(group):  # renumber, so that the codes cannot overflow
            group, found = pd.factorize(group)
            if (size := len(found)) == len(group):
                break
        if column[0] == column[-1] and np.all(column == column[0]):
            continue
        codes, values = pd.factorize(column, use_na_sentinel=False)
        group = group * len(values) + codes
        size = size * len(values)
    return _numbered(group)


def _as_one_column(table: Array) -> Array:
    """Replace a wide table by its rows' group numbers, if a hash tells the rows apart."""
    if table.dtype != np.float64 or table.shape[1] < 4 or len(table) < _PIECE:
        return table
    odd = 2 * np.random.default_rng(0).integers(2**63, size=table.shape[1], dtype=np.uint64) + 1
    pieces = [slice(first, first + _PIECE) for first in range(0, len(table), _PIECE)]
    bits = ((table[rows] + 0.0).view(np.uint64) for rows in pieces)  # the sum turns -0 into 0
    first, group = _numbered(np.concatenate([(some ^ (some >> 32)) @ odd for some in bits]))
    is_exact = all(np.array_equal(table[rows], table[first[group[rows]]]) for rows in pieces)
    return group[:, None] if is_exact else table


def _numbered(keys: Array) -> tuple[Array, Array]:
    group, found = pd.factorize(keys)
    first = np.zeros(len(found), dtype=np.int64)
    first[group[::-1]] = np.arange(len(group))[::-1]
    return first, group


def members(group: Array, groups: int = 0) -> list[Array]:
    """Return the positions of each group's members, for at least `groups` groups."""
    ends = np.bincount(group, minlength=groups).cumsum()
    return np.split(np.argsort(group, kind="stable"), ends[:-1])


def runs(first: Array, counts: Array) -> tuple[Array, Array]:
    """Lay the ranges `first[i]:first[i] + counts[i]` end to end: each entry's i, and its value."""
    run = np.repeat(np.arange(counts.size), counts)
    return run, (first - (counts.cumsum() - counts))[run] + np.arange(run.size)


def map_arrays(convert: Callable[[Array], Any], tables: Tree) -> Tree:
    """Apply `convert` to every array in a nest of named tuples and lists."""
    nest: Any = tables
    if isinstance(nest, np.ndarray):
        return convert(nest)
    if isinstance(nest, tuple | list):
        parts = [map_arrays(convert, part) for part in nest]
        nest = parts if isinstance(nest, list) else type(nest)(*parts)
    return nest


def in_single_precision(tables: Tree) -> Tree:
    """Return the nest with its floating-point arrays in single precision."""
    return map_arrays(lambda own: own.astype(np.float32) if own.dtype.kind == "f" else own, tables)
