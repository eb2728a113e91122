"""Finding a column, and reading it as numbers or as labels without guessing."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescr import advice, limits
from bayescr.errors import DataError, DataWarning, SpecError, listing, unknown_name
from bayescr.messages import private
from bayescr.spec.fields import label_key, label_name
from bayescr.support.arrays import Array
from bayescr.warning import warn

# Spellings that mean "missing" wherever they stand. "None" and "Unknown" can be real levels, so
# they are not here.
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", ".", "(blank)", "blank(s)"}
)
NA = "NA"  # a gap to R, but North America to a trial
_PLACEHOLDER = re.compile(
    r"\[(not [a-z ]+|unknown|discrepancy|completed|pending|redacted|missing|null|n/?a)\]|'--",
    re.IGNORECASE,
)
_MEASURED = re.compile(r"\W{0,2}\d[\d.,]* ?[^\d]{0,12}")  # such as 43 years, 12% or 1,5
_FEW_LEVELS = 8  # up to so many labels that look like measurements can still be a factor's levels
_UNSEEN = -2  # the code of a label that is not among the known levels
_GENOTYPE = re.compile(r"([a-z])\1")  # AA, Aa and aa are three levels


def rows(index: pd.Index, mask: Array) -> str:
    """Name the first rows of `mask` by their labels in the user's table, for a message.

    Where the message is shared, it has only their number.
    """
    chosen = index[np.asarray(mask)]
    noun = "row" if len(chosen) == 1 else "rows"
    shown = ", ".join(str(label) for label in chosen[:5])
    more = f" and {len(chosen) - 5} more" if len(chosen) > 5 else ""
    return private(f"{noun} {shown}{more}", f"{len(chosen)} {noun}")


def find(table: pd.DataFrame, name: str) -> pd.Series:
    """Return the column `name`. Letter case and spaces may differ, if only one column fits."""
    headers = [str(header) for header in table.columns]
    places = [place for place, header in enumerate(headers) if header == name]
    if not places:
        key = label_key(name)
        places = [place for place, header in enumerate(headers) if label_key(header) == key]
    if not places:
        raise SpecError(unknown_name("column", name, headers))
    if len(places) > 1:
        raise DataError(f"{len(places)} columns are called {name!r}. Rename all but one.")
    return table.iloc[:, places[0]].rename(name)


def is_placeholder(label: str) -> bool:
    """Tell whether a label is a gap as TCGA and the Genomic Data Commons write one."""
    return _PLACEHOLDER.fullmatch(label.strip()) is not None


def code_key(label: object) -> str:
    """Return `label_key` less a code's leading zeros, which reading it as a number loses."""
    key = label_key(label)
    return re.sub(r"^0+(?=\d)", "", key) if _is_number(key) else key


def as_typed(value: Any) -> Any:
    """Remove the noise that single precision, as in Stata's files, adds to a number like 999.9."""
    if isinstance(value, float) and abs(value) < 1e7 and float(np.float32(value)) == value:
        return float(str(np.float32(value)))
    return value


def as_in_column(label: object, names: Sequence[str]) -> str:
    """Return the key of the label among `names` that a typed one stands for, or else its own."""
    keys = [label_key(name) for name in names]
    if label_key(label) in keys:
        return label_key(label)
    if isinstance(label, str) and is_placeholder(label):
        return ""
    alike = [key for key in keys if code_key(key) == code_key(label)]
    return alike[0] if len(alike) == 1 else label_key(label)


def is_numeric(column: pd.Series) -> bool:
    """Tell whether the column's type is boolean, integer or float."""
    return column.dtype.kind in "biuf"


def has_level_na(column: pd.Series) -> bool:
    """Tell whether a categorical column declares "NA" as a level, and not as a number's gap."""
    if not isinstance(column.dtype, pd.CategoricalDtype) or NA not in column.cat.categories:
        return False
    others = [label_name(level) for level in column.cat.categories if level != NA]
    return not others or not all(map(_is_number, others))


def _distinct(column: pd.Series, levels: Sequence[str] = ()) -> tuple[Array, list[str]]:
    """Return each row's code, with -1 for a gap, and the distinct values as trimmed text.

    No known level is missing, however it is spelt.
    """
    try:
        codes, values = pd.factorize(column, sort=isinstance(column.dtype, pd.CategoricalDtype))
    except TypeError as error:
        raise DataError(
            f"Column {column.name!r} holds lists or other objects. Give one value in each cell."
        ) from error
    names = [label_name(value) for value in values.tolist()]
    known = {*levels, NA} if has_level_na(column) else set(levels)
    kept = np.array([name in known or name.casefold() not in MISSING for name in names] + [False])
    recode = np.where(kept, kept.cumsum() - 1, -1)  # the last place is for the code -1
    return recode[codes], [name for name, keep in zip(names, kept, strict=False) if keep]


def gaps(column: pd.Series) -> Array:
    """Return a mask (rows,) of the missing values, including text such as "n/a"."""
    return column.isna().to_numpy() if column.dtype.kind in "biufMm" else _distinct(column)[0] < 0


def _parse(column: pd.Series) -> tuple[Array, Array]:
    """Return the column as floats, and a mask of the cells that are neither numbers nor gaps."""
    if is_numeric(column):
        return column.to_numpy(dtype=float, na_value=np.nan), np.zeros(len(column), dtype=bool)
    codes, names = _distinct(column)
    keys = pd.Series([label_key(name) for name in names], dtype=object)
    parsed = pd.to_numeric(keys, errors="coerce")
    values = np.append(parsed.to_numpy(dtype=float), np.nan)[codes]
    return values, np.isnan(values) & (codes >= 0)


