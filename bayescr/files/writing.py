"""Writing files that are whole, and that are safe to open in a spreadsheet."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from bayescr.errors import DataError, wording
from bayescr.printing import note_of

if TYPE_CHECKING:
    import pandas as pd


@contextmanager
def atomically(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A draft beside `path`, which takes its place only when the block ends well.

    It keeps the permissions of the file that it replaces, and is private until then. A link is
    written through.
    """
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{secrets.token_hex(6)}{Path(path).suffix}"
    try:
        if not target.parent.is_dir():
            raise FileNotFoundError(f"the folder {Path(path).parent} does not exist")
        if replacing := target.is_file():
            draft.touch(0o600, exist_ok=False)
        yield draft
        if replacing:
            _copy_access(target, draft)
        draft.replace(target)
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        if draft.exists():
            draft.unlink()


def _copy_access(old: Path, new: Path) -> None:
    """If the old file's group cannot be kept, the new one's gets no access."""
    shutil.copystat(old, new)  # with any access control list
    os.utime(new)
    if old.stat().st_gid != new.stat().st_gid:
        try:
            os.chown(new, -1, old.stat().st_gid)
        except PermissionError:
            new.chmod(new.stat().st_mode & ~0o070)


def make_folder(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    return folder


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with atomically(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def as_csv(table: pd.DataFrame) -> str:
    """Write a table unrounded, with any note in the first row of a last column.

    Text that a spreadsheet would run as a formula gets an apostrophe in front.
    """
    if (note := note_of(table)) and not table.attrs.get("hidden"):  # else a column has it already
        table = table.assign(note=[wording.get()(note), *[""] * len(table)][: len(table)])
    text = table.select_dtypes(exclude=["number", "bool"])
    safe = table.assign(**{str(name): column.map(_inert) for name, column in text.items()})
    return safe.rename(columns=_inert).to_csv(index=False, lineterminator="\n")


def _inert(value: object) -> object:
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value
