"""The formats of Stata, SAS, SPSS and Parquet, with their value labels kept."""

from __future__ import annotations

import codecs
import importlib
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayescr import advice
from bayescr.errors import DataError
from bayescr.files import sizes
from bayescr.files.formats.statistical_dates import as_dates
from bayescr.files.formats.value_labels import with_labels
from bayescr.files.missing_codes import Blanks

READERS = {  # pyreadstat's name for each suffix
    ".dta": "dta",
    ".sav": "sav",
    ".zsav": "sav",
    ".por": "por",
    ".sas7bdat": "sas7bdat",
    ".xpt": "xport",
    ".xport": "xport",
}


def import_optional(module: str, kind: str) -> Any:
    """Import an optional reader's module, or say how to install it for this `kind` of file."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise DataError(
            f"Reading this {kind} file needs bayescr's extra 'formats'. In bayescr's folder run "
            f"pip install '.[formats]', or anywhere pip install {module.partition('.')[0]}."
        ) from error


def parquet(path: Path, *_: Any) -> pd.DataFrame:
    """Read a Parquet file, keeping a named index as columns."""
    with path.open("rb") as stream:
        file = import_optional("pyarrow.parquet", "Parquet").ParquetFile(stream)
        meta = file.metadata
        stored = sum(meta.row_group(group).total_byte_size for group in range(file.num_row_groups))
        sizes.refuse_above(path, max(stored, 8 * meta.num_rows * meta.num_columns))
        stored_table = file.read()
    table = stored_table.to_pandas(date_as_object=False, types_mapper=_nullable)
    for level, name in reversed(list(enumerate(table.index.names))):
        values = table.index.get_level_values(level)
        if name is not None and name not in table:
            table.insert(0, name, values)
        elif name is not None and values.tolist() != table[name].tolist():
            table.insert(0, f"{name} (index)", values)
    return table


def _nullable(kind: Any) -> Any:
    """Choose pandas' type for Arrow's integers, which a gap would otherwise turn into floats."""
    name = str(kind)
    if not name.startswith(("int", "uint")):
        return None
    return pd.api.types.pandas_dtype(name.replace("uint", "UInt").replace("int", "Int"))


def labelled(path: Path, _: str | None, blanks: Blanks, encoding: str | None) -> pd.DataFrame:
    """Read a file of Stata, SAS or SPSS."""
    library = import_optional("pyreadstat", "Stata, SAS or SPSS")
    kind = READERS[path.suffix.lower()]
    try:
        table, meta, labels = _stored(library, kind, path, encoding)
    except UnicodeError as error:
        raise DataError(
            f"The text in {path.name} is not in {encoding or 'UTF-8'}. Give its "
            f"{advice.argument('encoding')}, which is often 'cp1252'."
        ) from error
    program = {"dta": "stata", "sav": "spss", "por": "spss"}.get(kind, "sas")
    for name in table:
        # pyreadstat gives objects for integers with a gap.
        column = blanks.apply(table[name].infer_objects())
        declared = column.isin(meta.missing_user_values.get(name, []))
        for span in meta.missing_ranges.get(name, []):
            declared |= column.between(span["lo"], span["hi"])
        column = with_labels(column, labels.get(name, {}), declared)
        table[name] = as_dates(column, meta.original_variable_types.get(name) or "", program)
    return table


def _stored(
    library: Any, kind: str, path: Path, encoding: str | None
) -> tuple[pd.DataFrame, Any, dict[str, Any]]:
    """Return the table as it is stored, pyreadstat's description, and each column's labels."""
    # SPSS's portable files have a character table of their own.
    text = {} if encoding is None or kind == "por" else {"encoding": _for_iconv(encoding)}
    reader = partial(getattr(library, f"read_{kind}"), str(path), **text)
    shape = reader(metadataonly=True)[1]
    sizes.refuse_above(path, 8 * (shape.number_rows or 0) * shape.number_columns)
    options = {"user_missing": True} if kind in ("sav", "dta") else {}
    table, meta = reader(disable_datetime_conversion=True, **options)
    labels = dict(meta.variable_value_labels)
    candidates = path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")
    catalogs = [catalog for catalog in candidates if catalog.exists()]
    if kind == "sas7bdat" and catalogs:
        formats = library.read_sas7bcat(str(catalogs[0]), **text)[1].value_labels
        labels |= {
            name: formats[key] for name, key in meta.variable_to_label.items() if key in formats
        }
    return table, meta, labels


def _for_iconv(encoding: str) -> str:
    """Respell one of Python's names, such as latin-1, for the library behind pyreadstat."""
    return codecs.lookup(encoding).name.upper().replace("ISO8859", "ISO-8859").replace("_", "-")
