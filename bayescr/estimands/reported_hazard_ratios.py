"""The hazard ratios that a paper lists, found from each covariate's place in the formula.

A factor has one for each level, a straight line one for each unit, and a curve one for a low and a
high value against the median. Under an interaction, each is given at the other covariate's values.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design import covariates
from bayescr.cohort.design.covariates import Covariate, Value
from bayescr.cohort.design.matrix import Column
from bayescr.cohort.labels import coefficient_labels
from bayescr.cohort.labels.names import Names
from bayescr.cohort.survival.states import States
from bayescr.estimands import main_cause
from bayescr.estimands.common import profiles
from bayescr.estimands.common.contrasts import Outcomes
from bayescr.estimands.common.groups import Group
from bayescr.estimands.common.profiles import ProfilePair, ProfileRatio
from bayescr.spec import fields
from bayescr.support.arrays import Array, distinct_rows

_GRID = 500  # values of a covariate at which its shape is judged
_MOST_STEPS = 10  # levels of a step function, beyond which it is read as a curve
_MOST_CONDITIONS = 12  # beyond which each interacting covariate has only its middle value
_DOUBLING = "per doubling"
_POINTS = [0.5, 0.1, 0.9]  # quantiles at which a curve is read, the reference first


class Level(NamedTuple):
    """A value of a covariate at which a hazard ratio is reported, or its reference."""

    value: Value
    shared_by: Array | None = None  # the values or level codes of a step, which have one hazard
    words: str = ""  # if there are several
    rows: Array | None = None  # of follow-up that have it, if it is no one column's


class CovariateShape(NamedTuple):
    """How one covariate enters one outcome's hazard."""

    levels: list[Level]  # the reference first
    per: str = ""  # of a straight line, such as "per doubling"

    @property
    def is_curve(self) -> bool:
        """True if the effect is neither a straight line nor a set of steps."""
        return not self.per and self.levels[0].shared_by is None and self.levels[0].rows is None


class ReportedRatio(NamedTuple):
    """One row of a paper's table: a covariate's level against its reference, for one outcome."""

    variable: str
    shape: CovariateShape
    level: Level
    condition: Group  # the values of the covariates that it interacts with
    ratio: ProfileRatio
    made_from: Sequence[str] = ()  # the columns behind a variable that the formula makes

    @property
    def uses(self) -> list[str]:
        """The data's columns on which this ratio depends."""
        return [*(self.made_from or [self.variable]), *self.condition]

    def level_words(self, names: Names, level: Level) -> str:
        """Name one level of the covariate."""
        return level.words or names.level(self.variable, level.value)

    def context(self, names: Names) -> str:
        """Name the values of any interacting covariates, and the period."""
        return names.given(self.condition) + names.period(self.ratio.after, self.ratio.until)

    def words(self, names: Names) -> str:
        """Name the whole comparison, with its context."""
        name, reference = self.variable, self.shape.levels[0]
        if self.shape.per:
            what = f"{names.column(name)} ({self.shape.per})"
        elif self.level.words or reference.words:
            own, other = (self.level_words(names, level) for level in (self.level, reference))
            what = f"{names.column(name)} {own} against {other}"
        else:
            what = names.versus({name: self.level.value}, {name: reference.value})
        return what + self.context(names)


def usual_outcomes(states: States, causes: Iterable[str]) -> list[str | dict[str, str]]:
    """Return the `causes`, but the one with subtypes by each level of each trait."""
    margins = [{trait: level} for trait, own in states.traits.items() for level in own]
    divided = None if states.divided is None else states.causes[states.divided]
    return [each for cause in causes for each in (margins if cause == divided else [cause])]


def every_outcome(cohort: Cohort, first: str | None = None) -> list[str | dict[str, str]]:
    """Return the usual outcomes of all causes, from `first` or else from the cause of interest."""
    causes = main_cause.causes_from(cohort.structure, first or main_cause.of_cohort(cohort))
    return usual_outcomes(cohort.states, causes)


