"""Writing files that are whole, and that are safe to open in a spreadsheet."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from bayescr.errors import DataError

if TYPE_CHECKING:
    import pandas as pd


@contextmanager
def atomically(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A draft beside `path`, which takes its place only when the block ends well."""
    target = Path(path)
    draft = target.parent / f".{secrets.token_hex(6)}{target.suffix}"
    try:
        if not target.parent.is_dir():
            raise FileNotFoundError(f"the folder {target.parent} does not exist")
        yield draft
        draft.replace(target)
    except OSError as error:
        raise DataError(f"Cannot write {target}: {error.strerror or error}.") from error
    finally:
        if draft.exists():
            draft.unlink()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with atomically(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def as_csv(table: pd.DataFrame) -> str:
    """Unrounded. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    text = table.select_dtypes(exclude=["number", "bool"])
    safe = table.assign(**{str(name): column.map(_inert) for name, column in text.items()})
    return safe.rename(columns=_inert).to_csv(index=False, lineterminator="\n")


def _inert(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value
