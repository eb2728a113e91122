"""From a life table's column of rates or chances to deaths per person-year."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescr.errors import DataError, listing
from bayescr.files import cells
from bayescr.files.missing_codes import Blanks
from bayescr.mechanisms.life_table.published.headings import (
    DEATH_PROBABILITY,
    RATE,
    SURVIVAL_PROBABILITY,
    LifeTableFunction,
)
from bayescr.support.arrays import Array
from bayescr.values import columns

_NO_VALUE = Blanks.of([":", "..", "...", "\N{HORIZONTAL ELLIPSIS}", "-", "\N{EN DASH}"])
_FLAGS = r"(?<=[\d:]) [a-z]{1,3}$"  # Eurostat's, such as p for provisional


def numbers(column: pd.Series) -> Array:
    """Read a column's numbers, with NaN for a gap. A percentage becomes a share."""
    if columns.is_numeric(column):
        return columns.numbers(column)
    text = column.astype(object)
    is_text = text.map(type) == str  # noqa: E721 (element by element)
    bare = text[is_text].str.strip().str.replace(_FLAGS, "", regex=True)
    is_percent = np.zeros(len(text), dtype=bool)
    is_percent[is_text] = bare.str.endswith("%")
    text = text.copy()
    text[is_text] = bare.str.removesuffix("%").to_numpy()
    decimal = None if bare.str.contains(",").any() else "."
    tidied = cells.tidy(text.to_frame(), decimal, _NO_VALUE).iloc[:, 0]
    values = pd.to_numeric(tidied, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if np.any(stray := ~np.isfinite(values) & tidied.notna().to_numpy()):
        raise DataError(
            f"The life table's {column.name!r} must hold numbers, but has "
            f"{listing(column[stray].unique(), 3)} in {columns.rows(column.index, stray)}. Correct "
            "those cells, or empty them."
        )
    return np.where(is_percent, values / 100, values)


def per_person_year(
    column: pd.Series, function: LifeTableFunction, start: Array, stop: Array
) -> Array:
    """Return the rates in bands of age from `start` to `stop`, with NaN where there is none."""
    values, kind = numbers(column), function.kind
    if np.isnan(values).all():
        raise DataError(f"The life table's {column.name!r} is empty. Fill it in.")
    if np.any(negative := values < 0):
        raise DataError(
            f"The life table's {column.name!r} is negative in "
            f"{columns.rows(column.index, negative)}."
        )
    if kind == RATE:
        _check_unit(values, start, str(column.name))
        return values
    if kind == SURVIVAL_PROBABILITY:  # SEER gives them as percentages, or per million
        values = values / next(top for top in (1, 100, 1e6, np.inf) if not np.nanmax(values) > top)
    surviving = 1 - values if kind == DEATH_PROBABILITY else values
    if np.nanmax(values) > 1 or np.nanmedian(surviving) < 0.3:
        raise DataError(
            f"The life table's {column.name!r} is read as the chance of {kind}, but its median is "
            f"{np.nanmedian(values):.3g} and its largest {np.nanmax(values):.3g}. Give a column "
            "'rate' of deaths per person-year."
        )
    with np.errstate(divide="ignore"):
        rates = -np.log(surviving) / (1.0 if function.is_yearly else _widths(start, stop))
    # Everybody dies in the open band, at no stated rate.
    return np.where(np.isinf(rates), np.nan, rates)


def _widths(start: Array, stop: Array) -> Array:
    """Return the years that each chance is over. A last band is as wide as the one before it."""
    starts = np.unique(start)
    steps = np.diff(starts)
    steps = np.r_[steps, steps[-1:] if steps.size else 1]
    years = np.where(np.isnan(stop), steps[starts.searchsorted(start)], stop - start)
    return np.where(np.isfinite(years), years, 1.0)


def _check_unit(rates: Array, age: Array, name: str) -> None:
    def typical(low: float, high: float) -> float:
        chosen = rates[(age >= low) & (age < high) & np.isfinite(rates)]
        return float(np.median(chosen)) if chosen.size else np.nan

    middle_aged, old = typical(40, 60), typical(75, 90)
    fault = ""
    if typical(0, 90) > 1 or old > 1:
        fault = "percentages, or per 1,000 or 100,000. Divide them by that"
    elif middle_aged > 0.8 and old < middle_aged:
        fault = "chances of surviving. Call the column 'px'"
    elif 0 < 3 * middle_aged < old < 0.002:
        fault = "per day, as in R's ratetable. Multiply them by 365.25"
    if fault:
        shown = f"about {old:.2g} at age 80" if np.isfinite(old) else f"about {typical(0, 90):.2g}"
        raise DataError(
            f"The life table's {name!r} must be deaths per person-year, but is {shown}. Those "
            f"look like {fault}."
        )
