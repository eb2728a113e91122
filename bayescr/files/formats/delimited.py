"""Text files: their encoding, delimiter and rows."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np
import pandas as pd

from bayescr import advice
from bayescr.errors import DataError, DataWarning
from bayescr.files import cells, header_search, sizes
from bayescr.files.missing_codes import Blanks
from bayescr.support.settings import ignoring
from bayescr.values import columns
from bayescr.warning import warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DECLARED = re.compile(rb'"?sep=(.)"?\r?\n')


def read(
    path: Path,
    encoding: str | None,
    delimiter: str | None,
    header: int | None,
    decimal: str | None,
    names: list[str] | None,
    blanks: Blanks,
) -> pd.DataFrame:
    """Read a delimited text file. `names` are the columns of a file that has no header."""
    with sizes.opener(path)(path, "rb") as stream:
        stored = stream.read()
    data, delimiter = _decoded(stored, path.name, encoding, delimiter)
    rows = _first_rows(data, delimiter)
    if names is None:
        first = header_search.header_row(rows, header)
        names, top = header_search.whole_header(rows, first, blanks)
    elif len(rows[0]) == len(names):
        first = top = -1
    else:
        raise DataError(
            f"The rows of {path.name} have {len(rows[0])} cells, but its .dic file names "
            f"{len(names)}."
        )
    sample = rows[top + 1 :]
    width = max(map(len, [names, *sample]))
    if width == 1 and len(names[0].split()) > 1:
        raise DataError(
            f"{path.name} has no commas, tabs or semicolons between its cells. Give the "
            f"{advice.argument('delimiter')}."
        )
    if _has_row_names([names, *sample]):
        names = ["", *names]
    _check_long_rows(sample, top + 2, len(names))
    wrapped = sum(cell.count("\n") for row in rows[: top + 1] for cell in row)
    body = data.split(b"\n", top + 1 + wrapped)[-1] if wrapped else data
    # pandas reads a file on disk faster than bytes in memory.
    source = str(path.resolve()) if body is stored and sizes.opener(path) is open else None

    def parse(kind: type | None) -> pd.DataFrame:
        skipped = 0 if wrapped else top + 1
        table = _parse(source or io.BytesIO(body), path.name, delimiter, width, skipped, kind)
        return table.set_axis(pd.RangeIndex(top + 2, top + 2 + len(table)))

    doubtful = _points_may_group(sample, delimiter, decimal)
    table = parse(str if doubtful else None)
    if decimal is None and not doubtful and delimiter != "," and cells.has_decimal_commas(table):
        table = parse(str)
    if b'"' in data and data.count(b"\n") > len(table) + top + 1 + wrapped:
        _check_swallowed_rows(table, delimiter)
    table = header_search.named(table, names)
    _check_short_rows(data, delimiter, table, first, len(names))
    return table


def grid(path: Path) -> pd.DataFrame:
    """Return every cell as text, with no search for a header."""
    with sizes.opener(path)(path, "rb") as stream:
        data, delimiter = _decoded(stream.read(), path.name, None, None)
    if all(len(row) > 1 for row in _first_rows(data, "\t") if row):  # cells may hold more commas
        delimiter = "\t"
    width = max(map(len, _first_rows(data, delimiter)), default=0)
    if not width:
        raise DataError("The file is empty.")
    return _parse(io.BytesIO(data), path.name, delimiter, width, 0, str)


def _decoded(
    stored: bytes, name: str, encoding: str | None, delimiter: str | None
) -> tuple[bytes, str]:
    """Return a file's text as UTF-8, and its delimiter."""
    data = _as_utf8(stored, encoding, name).removesuffix(b"\x1a")
    if b"\n" not in data:
        data = data.replace(b"\r", b"\n")
    if declared := _DECLARED.match(data):
        delimiter = delimiter or declared[1].decode()
        data = b"\n" + data[declared.end() :]
    return data, delimiter or max("\t;,|", key=lambda mark: _regularity(_first_rows(data, mark)))


def _parse(
    source: str | io.BytesIO, name: str, delimiter: str, width: int, skipped: int, kind: type | None
) -> pd.DataFrame:
    try:
        # `cells.tidy` sees to columns of mixed types.
        with ignoring(pd.errors.DtypeWarning):
            return pd.read_csv(
                source,
                header=None,
                names=range(width),
                skiprows=skipped,
                sep=delimiter,
                skipinitialspace=delimiter != " ",
                index_col=False,
                compression=None,
                keep_default_na=False,
                na_values=["", "NA"],
                skip_blank_lines=False,
                dtype=kind,
                dtype_backend="numpy_nullable",  # or one gap would round a column's long integers
            )
    except pd.errors.ParserError as error:
        reason = str(error).rpartition("error: ")[2].strip()
        raise DataError(
            f"The rows of {name} do not line up: {reason}. Check its quotes and delimiters there."
        ) from error


