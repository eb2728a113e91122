"""What all the events truly were, from the review and the recorded totals alone.

This is a Bayesian bootstrap (Rubin 1981) of the reviewed events, with half an imagined event in
each cell of recorded against true. In each draw those with one recorded cause are weighted up to
its total, and to its means of whatever being chosen went with. No hazard plays any part.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from bayescr.cohort.cohort import Cohort
from bayescr.mechanisms.reviewed.factor import ReviewedRate
from bayescr.mechanisms.reviewed.sample import Review
from bayescr.support.arrays import Array, distinct_rows

IMAGINED = 0.5  # the pseudo-count in each cell of recorded against true
_DRAWS, _FEWEST_DRAWS, _WORK = 20_000, 300, 1_000_000  # the last is draws x distinct events
_ROUNDS, _RIDGE = 15, 0.01  # of the tilt, which must stay finite where nobody was reviewed


class Resampled(NamedTuple):
    """The bootstrap's draws. The first is the estimate, with no noise and nothing imagined."""

    case: Array  # (rows,) one of the alike events that each row stands for
    row: Array  # (cases,) each reviewed one's, and otherwise -1
    recorded: Array  # (rows,)
    mass: Array  # (draws, rows, true causes) in the cohort's weighted events
    stands_for: Array  # (recorded causes,) the mean mass of one reviewed event
    selection: dict[int, list[str]]  # by recorded cause: the terms that were matched

    def tables(self, rows: Array | None = None) -> Array:
        """Return (draws, recorded, true): the events in the marked `rows`, or in all."""
        rows = np.ones(self.case.size) if rows is None else rows
        by_label = np.eye(self.mass.shape[2])[self.recorded] * rows[:, None]
        return by_label.T @ self.mass


class _Label(NamedTuple):
    """The events with one recorded cause."""

    cases: Array  # (rows,) the first of each kind of reviewed event
    reviewed: Array  # all of them
    kind: Array  # and the row of each
    alike: Array  # (rows,) how many each stands for
    design: Array  # (rows, m) of the selection, without its intercept
    others: Array  # the events that were not reviewed
    other_design: Array
    terms: list[str]


