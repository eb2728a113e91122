"""Checks and conversions shared by the declarations.

A check raises `SpecError`, whose message calls the value by `name`.
"""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Iterable, Mapping
from itertools import islice
from numbers import Real
from typing import Any

from bayescr import limits
from bayescr.errors import SpecError

Label = str | int | float | bool


def settle(instance: object, **values: object) -> None:
    """Store normalised values on a frozen dataclass."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)


def number(name: str, value: Any, *, above: float = -math.inf) -> float:
    """Check that a value is a finite number greater than `above`, and return it as a float."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise SpecError(f"{name} must be a finite number, not {value!r}.")
    if float(value) <= above:
        raise SpecError(f"{name} must be above {above:g}, not {value!r}.")
    return float(value)


def count(name: str, value: Any, *, least: int = 0) -> int:
    """Check that a value is a whole number of at least `least`, and return it as an int."""
    if number(name, value) % 1 or value < least:
        raise SpecError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def probability(name: str, value: Any, *, zero: bool = True, one: bool = False) -> float:
    """Check a probability, and return it as a float. `zero` and `one` allow those ends."""
    share = number(name, value)
    if 0 < share < 1 or (zero and share == 0) or (one and share == 1):
        return share
    hint = f" If you mean {share:g}%, write {share / 100:g}." if 1 <= share <= 100 else ""
    raise SpecError(
        f"{name} must lie in {'[' if zero else '('}0, 1{']' if one else ')'}, not {share:g}.{hint}"
    )


def flag(name: str, value: Any) -> bool:
    """Check that a value is True or False, and return it."""
    if not isinstance(value, bool):
        raise SpecError(f"{name} must be true or false, not {value!r}.")
    return value


def text(name: str, value: Any) -> str:
    """Check that a value is text that is not blank, and return it."""
    if not isinstance(value, str) or not value.strip():
        raise SpecError(f"{name} must be given as text, not {value!r}.")
    return value


def texts(name: str, values: Any) -> tuple[str, ...]:
    """Check one text or several, and return them as a tuple."""
    return tuple(text(name, value) for value in several(values))


def optional_text(instance: object, *names: str) -> None:
    """Check that each named attribute is None or text."""
    for name in names:
        if getattr(instance, name) is not None:
            text(f"{type(instance).__name__}'s {name}", getattr(instance, name))


def several(value: Any, most: int = limits.LISTED, what: str = "values") -> tuple[Any, ...]:
    """Turn None, one value or a collection into a tuple. Refuse more than `most` values."""
    if value is None:
        return ()
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        return (value,)
    if getattr(value, "ndim", 1) == 0:
        return (value.item(),)  # type: ignore[attr-defined]
    values = sorted(value, key=str) if isinstance(value, set | frozenset) else value
    found = tuple(islice(values, most + 1))
    if len(found) > most:
        raise SpecError(f"There are more {what} than the limit of {most:,}. Give fewer.")
    return found


def label(name: str, value: Any) -> Label:
    """Return one value of a column as a Python scalar. None and NaN become "", an empty cell."""
    value = value.item() if hasattr(value, "item") and getattr(value, "ndim", 1) == 0 else value
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if not isinstance(value, str | int | float):
        raise SpecError(f"{name} must be a label as it stands in the data, not {value!r}.")
    return value


def labels(name: str, value: Any) -> tuple[Label, ...]:
    """Check one label or several, and return them as a tuple."""
    return tuple(label(name, item) for item in several(value))


def mapping(name: str, value: Any) -> dict[str, Any]:
    """Check that a value is a mapping, and return a dict whose keys are `label_name`s."""
    if not isinstance(value, Mapping):
        raise SpecError(f"{name} must be a dict, not {value!r}.")
    return {label_name(label(name, key)): item for key, item in value.items()}


def increasing(name: str, value: Any) -> tuple[float, ...]:
    """Check that times are positive and strictly increasing, and return them as a tuple."""
    times = tuple(number(name, item, above=0) for item in several(value, limits.TIMES, "times"))
    if sorted(set(times)) != list(times):
        raise SpecError(f"{name} must increase, but are {list(times)}.")
    return times


def label_name(value: object) -> str:
    """Return a label as results show it: 1.0 is "1", and stray spaces are gone."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return unicodedata.normalize("NFC", " ".join(str(value).split()))


def label_key(value: object) -> str:
    """Return the key by which labels are matched.

    1, 1.0, "1" and True are one label, as are "Alive" and "alive. ".
    """
    name = unicodedata.normalize("NFKC", label_name(value)).casefold()
    name = name.removesuffix(".") or name
    name = {"true": "1", "false": "0"}.get(name, name)
    whole, point, zeros = name.partition(".")
    if point and whole.lstrip("-").isdecimal() and not zeros.strip("0"):
        return whole
    return name