def reported_ratios(cohort: Cohort, names: Names, outcomes: Outcomes = None) -> list[ReportedRatio]:
    """List the hazard ratios to report, by outcome, covariate, condition, period and level."""
    structure = cohort.structure
    chosen = every_outcome(cohort) if outcomes is None else outcomes
    shapes: dict[tuple[str, tuple[int, ...]], list[tuple[Group, CovariateShape]]] = {}
    found: list[ReportedRatio] = []
    for asked in fields.several(chosen):
        outcome, members = structure.states.select(asked)
        columns = profiles.columns_of(structure, members)
        derived = _derived(columns)
        pairs, details = [], []
        for name in structure.design.variables:
            own = {position: column for position, column in columns.items() if name in column.uses}
            if own.keys() <= derived.keys() or name in cohort.spec.strata:
                continue
            if (key := (name, tuple(own))) not in shapes:
                shapes[key] = _shapes(cohort, names, name, own)
            for condition, shape in shapes[key]:
                reference = condition | {name: shape.levels[0].value}
                for level in shape.levels[1:]:
                    pairs.append(ProfilePair(condition | {name: level.value}, reference))
                    details.append((name, shape, level, condition))
        ratios = profiles.ratios(cohort, pairs, asked) if pairs else []
        found += _by_period([_entry(*details[pairs.index(ratio.pair)], ratio) for ratio in ratios])
        found += [_of_column(cohort, position, outcome, 1.0 * members) for position in derived]
    return found


def _entry(
    name: str, shape: CovariateShape, level: Level, condition: Group, ratio: ProfileRatio
) -> ReportedRatio:
    is_exact = not (level.words or shape.levels[0].words or shape.per == _DOUBLING)
    return ReportedRatio(name, shape, level, condition, ratio._replace(is_exact=is_exact))


def _derived(columns: dict[int, Column]) -> dict[int, Column]:
    """Return the columns that are each made from several covariates that appear nowhere else."""
    return {
        position: column
        for position, column in columns.items()
        if len(column.uses) > 1
        and coefficient_labels.expression(column)
        and all(
            other.source == column.source
            for other in columns.values()
            if set(other.uses) & set(column.uses)
        )
    }


def _of_column(cohort: Cohort, position: int, outcome: str, members: Array) -> ReportedRatio:
    """Return the ratio for a derived column, such as a body mass index or whether it is over 30."""
    every = cohort.structure.design.columns
    column = every[position]
    values = cohort.x[:, position] + column.centre  # in the rows of its period
    applies = cohort.structure.design.applies(column, cohort.follow_up.time)
    shape, seen = CovariateShape([Level(0.0), Level(1.0)], "per unit"), ~cohort.lacks(column.uses)
    if np.isin(values[applies].round(9), (0, 1)).all():
        false = Level(0.0, None, "false", seen & (values < 0.5))
        shape = CovariateShape([false, Level(1.0, None, "true", seen & (values > 0.5))])
    change = 1.0 * (np.arange(len(every)) == position)
    ratio = ProfileRatio(outcome, members, ProfilePair({}, {}), column.after, column.until, change)
    name = coefficient_labels.expression(column)
    return ReportedRatio(name, shape, shape.levels[1], {}, ratio, column.uses)


def _shapes(
    cohort: Cohort, names: Names, name: str, columns: dict[int, Column]
) -> list[tuple[Group, CovariateShape]]:
    """Return a covariate's shape at each combination of the covariates that it interacts with."""
    covariate = cohort.covariates[name]
    partners = [other for column in columns.values() for other in column.uses if other != name]
    return [
        (condition, _shape(cohort, names, covariate, columns, condition))
        for condition in conditions(cohort, partners, few=not is_discrete(covariate))
    ]


