"""The covariates' gaps that a model sums over."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayescr.cohort.design.selection import hazard_variables, header_of
from bayescr.errors import DataError
from bayescr.spec.specification import Specification
from bayescr.support.arrays import Array
from bayescr.values import columns


def missing_in(spec: Specification, table: pd.DataFrame) -> dict[str, Array]:
    """Mark each covariate's gaps (rows of the table,), by header, if gaps are modelled."""
    if spec.missing != "model":
        return {}
    headers = list(table.columns)
    names = dict.fromkeys(header_of(name, headers) for name in hazard_variables(spec, headers))
    by_header = {header: columns.gaps(table[header]) for header in names}
    for header, gaps in by_header.items():
        if gaps.all():
            raise DataError(f"Column {header!r} is empty in every row. Take it out of the formula.")
    return {header: gaps for header, gaps in by_header.items() if gaps.any()}


def with_placeholders(table: pd.DataFrame, gaps: Mapping[str, Array]) -> pd.DataFrame:
    """Return `table` with stand-ins for gaps, spread evenly over a column's recorded values.

    They place the knots, and scale the columns and their priors. No likelihood sees them.
    """
    whole, rng = table.copy(deep=False), np.random.default_rng(0)
    for header, empty in gaps.items():
        recorded = np.flatnonzero(~empty)
        values = table[header].iloc[recorded]
        order = (values if columns.is_numeric(values) else values.astype(str)).to_numpy().argsort()
        evenly = (np.arange(empty.sum()) + 0.5) / empty.sum() * recorded.size
        source = np.arange(len(table))
        source[empty] = rng.permutation(recorded[order[evenly.astype(int)]])
        whole[header] = table[header].array.take(source)
    return whole
