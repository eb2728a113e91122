"""Sentences and tables, shown alike in a terminal and in a notebook."""

from __future__ import annotations

import html
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayescr.messages import Finding, Message

Page = list[str | pd.DataFrame]  # an empty part is left out


class Printable(ABC):
    """A result that shows its `_page` as text in a terminal, and as HTML in a notebook."""

    @abstractmethod
    def _page(self) -> Page: ...

    def __repr__(self) -> str:
        return as_page(self._page())

    def _repr_html_(self) -> str:
        return as_markup(self._page())


class NotedTable(pd.DataFrame):
    """A DataFrame that prints with a sentence under it, which is also in `attrs["note"]`."""

    _metadata: ClassVar[list[str]] = []

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        return pd.DataFrame  # the sentence is about the whole table, and not about what it yields

    def __repr__(self) -> str:
        return as_page(self._page())

    def _repr_html_(self) -> str:
        return as_markup(self._page())

    def _page(self) -> Page:
        shown = self.drop(columns=self.attrs.get("hidden", []), errors="ignore")
        return [shown, *note_of(self).split("\n")]


def with_note(table: pd.DataFrame, note: str, **attrs: Any) -> pd.DataFrame:
    """Return the table with a note to print under it, and any further `attrs`."""
    annotated = NotedTable(table)
    annotated.attrs.update(note=Message.of(note), **attrs)
    return annotated


def noted(table: pd.DataFrame, sentence: str) -> pd.DataFrame:
    """Return the table with `sentence`, if there is one, put before its note."""
    if not sentence:
        return table
    return with_note(table, **table.attrs | {"note": f"{sentence} {note_of(table)}".strip()})


def note_of(table: pd.DataFrame) -> str:
    """Return a table's note, or "" if it has none."""
    return table.attrs.get("note", "")


def cautions(warnings: Iterable[str]) -> list[str]:
    """Return each warning as a paragraph that starts with "Warning:"."""
    return [f"Warning: {text}" for text in warnings]


def findings_table(findings: Iterable[Finding]) -> pd.DataFrame:
    """Tabulate a result's warnings as `code`, `message` and `remedy`."""
    rows = [(each.code, str(each), each.remedy_words) for each in findings]
    return pd.DataFrame(rows, columns=["code", "message", "remedy"])


def stacked(parts: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One table under another, with its name in a first column `scenario`."""
    if not parts:
        return pd.DataFrame(columns=["scenario"])
    return pd.concat(parts, names=["scenario"]).reset_index("scenario").reset_index(drop=True)


def as_page(parts: Iterable[str | pd.DataFrame]) -> str:
    """Render sentences and tables as plain text."""

    def shown(part: str | pd.DataFrame) -> str:
        if isinstance(part, str):
            return textwrap.fill(Message.of(part), 100, break_on_hyphens=False)
        return as_text(part)

    return "\n\n".join(shown(part) for part in parts if len(part))


def as_markup(parts: Iterable[str | pd.DataFrame]) -> str:
    """Render sentences and tables as HTML."""

    def shown(part: str | pd.DataFrame) -> str:
        if isinstance(part, str):
            return f"<p>{html.escape(Message.of(part))}</p>"
        return rounded(part).to_html(index=False)

    return "".join(shown(part) for part in parts if len(part))


def as_text(table: pd.DataFrame) -> str:
    """Render a table as plain text, rounded and with its labels aligned left."""
    columns = []
    for name, values in rounded(table).items():
        cells = [str(name), *values]
        align = str.rjust if table[name].dtype.kind in "iuf" else str.ljust
        width = max(map(len, cells))
        columns.append([align(text, width) for text in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with every value formatted by `cell`."""
    cells = {name: [cell(value, str(name)) for value in table[name]] for name in table}
    return pd.DataFrame(cells, dtype=object)


def cell(value: Any, column: str = "") -> str:
    """Format one value for reading. The name of its `column` can set the precision."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float | np.floating):
        return "" if value is None or value is pd.NA else str(value)
    value = float(value)
    if np.isnan(value):
        return ""
    if column == "p" and value < 1e-4:
        return "<0.0001"
    if column in ("time", "start", "limit"):
        return f"{value:.5g}"
    if 1000 <= abs(value) < 1e10 or value == 0 or column in ("ess", "df"):
        return f"{value:.0f}"
    return f"{value:.3f}" if 0.01 <= abs(value) < 1000 else f"{value:.2g}"
