"""Data frames from pandas, polars or Arrow, as the pandas tables that the rest of bayescr reads."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayescr.errors import DataError
from bayescr.values import columns

R_INTEGER_NA = -(2**31)  # as reticulate hands it over
_EXACT_IN_FLOAT = 2**53  # a float holds every whole number below this


def is_frame(value: object) -> bool:
    """Tell whether `as_pandas` takes this."""
    return isinstance(value, pd.DataFrame) or _wrapped(value) is not None


def as_pandas(table: Any, name: str) -> pd.DataFrame:
    """Return a pandas table in which every gap is pandas' own. The caller's is left as it is.

    `name` is what an error calls the table.
    """
    if not isinstance(table, pd.DataFrame):
        if (frame := _wrapped(table)) is None:
            raise DataError(
                f"{name} must be a pandas or polars DataFrame or an Arrow table, not "
                f"{type(table).__name__}. bayescr.read opens a file."
            )
        table = pd.DataFrame({header: _from_narwhals(frame[header]) for header in frame.columns})
    plain = table.copy(deep=False)
    for place, (_, column) in enumerate(table.items()):
        if (changed := _without_r_gaps(_without_arrow(column))) is not column:
            plain.isetitem(place, changed.array)
    return plain


def in_numpy(column: pd.Series) -> pd.Series:
    """Give a column of a nullable type NumPy's type, unless a gap would then change its values.

    Floats would merge long identifiers, and objects would turn true and false into text.
    """
    if column.dtype == object and pd.api.types.infer_dtype(column) == "boolean":
        column = column.astype("boolean")
    if isinstance(column.dtype, np.dtype) or not columns.is_numeric(column):
        return column
    if not column.hasnans:
        return column.astype(column.dtype.numpy_dtype)
    floats = column.astype(float)
    is_long = column.dtype.kind in "iu" and floats.abs().max() >= _EXACT_IN_FLOAT
    return column if is_long or column.dtype.kind == "b" else floats


def with_gaps(column: pd.Series, gaps: pd.Series) -> pd.Series:
    """Empty the marked cells, and change no other."""
    if not gaps.any():
        return column
    return in_numpy((column.convert_dtypes() if column.dtype.kind in "biu" else column).mask(gaps))


def _wrapped(table: object) -> Any:
    """Return narwhals' view of another library's table, or None if it is no table."""
    import narwhals

    frame = narwhals.from_native(table, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        return frame.collect()
    return frame if isinstance(frame, narwhals.DataFrame) else None


def _without_arrow(column: pd.Series) -> pd.Series:
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    import narwhals

    return _from_narwhals(narwhals.from_native(column.array.__arrow_array__(), series_only=True))


def _from_narwhals(series: Any) -> pd.Series:
    """Convert one column. Unlike polars' own `to_pandas`, this needs no pyarrow."""
    import narwhals

    kind = series.dtype
    if kind == narwhals.Enum:
        return pd.Series(pd.Categorical(series.to_list(), list(kind.categories), ordered=True))
    if kind == narwhals.Categorical:
        if series.implementation.is_pyarrow() and narwhals.is_ordered_categorical(series):
            return series.to_native().to_pandas()
        return pd.Series(pd.Categorical(series.to_list()))  # its own order is that of the rows
    if kind == narwhals.Date:
        series = series.cast(narwhals.Datetime("ms"))
    elif kind == narwhals.Datetime and kind.time_zone:  # the local clock decides the date
        series = series.dt.replace_time_zone(None)
    elif kind.is_nested():
        return pd.Series(series.to_list(), dtype=object)
    elif kind.is_decimal() or (series.null_count() and (kind.is_integer() or kind.is_boolean())):
        values = series.to_list()
        if kind.is_decimal():  # as databases export numbers, identifiers among them
            values = [None if x is None else int(x) if x % 1 == 0 else float(x) for x in values]
        return in_numpy(pd.Series(pd.array(values)))
    return pd.Series(series.to_numpy())


def _without_r_gaps(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        has_it = R_INTEGER_NA in column.cat.categories
        return column.cat.remove_categories([R_INTEGER_NA]) if has_it else column
    if column.dtype.kind not in "if" and column.dtype != object:
        return column
    return with_gaps(column, column.isin([R_INTEGER_NA]))
