"""The value of a bias parameter at which an interval's end meets a threshold."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy

from bayescr.cohort.mechanism_protocol.bias_parameter import BiasParameter
from bayescr.errors import BayescrError, SpecError, message_of
from bayescr.estimands.common import intervals
from bayescr.estimands.common.intervals import Intervals
from bayescr.estimands.tracked_estimands import Target, TargetQuantity
from bayescr.spec import fields
from bayescr.spec.priors import Beta, Between, Normal, Validation, as_beta
from bayescr.support import numerals
from bayescr.support.numerals import Scale
from bayescr.support.progress import track
from bayescr.tipping.quick_fits import QuickFits
from bayescr.warning import recording

_STEPS = np.array([0, 0.05, 0.12, 0.2, 0.3, 0.45, 0.6, 0.8, 1])  # shares of the bound to try
_STRAIGHT = 1.0  # posterior s.d.; an end that moves less than this moves in a line
_CLOSE = 0.1  # posterior s.d.; from so near, the line's slope hardly matters
_MOST_FITS = 12  # between two steps


class TippingPoint(NamedTuple):
    """The first crossing of the threshold, as a bias parameter moves one way from no error."""

    quantity: TargetQuantity
    threshold: float
    side: str  # of the threshold, on which the interval lies with no error
    reached: float  # the furthest value at which it is known still to lie there
    end: str = ""
    rate: float = np.nan
    rate_error: float = np.nan
    prior_probability: float = np.nan
    prior_ends: tuple[float, float] = (np.nan, np.nan)  # the same, one such error either way
    fault: str = ""  # of the fit that decides it
    failure: str = ""  # of a fit, which stopped the search


class EstimandTracker:
    """A target's intervals at each value of the bias parameter. A ratio's are of its log."""

    def __init__(self, quick_fits: QuickFits, target: Target, level: float) -> None:
        self.quick_fits, self.target, self.level = quick_fits, target, level
        self.quantities = target(quick_fits.at(quick_fits.parameter.neutral).posterior).quantities
        self.found: dict[float, Intervals] = {}
        self.fewest_draws = np.inf

    def at(self, value: float) -> Intervals:
        """Return the intervals with the bias parameter at `value`."""
        if value not in self.found:
            posterior = self.quick_fits.at(value).posterior
            with recording(mute=True):  # the same warnings at every value
                draws, kept = self.target(posterior).draws(posterior)
            self.found[value] = intervals.from_draws(draws, self.level)
            self.fewest_draws = min(self.fewest_draws, kept.size)
        return self.found[value]


def tips(
    tracker: EstimandTracker,
    swept: Sequence[float],
    threshold: float | None,
    prior: Any,
    progress: bool,
) -> list[TippingPoint]:
    """Find each quantity's tipping point, on each side of no error that is searched.

    A `threshold` of None is the value at which the groups do not differ.
    """
    parameter = tracker.quick_fits.parameter
    limits = [read_threshold(quantity.scale, threshold) for quantity in tracker.quantities]
    prior = parameter.stated if prior is None else prior
    return [
        _search(tracker, position, limits[position], path, prior)
        for position in track(range(len(limits)), len(limits), "Tipping points", progress)
        for path in _paths(parameter, swept)
    ]


def read_threshold(scale: Scale, threshold: float | None) -> float:
    """Check a threshold against its scale. None gives the scale's null value."""
    if threshold is None:
        if scale.null is None:
            raise SpecError(f"Give a threshold for the {scale.name.lower()}, or groups to compare.")
        return float(scale.null)
    value = fields.number("The threshold", threshold, above=-np.inf if scale.null == 0 else 0)
    if scale.factor == 100 and abs(value) >= 1:
        raise SpecError(
            f"The threshold of a risk is a probability, not {value:g}. If you mean "
            f"{scale.exact(value / 100)}, write {value / 100:g}."
        )
    return value


def chance_above(parameter: BiasParameter, prior: Any, value: float) -> float:
    """Return Pr(bias parameter > `value`) under `prior`, or NaN if that is no distribution."""
    if isinstance(prior, Normal):
        return float(scipy.special.ndtr((prior.mean - value) / prior.sd))
    if not isinstance(prior, Beta | Between | Validation):
        return float("nan")
    beta = _as_beta(parameter, prior)
    return float(scipy.special.betainc(beta.b, beta.a, 1 - value))


def typical_values(parameter: BiasParameter) -> list[float]:
    """Return the stated value or its prior's mean in a list, which is empty if neither exists."""
    if isinstance(parameter.stated, Beta | Between | Validation):
        beta = _as_beta(parameter, parameter.stated)
        return [beta.a / (beta.a + beta.b)]
    value = parameter.stated.mean if isinstance(parameter.stated, Normal) else parameter.stated
    return [value] if isinstance(value, float) else []


