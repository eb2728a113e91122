"""Rounded times: putting them where they belong on average, and noticing undeclared ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr.errors import DataError
from bayescr.spec.outcome import Outcome
from bayescr.support.arrays import Array
from bayescr.values import columns

_SLACK = 0.1  # of a step, by which a time may miss a multiple of it
_SLIVER = 1e-3  # of a step, spent at risk by a subject who enters and leaves within it
_TO_MIDDLE = {"down": 0.5, "up": -0.5, "nearest": 0.0, "visit": -0.5}  # in steps


class RoundedRows(NamedTuple):
    """Rows of follow-up, each `(entry, time]`."""

    entry: Array
    time: Array
    label: Array  # a number for each recorded cause, and -1 for no event
    first: Array  # the row is its subject's first
    last: Array
    repeats: Array  # the subjects that the row stands for


class Lattice(NamedTuple):
    """The times `origin + k * step`, for whole k.

    Nothing is known of the hazard's course between them.
    """

    step: float
    origin: float
    declared: bool

    def nearest(self, times: Array) -> Array:
        """Return the point of the lattice that is nearest to each time."""
        # A half goes up, in any unit of time.
        steps = np.floor((times - self.origin) / self.step + 0.5 + 1e-6)
        return self.origin + self.step * steps


def to_middles(outcome: Outcome, spans: RoundedRows, index: pd.Index) -> tuple[RoundedRows, bool]:
    """Return the rows with rounded times at their steps' middles, and whether any entry was one.

    Only a subject's first entry and last exit count as rounded. The splits between start-stop rows
    are exact.
    """
    step = outcome.resolution
    rounding = outcome.rounding or "down"
    if step is None:
        return spans, False
    rounded_exit = _found_at_visits(spans, step) if rounding == "visit" else spans.last
    _check_multiples(outcome.time, spans.time, rounded_exit, step, index)
    # Those still event-free at the last time of all were followed to the study's close.
    if rounding == "up":
        rounded_exit = rounded_exit & ((spans.label >= 0) | (spans.time < spans.time.max()))
    rounded_entry = _rounded_entries(outcome, spans, step, index)

    shift = _TO_MIDDLE[rounding] * step
    entry = spans.entry + shift * rounded_entry
    time = spans.time + shift * rounded_exit
    if rounding == "nearest":  # the step about 0 is half as long as the others
        entry = np.where(rounded_entry & (spans.entry == 0), step / 4, entry)
        time = np.where(rounded_exit & (spans.time == 0), step / 4, time)
    elif shift < 0:
        entry = np.where(spans.entry == 0, 0.0, entry)
        began_within = ~rounded_entry & (spans.entry > spans.time - step)
        time = np.where(rounded_exit & began_within, (spans.entry + spans.time) / 2, time)
    # Rounding both ends leaves the total person-time unbiased, so those who stay within one step
    # must add none.
    sliver = _SLIVER * step
    was_in_order = spans.entry <= spans.time
    within_one_step = rounded_entry & was_in_order & (entry > time - sliver) & (time > 0)
    entry = np.where(within_one_step, np.maximum(time - sliver, 0.0), entry)
    return spans._replace(entry=entry, time=time), bool(rounded_entry.any())


def _found_at_visits(spans: RoundedRows, step: float) -> Array:
    """Mark the events (rows,), less those of a cause that mostly falls between visits."""
    event = spans.label >= 0
    votes = (_on_lattice(spans.time[event], step) - 0.5) * spans.repeats[event]
    at_visits = np.bincount(spans.label[event], votes) > 0  # (causes,)
    return event & (at_visits[spans.label] | ~at_visits.any())


def _rounded_entries(outcome: Outcome, spans: RoundedRows, step: float, index: pd.Index) -> Array:
    """Mark the entries that were rounded, (rows,).

    Unless the outcome says, entries were rounded if they vary and all lie on the exits' lattice.
    """
    if outcome.entry_rounded:
        _check_multiples(str(outcome.entry), spans.entry, spans.first, step, index)
        return spans.first
    late = spans.first & (spans.entry > 0)
    if outcome.entry_rounded is None and outcome.rounding != "visit" and late.any():
        entries = spans.entry[late]
        if np.ptp(entries) > 0 and _on_lattice(entries, step).all():
            return late
    return np.zeros(late.size, dtype=bool)


def _on_lattice(times: Array, step: float) -> Array:
    return np.abs(times / step - np.round(times / step)) <= _SLACK


def _check_multiples(
    column: str, times: Array, rounded: Array, step: float, index: pd.Index
) -> None:
    if np.any(off := rounded & ~_on_lattice(times, step)):
        raise DataError(
            f"Column {column!r} is not a multiple of the resolution {step:g} in "
            f"{columns.rows(index, off)}. Give the step to which the times were rounded, in the "
            "times' own unit."
        )


def lattice_of(
    outcome: Outcome, event_times: Array, repeats: Array | None = None
) -> Lattice | None:
    """The ends of the declared steps, or else any evenly spaced times with nearly all events."""
    if outcome.resolution is not None:
        origin = outcome.resolution / 2 if outcome.rounding == "nearest" else 0.0
        return Lattice(outcome.resolution, origin, declared=True)
    times, counts = np.unique(event_times, return_counts=True)
    if repeats is not None and np.any(repeats != 1):
        counts = np.bincount(times.searchsorted(event_times), repeats).astype(np.int64)
    gaps = np.diff(times)
    apart = gaps > 1e-9 * times[-1]  # times that differ by round-off are one time
    if apart.sum() < 1 or counts.sum() < 1.5 * (apart.sum() + 1):
        return None
    # The step is about the gap between neighbouring times that are both common. All the gaps then
    # sharpen it.
    common = np.minimum(counts[:-1], counts[1:])[apart]
    rough = np.quantile(gaps[apart], 0.4, weights=common, method="inverted_cdf")
    multiples = np.round(gaps / rough)
    near = np.abs(gaps / rough - multiples) < 0.2
    step = float(gaps[near].sum() / multiples[near].sum())
    phase = np.average(np.exp(2j * np.pi * times / step), weights=counts)
    if abs(phase) > 0.8:
        origin = float(np.angle(phase) / (2 * np.pi) * step)
        return Lattice(step, origin, declared=False)
    return None
