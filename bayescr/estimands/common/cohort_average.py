"""The cohort as a population: who counts in its average curve, and for how much."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design.latent_covariates import LatentCovariates, with_values
from bayescr.cohort.screening import derived_covariates
from bayescr.cohort.survival import ties
from bayescr.cohort.survival.strata import read_strata
from bayescr.errors import AssumptionWarning
from bayescr.estimands.common import groups, populations
from bayescr.estimands.common.groups import Group
from bayescr.estimands.common.populations import CentralHazards, EntryWeights, PathsOf, Population
from bayescr.spec import fields
from bayescr.support.arrays import Array, distinct_rows
from bayescr.warning import warn

_FOLLOWED = 2000  # rows from which a large cohort's weights in a draw are judged


class ClassWeights(NamedTuple):
    """Pr(candidate | recorded covariates), with shape (V,) for V candidates.

    They must move with the parameters: a lower sensitivity raises the hazard ratio and changes who
    is taken to be exposed, and in the cohort's average curve the two cancel. With gaps they are
    given the outcome too, since who has a gap may depend on it.
    """

    central: Array
    at: Callable[[Any], Array]
    # If given, this replaces `at` for the candidate rows of some rows of follow-up.
    among: Callable[[Array], Callable[[Any], Array]] | None = None

    def among_survivors(self, subject: Array, surviving: Array) -> ClassWeights:
        """Apply Bayes' rule, given each candidate's subject and chance of reaching the start."""

        def updated(shares: Array) -> Array:
            joint = shares * surviving
            return joint / np.bincount(subject, joint)[subject]

        return ClassWeights(updated(self.central), lambda point: updated(self.at(point)))


def class_survival(cohort: Cohort, central: CentralHazards, start: float) -> Array:
    """Return each candidate's chance (V,) of no event before `start`, up to a factor by subject."""
    follow_up, latent = cohort.follow_up, cohort.latent_covariates
    hazard = np.zeros(latent.subject.size)
    for stratum in np.unique(follow_up.stratum):
        rows = np.flatnonzero(follow_up.stratum == stratum)
        ends = np.minimum([follow_up.entry[rows], follow_up.time[rows]], start)
        times, place = np.unique(ends, return_inverse=True)
        at_entry, at_exit = central.cumulative(times, int(stratum))[place.reshape(2, -1)]
        row, candidate_rows = latent.candidate_rows_of(rows)
        risk = np.exp((latent.x[candidate_rows] - central.centre) @ central.beta)
        cumulative = at_exit - at_entry
        if (background := cohort.background) is not None:  # whose baseline is constant
            expected = np.diff(background.paths.take(rows).cumulative(ends.T))[:, 0]
            cumulative[:, background.state] *= expected / np.maximum(ends[1] - ends[0], 1e-300)
        np.add.at(hazard, latent.candidate[candidate_rows], (risk * cumulative[row]).sum(axis=1))
    least = np.minimum.reduceat(hazard, latent.first)
    return np.exp(np.maximum(least[latent.subject] - hazard, -500))


class Members(NamedTuple):
    """The subjects of an average, with the weights of their candidates and of late entry."""

    rows: Array  # of follow-up: each one's first after the start
    classes: ClassWeights | None
    entry: EntryWeights | None = None  # by candidate row, if some entered after the start


def followed_beyond(cohort: Cohort, classes: ClassWeights | None, start: float) -> Members:
    """Return the subjects whose follow-up goes on after `start`."""
    follow_up = cohort.follow_up
    later = np.flatnonzero(follow_up.time > ties.just_after(start))
    everybody = later.size == follow_up.time.size
    rows = follow_up.first_rows if everybody else later[follow_up.take(later).first_rows]
    return Members(rows, classes)


def weigh_for_delayed_entry(
    cohort: Cohort, members: Members, start: float, central: CentralHazards, paths_of: PathsOf
) -> Members:
    """Weigh the late entrants, so that the members stand for the cohort at the `start`."""
    people, place, _ = _member_rows(cohort, members, {}, paths_of)
    entry = cohort.follow_up.entry[members.rows]
    weights = populations.weigh_late_entrants(
        people, entry[place], start, central, cohort.structure
    )
    return Members(members.rows[entry <= weights.latest], members.classes, weights)


class _MemberRows(NamedTuple):
    people: Population  # a pattern for each candidate row, weighted by its number of people
    place: Array  # of its subject among the members
    candidate: Array


