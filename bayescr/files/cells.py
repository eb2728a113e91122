"""Cells as people type them: stray spaces, words for a gap, and either decimal mark."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescr import advice
from bayescr.errors import DataError, DataWarning, listing
from bayescr.files.missing_codes import Blanks
from bayescr.messages import private
from bayescr.spec.fields import label_name
from bayescr.values import columns, frames
from bayescr.values.codes import announce_gaps
from bayescr.warning import warn

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\ufeff\u00ad"))
_GROUPED = r"[1-9]\d{0,2}(?:@\d{3})+"
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234 are each two numbers


def _number(mark: str) -> re.Pattern[str]:
    point = re.escape(mark)
    other_mark = "." if mark == "," else ","
    thousands = f"[ '\u2019{other_mark}]"
    return re.compile(
        rf"[-+]?(?:(?:\d+|{_GROUPED.replace('@', thousands)})(?:{point}\d*)?|{point}\d+)"
        r"(?:[eE][-+]?\d+)?"
    )


_NUMBER = {mark: _number(mark) for mark in ".,"}


def tidy(table: pd.DataFrame, decimal: str | None, blanks: Blanks) -> pd.DataFrame:
    """Return the table with text columns of numbers converted, and other labels trimmed."""
    headers = [label_name(name).translate(_INVISIBLE) for name in table.columns]
    table = frames.as_pandas(table, "The file").set_axis(headers, axis=1)
    for place, (_, column) in enumerate(table.items()):
        table.isetitem(place, frames.in_numpy(column))
    blanks.check(table)
    texts = {
        place: _texts(table.iloc[:, place], blanks)
        for place, kind in enumerate(table.dtypes)
        if _is_text(kind)
    }
    shown = {place: _marks(names) for place, (_, names) in texts.items()}
    elsewhere = set().union(*shown.values())
    if any(cells.dtype.kind == "f" and (cells % 1).any() for _, cells in table.head(1000).items()):
        elsewhere.add(".")
    for place, (codes, names) in texts.items():
        if len(shown[place]) == 1:
            (mark,) = shown[place]
        else:
            mark = decimal or _settle(table.iloc[:, place], codes, names, elsewhere)
        table.isetitem(place, _converted(table.index, codes, names, mark))
    for place, name in enumerate(table.columns):
        if blanks.keys(name):
            table.isetitem(place, blanks.apply(table.iloc[:, place]))
    return table


def has_decimal_commas(table: pd.DataFrame) -> bool:
    """Tell whether any text column holds numbers whose comma can only be a decimal mark."""
    texts = (
        column.dropna().unique()[:2000] for _, column in table.items() if _is_text(column.dtype)
    )
    return any("," in _marks([str(value).strip() for value in values]) for values in texts)


def may_group_by_points(names: Sequence[str]) -> bool:
    """Tell whether a column's points may separate thousands.

    They may if whole numbers under 1000 stand beside others that all look like 1.234.
    """
    pointed = [name for name in names if "." in name and name != "."]
    small = any(name.isdecimal() and len(name) <= 3 for name in names)
    return small and bool(pointed) and all(_EITHER.fullmatch(name) for name in pointed)


def _is_text(kind: object) -> bool:
    return getattr(kind, "kind", "") == "O" and not isinstance(kind, pd.CategoricalDtype)


def _texts(column: pd.Series, blanks: Blanks) -> tuple[np.ndarray, list[str]]:
    """Return each row's code and the distinct values as trimmed text, with "" for a gap."""
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # lists or other objects, which `Model` refuses if they are used
        codes, values = pd.factorize(column.astype(str))
    names = [_trimmed(value) for value in values.tolist()]
    empty = blanks.keys(column.name)
    placeholders = {}
    for code, name in enumerate(names):
        if name.casefold() in columns.MISSING or (empty and columns.code_key(name) in empty):
            names[code] = ""
        elif name[:1] in "['" and columns.is_placeholder(name):
            placeholders[code] = name
            names[code] = ""
    if placeholders:
        count = int(np.isin(codes, list(placeholders)).sum())
        announce_gaps(column.name, placeholders.values(), count)
    return codes, names


