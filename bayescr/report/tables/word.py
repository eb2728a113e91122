"""A paper's table as a Word document."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Sequence
from typing import Any

from bayescr.errors import SpecError
from bayescr.files.writing import write_bytes

_POINTS, _WRAP = 9, 20  # the font's size, and the most letters that a label is given room for


def write(
    path: str | os.PathLike[str], cells: list[list[str]], numeric: list[bool], note: str
) -> None:
    """Write the headings and rows in `cells` on a landscape page, with a journal's three rules."""
    try:
        import docx
    except ImportError as error:
        raise SpecError(
            "Writing for Word needs python-docx. Install it, or bayescr's extra 'formats'."
        ) from error
    from docx.enum.section import WD_ORIENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Length, Pt

    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    page, style = document.sections[0], document.styles["Normal"]
    page.orientation = WD_ORIENT.LANDSCAPE
    page.page_width, page.page_height = page.page_height, page.page_width
    style.font.size, style.paragraph_format.space_after = Pt(_POINTS), Pt(2)

    table = document.add_table(len(cells), len(numeric))
    lengths = [_width(column) for column in zip(*cells, strict=True)]
    for column, length, is_number, texts in zip(
        table.columns, lengths, numeric, zip(*cells, strict=True), strict=True
    ):
        column.width = Length(Pt(9 * 72) * length // sum(lengths))
        for row, (cell, text) in enumerate(zip(column.cells, texts, strict=True)):
            cell.width, paragraph = column.width, cell.paragraphs[0]
            paragraph.add_run(_printable(text)).bold = row == 0
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if is_number else WD_ALIGN_PARAGRAPH.LEFT
            if row in (0, len(cells) - 1):
                _rule(cell, ["bottom"] if row else ["top", "bottom"])
    document.add_paragraph(_printable(note)).paragraph_format.space_before = Pt(6)
    document.save(in_memory := io.BytesIO())
    write_bytes(path, in_memory.getvalue())


def _width(column: Sequence[str]) -> int:
    """Return the letters that it needs. A heading and a long label wrap."""
    heading, *body = column
    words = re.split(r"[\s-]", heading)
    return max(*map(len, words), min(max(map(len, body), default=0), _WRAP)) + 4


def _printable(text: str) -> str:
    """Replace control characters with spaces, since XML cannot hold them."""
    return "".join(sign if sign.isprintable() else " " for sign in text)


def _rule(cell: Any, sides: list[str]) -> None:
    """Draw a line along these sides of a cell."""
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    lines = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in sides)
    borders = parse_xml(f"<w:tcBorders {nsdecls('w')}>{lines}</w:tcBorders>")
    cell._tc.get_or_add_tcPr().append(borders)  # noqa: SLF001 (python-docx has no other way to it)
