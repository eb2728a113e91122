"""Reading dates without guessing between day and month."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from bayescr.data import columns
from bayescr.data.columns import Array
from bayescr.errors import DataError, listing

_CLOCK = r"(?:[ T]\d{1,2}:\d{2}.*)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.]?(\d{{1,2}})[-/.]?(\d{{1,2}}){_CLOCK}")
_YEAR_LAST = re.compile(rf"(\d{{1,2}})[-/.](\d{{1,2}})[-/.](\d{{4}}){_CLOCK}")
_NAMED_MONTH = re.compile(r"(?=.*[A-Za-z]{3})(?=.*(?<!\d)\d{4}(?!\d))(?=.*(?<!\d)\d{1,2}(?!\d)).*")


def days(dates: list[pd.Series], order: str | None) -> list[Array]:
    """Each column as days since 1970, with NaN for a gap. One order of day and month holds for all of them."""
    texts = {column.name: _text(column) for column in dates if column.dtype.kind != "M"}
    order = order or _infer_order(texts)
    parsed = [_parse(column, texts[column.name], order) if column.name in texts else column for column in dates]
    naive = [column.dt.tz_localize(None).dt.normalize() for column in parsed]
    return [(column - pd.Timestamp("1970-01-01")).dt.days.to_numpy(dtype=float, na_value=np.nan) for column in naive]


def _text(column: pd.Series) -> pd.Series:
    text = column.astype(str).str.strip().str.removesuffix(".0")
    return text.where(~columns.gaps(column), "").fillna("")


def _infer_order(texts: dict[str, pd.Series]) -> str:
    found = {name: text.str.extract(f"^{_YEAR_LAST.pattern}$").astype(float) for name, text in texts.items()}
    day_first, month_first = (any((parts[at] > 12).any() for parts in found.values()) for at in (0, 1))
    for name, parts in found.items():
        open_to_both = (parts[0].notna() & (parts[0] != parts[1])).to_numpy()
        if open_to_both.any() and day_first == month_first:
            raise DataError(
                f"Column {name!r} has dates such as {texts[name][open_to_both].iloc[0]!r} in "
                f"{columns.rows(parts.index, open_to_both)}, and the order of day and month is ambiguous. "
                "State it: date_order='dmy' or 'mdy'."
            )
    return "mdy" if month_first else "dmy"


def _parse(column: pd.Series, text: pd.Series, order: str) -> pd.Series:
    def standard(value: str) -> str:
        if (match := _YEAR_FIRST.fullmatch(value)) and len(value) >= 8:
            return "-".join(match.groups())
        if match := _YEAR_LAST.fullmatch(value):
            return f"{match[3]}-{match[2]}-{match[1]}" if order == "dmy" else f"{match[3]}-{match[1]}-{match[2]}"
        return str(pd.to_datetime(value, errors="coerce"))[:10] if _NAMED_MONTH.fullmatch(value) else ""

    parsed = pd.to_datetime(
        text.map({value: standard(value) for value in text.unique()}), format="%Y-%m-%d", errors="coerce"
    )
    if np.any(broken := (parsed.isna() & (text != "")).to_numpy()):
        raise DataError(
            f"Column {column.name!r} has {listing(text[broken].unique(), 3)} in {columns.rows(text.index, broken)}, "
            "which cannot be read as dates. Write them with a four-digit year, best as 2010-12-31."
        )
    return parsed