def _points_may_group(sample: list[list[str]], delimiter: str, decimal: str | None) -> bool:
    """Tell whether 1.234 may be over a thousand, so that cells must be read as text."""
    if decimal is not None:
        return decimal == ","
    by_column = ([cell.strip() for cell in column] for column in zip_longest(*sample, fillvalue=""))
    return delimiter == ";" or any(map(cells.may_group_by_points, by_column))


def _as_utf8(data: bytes, encoding: str | None, name: str) -> bytes:
    marked = (kind for mark, kind in _MARKS.items() if data.startswith(mark))
    encoding = encoding or next(marked, None)
    if encoding is None and data[:400].count(0) > len(data[:400]) / 3:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        if encoding is not None:
            data = data.decode(encoding).encode()
        elif not data.isascii():
            data.decode()
    except UnicodeError as error:
        if encoding is not None or b"\0" in data or set(data) & {0x81, 0x8D, 0x8F, 0x90, 0x9D}:
            raise DataError(
                f"{name} is not text in {encoding or 'UTF-8 or Windows-1252'}. Give its "
                f"{advice.argument('encoding')}."
            ) from error
        # An accented letter in UTF-8, and nonsense in Windows-1252.
        if re.search(rb"[\xc2-\xc5][\x80-\xbf]", data):
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise DataError(
                f"{name} mixes UTF-8 with another encoding, first in line {line}. Retype that "
                f"line, or give the {advice.argument('encoding')}."
            ) from error
        warn(
            DataWarning,
            "not_utf8",
            f"{name} is not UTF-8, and was read as Windows-1252. If its labels look wrong, give "
            f"the {advice.argument('encoding')}.",
        )
        data = data.decode("cp1252").encode()
    if b"\0" in data:
        raise DataError(
            f"{name} is not a text file, and its suffix names no format that can be read. Save it "
            "as CSV."
        )
    return data.removeprefix(codecs.BOM_UTF8)


def _rows(data: bytes, delimiter: str) -> Iterator[list[str]]:
    # The csv module's limit is the whole process's. It is only ever raised, which harms no reader.
    csv.field_size_limit(max(csv.field_size_limit(), min(len(data), 2**31 - 1)))
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    return csv.reader(text, delimiter=delimiter, skipinitialspace=delimiter != " ")


def _first_rows(data: bytes, delimiter: str) -> list[list[str]]:
    return list(islice(_rows(data, delimiter), header_search.SAMPLE))


def _regularity(rows: list[list[str]]) -> tuple[int, int]:
    """Score a delimiter: the count of rows of the commonest width above one, and that width."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(((count, width) for width, count in widths.items()), default=(0, 0))


def _has_row_names(rows: list[list[str]]) -> bool:
    """Tell whether the first column is row numbers with no header, as from R's write.table."""
    body = [row for row in rows[1:] if row]
    longer = all(len(row) == len(rows[0]) + 1 for row in body)
    if not longer or not any(row[-1].strip() for row in body):
        return False
    return all(row[0] == str(number) for number, row in enumerate(body, 1))


def _check_long_rows(rows: list[list[str]], first_number: int, width: int) -> None:
    numbered = enumerate(rows, first_number)
    by_number = {number: len(row) for number, row in numbered if "".join(row).strip()}
    lengths = pd.Series(by_number, dtype=int)
    if np.any(longer := lengths > width) and not longer.all():
        raise DataError(
            f"There are more cells than column names in {columns.rows(lengths.index, longer)}. "
            "Put quotes around values that hold the delimiter."
        )


def _check_swallowed_rows(table: pd.DataFrame, delimiter: str) -> None:
    """Refuse a file in which stray quotes have made whole rows the text of one cell."""
    for _, column in table.select_dtypes(exclude="number").items():
        text = column.map(str)
        delimiters = text.str.count(re.escape(delimiter))
        swallowing = text.str.contains("\n") & (delimiters >= table.shape[1] - 1)
        if swallowing.any():
            raise DataError(
                f"A quote in {columns.rows(table.index, swallowing)} opens a cell that seems to "
                "hold the rows after it. Remove that quote, or save the table as a workbook."
            )


def _check_short_rows(
    data: bytes, delimiter: str, table: pd.DataFrame, header: int, width: int
) -> None:
    """Warn of short rows, which pandas pads silently though their cells may have slipped."""
    if table.empty or not table.iloc[:, -1].isna().any():
        return
    lines = len(table) + 1 if header >= 0 else len(table)
    if data.count(delimiter.encode()) == lines * (width - 1):
        return
    lengths = pd.Series(list(map(len, _rows(data, delimiter))))
    lengths.index += 1
    expected = min(lengths.get(header + 1, width), table.shape[1])
    short = (lengths.reindex(table.index) < expected).to_numpy()
    if short.any():
        warn(
            DataWarning,
            "short_rows",
            f"There are fewer cells than column names in {columns.rows(table.index, short)}. The "
            "last are read as empty.",
            count=short.sum(),
        )
