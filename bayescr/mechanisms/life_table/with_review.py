"""What a review and the life table together say of the rates and of the multiplier.

The review counts the true deaths of the table's cause. Over the expected deaths, that measures the
multiplier, with an error that goes with the rates' errors. Kalman's update by the multiplier's
prior then narrows them all. No hazard's form plays any part.
"""

from __future__ import annotations

import numpy as np
import scipy

from bayescr.cohort.background import BackgroundHazard
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.screening.assumptions import LEVEL
from bayescr.errors import PriorWarning
from bayescr.mechanisms.life_table import expected, multiplier
from bayescr.mechanisms.reviewed.bound_mechanism import BoundReview
from bayescr.parameters.vector import LearntPriors, like, quantile
from bayescr.spec.priors import Beta, Normal
from bayescr.support.arrays import Array
from bayescr.warning import warn


def beliefs(review: BoundReview, cohort: Cohort, hazard: BackgroundHazard) -> LearntPriors:
    """Update the review's beliefs, in their normal scores, by the multiplier's prior."""
    findings, measured = review.findings(cohort), _log_multiplier(review, cohort, hazard)
    mean, variance = hazard.log_multiplier
    stated = np.random.default_rng(2).normal(mean, np.sqrt(variance), measured.size)
    draws = np.vstack([measured, *findings.scores])
    gain = np.atleast_2d(np.cov(draws))[0] / (measured.var(ddof=1) + variance)
    log_multiplier, *scores = draws + gain[:, None] * (stated - measured)

    by_name: dict[str, Beta | Normal] = {}
    for (name, belief), own in zip(findings.beliefs.by_name.items(), scores, strict=True):
        levels = scipy.special.ndtr(np.clip(own, -8, 8))
        by_name[name] = like(belief, np.asarray(quantile(belief, levels)))
    if not variance:
        return LearntPriors.of(by_name, scores)
    by_name[multiplier.NAME] = Normal(log_multiplier.mean(), log_multiplier.std())
    return LearntPriors.of(by_name, [*scores, log_multiplier])


def check_agreement(review: BoundReview, cohort: Cohort, hazard: BackgroundHazard) -> None:
    """Warn if the review's count of true deaths is implausible under the stated multiplier."""
    measured, (mean, variance) = _log_multiplier(review, cohort, hazard), hazard.log_multiplier
    z = (measured.mean() - mean) / np.sqrt(measured.var() + variance)
    if scipy.special.ndtr(-abs(z)) < LEVEL / 2:
        middle, low, high = np.exp(np.quantile(measured, [0.5, 0.025, 0.975]))
        warn(
            PriorWarning,
            "review_against_multiplier",
            f"The review contradicts the life table's multiplier of {np.exp(mean):.3g}: by the "
            f"review alone it is {middle:.3g} (95% range {low:.3g} to {high:.3g}). A wrong "
            "multiplier pulls the rates with it. Widen its prior, or leave out the life table.",
        )


def _log_multiplier(review: BoundReview, cohort: Cohort, hazard: BackgroundHazard) -> Array:
    """Return (draws,): the log of the true deaths over the expected, by the review alone."""
    rows, drawn = cohort.follow_up, review.resampled(cohort)
    tables = drawn.tables()  # (draws, recorded, true)
    # Events of unknown cause count as the recorded causes that they are like.
    recorded = rows.weight[rows.cases] @ expected.recorded_shares(cohort, hazard)
    scale = recorded / np.maximum(tables[0].sum(axis=1), 1e-300)
    true = tables[1:, :, cohort.states.cause[hazard.state]] @ scale
    return np.log(true / (rows.weight @ hazard.expected))
