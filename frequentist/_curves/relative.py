"""Net survival and crude probabilities of death from a background hazard, without causes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from frequentist._core.base import Array, HoldsFunctions, InputError
from frequentist._core.risk_sets import RiskSets, check_strata, sum_by

_KNOTS = 250  # between which a subject's expected hazard and weight are taken to be straight
_STEP = 1e-4  # of the finite difference in the log of the multiplier
_ESTIMANDS = ("cumulative_hazard", "incidence", "time_lost")


class _Span(NamedTuple):
    """The follow-up between two knots, cut into pieces at every entry and exit."""

    rows: Array
    weights: Array
    first: Array  # row i is at risk in the pieces first[i] <= m < after[i]
    after: Array
    died: Array  # in the last of them
    way: Array  # (pieces + 1,) from 0 at one knot to 1 at the next
    width: float

    def total(self, values: Array) -> Array:
        """Return the weighted sum (pieces,) of `values` (rows,) over those at risk."""
        size, weighted = self.way.size, self.weights * values
        change = np.bincount(self.after, weighted, size) - np.bincount(self.first, weighted, size)
        return change[::-1].cumsum()[::-1][1:]

    def of_deaths(self, values: Array) -> Array:
        """Return the weighted sum (pieces,) of `values` (rows,) over those who die."""
        return np.bincount(self.after - 1, self.died * self.weights * values, self.way.size - 1)

    def while_at_risk(self, values: Array) -> Array:
        """Sum `values` (pieces,) over the pieces in which each row is at risk: (rows,)."""
        running = np.r_[0, values.cumsum()]
        return running[self.after] - running[self.first]

    def inverse(self, totals: Array) -> Array:
        """Return 1 / `totals`, or 0 in a piece with nobody at risk."""
        size = self.way.size
        count = (np.bincount(self.first, None, size) - np.bincount(self.after, None, size)).cumsum()
        return np.divide(1, totals, out=np.zeros(totals.size), where=count[:-1] > 0)


_Spans = Iterator[tuple[_Span, Array, Array]]


class _Reached(NamedTuple):
    value: Array  # (outcomes,)
    slopes: Array  # (n, outcomes) in each row's weight


@dataclass(frozen=True)
class RelativeCurves(HoldsFunctions):
    """Curves that set a cohort's deaths against those expected of a background hazard.

    Each method gives estimates and standard errors, from each subject's influence.

    Attributes:
        sets: The follow-up, in which every death is an event.
        expected: Gives the population's cumulative hazard of some rows (r,) at a time, up to a
            constant for each.
        log_multiplier: Of that hazard.
        variance: Of that log, which is added to the errors.
        start: The curves are for those who are alive at this time.
    """

    sets: RiskSets
    expected: Callable[[Array, float], Array]
    log_multiplier: float = 0.0
    variance: float = 0.0
    start: float = 0.0

    def cumulative_hazard(self, times: ArrayLike, stratum: int = 0) -> tuple[Array, Array]:
        """Return minus the log net survival (times, 1) of Pohar Perme, Stare and Esteve (2012).

        With `W_i = exp(L_i)` the inverse of a subject's expected survival:

            dH(t) = (sum_i W_i dN_i - sum_i Y_i W_i dL_i) / sum_i Y_i W_i

        The net survival is its product integral, and can rise.
        """
        return self._with_errors("cumulative_hazard", times, stratum)

    def cumulative_incidence(self, times: ArrayLike, stratum: int = 0) -> tuple[Array, Array]:
        """Return the crude probabilities (times, 2) of excess and of expected death.

        After Cronin and Feuer (2000), with S for Kaplan and Meier's curve. The two sum to 1 - S:

            expected(t) = integral of S(u-) sum_i Y_i dL_i / sum_i Y_i
        """
        return self._with_errors("incidence", times, stratum)

    def time_lost(self, times: ArrayLike, stratum: int = 0) -> tuple[Array, Array]:
        """Return the areas (times, 2) under the crude probabilities."""
        return self._with_errors("time_lost", times, stratum)

    def covariance(self, estimand: str, times: ArrayLike, first: int, second: int) -> Array:
        """Return the covariance (times, outcomes) of two strata, as in `StepCurves.covariance`."""
        if estimand not in _ESTIMANDS:
            raise InputError(f"estimand must be one of {_ESTIMANDS}, not {estimand!r}.")
        terms = [self._linearised(estimand, times, stratum)[1] for stratum in (first, second)]
        return np.einsum("itk,itk->tk", *terms)

    def _with_errors(self, estimand: str, times: ArrayLike, stratum: int) -> tuple[Array, Array]:
        value, terms = self._linearised(estimand, times, stratum)
        return value, np.sqrt(np.einsum("itk,itk->tk", terms, terms))

    def _linearised(self, estimand: str, times: ArrayLike, stratum: int) -> tuple[Array, Array]:
        """The curves (times, outcomes), and their independent errors."""
        check_strata(self.sets, stratum)
        sets, asked = self.sets, np.maximum(np.atleast_1d(times), self.start)
        rows = np.flatnonzero(sets.strata == stratum)
        knots = np.unique(np.r_[np.linspace(self.start, asked.max(), _KNOTS), asked])
        place = knots.searchsorted(asked).tolist()

        def at(log_multiplier: float) -> tuple[Array, Array]:
            spans = self._spans(rows, knots, np.exp(log_multiplier))
            if estimand == "cumulative_hazard":
                curve = _net(spans, rows.size)
            else:
                curve = _crude(spans, rows.size, area=estimand == "time_lost")
            found = {knot: reached for knot, reached in enumerate(curve) if knot in place}
            values, slopes = zip(*(found[knot] for knot in place), strict=True)
            return np.array(values), np.stack(slopes, axis=1)

        value, slopes = at(self.log_multiplier)
        flat = slopes.reshape(rows.size, -1)
        by_subject = sum_by(sets.subject[rows], flat, sets.n_subjects, sets.weights[rows])
        terms = sets.independent(by_subject)
        if self.variance:
            moved = (at(self.log_multiplier + _STEP)[0] - value) / _STEP
            terms = np.vstack([terms, np.sqrt(self.variance) * moved.ravel()])
        return value, terms.reshape(-1, *value.shape)

    def _spans(self, rows: Array, knots: Array, multiplier: float) -> _Spans:
        """Yield each span, with its rows' cumulative background hazards at its two knots."""
        sets = self.sets
        entry, time, origin = sets.entry[rows], sets.time[rows], self.expected(rows, self.start)
        for begin, end in pairwise(knots):
            inside = np.flatnonzero((entry < end) & (time > begin))
            since, until = np.maximum(entry[inside], begin), np.minimum(time[inside], end)
            moments = np.unique(np.r_[begin, since[since > begin], until[until < end], end])
            span = _Span(
                rows=inside,
                weights=sets.weights[rows[inside]],
                first=moments.searchsorted(since),
                after=moments.searchsorted(until),
                died=sets.event[rows[inside]] & (time[inside] <= end),
                way=(moments - begin) / (end - begin),
                width=end - begin,
            )
            before = multiplier * (self.expected(rows[inside], begin) - origin[inside])
            after = multiplier * (self.expected(rows[inside], end) - origin[inside])
            yield span, before, after