def _member_rows(cohort: Cohort, members: Members, group: Group, paths_of: PathsOf) -> _MemberRows:
    """Return the members' candidate rows, with the values of `group` in place of their own."""
    follow_up, design, (rows, classes, _) = cohort.follow_up, cohort.structure.design, members
    latent = cohort.latent_covariates if classes else LatentCovariates.certain(follow_up, cohort.x)
    place, candidate_rows = latent.candidate_rows_of(rows)
    candidate = latent.candidate[candidate_rows]
    x = _columns(cohort, latent, candidate_rows, group)[None]
    if design.knots:
        ends = np.array(populations.period_ends(cohort.structure))
        x = x * np.transpose([design.applies(column, ends) for column in design.columns])[:, None]
    background = paths_of(groups.with_group_values(cohort.table.iloc[follow_up.row[rows]], group))
    if background:
        _check_moves_background(cohort, group)
    people = Population(
        x=x,
        stratum=_strata(cohort, rows, group)[place],
        weight=follow_up.weight[rows][place] * (classes.central[candidate] if classes else 1.0),
        background=background and background.take(place),
    )
    return _MemberRows(people, place, candidate)


def of_cohort(cohort: Cohort, members: Members, group: Group, paths_of: PathsOf) -> Population:
    """Collapse the members into patterns. The values of `group` take the place of their own."""
    follow_up, (rows, classes, entry) = cohort.follow_up, members
    people, place, candidate = _member_rows(cohort, members, group, paths_of)
    background_keys = people.background.keys if people.background else ()
    examples, pattern = distinct_rows([people.stratum, *people.x, *background_keys])
    for_entry = 1.0 if entry is None else entry.factor
    weight = follow_up.weight[rows][place] * for_entry  # before the candidates' probabilities

    def by_pattern(shares: Array) -> Array:
        return np.bincount(pattern, weight * shares[candidate]) / (weight @ shares[candidate])

    def change_of(patterns: Array) -> Callable[[Any], Array]:
        assert classes is not None and classes.among is not None
        wanted, asked = np.unique(patterns, return_inverse=True)
        some = np.unique(place[np.isin(pattern, wanted)])
        some = np.sort(np.random.default_rng(0).permutation(some)[:_FOLLOWED])
        own, shares = np.flatnonzero(np.isin(place, some)), classes.among(rows[some])
        counted = weight[own] * np.isin(pattern[own], wanted)
        position = np.minimum(wanted.searchsorted(pattern[own]), wanted.size - 1)

        def totals(probabilities: Array) -> Array:
            return np.bincount(position, counted * probabilities, wanted.size)[asked] + 1e-300

        before = totals(classes.central[candidate[own]])
        return lambda point: totals(shares(point)) / before

    share = people.weight * for_entry / np.sum(people.weight * for_entry)
    subject, subjects = follow_up.subject[rows], follow_up.subject.max() + 1
    parts = scipy.sparse.csr_array((share, (subject[place], pattern)), (subjects, examples.size))
    return replace(
        people.take(examples),
        weight=np.bincount(pattern, share),
        varying=None if classes is None else lambda point: by_pattern(classes.at(point)),
        subjects=parts,
        counts=np.bincount(subject, follow_up.weight[rows], subjects),
        late=entry and replace(entry.entrants, pattern=pattern[entry.entrants.pattern]),
        group=groups.name_of(group),
        change_of=change_of if classes and classes.among else None,
    )


def _check_moves_background(cohort: Cohort, group: Group) -> None:
    """Warn if `group` sets a stand-in for age, and not the background hazard's own column."""
    if any(map(cohort.spec.is_background_column, group)):
        return
    for name in group:
        if derived_covariates.is_background_proxy(cohort, name):
            warn(
                AssumptionWarning,
                "second_age_column",
                f"{name!r} goes with the {cohort.spec.background_name}'s hazard, but is none of "
                "its columns. So everybody keeps their own place in the table, whatever value "
                "they are given. Use one column for both, or give newdata.",
                column=name,
            )


def _strata(cohort: Cohort, rows: Array, group: Group) -> Array:
    """Return the stratum of each of `rows`, once it has the values of `group`."""
    if not _any_named(cohort.spec.strata, group):
        return cohort.follow_up.stratum[rows]
    table = groups.with_group_values(cohort.table.iloc[cohort.follow_up.row[rows]], group)
    return read_strata(cohort.spec.strata, table, cohort.structure.strata)[0]


def _columns(
    cohort: Cohort, latent: LatentCovariates, candidate_rows: Array, group: Group
) -> Array:
    """Return the design (candidate rows, P) with the values of `group`, not cut into periods."""
    design = cohort.structure.design
    if not _any_named(design.variables, group):
        x = latent.x[candidate_rows]
        if design.knots:  # a cut column is zero outside its period, so the sum restores it
            source = np.array([column.source for column in design.columns])
            x = x @ (source[:, None] == source)
        return x
    table = cohort.table.iloc[cohort.follow_up.row[latent.row[candidate_rows]]]
    table = with_values(table, latent.values, latent.candidate[candidate_rows])
    sources = design.sources(groups.with_group_values(table, group))
    return np.transpose([sources[column.source] - column.centre for column in design.columns])


def _any_named(names: Iterable[str], group: Group) -> bool:
    return not set(map(fields.label_key, names)).isdisjoint(map(fields.label_key, group))
