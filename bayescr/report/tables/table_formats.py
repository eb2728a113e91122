"""A paper's table, and the formats that it is saved in. Labels stay text in them all."""

from __future__ import annotations

import html
import os
import re
from pathlib import Path
from typing import Any

import pandas as pd

from bayescr.errors import choose
from bayescr.files.writing import as_csv, write_text
from bayescr.report.tables import latex, word
from bayescr.support import printing
from bayescr.support.printing import NotedTable, note_of

_FIT_THE_LINE = [  # if graphicx is loaded, by shrinking a table that is too wide
    r"{\small\setlength{\tabcolsep}{4pt}\providecommand{\resizebox}[3]{#3}%",
    r"\noindent\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
]
_HEADINGS = ("Outcome", "Variable")  # which are not repeated down the rows


class Table(NotedTable):
    """A DataFrame of text and counts with a footnote, from `Fit.table` or `Estimate.table`."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it with its note, by the ending: `.docx`, `.csv`, `.md`, `.tex` or `.html`."""
        as_text = {".csv": as_csv, ".md": _markdown, ".tex": _latex, ".html": _page}
        suffix = Path(path).suffix.lower()
        ending = choose("table format with the ending", suffix, [*as_text, ".docx"])
        if ending == ".docx":
            word.write(path, *_cells(self), note_of(self))
        else:
            write_text(path, as_text[ending](self))

    def to_markdown(self, buf: Any = None, **options: Any) -> str | None:
        """The text of `save`. With any option, it is pandas' own."""
        return super().to_markdown(buf, **options) if options else _delivered(_markdown(self), buf)

    def to_latex(self, buf: Any = None, **options: Any) -> str | None:
        """The text of `save`, which needs booktabs. With any option, it is pandas' own, escaped."""
        if options:
            return super().to_latex(buf, **{"escape": True} | options)
        return _delivered(_latex(self), buf)

    def _repr_html_(self) -> str:
        return _markup(self)

    def _page(self) -> printing.Page:
        return [without_repeats(self), note_of(self)]


def without_repeats(table: pd.DataFrame) -> pd.DataFrame:
    """Blank each outcome and variable that repeats the row above."""
    shown, repeated = pd.DataFrame(table, copy=True), pd.Series(True, table.index)
    for name in (name for name in _HEADINGS if name in table):
        repeated &= table[name] == table[name].shift()
        shown[name] = table[name].mask(repeated, "")
    return shown


def _cells(table: pd.DataFrame) -> tuple[list[list[str]], list[bool]]:
    """Return the headings and then the rows as text, and which columns are numbers."""
    rows = printing.rounded(without_repeats(table)).to_numpy().tolist()
    return [list(map(str, table)), *rows], [kind.kind in "iuf" for kind in table.dtypes]


def _markdown(table: pd.DataFrame) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|$~&]", r"\\\g<0>", " ".join(text.split()))

    (headings, *rows), numeric = _cells(table)
    rule = ["---:" if is_number else "---" for is_number in numeric]
    lines = [map(escaped, headings), rule, *(map(escaped, row) for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines) + f"\n{escaped(note_of(table))}\n"


def _latex(table: pd.DataFrame) -> str:
    cells, numeric = _cells(table)
    headings, *rows = (" & ".join(map(latex.escaped, row)) + r" \\" for row in cells)
    columns = "".join("r" if is_number else "l" for is_number in numeric)
    body = [r"\toprule", headings, r"\midrule", *rows, r"\bottomrule"]
    lines = [rf"\begin{{tabular}}{{{columns}}}", *body, r"\end{tabular}"]
    note = rf"{{\footnotesize {latex.escaped(note_of(table))}\par}}"
    return "\n".join([*_FIT_THE_LINE, *lines, "}}", "", note, ""])


def _markup(table: pd.DataFrame) -> str:
    """Return the table as HTML. Its styles are inline, since those survive a paste."""
    cells, numeric = _cells(table)
    lines = []
    for number, row in enumerate(cells):
        tag = "td" if number else "th"
        rule = "border-bottom:1px solid;" if number in (0, len(cells) - 1) else ""
        line = "".join(
            f'<{tag} style="{rule}padding:2px 8px;text-align:{"right" if is_number else "left"}">'
            f"{html.escape(text)}</{tag}>"
            for text, is_number in zip(row, numeric, strict=True)
        )
        lines.append(f"<tr>{line}</tr>\n")
    opening = '<table style="border-collapse:collapse;border-top:1px solid">'
    return f"{opening}\n{''.join(lines)}</table>\n<p>{html.escape(note_of(table))}</p>\n"


def _page(table: pd.DataFrame) -> str:
    head = '<head><meta charset="utf-8"><title>Hazard ratios</title></head>'
    return f'<!DOCTYPE html>\n<html lang="en">{head}<body>\n{_markup(table)}</body></html>\n'


def _delivered(text: str, target: Any) -> str | None:
    """Write the text to a stream or a path, or return it if `target` is None."""
    if target is None:
        return text
    if hasattr(target, "write"):
        target.write(text)
    else:
        write_text(target, text)
    return None
