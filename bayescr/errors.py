"""The errors and warnings that bayescr raises, and the helpers that word them."""

from __future__ import annotations

import difflib
import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import MappingProxyType
from typing import Any

from bayescr.messages import Finding, Message, Remedy


class BayescrError(Exception):
    """Base of every error that bayescr raises on purpose."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(Message.of(each) if isinstance(each, str) else each for each in args))


class DataError(BayescrError, ValueError):
    """The table cannot be read or fitted as it stands."""


class SpecError(BayescrError, ValueError):
    """What was declared is invalid, or does not suit the data or the method."""


class ConvergenceError(BayescrError, RuntimeError):
    """No trustworthy solution was found."""


class BayescrWarning(UserWarning):
    """Base of every warning that bayescr gives.

    Attributes:
        code: Its kind, which stays the same from release to release.
        values: The figures and names behind it.
        remedy: The `argument` to give and its `value`, or None if no argument helps.
    """

    code: str = ""
    values: Mapping[str, Any] = MappingProxyType({})
    remedy: Remedy | None = None


class DataWarning(BayescrWarning):
    """The data were interpreted in a way that the analyst should confirm."""


class ConvergenceWarning(BayescrWarning):
    """The draws may not represent the posterior."""


class PriorWarning(BayescrWarning):
    """A prior conflicts with the data, or decides the result alone."""


class AssumptionWarning(BayescrWarning):
    """The data speak against an assumption of the model or the estimator."""


_listeners: ContextVar[tuple[list[Finding], ...]] = ContextVar("listeners", default=())
_muted: ContextVar[bool] = ContextVar("muted", default=False)


def message_of(error: BayescrError) -> Message:
    """Return an error's message, which has an anonymous form too."""
    return Message.of(error.args[0])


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


def listing(items: Iterable[object], most: int = 8, quote: Callable[[str], str] = repr) -> str:
    """Quote the first few items: `'a', 'b' and 3 more`."""
    names = [quote(str(item)) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def unknown_name(kind: str, name: object, valid: Iterable[object]) -> str:
    """Say that `name` is not among `valid`, with the nearest name that is."""
    names = {str(item).casefold(): str(item) for item in valid}
    near = difflib.get_close_matches(str(name).casefold(), names, n=1, cutoff=0.6)
    hint = f" Did you mean {names[near[0]]!r}?" if near else ""
    choices = f" Valid: {listing(names.values(), 20)}." if names else ""
    return f"There is no {kind} {str(name)!r}.{hint}{choices}"


def choose(kind: str, name: object, valid: Iterable[str]) -> str:
    """Return `name` if it is among `valid`; otherwise refuse it."""
    names = list(valid)
    if not isinstance(name, str) or name not in names:
        raise SpecError(unknown_name(kind, name, names))
    return name
