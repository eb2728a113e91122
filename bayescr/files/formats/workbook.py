"""Excel workbooks."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from bayescr import advice
from bayescr.errors import SpecError, listing, unknown_name
from bayescr.files import header_search
from bayescr.files.formats import workbook_gaps
from bayescr.files.formats.statistical_packages import import_optional
from bayescr.files.missing_codes import Blanks
from bayescr.support.settings import ignoring

SIGNATURES = {b"PK\x03\x04": "openpyxl", b"\xd0\xcf\x11\xe0": "xlrd"}


def read(
    path: Path, signature: bytes, sheet: str | None, header: int | None, blanks: Blanks
) -> pd.DataFrame:
    """Read the table on one sheet. `signature` is the file's first four bytes."""
    with _opened(path, signature) as book:
        sheet = _choose_sheet(book, sheet, path)
        cells = _cells(book, sheet, None)
        has_gaps = cells.isna().any(axis=None)
        hidden = workbook_gaps.survey(path, SIGNATURES[signature], sheet) if has_gaps else None
    rows = [
        ["" if pd.isna(cell) else str(cell) for cell in row]
        for row in cells.head(header_search.SAMPLE).to_numpy()
    ]
    headers, last = header_search.whole_header(rows, header_search.header_row(rows, header), blanks)
    body = cells.set_axis(cells.index + 1).iloc[last + 1 :]
    if hidden is not None:
        body = workbook_gaps.fill_merged_and_warn(body, headers, hidden)
    return header_search.named(body, headers).infer_objects()


def grids(path: Path, signature: bytes, sheet: str | None) -> dict[str, pd.DataFrame]:
    """Return the cells of one sheet, or of all by name, with no search for a header."""
    with _opened(path, signature) as book:
        names = book.sheet_names if sheet is None else [_choose_sheet(book, sheet, path)]
        return {str(name): _cells(book, str(name), None) for name in names}


@contextmanager
def _opened(path: Path, signature: bytes) -> Iterator[pd.ExcelFile]:
    engine = SIGNATURES[signature]
    import_optional(engine, "Excel")
    quietly = ignoring(UserWarning)  # the engines warn about styles and validation rules
    with quietly, path.open("rb") as stream, pd.ExcelFile(stream, engine=engine) as book:
        yield book


def _choose_sheet(book: pd.ExcelFile, stated: str | None, path: Path) -> str:
    names = [str(name) for name in book.sheet_names]
    if stated is not None:
        if stated not in names:
            raise SpecError(unknown_name("sheet", stated, names))
        return stated
    tables = [name for name in names if _has_table(book, name)]
    if len(tables) > 1:
        raise SpecError(
            f"{path.name} has tables on several sheets: {listing(tables)}. Name one "
            f"{advice.argument('sheet', 'as')}."
        )
    return (tables or names)[0]


def _has_table(book: pd.ExcelFile, sheet: str) -> bool:
    sample = _cells(book, sheet, header_search.SAMPLE).dropna(axis=1, how="all")
    return min(sample.shape) > 1


def _cells(book: pd.ExcelFile, sheet: str, rows: int | None) -> pd.DataFrame:
    from openpyxl.utils.escape import unescape

    cells = pd.read_excel(
        book, sheet, header=None, dtype=object, keep_default_na=False, na_values=[""], nrows=rows
    )
    for place, column in cells.items():
        escaped = [isinstance(cell, str) and "_x" in cell for cell in column]
        if any(escaped):  # a workbook stores a control character as _x000D_ and the like
            cells.loc[escaped, place] = column[escaped].map(unescape)
    return cells
