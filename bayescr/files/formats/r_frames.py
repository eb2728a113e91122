"""R's data frames, column by column, so that one that cannot be read costs no other."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescr import advice
from bayescr.errors import BayescrWarning, DataError, DataWarning, SpecError, listing, unknown_name
from bayescr.files.formats.statistical_dates import DAY, from_seconds
from bayescr.files.formats.statistical_packages import import_optional
from bayescr.files.formats.value_labels import with_labels
from bayescr.files.missing_codes import Blanks
from bayescr.support.settings import ignoring
from bayescr.values import columns
from bayescr.warning import warn


class _Object:
    """One of R's objects as rdata parses it.

    Its parts are converted only when they are asked for.
    """

    def __init__(self, parsed: Any, converter: Any) -> None:
        self._parsed = parsed.referenced_object or parsed
        self._converter = converter
        self.kind: str = self._parsed.info.type.name

    def named_items(self) -> dict[str, _Object]:
        """Return a pairlist's items by name, such as attributes or an RData file's contents."""
        items = {}
        link = self._parsed
        while link.info.type.name == "LIST":
            items[str(self._converter.convert(link.tag))] = _Object(link.value[0], self._converter)
            link = link.value[1]
        return items

    def attribute(self, name: str) -> list[Any]:
        """Return an attribute's values, or an empty list if it is absent."""
        attribute = self.attributes.get(name)
        return [] if attribute is None else attribute.values().tolist()

    @property
    def attributes(self) -> dict[str, _Object]:
        """The R attributes of this object, by name."""
        listed = self._parsed.attributes
        return {} if listed is None else _Object(listed, self._converter).named_items()

    def elements(self) -> list[tuple[str, _Object]]:
        """Return a named list's (name, element) pairs."""
        parts = [_Object(part, self._converter) for part in self._parsed.value]
        return list(zip(map(str, self.attribute("names")), parts, strict=True))

    def values(self) -> pd.Series:
        """Return a plain vector's values, without its attributes."""
        if self.kind == "STR":
            texts = [self._converter.convert(text) for text in self._parsed.value]
            return pd.Series(texts, dtype=object)
        values = self.stored()
        numbers = np.ma.getdata(values)
        gaps = np.ma.getmaskarray(values) | np.isnan(numbers)  # R's NA would signal in arithmetic
        return pd.Series(np.where(gaps, np.nan, numbers) if gaps.any() else numbers)

    def stored(self) -> Any:
        """Return a numeric vector bit for bit."""
        if self.kind not in ("LGL", "INT", "REAL"):
            raise ValueError("it is not a vector of numbers or text")
        info = replace(self._parsed.info, object=False)
        return self._converter.convert(replace(self._parsed, attributes=None, info=info))


def read(path: Path, name: str | None, blanks: Blanks, encoding: str | None) -> pd.DataFrame:
    """Read the data frame `name`, or the only one, from an rds or RData file."""
    tables = _data_frames(path, encoding)
    if not tables:
        raise DataError(f"{path.name} holds no data frame.")
    if name is None and len(tables) > 1:
        raise SpecError(
            f"{path.name} holds several data frames: {listing(tables)}. Name one "
            f"{advice.argument('sheet', 'as')}."
        )
    if name is not None and name not in tables:
        raise SpecError(unknown_name("data frame", name, tables))
    readable = []
    for header, column in tables[name or next(iter(tables))].elements():
        try:
            with ignoring(UserWarning, "Unknown encoding"):
                readable.append(_column(header, column, blanks).rename(header))
        except (BayescrWarning, MemoryError):
            raise
        except Exception as error:  # R's classes are without number
            warn(
                DataWarning,
                "column_left_out",
                f"Column {header!r} of {path.name} is left out: {str(error).rstrip('.')}. If you "
                "need it, save it as plain columns of numbers or text.",
                column=header,
            )
    return pd.concat(readable, axis=1) if readable else pd.DataFrame()


def _data_frames(path: Path, encoding: str | None) -> dict[str, _Object]:
    rdata = import_optional("rdata", "R")
    parsed = rdata.parser.parse_file(path)
    unmarked = encoding or parsed.extra.encoding or "utf-8"  # for text that states no encoding
    converter = rdata.conversion.SimpleConverter(default_encoding=unmarked)
    whole = _Object(parsed.object, converter)
    if "data.frame" in whole.attribute("class"):
        objects = {path.stem: whole}
    elif whole.kind == "VEC" and whole.attribute("names"):
        objects = dict(whole.elements())
    else:
        objects = whole.named_items()
    return {
        name: item
        for name, item in objects.items()
        if item.kind == "VEC" and "data.frame" in item.attribute("class")
    }


