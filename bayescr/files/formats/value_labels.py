"""Codes with labels, as Stata, SAS, SPSS and R's haven store them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayescr import advice
from bayescr.errors import DataWarning, listing
from bayescr.spec.fields import label_name
from bayescr.values import columns
from bayescr.values.codes import announce_gaps
from bayescr.warning import warn

_SOUNDS_MISSING = re.compile(
    r"unknown|missing|refus|declin|don.?t know|do not know|no (answer|data|info|response)"
    r"|inapplicable|^(n/?a|dk)$"
    r"|not (known|appl|avail|ascert|answ|asked|assess|done|exam|eval|meas"
    r"|record|report|spec|stated|test)",
    re.IGNORECASE,
)
_SOUNDS_LIKE_STATUS = re.compile(r"alive|living|censor|dead|died|death", re.IGNORECASE)
_OPEN_END = re.compile(
    r"[<>≤≥]|\d ?\+"
    r"|\b(or|and) (more|less|fewer|older|younger|over|under|above|below|higher|lower)",
    re.I,
)
_MOST_CODES = 8  # unlabelled ones, in a column whose "unknown" may be a level


def with_labels(column: pd.Series, labels: Mapping[Any, str], declared: pd.Series) -> pd.Series:
    """Apply value labels. If all values have one, return a factor in the codes' order.

    `declared` marks the codes that the file calls missing. In such a factor they keep their labels,
    because "unknown" is then worth telling from "empty". In a measurement they become gaps.
    """
    name = column.name
    known = column.isin(list(labels))
    all_labelled = bool(labels) and (known | declared | column.isna()).all()
    factor = bool(all_labelled and (known & ~declared).any())
    if (kept := declared & known & factor).any():
        warn(
            DataWarning,
            "missing_code_kept",
            f"The file calls {listing(column[kept].map(labels).unique())} missing in column "
            f"{name!r}. It is kept as a label: list it {advice.argument('unknown', 'under')} if "
            f"it is a cause, or {advice.argument('missing_values', 'under')} to make it a gap.",
            column=name,
        )
    if (emptied := declared & ~kept).any():
        codes = listing(map(label_name, column[emptied].unique().tolist()))
        warn(
            DataWarning,
            "missing_code_as_gap",
            f"The file calls {codes} missing in column {name!r}, so {emptied.sum()} cells are "
            "read as gaps.",
            column=name,
            count=emptied.sum(),
        )
        column = column.mask(emptied).infer_objects()
        known = known & ~emptied
    if factor:
        order = sorted(labels, key=lambda code: (isinstance(code, str), code))
        levels = list(dict.fromkeys(labels[code] for code in order))
        return column.map(labels).astype(pd.CategoricalDtype(levels))
    if not known.any():
        return column
    used = {code: str(labels[code]) for code in column[known].unique().tolist()}
    if _is_measurement(column[~known].infer_objects(), used):
        return _as_numbers(column, used)
    return column.astype(object).mask(known, column.map(labels))


def _is_measurement(unlabelled: pd.Series, used: Mapping[Any, str]) -> bool:
    """Tell whether this is a number with a label or two, not a factor that lacks some."""
    if not columns.is_numeric(unlabelled) or any(map(_SOUNDS_LIKE_STATUS.search, used.values())):
        return False
    if any(map(_SOUNDS_MISSING.search, used.values())):
        return unlabelled.nunique() > max(_MOST_CODES, len(used))
    return all(map(_is_open_end, used, used.values())) or unlabelled.nunique() > max(2, len(used))


def _is_open_end(code: Any, label: str) -> bool:
    """Tell whether a label is an open-ended amount, such as "3 or more", "<1" or "85+"."""
    return label_name(code) in label and _OPEN_END.search(label) is not None


def _as_numbers(column: pd.Series, used: Mapping[Any, str]) -> pd.Series:
    shown = {code: f"{label_name(code)} = {label}" for code, label in used.items()}
    if gaps := [code for code, label in used.items() if _SOUNDS_MISSING.search(label)]:
        announce_gaps(column.name, map(shown.get, gaps), column.isin(gaps).sum())
    amounts = [
        code for code, label in used.items() if code not in gaps and not _is_open_end(code, label)
    ]
    if amounts:
        warn(
            DataWarning,
            "labelled_amounts",
            f"Column {column.name!r} is read as numbers, though the file labels "
            f"{listing(map(shown.get, amounts))}. List a code that is no amount "
            f"{advice.argument('missing_values', 'under')}.",
            column=column.name,
        )
    return column.mask(column.isin(gaps))
