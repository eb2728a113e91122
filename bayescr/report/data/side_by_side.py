"""A report's risks and hazard ratios by analysis: face value, corrected, joint and cut."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr.errors import BayescrError, SpecError, listing
from bayescr.estimands import face_value, standardised_risks, tracked_estimands
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.estimands.common import horizon
from bayescr.estimands.common.curve_request import INCIDENCE
from bayescr.estimands.common.fitted_regression import Inference
from bayescr.estimands.common.intervals import Intervals
from bayescr.estimands.common.measures import MEASURES
from bayescr.estimands.nonparametric import step_curves
from bayescr.estimands.nonparametric.step_curves import NonparametricCurves
from bayescr.estimands.tracked_estimands import EACH, Linear, Target, TargetQuantity
from bayescr.estimands.wald.estimated import Estimated
from bayescr.fitting import sampling_plan
from bayescr.messages import Remedy
from bayescr.report.data.primary_estimand import PrimaryEstimand
from bayescr.spec.estimand import HAZARD_RATIO
from bayescr.spec.sampling import Sampling
from bayescr.support import numerals
from bayescr.tipping.quick_fits import Cohorts, QuickFit, quick_fit
from bayescr.warning import recording

# The analyses' names. OWN is the fit itself, and OTHER is the cut of a joint fit, or the reverse.
FACE, OWN, OTHER = "face value", "own", "other"
NO_ERROR = "no error"
_MANY_ROWS = 10_000  # from which the priors of the hazards play no part
_MOVED, _NARROWED = 0.2, 0.85  # of a bias parameter's prior s.d., from which a cut is fitted
_APART = 0.75  # s.d. between two intervals' ends, from which both are shown
_NOTICEABLE = 0.2  # s.d., the least difference that is put down to the method
Source = Inference | NonparametricCurves


class Value(NamedTuple):
    """An estimate and the ends of its 95% interval."""

    estimate: float
    lower: float
    upper: float


class Row(NamedTuple):
    """One reported quantity, with its value under each analysis."""

    quantity: TargetQuantity
    values: dict[str, Value]  # by analysis
    kind: str = HAZARD_RATIO
    measure: str = ""
    time: float = np.nan

    def cell(self, analysis: str, before: str = "") -> str:
        """Format an analysis's estimate and interval, with `before` ahead of the ends."""
        if analysis not in self.values:
            return ""
        return self.quantity.scale.interval(*self.values[analysis], before)

    def point(self, analysis: str) -> str:
        """Format an analysis's estimate, to the precision that suits the fit's own interval."""
        return self.quantity.scale.point(self.values[analysis].estimate, *self.values[OWN][1:])

    def has(self, analysis: str) -> bool:
        """Return whether the analysis gives both an estimate and an interval."""
        return analysis in self.values and not np.isnan(self.values[analysis]).any()

    def side(self, analysis: str) -> str:
        """Say whether an analysis's interval lies above, lies below or includes the null value."""
        return numerals.side(*self.values[analysis][1:], self.quantity.scale.null or 0)

    @property
    def owes_gap_to_method(self) -> bool:
        """True if face value differs from this model with no error, in conclusion or in size.

        In size, their distances from the fit must differ by over a third of face value's.
        """
        if not (self.has(FACE) and self.has(NO_ERROR)):
            return False
        of_error, whole = self.distances(NO_ERROR)[0], self.distances(FACE)[0]
        concludes = self.quantity.scale.null is not None and self.side(FACE) != self.side(NO_ERROR)
        return concludes or bool(abs(whole - of_error) > max(whole / 3, _NOTICEABLE))

    def distances(self, analysis: str) -> np.ndarray:
        """Return how far an analysis's estimate, lower and upper ends are from the fit's.

        The unit is the fit's s.d., taken as its interval's width / 3.92. Ratios are logged.
        """
        both = np.array([self.values[OWN], self.values[analysis]])
        own, other = np.log(np.maximum(both, 1e-300)) if self.quantity.scale.is_ratio else both
        return np.abs(own - other) / max((own[2] - own[1]) / 3.92, 1e-300)