def conditions(cohort: Cohort, partners: list[str], *, few: bool) -> list[Group]:
    """Return the values of the interacting covariates `partners` at which to give an effect.

    With `few`, a measurement has only its median.
    """
    values: dict[str, list[Value]] = {}
    for other in dict.fromkeys(partners):
        covariate = cohort.covariates[other]
        if is_discrete(covariate):
            values[other] = list(covariate.levels)
        else:
            values[other] = sorted(_points(cohort, other)[: 1 if few else None])
    if np.prod([len(own) for own in values.values()]) > _MOST_CONDITIONS:
        values = {other: [own[len(own) // 2]] for other, own in values.items()}
    return [dict(zip(values, crossed, strict=True)) for crossed in product(*values.values())]


def is_discrete(covariate: Covariate) -> bool:
    """Tell whether a covariate is a factor, or has just two values."""
    return covariate.is_factor or len(covariate.levels) == 2


def _by_period(found: list[ReportedRatio]) -> Iterator[ReportedRatio]:
    for _, block in groupby(found, key=lambda entry: (entry.variable, entry.condition)):
        yield from sorted(block, key=lambda entry: entry.ratio.after or 0)


def _points(cohort: Cohort, name: str) -> list[Value]:
    """Return a measurement's median, and then a low and a high value."""
    points = covariates.quantiles(cohort, name, _POINTS).tolist()
    if len(set(points)) == 1:  # nearly everybody has one value
        points += covariates.quantiles(cohort, name, [0.0, 1.0]).tolist()
    return list(dict.fromkeys(points))


def _shape(
    cohort: Cohort, names: Names, covariate: Covariate, columns: dict[int, Column], condition: Group
) -> CovariateShape:
    """Classify a covariate's effect: levels, a line, a line in its log, steps or a curve.

    The shape has one level if the covariate makes no difference under that `condition`.
    """
    name = covariate.name
    if all(column.term == name for column in columns.values()):  # which needs no evaluation
        if is_discrete(covariate):
            levels = [Level(level, np.array([code])) for code, level in enumerate(covariate.levels)]
            return CovariateShape(levels)
        median = float(_points(cohort, name)[0])
        return CovariateShape([Level(median), Level(median + 1)], "per unit")

    def design(values: list[Value]) -> Array:
        table = pd.DataFrame({name: values} | condition)
        return profiles.raw_columns(cohort, table)[:, list(columns)]

    if is_discrete(covariate):
        return _steps(names, covariate, list(covariate.levels), design(list(covariate.levels)))
    numbers = np.unique(covariates.numbers(cohort, name))
    numbers = numbers[~np.isnan(numbers)]
    grid = numbers[np.unique(np.linspace(0, numbers.size - 1, _GRID).astype(int))]
    on_grid, median = design(grid.tolist()), float(_points(cohort, name)[0])
    if np.ptp(on_grid, axis=0).any() and (slopes := _slopes(grid, on_grid)) is not None:
        alone = [len(column.uses) == 1 for column in columns.values()]
        unit = float(f"{1 / abs(slopes[alone.index(True)]):.3g}") if any(alone) else 1.0
        per = "per unit" if unit == 1 else f"per {unit:g}"
        return CovariateShape([Level(median), Level(median + unit)], per)
    if grid[0] > 0 and np.ptp(on_grid, axis=0).any() and _slopes(np.log(grid), on_grid) is not None:
        return CovariateShape([Level(median), Level(2 * median)], _DOUBLING)
    if len(distinct_rows([on_grid])[0]) <= _MOST_STEPS:
        values: list[Value] = [*covariate.levels] or numbers.tolist()
        steps = _steps(names, covariate, values, design(values))
        if len(steps.levels) <= _MOST_STEPS:
            return steps
    return CovariateShape([Level(value) for value in _points(cohort, name)])


def _slopes(along: Array, design: Array) -> Array | None:
    """Return each column's slope in `along`, or None unless all are straight lines."""
    slopes = (design[-1] - design[0]) / (along[-1] - along[0])
    off_line = design - design[0] - np.outer(along - along[0], slopes)
    return slopes if np.all(np.abs(off_line) <= 1e-8 * np.ptp(design, axis=0)) else None


def _steps(
    names: Names, covariate: Covariate, values: list[Value], design: Array
) -> CovariateShape:
    """Merge the values with the same row of `design` into levels. The reference's row is zero."""
    first, step = distinct_rows([design])
    recorded = np.arange(len(values)) if covariate.levels else np.array(values)
    levels = []
    for number in np.argsort(design[first].any(axis=1), kind="stable"):
        inside, words = np.flatnonzero(step == number), ""
        if inside.size > 1:
            runs = np.split(inside, np.flatnonzero((np.diff(inside) > 1) | covariate.is_factor) + 1)
            ends = [dict.fromkeys([values[run[0]], values[run[-1]]]) for run in runs]
            words = " or ".join(
                " to ".join(_short(names, covariate.name, value) for value in run) for run in ends
            )
        levels.append(Level(values[inside[0]], recorded[inside], words))
    return CovariateShape(levels)


def _short(names: Names, name: str, value: Value) -> str:
    return names.level(name, value) if isinstance(value, str) else f"{value:.6g}"
