"""Where a command's results go."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import click
import pandas as pd

from bayescr.errors import DataError, listing
from bayescr.files.writing import as_csv, atomically, write_text
from bayescr.results import tables


class Output:
    """Made before any work is done, so that a folder with earlier results is refused at once."""

    def __init__(self, flags: Mapping[str, Any], names: Iterable[str]) -> None:
        self.folder: Path | None = flags["out"]
        self._csv, self._names = flags["style"] == "csv", list(names)
        earlier = [name for name in self._names if self.folder and (self.folder / name).exists()]
        if earlier and not flags["overwrite"]:
            raise DataError(
                f"{self.folder} already holds {listing(earlier)}. Choose another --out, or add --overwrite."
            )

    def show(self, table: pd.DataFrame, *page: str | pd.DataFrame) -> None:
        """`table` is what --format csv prints."""
        click.echo(as_csv(table) if self._csv else tables.as_page(page) + "\n", nl=False)

    def show_text(self, table: pd.DataFrame, text: str) -> None:
        click.echo(as_csv(table) if self._csv else text + "\n", nl=False)

    def write(self, files: Mapping[str, Any]) -> None:
        """Each value is a table, text, a figure, a function that writes to a path, or None for no such file."""
        if self.folder is None:
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise DataError(f"Cannot make the folder {self.folder}: {error.strerror}.") from error
        for name in self._names:
            path, content = self.folder / name, files[name]
            if content is None:
                path.unlink(missing_ok=True)  # it would be left over from the results that are being replaced
            elif isinstance(content, pd.DataFrame | str):
                write_text(path, content if isinstance(content, str) else as_csv(content))
            elif callable(content):
                content(path)
            else:
                with atomically(path) as draft:
                    content.savefig(draft, dpi=150)
        click.echo(
            f"\nWrote {', '.join(name for name in self._names if files[name] is not None)} to {self.folder}", err=True
        )
