"""Each row's stratum, or its group by any columns."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescr.cohort.survival.follow_up import refuse
from bayescr.support.arrays import Array, distinct_rows
from bayescr.values import columns


def read_strata(
    names: Sequence[str], table: pd.DataFrame, fitted: Sequence[Sequence[str]] = ()
) -> tuple[Array, list[list[str]]]:
    """Return each row's stratum (rows,), and each stratum's levels.

    If the `fitted` strata are given, they keep their order and any other is refused.
    """
    if not names:
        return np.zeros(len(table), dtype=np.int64), [[]]
    codes, levels = _stratum_codes([columns.find(table, name) for name in names], fitted)
    message = f"The strata {list(names)} are empty in {{}}. Fill those cells."
    refuse((codes < 0).any(axis=1), table.index, message)
    first, group = distinct_rows([codes])
    present = [
        [labels[code] for labels, code in zip(levels, row, strict=True)] for row in codes[first]
    ]
    if fitted:
        strata = [list(labels) for labels in fitted]
    else:
        strata = [present[position] for position in np.lexsort(codes[first].T[::-1])]
    positions = {tuple(labels): position for position, labels in enumerate(strata)}
    stratum = np.array([positions.get(tuple(labels), -1) for labels in present])[group]
    message = f"The cohort has no stratum with the values of {list(names)} in {{}}."
    refuse(stratum < 0, table.index, message)
    return stratum, strata


def _stratum_codes(
    variables: list[pd.Series], fitted: Sequence[Sequence[str]]
) -> tuple[Array, list[list[str]]]:
    """Codes (rows, variables), and each variable's levels."""
    if not fitted:
        factors = [columns.labels(column, len(column)) for column in variables]
        levels = [list(factor.categories) for factor in factors]
        return np.column_stack([factor.codes for factor in factors]), levels
    levels = [list(dict.fromkeys(labels)) for labels in zip(*fitted, strict=True)]
    by_variable = [
        columns.codes_in(column, labels) for column, labels in zip(variables, levels, strict=True)
    ]
    return np.column_stack(by_variable), levels