def _column(name: str, column: _Object, blanks: Blanks) -> pd.Series:
    classes = column.attribute("class")
    if "POSIXlt" in classes:
        return _from_fields({field: part.values() for field, part in column.elements()})
    if np.prod(column.attribute("dim")[1:]) > 1:
        raise ValueError(f"it is a {classes[0] if classes else 'matrix'} with several columns")
    values = column.values().rename(name)
    if "factor" in classes:
        labels = dict(enumerate(column.attribute("levels"), 1))  # addNA() makes a level of the gaps
        levels = dict.fromkeys(label for label in labels.values() if label is not None)
        return values.map(labels).astype(pd.CategoricalDtype(list(levels)))
    if "integer64" in classes:  # the bits of a whole number, kept in a float
        whole = pd.Series(np.asarray(column.stored(), dtype=float).view(np.int64))
        gaps = whole == np.iinfo(np.int64).min
        too_long = whole[~gaps].abs().max() > 2**53
        return (whole.astype(str) if too_long else whole).mask(gaps)
    if "Date" in classes:
        return from_seconds(values * float(DAY))
    if "POSIXct" in classes:
        return _local_time(values, next(iter(column.attribute("tzone")), ""))
    if "haven_labelled" in classes:
        return _haven(blanks.apply(values), column)
    return values


def _haven(values: pd.Series, column: _Object) -> pd.Series:
    codes = column.attributes.get("labels")
    labels = {}
    if codes is not None:
        pairs = zip(codes.values().tolist(), codes.attribute("names"), strict=True)
        labels = {code: label for code, label in pairs if not pd.isna(code)}
    declared = values.isin(column.attribute("na_values"))
    if columns.is_numeric(values) and (span := column.attribute("na_range")):
        declared |= values.between(*span)
    return with_labels(values, labels, declared)


def _from_fields(fields: dict[str, pd.Series]) -> pd.Series:
    """Convert a POSIXlt's fields to times.

    Arithmetic on the fields can leave a month of 14 or a day of 45, and a single value stands for
    all.
    """
    names = ("year", "mon", "mday", "hour", "min", "sec")
    size = max(len(fields[name]) for name in names)
    year, month, day, hour, minute, second = (
        np.resize(fields[name].to_numpy(dtype=float), size) for name in names
    )
    months = 12 * (year - 70) + month
    calendar_month = np.nan_to_num(months).astype(np.int64).astype("datetime64[M]")
    month_start = calendar_month.astype("datetime64[s]").astype(np.int64)
    clock = np.nan_to_num(3600 * hour + 60 * minute + second)
    seconds = np.where(np.isnan(months), np.nan, month_start + (day - 1) * DAY + clock)
    return from_seconds(pd.Series(seconds))


def _could_be_midnights(clock: pd.Series) -> bool:
    """Tell whether these UTC times of day, in seconds, could all be one zone's midnight.

    A zone has a few offsets, in quarters of an hour and within two hours of each other.
    """
    return np.ptp(clock) <= 2 * 3600 and clock.nunique() <= 4 and not (clock % 900).any()


def _local_time(seconds: pd.Series, zone: str) -> pd.Series:
    """Convert POSIXct seconds to the local clock time, which decides the date."""
    moments = from_seconds(seconds)
    if zone:
        return moments.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
    # The zone was the writer's own, and is not stored. Plain dates show it: they all lie at that
    # zone's midnight. The clock here runs from 13 hours before midnight.
    clock = (seconds[moments.notna()] + DAY * 13 / 24) % DAY - DAY * 13 / 24
    if clock.empty or _could_be_midnights(clock):
        if (clock < 0).any():
            warn(
                DataWarning,
                "time_zone_guessed",
                f"Column {seconds.name!r} has no time zone. Its times are taken for midnight east "
                "of Greenwich, a day after their date in UTC. If they are real times of day, "
                "save it in R with as.Date(format(x)).",
            )
        return (moments + pd.Timedelta(hours=13)).dt.normalize()
    warn(
        DataWarning,
        "time_zone_absent",
        f"Column {seconds.name!r} has times of day but no time zone, so it is read in UTC, and a "
        "date near midnight may be a day off. In R, save it with as.Date(format(x)).",
    )
    return moments
