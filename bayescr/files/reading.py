"""`read`: the one reader, which the command line shares."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bayescr.errors import BayescrError, DataError, SpecError, choose
from bayescr.files import cells, sizes
from bayescr.files.formats import delimited, r_frames, seer, statistical_packages, workbook
from bayescr.files.missing_codes import Blanks, MissingValues
from bayescr.spec import fields

_PACKAGES: dict[str, Callable[..., pd.DataFrame]] = {
    **dict.fromkeys(statistical_packages.READERS, statistical_packages.labelled),
    **dict.fromkeys((".rds", ".rdata", ".rda"), r_frames.read),
    **dict.fromkeys((".parquet", ".pq"), statistical_packages.parquet),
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
        encoding: Of the file's text. In a text file, by default a byte-order mark decides, then
            UTF-8, then Windows-1252.
        missing_values: Further codes for a gap, such as `999` or `"Unknown"`. A list applies to
            every column. A dict such as `{"stage": 99, "size": [998, 999]}` gives each its own,
            with `"*"` for all of them.
        seer: The file is a SEER*Stat case listing. This adds the column `status`, for
            `Outcome.seer()`.
    """
    options = Options(sheet, header, delimiter, decimal, encoding, missing_values, seer)
    return read_numbered(path, options).reset_index(drop=True)


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `read`, checked and normalised."""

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
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError as error:
            raise SpecError(
                f"There is no encoding {self.encoding!r}. Common ones are 'utf-8', 'utf-16' and "
                "'cp1252'."
            ) from error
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


def _signature(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(4)


def _read_by_format(file: Path, options: Options, blanks: Blanks) -> pd.DataFrame:
    if reader := _PACKAGES.get(file.suffix.lower()):
        table = reader(file, options.sheet, Blanks.of(options.missing_values), options.encoding)
        table.index = pd.RangeIndex(1, len(table) + 1)
        return table
    if (start := _signature(file)) in workbook.SIGNATURES:
        return workbook.read(file, start, options.sheet, options.header, blanks)
    names = None if options.header else seer.names_beside(file)
    return delimited.read(
        file, options.encoding, options.delimiter, options.header, options.decimal, names, blanks
    )


def read_numbered(path: str | os.PathLike[str], options: Options) -> pd.DataFrame:
    """Read a table with its rows numbered as in a spreadsheet, for messages to cite."""
    blanks = Blanks.of(options.missing_values).also(seer.BLANKS if options.seer else ())
    with _reading(path) as file:
        table = _read_by_format(file, options, blanks)
    table = cells.tidy(table, options.decimal, blanks)
    if table.empty:
        raise DataError(f"{file.name} has no rows of data.")
    return seer.prepare(table) if options.seer else table


def read_grids(path: str | os.PathLike[str], sheet: str | None) -> dict[str, pd.DataFrame]:
    """Return a file's cells by sheet, for a caller who knows how to find its header.

    The rows are numbered from 1. A format that names its own columns is read as `read` does it.
    """
    with _reading(path) as file:
        if file.suffix.lower() in _PACKAGES:
            return {"": read_numbered(file, Options(sheet=sheet))}
        if (start := _signature(file)) in workbook.SIGNATURES:
            grids = workbook.grids(file, start, sheet)
        else:
            grids = {"": delimited.grid(file)}
    return {name: grid.set_axis(grid.index + 1) for name, grid in grids.items()}


@contextmanager
def _reading(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Refuse a file that is absent, too large or broken."""
    if not isinstance(path, str | os.PathLike) or not os.path.isfile(path):
        raise DataError(f"There is no file {str(path)!r}. Give the path of a file on this machine.")
    file = Path(path)
    try:
        sizes.check(file)
        yield file
    except (BayescrError, Warning, MemoryError):
        raise
    except Exception as error:  # each reader has its own ways to fail on a broken file
        raise DataError(
            f"Cannot read {file.name}: {str(error).strip()}. Is it whole, and is its suffix right?"
        ) from error
