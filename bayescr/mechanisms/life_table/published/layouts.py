"""Reading a life table's layout: each value's function, age, year and group.

An office states each of those in a column of labels, in the headings above the value, or in the
sheet's name. So every layout is first stacked into one row for each value.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescr.errors import DataError, SpecError, listing
from bayescr.mechanisms.life_table.published import bands, headings, rates, sheets, stacking
from bayescr.mechanisms.life_table.published.headings import AGE, BOTH, EXPECTANCY, RATE, SEX, YEAR
from bayescr.mechanisms.life_table.published.sheets import Sheet
from bayescr.mechanisms.life_table.published.stacking import Stack
from bayescr.support.arrays import runs
from bayescr.values import columns, frames

_START, _STOP, _FIRST, _END = "age from", "age to", "year from", "year to"


def as_text(table: Any, by: Sequence[str], sheet: str | None = None) -> str:
    """Return CSV with the columns `by`, age, year and rate. A band is written "5-9" or "85+".

    Text in that form stays as it is, so that a saved model keeps its meaning.
    """
    if isinstance(table, str) and "\n" in table:
        own = sheets.from_text(table)
        if list(own.columns) == [*by, AGE, YEAR, RATE] and sheet is None:
            _of_source(own, by, None)  # which checks it
            return table
    if not isinstance(table, Mapping):
        long = _of_source(table, by, sheet)
    elif all(frames.is_frame(x) or isinstance(x, str | os.PathLike) for x in table.values()):
        if len(by) != 1:
            raise SpecError(
                "A dict of life tables needs one column in by, whose labels are its keys."
            )
        parts = (_of_source(part, (), sheet).assign(**{by[0]: key}) for key, part in table.items())
        long = pd.concat(parts)
    else:
        long = _of_source(pd.DataFrame(table), by, sheet)
    long = _on_common_bands(long.reset_index(drop=True), by)
    long[AGE] = bands.labels_of(long[_START].to_numpy(), long[_STOP].to_numpy())
    long[YEAR] = bands.labels_of(long[_FIRST].to_numpy(), long[_END].to_numpy())
    return long[[*by, AGE, YEAR, RATE]].to_csv(index=False, lineterminator="\n")


def _of_source(table: Any, by: Sequence[str], sheet: str | None) -> pd.DataFrame:
    """Read the first function whose values make sense: the rate, then qx, then px.

    So the SSA's M(x), which is an actuary's sum and no rate, gives way to its q(x).
    """
    found, failures = sheets.read(table, sheet, by), []
    for kind in stacking.usable_kinds(found):
        stack = stacking.of_function(found, kind)
        assert stack is not None
        long = _placed(stack, by)
        try:
            long[RATE] = rates.per_person_year(
                long.pop(stacking.VALUE).rename(stack.name),
                stack.function,
                long[_START].to_numpy(),
                long[_STOP].to_numpy(),
            )
        except DataError as failure:
            failures.append(failure)
            continue
        _refuse_repeats(long, stack, by)
        if kind != RATE:
            long = _with_open_band(long, found, by)
        has_rates = long[RATE].notna().groupby(long[_FIRST].to_numpy()).transform("any")
        return long[has_rates.to_numpy()]  # an office lists years that it has no figures for
    if failures:
        raise failures[0]
    raise sheets.lacking_columns([found[0].name_of(place) for place in found[0].body])


def _placed(stack: Stack, by: Sequence[str]) -> pd.DataFrame:
    """Return each value with its group, its band of age and its period."""
    rows = stack.rows
    names = {name: stack.header(name) for name in by}
    absent = [name for name in by if names[name] is None]
    if SEX in rows and SEX not in names.values():
        # The cohort may have its own name for the sex. Codes could then mean something else.
        if absent and all(map(headings.sex_of, rows[SEX].unique())):
            names[absent.pop(0)] = SEX
        elif not absent and (is_total := rows[SEX].map(headings.sex_of) == BOTH).any():
            rows = rows[is_total.to_numpy()]
    if absent:
        raise DataError(
            f"The life table has no column {listing(absent)}, which is in by. It has "
            f"{listing(stack.headers, 20)}. Give the column one name in both tables, or give a "
            "dict with a table for each label."
        )
    # Where its territory changed, the Human Mortality Database has the year twice: 1959- and 1959+.
    rows = rows[~rows[YEAR].str.fullmatch(r"\d{4}-").to_numpy(dtype=bool)]
    start, stop = bands.ages(rows[AGE])
    first, end = bands.periods(rows[YEAR])
    placed = {_START: start, _STOP: stop, _FIRST: first, _END: end}
    return rows.assign(**{name: rows[header] for name, header in names.items()}, **placed)


def _refuse_repeats(long: pd.DataFrame, stack: Stack, by: Sequence[str]) -> None:
    keys = [*by, _START, _STOP, _FIRST]
    if not np.any(repeated := long.duplicated(keys).to_numpy()):
        return
    copies = long[long.duplicated(keys, keep=False).to_numpy()].groupby(keys, dropna=False)
    differing = [
        name
        for name in long.columns.difference([*keys, _END, AGE, YEAR, RATE], sort=False)
        if copies[name].nunique().max() > 1 and not long[name].str.fullmatch(r"\d*[.,]\d+").any()
    ]
    if stacking.SHEET in differing:
        raise stacking.several_sheets(long[stacking.SHEET].unique())
    cure = (
        f"Add {listing(differing)} to by, or keep one level."
        if differing
        else "Remove the copies, or add a column that tells them apart."
    )
    raise DataError(
        f"The life table's {stack.name!r} has an age and year twice, in "
        f"{columns.rows(long.index, repeated)}. {cure}"
    )


def _with_open_band(long: pd.DataFrame, found: list[Sheet], by: Sequence[str]) -> pd.DataFrame:
    """Give an open band of age the rate 1 / e(x), if the table has e(x). Its chances give none.

    A last band with no stated end is open if everybody dies in it, or if the table is abridged.
    """
    starts = np.unique(long[_START])
    is_last = (long[_START] == starts[-1]) & long[_STOP].isna()
    is_abridged = starts.size > 1 and starts[-1] - starts[-2] > 1
    is_open = (np.isinf(long[_STOP]) | (is_last & (long[RATE].isna() | is_abridged))).to_numpy()
    if not is_open.any() or (stack := stacking.of_function(found, EXPECTANCY)) is None:
        return long
    keys = [*by, _START, _STOP, _FIRST]
    beside = long[is_open][keys].merge(_placed(stack, by).drop_duplicates(keys), how="left")
    years_left = rates.numbers(beside[stacking.VALUE].rename(stack.name))
    filled = np.flatnonzero(is_open)[years_left > 0]
    rate, stop = long[RATE].to_numpy(copy=True), long[_STOP].to_numpy(copy=True)
    rate[filled], stop[filled] = 1 / years_left[years_left > 0], np.inf
    return long.assign(**{RATE: rate, _STOP: stop})


def _on_common_bands(long: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Cut each band of age where another starts, as when earlier years end at 85+ and later at 95+.

    Where bands overlap, the narrower one's rate is used.
    """
    starts = np.unique(long[_START])
    own = starts.searchsorted(long[_START])
    parts = np.maximum(starts.searchsorted(long[_STOP].fillna(-1)) - own, 1)
    if parts.max() == 1 and not long.duplicated([*by, _START, _FIRST]).any():
        return long
    row, piece = runs(own, parts)
    cut = long.iloc[row].assign(parts=parts[row], lacking=lambda table: table[RATE].isna())
    cut[_START], cut[_STOP] = starts[piece], np.r_[starts[1:], long[_STOP].max()][piece]
    cut = cut.sort_values(["lacking", "parts"], kind="stable").drop_duplicates(
        [*by, _START, _FIRST]
    )
    return cut.sort_values([*by, _FIRST, _START])
