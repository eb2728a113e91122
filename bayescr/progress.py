"""A progress bar for long loops."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")


def track(items: Iterable[Item], total: int, description: str, show: bool) -> Iterator[Item]:
    """The bar goes to standard error, in a terminal or a notebook only."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if show and (console.is_terminal or console.is_jupyter):
        yield from progress.track(items, description, total, console=console, transient=True)
    else:
        yield from items
