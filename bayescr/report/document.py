"""Sections of sentences, tables and figures, as one HTML page that loads nothing and runs
nothing.
"""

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

from bayescr.errors import wording
from bayescr.files.writing import write_text
from bayescr.results import tables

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
    template = jinja2.Environment(
        autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    ).from_string(source)
    pages = [
        (section.title, [_block(block, section.title) for block in section.blocks])
        for section in sections
    ]
    write_text(path, template.render(sections=pages, heading=heading or "Competing-risks analysis"))


def _block(block: Any, title: str) -> dict[str, Any]:
    if isinstance(block, pd.DataFrame):
        headings = [_HEADINGS.get(name, str(name).replace("_", " ")) for name in block]
        numeric = [block[name].dtype.kind in "iuf" for name in block]
        return {
            "kind": "table",
            "headings": headings,
            "numeric": numeric,
            "rows": tables.rounded(block).to_numpy().tolist(),
        }
    if isinstance(block, Figure):
        with mpl.rc_context({"svg.hashsalt": "bayescr"}):  # the same fit then gives the same page
            block.savefig(buffer := io.BytesIO(), format="svg", metadata={"Date": None})
        axes = block.axes[0]
        description = (
            f"{title}: a plot of "
            f"{' against '.join(filter(None, [axes.get_ylabel(), axes.get_xlabel()]))}"
        )
        return {
            "kind": "figure",
            "data": base64.b64encode(buffer.getvalue()).decode(),
            "description": description,
        }
    if isinstance(block, str | Caution):
        block = type(block)(wording.get()(block if isinstance(block, str) else block.text))
    elif isinstance(block, Bullets):
        block = Bullets(list(map(wording.get(), block[0])))
    return (
        {"kind": "text", "text": block}
        if isinstance(block, str)
        else {"kind": type(block).__name__, **block._asdict()}
    )
