"""Reading dates without guessing between day and month."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from bayescr import advice
from bayescr.errors import DataError, DataWarning, listing
from bayescr.messages import private
from bayescr.support.arrays import Array
from bayescr.values import columns
from bayescr.warning import warn

_CLOCK = r"(?:[ T]\d{1,2}:\d{2}.*)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.]?(\d{{1,2}})[-/.]?(\d{{1,2}}){_CLOCK}")
_YEAR_LAST = re.compile(rf"(\d{{1,2}})[-/.](\d{{1,2}})[-/.](\d{{4}}){_CLOCK}")
_SERIAL_NUMBERS = (2200, 73050)  # from 1906 to 2099
_NAMED_MONTH = re.compile(r"(?=.*[A-Za-z]{3})(?=.*(?<!\d)\d{4}(?!\d))(?=.*(?<!\d)\d{1,2}(?!\d)).*")


def days(dates: list[pd.Series], order: str | None) -> list[Array]:
    """Convert each column of dates to days since 1970, with NaN for a gap.

    One order of day and month holds for all of them.
    """
    dates = [_from_serial_numbers(column) for column in dates]
    texts = {column.name: _text(column) for column in dates if column.dtype.kind != "M"}
    order = order or _infer_order(texts)
    parsed = [
        _parse(column, texts[column.name], order) if column.name in texts else column
        for column in dates
    ]
    return [_days_since_1970(column) for column in parsed]


def _days_since_1970(column: pd.Series) -> Array:
    midnights = column.dt.tz_localize(None).dt.normalize()
    elapsed = midnights - pd.Timestamp("1970-01-01")
    return elapsed.dt.days.to_numpy(dtype=float, na_value=np.nan)


def _from_serial_numbers(column: pd.Series) -> pd.Series:
    """Rewrite Excel's serial numbers, which count days from the end of 1899, as dates.

    Numbers below `_SERIAL_NUMBERS` could be years, and those above could be months such as 201012.
    """
    if column.dtype.kind == "M":
        return column
    number = pd.to_numeric(_text(column), errors="coerce")
    serial = number.between(*_SERIAL_NUMBERS)
    if not serial.any() or number[~serial].between(0, _SERIAL_NUMBERS[0]).any():
        return column
    elapsed = pd.to_timedelta(number.where(serial) // 1, "D")
    written = (pd.Timestamp("1899-12-30") + elapsed).dt.strftime("%Y-%m-%d")
    example = private(f", so {number[serial].iloc[0]:g} is {written[serial].iloc[0]}", "")
    warn(
        DataWarning,
        "serial_dates",
        f"Column {column.name!r} has numbers in place of dates in "
        f"{columns.rows(column.index, serial)}. They are read as Excel's serial "
        f"numbers{example}. Another program's count of days gives the same follow-up only if all "
        "the dates are such counts.",
        column=column.name,
    )
    return column.astype(object).mask(serial, written)


def _text(column: pd.Series) -> pd.Series:
    text = column.astype(str).str.strip().str.removesuffix(".0")
    return text.where(~columns.gaps(column), "").fillna("")


def _infer_order(texts: dict[str, pd.Series]) -> str:
    pattern = f"^{_YEAR_LAST.pattern}$"
    fields = {name: text.str.extract(pattern).astype(float) for name, text in texts.items()}
    day_first = any((parts[0] > 12).any() for parts in fields.values())
    month_first = any((parts[1] > 12).any() for parts in fields.values())
    for name, parts in fields.items():
        open_to_both = (parts[0].notna() & (parts[0] != parts[1])).to_numpy()
        if open_to_both.any() and day_first == month_first:
            raise DataError(
                f"Column {name!r} has dates such as {texts[name][open_to_both].iloc[0]!r} in "
                f"{columns.rows(parts.index, open_to_both)}, and the order of day and month is "
                f"ambiguous. State it: {advice.option('date_order', 'dmy')} or 'mdy'."
            )
    return "mdy" if month_first else "dmy"


def _year_month_day(value: str, order: str) -> str:
    if (match := _YEAR_FIRST.fullmatch(value)) and len(value) >= 8:
        return "-".join(match.groups())
    if match := _YEAR_LAST.fullmatch(value):
        first, second, year = match.groups()
        return f"{year}-{second}-{first}" if order == "dmy" else f"{year}-{first}-{second}"
    if _NAMED_MONTH.fullmatch(value):
        return str(pd.to_datetime(value, errors="coerce"))[:10]
    return ""


def _parse(column: pd.Series, text: pd.Series, order: str) -> pd.Series:
    standard = {value: _year_month_day(value, order) for value in text.unique()}
    parsed = pd.to_datetime(text.map(standard), format="%Y-%m-%d", errors="coerce")
    if np.any(broken := (parsed.isna() & (text != "")).to_numpy()):
        raise DataError(
            f"Column {column.name!r} has {listing(text[broken].unique(), 3)} in "
            f"{columns.rows(text.index, broken)}, which cannot be read as dates. Write them with "
            "a four-digit year, best as 2010-12-31. If they mean a gap, read the file with them "
            f"{advice.argument('missing_values', 'as')}."
        )
    return parsed
