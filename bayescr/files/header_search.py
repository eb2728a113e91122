"""Finding the table in a sheet or text file: its header under titles, and its end above notes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd

from bayescr import advice
from bayescr.errors import DataError, DataWarning, listing
from bayescr.files.missing_codes import Blanks
from bayescr.messages import private
from bayescr.values import columns
from bayescr.warning import warn

SAMPLE = 200  # rows that are looked at
_MOST_EXTRA = 3  # rows under the header that may be more of it
# <5, 43 years, unknown
_SOUNDS_LIKE_DATA = re.compile(r"^\W?[\d.]+ ?[a-z+%]*$|^(unk|miss|not |none|\?|-+$)", re.I)
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.I)
_VALUE = re.compile(
    r"[-+]?[\d.,]*\d[\d.,]*(e[-+]?\d+)?|\d+[-/.]\d+[-/.]\d+.*|\d\d?[- ]?[a-z]{3}[- ]?\d{2,4}", re.I
)


def header_row(rows: Sequence[Sequence[str]], stated: int | None) -> int:
    """Return the header's position, from 0, among the first rows. `stated` counts from 1."""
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
        position
        for position, row in enumerate(filled)
        if len(row) > 0.6 * usual and not (row[0].startswith("#") and len(row) < usual)
    ]
    values = [sum(bool(_VALUE.fullmatch(cell)) for cell in row) for row in filled]
    wide = _after_comments(wide, rows, filled, values)
    header = wide[0]
    # A title or a row of group names can be wide too, but it has gaps that the header lacks.
    for position in wide[1:]:
        if values[position] or len(filled[position]) <= len(filled[header]):
            break
        header = position
    if 2 * values[header] >= len(filled[header]):
        raise DataError(
            f"No header was found: row {header + 1} looks like data "
            f"({listing(filled[header], 4)}). Add a row of column names, or give its number "
            f"{advice.argument('header', 'as')}."
        )
    if titles := [" ".join(row)[:60] for row in filled[:header] if row]:
        warn(
            DataWarning,
            "titles_skipped",
            f"Row {header + 1} is read as the header. Skipped above it: {_quoted(titles)}.",
            header=header + 1,
        )
    return header


def _quoted(lines: list[str]) -> str:
    """Quote skipped lines, any of which may be a patient's."""
    return private(listing(lines, 3), "1 line" if len(lines) == 1 else f"{len(lines)} lines")


def _after_comments(
    wide: list[int], rows: Sequence[Sequence[str]], filled: list[list[str]], values: list[int]
) -> list[int]:
    """Drop leading comment lines from `wide`, the positions of rows that could be the header.

    Comments can be as wide as the table, as cBioPortal's are. But a lone one may be the header.
    """
    plain = (place for place, row in enumerate(wide) if not filled[row][0].startswith("#"))
    comments = next(plain, 0)
    first_plain = wide[comments]
    if not comments or values[first_plain]:
        return wide
    is_full = len(filled[first_plain]) >= len(filled[wide[0]])
    if comments > 1 or (is_full and first_plain in _more_headings(rows, wide[0])):
        return wide[comments:]
    return wide


def whole_header(
    rows: Sequence[Sequence[str]], header: int, blanks: Blanks
) -> tuple[list[str], int]:
    """Return the column names, and the position of the header's last row.

    Units, descriptions and second names can stand under its first.
    """
    gaps = [blanks.keys(name) for name in rows[header]]
    shown = [_blanked(row, gaps) for row in rows] if any(gaps) else rows
    names = list(rows[header])
    extra = _more_headings(shown, header)
    if not extra:
        return names, header
    skipped = [" ".join(" ".join(rows[position]).split())[:60] for position in extra]
    warn(
        DataWarning,
        "subheadings_skipped",
        f"The data start after row {extra[-1] + 1}. Skipped under the header: {_quoted(skipped)}. "
        "If that is a patient, list the words in place of numbers "
        f"{advice.argument('missing_values', 'under')}.",
    )
    pairs = zip_longest(names, rows[extra[0]], fillvalue="")
    return [name.strip() or second for name, second in pairs], extra[-1]


