"""Work that is done once, and then kept."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from threading import RLock
from typing import Any, TypeVar

Result = TypeVar("Result")


class Cache:
    """Results by key, which threads can share."""

    def __init__(self) -> None:
        self._results: dict[Hashable, Any] = {}
        self._lock = RLock()

    def once(self, key: Hashable, work: Callable[[], Result]) -> Result:
        """Return the result kept under `key`, calling `work` for it the first time."""
        with self._lock:
            if key not in self._results:
                self._results[key] = work()
            result: Result = self._results[key]
            return result

    def __reduce__(self) -> tuple[type[Cache], tuple[()]]:
        """A worker starts afresh, which is quicker than sending it all."""
        return type(self), ()


class NoCache(Cache):
    """Keeps nothing, so that a model does not hold on to the large tables of its last fit."""

    def once(self, key: Hashable, work: Callable[[], Result]) -> Result:
        """Return the result of `work`, and keep nothing."""
        return work()
