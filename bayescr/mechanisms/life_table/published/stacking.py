"""One function of a life table, such as qx, stacked into a row for each value."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr import advice
from bayescr.errors import DataError, DataWarning, SpecError, listing, warn
from bayescr.mechanisms.life_table.published import bands, headings
from bayescr.mechanisms.life_table.published.headings import (
    AGE,
    DYING,
    INDICATED,
    RATE,
    SEX,
    YEAR,
    Function,
    Heading,
)
from bayescr.mechanisms.life_table.published.sheets import Sheet
from bayescr.spec.fields import label_key, label_name
from bayescr.values import columns

VALUE, SHEET = "the value", "the sheet"
ANY_YEAR = "0"
_MOST_INDICATORS = 40  # labels in a column that names each row's function
_NUMBER = re.compile(r"\s*[.,]?\d")


class Stack(NamedTuple):
    name: str  # the heading or label that names the function
    function: Function
    rows: pd.DataFrame  # `VALUE`, age, year, any sex, and the other columns under their headings
    headers: list[str]  # as the user knows them
    sex_header: str

    def header(self, name: str) -> str | None:
        """Return the column of `rows` that a name in `by` stands for."""
        if label_key(name) == label_key(self.sex_header) and SEX in self.rows:
            return SEX
        return next((own for own in self.rows if label_key(own) == label_key(name)), None)


class _Values(NamedTuple):
    """A column that holds a function's values, in all its rows or in some."""

    place: int
    name: str
    function: Function
    sex: str | None
    period: str | None
    rows: pd.Series | None = None


def of_function(sheets: list[Sheet], kind: str) -> Stack | None:
    """Stack the function from every sheet that has it. None if no sheet has."""
    stacks = {sheet.name: stack for sheet in sheets if (stack := _of_sheet(sheet, kind))}
    if not stacks:
        return None
    parts = []
    for name, stack in stacks.items():
        # A lone sheet stands for everybody in all years, whatever its name.
        named = Heading.of(name if len(stacks) > 1 else "")
        stated = {YEAR: named.period or ANY_YEAR, SEX: named.sex, SHEET: name}
        absent = {key: text for key, text in stated.items() if text and key not in stack.rows}
        parts.append(stack.rows.assign(**absent))
    rows = pd.concat(parts)
    if len(stacks) > 1 and (
        (rows[YEAR] == ANY_YEAR).nunique() > 1 or rows.get(SEX, rows[YEAR]).hasnans
    ):
        raise several_sheets(stacks)
    return next(iter(stacks.values()))._replace(rows=rows)


def several_sheets(names: Iterable[str]) -> SpecError:
    """Return the error for sheets that no period or sex tells apart."""
    return SpecError(
        f"There is a life table on several sheets: {listing(names)}. Name one "
        f"{advice.either('as sheet', 'with --life-sheet')}, or name each after its period."
    )


def _of_sheet(sheet: Sheet, kind: str) -> Stack | None:
    offered = [each for each in _value_columns(sheet) if each.function.kind == kind]
    if not offered:
        return None
    surest = min(each.function.doubt for each in offered)
    chosen = _distinct(sheet, [each for each in offered if each.function.doubt == surest])
    labels = _labels(sheet, [each.place for each in chosen])
    parts = []
    for each in chosen:
        part = labels.assign(**{VALUE: sheet.body[each.place].to_numpy()})
        for role, stated in ((SEX, each.sex), (YEAR, each.period)):
            if stated is not None and role not in labels:
                part[role] = stated
        used = labels[AGE].notna() if each.rows is None else labels[AGE].notna() & each.rows
        parts.append(part[used.to_numpy()])
    if len({each.period for each in chosen}) == 1 and YEAR not in labels:
        parts = [part.drop(columns=YEAR, errors="ignore") for part in parts]  # it serves for all
    elif YEAR not in labels:
        _check_years(chosen)
    names = [sheet.name_of(place) for place in sheet.body]
    sex_header = next((names[place] for place in sheet.places(SEX)), SEX)
    return Stack(chosen[0].name, chosen[0].function, pd.concat(parts), names, sex_header)


def _value_columns(sheet: Sheet) -> list[_Values]:
    """Find the columns of every function. Its name is over them, beside them, or in the title."""
    sexes, periods = _spanning(sheet)
    found, unnamed = [], []
    for place in sheet.body:
        own = list(map(Heading.of, sheet.headings_of(place)))
        sex = next((each.sex for each in own if each.sex), sexes[place])
        period = next((each.period for each in own if each.period), periods[place])
        named = [
            (function, text)
            for text, each in zip(sheet.headings_of(place), own, strict=True)
            if (function := headings.function_of(each.rest))
        ]
        if named:  # a symbol outranks a unit such as "rate" under it
            function, text = min(named, key=lambda pair: pair[0].doubt or np.inf)
            found.append(_Values(place, text, function, sex, period))
        elif any(each.is_label for each in own) or place in sheet.places(INDICATED)[:1]:
            unnamed.append(_Values(place, sheet.name_of(place), Function(RATE, 0), sex, period))
    if unnamed and (indicated := _by_indicator(sheet, unnamed)):
        return indicated
    return found or _by_title(sheet, unnamed)


