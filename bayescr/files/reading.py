"""`read`: the one reader, which the command line shares."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bayescr.errors import BayescrError, DataError, SpecError, choose
from bayescr.files import cells, delimited, packages, r_frames, seer_dictionary, sizes, workbook
from bayescr.files import seer as listings
from bayescr.files.blanks import Blanks, MissingValues
from bayescr.spec import fields

_PACKAGES: dict[str, Callable[..., pd.DataFrame]] = {
    **dict.fromkeys(
        (".dta", ".sav", ".zsav", ".por", ".sas7bdat", ".xpt", ".xport"), packages.labelled
    ),
    **dict.fromkeys((".rds", ".rdata", ".rda"), r_frames.read),
    **dict.fromkeys((".parquet", ".pq"), packages.parquet),
}


def read(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    header: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing_values: MissingValues = (),
    seer: bool = False,
) -> pd.DataFrame:
    """Read a table: CSV or TSV (also gzipped), Excel, Parquet, Stata, SAS, SPSS, rds or RData.

    The options are needed only where the file is ambiguous, and an error then says which to give.

    Args:
        path: A file on this machine.
        sheet: The workbook's sheet, or the data frame in an RData file, if there are several.
        header: The number, from 1, of the row that holds the column names.
        delimiter: The character between a text file's cells.
        decimal: `"."` or `","`.
        encoding: Of a text file. By default a byte-order mark decides, then UTF-8, then
            Windows-1252.
        missing_values: Further codes for a gap, such as `999` or `"Unknown"`. A list applies to
            every column. A dict such as `{"stage": 99, "size": [998, 999]}` gives each its own,
            with `"*"` for all of them.
        seer: The file is a SEER*Stat case listing. This adds the column `status`, for
            `Outcome.seer()`.
    """
    options = Options(
        sheet=sheet,
        header=header,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        missing_values=missing_values,
        seer=seer,
    )
    return read_numbered(path, options).reset_index(drop=True)


@dataclass(frozen=True)
class Options:
    sheet: str | None = None
    header: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing_values: MissingValues = ()
    seer: bool = False

    def __post_init__(self) -> None:
        fields.optional_text(self, "sheet", "encoding")
        fields.flag("seer", self.seer)
        Blanks.of(self.missing_values)
        if self.header is not None:
            fields.settle(self, header=fields.count("header", self.header, least=1))
        if self.decimal is not None:
            choose("decimal mark", self.decimal, (".", ","))
        if self.delimiter in ("tab", "\\t"):
            fields.settle(self, delimiter="\t")
        if self.delimiter is not None and self.delimiter not in list("\t ,;|:~^"):
            raise SpecError(
                "The delimiter must be a tab, a space or one of , ; | : ~ ^, not "
                f"{self.delimiter!r}."
            )


def _read_by_format(file: Path, options: Options, blanks: Blanks) -> pd.DataFrame:
    sizes.check(file)
    with file.open("rb") as stream:
        start = stream.read(4)
    if reader := _PACKAGES.get(file.suffix.lower()):
        table = reader(file, options.sheet, Blanks.of(options.missing_values))
        table.index = pd.RangeIndex(1, len(table) + 1)
        return table
    if start in workbook.SIGNATURES:
        return workbook.read(file, start, options.sheet, options.header, blanks)
    return delimited.read(
        file,
        encoding=options.encoding,
        delimiter=options.delimiter,
        header=options.header,
        decimal=options.decimal,
        names=None if options.header else seer_dictionary.names_beside(file),
        blanks=blanks,
    )


def read_numbered(path: str | os.PathLike[str], options: Options) -> pd.DataFrame:
    """The rows are numbered as in a spreadsheet, so that a message points at the right one."""
    if not isinstance(path, str | os.PathLike) or not os.path.isfile(path):
        raise DataError(f"There is no file {str(path)!r}. Give the path of a file on this machine.")
    file = Path(path)
    blanks = Blanks.of(options.missing_values).also(listings.BLANKS if options.seer else ())
    try:
        table = _read_by_format(file, options, blanks)
    except (BayescrError, Warning, MemoryError):
        raise
    except Exception as error:  # each reader has its own ways to fail on a broken file
        raise DataError(
            f"Cannot read {file.name}: {str(error).strip()}. Is it whole, and is its suffix right?"
        ) from error
    table = cells.tidy(table, options.decimal, blanks)
    if table.empty:
        raise DataError(f"{file.name} has no rows of data.")
    return listings.prepare(table) if options.seer else table
