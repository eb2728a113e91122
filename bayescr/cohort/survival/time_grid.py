"""Where the baseline hazards are cut. See "The baseline hazards" in docs/methods.md."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr import advice, limits
from bayescr.cohort.survival.follow_up import FollowUp
from bayescr.cohort.survival.rounding import Lattice, lattice_of
from bayescr.errors import DataWarning, SpecError
from bayescr.spec.baseline import has_stated_grid
from bayescr.spec.specification import Specification
from bayescr.support.arrays import Array
from bayescr.values import columns
from bayescr.warning import warn

_QUANTILES = 25  # the events are cut into this many equal parts
_PIECES = 25  # no interval is longer than follow-up divided by this
_EARLY_HALVINGS = 7  # of the first quantile
_GROWTH = 3.0  # the most that one interval multiplies the time since the start
_MOST_AGE_PIECES = 140  # into which `_age_width` may cut the events' span
_UNEVEN_ROUNDS = 2  # of looking for bursts of events within intervals
_UNEVEN = 1.6  # Kolmogorov's statistic at 1%
_UNEVEN_SHARE = 0.02  # of the events so far: a smaller excess is no burst
# States x strata x intervals beyond which the grid is thinned, since a fit keeps each in each draw.
_CELLS = 4000
_UNSMOOTHED_CELLS = 600  # strata x intervals, each a parameter of an unsmoothed hazard


class EventTimes(NamedTuple):
    """The distinct event times, and the number of events at each."""

    times: Array  # distinct
    counts: Array

    @classmethod
    def of(cls, follow_up: FollowUp) -> EventTimes:
        """Return a cohort's event times, counted by `FollowUp.evidence`."""
        cases = follow_up.cases
        if np.all(follow_up.evidence == 1):  # a plain sort is much the quicker
            return cls(*np.unique(follow_up.time[cases], return_counts=True))
        times, place = np.unique(follow_up.time[cases], return_inverse=True)
        return cls(times, np.bincount(place, follow_up.evidence[cases]))

    @property
    def crowded(self) -> Array:
        """The positions of the times with so many events that each needs an interval of its own."""
        return np.flatnonzero(self.counts >= max(5, self.counts.sum() / (2 * _QUANTILES)))

    def reaching(self, shares: Array) -> Array:
        """The positions, other than the last, at which these shares of the events have occurred."""
        reached = self.counts.cumsum()
        places = reached.searchsorted(reached[-1] * shares * (1 - 1e-12))
        return np.unique(places[places < self.times.size - 1])


def interval_edges(
    spec: Specification,
    follow_up: FollowUp,
    knots: Sequence[float],
    index: pd.Index,
    baselines: int,
) -> list[float]:
    """Return the edges of the baseline's intervals, from the earliest entry to the last exit.

    `knots` are where an effect changes, so they are always cuts. `baselines` is the number of
    states times the number of strata.
    """
    baseline = spec.baseline
    column = spec.outcome.time
    start, end = float(follow_up.entry.min()), float(follow_up.time.max())
    stated = [*(baseline.cuts or ()), *knots]
    if outside := [cut for cut in stated if not start < cut < end]:
        raise SpecError(
            f"The cut points {outside} lie outside follow-up in {column!r}, {start:g} to {end:g}. "
            "Move them."
        )
    if np.any(on_cut := follow_up.event & np.isin(follow_up.time, stated)):
        warn(
            DataWarning,
            "event_on_cut_point",
            f"An event in {column!r} falls exactly on a cut point in "
            f"{columns.rows(index[follow_up.row], on_cut)}, and counts in the interval that ends "
            f"there. If the times were rounded down, give their {advice.argument('resolution')}.",
            count=on_cut.sum(),
        )
    if not follow_up.cases.size:
        return sorted({start, *stated, end})
    chosen = [] if baseline.intervals is None else quantile_cuts(follow_up, baseline.intervals)
    if not has_stated_grid(baseline):
        cases = follow_up.cases
        lattice = lattice_of(spec.outcome, follow_up.time[cases], follow_up.repeats[cases])
        chosen = _default_cuts(follow_up, lattice, baselines)
    return sorted({start, *stated, *chosen, end})


def quantile_cuts(follow_up: FollowUp, intervals: int) -> list[float]:
    """Return cuts that give the intervals about equal numbers of events.

    Each lies midway between two event times, so a change of unit cannot move an event across it.
    """
    events = EventTimes.of(follow_up)
    before = events.reaching(np.arange(1, intervals) / intervals)
    return ((events.times[before] + events.times[before + 1]) / 2).tolist()


