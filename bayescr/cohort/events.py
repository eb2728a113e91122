"""What each row's label says: censored, or an event of one of a set of causes."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr.arrays import Array
from bayescr.errors import DataError, DataWarning, listing, unknown_name, warn
from bayescr.spec.fields import label_key, several
from bayescr.spec.outcome import Outcome
from bayescr.spec.specification import Specification
from bayescr.values import columns

_RARE = 4
_SOUNDS_UNKNOWN = re.compile(r"unknown|missing|not known|^unk$|^\?$|^-+$")
_SOUNDS_CENSORED = re.compile(r"^(alive|living|censored|lost|emigrated)\b")


@dataclass(frozen=True)
class Events:
    event: Array  # (rows,)
    causes: list[str]
    allowed: Array  # (cases, causes): those that agree with the label
    meanings: list[tuple[str, str, int]]  # each label, what it was read as, and its number of rows


def read_events(spec: Specification, table: pd.DataFrame, repeats: Array) -> Events:
    """`repeats` is the number of subjects that each row stands for."""
    outcome = spec.outcome
    column = columns.find(table, outcome.event)
    status, names = _labels(column)
    event = ~_censored(outcome, column, status, names)[status]
    meanings = [
        (names[at], "censored", int(n))
        for at, n in enumerate(np.bincount(status[~event], repeats[~event]))
        if n
    ]
    if not event.any():
        causes = _without_events(spec)
        return Events(event, causes, np.zeros((0, len(causes)), dtype=bool), meanings)
    column = columns.find(table, outcome.cause or outcome.event)[event]
    if outcome.cause is None:
        seen = np.bincount(status[event], minlength=len(names)) > 0
        codes = (seen.cumsum() - 1)[status[event]]
        names = [name for name, kept in zip(names, seen, strict=True) if kept]
    else:
        codes, names = _labels(column)
    keys = [label_key(name) for name in names]
    unknown = np.isin(
        keys, [columns.as_in_column(label, names) for label in several(outcome.unknown)]
    )
    if "" in keys and not unknown[keys.index("")]:
        cure = "If the cause of those events is not known, list '' under"
        if outcome.cause is None:
            cure = (
                "An empty cell could mean censored or a cause that is unknown, so fill it in, or "
                "list '' under "
            )
            cure += "censored or"
        empty = columns.rows(column.index, codes == keys.index(""))
        raise DataError(
            f"Column {column.name!r} is empty in {empty}. {cure} unknown (--unknown '')."
        )
    for label in several(outcome.unknown):
        if columns.as_in_column(label, names) not in keys:
            warn(
                DataWarning,
                unknown_name(f"event in {column.name!r} with the 'unknown' label", label, names),
            )
    members = _causes(outcome, str(column.name), names, unknown)
    allowed = np.array(
        [[unknown[at] or at in group for group in members.values()] for at in range(len(names))]
    )
    for place, cause in enumerate(members):
        if not allowed[allowed.sum(axis=1) == 1, place].any():
            raise DataError(
                f"The cause {cause!r} has no events of its own in column {column.name!r}. "
                f"Merge it with another or leave it out. The labels are {listing(names, 20)}."
            )
    counts = np.bincount(codes, repeats[event], len(names)).astype(int)
    if outcome.causes is None:
        _question_labels(column, codes, counts, {name: names.index(name) for name in members}, keys)
    causes = list(members)
    readings = [" or ".join(np.array(causes)[row]) for row in allowed]
    meanings += [
        (name, "unknown cause" if unknown[at] else readings[at], int(counts[at]))
        for at, name in enumerate(names)
    ]
    return Events(event, causes, allowed[codes], meanings)


def _without_events(spec: Specification) -> list[str]:
    """The causes of a cohort that has none.

    It is as likely to be a slip, unless only curves can be meant.
    """
    outcome = spec.outcome
    problem = (
        f"Everybody is censored in column {outcome.event!r}. Check the label "
        f"{listing(several(outcome.censored))}."
    )
    if outcome.traits or not (outcome.causes or spec.formula == "1"):
        raise DataError(
            f"{problem} If it is right, only nonparametric() applies, with the formula '1' and no "
            "traits."
        )
    warn(
        DataWarning,
        f"{problem} With no events, every curve and its error are 0, which sets no upper limit.",
    )
    return list(outcome.causes or ["event"])


def _labels(column: pd.Series) -> tuple[Array, list[str]]:
    """Codes and labels, in which an empty cell is the label ""."""
    found = columns.labels(column)
    codes = found.codes.astype(np.int64)
    names = list(found.categories)
    return (
        (np.where(codes < 0, len(names), codes), [*names, ""])
        if np.any(codes < 0)
        else (codes, names)
    )


def _censored(outcome: Outcome, column: pd.Series, status: Array, names: list[str]) -> Array:
    declared = several(outcome.censored)
    keys = [label_key(name) for name in names]
    censored = np.isin(keys, [columns.as_in_column(label, names) for label in declared])
    absent = [label for label in declared if columns.as_in_column(label, names) not in keys]
    if absent and len(absent) == len(declared):
        raise DataError(
            unknown_name(f"row in column {column.name!r} with the censored label", absent[0], names)
            + (
                " Give the label of censored rows as censored. If there are none, give "
                "censored=None (--nobody-censored)."
            )
        )
    for label in absent:
        warn(
            DataWarning,
            unknown_name(f"row in column {column.name!r} with the censored label", label, names),
        )
    if outcome.cause is not None and "" in keys and not censored[keys.index("")]:
        empty = columns.rows(column.index, status == keys.index(""))
        raise DataError(
            f"Column {column.name!r} is empty in {empty}. Fill it in, or list '' under censored."
        )
    for at, key in enumerate(keys):
        if _SOUNDS_CENSORED.search(key) and not censored[at]:
            warn(
                DataWarning,
                f"{names[at]!r} in column {column.name!r} "
                f"({columns.rows(column.index, status == at)}) is counted as an event. If those "
                "rows are censored, list the label under censored.",
            )
    return censored


def _causes(outcome: Outcome, column: str, names: list[str], unknown: Array) -> dict[str, set[int]]:
    """Each cause with the labels that may stand for it."""
    places = {label_key(name): at for at, name in enumerate(names)}
    merged = {
        cause: [columns.as_in_column(label, names) for label in several(group)]
        for cause, group in (outcome.causes or {}).items()
    }
    named = {key for group in merged.values() for key in group}
    rest = [at for key, at in places.items() if key not in named and not unknown[at]]
    members = {}
    for cause, group in merged.items():
        members[cause] = {places[key] for key in group if key in places} | (
            set(rest) if "*" in group else set()
        )
        if not members[cause] and label_key(cause) in places and "*" not in group:
            raise DataError(
                f"No row in column {column!r} has {listing(group)}, but some have {cause!r}. The "
                f"cause's name comes first and its label second: causes={{{listing(group[:1])}: "
                f"{cause!r}}}, or --cause NAME=LABEL."
            )
        for key in group:
            if members[cause] and key != "*" and key not in places:
                warn(
                    DataWarning,
                    f"For the cause {cause!r}: " + unknown_name(f"label in {column!r}", key, names),
                )
    for at in [at for at in rest if "*" in named and _SOUNDS_UNKNOWN.search(label_key(names[at]))]:
        warn(
            DataWarning,
            f"{names[at]!r} in column {column!r} falls under '*'. If its cause is not known, list "
            "it under unknown.",
        )
    for at in [] if "*" in named else rest:
        same = [cause for cause in members if label_key(cause) == label_key(names[at])]
        members.setdefault(same[0] if same else names[at], set()).add(at)
    if not members:
        raise DataError(
            f"Every event in column {column!r} is of unknown cause, so the causes cannot be told "
            "apart."
        )
    if len(members) > limits.CAUSES:
        raise DataError(
            f"Column {column!r} has {len(members)} causes, more than the limit of "
            f"{limits.CAUSES}. Merge some."
        )
    return members


def _question_labels(
    column: pd.Series, codes: Array, counts: Array, causes: dict[str, int], keys: list[str]
) -> None:
    """Point out labels that became causes but may be meant otherwise."""
    numbered = {int(keys[at]): at for at in causes.values() if keys[at].isdecimal()}
    if len(numbered) == len(causes) > 1 and max(numbered) - min(numbered) >= len(numbered):
        where = columns.rows(column.index, codes == numbered[max(numbered)])
        warn(
            DataWarning,
            f"The codes in column {column.name!r} have a gap: {sorted(numbered)}. Each is fitted "
            f"as a cause. If {max(numbered)} ({where}) means an unknown cause, list it under "
            "unknown; if not, name the codes in causes (--cause NAME=CODE).",
        )
    for name, at in causes.items():
        if counts[at] < min(_RARE, counts.sum() / 20):
            warn(
                DataWarning,
                f"{name!r} in column {column.name!r} is fitted as a cause, but has {counts[at]} "
                f"of {counts.sum()} events ({columns.rows(column.index, codes == at)}). Correct "
                "it if it is a slip, or merge it with causes.",
            )
        if _SOUNDS_UNKNOWN.search(keys[at]):
            warn(
                DataWarning,
                f"{name!r} in column {column.name!r} ({columns.rows(column.index, codes == at)}) "
                "is fitted as a cause of its own. If the cause is not known there, list the "
                "label under unknown.",
            )
