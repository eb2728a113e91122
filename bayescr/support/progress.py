"""A progress bar for long loops."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable, Iterator
from importlib.util import find_spec
from typing import TypeVar

Item = TypeVar("Item")

_SECONDS = 10.0  # before the first line of a log; later ones come ever more seldom


def track(items: Iterable[Item], total: int, description: str, show: bool) -> Iterator[Item]:
    """Yield the items, showing progress on standard error as a bar or an occasional line."""
    if not show:
        yield from items
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if find_spec("ipywidgets") if console.is_jupyter else console.is_terminal:
        yield from progress.track(items, description, total, console=console, transient=True)
        return
    start, wait = time.monotonic(), _SECONDS
    for done, item in enumerate(items, 1):
        yield item
        if done < total and (elapsed := time.monotonic() - start) >= wait:
            left = elapsed * (total - done) / done
            say(f"{description}: {done / total:.0%}, about {left:.0f} s to go", show)
            wait = 1.5 * elapsed + _SECONDS


def say(line: str, show: bool) -> None:
    """Print a line on standard error if `show`, as before a wait that no bar can measure."""
    if show:
        print(line, file=sys.stderr, flush=True)
