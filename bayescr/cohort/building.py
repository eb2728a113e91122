"""From a specification and a table to a `Cohort`: the record at face value, then each mechanism."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr.cohort.cohort import BoundMechanism, Cohort, RecordedAxis, with_time
from bayescr.cohort.design.clusters import check_levels, count_within, with_clusters
from bayescr.cohort.design.coefficients import formulas_by_cause, list_coefficients
from bayescr.cohort.design.matrix import Design
from bayescr.cohort.design.missing_covariates import missing_in, with_placeholders
from bayescr.cohort.design.selection import select
from bayescr.cohort.design.weights import read_weights
from bayescr.cohort.structure import Structure
from bayescr.cohort.survival.events import Events, read_events
from bayescr.cohort.survival.follow_up import FollowUp, read_follow_up
from bayescr.cohort.survival.small_strata import small_strata
from bayescr.cohort.survival.states import States, read_states
from bayescr.cohort.survival.strata import read_strata
from bayescr.cohort.survival.time_grid import interval_edges
from bayescr.errors import BayescrError, DataError, message_of
from bayescr.formula import rank
from bayescr.spec.outcome import unit_of
from bayescr.spec.specification import Specification
from bayescr.support.arrays import Array, distinct_rows
from bayescr.warning import recording


def build_cohort(spec: Specification, data: pd.DataFrame, saved: Structure | None = None) -> Cohort:
    """Return the validated cohort, with its mechanisms bound.

    `saved` pins the knots and cut points to those of an earlier fit of the same data.
    """
    return with_mechanisms(at_face_value(spec, data, saved), spec)


def at_face_value(
    spec: Specification, data: pd.DataFrame, saved: Structure | None = None
) -> Cohort:
    """Return the cohort with no mechanism bound. Only the mechanisms' `needs` bear on it."""
    with recording() as warnings:
        cohort = _read(spec, data, saved)
    return replace(cohort, warnings=tuple(warnings))


def with_mechanisms(face_value: Cohort, spec: Specification) -> Cohort:
    """Return the cohort with the mechanisms of `spec` bound to it, in order of rank."""
    cohort = replace(face_value, spec=spec)
    with recording() as warnings:
        for kind in sorted(BoundMechanism.__subclasses__(), key=lambda kind: kind.declaration.rank):
            if (declared := spec.of_kind(kind.declaration)) or kind.is_implied:
                cohort = kind.bind(declared, cohort)
    return replace(cohort, warnings=tuple(dict.fromkeys([*face_value.warnings, *warnings])))


def complete_cases(cohort: Cohort) -> Cohort:
    """Return the cohort of the subjects who have no gap in a covariate, with the same design."""
    spec, structure = cohort.spec, cohort.structure
    others = [each for each in spec.mechanisms if not each.needs(spec).incomplete]
    spec = replace(spec, missing="drop", mechanisms=others)
    try:
        with recording(mute=True):
            table, kept = select(spec, cohort.table, as_saved=True)
            own = at_face_value(spec, table)
            if (own.states, own.structure.strata) != (structure.states, structure.strata):
                raise DataError("They lack a cause, a subtype or a stratum.")
            facts = own.structure.facts | {"dropped": structure.facts["dropped"] + int(sum(~kept))}
            edges = np.r_[own.structure.edges, structure.design.knots]
            same = replace(structure, edges=np.unique(edges).tolist(), facts=facts)
            return replace(build_cohort(spec, table, same), warnings=cohort.warnings)
    except BayescrError as failure:
        raise DataError(
            f"The complete cases cannot be analysed alone. {message_of(failure).packed}"
        ) from failure


