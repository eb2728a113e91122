"""Giving a warning, and recording warnings so that a result can carry them.

Each check calls `warn` where it finds something. docs/warnings.md lists the codes.
"""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from bayescr.errors import BayescrWarning
from bayescr.messages import Finding

_listeners: ContextVar[tuple[list[Finding], ...]] = ContextVar("listeners", default=())
_muted: ContextVar[bool] = ContextVar("muted", default=False)


def warn(category: type[BayescrWarning], code: str, text: str, **values: Any) -> None:
    """Warn of a finding. Its `code` must be listed in docs/warnings.md."""
    announce(category, Finding.make(code, text, **values))


def announce(category: type[BayescrWarning], message: Finding) -> None:
    """Warn at the caller's own line, and tell every open `recording`."""
    for messages in _listeners.get():
        if message not in messages:
            messages.append(message)
    if _muted.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith("bayescr."):
        frame, level = frame.f_back, level + 1
    warning = category(str(message))
    warning.code, warning.values, warning.remedy = message.code, message.values, message.remedy
    warnings.warn(warning, stacklevel=level)


@contextmanager
def recording(*, mute: bool = False) -> Iterator[list[Finding]]:
    """Collect the warnings of a block, so that a result can carry them.

    A muted block keeps them to itself.
    """
    messages: list[Finding] = []
    listening = _listeners.set((messages,) if mute else (*_listeners.get(), messages))
    muting = _muted.set(mute or _muted.get())
    try:
        yield messages
    finally:
        _muted.reset(muting)
        _listeners.reset(listening)
