"""The analysis that believes the record, to set beside a corrected one."""

from __future__ import annotations

from dataclasses import replace

from bayescr.cohort.building import build_cohort
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.survival import ties
from bayescr.errors import BayescrError, ConvergenceWarning, message_of
from bayescr.estimands.common import contrasts
from bayescr.estimands.common.contrasts import Outcomes
from bayescr.estimands.common.fitted_regression import Inference
from bayescr.estimands.wald.estimated import Estimated
from bayescr.estimators.methods import FACE_VALUE
from bayescr.estimators.solving import solve
from bayescr.support.arrays import Array
from bayescr.warning import recording, warn


def is_corrected(inference: Inference) -> bool:
    """Tell whether a regression allows for errors or gaps that face value would ignore."""
    if isinstance(inference, Estimated) and inference.method in FACE_VALUE:
        return False
    cohort = inference.cohort
    return bool(inference.spec.mechanisms or cohort.missing_covariates) or not cohort.complete.all()


def caveat(cohort: Cohort) -> str:
    """Return a sentence on the subjects whom the face-value analysis leaves out, if any."""
    count = cohort.count_subjects(cohort.incomplete)
    return f" It leaves out the {count:,} subjects with gaps in covariates." if count else ""


def cox(cohort: Cohort) -> Estimated | None:
    """Fit Cox's model to the recorded causes.

    Returns None if no cause is on record, or with a warning if there is no solution.
    """
    if not cohort.axes[0].known.any():
        return None
    try:
        with recording(mute=True):
            return Estimated(solve(cohort, "cox", {}))
    except BayescrError as failure:
        warn_left_out(failure)
        return None


def times_in_follow_up(face: Estimated, times: Array) -> Array:
    """Return the `times` within its follow-up, which ends sooner if the last subject has a gap."""
    return times[times <= ties.just_after(face.cohort.structure.edges[-1])]


def warn_left_out(failure: BayescrError) -> None:
    """Warn that the face-value analysis failed and is left out."""
    text = f"The face-value analysis is left out: {message_of(failure).packed}"
    warn(ConvergenceWarning, "face_value_left_out", text)


def for_outcomes(
    cohort: Cohort, outcomes: Outcomes, solved: Estimated | None = None
) -> Estimated | None:
    """Fit the face-value Cox model for `outcomes`, without subtypes if all are whole causes.

    Nobody would censor a case for a missing trait when the outcome is the whole cause. `solved` is
    `cox(cohort)`, if that is at hand.
    """
    names, _ = contrasts.select_outcomes(cohort.states, outcomes)
    if cohort.states.divided is None or not set(names) <= set(cohort.states.causes):
        return solved or cox(cohort)
    spec = replace(cohort.spec, outcome=replace(cohort.spec.outcome, traits=None), mechanisms=())
    with recording(mute=True):
        undivided = build_cohort(spec, cohort.table)
    return cox(undivided)
