"""The user's own codes for a gap, in every column or in some."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayescr.errors import SpecError, unknown_name
from bayescr.spec import fields
from bayescr.spec.fields import Label, label_key
from bayescr.values.columns import as_typed, code_key

MissingValues = Label | Sequence[Label] | Mapping[str, Label | Sequence[Label]]
EVERY = "*"


@dataclass(frozen=True)
class Blanks:
    by_column: dict[str, tuple[Label, ...]]

    @classmethod
    def of(cls, stated: Any) -> Blanks:
        named = (
            fields.mapping("missing_values", stated)
            if isinstance(stated, Mapping)
            else {EVERY: stated}
        )
        return cls({name: fields.labels("missing_values", codes) for name, codes in named.items()})

    def also(self, codes: Sequence[Label]) -> Blanks:
        return Blanks(self.by_column | {EVERY: (*self.by_column.get(EVERY, ()), *codes)})

    def keys(self, column: object) -> set[str]:
        """A code for every column that is written `column=code` also stands for that code in that
        column.
        """
        own = [
            c
            for name, codes in self.by_column.items()
            if label_key(name) in (EVERY, label_key(column))
            for c in codes
        ]
        pairs = (str(code).rpartition("=") for code in self.by_column.get(EVERY, ()))
        own += [code for name, sign, code in pairs if sign and label_key(name) == label_key(column)]
        return set(map(code_key, own))

    def apply(self, column: pd.Series) -> pd.Series:
        if not (keys := self.keys(column.name)):
            return column
        found = [
            value
            for value in column.unique().tolist()
            if {code_key(value), code_key(as_typed(value))} & keys
        ]
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column.cat.remove_categories(
                [value for value in found if value in column.cat.categories]
            )
        return column.mask(column.isin(found))

    def check(self, table: pd.DataFrame) -> None:
        """A misspelt column would leave its codes in place."""
        named = [name for name in self.by_column if name != EVERY]
        for code in self.by_column.get(EVERY, ()):
            name = str(code).rpartition("=")[0]
            if (
                any(map(str.isalpha, name))
                and name[-1] not in "<>!="
                and not table.isin([code]).any(axis=None)
            ):
                named.append(name)
        for name in named:
            if label_key(name) not in map(label_key, table.columns):
                raise SpecError(
                    "For missing_values: " + unknown_name("column", name, table.columns)
                )
