"""The user's own codes for a gap, in every column or in some."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayescr import advice
from bayescr.errors import SpecError, unknown_name
from bayescr.spec import fields
from bayescr.spec.fields import Label, label_key
from bayescr.values import frames
from bayescr.values.columns import as_typed, code_key

MissingValues = Label | Sequence[Label] | Mapping[str, Label | Sequence[Label]]
EVERY = "*"


@dataclass(frozen=True)
class Blanks:
    """The user's codes for a gap, by column name. The key "*" applies to every column."""

    by_column: dict[str, tuple[Label, ...]]

    @classmethod
    def of(cls, stated: Any) -> Blanks:
        """Check and normalise the argument `missing_values`."""
        argument = advice.argument("missing_values")
        named = fields.mapping(argument, stated) if isinstance(stated, Mapping) else {EVERY: stated}
        return cls({name: fields.labels(argument, codes) for name, codes in named.items()})

    def also(self, codes: Sequence[Label]) -> Blanks:
        """Return a copy with more codes that apply to every column."""
        return Blanks(self.by_column | {EVERY: (*self.by_column.get(EVERY, ()), *codes)})

    def keys(self, column: object) -> set[str]:
        """Return the `code_key` of each code for a gap in `column`.

        A code for every column that is written `column=code` also stands for that code there.
        """
        codes: list[Label] = []
        for name, stated in self.by_column.items():
            if label_key(name) in (EVERY, label_key(column)):
                codes += stated
        for pair in self.by_column.get(EVERY, ()):
            name, sign, code = str(pair).rpartition("=")
            if sign and label_key(name) == label_key(column):
                codes.append(code)
        return set(map(code_key, codes))

    def apply(self, column: pd.Series) -> pd.Series:
        """Return the column with its codes turned into gaps."""
        if not (keys := self.keys(column.name)):
            return column
        values = column.unique().tolist()
        gaps = [value for value in values if {code_key(value), code_key(as_typed(value))} & keys]
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = [value for value in gaps if value in column.cat.categories]
            return column.cat.remove_categories(levels)
        return frames.with_gaps(column, column.isin(gaps))

    def check(self, table: pd.DataFrame) -> None:
        """Refuse a column name that the table lacks, since its codes would stay in place."""
        named = [name for name in self.by_column if name != EVERY]
        for code in self.by_column.get(EVERY, ()):
            name = str(code).rpartition("=")[0]
            could_be_column = any(map(str.isalpha, name)) and name[-1] not in "<>!="
            if could_be_column and not table.isin([code]).any(axis=None):
                named.append(name)
        for name in named:
            if label_key(name) not in map(label_key, table.columns):
                problem = unknown_name("column", name, table.columns)
                raise SpecError(f"For {advice.argument('missing_values')}: {problem}")
