"""What each row's label says: censored, or an event of one of a set of causes."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescr import advice, limits
from bayescr.errors import DataError, DataWarning, listing, unknown_name
from bayescr.spec.fields import label_key, several
from bayescr.spec.outcome import SEER_MONTHS, SEER_UNKNOWN, Outcome
from bayescr.spec.specification import Specification
from bayescr.support.arrays import Array
from bayescr.values import columns
from bayescr.warning import warn

EXCESS = "excess"  # the cause that is left over beside a background hazard, if none is on record
_RARE = 4  # a label with fewer events, and under 5% of them all, may be a slip
_SOUNDS_UNKNOWN = re.compile(r"unknown|missing|not known|^unk$|^na$|^\?$|^-+$")
_SOUNDS_CENSORED = re.compile(r"^(alive|living|censored|lost|emigrated)\b")


@dataclass(frozen=True)
class Events:
    """The rows that end in an event, and the causes that each could have."""

    event: Array  # (rows,)
    causes: list[str]
    allowed: Array  # (cases, causes): those that agree with the label
    meanings: list[tuple[str, str, int]]  # each label, what it was read as, and its number of rows


def read_events(spec: Specification, table: pd.DataFrame, repeats: Array) -> Events:
    """Read each row's label as censored, or as an event of one of a set of causes.

    `repeats` is the number of subjects that each row stands for.
    """
    outcome = spec.outcome
    column = columns.find(table, outcome.event)
    status, names = _labels(column)
    event = ~_censored(outcome, column, status, names)[status]
    censored_counts = np.bincount(status[~event], repeats[~event])
    meanings = [
        (names[code], "censored", int(count)) for code, count in enumerate(censored_counts) if count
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
    unknown = _unknown(outcome, column, codes, names)
    counts = np.bincount(codes, repeats[event], len(names)).astype(int)
    if causes := _unrecorded_causes(spec, names, unknown):
        allowed = np.ones((len(names), len(causes)), dtype=bool)
    else:
        members = _causes(outcome, str(column.name), names, unknown)
        allowed, causes = _allowed(members, column, names, unknown), list(members)
        if outcome.causes is None:
            of_cause = {name: names.index(name) for name in members}
            _question_labels(column, codes, counts, of_cause, keys)
    for code, name in enumerate(names):
        meaning = "unknown cause" if unknown[code] else " or ".join(np.array(causes)[allowed[code]])
        meanings.append((name, meaning, int(counts[code])))
    return Events(event, causes, allowed[codes], meanings)


def _unrecorded_causes(spec: Specification, names: list[str], unknown: Array) -> list[str]:
    """Return the background's cause and the excess if no label tells them apart, or else []."""
    background, stated = spec.background_cause, spec.outcome.causes or {}
    if background is None:
        return []
    labels = [label_key(name) for name, hidden in zip(names, unknown, strict=True) if not hidden]
    if not stated:
        is_unrecorded = len(labels) <= 1 and label_key(background) not in labels
        return [EXCESS, background] if is_unrecorded else []
    present = [
        {columns.as_in_column(label, names) for label in several(group)} & {*labels, "*"}
        for group in stated.values()
    ]
    is_pair = len(stated) == 2 and label_key(background) in map(label_key, stated)
    all_shared = all(own == set(labels) for own in present)
    return list(stated) if is_pair and all_shared else []


def _unknown(outcome: Outcome, column: pd.Series, codes: Array, names: list[str]) -> Array:
    """Mark the labels that stand for an unknown cause, (labels,)."""
    declared = several(outcome.unknown)
    keys = [label_key(name) for name in names]
    unknown = np.isin(keys, [columns.as_in_column(label, names) for label in declared])
    if "" in keys and not unknown[keys.index("")]:
        cure = f"If the cause of those events is not known, {_empty_under('unknown')}"
        if outcome.cause is None:
            cure = (
                "An empty cell could mean censored or a cause that is unknown, so fill it in, or "
                f"{_empty_under('censored', 'unknown')}"
            )
        empty = columns.rows(column.index, codes == keys.index(""))
        raise DataError(f"Column {column.name!r} is empty in {empty}. {cure}.")
    for label in declared:
        is_preset = label == SEER_UNKNOWN and outcome.time == SEER_MONTHS
        if columns.as_in_column(label, names) not in keys and not is_preset:
            kind = f"event in {column.name!r} with the 'unknown' label"
            warn(DataWarning, "label_absent", unknown_name(kind, label, names), label=label)
    return unknown


def _empty_under(*roles: str) -> str:
    flags = " or ".join(f'--{role} ""' for role in roles)
    return advice.python_or_cli(f"list '' under {' or '.join(roles)}", f"give {flags}")


def _allowed(
    members: dict[str, set[int]], column: pd.Series, names: list[str], unknown: Array
) -> Array:
    """Mark the causes that agree with each label, (labels, causes)."""
    allowed = np.zeros((len(names), len(members)), dtype=bool)
    allowed[unknown] = True
    for position, codes in enumerate(members.values()):
        allowed[list(codes), position] = True
    certain = allowed.sum(axis=1) == 1
    for position, cause in enumerate(members):
        if not allowed[certain, position].any():
            raise DataError(
                f"The cause {cause!r} has no events of its own in column {column.name!r}. "
                f"Merge it with another or leave it out. The labels are {listing(names, 20)}."
            )
    return allowed