def numbers(column: pd.Series, cure: str = "") -> Array:
    """Return the column as finite floats, with NaN for a gap. Refuse anything else."""
    values, stray = _parse(column)
    if stray.any():
        raise DataError(
            f"Column {column.name!r} must hold numbers, but has "
            f"{listing(column[stray].unique(), 3)} in {rows(column.index, stray)}. If that means "
            "a gap, read the file with "
            f"{advice.missing_values(column.name, list(map(str, column[stray].unique()[:3])))}. "
            f"Otherwise correct those cells{cure}."
        )
    if column.dtype.kind not in "biu" and np.any(huge := np.abs(values) > 1e100):
        raise DataError(
            f"Column {column.name!r} is infinite in {rows(column.index, huge)}. Correct those "
            "cells."
        )
    return values


def labels(column: pd.Series, most: int = limits.FACTOR_LEVELS) -> pd.Categorical:
    """Return the column as a factor, with its levels sorted unless it is categorical already.

    Spellings of one label are merged.
    """
    codes, names = _distinct(column)
    if len(names) > most:
        raise DataError(
            f"Column {column.name!r} has {len(names)} different labels, more than the limit of "
            f"{most}. Is it an identifier, a date or a measurement? Otherwise merge its levels."
        )
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    groups: dict[str, list[int]] = {}
    for code, name in enumerate(names):
        key = name if _GENOTYPE.fullmatch(name.casefold()) else label_key(name)
        groups.setdefault(key, []).append(code)
    counts = np.bincount(codes + 1, minlength=len(names) + 1)[1:]
    spelt = {}
    for key, group in groups.items():
        commonest = names[max(group, key=counts.__getitem__)]
        is_number = _is_number(key) and commonest.lower() not in ("true", "false")
        spelt[key] = key if is_number else commonest
    order = list(groups) if declared else sorted(groups, key=sort_key)
    recode = np.full(len(names) + 1, -1)
    for place, key in enumerate(order):
        recode[groups[key]] = place
        others = [code for code in groups[key] if names[code] != spelt[key]]
        if others and not _is_number(key):
            warn(
                DataWarning,
                "spellings_merged",
                f"Column {column.name!r} has {listing(names[code] for code in others)} in "
                f"{rows(column.index, np.isin(codes, others))}, read as {spelt[key]!r}. Rename "
                "them if they differ.",
                column=column.name,
            )
    return pd.Categorical.from_codes(recode[codes], [spelt[key] for key in order], validate=False)


def variable(column: pd.Series, *, may_mix: bool = False) -> Array | pd.Categorical:
    """Read a covariate as numbers if it holds numbers, and as labels if it holds text.

    `may_mix` allows both, as labels.
    """
    if column.dtype.kind in "Mm":
        raise DataError(
            f"Column {column.name!r} holds dates or durations. Turn it into a number, such as the "
            "year."
        )
    if isinstance(column.dtype, pd.CategoricalDtype):
        return labels(column)
    if is_numeric(column):
        return numbers(column)
    values, stray = _parse(column)
    if stray.any() and (may_mix or np.isfinite(values).sum() < stray.sum()):
        factor = labels(column)
        measured = [name for name in factor.categories if _MEASURED.fullmatch(name)]
        if may_mix or len(measured) <= max(_FEW_LEVELS, len(factor.categories) / 2):
            return factor
    return numbers(column, f", or write C({column.name}) in the formula if it is a factor")


def position(kind: str, label: object, names: Sequence[str]) -> int:
    """Return the position among `names` of a label that the user typed, or refuse it."""
    if label_name(label) in names:
        return list(names).index(label_name(label))
    keys = [label_key(name) for name in names]
    if (key := as_in_column(label, names)) not in keys:
        raise SpecError(unknown_name(kind, label, names))
    return keys.index(key)


def codes_in(column: pd.Series, levels: Sequence[str]) -> Array:
    """Return each row's position among known `levels`, with -1 for a gap.

    Any other label is refused.
    """
    codes, names = _distinct(column, levels)
    known = {label_key(level): place for place, level in enumerate(levels)}
    known |= {level: place for place, level in enumerate(levels)}
    recode = [
        known[name] if name in known else known.get(as_in_column(name, levels), _UNSEEN)
        for name in names
    ]
    positions = np.array([*recode, -1])[codes]
    if np.any(unseen := positions == _UNSEEN):
        raise DataError(
            f"Column {column.name!r} has {listing(column[unseen].unique(), 3)} in "
            f"{rows(column.index, unseen)}, which the model has not seen. Use one of "
            f"{listing(levels, 20)}."
        )
    return positions


def flags(column: pd.Series) -> Array:
    """Return a column of true and false, or 1 and 0, as booleans. Refuse anything else."""
    values = numbers(column, ", or recode the column as true and false")
    if np.any(other := ~np.isin(values, (0, 1))):
        raise DataError(
            f"Column {column.name!r} must be true or false (1 or 0), but is not in "
            f"{rows(column.index, other)}."
        )
    return values == 1


def sort_key(name: str) -> tuple[bool, float, str, str]:
    """Return a key that sorts numbers first by value, and then text without regard to case."""
    return (not _is_number(name), float(name) if _is_number(name) else 0.0, name.casefold(), name)


def _is_number(name: str) -> bool:
    return re.fullmatch(r"[-+]?\d+(\.\d*)?", name) is not None