def cut_is_advised(posterior: Posterior) -> bool:
    """Return whether a warning of the fit advises the cut."""
    return any(finding.remedy == Remedy("cut", True) for finding in posterior.record.warnings)


def other_posterior(posterior: Posterior, primary: PrimaryEstimand) -> QuickFit | None:
    """Fit the joint posterior of a cut fit, or the cut of a joint fit if that may differ.

    The checks of every fit know nothing of groups, so with them any move of a bias parameter
    counts. See "The cut posterior" in docs/methods.md.
    """
    uncertain = posterior.constant("rate_is_bias").astype(bool)
    if not uncertain.any() or posterior.origin:
        return None
    draws = posterior.points.rates[:, uncertain]
    mean, sd = (posterior.constant(f"rate_prior_{name}")[uncertain] for name in ("mean", "sd"))
    moved = (np.abs(draws.mean(axis=0) - mean) > _MOVED * sd) | (draws.std(axis=0) < _NARROWED * sd)
    if not (posterior.is_cut or cut_is_advised(posterior) or (primary.groups and moved.any())):
        return None
    seed, cut = posterior.sampling.seed, not posterior.is_cut
    sampling = Sampling(seed, 500, method="laplace", cut=cut, progress=False)
    with suppress(BayescrError):
        return quick_fit(posterior.cohort, sampling, sampling_plan.draw)
    return None


def with_no_error(posterior: Posterior) -> Posterior | None:
    """Fit the model without its mechanisms, to tell their effect from that of the priors.

    With many events it would only repeat Cox's regression.
    """
    cohort = posterior.cohort
    if not cohort.spec.mechanisms or posterior.origin or len(cohort.x) >= _MANY_ROWS:
        return None
    if not cohort.axes[0].known.any() or cohort.missing_covariates:  # face value has no counterpart
        return None
    with suppress(BayescrError):
        plain = Cohorts(cohort.table, cohort.structure).of(replace(cohort.spec, mechanisms=()))
        sampling = Sampling(posterior.sampling.seed, 500, method="laplace", progress=False)
        return quick_fit(plain, sampling, sampling_plan.draw).posterior
    return None


def joint_and_cut_differ(rows: Sequence[Row]) -> bool:
    """Return whether the joint and the cut posterior are far apart in any row."""
    return any(row.has(OTHER) and row.distances(OTHER).max() > _APART for row in rows)


def of_target(target: Target, sources: Mapping[str, Inference]) -> list[Row]:
    """Return a row for each of the target's quantities, with its value under each source."""
    resolved = {name: target(source) for name, source in sources.items()}
    found = {name: resolved[name].intervals(source) for name, source in sources.items()}
    if FACE in found and isinstance(own := resolved[OWN], Linear):
        found[FACE] = own.beside(found[FACE])
    return _rows(resolved[OWN].quantities, found)


def risk_sources(
    posterior: Posterior,
    face: Estimated | None,
    others: Mapping[str, Inference],
    primary: PrimaryEstimand,
) -> dict[str, Source]:
    """Return the source of each analysis's risks, by name.

    Where covariates change, only curves without a model are the cohort's risks.
    """
    cohort = posterior.cohort
    if not cohort.changing:
        sources: dict[str, Source | None] = {FACE: None, OWN: posterior, **others}
        if face_value.is_corrected(posterior):
            sources[FACE] = face_value.for_outcomes(cohort, outcomes_of(primary), face)
    else:
        by = list(dict.fromkeys(name for group in primary.groups for name in group))
        if moving := [name for name in by if name in cohort.changing]:
            columns = listing(map(primary.names.column, moving))
            raise SpecError(f"Subjects move between the groups of {columns}.")
        method = step_curves.suitable_method(cohort)
        lacks_causes = method == "pav" and not cohort.axes[0].known.all()
        is_lumped = method != "pav" and len(cohort.states.causes) != 2
        if lacks_causes or is_lumped or primary.outcome not in cohort.states.causes:
            raise SpecError(
                "Without a model, they need a recorded cause for every event, and a whole cause."
            )
        if not all(isinstance(value, str) for group in primary.groups for value in group.values()):
            raise SpecError("Without a model, groups need a column with few values.")
        variance = "model" if _weights_are_counts(posterior) else None
        steps = step_curves.estimate(cohort, method, by, cohort.table, variance)
        sources = {FACE: steps.at_face_value(), OWN: steps}
    return {name: source for name, source in sources.items() if source is not None}


