"""The hazard ratio between two profiles, which may name only the covariates that matter to it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design.coefficients import loadings
from bayescr.cohort.design.matrix import Column, Design
from bayescr.cohort.labels.names import Names
from bayescr.cohort.screening import derived_covariates
from bayescr.cohort.structure import Structure
from bayescr.errors import SpecError, listing
from bayescr.estimands.common import contrasts, groups, populations
from bayescr.estimands.common.contrasts import Outcomes
from bayescr.estimands.common.fitted_regression import Inference
from bayescr.estimands.common.groups import Group
from bayescr.spec.fields import label_key
from bayescr.support.arrays import Array
from bayescr.values import frames


class ProfilePair(NamedTuple):
    """The covariate values of a hazard ratio's numerator and denominator."""

    profile: Group
    reference: Group


class ProfileRatio(NamedTuple):
    """A pair's hazard ratio for one outcome, on (after, until]. None is unbounded."""

    outcome: str
    members: Array  # (K,)
    pair: ProfilePair
    after: float | None
    until: float | None
    change: Array  # (P,) in the columns that apply then
    is_exact: bool = True  # it is between those very values, and not bands or doublings like them

    def words(self, names: Names) -> str:
        """Name the two profiles and the period, for a table or a sentence."""
        return names.versus(*self.pair) + names.period(self.after, self.until)


def read_pairs(inference: Inference, profile: object, reference: object) -> list[ProfilePair]:
    """Read the user's profiles, and pair each with its own reference or with the only one."""
    profiles, references = (_read(inference, stated) for stated in (profile, reference))
    if len(references) == 1:
        references *= len(profiles)
    if len(references) != len(profiles):
        raise SpecError(
            f"There are {len(profiles)} profiles, but {len(references)} references. Give one "
            "reference, or one for each."
        )
    if inference.has_rows:
        derived_covariates.check_groups(inference.cohort, [*profiles, *references])
    return list(map(ProfilePair, profiles, references))


def against_first(inference: Inference, at: groups.At) -> list[ProfilePair]:
    """Pair each later group of `at` with the first."""
    first, *later = groups.read(inference.covariates, at)
    if not later:
        raise SpecError("A hazard ratio needs two or more groups. The first is the reference.")
    if inference.has_rows:
        derived_covariates.check_groups(inference.cohort, [first, *later])
    return [ProfilePair(group, first) for group in later]


def ratios(
    inference: Inference | Cohort, pairs: Sequence[ProfilePair], outcomes: Outcomes
) -> list[ProfileRatio]:
    """List the pairs' hazard ratios by outcome, pair and period.

    An outcome whose formula has none of a pair's covariates is left out.
    """
    structure = inference.structure
    names, members = contrasts.select_outcomes(structure.states, outcomes)
    active = [columns_of(structure, states) for states in members]
    for pair in pairs:
        _check(inference, pair, [column for own in active for column in own.values()])
    both = raw_columns(inference, [group for pair in pairs for group in pair])
    found = []
    for name, states, columns in zip(names, members, active, strict=True):
        for pair, change in zip(pairs, both[::2] - both[1::2], strict=True):
            if not any(pair.profile.keys() & set(column.uses) for column in columns.values()):
                continue
            differing = {key for key, value in pair.profile.items() if value != pair.reference[key]}
            moved = [column for column in columns.values() if differing & set(column.uses)]
            for after, until, applies in _periods(structure.design, moved):
                found.append(ProfileRatio(name, states, pair, after, until, change * applies))
    return found


def weights(inference: Inference, wanted: Sequence[ProfileRatio]) -> Array:
    """Return the combination of the coefficients that is each log hazard ratio, (ratios, C)."""
    structure = inference.structure
    column, _ = loadings(structure.coefficients, structure.states.size)
    if not wanted:
        return np.zeros((0, column.size))
    states = structure.states  # which have no subtypes in a whole cause's face-value analysis
    members = [
        ratio.members if ratio.members.size == states.size else states.select(ratio.outcome)[1]
        for ratio in wanted
    ]
    changes = np.array([ratio.change[column] for ratio in wanted])
    return changes * contrasts.in_outcomes(structure, np.array(members), inference.case_mix())


def columns_of(structure: Structure, members: Array) -> dict[int, Column]:
    """Return the design's columns, by position, in the hazard of any of the states `members`."""
    return {
        coefficient.column: structure.design.columns[coefficient.column]
        for coefficient in structure.coefficients
        if np.abs(coefficient.loading) @ members
    }


def raw_columns(inference: Inference | Cohort, profiles: Sequence[Group] | pd.DataFrame) -> Array:
    """Return the design (profiles, P), neither centred nor cut into periods.

    A covariate that a profile does not name takes its typical value.
    """
    design = inference.structure.design
    table = pd.DataFrame(profiles)
    for name in design.variables:
        typical = inference.covariates[name].typical
        stated = table[name] if name in table else pd.Series(np.nan, table.index)
        if stated.isna().any():
            if typical is None:
                raise SpecError(
                    f"Give {name!r} in both profiles too, since this fit was saved without its "
                    "rows."
                )
            filled = stated.astype(object).where(stated.notna(), typical)
            table[name] = filled if name in table else typical
    sources = design.sources(table)
    by_column = [sources[column.source] for column in design.columns]
    return np.reshape(by_column, (len(by_column), len(table))).T


def _read(inference: Inference, stated: object) -> list[Group]:
    # Rows of the data, which has other columns too.
    if isinstance(stated, pd.Series) or frames.is_frame(stated):
        table = populations.as_table(stated)
        limits.check(len(table), limits.PROFILES, "profiles", "Ask for some at a time.")
        rows = table.to_dict("records")
        known = set(map(label_key, inference.covariates))
        in_model = ({key: row[key] for key in row if label_key(key) in known} for row in rows)
        return [group for row in in_model for group in _read(inference, row)]
    if not isinstance(stated, Mapping) or not stated:
        raise SpecError(f"A profile must give values, as in {{'age': 70}}, not {stated!r}.")
    return groups.read(inference.covariates, stated)


def _check(inference: Inference | Cohort, pair: ProfilePair, columns: list[Column]) -> None:
    """Refuse a pair that has no hazard ratio, or omits a covariate on which that depends."""
    profile, reference = pair
    if in_one := profile.keys() ^ reference.keys():
        raise SpecError(f"Give {listing(sorted(in_one))} in both profiles, or in neither.")
    differing = {name for name in profile if profile[name] != reference[name]}
    if strata := [name for name in inference.spec.strata if name in differing]:
        raise SpecError(
            f"{listing(strata)} is a stratum, whose levels have their own baselines and so no "
            "hazard ratio. Compare their risks instead."
        )
    partners = [name for column in columns if differing & set(column.uses) for name in column.uses]
    if unstated := [name for name in dict.fromkeys(partners) if name not in profile]:
        raise SpecError(
            f"The hazard ratio of {listing(sorted(differing))} depends on {listing(unstated)}. "
            "Give that a value in both profiles."
        )


def _periods(
    design: Design, moved: list[Column]
) -> Iterator[tuple[float | None, float | None, Array]]:
    """Yield each period between the `moved` columns' knots, and the columns (P,) that apply."""
    knots = sorted({column.until for column in moved if column.until is not None})
    for after, until in pairwise([None, *knots, None]):
        end = np.array(until or np.inf)
        yield after, until, np.array([design.applies(column, end) for column in design.columns])