def _spanning(sheet: Sheet) -> tuple[list[str | None], list[str | None]]:
    """Return each column's sex and period, from labels that reach right to the next filled cell."""
    sexes: list[str | None] = [None] * sheet.body.shape[1]
    periods = sexes.copy()
    for row in sheet.above[:-1]:
        over = None
        for place, text in enumerate(row):
            over = Heading.of(text) if text else over
            if over is not None and over.is_label:
                sexes[place], periods[place] = (
                    over.sex or sexes[place],
                    over.period or periods[place],
                )
    return sexes, periods


def _by_indicator(sheet: Sheet, unnamed: list[_Values]) -> list[_Values]:
    """Split columns by the one that names each row's function, as the WHO and Eurostat have."""
    for _, column in sheet.body.items():
        if column.dtype.kind != "O" or column.nunique() > _MOST_INDICATORS:
            continue
        functions = {
            label: function
            for label in column.dropna().unique()
            if (function := headings.function_of(label_name(label)))
        }
        if functions:
            filled = column.ffill()
            return [
                each._replace(name=label_name(label), function=function, rows=filled == label)
                for label, function in functions.items()
                for each in unnamed
            ]
    return []


def _by_title(sheet: Sheet, unnamed: list[_Values]) -> list[_Values]:
    """Name the function of columns that are headed by a sex or a year alone.

    With no word of it, the sexes' columns are rates, as in the Human Mortality Database. But only a
    chance of dying ends at exactly 1.
    """
    texts = [text for row in sheet.above for text in row] + [sheet.name]
    named = {each.kind: each for text in texts if (each := headings.function_of(text))}
    if len(named) == 1:
        return [each._replace(function=next(iter(named.values()))) for each in unnamed]
    by_sex = [each for each in unnamed if each.sex]
    if named or len(by_sex) < 2:
        return []
    largest = {pd.to_numeric(sheet.body[each.place], errors="coerce").max() for each in by_sex}
    return [
        each._replace(function=Function(DYING if largest == {1} else RATE, 0)) for each in by_sex
    ]


def _distinct(sheet: Sheet, offered: list[_Values]) -> list[_Values]:
    """Refuse columns that no sex or period tells apart. A copy of a column is passed over."""
    kept: dict[tuple[str | None, str | None], _Values] = {}
    is_clear = len({(each.sex is None, each.period is None) for each in offered}) == 1
    for each in offered:
        first = kept.setdefault((each.sex, each.period), each)
        is_clear &= each.rows is first.rows and sheet.body[each.place].equals(
            sheet.body[first.place]
        )
    if not is_clear:
        raise DataError(
            f"The life table has the columns {listing(each.name for each in offered)}, and no sex "
            "or year at the top left of each tells them apart. Keep one, or head them as in 'qx "
            "male' and 'qx female'. If they come from a workbook, give its path."
        )
    return list(kept.values())


def _check_years(chosen: list[_Values]) -> None:
    """Warn of columns for single years that lie apart, which are read as the starts of periods."""
    years = sorted({int(each.period) for each in chosen if each.period and each.period.isdecimal()})
    if np.any(np.diff(years) > 1):
        warn(
            DataWarning,
            "life_table_years_apart",
            f"The life table has {listing(dict.fromkeys(each.name for each in chosen), 3)} for the "
            f"years {listing(years)} alone. Each is used until the next, so where mortality fell "
            "too many deaths are expected. Add the years between, or head each with its period.",
        )


def _labels(sheet: Sheet, of_values: list[int]) -> pd.DataFrame:
    """Return the other columns as text. A note, which has no age and no value, is all empty.

    An empty label repeats the one above, as in merged cells. If that is wrong, an age is there
    twice, and the table is refused.
    """
    body = sheet.body
    names = {places[0]: role for role in (AGE, YEAR, SEX) if (places := sheet.places(role))}
    for place in body.columns.difference([*of_values, *names]):
        own = sheet.headings_of(place)
        if own and not any(map(headings.function_of, own)) and own[-1] not in names.values():
            names[place] = own[-1]
    texts = pd.DataFrame({name: _as_text(body[place]) for place, name in names.items()})
    ages = [age for age in texts[AGE].dropna().unique() if bands.band_of(age)]
    is_note = ~texts[AGE].isin(ages).to_numpy()
    beside_no_age = body.loc[is_note, of_values].map(lambda cell: bool(_NUMBER.match(str(cell))))
    is_note[is_note] = ~beside_no_age.any(axis=1).to_numpy()
    texts[is_note] = None
    texts = texts.ffill().fillna("")
    texts[is_note] = None
    _check_aligned(sheet, texts)
    return texts


def _check_aligned(sheet: Sheet, texts: pd.DataFrame) -> None:
    """Refuse tables side by side that have different ages or years in one row."""
    for role in (AGE, YEAR):
        for place in sheet.places(role)[1:]:
            beside = _as_text(sheet.body[place])
            if (unlike := beside.notna() & texts[role].notna() & (beside != texts[role])).any():
                raise DataError(
                    f"The life table has two columns of {role}s, which differ in "
                    f"{columns.rows(texts.index, unlike.to_numpy())}. Keep one."
                )


def _as_text(column: pd.Series) -> pd.Series:
    codes, values = pd.factorize(column)
    labels = np.array([*(label_name(value) or None for value in values.tolist()), None])
    return pd.Series(labels[codes], column.index, dtype=object)