def _net(spans: _Spans, rows: int) -> Iterator[_Reached]:
    """Yield the net cumulative hazard at each knot.

    Between deaths, the net survival grows as the sum of the weights does.
    """
    hazard, slopes = 0.0, np.zeros(rows)
    yield _Reached(np.array([hazard]), slopes[:, None].copy())
    for span, before, after in spans:
        weight, growth = np.exp(before), np.exp(after) - np.exp(before)  # W = weight + way x growth
        of_weight, of_growth = span.total(weight), span.total(growth)
        early, late = span.way[:-1], span.way[1:]
        at_exit = weight + span.way[span.after] * growth
        opening, closing = of_weight + early * of_growth, of_weight + late * of_growth
        per_opening, left = span.inverse(opening), closing - span.of_deaths(at_exit)
        left = np.where(left > 1e-9 * closing, left, 1e-300)  # the last at risk have all died
        hazard -= np.log((left * per_opening)[per_opening > 0]).sum()
        per_left = np.where(left > 1e-299, span.inverse(left), 0.0)
        slopes[span.rows] += (
            weight * span.while_at_risk(per_opening - per_left)
            + growth * span.while_at_risk(early * per_opening - late * per_left)
            + span.died * at_exit * per_left[span.after - 1]
        )
        yield _Reached(np.array([hazard]), slopes[:, None].copy())


def _crude(spans: _Spans, rows: int, *, area: bool) -> Iterator[_Reached]:
    """Yield the crude probabilities, or the `area` under them, at each knot.

    The area's slopes take those of the curves to be straight between knots.
    """
    surviving, expected = 1.0, 0.0
    of_rate, of_deaths, of_timing = np.zeros((3, rows))
    now, lost = (_Reached(np.zeros(2), np.zeros((rows, 2))) for _ in range(2))
    yield now
    for span, before, after in spans:
        ones, widths = np.ones(span.rows.size), np.diff(span.way)
        per_subject = span.inverse(span.total(ones))
        dying = span.of_deaths(ones) * per_subject
        mean_step = span.total(after - before) * per_subject
        alive = surviving * np.r_[1, np.cumprod(1 - dying)]  # as each piece opens, and at the end
        so_far = expected + (alive[:-1] * mean_step * widths).cumsum()

        # A subject moves the mean expected hazard, and removes a share of all that is to follow.
        share = alive[:-1] * widths * per_subject
        of_rate[span.rows] += (after - before) * span.while_at_risk(share)
        of_rate[span.rows] -= span.while_at_risk(share * mean_step)
        loss = np.divide(per_subject, 1 - dying, out=np.zeros(dying.size), where=dying < 1 - 1e-9)
        for total, weight in ((of_deaths, loss), (of_timing, loss * so_far)):
            total[span.rows] += span.died * weight[span.after - 1]
            total[span.rows] -= span.while_at_risk(weight * dying)

        mean_expected = (np.r_[expected, so_far[:-1]] + so_far) / 2
        of_area = widths @ np.column_stack([1 - alive[:-1], mean_expected])
        surviving, expected, earlier = alive[-1], so_far[-1], now
        of_expected = of_rate - expected * of_deaths + of_timing
        now = _Reached(
            np.array([1 - surviving - expected, expected]),
            np.column_stack([surviving * of_deaths - of_expected, of_expected]),
        )
        lost = _Reached(
            lost.value + span.width * np.array([of_area[0] - of_area[1], of_area[1]]),
            lost.slopes + span.width * (earlier.slopes + now.slopes) / 2,
        )
        yield lost if area else now
