"""Which columns hold the follow-up, and what their labels mean."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from bayescr import advice
from bayescr.errors import SpecError, choose, unknown_name
from bayescr.spec import fields
from bayescr.spec.fields import Label

EFFECT_ORDERS = {"none": 0, "additive": 1, "pairwise": 2, "saturated": 99}
ROUNDINGS = ("down", "up", "nearest", "visit")
SEER_MONTHS, SEER_STATUS, SEER_UNKNOWN = "Survival months", "status", "unknown"
DAYS_PER_UNIT = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}


@dataclass(frozen=True)
class Traits:
    """Tumour traits whose crossing gives the subtypes (Chatterjee et al. 2010).

    An empty cell is a missing trait.

    Attributes:
        columns: One column for each trait.
        effects: How a covariate's effect varies over subtypes: `"none"`, `"additive"`, `"pairwise"`
            or `"saturated"`. A dict chooses by formula term; terms that it omits are additive.
        scores: `{column: {level: score}}` gives an ordinal trait one contrast, per unit of score.
        reference: `{column: level}`. The default is the first level in sorted order, or the lowest
            score.
        cause: The cause that the traits divide. Needed only if traits are recorded for several
            causes.
    """

    columns: Sequence[str]
    _: KW_ONLY
    effects: str | Mapping[str, str] = "additive"
    scores: Mapping[str, Mapping[Label, float]] | None = None
    reference: Mapping[str, Label] | None = None
    cause: Label | None = None

    def __post_init__(self) -> None:
        columns = fields.texts("A trait", self.columns)
        if not columns or len(set(columns)) < len(columns):
            raise SpecError(f"Traits needs one or more different columns, not {list(columns)}.")
        effects = self.effects
        if not isinstance(effects, str):
            effects = fields.mapping("Traits' effects", effects)
        for design in [effects] if isinstance(effects, str) else effects.values():
            choose("second-stage design", design, EFFECT_ORDERS)
        scores = {
            column: {
                level: fields.number("A score", s)
                for level, s in fields.mapping("Traits' scores", table).items()
            }
            for column, table in fields.mapping("Traits' scores", self.scores or {}).items()
        }
        stated = fields.mapping("Traits' reference", self.reference or {})
        reference = {key: fields.label("A reference level", level) for key, level in stated.items()}
        for column in (*scores, *reference):
            if column not in columns:
                raise SpecError(unknown_name("trait", column, columns))
        fields.settle(self, columns=columns, effects=effects)
        fields.settle(self, scores=scores or None, reference=reference or None)
        if self.cause is not None:
            fields.settle(self, cause=fields.label("Traits' cause", self.cause))


@dataclass(frozen=True)
class Outcome:
    """The follow-up and how it ended.

    Attributes:
        time: Column of follow-up times, or of the dates on which follow-up ended if `origin` is
            given.
        event: Column of labels. Any label that is not `censored` or `unknown` is a cause.
        censored: The label or labels of censored rows. None says that nobody is censored.
        unknown: Labels of events whose cause is unknown. `""` stands for an empty cell.
        causes: `{name: [labels]}` merges labels into one cause. A label under several names is
            partly known. The label `"*"` stands for all that are not named anywhere.
        traits: `Traits` that divide a cause into subtypes.
        entry: Column of delayed-entry times (or dates), or of each row's start when there is an
            `id`.
        id: Column that ties a subject's start-stop rows together.
        resolution: The step to which times were rounded. Each rounded time is moved to its step's
            middle.
        rounding: With `resolution`: `"down"`, the default, as with completed months; `"up"`;
            `"nearest"`; or `"visit"`, if an event is dated at the next visit, and censoring at the
            last visit attended.
        entry_rounded: With `resolution`: whether entry times were rounded like the exits. By
            default, those after time 0 were if they vary and are all multiples of the resolution.
        cause: Column of causes, when `event` says only whether the subject died.
        origin: Column of dates on which the clock starts.
        unit: `"days"`, `"weeks"`, `"months"` or `"years"`. With `origin` it is the unit to count
            in. Without, it says what the times already are, and converts nothing.
        date_order: With `origin`: `"dmy"` or `"mdy"`, for dates such as 01/02/2010.
    """

    time: str
    event: str
    _: KW_ONLY
    censored: Label | Sequence[Label] | None = 0
    unknown: Label | Sequence[Label] = ()
    causes: Mapping[str, Label | Sequence[Label]] | None = None
    traits: Traits | None = None
    entry: str | None = None
    id: str | None = None
    resolution: float | None = None
    rounding: str | None = None
    entry_rounded: bool | None = None
    cause: str | None = None
    origin: str | None = None
    unit: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        fields.text("Outcome's time", self.time)
        fields.text("Outcome's event", self.event)
        fields.optional_text(self, "entry", "id", "cause", "origin")
        fields.settle(self, censored=fields.labels("censored", self.censored))
        fields.settle(self, unknown=fields.labels("unknown", self.unknown))
        if self.causes is not None:
            merged = fields.mapping("Outcome's causes", self.causes)
            causes = {name: fields.labels(name, group) for name, group in merged.items()}
            fields.settle(self, causes=causes)
        if self.traits is not None and not isinstance(self.traits, Traits):
            raise SpecError(f"Outcome's traits must be Traits([...]), not {self.traits!r}.")
        self._check_rounding()
        self._check_dates()
        self._check_roles()

    @classmethod
    def seer(cls, **changes: Any) -> Outcome:
        """The outcome of `read(path, seer=True)`.

        It has whole months, and the causes `"cancer"` and `"other"`.
        """
        usual: dict[str, Any] = {
            "time": SEER_MONTHS,
            "event": SEER_STATUS,
            "censored": "alive",
            "unknown": SEER_UNKNOWN,
            "resolution": 1,
            "unit": "months",
        }
        return cls(**usual | changes)

    def _check_rounding(self) -> None:
        if self.resolution is not None:
            fields.settle(self, resolution=fields.number("resolution", self.resolution, above=0))
        elif self.rounding is not None or self.entry_rounded:
            raise SpecError(
                f"Rounded times need their step. Give it {advice.argument('resolution', 'as')}, "
                "in the times' own unit."
            )
        if self.rounding is not None:
            choose("rounding", self.rounding, ROUNDINGS)
        if self.entry_rounded is not None:
            fields.flag("entry_rounded", self.entry_rounded)
        if self.entry_rounded and self.entry is None:
            raise SpecError(
                f"{advice.argument('entry_rounded')} applies to delayed entry. Name the column of "
                f"entry times {advice.argument('entry', 'as')}."
            )

    def _check_dates(self) -> None:
        if self.unit is not None:
            choose("unit", self.unit, DAYS_PER_UNIT)
        elif self.origin is not None:
            raise SpecError(
                "Follow-up from dates needs a unit: 'days', 'weeks', 'months' or 'years'."
            )
        if self.date_order is not None:
            choose("date order", self.date_order, ("dmy", "mdy"))
            if self.origin is None:
                raise SpecError(
                    f"{advice.argument('date_order')} applies to dates. Name the column of "
                    f"starting dates {advice.argument('origin', 'as')}."
                )

    def _check_roles(self) -> None:
        groups = (self.causes or {}).values()
        merged = [label for group in groups for label in fields.several(group)]
        roles = {"censored": self.censored, "unknown": self.unknown, "causes": merged}
        seen: dict[str, str] = {}
        for role, labels in roles.items():
            for label in fields.several(labels):
                if (old := seen.setdefault(fields.label_key(label), role)) != role:
                    raise SpecError(
                        f"The label {label!r} is under both {old} and {role}. Keep one."
                    )


def unit_of(outcome: Outcome) -> str | None:
    """Return the unit of time as it is stated, or else as the time column's name gives it."""
    name = outcome.time.casefold()
    named = [unit for unit in DAYS_PER_UNIT if re.search(rf"(?<![a-z]){unit}(?![a-z])", name)]
    return outcome.unit or (named[0] if len(named) == 1 else None)
