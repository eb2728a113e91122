"""Life tables as they are published, brought to one long table of rates per person-year."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescr.arrays import Array
from bayescr.errors import DataError, SpecError, listing
from bayescr.spec.fields import label_key, label_name
from bayescr.values import columns

AGE, YEAR, RATE = "age", "year", "rate"
_DYING, _SURVIVING = "dying", "surviving"
_HEADERS = {  # without case, spaces or signs; of the values, the first kind that is present is used
    AGE: r"age|agegroup|ageyears|attainedage|agerecode.*|x",
    YEAR: r"year|years|period|calendaryear",
    RATE: r"rate|haz|hazard|n?mx|deathrate|mortalityrate",
    _DYING: r"n?qx?|probabilityof(dying|death)",
    _SURVIVING: r"n?px|prob|expected(survival)?(rate|probability)?|survival(probability)?",
}
_SEXES = ("female", "male")
_BAND = re.compile(
    r"(?P<under><)?\s*(?P<low>\d+)(?:\.0+)?\s*(?:(?:-|\N{EN DASH}|to)\s*(?P<high>\d+))?\s*"
    r"(?P<open>\+)?\s*(?:years?|yrs?)?\s*(?P<after>[+-])?",
    re.IGNORECASE,
)


def as_text(table: Any, by: Sequence[str]) -> str:
    """CSV with the columns `by`, age, year and rate. It holds a band as `"5-9"` or `"85+"`."""
    if not isinstance(table, Mapping):
        long = _long(_frame(table), by)
    elif all(isinstance(values, pd.DataFrame | str | os.PathLike) for values in table.values()):
        if len(by) != 1:
            raise SpecError(
                "A dict of life tables needs one column in by, whose labels are its keys."
            )
        parts = [_long(_frame(part), ()).assign(**{by[0]: key}) for key, part in table.items()]
        long = pd.concat(parts)[[by[0], AGE, YEAR, RATE]]
    else:
        long = _long(pd.DataFrame(table), by)
    return long.to_csv(index=False, lineterminator="\n")


def from_text(text: str) -> pd.DataFrame:
    """Every cell stays text."""
    try:
        return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
    except ValueError as error:
        raise DataError(f"The life table's text cannot be read as CSV: {error}") from error


def bands(column: pd.Series) -> tuple[Array, Array]:
    """Where each starts, and where it ends: NaN if that is not stated, and infinite if it is
    open.
    """
    codes, labels = pd.factorize(column.map(label_name))
    ends = []
    for code, label in enumerate(labels):
        if not (found := _BAND.fullmatch(label)):
            raise DataError(
                f"The life table's column {column.name!r} has {label!r} in "
                f"{columns.rows(column.index, codes == code)}. Give whole years, as in 60, 60-64 "
                "or 85+."
            )
        low = float(found["low"])
        high = float(found["high"]) + 1 if found["high"] else np.nan
        if column.name == AGE and (found["open"] or found["after"] == "+"):
            high = np.inf
        ends.append((0.0, low) if found["under"] else (low, high))
    starts, stops = np.array(ends).T
    # In 60-65, 65-70, as the US and the United Nations write them, a band does not hold its end.
    overlaps = np.isin(stops - 1, starts) & (stops - 1 > starts)
    if overlaps.sum() > np.isfinite(stops).sum() / 2:
        stops = np.where(stops - 1 > starts, stops - 1, stops)
    return starts[codes], stops[codes]


def _frame(table: Any) -> pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, str) and "\n" in table:
        return from_text(table)
    if not isinstance(table, str | os.PathLike):
        raise SpecError(
            "LifeTable's table must be a DataFrame or the path of a file, not "
            f"{type(table).__name__}."
        )
    if os.path.isfile(table):
        with Path(table).open("rb") as stream:
            opening = [stream.readline(500).split()[:2] for _ in range(4)]
        if [b"Year", b"Age"] in opening:  # the Human Mortality Database's, under its title
            title = opening.index([b"Year", b"Age"])
            return pd.read_csv(table, sep=r"\s+", skiprows=title, dtype=str, encoding="latin-1")
    from bayescr.files.reading import read

    return read(table)


def _header(frame: pd.DataFrame, kind: str) -> Any:
    names = {re.sub(r"[^a-z]", "", str(name).casefold()): name for name in frame.columns[::-1]}
    matching = [key for key in names if re.fullmatch(_HEADERS[kind], key)]
    return names[kind if kind in matching else matching[-1]] if matching else None


def _long(frame: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    frame = _without_sex_columns(frame, by)
    age, year = _header(frame, AGE), _header(frame, YEAR)
    kind = next((kind for kind in (RATE, _DYING, _SURVIVING) if _header(frame, kind)), None)
    if age is None or kind is None or frame.empty:
        raise DataError(
            "A life table needs rows with the columns 'age', 'year' and 'rate' (deaths per "
            "person-year), or in place of the rate 'qx' (the chance of dying) or 'px' (of "
            f"surviving). This has {listing(frame.columns, 20)}."
        )
    if absent := [name for name in by if label_key(name) not in map(label_key, frame.columns)]:
        raise DataError(
            f"The life table has no column {listing(absent)}, which is in by. It has "
            f"{listing(frame.columns, 20)}. Give the column one name in both tables."
        )
    long = pd.DataFrame(
        {name: columns.find(frame, name).map(label_name) for name in by}, frame.index
    )
    long[AGE] = frame[age].map(label_name)
    long[YEAR] = "0" if year is None else frame[year].map(label_name)
    long[RATE] = _rates(frame[_header(frame, kind)], kind, long[AGE])
    # Where its territory changed, the Database has the year twice. The later one is 1959+.
    long = long[~long[YEAR].str.fullmatch(r"\d{4}-")]
    if np.any(repeated := long.duplicated([*by, AGE, YEAR]).to_numpy()):
        used = {*map(label_key, by), *map(label_key, (age, year, _header(frame, kind)))}
        others = [
            name for name in frame if label_key(name) not in used and frame[name].nunique() < 60
        ]
        cure = (
            f"Add {listing(others)} to by, or keep one level." if others else "Remove the copies."
        )
        raise DataError(
            f"The life table has an age and year twice, in {columns.rows(long.index, repeated)}. "
            f"{cure}"
        )
    return long


def _without_sex_columns(frame: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """The Database's death rates have the columns Female, Male and Total."""
    headers = {label_key(name): name for name in frame.columns}
    if not set(_SEXES) <= set(headers) or _header(frame, RATE):
        return frame
    absent = [name for name in by if label_key(name) not in headers]
    if not absent and "total" in headers:
        return frame.assign(rate=frame[headers["total"]])
    name = absent[0] if absent else "sex"
    return pd.concat(frame.assign(rate=frame[headers[sex]], **{name: sex}) for sex in _SEXES)


