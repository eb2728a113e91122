"""The formats of Stata, SAS, SPSS, R and Parquet, with their value labels kept."""

from __future__ import annotations

import importlib
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescr.data import columns
from bayescr.errors import DataError, DataWarning, SpecError, listing, unknown_name, warn
from bayescr.files import sizes
from bayescr.files.cells import blanked
from bayescr.spec.fields import Label, label_name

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
        stored = sum(file.metadata.row_group(at).total_byte_size for at in range(file.num_row_groups))
        sizes.refuse_above(path, max(stored, 8 * file.metadata.num_rows * file.metadata.num_columns))
        table = file.read().to_pandas()
    return table.reset_index(drop=not any(table.index.names))


def labelled(path: Path, _: str | None, blanks: Sequence[Label]) -> pd.DataFrame:
    library, kind = optional("pyreadstat", "Stata, SAS or SPSS"), _READERS[path.suffix.lower()]
    reader, options = getattr(library, f"read_{kind}"), {"user_missing": True} if kind in ("sav", "dta") else {}
    shape = reader(str(path), metadataonly=True)[1]
    sizes.refuse_above(path, 8 * (shape.number_rows or 0) * shape.number_columns)
    table, meta = reader(str(path), **options)
    labels = dict(meta.variable_value_labels)
    catalogs = [one for one in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")) if one.exists()]
    if kind == "sas7bdat" and catalogs:
        formats = library.read_sas7bcat(str(catalogs[0]))[1].value_labels
        labels |= {name: formats[key] for name, key in meta.variable_to_label.items() if key in formats}
    for name in table:
        column = blanked(table[name], blanks)
        declared = column.isin(meta.missing_user_values.get(name, []))
        for span in meta.missing_ranges.get(name, []):
            declared |= column.between(span["lo"], span["hi"])
        table[name] = with_labels(column, labels.get(name, {}), declared)
    return table


def with_labels(column: pd.Series, labels: Mapping[Any, str], declared: pd.Series) -> pd.Series:
    """A column whose values all have labels becomes a factor in the order of its codes.

    `declared` marks the codes that the file calls missing. In such a factor they keep their labels, because
    "unknown" is then worth telling from "empty". In a measurement they become gaps.
    """
    name, known = column.name, column.isin(list(labels))
    factor = bool(labels) and bool((known | declared | column.isna()).all()) and bool((known & ~declared).any())
    if (kept := declared & known & factor).any():
        warn(
            DataWarning,
            f"The file calls {listing(column[kept].map(labels).unique())} missing in column {name!r}. It is kept as a "
            "label: list it under unknown if it is a cause, or under missing_values to make it a gap.",
        )
    if (emptied := declared & ~kept).any():
        codes = listing(map(label_name, column[emptied].unique().tolist()))
        warn(
            DataWarning,
            f"The file calls {codes} missing in column {name!r}, so {emptied.sum()} cells are read as gaps.",
        )
        column, known = column.mask(emptied).infer_objects(), known & ~emptied
    if factor:
        order = sorted(labels, key=lambda code: (isinstance(code, str), code))
        return column.map(labels).astype(pd.CategoricalDtype(list(dict.fromkeys(labels[code] for code in order))))
    return column.astype(object).mask(known, column.map(labels)) if known.any() else column


def r_data(path: Path, name: str | None, blanks: Sequence[Label]) -> pd.DataFrame:
    rdata = optional("rdata", "R")

    def haven(values: Any, attributes: Mapping[str, Any]) -> Any:
        column, codes = blanked(pd.Series(values, name="labelled"), blanks), attributes.get("labels")
        labels = {} if codes is None else {code: label for label, code in codes.to_series().items()}
        declared = (
            column.isin(attributes.get("na_values", [])) | column.between(*attributes.get("na_range", (np.inf, np.inf)))
            if columns.is_numeric(column)
            else column.isin([])
        )
        return with_labels(column, labels, declared).array

    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda values, _: pd.to_datetime(np.ma.filled(values.astype(float), np.nan), unit="D").array,
        "POSIXct": lambda values, _: pd.to_datetime(np.ma.filled(values.astype(float), np.nan), unit="s").array,
        "haven_labelled": haven,
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Missing constructor|Unknown encoding")  # a tibble is read as a data frame
        found = (rdata.read_rds if path.suffix.lower() == ".rds" else rdata.read_rda)(
            path, constructor_dict=constructors
        )
    objects = found if isinstance(found, dict) else {path.stem: found}
    tables = {str(key): value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    if not tables:
        raise DataError(f"{path.name} holds no data frame.")
    if name is None and len(tables) > 1:
        raise SpecError(f"{path.name} holds several data frames: {listing(tables)}. Name one as sheet (--sheet).")
    if name is not None and name not in tables:
        raise SpecError(unknown_name("data frame", name, tables))
    return tables[name or next(iter(tables))].rename(columns=str)