def _read(spec: Specification, data: pd.DataFrame, saved: Structure | None) -> Cohort:
    table, kept = select(spec, data, as_saved=saved is not None)
    weight = read_weights(spec, table)
    events = read_events(spec, table, weight if spec.weighting == "counts" else np.ones(len(table)))
    stratum, strata = read_strata(spec.strata, table)
    unsplit = read_follow_up(spec, table, events, stratum, weight)
    unsplit = with_clusters(spec, table, unsplit).in_effective_events(events.allowed)
    cases = with_time(table, unsplit, unsplit.cases)
    states, traits = read_states(spec.outcome.traits, events, cases)

    gaps = missing_in(spec, table)
    filled = with_placeholders(table, gaps)
    if saved is None:
        on_record = spec.background_cause is None or not events.allowed.all()
        formulas = formulas_by_cause(spec, states.causes, on_record or states.size == 1)
        design, sources = Design.fit(formulas, filled, unsplit, spec.time_varying or {})
        _check_size(design, unsplit)
        edges = interval_edges(spec, unsplit, design.knots, table.index, states.size * len(strata))
        facts = _counts(unsplit) | {
            "dropped": int(np.sum(~kept)),
            "labels": [list(meaning) for meaning in events.meanings],
            "patterns": _missing_traits(unsplit, events, states, traits),
            "unit": unit_of(spec.outcome),
            "weighs_late_entry": True,  # an older fit's averages keep their answers
        }
        coefficients = list_coefficients(spec, states, design, formulas)
        structure = Structure(states, design, coefficients, edges, strata, facts)
    else:
        structure, design, sources = saved, saved.design, saved.design.fitted_sources(filled)

    follow_up = unsplit.split(design.knots)
    if design.knots:
        sources = {name: values[follow_up.row] for name, values in sources.items()}
    x = design.arrange(sources, follow_up.time)
    _check_design(structure, x, follow_up)
    check_levels(follow_up, x, [column.name for column in design.columns])
    axes = _axes(states, events, traits)
    return Cohort(spec, table, kept, structure, follow_up, x, axes, small_strata(unsplit), gaps)


def _axes(states: States, events: Events, traits: Array) -> list[RecordedAxis]:
    """Return what was recorded of the cause and of each trait.

    `traits` is (cases, traits): the recorded levels, or -1 for a gap.
    """
    axes = [RecordedAxis(states.causes, states.cause, events.allowed)]
    for trait, names in enumerate(states.traits.values()):
        recorded = traits[:, [trait]]
        allowed = (recorded == np.arange(len(names))) | (recorded < 0)
        axes.append(RecordedAxis(names, states.levels[:, trait], allowed))
    return axes


def _check_size(design: Design, unsplit: FollowUp) -> None:
    """Refuse a design that would be too large once its rows are split at the knots."""
    knots = np.array(design.knots)
    splits = knots.searchsorted(unsplit.time) - knots.searchsorted(unsplit.entry, "right")
    cells = float(np.sum(splits + 1)) * len(design.columns)
    cure = "Give time_varying fewer times."
    limits.check(cells, limits.DESIGN_CELLS, "cells in the design", cure)


def _check_design(structure: Structure, x: Array, follow_up: FollowUp) -> None:
    """Refuse a formula whose columns are collinear, within strata if there are any."""
    within = ""
    if len(structure.strata) > 1:
        within = " within strata"
        residual = x - pd.DataFrame(x).groupby(follow_up.stratum).transform("mean").to_numpy()
        x = np.where(np.abs(residual) > 1e-12 * np.abs(x).max(axis=0, initial=0), residual, 0.0)
    for encoder in structure.design.encoders:
        names = {
            position: column.name
            for position, column in enumerate(structure.design.columns)
            if column.source in encoder.names
        }
        matrix = x if len(names) == x.shape[1] else x[:, list(names)]
        rank.full_rank(matrix, list(names.values()), within=within)


def _counts(follow_up: FollowUp) -> dict[str, Any]:
    repeats = follow_up.repeats
    counts = {
        "rows": int(repeats.sum()),
        "subjects": int(repeats[follow_up.first_rows].sum()),
        "events": int(repeats[follow_up.cases].sum()),
        "entry_rounded": follow_up.entry_rounded,
        "person_time": float(follow_up.weight @ (follow_up.time - follow_up.entry)),
        "stratum_ends": pd.Series(follow_up.time).groupby(follow_up.stratum).max().tolist(),
    }
    if follow_up.cluster is not None:
        counts["clusters"] = int(follow_up.cluster.max() + 1)
        counts["stratum_clusters"] = count_within(follow_up, follow_up.stratum).tolist()
    return counts


def _missing_traits(
    follow_up: FollowUp, events: Events, states: States, traits: Array
) -> list[list[Any]]:
    """Return each set of missing traits with its count of cases, smallest and commonest first."""
    if states.divided is None:
        return []
    could_be_divided = events.allowed[:, states.divided]
    absent = traits[could_be_divided] < 0
    examples, pattern = distinct_rows([absent])
    names = [list(compress(states.traits, row)) for row in absent[examples]]
    counts = np.bincount(pattern, follow_up.repeats[follow_up.cases][could_be_divided]).astype(int)
    patterns = zip(names, counts.tolist(), strict=True)
    return [list(pair) for pair in sorted(patterns, key=lambda pair: (len(pair[0]), -pair[1]))]