def _trimmed(value: object) -> str:
    name = _Certain(label_name(value)) if isinstance(value, float) else " ".join(str(value).split())
    return name if name.isascii() else label_name(name.translate(_INVISIBLE))


class _Certain(str):
    """A number that was stored as one, so its point is a decimal point."""


def _marks(names: list[str]) -> set[str]:
    """Return the decimal marks that a column of mostly numbers shows beyond doubt."""
    marked = [
        name for name in names if ("," in name or "." in name) and not isinstance(name, _Certain)
    ]
    fits = [
        {mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(_signed(name))}
        for name in marked
    ]
    mostly_numbers = 2 * sum(map(bool, fits)) > len(fits)
    if not mostly_numbers:
        return set()
    return {mark for marks in fits if len(marks) == 1 for mark in marks}


def _signed(name: str) -> str:
    return name.replace("\u2212", "-")


def _settle(column: pd.Series, codes: np.ndarray, names: list[str], elsewhere: set[str]) -> str:
    """Infer the decimal mark of a column that does not show its own, or refuse to guess."""
    either = [name for name in names if _EITHER.fullmatch(name) and not isinstance(name, _Certain)]
    if not either or 2 * sum(name[:1].isdecimal() for name in names) < len(names):
        return "."
    has_commas = "," in elsewhere or any("," in name for name in either)
    if not has_commas and not may_group_by_points(names):
        return "."
    where = columns.rows(column.index, np.isin(codes, [names.index(name) for name in either[:20]]))
    problem = f"Column {column.name!r} has {private(listing(either, 3), 'numbers')} in {where}"
    remedy = f"{advice.option('decimal', '.')} or {advice.option('decimal', ',')}"
    if len(elsewhere) != 1:
        raise DataError(
            f"{problem}, where the mark could be a decimal mark or separate thousands. Say which "
            f"the file uses: {remedy}."
        )
    (mark,) = elsewhere
    first = private(f"The first is read as {_value(either[0], mark):g}", f"{mark!r} is decimal")
    warn(
        DataWarning,
        "decimal_mark_inferred",
        f"{problem}. {first}, as the other columns suggest. If that is wrong, give {remedy}.",
    )
    return mark


def _value(name: str, mark: str) -> float:
    """Parse a number. Give NaN for other text, and for an identifier too long for a float."""
    mark = "." if isinstance(name, _Certain) else mark
    text = _signed(name)
    if text[:1] not in "0123456789+-.," or not _NUMBER[mark].fullmatch(text):
        return np.nan
    if len(text) > 15 and text.isdecimal():
        return np.nan
    return float(re.sub(f"[^\\deE+{mark}-]", "", text).replace(",", "."))


def _converted(index: pd.Index, codes: np.ndarray, names: list[str], mark: str) -> pd.Series:
    values = np.array([*(_value(name, mark) for name in names), np.nan])
    numbers = np.count_nonzero(~np.isnan(values))
    filled = sum(map(bool, names))
    if numbers == filled:
        values = values[codes]
        whole = np.all(values % 1 == 0) and np.abs(values).max(initial=0) < 2**53
        return pd.Series(values.astype(np.int64) if whole else values, index)
    # Numbers with a stray word, which `Model` will name; codes such as 042 stay as they are.
    if 2 * numbers >= filled:
        plain = [
            np.isnan(value) or (mark == "." and re.fullmatch(r"[-\d.]+", name))
            for name, value in zip(names, values, strict=False)
        ]
        names = [
            name if keep else label_name(value)
            for name, value, keep in zip(names, values.tolist(), plain, strict=False)
        ]
    texts = [str(name) or np.nan for name in names]
    labels = pd.Series([*texts, np.nan], dtype=object).infer_objects()
    return pd.Series(labels.array.take(codes), index)
