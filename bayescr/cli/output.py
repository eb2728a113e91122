"""Where a command's results go."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import click
import filelock
import pandas as pd

from bayescr.errors import DataError, listing
from bayescr.files import writing
from bayescr.files.writing import as_csv
from bayescr.support import printing

_LOCK = ".bayescr.lock"


class Output:
    """A command's folder and printed page.

    It is made before any work is done, so that a folder that cannot take the results is refused at
    once.
    """

    def __init__(self, flags: Mapping[str, Any], names: Iterable[str]) -> None:
        self.folder: Path | None = flags["out"]
        self._csv = flags["style"] == "csv"
        self._names = list(names)
        if self.folder is None:
            return
        click.get_current_context().with_resource(_claimed(self.folder))
        earlier = [name for name in self._names if (self.folder / name).exists()]
        if earlier and not flags["overwrite"]:
            raise DataError(
                f"{self.folder} already holds {listing(earlier)}. Choose another --out, or add "
                "--overwrite."
            )
        for name in earlier:
            writing.check_replaceable(self.folder / name)

    def need(self, size: int) -> None:
        """Refuse a folder that has no room for this many bytes."""
        if self.folder is not None:
            writing.check_room(self.folder, size)

    def deliver(
        self,
        files: Mapping[str, Any],
        table: pd.DataFrame,
        page: str | Iterable[str | pd.DataFrame],
    ) -> None:
        """Write `files`, and only then print `page`, or `table` for --format csv.

        A failure to write loses neither.

        Each file is a table, text, a figure or a function that writes to a path. A name with None,
        or with no entry, is one that an earlier run may have left, and is removed.
        """
        try:
            if self.folder is not None:
                writers = {self.folder / name: _writer(files.get(name)) for name in self._names}
                writing.write_together(writers)
        finally:
            if not self._csv:
                click.echo(page if isinstance(page, str) else printing.as_page(page))
            # A program reads that, so it has its usual columns, and every label must come through,
            # whatever the pipe's own encoding.
            else:
                text = as_csv(printing.with_note(table, ""))
                click.echo(text if sys.stdout.isatty() else text.encode(), nl=False)
                if note := printing.note_of(table):
                    click.echo(note, err=True)
        if self.folder is not None:
            written = ", ".join(name for name in self._names if files.get(name) is not None)
            click.echo(f"\nWrote {written} to {self.folder}", err=True)


@contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder. The system lifts the lock of a run that is killed.

    A folder that was made for nothing is removed again.
    """
    made = [each for each in (folder, *folder.parents) if not os.path.exists(each)]
    with ExitStack() as stack:
        for each in reversed(made):
            stack.callback(_remove, each.rmdir)
        writing.check_room(writing.make_folder(folder))
        try:
            stack.enter_context(filelock.FileLock(folder / _LOCK, blocking=False))
        except filelock.Timeout:
            raise DataError(
                f"Another run is writing to {folder}. Choose another --out, or wait for it."
            ) from None
        stack.callback(_remove, (folder / _LOCK).unlink)
        yield


def _remove(how: Callable[[], None]) -> None:
    with suppress(OSError):  # such as a folder that is not empty
        how()


def _writer(content: Any) -> writing.Writer | None:
    """Return a function that writes a table, text or figure to a path."""
    if content is None or callable(content):
        return content
    if isinstance(content, pd.DataFrame | str):
        text = content if isinstance(content, str) else as_csv(content)
        return lambda path: path.write_bytes(text.encode())
    return partial(content.savefig, dpi=150)
