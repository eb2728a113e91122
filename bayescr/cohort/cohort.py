"""The validated cohort: a specification and a table, turned into the arrays that both sides
read.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescr.arrays import Array, distinct_rows
from bayescr.cohort.case_models import (
    AuxiliaryData,
    MissingnessData,
    read_auxiliary,
    read_missingness,
)
from bayescr.cohort.classes import Classes, read_classes
from bayescr.cohort.clusters import check_levels, count_within, with_clusters
from bayescr.cohort.coefficients import formulas_by_cause, list_coefficients
from bayescr.cohort.design import Design
from bayescr.cohort.events import Events, read_events
from bayescr.cohort.follow_up import FollowUp, read_follow_up, read_strata
from bayescr.cohort.intervals import interval_edges
from bayescr.cohort.matching import SmallStrata, small_strata
from bayescr.cohort.recording import Axis, Error, read_axes, stray_weights
from bayescr.cohort.selection import select
from bayescr.cohort.states import States, read_states
from bayescr.cohort.structure import Structure
from bayescr.cohort.thin import ThinSpan, thin_spans
from bayescr.cohort.weights import read_weights
from bayescr.errors import DataError, SpecError, recording
from bayescr.formula import rank
from bayescr.spec.mechanisms import Auxiliary, Misclassified, Missingness
from bayescr.spec.specification import Specification


@dataclass(frozen=True)
class Cohort:
    """Per-case arrays follow the order of `follow_up.cases`."""

    spec: Specification
    table: pd.DataFrame  # the rows and columns in use, as they were given
    kept: Array  # by row of the user's table
    structure: Structure
    follow_up: FollowUp
    x: Array  # (rows, P) centred, as recorded
    axes: list[Axis]  # the cause, then each trait
    stray: Array | None
    auxiliaries: list[AuxiliaryData]
    missingness: MissingnessData | None
    classes: Classes | None
    small_strata: SmallStrata | None
    warnings: list[str]
    # On the command line: how the file was read, and analysed.
    run: dict[str, Any] = field(default_factory=dict)

    @property
    def states(self) -> States:
        return self.structure.states

    @property
    def errors(self) -> list[Error]:
        return [error for axis in self.axes for error in axis.errors]

    @cached_property
    def compatible(self) -> Array:
        """(cases, K): the states that agree with each record, taken at face value."""
        return np.all([axis.agrees for axis in self.axes], axis=0)

    @cached_property
    def thin_spans(self) -> list[ThinSpan]:
        return thin_spans(self.follow_up, self.follow_up.stratum)

    def require_events(self) -> None:
        if not self.follow_up.cases.size:
            raise DataError(
                f"Everybody is censored in column {self.spec.outcome.event!r}, so there is "
                "nothing to fit. Only nonparametric() applies."
            )

    def without_strata(self) -> Cohort:
        """One baseline for everybody. Small strata go on being clusters."""
        facts = self.structure.facts | {
            "stratum_ends": self.structure.edges[-1:],
            "stratum_clusters": None,
        }
        return replace(
            self,
            spec=replace(self.spec, strata=()),
            structure=replace(self.structure, strata=[[]], facts=facts),
            follow_up=replace(self.follow_up, stratum=0 * self.follow_up.stratum),
        )

    def count_cases(self, among: Array) -> int:
        """The number of observed events in the cases that are marked."""
        return int(self.follow_up.repeats[self.follow_up.cases] @ among)

    @property
    def complete(self) -> Array:
        """(cases,): the record names one state."""
        return self.compatible.sum(axis=1) == 1

    @property
    def fixed_weights(self) -> Array:
        """(cases, K): the part of Pr(record | state) that has no parameters."""
        exact = np.all([axis.agrees | bool(axis.errors) for axis in self.axes], axis=0)
        return exact * (1.0 if self.stray is None else self.stray)


def with_time(
    spec: Specification, table: pd.DataFrame, follow_up: FollowUp, rows: Array
) -> pd.DataFrame:
    """Rows of the table whose time column holds follow-up as it is modelled."""
    chosen = table.iloc[follow_up.row[rows]].copy()
    chosen.isetitem(0, follow_up.time[rows])  # `select` puts the time column first
    return chosen


def build_cohort(spec: Specification, data: pd.DataFrame, saved: Structure | None = None) -> Cohort:
    """`saved` pins the knots and cut points to those of an earlier fit of the same data."""
    with recording() as warnings:
        table, kept = select(spec, data, as_saved=saved is not None)
        weight = read_weights(spec, table)
        events = read_events(
            spec, table, weight if spec.weighting == "counts" else np.ones(len(table))
        )
        stratum, strata = read_strata(spec.strata, table)
        whole = with_clusters(spec, table, read_follow_up(spec, table, events, stratum, weight))
        whole = whole.in_effective_events(events.allowed)
        cases = with_time(spec, table, whole, whole.cases)
        repeats = whole.repeats[whole.cases]
        states, traits = read_states(spec.outcome.traits, events, cases)
        if saved is None:
            formulas = formulas_by_cause(spec, states.causes)
            design, sources = Design.fit(formulas, table, whole, spec.time_varying or {})
            edges = interval_edges(
                spec, whole, design.knots, table.index, states.size * len(strata)
            )
        else:
            design = saved.design
            sources = saved.design.sources(table)
            edges = saved.edges
        follow_up = whole.split(design.knots)
        if design.knots:
            sources = {name: values[follow_up.row] for name, values in sources.items()}
        x = design.arrange(sources, follow_up.time)
        facts = _facts(whole, events, states, traits, int(np.sum(~kept))) | {
            "unit": spec.outcome._unit
        }
        structure = saved or Structure(
            states, design, list_coefficients(spec, states, design), edges, strata, facts
        )
        _check_design(structure, x, follow_up)
        check_levels(follow_up, x, [column.name for column in design.columns])

        axes = read_axes(spec, states, events.allowed, traits, table, follow_up)
        auxiliaries = [
            read_auxiliary(mechanism, states, cases, repeats)
            for mechanism in spec.of_kind(Auxiliary)
        ]
        missingness = [
            read_missingness(mechanism, states, axes, cases, repeats)
            for mechanism in spec.of_kind(Missingness)
        ]
        exposures = spec.of_kind(Misclassified)
        classes = read_classes(exposures, design, table, follow_up) if exposures else None
    if auxiliaries and states.size == 1:
        raise SpecError(
            "An auxiliary variable helps to tell causes apart, but there is only one. Leave it out."
        )
    stray = stray_weights(states, axes, follow_up.weight[follow_up.cases])
    return Cohort(
        spec,
        table,
        kept,
        structure,
        follow_up,
        x,
        axes,
        stray,
        auxiliaries,
        next(iter(missingness), None),
        classes,
        small_strata(whole),
        warnings,
    )


def _check_design(structure: Structure, x: Array, follow_up: FollowUp) -> None:
    stratified = len(structure.strata) > 1
    if stratified:
        residual = x - pd.DataFrame(x).groupby(follow_up.stratum).transform("mean").to_numpy()
        x = np.where(np.abs(residual) > 1e-12 * np.abs(x).max(axis=0, initial=0), residual, 0.0)
    for encoder in structure.design.encoders:
        own = {
            at: column.name
            for at, column in enumerate(structure.design.columns)
            if column.source in encoder.names
        }
        matrix = x if len(own) == x.shape[1] else x[:, list(own)]
        rank.full_rank(matrix, list(own.values()), within=" within strata" * stratified)


def _facts(
    follow_up: FollowUp, events: Events, states: States, traits: Array, dropped: int
) -> dict[str, Any]:
    patterns, repeats = [], follow_up.repeats
    if states.divided is not None:
        absent = traits[events.allowed[:, states.divided]] < 0
        first, group = distinct_rows([absent])
        names = [
            [trait for trait, gap in zip(states.traits, row, strict=True) if gap]
            for row in absent[first]
        ]
        counts = np.bincount(
            group, repeats[follow_up.cases][events.allowed[:, states.divided]]
        ).astype(int)
        patterns = sorted(
            zip(names, counts.tolist(), strict=True), key=lambda item: (len(item[0]), -item[1])
        )
    clusters = {}
    if follow_up.cluster is not None:
        in_strata = count_within(follow_up, follow_up.stratum).tolist()
        clusters = {"clusters": int(follow_up.cluster.max() + 1), "stratum_clusters": in_strata}
    return clusters | {
        "rows": int(repeats.sum()),
        "subjects": int(repeats[follow_up.first_rows].sum()),
        "events": int(repeats[follow_up.cases].sum()),
        "dropped": dropped,
        "entry_rounded": follow_up.entry_rounded,
        "person_time": float(follow_up.weight @ (follow_up.time - follow_up.entry)),
        "stratum_ends": pd.Series(follow_up.time).groupby(follow_up.stratum).max().tolist(),
        "labels": [list(meaning) for meaning in events.meanings],
        "patterns": [list(pattern) for pattern in patterns],
    }
