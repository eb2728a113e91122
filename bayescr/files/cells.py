"""Cells as people type them: stray spaces, words for a gap, and numbers with either decimal mark."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescr.data import columns
from bayescr.errors import DataError, listing
from bayescr.spec.fields import Label, label_key, label_name

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\ufeff\u00ad"))
_GROUPED = r"[1-9]\d{0,2}(?:@\d{3})+"
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234 are each two numbers


def _number(mark: str) -> re.Pattern[str]:
    point, thousands = re.escape(mark), "[ '\u2019" + ",."[mark == ","] + "]"
    return re.compile(
        rf"[-+]?(?:(?:\d+|{_GROUPED.replace('@', thousands)})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?"
    )


_NUMBER = {mark: _number(mark) for mark in ".,"}


def tidy(table: pd.DataFrame, decimal: str | None, blanks: Sequence[Label]) -> pd.DataFrame:
    """Text columns that hold only numbers become numbers. Others keep their labels, trimmed."""
    empty = {label_key(blank) for blank in blanks}
    texts = {at: _texts(table.iloc[:, at], empty) for at, kind in enumerate(table.dtypes) if _is_text(kind)}
    shown = {at: _marks(names) for at, (_, names) in texts.items()}
    everywhere = set().union(*shown.values())
    table = table.set_axis([label_name(name).translate(_INVISIBLE) for name in table.columns], axis=1)
    for at in range(table.shape[1]):
        column = table.iloc[:, at]
        if at in texts:
            marks = {decimal} if decimal and decimal in (shown[at] or decimal) else shown[at] or everywhere
            table.isetitem(at, _converted(column, *texts[at], next(iter(marks)) if len(marks) == 1 else None))
        elif empty and column.dtype.kind in "iufO":
            table.isetitem(at, column.mask(column.isin([v for v in column.unique().tolist() if label_key(v) in empty])))
    return table


def has_decimal_commas(table: pd.DataFrame) -> bool:
    texts = (one.dropna().unique()[:2000] for _, one in table.items() if _is_text(one.dtype))
    return any("," in _marks([str(value).strip() for value in values]) for values in texts)


def _is_text(kind: object) -> bool:
    return getattr(kind, "kind", "") == "O" and not isinstance(kind, pd.CategoricalDtype)


def _texts(column: pd.Series, empty: set[str]) -> tuple[np.ndarray, list[str]]:
    """Codes into the distinct values, each as trimmed text. A gap is ""."""
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # lists or other objects, which `Model` refuses if they are used
        codes, values = pd.factorize(column.astype(str))
    names = [_Certain(label_name(v)) if isinstance(v, float) else " ".join(str(v).split()) for v in values.tolist()]
    names = [name if name.isascii() else label_name(name.translate(_INVISIBLE)) for name in names]
    return codes, [
        "" if name.casefold() in columns.MISSING or (empty and label_key(name) in empty) else name for name in names
    ]


class _Certain(str):
    """A number that was stored as one, so its point is a decimal point."""


def _marks(names: list[str]) -> set[str]:
    """The decimal marks that a column of mostly numbers shows beyond doubt."""
    marked = [name for name in names if ("," in name or "." in name) and not isinstance(name, _Certain)]
    fits = [{mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(_signed(name))} for name in marked]
    return {mark for one in fits if len(one) == 1 for mark in one} if 2 * sum(map(bool, fits)) > len(fits) else set()


def _signed(name: str) -> str:
    return name.replace("\u2212", "-")


def _converted(column: pd.Series, codes: np.ndarray, names: list[str], mark: str | None) -> pd.Series:
    values: list[object] = []
    for name in names:
        own = "." if isinstance(name, _Certain) else mark or "."
        if name[:1] in "0123456789+-.,\u2212" and _NUMBER[own].fullmatch(text := _signed(name)):
            values.append(float(re.sub(f"[^\\deE+{own}-]", "", text).replace(",", ".")))
        else:
            values.append(name or np.nan)
    numbers = sum(isinstance(value, float) and not np.isnan(value) for value in values)
    words = sum(isinstance(value, str) for value in values)
    if words > numbers:
        values = [name or np.nan for name in names]
    elif mark is None and (either := [n for n in names if _EITHER.fullmatch(n) and not isinstance(n, _Certain)]):
        where = columns.rows(column.index, np.isin(codes, [names.index(name) for name in either[:20]]))
        raise DataError(
            f"Column {column.name!r} has {listing(either, 3)} in {where}, where the mark could be a decimal mark or "
            "separate thousands. Say which the file uses: decimal='.' or decimal=',' (--decimal)."
        )
    if words:
        shown = [label_name(value) if isinstance(value, float) and not np.isnan(value) else value for value in values]
        return pd.Series(pd.Series([*shown, np.nan], dtype=object).infer_objects().array.take(codes), column.index)
    result = pd.Series(np.array([*values, np.nan])[codes], column.index)
    return (
        result.astype(np.int64)
        if result.notna().all() and not (result % 1).any() and result.abs().max() < 2**53
        else result
    )
