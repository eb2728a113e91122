"""From flags and a specification file to a table and its declarations."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import click
import pandas as pd
from click.core import ParameterSource

from bayescr.errors import SpecError, choose
from bayescr.files.reading import Options, read_numbered
from bayescr.mechanisms import Misattribution
from bayescr.model import Model, with_origin
from bayescr.spec import fields, serial
from bayescr.spec.outcome import Outcome
from bayescr.spec.priors import Beta, Between, Normal, Validation
from bayescr.warning import recording

_NUMBER = r"\s*([-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:e[-+]?\d+)?)\s*"
_SPELLINGS: dict[str, Any] = {
    _NUMBER: float,
    f"{_NUMBER}/{_NUMBER}": Validation,
    rf"{_NUMBER}\.\.{_NUMBER}": Between,
}
_SPELLINGS |= {
    rf"\s*{kind.__name__}\({_NUMBER},{_NUMBER}\)\s*": kind
    for kind in (Beta, Between, Normal, Validation)
}
_OUTCOME = ("time", "event", "censored", "unknown", "entry", "id", "origin", "unit", "date_order")
READING = tuple(Options.__dataclass_fields__)
_MODEL = ("formula", "strata", "weights", "weighting", "cluster", "missing")
_MECHANISMS = {  # the flag of each key. The first is required.
    "Reviewed": {"column": "reviewed", "formula": "errors_by"},
    "LifeTable": {
        "table": "life_table",
        "sheet": "life_sheet",
        "cause": "life_cause",
        "age": "life_age",
        "year": "life_year",
        "by": "life_by",
        "multiplier": "multiplier",
        "completed_years": "completed_years",
    },
}
_ROUNDING = ("resolution", "rounding", "entry_rounded")


def rate(text: str) -> Any:
    """Read a rate or its prior from text such as 0.05, 8/148, 0.06..0.10 or Beta(8,140)."""
    for pattern, kind in _SPELLINGS.items():
        if match := re.fullmatch(pattern, text, re.I):
            return kind(*map(float, match.groups()))
    raise SpecError(
        f"Cannot read the rate {text!r}. Write a probability such as 0.05 (not 5%), validation "
        "counts as 8/148, a 95% range as 0.06..0.10, or Beta(8,140)."
    )


def multiplier(text: str) -> Any:
    """Read a life table's multiplier like a rate, but a 95% range as a normal prior."""
    ends = re.fullmatch(rf"{_NUMBER}\.\.{_NUMBER}", text)
    if ends and 0 < (low := float(ends[1])) < (high := float(ends[2])):
        return Normal((low + high) / 2, (high - low) / 3.92)
    return rate(text)


def rates(text: str) -> list[Any]:
    """Read a list of rates, split at the commas outside brackets."""
    return [rate(part) for part in re.split(r",(?![^(]*\))", text)]


def pair(flag: str, text: str, shape: str) -> tuple[str, str]:
    """Split a flag's NAME=VALUE. `shape` is the form that an error shows."""
    name, _, value = text.partition("=")
    if not name.strip() or "=" not in text:
        raise SpecError(f"{flag} must look like {shape}, not {text!r}.")
    return name.strip(), value.strip()


def misattribution(text: str) -> Misattribution:
    """Read TRUE:RECORDED=RATE as a mechanism."""
    labels, _, value = text.rpartition("=")
    if labels.count(":") != 1:
        raise SpecError(
            "--misattribution must look like TRUE:RECORDED=RATE, as in other:prostate=0.05, not "
            f"{text!r}. If a label holds a colon, give it a plain name with --cause."
        )
    true, recorded = labels.split(":")
    return Misattribution(true.strip(), recorded.strip(), rate(value))


def table(flags: Mapping[str, Any]) -> pd.DataFrame:
    """Read the DATA file with the flags' options."""
    return read_numbered(flags["data"], Options(**{name: flags[name] for name in READING}))


