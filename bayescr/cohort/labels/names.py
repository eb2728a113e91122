"""Plain names for causes, covariates, groups and times, in the user's own words where given."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from itertools import permutations

from bayescr.cohort.design.coefficients import COMMON, REFERENCE
from bayescr.cohort.design.covariates import Covariates, Value
from bayescr.cohort.structure import Structure
from bayescr.cohort.survival.events import EXCESS
from bayescr.errors import SpecError, unknown_name
from bayescr.spec import fields
from bayescr.spec.fields import label_key, label_name
from bayescr.spec.specification import Specification

Labels = Mapping[fields.Label, str] | None


class Names:
    """The words for a model's columns, causes, levels and times.

    `labels` has a column, a cause, `"column=level"` or a level alone as each key.
    """

    def __init__(
        self,
        spec: Specification,
        structure: Structure,
        covariates: Covariates,
        labels: Labels = None,
    ) -> None:
        self.spec, self.structure, self.covariates = spec, structure, covariates
        self._stated: dict[str, str] = {}
        for key, text in fields.mapping("labels", labels or {}).items():
            if label_key(known := self._known(key)) in self._stated:
                raise SpecError(f"{known!r} is given two labels. Keep one.")
            self._stated[label_key(known)] = fields.text(f"The label of {key!r}", text)

    def keys(self) -> list[str]:
        """Return all that can be labelled, but for the values of a continuous covariate."""
        states = self.structure.states
        levels = {name: each.levels for name, each in self.covariates.items()} | states.traits
        pairs = [f"{name}={level}" for name, own in levels.items() for level in own]
        return [*states.causes, *levels, self.spec.outcome.time, *pairs]

    def column(self, name: str) -> str:
        """Return a column's label, or else its name."""
        return self._stated.get(label_key(name), name)

    def level(self, name: str, value: Value) -> str:
        """Return a level's label, or else its value."""
        return self._label(name, value) or _written(value)

    def setting(self, name: str, value: Value) -> str:
        """Name a column's value, such as "stage II". A level's own label stands alone."""
        return self._label(name, value) or f"{self.column(name)} {_written(value)}"

    def group(self, values: Mapping[str, Value]) -> str:
        """Name a group by its values, such as "stage II, sex F"."""
        return ", ".join(self.setting(name, value) for name, value in values.items())

    def written(self, text: str) -> str:
        """Name a group that is written as "stage=II, sex=F"."""
        parts = (part.partition("=") for part in text.split(", "))
        return ", ".join(self.setting(name, value) if value else name for name, _, value in parts)

    def versus(self, values: Mapping[str, Value], reference: Mapping[str, Value]) -> str:
        """Name a comparison, such as "stage II against I, at age 70"."""
        shared = {name: value for name, value in values.items() if reference.get(name) == value}
        own, other = (
            {name: value for name, value in some.items() if name not in shared} or dict(some)
            for some in (values, reference)
        )
        against = self.group(other)
        is_one_column = len(other) == 1 and own.keys() == other.keys()
        if is_one_column and not self._label(*next(iter(own.items()))):
            against = self.level(*next(iter(other.items())))
        return f"{self.group(own)} against {against}{self.given(shared) if own != other else ''}"

    def given(self, values: Mapping[str, Value]) -> str:
        """Return a condition to end a phrase, such as ", at age 70", or "" for none."""
        return f", at {self.group(values)}" if values else ""

    def outcome(self, name: str) -> str:
        """Name an outcome for a heading. `name` is as the tables have it."""
        states = self.structure.states
        if name in states.causes:
            if label_key(name) in self._stated or not label_key(name).isdecimal():
                return self.column(name)
            return f"cause {name}" if len(states.causes) > 1 else "the event"
        if name == COMMON:
            return "all causes"
        if name == REFERENCE:
            first = {trait: levels[0] for trait, levels in states.traits.items()}
            return f"the subtype {self.group(first)}"
        return self.written(name)

    def event(self, name: str) -> str:
        """Name an outcome for a sentence, as in "the risk of ..."."""
        states, heading = self.structure.states, self.outcome(name)
        if name == heading == EXCESS and self.spec.background_cause:
            return "excess death"
        if name in states.causes:
            is_unlabelled = heading == name and label_key(name) not in self._stated
            return repr(name) if is_unlabelled else heading
        if states.divided is None or name in (COMMON, REFERENCE):
            return heading
        return f"{self.event(states.causes[states.divided])} with {heading}"

    def rate(self, name: str) -> str:
        """Return a bias parameter's name in words, such as "the share of 'a' recorded as 'b'"."""
        states = self.structure.states
        for true, recorded in permutations(states.causes, 2):
            if (rest := name.removeprefix(f"{true} -> {recorded}")) != name and rest[:1] in ": ":
                return f"the share of {self.event(true)} recorded as {self.event(recorded)}{rest}"
        column, _, accuracy = name.rpartition(": ")
        if accuracy in ("sensitivity", "specificity"):
            return f"the {accuracy} of {self.column(column)}"
        if " -> " in name:
            return f"the share of {name.replace(' -> ', ' recorded as ')}"
        return f"the {name}"

    def time(self, value: float) -> str:
        """Write a time for a sentence, such as "5 years" or "age 70"."""
        return f"age {value:.5g}" if self._is_age() else self.structure.time(value)

    def period(self, after: float | None, until: float | None) -> str:
        """Return a period to end a phrase, such as ", up to 5 years", or "" for all time."""
        if until is None:
            return "" if after is None else f", after {self.time(after)}"
        if after is None:
            return f", up to {self.time(until)}"
        return f", from {self.time(after)} to {self.time(until)}"

    @property
    def time_axis(self) -> str:
        """The title of a plot's time axis."""
        name, unit = self.spec.outcome.time, self.structure.facts["unit"]
        if label_key(name) in self._stated:
            return self.column(name)
        what = "Age" if self._is_age() else "Time"
        detail = unit or ("" if what == "Age" or name.casefold() == "time" else name)
        return f"{what} ({detail})" if detail else what

    def _is_age(self) -> bool:
        """Tell whether the time scale is age."""
        outcome = self.spec.outcome
        name = f"{self.column(outcome.time)} {outcome.entry}"
        return bool(outcome.entry and re.search(r"(?<![a-z])age(?![a-z])", name.casefold()))

    def _label(self, name: str, value: Value) -> str:
        return self._stated.get(label_key(f"{name}={label_name(value)}"), "")

    def _known(self, key: str) -> str:
        """Return a key of `labels` in full, and refuse one that names nothing in the model."""
        keys = self.keys()
        name, _, value = (part.strip() for part in key.partition("="))
        by_key = {label_key(known): known for known in keys}
        if label_key(key) in by_key:
            return key
        for covariate in self.covariates.values():
            if value and label_key(name) == label_key(covariate.name):
                return f"{covariate.name}={label_name(covariate.read(value))}"
        as_level = [known for known in keys if label_key(known.partition("=")[2]) == label_key(key)]
        if len(as_level) != 1 or label_key(key).isdecimal():  # a bare code could be anything's
            raise SpecError(unknown_name("column, cause or level to label called", key, keys))
        return as_level[0]


def _written(value: Value) -> str:
    """Write a value without the round-off that arithmetic leaves in a number."""
    text = label_name(value)
    return f"{float(text):.7g}" if re.fullmatch(r"-?\d+\.\d{10,}", text) else text


def joined(words: Sequence[str]) -> str:
    """Return "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def capital(text: str) -> str:
    """Capitalise a sentence that begins with our own word. The rest keeps its spelling."""
    return text[:1].upper() + text[1:]