def unsmoothed_cuts(edges: Sequence[float], follow_up: FollowUp, strata: int) -> list[float]:
    """Return those cuts of a fine grid that leave enough events to estimate each hazard alone.

    A cut at which the hazard turns is kept too.
    """
    distinct = EventTimes.of(follow_up)
    counts = distinct.counts / min(follow_up.evidence.mean(), 1.0)
    one_group = np.zeros(follow_up.time.size, dtype=int)
    person_time = follow_up.person_time(np.array(edges), one_group, 1)
    # Both are totals up to each edge.
    events = np.r_[0, counts.cumsum()][distinct.times.searchsorted(edges, "right")]
    exposure = np.r_[0, person_time.cumsum()]

    total = events[-1]
    usual = _usual_events(total, strata, follow_up.staggered)
    kept = [0]
    for edge in range(1, len(edges) - 1):
        previous = kept[-1]
        long = edges[edge] - edges[previous] > (edges[-1] - edges[0]) / 10
        needed = min(usual, max(10, 0 if long else events[previous]))  # the first intervals double
        if events[edge] - events[previous] >= needed and total - events[edge] >= min(usual, 10):
            kept.append(edge)
    for first, last in pairwise([*kept, len(edges) - 1]):
        kept += _turns(events, exposure, first, last)
    return [edges[edge] for edge in sorted(kept[1:])]


def _usual_events(total: float, strata: int, staggered: bool) -> float:
    """The number of events that an interval of an unsmoothed hazard should have."""
    root = np.sqrt(total)
    wanted = max(20, root / 2) if staggered else max(20, root) * min(strata, 3)
    most_intervals = max(_UNSMOOTHED_CELLS / strata, 30)
    return max(min(total / 4, wanted), total / most_intervals)


def _turns(events: Array, exposure: Array, first: int, last: int) -> list[int]:
    """Split where the events stray furthest from one constant hazard, if that is beyond chance."""
    seen = events[first : last + 1] - events[first]
    spent = exposure[first : last + 1] - exposure[first]
    stray = np.abs(seen - seen[-1] * spent / max(spent[-1], 1e-300))
    if stray.max() > 1.3 * np.sqrt(max(seen[-1], 1)):
        turn = first + int(stray.argmax())
        return [*_turns(events, exposure, first, turn), turn, *_turns(events, exposure, turn, last)]
    return []


