"""Where a command's results go."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import click
import pandas as pd

from bayescr import printing
from bayescr.errors import DataError, listing, wording
from bayescr.files.writing import as_csv, atomically, make_folder, write_text


class Output:
    """Made before any work is done, so that a folder with earlier results is refused at once."""

    def __init__(self, flags: Mapping[str, Any], names: Iterable[str]) -> None:
        self.folder: Path | None = flags["out"]
        self._csv = flags["style"] == "csv"
        self._names = list(names)
        earlier = [name for name in self._names if self.folder and (self.folder / name).exists()]
        if earlier and not flags["overwrite"]:
            raise DataError(
                f"{self.folder} already holds {listing(earlier)}. Choose another --out, or add "
                "--overwrite."
            )

    def deliver(
        self,
        files: Mapping[str, Any],
        table: pd.DataFrame,
        page: str | Iterable[str | pd.DataFrame],
    ) -> None:
        """Write `files`, and only then print `page`, or `table` for --format csv.

        A failure to write loses neither.

        Each file is a table, text, a figure, a function that writes to a path, or None for no such
        file.
        """
        try:
            self._write(files)
        finally:
            if not self._csv:
                click.echo(page if isinstance(page, str) else as_text(page))
            # A program reads that, so it has its usual columns, and every label must come through,
            # whatever the pipe's own encoding.
            else:
                text = as_csv(printing.with_note(table, ""))
                click.echo(text if sys.stdout.isatty() else text.encode(), nl=False)
                if note := printing.note_of(table):
                    click.echo(wording.get()(note), err=True)
        if self.folder is not None:
            written = ", ".join(name for name in self._names if files[name] is not None)
            click.echo(f"\nWrote {written} to {self.folder}", err=True)

    def _write(self, files: Mapping[str, Any]) -> None:
        if self.folder is None:
            return
        make_folder(self.folder)
        for name in self._names:
            path, content = self.folder / name, files[name]
            if content is None:
                # It would be left over from the results that are being replaced.
                path.unlink(missing_ok=True)
            elif isinstance(content, pd.DataFrame | str):
                write_text(path, content if isinstance(content, str) else as_csv(content))
            elif callable(content):
                content(path)
            else:
                with atomically(path) as draft:
                    content.savefig(draft, dpi=150)


def as_text(page: Iterable[str | pd.DataFrame]) -> str:
    return printing.as_page(wording.get()(part) if isinstance(part, str) else part for part in page)
