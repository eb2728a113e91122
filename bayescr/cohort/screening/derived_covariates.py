"""Covariates that are made from one another, so that one of them cannot change alone."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import permutations

import numpy as np
import pandas as pd
import scipy

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design import covariates
from bayescr.cohort.design.covariates import Value
from bayescr.errors import DataWarning, listing
from bayescr.support.arrays import Array
from bayescr.warning import warn

Group = Mapping[str, Value]
_SAMPLE = 5000  # subjects, among whom a relation is looked for
_NEARLY_FIXED = 0.9  # Chatterjee's correlation. Two normal variables reach it at r = 0.997.
_SMOOTH, _FEW_PAIRS = 0.7, 20  # the same among distinct pairs of values, unless they are few
_EXPECTED = 7  # subjects in a cell, from which it is empty by chance once in a thousand times
_CLEARLY_EXPECTED = 20  # the same among many cells, where a strong association empties some
_NEAREST = 0.03  # the share of the subjects who show what goes with a value
_AS_AGE = 0.7  # a rank correlation with the background hazard
_EXACT = 1e-4  # the share of a column's variance that rounding may leave


def check_groups(cohort: Cohort, groups: Sequence[Group], *, is_average: bool = False) -> None:
    """Warn if giving everybody a group's values makes people whom the cohort cannot have."""
    values = _values(cohort, cohort.covariates, _some_subjects(cohort))
    for name in dict.fromkeys(name for group in groups for name in group):
        own = [group for group in groups if name in group]
        tied = [
            other
            for other in _moving_with(values, name)
            if not all(_match(cohort, values[[name, other]].dropna(), group) for group in own)
        ]
        if others := dict.fromkeys([*tied, *_excluded(cohort, name, own, is_average)]):
            warn(
                DataWarning,
                "tied_covariates",
                f"{name!r} is tied to {listing(others)} in the cohort, so this result is for "
                "people who do not exist there. Give those columns matching values too, group by "
                "group. Or let the formula make them from one column, as C(stage) and "
                "age + I(age**2) do.",
                column=name,
                tied_to=list(others),
            )


def is_background_proxy(cohort: Cohort, name: str) -> bool:
    """Tell whether a covariate is a proxy for the background hazard's age, year or group."""
    if cohort.background is None or cohort.spec.is_background_column(name):
        return False
    rows = _some_subjects(cohort)
    paths, own = cohort.background.paths.take(rows), _values(cohort, [name], rows)[name]
    level = pd.Series(paths.level())
    if level.nunique() > 1 and abs(own.corr(level, "spearman")) > _AS_AGE:
        return True
    return any(_go_together(own, pd.Series(1.0 * key)) for key in paths.keys)


def _some_subjects(cohort: Cohort) -> Array:
    """Return some subjects' first rows, in random order, which breaks ties fairly."""
    first = cohort.follow_up.first_rows
    return np.random.default_rng(0).choice(first, min(first.size, _SAMPLE), replace=False)


def _values(cohort: Cohort, names: Iterable[str], rows: Array) -> pd.DataFrame:
    """Return numbers, or positions among a covariate's levels, with NaN for a gap."""
    table, found = cohort.table.iloc[cohort.follow_up.row[rows]], {}
    for name in names:
        recorded = covariates.as_recorded(table, cohort.covariates[name])
        found[name] = np.where(cohort.lacks([name])[rows], np.nan, recorded)
    return pd.DataFrame(found)


def _moving_with(values: pd.DataFrame, name: str) -> Iterator[str]:
    """Yield the covariates that are functions of this one, or it of them, or products with it."""
    others = values.drop(columns=name)
    yield from (other for other in others if _go_together(values[name], others[other]))
    whole = values.dropna()
    own, columns = whole[name].to_numpy(), whole.to_numpy()
    for partner in whole if len(whole) > _FEW_PAIRS else ():
        terms = np.column_stack([np.ones(own.size), own, whole[partner], own * whole[partner]])
        residual = columns - terms @ np.linalg.lstsq(terms, columns, rcond=None)[0]
        products = whole.columns[residual.var(axis=0) < _EXACT * columns.var(axis=0)]
        yield from products.difference([name, partner])


def _match(cohort: Cohort, pairs: pd.DataFrame, group: Group) -> bool:
    """Tell whether a group gives both columns, and the second as the nearest subjects have it."""
    if not group.keys() >= set(pairs):
        return False
    first, second = pairs.to_numpy().T
    own, other = (
        cohort.covariates[name].levels.index(value) if isinstance(value, str) else value
        for name, value in [(name, group[name]) for name in pairs]
    )
    if not (first.min() <= own <= first.max() and second.min() <= other <= second.max()):
        return True  # which has a warning of its own
    distance = np.abs(first - own)
    near = second[distance <= np.quantile(distance, _NEAREST)]
    margin = np.ptp(near) + _NEAREST * np.ptp(second)
    return bool(near.min() - margin <= other <= near.max() + margin)


def _go_together(first: pd.Series, second: pd.Series) -> bool:
    """Tell whether either is a function of the other, or nearly.

    Two traits of a centre are each a function of the other, but no smooth one, and do not count.
    """
    pairs = pd.DataFrame({"first": first, "second": second}).dropna()
    distinct = pairs.drop_duplicates()
    return any(
        _dependence(pairs[x], pairs[y]) > _NEARLY_FIXED
        and (
            len(distinct) <= _FEW_PAIRS
            or _dependence(distinct[x], distinct[y]) > _SMOOTH
            or np.count_nonzero(np.diff(distinct.sort_values(x)[y])) == 1  # at a threshold
        )
        for x, y in permutations(pairs)
    )


def _dependence(x: pd.Series, y: pd.Series) -> float:
    """Return Chatterjee's (2021) correlation: near 1 if y is a function of x, 0 if independent."""
    along_x = y.to_numpy()[np.argsort(x.to_numpy(), kind="stable")]
    at_most, at_least = (scipy.stats.rankdata(side, "max") for side in (along_x, -along_x))
    spread = 2.0 * np.sum(at_least * (along_x.size - at_least))
    return 1 - along_x.size * np.abs(np.diff(at_most)).sum() / spread if spread else 0.0


def _excluded(
    cohort: Cohort, name: str, groups: Sequence[Group], is_average: bool
) -> Iterator[str]:
    """Yield the covariates with a level that never goes with a group's, as among 0/1 columns."""
    levels = {other: each.levels for other, each in cohort.covariates.items() if each.levels}
    if name not in levels or name in cohort.changing:  # first rows do not show all its values
        return
    codes = _values(cohort, levels, cohort.follow_up.first_rows)
    for other in codes.columns.drop(name).difference(cohort.changing, sort=False):
        seen = codes.groupby([name, other]).size().unstack(fill_value=0)
        expected = np.outer(seen.sum(axis=1), seen.sum(axis=0)) / seen.to_numpy().sum()
        # A hazard ratio needs no such cell, unless the two could be 0/1 columns of one factor.
        fewest = _EXPECTED if seen.size == 4 else _CLEARLY_EXPECTED if is_average else np.inf
        never = {
            (levels[name][int(seen.index[row])], levels[other][int(seen.columns[column])])
            for row, column in np.argwhere((seen.to_numpy() == 0) & (expected >= fewest))
        }
        if any(
            group[name] == own and group.get(other, level) == level
            for group in groups
            for own, level in never
        ):
            yield other