def _blanked(row: Sequence[str], gaps: list[set[str]]) -> list[str]:
    pairs = zip(row, gaps, strict=False)
    return ["" if columns.code_key(cell) in keys else cell for cell, keys in pairs]


def _more_headings(rows: Sequence[Sequence[str]], header: int) -> list[int]:
    """Return the positions of the rows under the header that continue it.

    They have words and no value in the columns of numbers, and nothing that a patient's row
    repeats.
    """
    cells = [[cell.strip() for cell in row] for row in rows]
    below = list(zip_longest(*cells[header + 1 + _MOST_EXTRA :], fillvalue=""))
    below = below or list(zip_longest(*cells[-1:]))
    said = [[cell for cell in column if not _is_gap(cell)] for column in below]
    numeric = [
        bool(column) and np.mean([bool(_VALUE.fullmatch(cell)) for cell in column]) > 0.9
        for column in said
    ]
    headings = []
    for position, row in enumerate(cells[header + 1 : -1][:_MOST_EXTRA], header + 1):
        words = [(cell, place) for place, cell in enumerate(row[: len(below)]) if not _is_gap(cell)]
        is_repeated = any(cell in said[place] for cell, place in words)
        has_value = any(numeric[place] and _VALUE.fullmatch(cell) for cell, place in words)
        if is_repeated or has_value:
            break
        is_rule = bool(words) and not any(cell.strip("-=_") for cell, _ in words)
        over_numbers = [cell for cell, place in words if numeric[place]]
        if is_rule or not all(map(_SOUNDS_LIKE_DATA.search, over_numbers)):
            headings.append(position)
        elif any(row):
            break
    return headings


def _is_gap(cell: str) -> bool:
    return cell.casefold() in columns.MISSING or columns.is_placeholder(cell)


def named(body: pd.DataFrame, header: Sequence[str]) -> pd.DataFrame:
    """Return the rows under the header, with their columns named.

    Empty rows, nameless empty columns and closing notes are left out.
    """
    names = [" ".join(name.split()) for name in header] + [""] * (body.shape[1] - len(header))
    last = max(place for place, name in enumerate(names) if name)
    body = _data_rows(body)
    used = [
        place
        for place, name in enumerate(names)
        if name or not columns.gaps(body.iloc[:, place]).all()
    ]
    if beyond := [place for place in used if place > last]:
        filled = ~columns.gaps(body.iloc[:, beyond[0]])
        raise DataError(
            f"There are more cells than column names in {columns.rows(body.index, filled)}. Put "
            "quotes around values that hold the delimiter, or give the last column a name."
        )
    headers = [names[place] or f"column {place + 1}" for place in used]
    return body.iloc[:, used].set_axis(headers, axis=1)


def _data_rows(body: pd.DataFrame) -> pd.DataFrame:
    """Drop empty rows and closing notes, with a warning for the notes."""
    present = np.ones(len(body), dtype=bool)
    if all(column.isna().any() or not columns.is_numeric(column) for _, column in body.items()):
        present = np.any([_filled(column) for _, column in body.items()], axis=0)
    end = len(body)
    while end and (not present[end - 1] or _is_note(body, end - 1)):
        end -= 1
    if np.any(skipped := (np.arange(len(body)) >= end) & present):
        texts = [str(row.dropna().iloc[0])[:60] for _, row in body[skipped].iterrows()]
        warn(
            DataWarning,
            "notes_skipped",
            f"The note in {columns.rows(body.index, skipped)} is not read as data: "
            f"{_quoted(texts)}.",
        )
    return body.iloc[:end] if present[:end].all() else body.iloc[:end][present[:end]]


def _filled(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "O":
        return column.notna() & (column.astype(str).str.strip() != "")
    return column.notna()


def _is_note(body: pd.DataFrame, position: int) -> bool:
    """Tell whether a row holds totals, or a lone sentence in a wide table.

    A lone word may be a patient's identifier.
    """
    row = body.iloc[position]
    first, *rest = [text for cell in row.dropna() if (text := str(cell).strip())] or [""]
    if _TOTAL.fullmatch(first):  # unless it is a level of its column, as in total gastrectomy
        return bool((body[row.first_valid_index()] == first).sum() <= 1)
    return len(row) > 2 and not rest and len(first.split()) > 2