def _as_beta(parameter: BiasParameter, prior: Beta | Between | Validation) -> Beta:
    beta = as_beta(prior)
    counts_errors = isinstance(prior, Validation) and parameter.neutral == 1  # of an accuracy
    return Beta(beta.b, beta.a) if counts_errors else beta


def _paths(parameter: BiasParameter, swept: Sequence[float]) -> list[list[float]]:
    """List the values that lead away from no error: to a bound, or each way that the sweep went."""
    if parameter.bound is not None:
        steps = _STEPS * min(parameter.bound, 0.99)
        done = [value for value in swept if 0 < value < steps[-1]]
        # A step is not fitted if a scenario lies near it.
        needed = [step for step in steps[1:-1] if not any(abs(step - at) < step / 5 for at in done)]
        return [sorted(map(float, {steps[0], *done, *needed, steps[-1]}))]
    above = sorted({value for value in swept if value > parameter.neutral})
    below = sorted({value for value in swept if value < parameter.neutral}, reverse=True)
    return [[parameter.neutral, *side] for side in (above, below) if side]


def _search(
    tracker: EstimandTracker, position: int, threshold: float, path: list[float], prior: Any
) -> TippingPoint:
    """Walk along `path` until an end of one quantity's interval crosses the threshold."""
    quantity, quick_fits = tracker.quantities[position], tracker.quick_fits
    target = np.log(threshold) if quantity.scale.is_ratio else threshold

    def distances(value: float) -> dict[str, float]:
        """Return each end of the interval less the threshold, in posterior s.d."""
        _, sd, lower, upper = (float(part[position]) for part in tracker.at(value))
        if not sd > 0:
            raise SpecError(f"There is no interval for {quantity.words}, so it cannot tip.")
        return {"lower": (lower - target) / sd, "upper": (upper - target) / sd}

    first = distances(path[0])
    side = numerals.side(first["lower"], first["upper"], 0)
    tip = TippingPoint(quantity, threshold, side, path[0])
    for before, after in pairwise(path):
        tip = tip._replace(reached=before)
        try:
            crossed = [end for end in first if (distances(after)[end] > 0) != (first[end] > 0)]
            if not crossed:
                continue
            end = min(crossed, key=lambda end: abs(first[end]))
            value, nearest = _crossing(distances, end, before, after)
        except BayescrError as failure:
            return tip._replace(failure=message_of(failure).anonymous)
        # The slope is taken from the path's start too, in case two noisy fits make it look steep.
        per_sd = [
            abs((after - start) / (distances(after)[end] - distances(start)[end]))
            for start in (before, path[0])
        ]
        _, ess, fault = quick_fits.at(nearest)
        error = _quantile_error(tracker.level, min(ess, tracker.fewest_draws)) * max(per_sd)
        near = np.clip(value + error * np.array([0, -1, 1]), min(path), max(path))
        above = np.array([chance_above(quick_fits.parameter, prior, each) for each in near])
        chance, *ends = (above if after > before else 1 - above).tolist()
        return tip._replace(
            end=end,
            rate=value,
            rate_error=error,
            prior_probability=chance,
            prior_ends=(min(ends), max(ends)),
            fault=fault,
        )
    return tip._replace(reached=path[-1], fault=quick_fits.at(path[-1]).fault)


def _crossing(
    distances: Callable[[float], dict[str, float]], end: str, before: float, after: float
) -> tuple[float, float]:
    """Locate the crossing by false position, and return it with the nearer fitted value."""
    for fits in range(_MOST_FITS + 1):
        start, finish = distances(before)[end], distances(after)[end]
        share = start / (start - finish)
        is_near = abs(start - finish) < _STRAIGHT or min(abs(start), abs(finish)) < _CLOSE
        if is_near or fits == _MOST_FITS:
            break
        # False position, and halving every third time, in case the curve bends sharply.
        trial = before + (after - before) * (0.5 if fits % 3 == 2 else share)
        if (distances(trial)[end] > 0) == (start > 0):
            before = trial
        else:
            after = trial
    return before + (after - before) * share, before if share < 0.5 else after


def _quantile_error(level: float, ess: float) -> float:
    """Return the Monte Carlo error of an interval's end, in s.d. of a normal posterior."""
    tail = intervals.tail(level)
    return np.sqrt(tail * (1 - tail) / ess) / scipy.stats.norm.pdf(scipy.special.ndtri(tail))
