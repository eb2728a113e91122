"""Sentences, tables and figures as one HTML page, which loads nothing and runs nothing."""

from __future__ import annotations

import base64
import io
import os
import re
from collections.abc import Callable, Sequence
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from bayescr.errors import BayescrError, message_of
from bayescr.files.writing import write_text
from bayescr.support import printing
from bayescr.support.settings import plot_style

_HEADINGS = {"hr_early": "early ratio", "hr_late": "late ratio", "ess": "ESS", "r_hat": "R-hat"}
_INTERVAL = re.compile(r"(.*) (\(\S+ to \S+\))")
_NARROW = 4  # columns that fit on a telephone; a wider table is stacked there


class Bullets(NamedTuple):
    """A bulleted list."""

    items: Sequence[str]


class Code(NamedTuple):
    """Text in a fixed-width block."""

    text: str


class Subheading(NamedTuple):
    """A heading within a section."""

    text: str


class Caution(NamedTuple):
    """A warning, set apart from the text."""

    text: str


class Answers(NamedTuple):
    """A list of questions, each with its answer."""

    items: Sequence[tuple[str, str]]  # each question, and its answer


class Grouped(NamedTuple):
    """A table whose index holds headings, each over a run of rows."""

    table: pd.DataFrame


class Lead(NamedTuple):
    """A `Grouped` table beside a figure."""

    table: pd.DataFrame
    figure: Figure | None
    note: str


class Fold(NamedTuple):
    """Details that stay closed until the reader opens them. They are open in print."""

    title: str
    blocks: Sequence[Any]


class Section(NamedTuple):
    """One titled part of the page."""

    title: str
    blocks: Sequence[Any]  # text, DataFrames, Figures, and the classes above
    findings: Sequence[str] = ()  # what the first section should say of it
    call: str = ""  # the code that repeats it


def optional(title: str, blocks: Callable[[], list[Any]]) -> list[Any]:
    """Return a subheading and its blocks, or the reason why they could not be computed."""
    try:
        return [Subheading(title), *blocks()]
    except BayescrError as failure:
        return [Subheading(title), f"Not shown. {message_of(failure).anonymous}"]


def with_interval(
    table: pd.DataFrame, heading: str, columns: Sequence[str] = ("estimate", "lower", "upper")
) -> pd.DataFrame:
    """Join an estimate and its ends in one cell, so that no screen can part them."""
    cells = printing.rounded(table[list(columns)]).to_numpy()
    joined = [f"{middle} ({lower} to {upper})" if middle else "" for middle, lower, upper in cells]
    shown = pd.DataFrame(table).assign(**{columns[0]: joined}).drop(columns=list(columns[1:]))
    return shown.rename(columns={columns[0]: heading})


def write(path: str | os.PathLike[str], sections: Sequence[Section], heading: str | None) -> None:
    """Write the sections to `path` as one page."""
    source = resources.files(__package__).joinpath("template.html").read_text(encoding="utf-8")
    engine = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    pages = [
        (section.title, [_block(block, section.title) for block in section.blocks])
        for section in sections
    ]
    heading = heading or "Competing-risks analysis"
    write_text(path, engine.from_string(source).render(sections=pages, heading=heading))


def _block(block: Any, title: str) -> dict[str, Any]:
    """Convert a block to the dictionary that template.html takes."""
    if isinstance(block, pd.DataFrame):
        return _table(block)
    if isinstance(block, Grouped):
        return _table(block.table, grouped=True)
    if isinstance(block, Lead):
        figure = block.figure and _figure(block.figure, title)
        table = _table(block.table, grouped=True)
        return {"kind": "Lead", "table": table, "figure": figure, "note": block.note}
    if isinstance(block, Fold):
        inside = [_block(each, title) for each in block.blocks]
        return {"kind": "Fold", "title": block.title, "blocks": inside}
    if isinstance(block, Figure):
        return _figure(block, title)
    if isinstance(block, str):
        return {"kind": "text", "text": block}
    return {"kind": type(block).__name__, **block._asdict()}


def _table(table: pd.DataFrame, *, grouped: bool = False) -> dict[str, Any]:
    """Convert a table for the template, with each interval split from its estimate."""
    names = list(map(str, table.columns))
    headings = names if grouped else [_HEADINGS.get(name, name.replace("_", " ")) for name in names]
    rows, over = [], None
    for label, values in zip(table.index, table.astype(object).to_numpy(), strict=True):
        texts = map(printing.cell, values, names)
        cells = [
            found.groups() if (found := _INTERVAL.fullmatch(text)) else (text, "") for text in texts
        ]
        rows.append({"over": label if grouped and label != over else "", "cells": cells})
        over = label
    spans = "spans" if grouped and len(headings) == _NARROW else ""
    return {
        "kind": "table",
        "headings": headings,
        "numeric": [kind.kind in "iuf" for kind in table.dtypes],
        "rows": rows,
        "layout": "stacks" if len(headings) > _NARROW else spans,
    }


def _figure(figure: Figure, title: str) -> dict[str, Any]:
    """Convert a figure for the template, as an embedded SVG with a description."""
    buffer, axes = io.BytesIO(), figure.axes[0]
    with plot_style({"svg.hashsalt": "bayescr"}):  # the same fit then gives the same page
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    labels = filter(None, [axes.get_ylabel(), axes.get_xlabel()])
    quantities = " against ".join(labels).replace("\n", " ")
    return {
        "kind": "figure",
        "data": base64.b64encode(buffer.getvalue()).decode(),
        "description": f"{title}: a plot of {quantities}",
    }
