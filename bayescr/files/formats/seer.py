"""SEER*Stat case listings, and the `.dic` file that names their columns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bayescr.errors import DataError, DataWarning, SpecError, listing
from bayescr.spec.fields import label_key, label_name
from bayescr.spec.outcome import SEER_MONTHS, SEER_STATUS
from bayescr.values import columns
from bayescr.values.codes import announce_gaps
from bayescr.warning import warn

BLANKS = ("Unknown", "Borderline/Unknown", "Recode not available")
# Numbers that are no amounts, by the start of a column's name. The first pattern that fits applies.
_CODES = {
    r"regional nodes (positive|examined)|eod.* nodes (positive|examined)"
    r"|lymph nodes (positive|examined)": range(95, 100),
    r"eod 4.*size": range(97, 100),
    r".*tumou?r size|eod.*size": (888, *range(990, 1000)),
    r"sentinel lymph nodes|number of (positive|examined).* nodes": range(95, 100),
    r"total number of .*tumors": (99,),
    r"age\b|(months|time) from diagnosis to treatment": (999,),
    r"cs site-specific factor": (988, *range(996, 1000)),
    r"psa lab value": (),
}
# A labelled export gives words for a code that says nothing of the amount.
_NO_AMOUNT = r"unknown|unable|not |test ordered|.*not (?:applicable|consistent|documented)"
_OPEN_END = r" .*or (?:less|greater|more|larger).*"
_AMOUNT = rf"^(\d+(?:\.\d+)?)(?: \(.*\)|\+? (?:days|months)|({_OPEN_END}))?$"
_DEATHS = {
    "alive or dead of other cause": "other",
    "dead (attributable to this cancer dx)": "cancer",
    "dead (missing/unknown cod)": "unknown",
}


def prepare(table: pd.DataFrame) -> pd.DataFrame:
    """Add the status, empty the numbers that are codes, and read single years of age as numbers."""
    if SEER_STATUS in map(label_key, table.columns):
        raise DataError(f"The listing already has a column {SEER_STATUS!r}. Rename it.")
    months = columns.find(table, SEER_MONTHS)
    header = next(name for name in table.columns if label_key(name) == label_key(SEER_MONTHS))
    months = months.mask(columns.numbers(months) == 9999)
    table = table.assign(**{header: months, SEER_STATUS: _status(table)})
    for place, name in enumerate(table.columns):
        found = (codes for pattern, codes in _CODES.items() if re.match(pattern, label_key(name)))
        if (codes := next(found, None)) is not None:
            table.isetitem(place, _without_codes(table.iloc[:, place], codes))
    for name in table.columns:
        if label_key(name).startswith("age"):
            _read_ages(table, name)
    return table


def _read_ages(table: pd.DataFrame, name: str) -> None:
    """Make a column numbers, in place, if it is all like `67 years` or `85+ years`."""
    parts = table[name].astype(str).str.extract(r"^(\d+)(\+?) years$")
    years = parts[0]
    if not years.notna().equals(table[name].notna()) or not years.notna().any():
        return
    _announce_open_ends(table[name], pd.to_numeric(years), parts[1] == "+")
    table[name] = pd.to_numeric(years)


def _without_codes(column: pd.Series, codes: Sequence[int]) -> pd.Series:
    """Turn a column's codes into gaps, and the rest into numbers if all of them are.

    A labelled export writes a code as `990 (microscopic focus)`, or as `Unknown ...`.
    """
    text = column.astype(object).map(label_name, na_action="ignore").astype("string")
    parts = text.str.extract(_AMOUNT)
    number = pd.to_numeric(parts[0]).astype(float)
    in_words = text.str.match(_NO_AMOUNT, case=False).fillna(False).astype(bool) & number.isna()
    coded = number.isin(list(codes)) | in_words
    if coded.any():
        announce_gaps(column.name, sorted(text[coded].unique()), coded.sum())
    all_numbers = (number.notna() | coded | column.isna()).all() and not columns.is_numeric(column)
    if not all_numbers:
        return column.mask(coded)
    _announce_open_ends(column, number, parts[1].notna() & ~coded)
    return number.mask(coded)


def _announce_open_ends(column: pd.Series, number: pd.Series, is_open: pd.Series) -> None:
    """Say that each top or bottom code, such as `90+ years`, is read as its number."""
    for label, values in number[is_open].groupby(column[is_open]):
        warn(
            DataWarning,
            "top_code",
            f"{label!r} in column {column.name!r} is read as {values.iloc[0]:g} "
            f"({values.size} rows).",
            column=column.name,
        )


def _status(table: pd.DataFrame) -> pd.Series:
    vital = _starting(table, "Vital status recode")
    cause = _starting(table, "SEER cause-specific death classification")
    alive, dead = (vital.map(label_key) == word for word in ("alive", "dead"))
    unclassified = cause.map(label_key).str.startswith("n/a not")
    death = cause.map(label_key).map(_DEATHS).mask(unclassified, "unknown")
    contradictory = alive & (death != "other") & ~unclassified
    odd = (~(alive | dead) | death.isna() | contradictory).to_numpy()
    if odd.any():
        pairs = listing((vital[odd].map(str) + " with " + cause[odd].map(str)).unique(), 3)
        raise DataError(
            "The vital status and the cause are empty, unexpected or contradictory in "
            f"{columns.rows(table.index, odd)}: {pairs}. Export the listing with labels, not codes."
        )
    if (no_cause := (dead & unclassified).to_numpy()).any():
        warn(
            DataWarning,
            "seer_cause_absent",
            f"SEER gives no cause for {no_cause.sum()} deaths ({cause[unclassified].iloc[0]!r}, "
            f"{columns.rows(table.index, no_cause)}). They are kept as deaths of unknown cause.",
            count=no_cause.sum(),
        )
    return death.mask(alive, "alive")


def _starting(table: pd.DataFrame, start: str) -> pd.Series:
    headers = [name for name in table.columns if label_key(name).startswith(label_key(start))]
    if len(headers) != 1:
        raise SpecError(
            f"A SEER listing needs one column called {start!r}, but this has {len(headers)}. "
            "Add it to the export."
        )
    return columns.find(table, headers[0]).astype(object)


def names_beside(path: Path) -> list[str] | None:
    """Return the column names from the `.dic` file, if the export was made without them."""
    stem = Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name, flags=re.IGNORECASE)).stem
    candidates = path.with_name(f"{stem}.dic"), path.with_name(f"{stem}.DIC")
    dictionaries = [file for file in candidates if file.is_file()]
    if not dictionaries:
        return None
    text = dictionaries[0].read_text(encoding="cp1252", errors="replace")
    if not re.search(r"^Variable names included\s*=\s*false", text, re.IGNORECASE | re.MULTILINE):
        return None
    names = {
        int(number): name.strip()
        for number, name in re.findall(r"^Var(\d+)Name\s*=(.*)$", text, re.MULTILINE)
    }
    if sorted(names) != list(range(1, len(names) + 1)) or not names:
        raise DataError(
            f"{dictionaries[0].name} does not name every column. Export again, with the "
            "variable names included."
        )
    return [names[number] for number in sorted(names)]
