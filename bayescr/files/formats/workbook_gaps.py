"""Cells of a workbook that look filled but read as empty.

They are merged ones, errors, and formulas with no stored value.
"""

from __future__ import annotations

import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bayescr.errors import DataWarning
from bayescr.values import columns
from bayescr.warning import warn

_SIGNS = re.compile(rb'mergeCell|<(\w+:)?f[ >/]|t="e"')
_UNSTORED = (
    "formulas with no stored value",
    "Open the workbook in a spreadsheet program and save it, to store them.",
)
_FAILED = "errors such as #DIV/0!", "Correct them if they should have a value."
_ACROSS = (
    "cells that are merged with the one to their left",
    "Unmerge and fill them if they should have a value.",
)


class Survey(NamedTuple):
    """A sheet's cells that read as empty. Rows count from 1, and columns from 0."""

    merged: list[tuple[range, range]]
    unstored: list[tuple[int, int]]
    failed: list[tuple[int, int]]


def survey(path: Path, engine: str, name: str) -> Survey | None:
    """Find the merged, unstored and failed cells of sheet `name`. None means there are none."""
    return _of_xlsx(path, name) if engine == "openpyxl" else _of_xls(path, name)


def fill_merged_and_warn(body: pd.DataFrame, header: Sequence[str], found: Survey) -> pd.DataFrame:
    """Fill merged rows with their top value, and warn of every cell that stays a gap."""
    body = body.copy()
    filled = []
    across = []
    for rows, places in found.merged:
        top, left = rows[0], places[0]
        if top not in body.index or left not in body.columns or pd.isna(body.at[top, left]):
            continue
        body.loc[top : rows[-1], left] = body.at[top, left]
        filled += [(row, left) for row in rows[1:]]
        is_note = body.loc[top].count() == 1
        if not is_note:
            across += [(row, place) for row in rows for place in places[1:]]
    for name, where in _by_column(body, header, filled):
        warn(
            DataWarning,
            "merged_cells",
            f"Column {name!r} has merged cells in {where}. Each is given the value at the top.",
            column=name,
        )
    gaps = (found.unstored, _UNSTORED), (found.failed, _FAILED), (across, _ACROSS)
    for cells, (kind, remedy) in gaps:
        for name, where in _by_column(body, header, cells):
            warn(
                DataWarning,
                "cells_without_value",
                f"Column {name!r} has {kind} in {where}, which are read as gaps. {remedy}",
                column=name,
            )
    return body


def _by_column(
    body: pd.DataFrame, header: Sequence[str], cells: list[tuple[int, int]]
) -> list[tuple[str, str]]:
    named_rows = []
    for place in sorted({place for _, place in cells if place < len(header) and header[place]}):
        rows = sorted(row for row, column in cells if column == place and row >= body.index.min())
        if rows:
            named_rows.append((header[place], columns.rows(pd.Index(rows), pd.notna(rows))))
    return named_rows


def _of_xlsx(path: Path, name: str) -> Survey | None:
    import openpyxl

    # A look at the bytes spares most workbooks from being loaded twice more.
    with zipfile.ZipFile(path) as archive:
        sheets = [member for member in archive.namelist() if re.search(r"sheet.*xml$", member)]
        if not any(_SIGNS.search(archive.read(sheet)) for sheet in sheets):
            return None
    with path.open("rb") as stream:
        written = openpyxl.load_workbook(stream, data_only=False)[name]
        stored = openpyxl.load_workbook(stream, data_only=True)[name]
    merged = [
        (range(block.min_row, block.max_row + 1), range(block.min_col - 1, block.max_col))
        for block in written.merged_cells
    ]
    gaps = Survey(merged, unstored=[], failed=[])
    for cell in (cell for row in written.iter_rows() for cell in row if cell.data_type in "fe"):
        result = stored[cell.coordinate]
        if result.data_type == "e" and result.value != "#N/A":
            gaps.failed.append((cell.row, cell.column - 1))
        # A formula that gives "" has stored a text.
        elif result.value is None and result.data_type == "n":
            gaps.unstored.append((cell.row, cell.column - 1))
    return gaps


def _of_xls(path: Path, name: str) -> Survey:
    import xlrd

    sheet = xlrd.open_workbook(path, formatting_info=True).sheet_by_name(name)
    merged = [
        (range(top + 1, bottom + 1), range(left, right))
        for top, bottom, left, right in sheet.merged_cells
    ]
    failed = [
        (row + 1, place)
        for row in range(sheet.nrows)
        for place, kind in enumerate(sheet.row_types(row))
        if kind == xlrd.XL_CELL_ERROR
    ]
    return Survey(merged, unstored=[], failed=failed)
