"""Finding the table in a sheet or a text file: its header under any titles, and its end above any
notes.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd

from bayescr.errors import DataError, DataWarning, listing, warn
from bayescr.files.blanks import Blanks
from bayescr.values import columns

SAMPLE = 200  # rows that are looked at
_MOST_EXTRA = 3  # rows under the header that may be more of it
# <5, 43 years, unknown
_SOUNDS_LIKE_DATA = re.compile(r"^\W?[\d.]+ ?[a-z+%]*$|^(unk|miss|not |none|\?|-+$)", re.I)
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.I)
_VALUE = re.compile(
    r"[-+]?[\d.,]*\d[\d.,]*(e[-+]?\d+)?|\d+[-/.]\d+[-/.]\d+.*|\d\d?[- ]?[a-z]{3}[- ]?\d{2,4}", re.I
)


def header_row(rows: Sequence[Sequence[str]], stated: int | None) -> int:
    """The position of the header among the first rows' cells."""
    filled = [[cell.strip() for cell in row if cell.strip()] for row in rows]
    if not any(filled):
        raise DataError("The file is empty.")
    if stated is not None:
        if stated > len(rows) or not filled[stated - 1]:
            raise DataError(
                f"Row {stated} is empty, or lies beyond the first {SAMPLE}, so it cannot be the "
                "header."
            )
        return stated - 1
    usual = np.quantile([len(row) for row in filled if row], 0.75)
    wide = [
        at
        for at, row in enumerate(filled)
        if len(row) > 0.6 * usual and not (row[0].startswith("#") and len(row) < usual)
    ]
    values = [sum(bool(_VALUE.fullmatch(cell)) for cell in row) for row in filled]
    # Lines of comment can be as wide as the table, as cBioPortal's are. But a lone one may be the
    # header itself.
    plain = next((place for place, at in enumerate(wide) if not filled[at][0].startswith("#")), 0)
    is_full = len(filled[wide[plain]]) >= len(filled[wide[0]])
    if (
        plain
        and not values[wide[plain]]
        and (plain > 1 or (is_full and wide[plain] in _more_headings(rows, wide[0])))
    ):
        wide = wide[plain:]
    found = wide[0]
    # A title or a row of group names can be wide too, but it has gaps that the header lacks.
    for at in wide[1:]:
        if values[at] or len(filled[at]) <= len(filled[found]):
            break
        found = at
    if 2 * values[found] >= len(filled[found]):
        raise DataError(
            f"No header was found: row {found + 1} looks like data ({listing(filled[found], 4)}). "
            "Add a row of column names, or give its number as header (--header)."
        )
    if titles := [" ".join(row)[:60] for row in filled[:found] if row]:
        warn(
            DataWarning,
            f"Row {found + 1} is read as the header. Skipped above it: {listing(titles, 3)}.",
        )
    return found


def whole_header(
    rows: Sequence[Sequence[str]], header: int, blanks: Blanks
) -> tuple[list[str], int]:
    """The names, and the last row of the header.

    Units, descriptions and second names can stand under its first.
    """
    gaps = [blanks.keys(name) for name in rows[header]]
    shown = [
        [
            "" if columns.code_key(cell) in own else cell
            for cell, own in zip(row, gaps, strict=False)
        ]
        if any(gaps)
        else row
        for row in rows
    ]
    names = list(rows[header])
    extra = _more_headings(shown, header)
    if not extra:
        return names, header
    skipped = [" ".join(" ".join(rows[at]).split())[:60] for at in extra]
    warn(
        DataWarning,
        f"The data start after row {extra[-1] + 1}. Skipped under the header: "
        f"{listing(skipped, 3)}. If that is a patient, list the words in place of numbers under "
        "missing_values.",
    )
    return [
        name.strip() or second for name, second in zip_longest(names, rows[extra[0]], fillvalue="")
    ], extra[-1]


def _more_headings(rows: Sequence[Sequence[str]], header: int) -> list[int]:
    """Such a row has words and no value in the columns of numbers, and nothing that a patient's row
    repeats.
    """
    cells = [[cell.strip() for cell in row] for row in rows]
    below = list(zip_longest(*cells[header + 1 + _MOST_EXTRA :], fillvalue="")) or list(
        zip_longest(*cells[-1:])
    )
    said = [[cell for cell in column if not _is_gap(cell)] for column in below]
    numeric = [
        bool(column) and np.mean([bool(_VALUE.fullmatch(cell)) for cell in column]) > 0.9
        for column in said
    ]
    found = []
    for at, row in enumerate(cells[header + 1 : -1][:_MOST_EXTRA], header + 1):
        words = [(cell, place) for place, cell in enumerate(row[: len(below)]) if not _is_gap(cell)]
        if any(
            cell in said[place] or (numeric[place] and _VALUE.fullmatch(cell))
            for cell, place in words
        ):
            break
        is_rule = bool(words) and not any(cell.strip("-=_") for cell, _ in words)
        if is_rule or any(
            numeric[place] and not _SOUNDS_LIKE_DATA.search(cell) for cell, place in words
        ):
            found.append(at)
        elif any(row):
            break
    return found


def _is_gap(cell: str) -> bool:
    return cell.casefold() in columns.MISSING or columns.is_placeholder(cell)


def named(body: pd.DataFrame, header: Sequence[str]) -> pd.DataFrame:
    """The rows under the header with their names, less empty rows, nameless empty columns and
    closing notes.
    """
    names = [" ".join(name.split()) for name in header] + [""] * (body.shape[1] - len(header))
    last = max(at for at, name in enumerate(names) if name)
    present = np.ones(len(body), dtype=np.int64) * 2
    if all(column.isna().any() or not columns.is_numeric(column) for _, column in body.items()):
        filled = [
            column.notna() & (column.astype(str).str.strip() != "")
            if column.dtype.kind == "O"
            else 1 * column.notna()
            for _, column in body.items()
        ]
        present = np.sum(filled, axis=0)
    notes = len(body)
    while notes and (present[notes - 1] == 0 or _is_note(body, notes - 1)):
        notes -= 1
    if np.any(skipped := (np.arange(len(body)) >= notes) & (present > 0)):
        texts = [str(row.dropna().iloc[0])[:60] for _, row in body[skipped].iterrows()]
        warn(
            DataWarning,
            f"The note in {columns.rows(body.index, skipped)} is not read as data: "
            f"{listing(texts, 3)}.",
        )
    body = body.iloc[:notes] if present[:notes].all() else body.iloc[:notes][present[:notes] > 0]
    used = [at for at, name in enumerate(names) if name or not columns.gaps(body.iloc[:, at]).all()]
    for at in [at for at in used if at > last]:
        raise DataError(
            "There are more cells than column names in "
            f"{columns.rows(body.index, ~columns.gaps(body.iloc[:, at]))}. Put quotes around "
            "values that hold the delimiter, or give the last column a name."
        )
    return body.iloc[:, used].set_axis([names[at] or f"column {at + 1}" for at in used], axis=1)


def _is_note(body: pd.DataFrame, at: int) -> bool:
    """A row of totals, or a lone sentence in a wide table.

    A lone word may be a patient's identifier.
    """
    row = body.iloc[at]
    first, *rest = [text for cell in row.dropna() if (text := str(cell).strip())] or [""]
    if _TOTAL.fullmatch(first):  # unless it is a level of its column, as in total gastrectomy
        return bool((body[row.first_valid_index()] == first).sum() <= 1)
    return len(row) > 2 and not rest and len(first.split()) > 2
