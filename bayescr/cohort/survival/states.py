"""The true states that an event can have: the causes, one of which traits may divide."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr import advice, limits
from bayescr.cohort.survival.events import Events
from bayescr.errors import DataError, DataWarning, SpecError, listing
from bayescr.spec.fields import label_key
from bayescr.spec.outcome import Traits
from bayescr.support.arrays import Array
from bayescr.values import columns
from bayescr.warning import warn

_MISSING_WORDS = {"unknown", "missing", "not known", "not done", "not tested", "borderline/unknown"}
_MISSING_CODES = {"na", "?", "-99", "9", "99"}


class Contrast(NamedTuple):
    """A column of Chatterjee's design matrix B or A."""

    name: str
    traits: tuple[str, ...]
    loading: Array  # (K,)


@dataclass(frozen=True)
class States:
    """The K true states: each cause, with the divided cause replaced by its subtypes."""

    causes: list[str]
    divided: int | None = None  # the cause that has subtypes
    # Each trait's levels, the reference first.
    traits: dict[str, list[str]] = field(default_factory=dict)
    scores: dict[str, list[float]] = field(default_factory=dict)

    @cached_property
    def _table(self) -> Array:
        subtypes = list(product(*(range(len(levels)) for levels in self.traits.values())))
        whole = [(-1,) * len(self.traits)]
        rows = []
        for cause in range(len(self.causes)):
            rows += [(cause, *levels) for levels in (subtypes if cause == self.divided else whole)]
        return np.array(rows)

    @property
    def cause(self) -> Array:
        """The cause of each state, (K,)."""
        return self._table[:, 0]

    @property
    def levels(self) -> Array:
        """The traits' levels in each state, (K, traits), or -1 if its cause is not divided."""
        return self._table[:, 1:]

    @property
    def size(self) -> int:
        """The number of states, K."""
        return len(self._table)

    @cached_property
    def names(self) -> list[str]:
        """The name of each state: its cause, or its levels as "er=negative, pr=positive"."""
        return [
            self._subtype_name(codes) if cause == self.divided else self.causes[cause]
            for cause, codes in zip(self.cause, self.levels, strict=True)
        ]

    def _subtype_name(self, codes: Array) -> str:
        pairs = zip(self.traits.items(), codes, strict=True)
        return ", ".join(f"{trait}={levels[code]}" for (trait, levels), code in pairs)

    def contrasts(self, order: int, *, scored: bool) -> list[Contrast]:
        """Main effects of the traits and their products up to `order`."""
        main = {
            trait: self._main_effects(trait, level, scored)
            for trait, level in zip(self.traits, self.levels.T, strict=True)
        }
        contrasts = []
        for size in range(1, min(order, len(main)) + 1):
            for traits in combinations(main, size):
                for effects in product(*(main[trait].items() for trait in traits)):
                    names, loadings = zip(*effects, strict=True)
                    contrasts.append(Contrast(":".join(names), traits, np.prod(loadings, axis=0)))
        return contrasts

    def _main_effects(self, trait: str, level: Array, scored: bool) -> dict[str, Array]:
        """Loadings (K,) by name: the trait's score, or each of its levels after the reference."""
        if scored and trait in self.scores:
            above_reference = np.array(self.scores[trait]) - self.scores[trait][0]
            return {trait: above_reference[level] * (level >= 0)}
        others = enumerate(self.traits[trait][1:], 1)
        return {f"{trait}={name}": 1.0 * (level == code) for code, name in others}

    def select(self, outcome: object) -> tuple[str, Array]:
        """The name and states of a cause, or of `{trait: level}`.

        The latter may also be written as `"er=negative, pr=positive"`.
        """
        if isinstance(outcome, str) and "=" in outcome and outcome not in self.causes:
            if outcome in self.names:
                return outcome, np.array(self.names) == outcome
            if self.traits:
                pairs = (part.partition("=") for part in outcome.split(","))
                outcome = {trait.strip(): level for trait, _, level in pairs}
        if not isinstance(outcome, Mapping):
            cause = columns.position("cause", outcome, self.causes)
            return self.causes[cause], self.cause == cause
        chosen = self.cause == self.divided
        parts = []
        for key, level in outcome.items():
            position = columns.position("trait", key, list(self.traits))
            trait, levels = list(self.traits.items())[position]
            code = columns.position(f"level of {trait}", level, levels)
            chosen = chosen & (self.levels[:, position] == code)
            parts.append(f"{trait}={levels[code]}")
        if not parts:
            raise SpecError("Name at least one trait, as in {'er': 'negative'}.")
        return ", ".join(parts), chosen


