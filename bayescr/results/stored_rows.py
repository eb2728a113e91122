"""The patients' table as arrays and JSON."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def encode(table: pd.DataFrame) -> tuple[xr.Dataset, list[dict[str, Any]]]:
    """Return a table's index and columns as arrays, with a JSON header for each.

    Numbers are kept as they are, and anything else becomes codes into the header's labels.
    """
    index = table.index.to_flat_index().to_series()
    arrays, headers = {}, []
    for position, column in enumerate([index, *(column for _, column in table.items())]):
        header: dict[str, Any] = {"name": column.name if isinstance(column.name, str) else None}
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            values = column.to_numpy()
        else:
            header["categorical"] = isinstance(column.dtype, pd.CategoricalDtype)
            values, labels = pd.factorize(column, sort=header["categorical"])
            header["labels"] = [_for_json(label) for label in labels.tolist()]
        arrays[f"column_{position}"] = ("row", values)
        headers.append(header)
    return xr.Dataset(arrays), headers


def decode(arrays: xr.Dataset, headers: list[dict[str, Any]]) -> pd.DataFrame:
    """Rebuild the table that `encode` took apart."""
    named = []
    for position, header in enumerate(headers):
        values = arrays[f"column_{position}"].values
        if header.get("categorical"):
            values = pd.Categorical.from_codes(values, header["labels"])
        elif "labels" in header:
            values = np.array([*header["labels"], None], dtype=object)[values]
        named.append((header["name"], values))
    (index_name, index), *by_column = named
    return pd.DataFrame(dict(by_column)).set_axis(pd.Index(index, name=index_name))


def _for_json(label: object) -> str | int | float:
    plain = label.item() if isinstance(label, np.number | np.bool_) else label
    return plain if isinstance(plain, str | int | float) else str(plain)
