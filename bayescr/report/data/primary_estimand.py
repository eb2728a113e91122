"""What a report leads with: the outcome, the groups, the time and the estimand."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescr import advice
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design import covariates
from bayescr.cohort.labels.names import Labels, Names
from bayescr.cohort.survival import sparse_risk_sets
from bayescr.errors import SpecError, choose, listing
from bayescr.estimands import main_cause, reported_hazard_ratios, tracked_estimands
from bayescr.estimands.common import groups, horizon
from bayescr.estimands.common.curve_request import INCIDENCE, KINDS
from bayescr.estimands.common.groups import At, Group
from bayescr.estimands.common.measures import DIFFERENCE, MEASURES
from bayescr.estimands.reported_hazard_ratios import ReportedRatio, usual_outcomes
from bayescr.estimands.tracked_estimands import EACH, Target
from bayescr.report.data.risk_curves import count_at_risk
from bayescr.spec import fields
from bayescr.spec.estimand import HAZARD_RATIO, Estimand
from bayescr.support import numerals
from bayescr.support.arrays import Array
from bayescr.tipping import search

_EARLY = 0.25  # the share of exits before which a sparse risk set moves the start
# At risk at the leading time: a share of the cohort or a count, and a count in each group.
_ENOUGH_SHARE, _ENOUGH_COUNT, _FEWEST = 0.05, 500, 10


class ReportOptions(NamedTuple):
    """The arguments of `Fit.report`."""

    times: ArrayLike | None = None
    start: float | None = None
    by: At = None
    outcome: fields.Label | None = None
    estimand: str | None = None
    measure: str | None = None
    threshold: float | None = None
    labels: Labels = None
    tipping_point: bool | None = None


class PrimaryEstimand(NamedTuple):
    """A report's options, checked against the cohort and with their defaults filled in."""

    asked: ReportOptions
    names: Names
    outcome: str
    groups: list[Group]  # none without `by`
    start: float | None
    times: Array
    time: float  # the one in the opening
    kind: str  # of the estimand
    measure: str
    lines: list[ReportedRatio]  # the outcome's hazard ratios

    @property
    def at(self) -> At:
        """The groups as an `at` argument, which is None if there are none."""
        return self.groups or None

    def in_order(self, table: pd.DataFrame) -> pd.DataFrame:
        """Put the rows of the leading cause first."""
        return main_cause.first_in(table, self.names.structure, self.outcome)

    @property
    def target(self) -> Target:
        """The quantities that are followed from one value of a bias parameter to the next."""
        if self.kind != HAZARD_RATIO:
            curve = Estimand(self.kind, self.time, self.at, measure=self.measure, start=self.start)
            return partial(tracked_estimands.of_estimand, curve, self.outcome, self.names)
        if self.groups and self.asked.estimand == HAZARD_RATIO:
            outcomes = usual_outcomes(self.names.structure.states, [self.outcome])
            ratio = Estimand(HAZARD_RATIO, at=self.at)
            return partial(tracked_estimands.of_estimand, ratio, outcomes, self.names)
        return partial(tracked_estimands.of_reported_ratios, self.lines, self.names)


def read(cohort: Cohort, asked: ReportOptions) -> PrimaryEstimand:
    """Check a report's options against the cohort, and fill in their defaults.

    It needs no fit, so that the command line can refuse a mistake before one.
    """
    structure = cohort.structure
    names = Names(cohort.spec, structure, cohort.covariates, asked.labels)
    wanted = [] if asked.by is None else groups.read(cohort.covariates, asked.by)
    if len(wanted) == 1:
        raise SpecError(
            f"{advice.argument('by')} needs two or more groups. The first is the reference."
        )
    if asked.outcome is None:
        outcome = main_cause.of_cohort(cohort)
    else:
        outcome = structure.states.select(asked.outcome)[0]
    start = _safe_start(cohort, asked.times) if asked.start is None else asked.start
    stated = horizon.round_times(structure, start) if asked.times is None else asked.times
    span = horizon.of_model(structure, stated, start)
    if span.times.max() <= span.start:
        raise SpecError(f"Give a time after {span.start:g}, where the curves start.")
    time = span.times.max() if asked.times is not None else _well_followed(cohort, wanted, span)

    has_risks = (bool(wanted) and not cohort.changing) or not structure.coefficients
    kind = asked.estimand or (INCIDENCE if has_risks else HAZARD_RATIO)
    choose("estimand", kind, (*KINDS, HAZARD_RATIO))
    if cohort.changing and asked.estimand in KINDS:
        raise SpecError(
            f"{listing(cohort.changing)} changes during follow-up, so the model gives hazard "
            "ratios but not the cohort's risks. Leave out the estimand."
        )
    measure = asked.measure or (DIFFERENCE if wanted else EACH)
    measure = choose("measure", measure, (*MEASURES, EACH))
    if measure != EACH and not wanted and kind != HAZARD_RATIO:
        raise SpecError(
            f"A {measure} needs groups. Give {advice.python_or_cli('by=COLUMN', '--by COLUMN')}."
        )
    if asked.threshold is not None:
        is_ratio = kind == HAZARD_RATIO
        scale = numerals.HAZARD_RATIO if is_ratio else tracked_estimands.scale_of(kind, measure, "")
        search.read_threshold(scale, asked.threshold)
    lines = reported_hazard_ratios.reported_ratios(
        cohort, names, usual_outcomes(structure.states, [outcome])
    )
    return PrimaryEstimand(
        asked, names, outcome, wanted, start, span.times, float(time), kind, measure, lines
    )


def _safe_start(cohort: Cohort, times: ArrayLike | None) -> float | None:
    """Return a start after the early sparse risk sets, unless an earlier time is wanted."""
    follow_up, structure = cohort.follow_up, cohort.structure
    latest = min(*structure.facts["stratum_ends"], np.quantile(follow_up.time, _EARLY))
    if times is not None:
        latest = min(latest, horizon.of_model(structure, times, None).times.min())
    return sparse_risk_sets.safe_start(span for span in cohort.sparse_spans if span.safe < latest)


def _well_followed(cohort: Cohort, wanted: list[Group], span: horizon.Horizon) -> float:
    """Return the last time with enough at risk, or else the time with the most."""
    follow_up = cohort.follow_up
    everybody = np.array(count_at_risk(follow_up, span.times, span.start))
    enough = everybody >= min(_ENOUGH_SHARE * cohort.structure.facts["subjects"], _ENOUGH_COUNT)
    for group in wanted:
        if (rows := covariates.having(cohort, cohort.covariates, group)) is not None:
            at_risk = count_at_risk(follow_up.take(rows), span.times, span.start)
            enough &= np.array(at_risk) >= _FEWEST
    return span.times[enough][-1] if enough.any() else span.times[everybody.argmax()]
