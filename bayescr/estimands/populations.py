"""The people for whom a curve is wanted: a row of `newdata`, or the whole cohort."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from bayescr.arrays import Array, distinct_rows
from bayescr.cohort import covariates, ties
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.follow_up import read_strata
from bayescr.cohort.structure import Structure
from bayescr.cohort.versions import Versions, with_values
from bayescr.errors import AssumptionWarning, DataError, listing, warn
from bayescr.estimands import groups
from bayescr.estimands.groups import Group
from bayescr.protocol import Paths
from bayescr.spec import fields
from bayescr.spec.specification import Specification

_CHUNK = 1000  # patterns whose curves are held at once
_AS_AGE = 0.7  # a rank correlation with the known hazard
_FOLLOWED = 2000  # rows from which a large cohort's weights in a draw are judged


# The known hazard of each row, if the model has one.
PathsOf = Callable[[pd.DataFrame], Paths | None]


@dataclass(frozen=True)
class Population:
    """Covariate patterns over which a curve is averaged. The weights sum to 1 over all strata."""

    x: Array  # (periods, patterns, P); periods end at the design's knots
    stratum: Array
    weight: Array
    # The weights in a draw, or at some parameters, if they depend on them.
    varying: Callable[[Any], Array] | None = None
    # (subjects, patterns): each subject's part in the weights, if they are a cohort's.
    subjects: scipy.sparse.csr_array | None = None
    people: float = 0.0  # how many those subjects count for
    group: str = ""  # the values that they were all given
    known: Paths | None = None  # each pattern's hazard that one state's baseline multiplies
    # Of some patterns, a cheaper way to their weights in a draw, as multiples of `weight`.
    change_of: Callable[[Array], Callable[[Any], Array]] | None = None

    @property
    def size(self) -> int:
        return self.weight.size

    def at(self, point: Any) -> Population:
        if self.varying is None:
            return self
        return Population(self.x, self.stratum, self.varying(point), known=self.known)

    def take(self, patterns: Array | slice) -> Population:
        known = self.known and self.known.take(patterns)
        return Population(
            self.x[:, patterns], self.stratum[patterns], self.weight[patterns], known=known
        )

    def mean_known(self, start: float, ends: Array) -> Array:
        """(patterns, bins): the mean of the known hazard in each."""
        assert self.known is not None
        edges = np.r_[start, ends]
        widths = np.diff(edges)
        return np.diff(self.known.cumulative(edges)) / np.where(widths > 0, widths, 1.0)

    def by_stratum(self) -> Iterator[tuple[int, Array]]:
        """Each stratum, with the positions of its patterns a few at a time."""
        order = np.argsort(self.stratum, kind="stable")
        for patterns in np.split(order, np.flatnonzero(np.diff(self.stratum[order])) + 1):
            for first in range(0, patterns.size, _CHUNK):
                yield int(self.stratum[patterns[0]]), patterns[first : first + _CHUNK]

    def sample(self, most: int, beta: Array) -> Population:
        """At most `most` patterns, spread evenly over the range of risk."""
        if self.size <= most:
            return (
                self
                if self.change_of is None
                else self._weighted(np.arange(self.size), self.weight)
            )
        log_risk = (self.x[0] @ beta).sum(axis=1)
        if self.known is not None:
            log_risk += np.log(self.known.level() + 1e-300)
        by_risk = np.lexsort((log_risk, self.stratum))
        chosen = by_risk[self.weight[by_risk].cumsum().searchsorted((np.arange(most) + 0.5) / most)]
        return self._weighted(chosen, np.full(most, 1 / most))

    def _weighted(self, chosen: Array, weight: Array) -> Population:
        """Those patterns, whose new weights vary in proportion to their old ones."""
        change = self.change_of and self.change_of(chosen)

        def varying(point: Any) -> Array:
            ratio = change(point) if change else self.at(point).weight[chosen] / self.weight[chosen]
            return weight * ratio / (weight @ ratio)

        return replace(self.take(chosen), weight=weight, varying=self.varying and varying)


class ClassWeights(NamedTuple):
    """Pr(version | recorded covariates), each (V,).

    They must move with the parameters: a lower sensitivity raises the hazard ratio and changes who
    is taken to be exposed, and in the cohort's average curve the two cancel. With gaps they are
    given the outcome too, since who has a gap may depend on it.
    """

    central: Array
    at: Callable[[Any], Array]
    # If it is given, this takes the place of `at`, for the lines of some rows.
    among: Callable[[Array], Callable[[Any], Array]] | None = None

    def among_survivors(self, subject: Array, surviving: Array) -> ClassWeights:
        """Bayes' rule, given each version's subject and chance of having reached the start."""

        def updated(shares: Array) -> Array:
            joint = shares * surviving
            return joint / np.bincount(subject, joint)[subject]

        return ClassWeights(updated(self.central), lambda point: updated(self.at(point)))


class Central(NamedTuple):
    """The hazards at the estimate, or at the posterior mean."""

    beta: Array  # (P, K)
    centre: Array | float  # the covariates' origin
    cumulative: Callable[[Array, int], Array]  # of increasing times and a stratum: (times, K)


def class_survival(cohort: Cohort, central: Central, start: float) -> Array:
    """(V,): the chance of no event before `start`, up to a factor for each subject."""
    follow_up, versions = cohort.follow_up, cohort.versions
    hazard = np.zeros(versions.subject.size)
    for stratum in np.unique(follow_up.stratum):
        rows = np.flatnonzero(follow_up.stratum == stratum)
        ends = np.minimum([follow_up.entry[rows], follow_up.time[rows]], start)
        times, place = np.unique(ends, return_inverse=True)
        at_entry, at_exit = central.cumulative(times, int(stratum))[place.reshape(2, -1)]
        row, lines = versions.lines_of(rows)
        risk = np.exp((versions.x[lines] - central.centre) @ central.beta)
        cumulative = at_exit - at_entry
        if (known := cohort.known_hazard) is not None:  # whose baseline is constant
            expected = np.diff(known.paths.take(rows).cumulative(ends.T))[:, 0]
            cumulative[:, known.state] *= expected / np.maximum(ends[1] - ends[0], 1e-300)
        np.add.at(hazard, versions.version[lines], (risk * cumulative[row]).sum(axis=1))
    least = np.minimum.reduceat(hazard, versions.first)
    return np.exp(np.maximum(least[versions.subject] - hazard, -500))


def of_cohort(
    cohort: Cohort, classes: ClassWeights | None, start: float, group: Group, paths_of: PathsOf
) -> Population:
    """Everybody who is followed beyond `start`, with the covariates of their first row after it.

    The values of `group` take the place of their own.
    """
    follow_up, design = cohort.follow_up, cohort.structure.design
    later = np.flatnonzero(follow_up.time > ties.just_after(start))
    everybody = later.size == follow_up.time.size
    rows = follow_up.first_rows if everybody else later[follow_up.take(later).first_rows]
    subject, weight = follow_up.subject[rows], follow_up.weight[rows]

    versions = Versions.certain(follow_up, cohort.x) if classes is None else cohort.versions
    place, lines = versions.lines_of(rows)
    central = np.ones(versions.subject.size) if classes is None else classes.central
    x, stratum = _columns(cohort, versions, lines, group), _strata(cohort, rows, group)[place]
    known = paths_of(groups.given(cohort.table.iloc[follow_up.row[rows]], group))
    if known and group:
        _check_moves_the_table(cohort, rows, group, known, paths_of)
    known = known and known.take(place)
    examples, pattern = distinct_rows([stratum, x, *(known.keys if known else ())])

    def by_line(shares: Array) -> Array:
        return weight[place] * shares[versions.version[lines]]

    def by_pattern(shares: Array) -> Array:
        return np.bincount(pattern, by_line(shares)) / weight.sum()

    def change_of(patterns: Array) -> Callable[[Any], Array]:
        assert classes is not None and classes.among is not None
        wanted, asked = np.unique(patterns, return_inverse=True)
        some = np.unique(place[np.isin(pattern, wanted)])
        some = np.sort(np.random.default_rng(0).permutation(some)[:_FOLLOWED])
        own, shares = np.flatnonzero(np.isin(place, some)), classes.among(rows[some])
        counted = weight[place[own]] * np.isin(pattern[own], wanted)
        position = np.minimum(wanted.searchsorted(pattern[own]), wanted.size - 1)

        def totals(of_lines: Array) -> Array:
            return np.bincount(position, counted * of_lines, wanted.size)[asked] + 1e-300

        before = totals(central[versions.version[lines[own]]])
        return lambda point: totals(shares(point)) / before

    applies = [
        [design.applies(column, np.array(end)) for column in design.columns]
        for end in _period_ends(cohort.structure)
    ]
    parts = by_line(central) / weight.sum(), (subject[place], pattern)
    return Population(
        x=x[examples] * np.array(applies)[:, None, :],
        stratum=stratum[examples],
        weight=by_pattern(central),
        varying=None if classes is None else lambda point: by_pattern(classes.at(point)),
        subjects=scipy.sparse.csr_array(parts, (versions.counts.size, examples.size)),
        people=float(weight.sum()),
        group=groups.name_of(group),
        known=known and known.take(examples),
        change_of=change_of if classes and classes.among else None,
    )


def _check_moves_the_table(
    cohort: Cohort, rows: Array, group: Group, given: Paths, paths_of: PathsOf
) -> None:
    """Warn if a covariate stands for age, but the life table reads age from another column."""
    table = cohort.table.iloc[cohort.follow_up.row[rows]]
    own = paths_of(table)
    if own is None or not np.array_equal(own.level(), given.level()):
        return
    for name in group:
        values = pd.Series(covariates.as_recorded(table, cohort.covariates[name]))
        if np.ptp(own.level()) and abs(values.corr(pd.Series(own.level()), "spearman")) > _AS_AGE:
            warn(
                AssumptionWarning,
                f"{name!r} goes with the life table's hazard, but is none of its columns. So "
                "everybody keeps their own place in the table, whatever value they are given. Use "
                "one column for both, or give newdata.",
            )


def _strata(cohort: Cohort, rows: Array, group: Group) -> Array:
    if not _any_named(cohort.spec.strata, group):
        return cohort.follow_up.stratum[rows]
    table = groups.given(cohort.table.iloc[cohort.follow_up.row[rows]], group)
    return read_strata(cohort.spec.strata, table, cohort.structure.strata)[0]


def _columns(cohort: Cohort, versions: Versions, lines: Array, group: Group) -> Array:
    """(lines, P), not yet cut into periods."""
    design = cohort.structure.design
    if not _any_named(design.variables, group):
        x = versions.x[lines]
        if design.knots:  # a cut column is zero outside its period, so the sum restores it
            source = np.array([column.source for column in design.columns])
            x = x @ (source[:, None] == source)
        return x
    table = cohort.table.iloc[cohort.follow_up.row[versions.row[lines]]]
    table = with_values(table, versions.values, versions.version[lines])
    sources = design.sources(groups.given(table, group))
    return np.transpose([sources[column.source] - column.centre for column in design.columns])


def _any_named(names: Iterable[str], group: Group) -> bool:
    return not set(map(fields.label_key, names)).isdisjoint(map(fields.label_key, group))


def names_strata(spec: Specification, given: Iterable[object]) -> bool:
    return set(map(fields.label_key, spec.strata)) <= set(map(fields.label_key, given))


def of_newdata(
    spec: Specification, structure: Structure, table: pd.DataFrame, paths_of: PathsOf
) -> Population:
    """Each row is a pattern of weight 1."""
    design = structure.design
    given = [fields.label_key(name) for name in table.columns]
    needed = [*design.variables, *spec.strata]
    if absent := [name for name in needed if fields.label_key(name) not in given]:
        raise DataError(
            f"newdata also needs {listing(absent)}. Without newdata, curves are averaged over the "
            "cohort."
        )
    sources, count = design.sources(table), len(table)
    x = np.stack([design.arrange(sources, np.full(count, end)) for end in _period_ends(structure)])
    stratum, _ = read_strata(spec.strata, table, structure.strata)
    return Population(x, stratum, np.ones(count), known=paths_of(table))


def as_table(newdata: object) -> pd.DataFrame:
    if isinstance(newdata, pd.Series | dict):
        values = dict(newdata)
        has_columns = any(np.ndim(value) for value in values.values())
        newdata = pd.DataFrame(values if has_columns else [values])
    if not isinstance(newdata, pd.DataFrame) or len(newdata) == 0:
        raise DataError(
            "newdata must be a DataFrame or a dict, with a value for each covariate and stratum."
        )
    return newdata


def _period_ends(structure: Structure) -> list[float]:
    return [*structure.design.knots, structure.edges[-1]]
