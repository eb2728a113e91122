"""Writing files that are whole, and that are safe to open in a spreadsheet."""

from __future__ import annotations

import os
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from bayescr.errors import DataError
from bayescr.support.printing import note_of

Writer = Callable[[Path], object]  # writes a file to the path that it is given
_LEAST_ROOM = 2**16  # bytes that `check_room` writes by default, and at a time


def write_together(files: Mapping[Path, Writer | None]) -> None:
    """Write all of the files, or leave everything as it was. None removes a file.

    Each is made as a hidden draft beside its place, and none is moved until all are made. A new
    file keeps the permissions of the one that it replaces, and is private until then. A link is
    written through.
    """
    drafts: dict[Path, Path | None] = {}
    try:
        for path, write in files.items():
            check_replaceable(path)
            if write is None:
                drafts[path] = None
                continue
            target = Path(os.path.realpath(path))
            drafts[target] = draft = _hidden_beside(target, path.name)
            with _failing_as(path):
                _make_draft(draft, target, write)
        with _failing_as(", ".join(map(str, files))):
            _move_into_place(drafts)
    finally:
        for left in filter(None, drafts.values()):
            with suppress(OSError):
                left.unlink()


def write_bytes(path: str | os.PathLike[str], content: bytes) -> None:
    """Write one file whole, or not at all."""
    write_together({Path(path): lambda draft: draft.write_bytes(content)})


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write one file of UTF-8 whole, or not at all."""
    write_bytes(path, text.encode())


def check_replaceable(path: Path) -> None:
    """Refuse what `open` would, since moving a draft over it needs only the folder's permission."""
    with _failing_as(path):
        if not Path(os.path.realpath(path)).parent.is_dir():
            raise OSError(f"the folder {path.parent} does not exist")
        if not path.exists():
            return
        if not path.is_file():
            raise OSError("it is a folder, a pipe or a device")
        if not path.stat().st_mode & 0o222 or not os.access(path, os.W_OK):
            raise OSError("it is read-only")


def check_room(folder: Path, size: int = _LEAST_ROOM) -> None:
    """Write that many bytes and remove them, which also tries the permissions and any quota."""
    with _failing_as(f"to {folder}"), tempfile.TemporaryFile(dir=folder) as probe:
        for written in range(0, size, _LEAST_ROOM):
            probe.write(os.urandom(min(_LEAST_ROOM, size - written)))  # which no disk compresses
        probe.flush()
        os.fsync(probe.fileno())


@contextmanager
def _failing_as(name: object) -> Iterator[None]:
    try:
        yield
    except (OSError, DataError) as error:
        cause = error if isinstance(error, OSError) else error.__cause__  # that of a draft
        if not isinstance(cause, OSError):
            raise
        raise DataError(f"Cannot write {name}: {cause.strerror or cause}.") from cause


def _hidden_beside(target: Path, name: str) -> Path:
    return target.parent / f".{secrets.token_hex(6)}{Path(name).suffix}"


def _make_draft(draft: Path, target: Path, write: Writer) -> None:
    if replacing := target.is_file():
        draft.touch(0o600, exist_ok=False)
    write(draft)
    with draft.open("r+b") as stream:
        os.fsync(stream.fileno())  # a network's disk may only now say that it is full
    if replacing:
        _copy_access(target, draft)


def _move_into_place(drafts: Mapping[Path, Path | None]) -> None:
    """Set all old files aside first, so that not even a killed process leaves two sets mixed."""
    (first, draft), *others = drafts.items()
    if draft is not None and not others:
        draft.replace(first)
        return
    aside = {path: _hidden_beside(path, path.name) for path in drafts if os.path.lexists(path)}
    try:
        for target, place in aside.items():
            target.replace(place)
        for target, draft in drafts.items():
            if draft is not None:
                draft.replace(target)
    except BaseException:  # Ctrl-C too
        for target, draft in drafts.items():
            if draft is not None and not draft.exists():
                target.unlink()
        for target, place in aside.items():
            if os.path.lexists(place):
                place.replace(target)
        raise
    for place in aside.values():
        place.unlink()


def _copy_access(old: Path, new: Path) -> None:
    """Copy a file's permissions and group. If the group cannot be kept, give it no access."""
    shutil.copystat(old, new)  # with any access control list
    os.utime(new)
    if old.stat().st_gid != new.stat().st_gid:
        try:
            os.chown(new, -1, old.stat().st_gid)
        except PermissionError:
            new.chmod(new.stat().st_mode & ~0o070)


def make_folder(folder: Path) -> Path:
    """Create a folder and its parents if need be, and return it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    return folder


def as_csv(table: pd.DataFrame) -> str:
    """Write a table unrounded, with any note in the first row of a last column.

    Text that a spreadsheet would run as a formula gets an apostrophe in front.
    """
    if (note := note_of(table)) and not table.attrs.get("hidden"):  # else a column has it already
        table = table.assign(note=[note, *[""] * len(table)][: len(table)])
    text = table.select_dtypes(exclude=["number", "bool"])
    safe = table.assign(**{str(name): column.map(_inert) for name, column in text.items()})
    return safe.rename(columns=_inert).to_csv(index=False, lineterminator="\n")


def _inert(value: object) -> object:
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value