def specification(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Return the specification file's contents, with the flags laid over them."""

    def given(*names: str) -> dict[str, Any]:
        return {name: flags[name] for name in names if flags[name] not in (None, ())}

    plain = serial.read_plain(flags["spec"]) if flags["spec"] else {}
    outcome = serial.to_plain(Outcome.seer()) if flags["seer"] else {}
    outcome |= fields.mapping("outcome", plain.get("outcome", {})) | given(*_OUTCOME, *_ROUNDING)
    outcome |= {"censored": []} if flags["nobody_censored"] else {}
    outcome |= {"cause": flags["cause_column"]} if flags["cause_column"] else {}
    outcome |= {"traits": {"columns": flags["trait"]}} if flags["trait"] else {}
    if causes := [pair("--cause", text, "NAME=LABEL") for text in flags["cause"]]:
        outcome["causes"] = {
            name: [label for own, label in causes if own == name] for name, _ in causes
        }
    if absent := [f"--{name}" for name in ("time", "event") if name not in outcome]:
        raise SpecError(f"Name the columns of the outcome: give {' and '.join(absent)}, or --spec.")
    plain = {"formula": "1"} | plain | {"outcome": outcome} | given(*_MODEL)
    if flags["misattribution"]:
        others = [
            stated
            for stated in fields.several(plain.get("mechanisms"))
            if not isinstance(stated, dict) or stated.get("type") != "Misattribution"
        ]
        flagged = [serial.to_plain(misattribution(text)) for text in flags["misattribution"]]
        plain["mechanisms"] = others + flagged
    for kind, by_key in _MECHANISMS.items():
        if stated := {key: flags[name] for key, name in by_key.items() if given(name)}:
            plain["mechanisms"] = _laid_over(fields.several(plain.get("mechanisms")), kind, stated)
    return plain


def _laid_over(mechanisms: Sequence[Any], kind: str, stated: dict[str, Any]) -> list[Any]:
    """Set the keys `stated` in the one mechanism of this kind, which is added if need be."""
    if "multiplier" in stated:
        stated["multiplier"] = serial.to_plain(multiplier(stated["multiplier"]))
    own = [each for each in mechanisms if isinstance(each, dict) and each.get("type") == kind]
    (first_key, first_flag), *_ = _MECHANISMS[kind].items()
    if not own and first_key not in stated:
        flag = _MECHANISMS[kind][next(iter(stated))]
        raise SpecError(f"--{flag.replace('_', '-')} needs --{first_flag.replace('_', '-')}.")
    changed = (own[0] if own else {"type": kind}) | stated
    return [*(each for each in mechanisms if not own or each is not own[0]), changed]


def recall(
    flags: dict[str, Any], section: str, names: Sequence[str], *, only: bool = False
) -> dict[str, Any]:
    """Fill in the flags that were not given from a table of the specification file.

    Returns that table as it now is. With `only`, keys beyond `names` are passed over.
    """
    context = click.get_current_context()
    plain = serial.read_plain(flags["spec"]) if flags["spec"] else {}
    stated = fields.mapping(section, plain.get(section, {}))
    options = {option.name: option for option in context.command.params}
    for name, value in stated.items():
        if only and name not in names:
            continue
        choose(f"key of [{section}] called", name, names)
        if context.get_parameter_source(name) is ParameterSource.COMMANDLINE:
            continue
        if isinstance(value, dict):  # missing values by column
            value = [
                f"{key}={code}".removeprefix("*=")
                for key, codes in value.items()
                for code in fields.several(codes)
            ]
        try:
            flags[name] = options[name].type_cast_value(
                context, fields.several(value) if options[name].multiple else value
            )
        except (click.BadParameter, TypeError, AttributeError) as error:
            raise SpecError(
                f"In the specification's [{section}], {name!r} cannot be {value!r}."
            ) from error
    return {
        name: flags[name]
        for name in names
        if (flags[name] is not False or options[name].default is None)
        and flags[name] not in (None, ())
    }


def model(flags: dict[str, Any], command: str | None = None, settings: Sequence[str] = ()) -> Model:
    """Build the model from the flags, the specification file and the data.

    `settings` are the command's own flags that decide its results. The model's specification
    records them.
    """
    run = {"read": recall(flags, "read", READING)}
    if command:
        run[command] = recall(flags, command, settings)
    plain = specification(flags)
    serial.from_plain(plain)  # a fault here is reported before a large file is read
    with recording() as noticed:
        data = table(flags)
    stated = {section: keys for section, keys in run.items() if keys}
    return with_origin(Model.from_spec(plain, data), noticed, stated)
