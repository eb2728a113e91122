"""The classes of error and of warning, and the helpers that word them."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any

from bayescr.messages import Message, Remedy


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


def message_of(error: BayescrError) -> Message:
    """Return an error's message, which has an anonymous form too."""
    return Message.of(error.args[0])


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
