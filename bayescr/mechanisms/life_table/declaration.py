"""What the user states about a life table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache, partial
from typing import Any

from bayescr.errors import SpecError
from bayescr.mechanisms.life_table import lexis, placement
from bayescr.mechanisms.life_table import multiplier as multipliers
from bayescr.mechanisms.life_table.published import layouts
from bayescr.mechanisms.life_table.published.headings import AGE, RATE, YEAR
from bayescr.spec import fields
from bayescr.spec.background import BackgroundSource
from bayescr.spec.fields import Label
from bayescr.spec.priors import Between, Normal
from bayescr.spec.specification import Mechanism, Needs, Specification

# A sweep declares the same text again and again.
_normalised = lru_cache(maxsize=4)(layouts.as_text)


@dataclass(frozen=True)
class LifeTable(Mechanism):
    """One cause's hazard is the population's, at each subject's attained age and year.

    With a vague `Misattribution` it estimates that rate. With no cause on record it gives the
    excess-hazard model. The cause's formula describes departures from the table, which average out.

    Attributes:
        table: A DataFrame or a file, with the columns `age`, `year`, `rate` (per person-year) and
            those of `by`. Statistics offices' layouts are read as they are published, and a dict
            gives a table for each label of one `by`. It is kept as CSV text.
        cause: Whose hazard it is. If the events have one label, they are this cause or `"excess"`.
        age: The cohort's column of ages at time 0, in years, or of dates of birth. If time is age
            itself, give 0.
        year: Its column of calendar years or dates at time 0. A table of one year needs none.
        by: Columns of both tables, such as sex.
        multiplier: The cohort's true deaths of that cause over those expected: a number, or a
            `Normal` or `Between`, which are made log-normal. It has no default.
        completed_years: True adds a half to whole ages and years, and False takes them as exact.
        sheet: The one sheet of a workbook to read. By default all are read, if each is named after
            its period or its sex.
    """

    table: Any
    cause: Label = "other"
    _: KW_ONLY
    age: str | float = "age"
    year: str | None = None
    by: str | Sequence[str] = ()
    multiplier: float | Normal | Between | None = None
    completed_years: bool | None = None
    sheet: str | None = None

    rank = 6
    prior_fields = ("multiplier",)

    def __post_init__(self) -> None:
        by = fields.texts("A column of LifeTable's by", self.by)
        if reserved := set(map(fields.label_key, by)) & {AGE, YEAR, RATE}:
            raise SpecError(
                f"Leave {reserved.pop()!r} out of by, which is for columns such as sex."
            )
        fields.optional_text(self, "year")
        if not isinstance(self.age, str):
            age = fields.number("LifeTable's age, unless it names a column,", self.age)
            fields.settle(self, age=age)
        if self.completed_years is not None:
            fields.flag("completed_years", self.completed_years)
        sheet = None if self.sheet is None else fields.label_name(self.sheet)
        is_text = isinstance(self.table, str) and "\n" in self.table
        fields.settle(
            self,
            by=by,
            cause=fields.label("LifeTable's cause", self.cause),
            multiplier=multipliers.checked(self.multiplier),
            table=(_normalised if is_text else layouts.as_text)(self.table, by, sheet),
            sheet=None,  # the text is that sheet alone
        )

    def __repr__(self) -> str:
        stated = {name: value for name, value in vars(self).items() if value is not None}
        arguments = [f"{name}={value!r}" for name, value in stated.items() if name != "table"]
        return f"LifeTable(table, {', '.join(arguments)})"

    @property
    def grid(self) -> lexis.RateGrid:
        """The table's rates, on single years of age and calendar time."""
        return self.placement.grid

    @property
    def placement(self) -> placement.Placement:
        """The table with the arguments that place a cohort's people in it."""
        by = tuple(self.by)
        return placement.Placement(self.table, by, self.age, self.year, self.completed_years)

    def needs(self, spec: Specification) -> Needs:
        if len(spec.of_kind(LifeTable)) > 1:
            raise SpecError(
                "A model takes one LifeTable. Put all the groups in one table, with by."
            )
        named = [name for name in (self.age, self.year) if isinstance(name, str)]
        placing, cause = [*named, *self.by], fields.label_name(self.cause)
        lives_of = partial(placement.lives_of, self.placement)
        source = BackgroundSource("life table", cause, placing, lives_of)
        return Needs(covariates=placing, background=source)