def read_states(traits: Traits | None, events: Events, cases: pd.DataFrame) -> tuple[States, Array]:
    """The states, and each case's recorded levels (cases, traits), with -1 for a missing trait."""
    if traits is None:
        return States(events.causes), np.zeros((len(cases), 0), dtype=np.int64)
    trait_columns = [columns.find(cases, name) for name in traits.columns]
    typed = ~np.all([columns.gaps(column) for column in trait_columns], axis=0)
    divided = _divided_cause(traits, events, typed)
    alone = events.allowed[:, divided] & (events.allowed.sum(axis=1) == 1)
    if np.any(unsure := typed & events.allowed[:, divided] & ~alone):
        raise DataError(
            f"Traits are recorded in {columns.rows(cases.index, unsure)}, where the cause is not "
            f"known to be {events.causes[divided]!r}. Record that cause there, or empty the traits."
        )
    levels = {}
    scores = {}
    for name, column in zip(traits.columns, trait_columns, strict=True):
        levels[name], score = _levels(traits, name, column[alone])
        if score is not None:
            scores[name] = score
    if (size := math.prod(map(len, levels.values()))) > limits.SUBTYPES:
        raise SpecError(
            f"The traits cross into {size} subtypes, more than the limit of {limits.SUBTYPES}. "
            "Merge levels."
        )
    recorded = np.full((len(cases), len(trait_columns)), -1)
    recorded[alone] = np.column_stack(
        [columns.codes_in(column[alone], levels[column.name]) for column in trait_columns]
    )
    return States(events.causes, divided, levels, scores), recorded


def _divided_cause(traits: Traits, events: Events, typed: Array) -> int:
    if traits.cause is not None:
        return columns.position("cause", traits.cause, events.causes)
    certain = events.allowed.sum(axis=1) == 1
    with_traits = np.flatnonzero(events.allowed[typed & certain].any(axis=0))
    if with_traits.size == 0:
        raise DataError(
            f"The traits {listing(traits.columns)} are empty for every case, so there are no "
            "subtypes."
        )
    if with_traits.size > 1:
        raise SpecError(
            "Traits are recorded for the causes "
            f"{listing(events.causes[cause] for cause in with_traits)}. Say which one they divide: "
            f"{advice.declared('Traits', 'cause')}."
        )
    return int(with_traits[0])


def _levels(traits: Traits, name: str, column: pd.Series) -> tuple[list[str], list[float] | None]:
    levels = list(columns.labels(column).categories)
    if len(levels) < 2:
        raise DataError(
            f"The trait {name!r} needs two or more levels among the cases, but has {levels}. "
            "Leave it out."
        )
    for level in levels:
        sounds_missing = label_key(level) in _MISSING_WORDS | _MISSING_CODES
        if sounds_missing and (len(levels) < 9 or not level.isdecimal()):
            warn(
                DataWarning,
                "unknown_as_trait_level",
                f"{level!r} is fitted as a level of the trait {name!r}. If it means missing, "
                "empty those cells.",
                label=level,
            )
    stated = (traits.scores or {}).get(name)
    score = {columns.as_in_column(level, levels): value for level, value in (stated or {}).items()}
    if stated is not None:
        if unscored := [level for level in levels if label_key(level) not in score]:
            raise SpecError(
                f"The trait {name!r} has no score for {listing(unscored)}. Give every level one."
            )
        levels.sort(key=lambda level: score[label_key(level)])
        if score[label_key(levels[0])] == score[label_key(levels[-1])]:
            raise SpecError(
                f"The scores of {name!r} are all equal. Give its levels different scores."
            )
    if traits.reference and name in traits.reference:
        reference = columns.position(f"level of {name}", traits.reference[name], levels)
        levels.insert(0, levels.pop(reference))
    return levels, None if stated is None else [score[label_key(level)] for level in levels]