def _default_cuts(follow_up: FollowUp, lattice: Lattice | None, baselines: int) -> list[float]:
    """A grid fine enough that its steps do not show.

    The prior, and not the grid, does the smoothing.
    """
    events = EventTimes.of(follow_up)
    start, end = follow_up.entry.min(), follow_up.time.max()
    total = events.counts.sum()

    # At quantiles of the events, and ever closer towards the first event, where a hazard changes
    # fastest.
    shares = np.r_[0.5 ** np.arange(_EARLY_HALVINGS, 0, -1), 1:_QUANTILES] / _QUANTILES
    before = events.reaching(shares[shares * max(total, follow_up.cases.size) >= 2])
    # A cut lies midway to the next event, but close after tied events, which the curve must have
    # reached by then.
    ties = np.maximum(events.counts[before], 1)
    cuts = events.times[before] + (events.times[before + 1] - events.times[before]) / (2 * ties)

    if lattice is None:
        crowded = events.times[events.crowded]
        previous = np.r_[start, events.times][events.crowded]
        just_before = (previous + crowded) / 2
        at_last_event = crowded[crowded == events.times[-1]]
        cuts = np.union1d(cuts, np.r_[just_before, at_last_event])

    cuts = _split_early(np.r_[cuts, end] - start) + start
    cuts = _split_long(np.r_[start, cuts], events, _age_width(follow_up, events))
    for _ in range(_UNEVEN_ROUNDS):
        spans = pairwise(np.r_[start, cuts])
        bursts = [cut for low, high in spans for cut in _where_uneven(events, low, high)]
        cuts = np.union1d(cuts, bursts)
    if lattice is not None:
        cuts = _onto_lattice(cuts, events, lattice)
    margin = 1e-9 * (end - start)
    cuts = np.unique(cuts[cuts < end - margin])
    cuts = cuts[(cuts > start + margin) & (np.diff(cuts, append=end) > margin)]

    fewest = int(np.clip(np.sqrt(total) / 3, 4, 20))
    most = min(max(_CELLS // baselines, fewest), limits.INTERVALS)
    if cuts.size >= most:
        cuts = cuts[np.arange(1, most) * (cuts.size + 1) // most - 1]
    return cuts.tolist()


def _split_early(elapsed: Array) -> Array:
    """Cut in equal ratios wherever the time since the start grows much, as after an early burst."""
    pieces = [elapsed]
    for low, high in pairwise(np.maximum(elapsed, elapsed[-1] / 3000)):
        count = _how_many(np.log(high / low) / np.log(_GROWTH))
        pieces.append(np.geomspace(low, high, 1 + count)[1:-1])
    return np.sort(np.concatenate(pieces))


def _split_long(edges: Array, events: EventTimes, age_width: float) -> Array:
    """Cut long intervals evenly.

    `age_width` binds only where there are events, and not in the tails.
    """
    first, last = _bulk(events)
    pieces = []
    for low, high in pairwise(edges):
        widest = (edges[-1] - edges[0]) / _PIECES
        if first < (low + high) / 2 < last:
            widest = min(widest, age_width)
        pieces.append(np.linspace(low, high, 1 + _how_many((high - low) / widest))[1:])
    return np.concatenate(pieces)


def _where_uneven(events: EventTimes, low: float, high: float) -> list[float]:
    """A cut at a burst's edge, if the events in `(low, high]` are too uneven for one hazard."""
    first, stop = events.times.searchsorted([low, high], "right")
    times = events.times[first:stop]
    counts = events.counts[first:stop]
    if times.size < 2:
        return []
    reached = counts.cumsum()
    excess = reached - counts / 2 - reached[-1] * (times - low) / (high - low)
    peak = int(np.argmax(np.round(np.abs(excess), 6)))
    tolerated = max(_UNEVEN * np.sqrt(reached[-1]), _UNEVEN_SHARE * events.counts[:stop].sum())
    if abs(excess[peak]) <= tolerated:
        return []
    time = times[peak]
    if excess[peak] > 0:  # the burst ends here; the cut follows by half its mean spacing
        return [min(time + (time - low) / (2 * reached[peak]), high)]
    in_burst = reached[-1] - reached[peak] + counts[peak]
    return [max(time - (high - time) / (2 * in_burst), low)]


def _how_many(size: float) -> int:
    """Round up to a whole number of pieces, at least 1, ignoring round-off."""
    return max(1, int(np.ceil(size - 1e-6)))


def _bulk(events: EventTimes) -> tuple[float, float]:
    """Return the times between which the middle 99% of the events lie."""
    shares = [0.005, 0.995]
    first, last = np.quantile(events.times, shares, weights=events.counts, method="inverted_cdf")
    return first, last


def _age_width(follow_up: FollowUp, events: EventTimes) -> float:
    """The widest interval that leaves a tenth of a standard error of confounding by age.

    It binds under delayed entry only. Within an interval of width w, age has variance w^2 / 12.
    The worst covariate is age at entry, which varies among those of one age as the time since entry
    does, with s.d. s. If the log hazard has slope b, its bias is b w^2 / (12 s^2), and its standard
    error with D events is 1 / (s sqrt(D)). We take b to be 4 over the events' span, plus the crude
    slope in the time since entry, which the baseline must offset if age at entry stands in for it.
    """
    span = np.ptp(_bulk(events))
    if not follow_up.staggered or span == 0:
        return np.inf
    cases = follow_up.cases
    entry = follow_up.entry[follow_up.first_rows]  # (subjects,)
    since_entry = follow_up.time[cases] - entry[follow_up.subject[cases]]
    spread = np.sqrt(np.cov(since_entry, aweights=follow_up.weight[cases], ddof=0))  # s

    # The mean and variance of the time since entry, over all person-time.
    begun = follow_up.entry - entry[follow_up.subject]
    ended = follow_up.time - entry[follow_up.subject]
    exposure, first_moment, second_moment = (
        follow_up.weight @ (ended**power - begun**power) / power for power in (1, 2, 3)
    )
    mean = first_moment / exposure
    variance = second_moment / exposure - mean**2

    events_lead = np.average(since_entry, weights=follow_up.weight[cases]) - mean
    slope = 4 / span + abs(events_lead) / ((variance + spread**2) / 2)  # b
    width = np.sqrt(0.1 * 12 * spread / slope / np.sqrt(events.counts.sum()))  # w
    return max(width, span / _MOST_AGE_PIECES)


def _onto_lattice(cuts: Array, events: EventTimes, lattice: Lattice) -> Array:
    """Move cuts onto the lattice, since a finer grid would have intervals with no events."""
    step_ends = lattice.nearest(events.times[events.crowded] + lattice.step / 4)
    cuts = lattice.nearest(np.r_[cuts, step_ends, step_ends - lattice.step])
    if lattice.declared:
        return cuts
    # Undeclared times are exact, so a step ends with its events, whatever round-off they carry.
    latest = events.times[events.times.searchsorted(cuts + lattice.step / 5, "right") - 1]
    return np.where(np.abs(latest - cuts) <= lattice.step / 5, latest, cuts)
