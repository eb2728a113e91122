"""Codes for "unknown" among real values, which a model would take for amounts or levels."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayescr import advice
from bayescr.errors import DataWarning, listing
from bayescr.messages import private
from bayescr.support.arrays import Array
from bayescr.values import columns
from bayescr.warning import warn

_HIGH = re.compile(r"[789]|9[5-9]|99\d|(?:9{3,}[5-9]|7{2,}|8{2,}|9{2,}\.9+)")
_LOW = re.compile(r"-(?:[1-9]|9+[6-9]|7{2,}|8{2,}|9+\.9+)")
_COULD_BE_LEVELS = ("na", "n/a", "null")
_FEWEST = 5  # subjects in a spike that lies near the real values


def announce_gaps(column: object, codes: Iterable[object], count: int) -> None:
    """Warn that these codes, in `count` rows of a column, are read as gaps."""
    rows = "row" if count == 1 else "rows"
    warn(
        DataWarning,
        "code_as_gap",
        f"{listing(codes)} in column {column!r} is read as a gap ({count} {rows}).",
        column=column,
        count=count,
    )


def without_placeholders(column: pd.Series) -> pd.Series:
    """Turn placeholders such as TCGA's `[Not Available]` into gaps, with a warning."""
    if column.dtype.kind != "O":
        return column
    try:
        values = column.unique().tolist()
    except TypeError:  # lists or other objects, which are refused where they are used
        return column
    placeholders = [x for x in values if isinstance(x, str) and columns.is_placeholder(x)]
    if not placeholders:
        return column
    gaps = column.isin(placeholders)
    announce_gaps(column.name, placeholders, gaps.sum())
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_categories(placeholders)
    return column.mask(gaps)


def with_na_settled(column: pd.Series, *, has_no_gaps: bool) -> pd.Series:
    """Say how a covariate's "NA" and the like are read, where its other values are words.

    If the model allows no gaps, "NA" can only be a level.
    """
    if column.dtype.kind != "O":
        return column
    gaps = columns.gaps(column)
    spelt = {value for value in column[gaps].unique().tolist() if isinstance(value, str)}
    doubtful = sorted(value for value in spelt if value.strip().casefold() in _COULD_BE_LEVELS)
    others = pd.to_numeric(pd.Series(column[~gaps].unique(), dtype=object), errors="coerce")
    if not doubtful or others.notna().all():
        return column
    count = int(column.isin(doubtful).sum())
    if has_no_gaps and doubtful == [columns.NA]:
        warn(
            DataWarning,
            "na_as_level",
            f"'NA' in column {column.name!r} is fitted as a level ({count} rows). If it means a "
            "gap, empty those cells. To confirm it, make the column categorical.",
            column=column.name,
            count=count,
        )
        levels = sorted(column.dropna().unique().tolist(), key=lambda x: columns.sort_key(str(x)))
        return column.astype(pd.CategoricalDtype(levels))
    warn(
        DataWarning,
        "na_as_gap",
        f"{listing(doubtful)} in column {column.name!r} is read as a gap ({count} rows). If it is "
        "a level, rename it.",
        column=column.name,
        count=count,
    )
    return column


def check_digits(column: pd.Series, values: Array) -> None:
    """Warn of text that is fitted as an amount, though whole numbers as text are often codes."""
    if column.dtype.kind != "O" or pd.api.types.infer_dtype(column) != "string":
        return
    if not np.any(values % 1) and np.unique(values).size > 2:
        warn(
            DataWarning,
            "digits_as_amount",
            f"Column {column.name!r} holds digits as text, which are fitted as an amount. Write "
            f"C({column.name}) if it is a factor. Otherwise make it a column of numbers.",
            column=column.name,
        )


def check_spike(name: str, values: Array, repeats: Array, index: pd.Index, cure: str = "") -> None:
    """Warn of values such as 99, 999 or -9 that lie beyond all the others."""
    if not (_HIGH.fullmatch(_written(values.max())) or _LOW.fullmatch(_written(values.min()))):
        return
    distinct, place = np.unique(values, return_inverse=True)
    counts = np.bincount(place, repeats)
    high = _high_codes(distinct, counts)
    codes = np.r_[_low_codes(distinct[: distinct.size - high.size]), high]
    if codes.size:
        coded = np.isin(values, codes)
        rest = values[~coded]
        stated = ", ".join(map(_written, codes))
        as_written = [json.loads(_written(code)) for code in codes]
        span = f", where the other values run from {rest.min():.5g} to {rest.max():.5g}"
        warn(
            DataWarning,
            "far_value",
            f"Column {name!r} has {private(stated, 'a far value')} for {repeats[coded].sum():.0f} "
            f"subjects ({columns.rows(index, coded)}){private(span, '')}. It is fitted as an "
            "amount. If it is a code for unknown, make it a gap: read the file with "
            f"{advice.missing_values(name, as_written)}{cure}.",
            column=name,
        )


def _written(value: float) -> str:
    return f"{columns.as_typed(float(value)):.12g}"


def _high_codes(distinct: Array, counts: Array) -> Array:
    """Return the longest run of top values that look like codes, and stand out.

    They lie apart from the rest, or tower over its top.
    """
    first = distinct.size
    while first > 1 and _HIGH.fullmatch(_written(distinct[first - 1])):
        first -= 1
    for start in range(first, distinct.size):
        rest = distinct[:start]
        lowest = distinct[start]
        spike = counts[start:].sum()
        gap = lowest - rest[-1]
        span = np.ptp(rest)
        if lowest < 10:  # a scale such as 1 to 4, with 9 for unknown
            steps = [1, 2] if gap > 4 else [1]
            is_scale = rest.size > 1 and np.all(np.isin(np.diff(rest), steps))
            stands_out = distinct[-1] >= 9 and gap >= 3 and is_scale
        else:
            near = counts[:start][rest >= lowest - max(2, span / 5)].sum()
            stands_out = gap > span or (spike >= max(_FEWEST, 2 * near) and counts[start] > 2)
        if stands_out:
            return distinct[start:]
    return distinct[:0]


def _low_codes(distinct: Array) -> Array:
    """Return a few negative codes under values that are never negative, or one far below all."""
    negative = distinct[distinct < 0]
    if distinct.size < 3 or not _LOW.fullmatch(_written(distinct[0])):
        return distinct[:0]
    if distinct[0] <= -9 and distinct[1] - distinct[0] > np.ptp(distinct[1:]):
        return distinct[:1]
    rest = distinct[negative.size :]
    all_codes = all(_LOW.fullmatch(_written(value)) for value in negative)
    if not all_codes or negative.size > 4 or rest.size <= 1:
        return distinct[:0]
    apart = negative[0] <= -7 or (rest.size > 10 and rest[0] - negative[-1] > 1)
    return negative if apart else distinct[:0]
