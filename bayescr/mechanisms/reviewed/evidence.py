"""What the review and any stated priors say of the rates. A cut posterior keeps this."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from bayescr.cohort.cohort import Cohort
from bayescr.mechanisms.reviewed.factor import SLOPE_SD, ReviewedRate
from bayescr.mechanisms.reviewed.resampling import IMAGINED, Resampled
from bayescr.parameters.vector import LearntPriors, like, normal_scores
from bayescr.spec.priors import Beta, Normal
from bayescr.support.arrays import Array

_ROUNDS = 25  # the most Newton steps of a logistic regression
_DISCRETENESS = 0.5  # added to the variance of a count of errors, by `continuity_corrected`


class ReviewEvidence(NamedTuple):
    """The distributions of the rates' parameters, given the review and any stated priors."""

    beliefs: LearntPriors  # of the elements that are not fixed
    alone: dict[str, Beta]  # of each plain rate that has a stated prior, without that prior
    scores: list[Array]  # the normal score of each belief in each draw of the review


def evidence_of(
    reviewed_rates: Sequence[ReviewedRate], drawn: Resampled, reviewed: Array, cohort: Cohort
) -> ReviewEvidence:
    """Fit each rate to the bootstrap's draws, and combine it with any stated prior.

    `reviewed` (causes,) marks the recorded causes that have a reviewed event. See docs/methods.md,
    "Evidence on the rates".
    """
    rng, count = np.random.default_rng(1), len(drawn.mass) - 1
    by_name: dict[str, Beta | Normal] = {}
    alone, scores = {}, []
    for position, rate in enumerate(reviewed_rates):
        if rate.never:
            continue
        draws = None
        if reviewed[rate.recorded]:
            draws = _regression(reviewed_rates[: position + 1], drawn, cohort, rng)
        if draws is not None and rate.is_logit:
            draws = _with_normal_priors(draws, list(rate.priors.values()), rng)
        for element, (name, prior) in enumerate(rate.priors.items()):
            if isinstance(prior, float):
                continue
            belief, score = prior, rng.normal(size=count)
            if draws is not None:
                belief, share = like(prior, draws[:, element]), 1.0
                if isinstance(belief, Beta) and isinstance(prior, Beta) and rate.stated:
                    alone[name], belief = belief, _with_counts(belief, prior)
                    share = min((alone[name].a + alone[name].b) / (belief.a + belief.b), 1)
                elif isinstance(belief, Beta):
                    belief = continuity_corrected(belief)
                scored = normal_scores(draws[:, element])
                score = np.sqrt(share) * scored + np.sqrt(1 - share) * score
            by_name[name] = belief
            scores.append(score)
    return ReviewEvidence(LearntPriors.of(by_name, scores), alone, scores)


def continuity_corrected(review: Beta) -> Beta:
    """Widen a rate's distribution, as if its count of errors had a further variance of a half.

    A count is discrete, so at some true rates Jeffreys' 95% interval covers only 88%. This one
    covers about 94% at the worst, and is a few percent wider.
    """
    size = review.a + review.b
    mean = review.a / size
    variance = mean * (1 - mean) / (size + 1) + _DISCRETENESS / (size + 1) ** 2
    smaller = max(mean * (1 - mean) / variance - 1, size / 4)
    return Beta(mean * smaller, (1 - mean) * smaller)


def _with_counts(review: Beta, stated: Beta) -> Beta:
    """Return the review's beta, with the stated prior's counts in place of the imagined ones."""
    return Beta(stated.a + max(review.a - IMAGINED, 0), stated.b + max(review.b - IMAGINED, 0))


def _regression(
    so_far: Sequence[ReviewedRate], drawn: Resampled, cohort: Cohort, rng: np.random.Generator
) -> Array | None:
    """Return (draws, m): the last rate's logistic regression, among the events that reach it.

    Each draw's slopes are pulled towards a draw from their prior. None if no event could tell.
    """
    *earlier, own = so_far
    rows = cohort.follow_up.cases[drawn.case]
    reach = own.where[rows].copy()
    for other in earlier:
        if other.true == own.true:
            reach &= ~((drawn.recorded == other.recorded) & other.where[rows])
    mass = drawn.mass[1:, :, own.true] / drawn.stands_for[own.recorded]  # so an error counts as one
    reach &= mass.any(axis=0)
    mass, wrong = mass[:, reach], drawn.recorded[reach] == own.recorded
    if wrong.all() or not wrong.any():
        return None

    repeats = cohort.follow_up.repeats[cohort.follow_up.cases]
    centre = np.average(own.design, axis=0, weights=repeats)
    scale = np.sqrt(np.average((own.design - centre) ** 2, axis=0, weights=repeats))
    centre[0], scale[np.ptp(own.design, axis=0) == 0] = 0.0, 1.0
    design = (own.design[drawn.case[reach]] - centre) / scale
    errors, others = (np.maximum(mass @ marked, 1e-12) for marked in (wrong, ~wrong))
    coefficients = np.zeros((len(mass), scale.size))
    coefficients[:, 0] = np.log(errors / others)
    precision = np.r_[1e-12, np.full(scale.size - 1, SLOPE_SD**-2)]
    pulled_to = rng.normal(0, SLOPE_SD, coefficients.shape)
    squares = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    for _ in range(_ROUNDS if scale.size > 1 else 0):
        chance = scipy.special.expit(coefficients @ design.T)
        score = (mass * (wrong - chance)) @ design - precision * (coefficients - pulled_to)
        information = ((mass * chance * (1 - chance)) @ squares).reshape(*score.shape, -1)
        step = np.linalg.solve(information + np.diag(precision), score[..., None])[..., 0]
        coefficients += step / np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
        if np.quantile(np.abs(step), 0.999) < 1e-3:
            break
    coefficients /= scale
    coefficients[:, 0] -= coefficients @ centre
    return coefficients


def _with_normal_priors(
    draws: Array, priors: list[float | Normal | Beta], rng: np.random.Generator
) -> Array:
    """Apply Kalman's update to each draw, by a draw from the stated `Logit`."""
    mean, sd = np.array(
        [(prior.mean, prior.sd) if isinstance(prior, Normal) else (prior, 0) for prior in priors]
    ).T
    covariance = np.atleast_2d(np.cov(draws.T))
    gain = np.linalg.solve(covariance + np.diag(sd**2), covariance)
    return draws + (rng.normal(mean, sd, draws.shape) - draws) @ gain
