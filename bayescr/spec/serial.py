"""Declarations to and from plain data, as TOML and JSON hold it. Nothing in a file is ever run."""

from __future__ import annotations

import dataclasses
import json
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayescr.errors import SpecError, choose, listing
from bayescr.spec.baseline import Baseline
from bayescr.spec.outcome import Outcome, Traits
from bayescr.spec.priors import Beta, Between, Logit, Normal, Priors, Validation
from bayescr.spec.specification import Mechanism, Specification, kinds

_PRIORS = (Normal, Beta, Between, Validation, Logit)
_SECTIONS = {"outcome": Outcome, "traits": Traits, "baseline": Baseline, "priors": Priors}
_HOLDING_TAGS = ("mechanisms", "coefficients", "terms")  # besides a mechanism's `prior_fields`
_OF_A_RUN = ("read", "fit", "estimate")  # tables that are for the command line
_ESTIMATE = "estimate"  # TOML has no null, so a shift that is to be estimated is spelt out


def _tagged() -> dict[str, type]:
    """Return, by name, the classes that a table can name with its key `type`."""
    return {kind.__name__: kind for kind in (*kinds(), *_PRIORS)}


def to_plain(value: Any) -> Any:
    """Convert a declaration to dicts, lists and scalars.

    Defaults are written too, so that a saved model never changes its meaning.
    """
    if dataclasses.is_dataclass(value):
        name = type(value).__name__
        stated = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        plain = {key: to_plain(item) for key, item in stated.items() if item is not None}
        return {"type": name, **plain} if name in _tagged() else plain
    if isinstance(value, Mapping):
        return {key: _ESTIMATE if item is None else to_plain(item) for key, item in value.items()}
    return [to_plain(item) for item in value] if isinstance(value, list | tuple) else value


def from_plain(plain: Any, kind: type = Specification) -> Any:
    """Build a declaration of class `kind` from a table of its arguments."""
    if not isinstance(plain, Mapping):
        raise SpecError(f"{kind.__name__} must be a table of keys and values, not {plain!r}.")
    declared = dataclasses.fields(kind)
    if kind is Specification:
        plain = {key: value for key, value in plain.items() if key not in _OF_A_RUN}
    for key in plain:
        choose(f"{kind.__name__} key", key, [field.name for field in declared])
    required = [
        field.name
        for field in declared
        if field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING
    ]
    if absent := [name for name in required if name not in plain]:
        raise SpecError(f"{kind.__name__} needs {listing(absent)}.")
    arguments = dict(plain)
    holding_tags = kind.prior_fields if issubclass(kind, Mechanism) else _HOLDING_TAGS
    for key, value in plain.items():
        if key in _SECTIONS:
            arguments[key] = from_plain(value, _SECTIONS[key])
        elif key in holding_tags:
            arguments[key] = from_tagged(value)
    return kind(**arguments)


def from_tagged(value: Any) -> Any:
    """Build every table that has a `type` key, at any depth."""
    if isinstance(value, list):
        return [from_tagged(item) for item in value]
    if not isinstance(value, Mapping):
        return None if value == _ESTIMATE else value
    if isinstance(value.get("type"), str) and value["type"] != _ESTIMATE:
        kind = _tagged()[choose("type", value["type"], _tagged())]
        return from_plain({key: item for key, item in value.items() if key != "type"}, kind)
    return {key: from_tagged(item) for key, item in value.items()}


def read_plain(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a TOML or JSON file as a dict."""
    try:
        source = Path(path).read_text(encoding="utf-8-sig")
        is_json = Path(path).suffix.lower() == ".json"
        plain = json.loads(source) if is_json else tomllib.loads(source)
    except (OSError, ValueError, RecursionError) as error:
        raise SpecError(f"Cannot read the specification {path}: {error}") from error
    if not isinstance(plain, dict):
        raise SpecError(f"The specification {path} must be a table of keys and values.")
    return plain


def to_toml(spec: Specification, run: Mapping[str, Any]) -> str:
    """Return a specification as TOML, with the command line's tables in `run`."""
    import tomli_w

    return tomli_w.dumps(to_plain(spec) | to_plain(run), multiline_strings=True)
