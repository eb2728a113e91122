"""The advice in a message, which names Python's arguments or else the command line's flags.

Each function returns a packed `MessagePart`, to stand in the f-string of a warning or an error.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from bayescr.messages import MessagePart, Remedy

_IN_SPEC = " in the --spec file"


def python_or_cli(python: str, command_line: str, remedy: Remedy | None = None) -> str:
    """Give each interface its own words."""
    return MessagePart(python, command_line, remedy=remedy).packed()


def argument(name: str, preposition: str = "") -> str:
    """Name an argument whose value the analyst must choose, as in "list it under unknown"."""
    if preposition:
        return python_or_cli(f"{preposition} {name}", f"with {_flag(name)}", Remedy(name))
    return python_or_cli(name, _flag(name), Remedy(name))


def option(name: str, value: Any, flags: str | None = None) -> str:
    """Advise an argument's value. `flags` is needed where the command line spells it otherwise."""
    value = int(value) if isinstance(value, float) and value.is_integer() else value
    return python_or_cli(f"{name}={value!r}", flags or _flags(name, value), Remedy(name, value))


def declared(kind: str, name: str, value: Any = None) -> str:
    """Advise an argument of a declaration that has no flag, such as Baseline's ratio."""
    call = f"{kind}({name}={'...' if value is None else repr(value)})"
    return python_or_cli(call, call + _IN_SPEC, Remedy(f"{kind}.{name}", value))


def in_spec(words: str) -> str:
    """Mention something that the command line takes only from a specification file."""
    return python_or_cli(words, words + _IN_SPEC)


def time_varying(periods: Mapping[str, list[float]]) -> str:
    """Advise effects that change at these times."""
    toml = ", ".join(f"{term!r} = {times}" for term, times in periods.items())
    return option("time_varying", dict(periods), f"time_varying = {{{toml}}}{_IN_SPEC}")


def missing_values(column: object, codes: list[Any]) -> str:
    """Advise reading a column's codes as gaps. Shared text omits these patients' values."""
    stated = {str(column): codes}
    flags = _flags("missing_values", [f"{column}={code}" for code in codes])
    remedy, shared = Remedy("missing_values", stated), f"missing_values={{{str(column)!r}: [CODE]}}"
    return MessagePart(f"missing_values={stated}", flags, shared, remedy=remedy).packed()


def _flag(name: str) -> str:
    renamed = {"missing_values": "missing-value", "n_jobs": "jobs"}
    return "--" + renamed.get(name, name).replace("_", "-")


def _flags(name: str, value: Any) -> str:
    texts = map(str, value if isinstance(value, list) else [value])
    quoted = (text if re.fullmatch(r"[\w.,=:-]+", text) else f'"{text}"' for text in texts)
    return " ".join(f"{_flag(name)} {text}" for text in quoted)


FIT = python_or_cli("fit()", "bayescr fit")
FIT_CUT = python_or_cli("fit(cut=True)", "bayescr fit --cut", Remedy("cut", True))
NO_CUT = option("cut", False, "--no-cut")
MODEL_BASED = python_or_cli("summary(kind='model')", "--kind model", Remedy("kind", "model"))
ESTIMATE = python_or_cli("estimate()", "bayescr estimate")
SENSITIVITY = python_or_cli("sensitivity()", "bayescr sensitivity")
NONPARAMETRIC = python_or_cli("nonparametric()", "Python's nonparametric()")
TABLE = python_or_cli("table()", "The paper's table, which --out writes,")
CROSSCHECK = python_or_cli("crosscheck()", "the cross-check")
PROPORTIONAL_HAZARDS = python_or_cli(
    "proportional_hazards()", "the report's check of proportional hazards"
)
REVIEW_FORMULA = python_or_cli("Reviewed's formula", "--errors-by", Remedy("Reviewed.formula"))
# Pieces of a sentence that only Python shows.
IN_OUTCOME, TO_MODEL = python_or_cli(" in Outcome", ""), python_or_cli("Model ", "")
