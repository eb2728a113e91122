"""One function of a life table, such as qx, stacked into a row for each value."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from itertools import filterfalse
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescr import advice
from bayescr.errors import DataError, DataWarning, SpecError, listing
from bayescr.mechanisms.life_table.published import bands, headings
from bayescr.mechanisms.life_table.published.headings import (
    AGE,
    AS_RATE,
    DEATH_PROBABILITY,
    RATE,
    SEX,
    SURVIVAL_PROBABILITY,
    VALUE_COLUMN,
    YEAR,
    Heading,
    LifeTableFunction,
)
from bayescr.mechanisms.life_table.published.sheets import Sheet
from bayescr.spec.fields import label_key, label_name
from bayescr.values import columns
from bayescr.warning import warn

VALUE, SHEET = "the value", "the sheet"
ANY_YEAR = "0"
_KINDS = (RATE, DEATH_PROBABILITY, SURVIVAL_PROBABILITY)
_MOST_INDICATORS = 40  # labels in a column that names each row's function
_NUMBER = re.compile(r"\s*[.,]?\d")


class Stack(NamedTuple):
    """One function's values from all sheets, each in a row with its labels."""

    name: str  # the heading or label that names the function
    function: LifeTableFunction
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
    function: LifeTableFunction
    sex: str | None
    period: str | None
    rows: pd.Series | None = None


def usable_kinds(sheets: list[Sheet]) -> list[str]:
    """Return the functions that could give the rates, the best first.

    One that is named among other words, as in "cancer death rate", is used only if none is named
    plainly. Every sheet that has any must have it, or that sheet would be lost.
    """
    by_sheet = {}
    for sheet in sheets:
        named = [each.function for each in _value_columns(sheet) if each.function.kind in _KINDS]
        if named := [each for each in named if not each.is_loose] or named:
            by_sheet[sheet.name] = {each.kind for each in named}
    kinds = [kind for kind in _KINDS if by_sheet and all(kind in own for own in by_sheet.values())]
    if by_sheet and not kinds:
        raise DataError(
            f"The life table's sheets {listing(by_sheet)} have no one kind of column in common. "
            "Give each a column 'mx', or each 'qx'."
        )
    return kinds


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
        f"{advice.python_or_cli('as sheet', 'with --life-sheet')}, or name each after its period."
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
        parts = [part.drop(columns=YEAR, errors="ignore") for part in parts]  # used for all
    elif YEAR not in labels:
        _check_years(chosen)
    names = [sheet.name_of(place) for place in sheet.body]
    sex_header = next((names[place] for place in sheet.places(SEX)), SEX)
    return Stack(chosen[0].name, chosen[0].function, pd.concat(parts), names, sex_header)


def _value_columns(sheet: Sheet) -> list[_Values]:
    """Find the columns of every function. Its name is over them, beside them, or in the title."""
    sexes = _spanning(sheet, lambda text: Heading.of(text).is_label and Heading.of(text).sex)
    periods = _spanning(sheet, lambda text: Heading.of(text).is_label and Heading.of(text).period)
    above = _spanning(sheet, lambda text: headings.function_of(text) and text)
    found, unnamed, of_indicators = [], [], sheet.places(VALUE_COLUMN)[:1]
    for place in filterfalse(sheet.is_group, sheet.body):
        texts = sheet.headings_of(place)
        own = list(map(Heading.of, texts))
        sex = next((each.sex for each in own if each.sex), sexes[place])
        period = next((each.period for each in own if each.period), periods[place])
        is_labelled = any(each.is_label for each in own)
        if is_labelled and own[-1].is_label and above[place]:
            texts.append(above[place])
        named = [(function, text) for text in texts if (function := _function_in(text))]
        if named:  # a symbol outranks a unit such as "rate" under it
            function, text = min(named, key=lambda pair: pair[0].doubt or np.inf)
            found.append(_Values(place, text, function, sex, period))
        elif is_labelled or place in of_indicators:
            unnamed.append(
                _Values(place, sheet.name_of(place), LifeTableFunction(RATE, AS_RATE), sex, period)
            )
    is_plain = any(each.function.kind in _KINDS and not each.function.is_loose for each in found)
    if unnamed and not is_plain and (indicated := _by_indicator(sheet, unnamed)):
        return indicated
    return found or _by_title(sheet, unnamed)


def _function_in(text: str) -> LifeTableFunction | None:
    """Read a heading's function. With a number or a sex in it, it gives way to a plain one."""
    heading = Heading.of(text)
    function = headings.function_of(heading.rest)
    is_marked = headings.has_digits(text) or bool(heading.sex)
    return function and function._replace(doubt=function.doubt + is_marked / 2)


def _spanning(sheet: Sheet, read: Callable[[str], Any]) -> list[Any]:
    """Return what `read` finds for each column, in cells that reach right to the next filled one.

    A row's only such cell, as in "Sex, Males", stands for every column.
    """
    by_column: list[Any] = [None] * sheet.body.shape[1]
    for number, row in enumerate(sheet.above[:-1]):
        found = {place: read(text) for place, text in enumerate(row) if text}
        stated = list(filter(None, found.values()))
        is_for_all = len(stated) == 1 and number < sheet.first_heading - 1
        over = None
        for place in range(len(row)):
            over = stated[0] if is_for_all else found.get(place, over)
            by_column[place] = over or by_column[place]
    return by_column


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
        each._replace(
            function=LifeTableFunction(DEATH_PROBABILITY if largest == {1} else RATE, AS_RATE)
        )
        for each in by_sex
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
        is_label = sheet.is_group(place) or not any(map(headings.function_of, own))
        if own and is_label and own[-1] not in names.values():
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
