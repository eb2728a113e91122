"""The type of an array, and the grouping of its rows."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[Any]


def distinct_rows(arrays: Iterable[Array]) -> tuple[Array, Array]:
    """Group rows that agree in all `arrays`: each group's first row, and each row's group."""
    tables = [array.reshape(len(array), int(np.prod(array.shape[1:]))) for array in arrays]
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
    group, found = pd.factorize(group)
    first = np.zeros(len(found), dtype=np.int64)
    first[group[::-1]] = np.arange(len(group))[::-1]
    return first, group