def _without_events(spec: Specification) -> list[str]:
    """Return the causes of a cohort with no events, and warn.

    Such a cohort may well be a slip, so it is refused unless only curves can be meant.
    """
    outcome = spec.outcome
    label = listing(several(outcome.censored))
    problem = f"Everybody is censored in column {outcome.event!r}. Check the label {label}."
    if outcome.traits or not (outcome.causes or spec.formula == "1"):
        raise DataError(
            f"{problem} If it is right, only {advice.NONPARAMETRIC} applies, with the formula '1' "
            "and no traits."
        )
    warn(
        DataWarning,
        "no_events",
        f"{problem} With no events, every curve and its error are 0, which sets no upper limit.",
    )
    return list(outcome.causes or ["event"])


def _labels(column: pd.Series) -> tuple[Array, list[str]]:
    """Codes and labels, in which an empty cell is the label ""."""
    factor = columns.labels(column)
    codes = factor.codes.astype(np.int64)
    names = list(factor.categories)
    if np.any(codes < 0):
        return np.where(codes < 0, len(names), codes), [*names, ""]
    return codes, names


def _censored(outcome: Outcome, column: pd.Series, status: Array, names: list[str]) -> Array:
    """Mark the labels that stand for censoring, (labels,)."""
    declared = several(outcome.censored)
    keys = [label_key(name) for name in names]
    censored = np.isin(keys, [columns.as_in_column(label, names) for label in declared])
    absent = [label for label in declared if columns.as_in_column(label, names) not in keys]
    kind = f"row in column {column.name!r} with the censored label"
    if absent and len(absent) == len(declared):
        raise DataError(
            f"{unknown_name(kind, absent[0], names)} Give the label of censored rows "
            f"{advice.argument('censored', 'as')}. If there are none, give "
            f"{advice.option('censored', None, '--nobody-censored')}."
        )
    for label in absent:
        warn(DataWarning, "label_absent", unknown_name(kind, label, names), label=label)
    if outcome.cause is not None and "" in keys and not censored[keys.index("")]:
        empty = columns.rows(column.index, status == keys.index(""))
        raise DataError(
            f"Column {column.name!r} is empty in {empty}. Fill it in, or "
            f"{_empty_under('censored')}."
        )
    for code, key in enumerate(keys):
        if _SOUNDS_CENSORED.search(key) and not censored[code]:
            warn(
                DataWarning,
                "censoring_as_event",
                f"{names[code]!r} in column {column.name!r} "
                f"({columns.rows(column.index, status == code)}) is counted as an event. If those "
                f"rows are censored, list the label {advice.argument('censored', 'under')}.",
                label=names[code],
            )
    return censored


def _causes(outcome: Outcome, column: str, names: list[str], unknown: Array) -> dict[str, set[int]]:
    """Return the codes of the labels that may stand for each cause."""
    code_of = {label_key(name): code for code, name in enumerate(names)}
    merged = {
        cause: [columns.as_in_column(label, names) for label in several(group)]
        for cause, group in (outcome.causes or {}).items()
    }
    named = {key for group in merged.values() for key in group}
    rest = [code for key, code in code_of.items() if key not in named and not unknown[code]]
    members = {}
    for cause, group in merged.items():
        members[cause] = {code_of[key] for key in group if key in code_of}
        if "*" in group:
            members[cause].update(rest)
        if not members[cause] and label_key(cause) in code_of and "*" not in group:
            raise DataError(
                f"No row in column {column!r} has {listing(group)}, but some have {cause!r}. The "
                "cause's name comes first and its label second: "
                f"{advice.option('causes', {group[0]: cause}, '--cause NAME=LABEL')}."
            )
        for key in group:
            if members[cause] and key != "*" and key not in code_of:
                problem = unknown_name(f"label in {column!r}", key, names)
                warn(DataWarning, "label_absent", f"For the cause {cause!r}: {problem}", label=key)
    for code in rest:
        name = names[code]
        if "*" not in named:
            same = [cause for cause in members if label_key(cause) == label_key(name)]
            members.setdefault(same[0] if same else name, set()).add(code)
        elif _SOUNDS_UNKNOWN.search(label_key(name)):
            warn(
                DataWarning,
                "unknown_under_rest",
                f"{name!r} in column {column!r} falls under '*'. If its cause is not known, list "
                f"it {advice.argument('unknown', 'under')}.",
                label=name,
            )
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
    numbered = {int(keys[code]): code for code in causes.values() if keys[code].isdecimal()}
    if len(numbered) == len(causes) > 1 and max(numbered) - min(numbered) >= len(numbered):
        where = columns.rows(column.index, codes == numbered[max(numbered)])
        warn(
            DataWarning,
            "cause_codes_skip",
            f"The codes in column {column.name!r} have a gap: {sorted(numbered)}. Each is fitted "
            f"as a cause. If {max(numbered)} ({where}) means an unknown cause, list it "
            f"{advice.argument('unknown', 'under')}; if not, name the codes "
            f"{advice.python_or_cli('in causes', 'with --cause NAME=CODE')}.",
            codes=sorted(numbered),
        )
    for name, code in causes.items():
        if counts[code] < min(_RARE, counts.sum() / 20):
            warn(
                DataWarning,
                "rare_cause",
                f"{name!r} in column {column.name!r} is fitted as a cause, but has {counts[code]} "
                f"of {counts.sum()} events ({columns.rows(column.index, codes == code)}). Correct "
                "it if it is a slip, or merge it with "
                f"{advice.python_or_cli('causes', '--cause')}.",
                label=name,
                count=counts[code],
            )
        if _SOUNDS_UNKNOWN.search(keys[code]):
            warn(
                DataWarning,
                "unknown_as_cause",
                f"{name!r} in column {column.name!r} "
                f"({columns.rows(column.index, codes == code)}) is fitted as a cause of its own. "
                "If the cause is not known there, list the label "
                f"{advice.argument('unknown', 'under')}.",
                label=name,
            )