def outcomes_of(primary: PrimaryEstimand) -> list[str]:
    """Return the leading outcome, and then the other causes if it is a whole cause."""
    causes = primary.names.structure.states.causes
    others = [cause for cause in causes if cause != primary.outcome and primary.outcome in causes]
    return [primary.outcome, *others]


def of_risks(sources: Mapping[str, Source], primary: PrimaryEstimand) -> list[Row]:
    """Return each cause's incidence at the stated times, and any other curve that is followed."""
    rows = []
    followed = INCIDENCE if primary.kind == HAZARD_RATIO else primary.kind
    for kind in dict.fromkeys([INCIDENCE, followed]):
        question = standardised_risks.Question(
            primary.times, None, outcomes_of(primary), 0.95, primary.start, primary.at, kind
        )
        tables = {OWN: _tables(sources[OWN], question, primary)}
        for name in (name for name in sources if name != OWN):
            try:
                with recording(mute=True):
                    tables[name] = _tables(sources[name], question, primary)
            except BayescrError as failure:
                face_value.warn_left_out(failure)
        span = horizon.of_model(primary.names.structure, primary.times, primary.start)
        for measure, table in tables[OWN].items():
            shown = tracked_estimands.Shown(
                kind, measure, outcomes_of(primary), span, primary.groups or [{}]
            )
            found = {
                name: Intervals(*own[measure][list(Intervals._fields)].to_numpy().T)
                for name, own in tables.items()
            }
            of_measure = _rows(tracked_estimands.curve_quantities(shown, primary.names), found)
            rows += [
                row._replace(kind=kind, measure=measure, time=time)
                for row, time in zip(of_measure, table["time"], strict=True)
            ]
    return rows


def _weights_are_counts(posterior: Posterior) -> bool:
    """Return whether the posterior takes weights of no stated meaning as counts.

    If it does, so must its report.
    """
    spec = posterior.spec
    return spec.weighting is None and not spec.is_complex and bool(spec.weights)


def _tables(
    source: Source, question: standardised_risks.Question, primary: PrimaryEstimand
) -> dict[str, pd.DataFrame]:
    """Return the groups' curves and their comparisons, as a table for each measure."""
    measures = MEASURES if primary.groups else ()
    if not isinstance(source, NonparametricCurves):
        planned = standardised_risks.plan(source, question)
        compared = {name: standardised_risks.comparison_of(planned, name) for name in measures}
        return {EACH: standardised_risks.curves_of(planned)} | compared
    each = step_curves.curves(source, question.times, 0.95, question.start, question.kind)
    tables = {measure: step_curves.compare(source, question, measure) for measure in measures}
    chosen = [source.groups.names[group] for group in step_curves.chosen_groups(source, primary.at)]
    ordered = {}
    for measure, table in ({EACH: each} | tables).items():
        table = table if primary.groups else table.assign(group="")
        keys = product(chosen if measure == EACH else chosen[1:], outcomes_of(primary))
        by_key = dict(list(table.groupby(["group", "outcome"])))
        ordered[measure] = pd.concat(by_key[key] for key in keys)
    return ordered


def _rows(quantities: list[TargetQuantity], found: Mapping[str, Intervals]) -> list[Row]:
    def values(row: int) -> dict[str, Value]:
        return {
            name: Value(own.estimate[row], own.lower[row], own.upper[row])
            for name, own in found.items()
        }

    return [Row(quantity, values(row)) for row, quantity in enumerate(quantities)]
