"""Cause-specific regression (Cox 1972), which takes the record at face value."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy

import frequentist as fq
from bayescr import advice
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.survival.follow_up import FollowUp
from bayescr.cohort.survival.risk_sets import risk_sets
from bayescr.errors import DataWarning, SpecError, choose
from bayescr.estimators import inputs
from bayescr.support.arrays import Array
from bayescr.warning import warn


def cox(cohort: Cohort, notes: list[str], *, ties: str = "breslow") -> fq.Result:
    """Fit a Cox model for each recorded cause, censoring the events whose state is not known."""
    notes.append("The record is taken at face value.")
    if not cohort.complete.all():
        warn(
            DataWarning,
            "unknown_causes_censored",
            f"'cox' censors the {cohort.count_cases(~cohort.complete)} events whose cause is not "
            f"fully known. {advice.ESTIMATE} keeps them.",
            count=cohort.count_cases(~cohort.complete),
        )
    return _known_only(cohort, ties, delete=False)


def complete_case(
    cohort: Cohort, notes: list[str], *, incomplete: str = "delete", ties: str = "breslow"
) -> fq.Result:
    """Fit a Cox model for each recorded cause, deleting or censoring the incomplete cases."""
    delete = choose("way to treat incomplete cases", incomplete, ("delete", "censor")) == "delete"
    count = cohort.count_cases(~cohort.complete)
    notes.append(f"{count} incomplete cases were {'deleted' if delete else 'censored'}.")
    return _known_only(cohort, ties, delete=delete)


def _known_only(cohort: Cohort, ties: str, *, delete: bool) -> fq.Result:
    choose("way to treat ties", ties, ("breslow", "efron"))
    sets, x, rows, complete = risk_sets(cohort), cohort.x, cohort.follow_up, cohort.complete
    kept = np.ones(sets.size, dtype=bool)
    if not complete.all():
        hidden = np.isin(np.arange(sets.size), rows.cases[~complete])
        if delete:
            kept = ~np.isin(rows.subject, rows.subject[hidden])
        if np.unique(rows.stratum[kept]).size < sets.n_strata and cohort.small_strata is None:
            raise SpecError(
                "Deleting the incomplete cases empties a stratum. Use "
                f"{advice.option('incomplete', 'censor', '--option incomplete=censor')}."
            )
        sets, x = sets.subset(kept, rows.event & ~hidden), x[kept]
    state = cohort.compatible[complete].argmax(axis=1)
    result = _where_possible(sets, x, state, inputs.effects(cohort), ties)
    if not kept.all():
        result = _among_everybody(result, rows, kept)
    return replace(result, causes=np.where(complete[:, None], cohort.compatible, np.nan))


def _among_everybody(result: fq.Result, rows: FollowUp, kept: Array) -> fq.Result:
    """Number the subjects and strata as the cohort does. The deleted have no influence."""
    subjects, strata = np.unique(rows.subject[kept]), np.unique(rows.stratum[kept])
    hazards = result.hazards
    assert result.influence is not None and hazards is not None

    def padded(influence: Array) -> Array:
        everybody = np.zeros((rows.subject.max() + 1, influence.shape[1]))
        everybody[subjects] = influence
        return everybody

    def renumbered(baselines: fq.Hazards) -> fq.Hazards:
        direct = baselines.direct
        assert direct is not None
        return replace(
            baselines,
            strata=strata[baselines.strata],
            direct=lambda slopes: padded(direct(slopes)),
            chances=baselines.chances and renumbered(baselines.chances),
        )

    influence = padded(result.influence)
    return replace(result, influence=influence, hazards=lambda: renumbered(hazards()))


def _where_possible(
    sets: fq.RiskSets, x: Array, cause: Array, effects: fq.Effects, ties: str
) -> fq.Result:
    """Fit each cause that has a solution, and leave the others' coefficients NaN.

    Causes that share a coefficient stand or fall together.
    """

    def fit(chosen: Array) -> fq.Result:
        some = fq.Effects(effects.column[chosen], effects.loading[chosen])
        return fq.cox(sets, x, cause, effects=some, ties=ties)

    solved = np.zeros(effects.column.size, dtype=bool)
    try:
        return fit(~solved)
    except fq.NoSolutionError:
        enters = effects.loading != 0
        count, group = scipy.sparse.csgraph.connected_components(enters @ enters.T, directed=False)
        if count == 1:
            raise
        for linked in range(count):
            with suppress(fq.NoSolutionError):
                fit(group == linked)
                solved |= group == linked
        if not solved.any():
            raise
    return _with_unsolved(fit(solved), solved)


def _with_unsolved(part: fq.Result, solved: Array) -> fq.Result:
    """Widen a result for the `solved` coefficients to all of them."""
    place, hazards = np.eye(solved.size)[solved], part.hazards
    assert part.model is not None and part.influence is not None and hazards is not None

    def widened(baselines: fq.Hazards) -> fq.Hazards:
        chances = baselines.chances and widened(baselines.chances)
        return replace(baselines, jacobian=baselines.jacobian @ place, jumps=None, chances=chances)

    return fq.Result(
        parameters=np.where(solved, part.parameters @ place, np.nan),
        size=solved.size,
        sandwich=place.T @ part.sandwich @ place,
        model=place.T @ part.model @ place,
        influence=part.influence @ place,
        hazards=lambda: widened(hazards()),
    )
