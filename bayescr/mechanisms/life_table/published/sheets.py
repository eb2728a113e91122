"""Finding a life table in a file or a data frame: its rows, and the headings above them."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescr.errors import DataError, SpecError, listing
from bayescr.mechanisms.life_table.published import bands, headings
from bayescr.mechanisms.life_table.published.headings import Heading
from bayescr.spec.fields import label_key, label_name
from bayescr.values import frames

_MOST_HEADINGS = 200  # rows above the first age
_BY_PANDAS = re.compile(r"Unnamed: \d+(_level_\d+)?")  # its name for an empty heading


class Sheet(NamedTuple):
    """The columns of `body` are numbered from 0, as are the cells in each row of `above`."""

    name: str
    above: list[list[str]]  # titles and headings
    body: pd.DataFrame
    first_heading: int  # the row of `above` that heads the ages
    by: Sequence[str]  # columns that hold groups, whatever their names suggest

    def headings_of(self, place: int) -> list[str]:
        """Return the words over a column. The titles, which say nothing of it, are left out."""
        top = max(self.first_heading - 1, 0)
        rows = [
            row
            for number, row in enumerate(self.above[top:], top)
            if sum(map(bool, row)) > 1 or number == self.first_heading
        ]
        return [row[place] for row in rows if row[place]]

    def is_group(self, place: int) -> bool:
        """Tell whether the user named this column in `by`."""
        return label_key(self.name_of(place)) in map(label_key, self.by)

    def name_of(self, place: int) -> str:
        """Return what a message calls a column."""
        return (self.headings_of(place) or [f"column {place + 1}"])[-1]

    def places(self, role: str) -> list[int]:
        """Return the columns whose heading names that role most surely."""
        by_column = [self.headings_of(place) for place in self.body]
        if role != headings.AGE:  # whose heading can be the lowest. A unit can read "years".
            ages = self.places(headings.AGE)
            by_column = [
                [text for text in own if not Heading.of(text).is_label][: place not in ages]
                for place, own in enumerate(by_column)
            ]
        places = _places(role, by_column)
        # Under one heading they belong to tables side by side. Under others, the first is used.
        letters = {place: headings.letters(by_column[place][-1]) for place in places}
        return [place for place in places if letters[place] == letters[places[0]]]


def read(table: Any, sheet: str | None, by: Sequence[str]) -> list[Sheet]:
    """Return each sheet that has a column of ages. A data frame or a text file is one sheet."""
    if isinstance(table, str | os.PathLike) and "\n" not in str(table):
        grids = _of_file(table, sheet)
    elif sheet is not None:
        raise SpecError("LifeTable's sheet applies to a workbook. Give its path as the table.")
    elif isinstance(table, str):
        grids = {"": from_text(table)}
    elif frames.is_frame(table):
        grids = {"": frames.as_pandas(table, "The life table")}
    else:
        raise SpecError(
            "LifeTable's table must be a DataFrame or the path of a file, not "
            f"{type(table).__name__}."
        )
    found = [each for name, grid in grids.items() if (each := _sheet(name, grid, by))]
    unread = [name for name in grids if name not in [each.name for each in found]]
    if found and (lost := [name for name in unread if Heading.of(name).is_label]):
        raise DataError(
            f"No column of ages was found on the life table's sheet {listing(lost)}. Head it "
            "'age', or take that sheet out."
        )
    if not found:
        top = _top_rows(next(iter(grids.values())))[0]
        raise lacking_columns(
            [*filter(None, max(top, key=lambda row: sum(map(bool, row)), default=[]))]
        )
    return found


def from_text(text: str) -> pd.DataFrame:
    """Read CSV. Every cell stays text."""
    try:
        return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
    except ValueError as error:
        raise DataError(f"The life table's text cannot be read as CSV: {error}") from error


def lacking_columns(names: list[str]) -> DataError:
    """Return the error for a table with these headings, which lacks its ages or its rates."""
    return DataError(
        "A life table needs rows with the columns 'age', 'year' and 'rate' (deaths per "
        "person-year), or in place of the rate 'qx' (the chance of dying) or 'px' (of "
        f"surviving). This has {listing(names, 20)}."
    )


def _of_file(path: str | os.PathLike[str], sheet: str | None) -> dict[str, pd.DataFrame]:
    from bayescr.files.reading import read_grids

    if os.path.isfile(path):
        with Path(path).open("rb") as stream:
            lines = [stream.readline(500).decode("latin-1") for _ in range(4)]
        opening = [re.split(" +", line.strip())[:2] for line in lines]
        if ["Year", "Age"] in opening:  # the Human Mortality Database's, aligned by spaces
            title = opening.index(["Year", "Age"])
            _refuse_cohort_table(" ".join(lines[:title]))
            return {
                "": pd.read_csv(path, sep=r"\s+", skiprows=title, dtype=str, encoding="latin-1")
            }
    return read_grids(path, sheet)


def _refuse_cohort_table(title: str) -> None:
    if re.search(r"cohort \dx\d|cohort life table|by year of birth", title, re.IGNORECASE):
        raise DataError(
            "By its title this is a cohort life table, whose years are those of birth. Give a "
            "period life table."
        )


def _top_rows(grid: pd.DataFrame) -> tuple[list[list[str]], int]:
    """Return the first rows as text, after any rows of column names, and the number of those."""
    levels = range(grid.columns.nlevels)
    is_bare = grid.columns.equals(pd.RangeIndex(grid.shape[1]))
    names = [] if is_bare else [grid.columns.get_level_values(level).tolist() for level in levels]
    rows = [*names, *grid.head(_MOST_HEADINGS).astype(object).to_numpy().tolist()]
    return [list(map(_text, row)) for row in rows], len(names)


def _text(cell: object) -> str:
    text = "" if cell is pd.NA or cell is None or cell != cell else label_name(cell)
    return "" if _BY_PANDAS.fullmatch(text) else re.sub(r"\s*\[note[^]]*\]", "", text)


def _places(role: str, by_column: list[list[str]]) -> list[int]:
    ranks = [
        min(
            (rank for text in own if (rank := headings.rank(role, text)) is not None),
            default=np.inf,
        )
        for own in by_column
    ]
    return [place for place, rank in enumerate(ranks) if rank == min(ranks) < np.inf]


def _sheet(name: str, grid: pd.DataFrame, by: Sequence[str]) -> Sheet | None:
    """Find a sheet's rows, which start at the first age that stands under a heading of ages."""
    grid = _unpacked(grid.reset_index() if set(grid.index.names) - {None, *grid} else grid)
    rows, named = _top_rows(grid)
    for number, row in enumerate(rows):
        for place in _places(headings.AGE, [[text] for text in row])[:1]:
            below = range(max(number + 1, named), len(rows))
            if (
                first := next((n for n in below if bands.band_of(rows[n][place])), None)
            ) is not None:
                body = grid.iloc[first - named :].set_axis(range(grid.shape[1]), axis=1)
                _refuse_cohort_table(" ".join(chain(*rows[:number])))
                return Sheet(name, rows[:first], body, number, by)
    return None


def _unpacked(grid: pd.DataFrame) -> pd.DataFrame:
    r"""Split the first column of Eurostat's TSV, which is headed `sex,age,geo\TIME_PERIOD`."""
    rows, named = _top_rows(grid.head(1))
    if not rows or not rows[0] or not re.fullmatch(r"\w+(,\w+)+\\\w+", packed := rows[0][0]):
        return grid
    body = grid.iloc[1 - named :]
    labels = body.iloc[:, 0].str.split(",", expand=True)
    names = [*packed.partition("\\")[0].split(","), *rows[0][1:]]
    return pd.concat([labels, body.iloc[:, 1:]], axis=1).set_axis(names, axis=1)
