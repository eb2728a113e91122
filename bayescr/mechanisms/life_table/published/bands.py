"""A life table's bands of age and its periods, from their labels."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from bayescr.errors import DataError
from bayescr.mechanisms.life_table.published.headings import AGE
from bayescr.spec.fields import label_name
from bayescr.support.arrays import Array
from bayescr.values import columns

_BAND = re.compile(
    r"(?P<under><)?\s*(?P<low>\d+(?:\.5)?)(?:\.0+)?\s*(?:-\s*(?P<high>\d+))?\s*(?P<open>\+)?\s*"
    r"(?:years?|yrs?)?\s*(?P<after>[+-])?"
)
_RESPELLINGS = {
    r"^[a-z]\w*:": "",  # Eurostat's code before its label
    r"^birth$": "0",
    r"( ?\.){2,}$": "",  # dots that lead to the next column
    r"^(agegroup_)?(age|years|y_?)(?=\d|lt|ge)": "",  # the codes Y60, Y_GE85 and AGE1-4
    r"^(lt|&lt;|under|less than)": "<",
    r"^(?:ge|>=|\N{GREATER-THAN OR EQUAL TO})\s*(\d+)": r"\1+",
    r"(plus|(and|or|&) (over|older|more|above))( years)?[.*\d]*$": "+",
    r"[/\N{EN DASH}\N{EM DASH}]|to": "-",
}
_ABRIDGED = 5  # years in a band


def band_of(label: object) -> re.Match[str] | None:
    """Match a label such as 60, "60-64 years" or "100 and over". None if it is no band."""
    text = label_name(label).casefold()
    for pattern, spelling in _RESPELLINGS.items():
        text = re.sub(pattern, spelling, text)
    return _BAND.fullmatch(text.strip())


def limits(column: pd.Series) -> tuple[Array, Array]:
    """Return where each row's band starts, and where it ends.

    An end is NaN if it is not stated, and infinite if the band is open.
    """
    codes, labels = pd.factorize(column, use_na_sentinel=False)
    ends = []
    for code, label in enumerate(labels.tolist()):
        if not (found := band_of(label)):
            raise DataError(
                f"The life table's column {column.name!r} has {label_name(label)!r} in "
                f"{columns.rows(column.index, codes == code)}. Give whole years, as in 60, 60-64 "
                "or 85+."
            )
        low = float(found["low"])
        high = float(found["high"]) + 1 if found["high"] else np.nan
        if low > 1000 > high:  # as in 2017-19
            high = low + (high - low) % 100
        if column.name == AGE and (found["open"] or found["after"] == "+"):
            high = np.inf
        ends.append((0.0, low) if found["under"] else (low, high))
    starts, stops = np.array(ends).T
    # In 60-65, 65-70, as the US and the United Nations write them, a band does not hold its end.
    touches = np.isin(stops - 1, starts) & (stops - 1 > starts)
    if touches.sum() > np.isfinite(stops).sum() / 2 and not _are_rolling(starts, stops):
        stops = np.where(stops - 1 > starts, stops - 1, stops)
    return starts[codes], stops[codes]


def labels_of(starts: Array, stops: Array) -> list[str]:
    """Write bands as "60", "60-64" or "85+", which `limits` reads back."""
    return [
        f"{start:g}+"
        if stop == np.inf
        else f"{start:g}-{stop - 1:g}"
        if stop > start + 1
        else f"{start:g}"
        for start, stop in zip(starts.tolist(), stops.tolist(), strict=True)
    ]


def ages(column: pd.Series) -> tuple[Array, Array]:
    """Return the `limits` of bands of age, which may be given by their middles: 2, 7, 12."""
    starts, stops = limits(column.rename(AGE))
    # The bands of infancy and the last one follow no rule.
    regular = np.unique(starts[(starts > _ABRIDGED) & (starts < starts.max())])
    if regular.size > 2 and np.isnan(stops).all() and np.isin(regular % _ABRIDGED, (2, 2.5)).all():
        infants = np.where(starts > starts.min(), 1.0, 0.0)
        return np.where(starts < _ABRIDGED, infants, starts // _ABRIDGED * _ABRIDGED), stops
    if np.any(halves := starts % 1 > 0):
        raise DataError(
            f"The life table has the age {starts[halves][0]:g} in "
            f"{columns.rows(column.index, halves)}. Give whole years, as in 60, 60-64 or 85+."
        )
    return starts, stops


def periods(column: pd.Series) -> tuple[Array, Array]:
    """Return the `limits` of periods. Of rolling ones, each keeps the years nearest its middle."""
    starts, stops = limits(column)
    distinct, of_row = np.unique(np.column_stack([starts, stops]), axis=0, return_inverse=True)
    if np.isnan(stops).any() or not _are_rolling(*distinct.T):
        return starts, stops
    first, end = distinct.T
    middles = (first + end) / 2
    halfway = np.floor((middles[1:] + middles[:-1]) / 2 + 0.5)
    first, end = np.maximum(first, np.r_[-np.inf, halfway]), np.minimum(end, np.r_[halfway, np.inf])
    return first[of_row], end[of_row]


def _are_rolling(starts: Array, stops: Array) -> bool:
    """Tell whether most periods overlap the next, as 2004-2006 and 2005-2007 do."""
    order = np.argsort(starts)
    shared = stops[order][:-1] - starts[order][1:]
    return bool(np.sum(np.isfinite(shared) & (shared > 1)) > shared.size / 2)
