"""The formats of Stata, SAS, SPSS and Parquet, with their value labels kept."""

from __future__ import annotations

import importlib
from pathlib import Path
from typing import Any

import pandas as pd

from bayescr.errors import DataError
from bayescr.files import sizes
from bayescr.files.blanks import Blanks
from bayescr.files.package_dates import as_dates
from bayescr.files.value_labels import with_labels

_READERS = {
    ".dta": "dta",
    ".sav": "sav",
    ".zsav": "sav",
    ".por": "por",
    ".sas7bdat": "sas7bdat",
    ".xpt": "xport",
    ".xport": "xport",
}


def optional(module: str, kind: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise DataError(
            f"Reading this {kind} file needs bayescr's extra 'formats'. In bayescr's folder run "
            f"pip install '.[formats]', or anywhere pip install {module.partition('.')[0]}."
        ) from error


def parquet(path: Path, *_: Any) -> pd.DataFrame:
    with path.open("rb") as stream:
        file = optional("pyarrow.parquet", "Parquet").ParquetFile(stream)
        meta = file.metadata
        stored = sum(meta.row_group(group).total_byte_size for group in range(file.num_row_groups))
        sizes.refuse_above(path, max(stored, 8 * meta.num_rows * meta.num_columns))
        table = file.read().to_pandas()
    return table.reset_index(drop=not any(table.index.names))


def labelled(path: Path, _: str | None, blanks: Blanks) -> pd.DataFrame:
    library = optional("pyreadstat", "Stata, SAS or SPSS")
    kind = _READERS[path.suffix.lower()]
    reader = getattr(library, f"read_{kind}")
    options = {"user_missing": True} if kind in ("sav", "dta") else {}
    shape = reader(str(path), metadataonly=True)[1]
    sizes.refuse_above(path, 8 * (shape.number_rows or 0) * shape.number_columns)
    table, meta = reader(str(path), disable_datetime_conversion=True, **options)
    labels = dict(meta.variable_value_labels)
    candidates = path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")
    catalogs = [catalog for catalog in candidates if catalog.exists()]
    if kind == "sas7bdat" and catalogs:
        formats = library.read_sas7bcat(str(catalogs[0]))[1].value_labels
        labels |= {
            name: formats[key] for name, key in meta.variable_to_label.items() if key in formats
        }
    program = {"dta": "stata", "sav": "spss", "por": "spss"}.get(kind, "sas")
    for name in table:
        column = blanks.apply(table[name])
        declared = column.isin(meta.missing_user_values.get(name, []))
        for span in meta.missing_ranges.get(name, []):
            declared |= column.between(span["lo"], span["hi"])
        column = with_labels(column, labels.get(name, {}), declared)
        table[name] = as_dates(column, meta.original_variable_types.get(name) or "", program)
    return table