def _rates(column: pd.Series, kind: str, ages: pd.Series) -> Array:
    """Per person-year, with NaN for a gap."""
    values, (start, stop) = columns.numbers(column), bands(ages)
    if np.any(negative := values < 0):
        raise DataError(
            f"The life table's {column.name!r} is negative in "
            f"{columns.rows(column.index, negative)}."
        )
    if kind == RATE:
        _check_unit(values, start, str(column.name))
        return values
    if kind == _SURVIVING:  # SEER gives them as percentages, or per million
        values = values / next(top for top in (1, 100, 1e6, np.inf) if not np.nanmax(values) > top)
    surviving = values if kind == _SURVIVING else 1 - values
    if np.nanmax(values) > 1 or np.nanmedian(surviving) < 0.3:
        raise DataError(
            f"The life table's {column.name!r} is read as the chance of {kind}, but its median is "
            f"{np.nanmedian(values):.3g} and its largest {np.nanmax(values):.3g}. Give a column "
            "'rate' of deaths per person-year."
        )
    # A chance of dying is over its whole band, as in an abridged table. One of surviving is for a
    # year, as in SEER's and in Stata's popmort files, unless it is an abridged table's px.
    years = np.ones(start.size)
    if kind == _DYING or re.sub(r"[^a-z]", "", str(column.name).casefold()).endswith("px"):
        starts = np.unique(start)
        widths = np.diff(starts)  # and the last band is as wide as the one before it
        widths = np.r_[widths, widths[-1:] if widths.size else 1]
        years = np.where(np.isnan(stop), widths[starts.searchsorted(start)], stop - start)
        years = np.where(np.isfinite(years), years, 1.0)
    with np.errstate(divide="ignore"):
        rates = -np.log(surviving) / years
    # Everybody dies in the open band, at no stated rate.
    return np.where(np.isinf(rates), np.nan, rates)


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
