"""Settings of the whole process, changed for a while in a way that is safe in several threads.

Each library saves a setting and puts it back. If two threads overlap in that, the one that ends
last restores the other's change for good.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

_FILTERS = threading.RLock()
_STYLES = threading.RLock()


class _BlasLimit:
    """The first thread to enter sets the limit, and the last to leave lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._limit = threadpool_limits(1, "blas")
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._limit.restore_original_limits()


_BLAS = _BlasLimit()


def one_thread() -> _BlasLimit:
    """Limit BLAS to one thread, so that ours do not compete and a seed repeats in any worker."""
    return _BLAS


@contextmanager
def ignoring(category: type[Warning], message: str = "") -> Iterator[None]:
    """Ignore another library's warnings of one category, which start with `message`."""
    with _FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, category)
        yield


@contextmanager
def plot_style(style: dict[str, Any]) -> Iterator[None]:
    """Draw with these of matplotlib's settings, one thread at a time."""
    import matplotlib as mpl

    with _STYLES, mpl.rc_context(style):
        yield