def resample(review: Review, rates: Sequence[ReviewedRate], cohort: Cohort) -> Resampled:
    """Draw the Bayesian bootstrap of the reviewed events, weighted up to all events."""
    rng, cases = np.random.default_rng(0), cohort.follow_up.take(cohort.follow_up.cases)
    causes = range(len(cohort.states.causes))
    labels = [_label(review, rates, cohort, label) for label in causes]
    draws = int(np.clip(_WORK // sum(own.cases.size for own in labels), _FEWEST_DRAWS, _DRAWS))
    bootstrapped = _bootstrapped(labels, cases.cluster, draws, rng)
    masses, row, first = [], np.full(cases.time.size, -1), 0
    for label, own in enumerate(labels):
        seen = bootstrapped[:, first : first + own.cases.size]
        if review.true[own.cases[0]] < 0:
            mass = seen[:, :, None] * _as_stated(rates, cohort, review, label)
        else:
            possible = _possible(rates, cohort, label, own.cases)
            imagined = IMAGINED * possible * (own.alike / own.alike.sum())[:, None]
            mass = rng.gamma(imagined, size=(draws, *possible.shape))
            mass[0] = 0
            mass[:, np.arange(own.cases.size), review.true[own.cases]] += seen
        mass *= (cases.weight / cases.repeats)[own.cases, None]
        masses.append(_weighted_up(mass, own, cases.weight, cases.repeats, rng))
        row[own.reviewed], first = first + own.kind, first + own.cases.size
    return Resampled(
        case=np.concatenate([own.cases for own in labels]),
        row=row,
        recorded=np.repeat(causes, [own.cases.size for own in labels]),
        mass=np.concatenate(masses, axis=1),
        stands_for=np.array(
            [mass[0].sum() / own.alike.sum() for mass, own in zip(masses, labels, strict=True)]
        ),
        selection={label: own.terms for label, own in enumerate(labels)},
    )


def _bootstrapped(
    labels: list[_Label], cluster: Array | None, draws: int, rng: np.random.Generator
) -> Array:
    """Return (draws, rows): random counts, the true ones first. A cluster's move together."""
    alike = np.concatenate([own.alike for own in labels])
    if cluster is None:
        return np.vstack([alike, rng.gamma(alike, size=(draws - 1, alike.size))])
    _, unit = np.unique(cluster[np.concatenate([own.cases for own in labels])], return_inverse=True)
    return np.vstack([alike, alike * rng.exponential(size=(draws - 1, unit.max() + 1))[:, unit]])


def _label(review: Review, rates: Sequence[ReviewedRate], cohort: Cohort, label: int) -> _Label:
    """Group alike reviewed events of one recorded cause. With none, all stand for themselves."""
    cases = cohort.follow_up.take(cohort.follow_up.cases)
    among = np.flatnonzero(review.recorded == label)
    seen = review.true[among] >= 0
    design, terms = np.ones((among.size, 1)), list[str]()
    if seen.any() and not seen.all():
        design, terms = review.selection(cohort, label)
    seen = seen if seen.any() else ~seen
    reviewed = among[seen]
    keys = [review.true, cases.weight / cases.repeats, *(each.design for each in rates), review.z]
    keys += [each.where[cohort.follow_up.cases] for each in rates]
    keys += [] if cases.cluster is None else [cases.cluster]
    examples, kind = distinct_rows([design[seen], *(key[reviewed] for key in keys)])
    count = np.bincount(kind, cases.repeats[reviewed])
    firsts, slopes = reviewed[examples], design[seen][examples, 1:]
    return _Label(firsts, reviewed, kind, count, slopes, among[~seen], design[~seen, 1:], terms)


def _possible(rates: Sequence[ReviewedRate], cohort: Cohort, label: int, cases: Array) -> Array:
    """Mark (cases, causes) the true causes that could have this record."""
    possible = np.zeros((cases.size, len(cohort.states.causes)))
    possible[:, label] = 1
    for rate in rates:
        if rate.recorded == label and not rate.never:
            possible[rate.where[cohort.follow_up.cases[cases]], rate.true] = 1
    return possible


def _as_stated(rates: Sequence[ReviewedRate], cohort: Cohort, review: Review, label: int) -> Array:
    """Return (causes,): the true shares of an unreviewed recorded cause, by the stated rates."""
    rows, shares = cohort.follow_up, np.zeros(len(cohort.states.causes))
    weight, known = rows.weight[rows.cases], review.recorded >= 0
    for rate in rates:
        if rate.recorded == label and rate.stated is not None:
            chance = rate.stated.at_cases(rows)
            others = known & (review.recorded != label) & (review.true >= 0)
            by_label = np.bincount(review.recorded[known], weight[known])
            seen = np.bincount(review.recorded[others], weight[others], by_label.size)
            truly = others & (review.true == rate.true)
            inflation = (by_label / np.maximum(seen, 1e-300))[review.recorded[truly]]
            odds = (chance / (1 - chance))[truly]
            shares[rate.true] += (inflation * weight[truly]) @ odds / by_label[label]
    shares *= min(1, 0.9 / max(shares.sum(), 1e-300))
    shares[label] = 1 - shares.sum()
    return shares


def _weighted_up(
    mass: Array, own: _Label, weight: Array, repeats: Array, rng: np.random.Generator
) -> Array:
    """Weight each row by 1 + exp(z'lambda), the inverse of a logistic chance of being chosen."""
    if not own.others.size:
        return mass
    weight, variance = weight[own.others], weight[own.others] ** 2 / repeats[own.others]
    effective, mean = weight.sum() ** 2 / variance.sum(), weight @ own.other_design / weight.sum()
    total = weight.sum() * rng.gamma(effective, size=len(mass)) / effective
    target = np.tile(mean, (len(mass), 1))
    if mean.size:
        centred = (own.other_design - mean) / weight.sum()
        covariance = (centred.T * variance) @ centred
        target += rng.multivariate_normal(0 * mean, covariance, len(mass), method="eigh")
    total[0], target[0] = weight.sum(), mean
    by_row = np.maximum(mass.sum(axis=2), 1e-300)
    return mass * (1 + total[:, None] * _tilted(by_row, own.design, target) / by_row)[:, :, None]


def _tilted(mass: Array, design: Array, target: Array) -> Array:
    """Return (draws, rows): shares in proportion to `mass exp(z'lambda)`, with mean z `target`."""
    slopes, log_mass = np.zeros(target.shape), np.log(mass)
    squares = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    for _ in range(_ROUNDS if design.size else 0):
        shares = scipy.special.softmax(log_mass + slopes @ design.T, axis=1)
        mean = shares @ design
        spread = (shares @ squares).reshape(*target.shape, -1) - mean[:, :, None] * mean[:, None, :]
        ridge = _RIDGE / max(len(design), 10)
        score = target - mean - ridge * slopes
        step = np.linalg.solve(spread + ridge * np.eye(design.shape[1]), score[..., None])[..., 0]
        slopes += step / np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
        if np.abs(step).max() < 1e-3:
            break
    return scipy.special.softmax(log_mass + slopes @ design.T, axis=1)
