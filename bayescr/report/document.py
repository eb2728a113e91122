"""Sentences, tables and figures as one HTML page, which loads nothing and runs nothing."""

from __future__ import annotations

import base64
import io
import os
from collections.abc import Sequence
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from bayescr import printing
from bayescr.errors import wording
from bayescr.files.writing import write_text

_HEADINGS = {
    "hr": "HR",
    "hr_lower": "HR lower",
    "hr_upper": "HR upper",
    "method_hr": "estimator's HR",
    "hr_early": "HR early",
    "hr_late": "HR late",
    "ess": "ESS",
    "r_hat": "R-hat",
}


class Bullets(NamedTuple):
    items: Sequence[str]


class Code(NamedTuple):
    text: str


class Subheading(NamedTuple):
    text: str


class Caution(NamedTuple):
    text: str


class Section(NamedTuple):
    title: str
    blocks: Sequence[Any]  # text, DataFrames, Figures, and the classes above
    findings: Sequence[str] = ()  # what the first section should say of it
    call: str = ""  # the code that repeats it


def write(path: str | os.PathLike[str], sections: Sequence[Section], heading: str | None) -> None:
    source = resources.files(__package__).joinpath("template.html").read_text(encoding="utf-8")
    engine = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    pages = [
        (section.title, [_block(block, section.title) for block in section.blocks])
        for section in sections
    ]
    heading = heading or "Competing-risks analysis"
    write_text(path, engine.from_string(source).render(sections=pages, heading=heading))


def _block(block: Any, title: str) -> dict[str, Any]:
    """As the template takes it."""
    reworded = wording.get()
    if isinstance(block, pd.DataFrame):
        return _table(block)
    if isinstance(block, Figure):
        return _figure(block, title)
    if isinstance(block, str):
        return {"kind": "text", "text": reworded(block)}
    if isinstance(block, Caution):
        block = Caution(reworded(block.text))
    elif isinstance(block, Bullets):
        block = Bullets([reworded(item) for item in block.items])
    return {"kind": type(block).__name__, **block._asdict()}


def _table(table: pd.DataFrame) -> dict[str, Any]:
    return {
        "kind": "table",
        "headings": [_HEADINGS.get(name, str(name).replace("_", " ")) for name in table],
        "numeric": [table[name].dtype.kind in "iuf" for name in table],
        "rows": printing.rounded(table).to_numpy().tolist(),
    }


def _figure(figure: Figure, title: str) -> dict[str, Any]:
    buffer, axes = io.BytesIO(), figure.axes[0]
    with mpl.rc_context({"svg.hashsalt": "bayescr"}):  # the same fit then gives the same page
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    quantities = " against ".join(filter(None, [axes.get_ylabel(), axes.get_xlabel()]))
    return {
        "kind": "figure",
        "data": base64.b64encode(buffer.getvalue()).decode(),
        "description": f"{title}: a plot of {quantities}",
    }
