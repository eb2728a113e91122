"""The risk-set engine: sort once, then every sum over a risk set is a cumulative sum."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from frequentist._core.base import Array, InputError, pieces
from frequentist._core.range_sums import BlockSums, RunningSums

_MANY_STRATA = 200  # beyond this, sums are by blocks, which need no loop over strata
_WIDE = 1e6  # terms that differ by more than this factor are not subtracted from each other


class Kernel(NamedTuple):
    """A weight for row i at event time d, as `rows[i] @ times[d]` so that sums stay linear in n."""

    rows: Array
    times: Array


class RiskSets:
    """Who is at risk at each distinct event time of each stratum.

    A row is at risk on `(entry, time]`.

    Args:
        time: (n,) exit times.
        event: (n,) true where the row ends in an event of any cause. Such rows are the *cases*, and
            every per-case array in this package follows their order.
        entry: (n,) entry or start times.
        strata: (n,) labels; each has its own baseline hazards.
        weights: (n,) positive case weights.
        subject: (n,) labels that tie a subject's rows together in the sandwich.
        cluster: (n,) labels that tie subjects together in it. A subject lies in one cluster, or
            with NaN in none.
        counts: A row of weight w stands for w subjects. Otherwise the weights are sampling weights.

    Attributes:
        times: (D,) distinct event times, stratum by stratum.
        time_strata: (D,) the stratum of each, numbered in sorted order.
        cases: (E,) the rows that end in an event.
        slot: (E,) each case's position in `times`.
        reached: (n,) how many of its stratum's event times each row's exit has reached.
    """

    def __init__(
        self,
        time: ArrayLike,
        event: ArrayLike,
        *,
        entry: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        subject: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
        counts: bool = False,
    ) -> None:
        self.time = np.asarray(time, dtype=float)
        n = self.size = self.time.size
        self.event = np.asarray(event, dtype=bool)
        self.entry = np.zeros(n) if entry is None else np.asarray(entry, dtype=float)
        self.weights = np.ones(n) if weights is None else np.asarray(weights, dtype=float)
        self.strata = np.zeros(n, dtype=np.intp) if strata is None else _codes(strata)
        self.subject = np.arange(n) if subject is None else _codes(subject)
        self.cluster = None if cluster is None else _cluster_codes(np.asarray(cluster))
        self.counts = counts
        self._weighted = weights is not None
        self._check()
        _require("event must not be NaN", ~np.isnan(np.asarray(event, dtype=float)))
        self.cases = np.flatnonzero(self.event)
        self.case_weights = self.weights[self.cases]
        self.n_strata = int(self.strata.max()) + 1
        self.n_subjects = int(self.subject.max()) + 1

        distinct = np.unique(self.time[self.cases])
        # A key orders times by stratum, then by how many distinct event times they have reached.
        offset = self.strata * (distinct.size + 1)
        exit_key = offset + distinct.searchsorted(self.time, "right")
        keys, self.slot = np.unique(exit_key[self.cases], return_inverse=True)
        self.time_strata, rank = np.divmod(keys, distinct.size + 1)
        self.times = distinct[rank - 1]
        self._bounds = self.time_strata.searchsorted(np.arange(self.n_strata + 1))

        # Row i is at risk at the positions first[i] <= d < after[i].
        self._after = keys.searchsorted(exit_key, "right") if self.n_strata > 1 else exit_key
        self._first = self._bounds[self.strata]
        self.reached = self._after - self._first
        self._late = bool(self.entry.max() >= distinct[0])
        if self._late:
            entry_key = offset + distinct.searchsorted(self.entry, "right")
            self._first = keys.searchsorted(entry_key, "right")

    def _check(self) -> None:
        for name in ("time", "event", "entry", "weights", "strata", "subject", "cluster"):
            values = getattr(self, name)
            if values is not None and values.shape != (self.size,):
                raise InputError(f"{name} must have shape ({self.size},), not {values.shape}.")
        valid_time = np.isfinite(self.time) & (self.time > self.entry)
        _require("time must be finite and later than entry", valid_time)
        valid_weight = np.isfinite(self.weights) & (self.weights > 0)
        _require("weights must be finite and positive", valid_weight)
        if self.cluster is not None:
            _require("a subject must lie in one cluster", self._agrees_with_subject(self.cluster))
        if self.counts:
            _require("a subject must have one count", self._agrees_with_subject(self.weights))
        if not self.event.any():
            raise InputError("There are no events.")

    def _agrees_with_subject(self, values: Array) -> Array:
        return self.of_subject(values)[self.subject] == values

    def total(self, risk: Array, values: Array, kernel: Kernel | None = None) -> Array:
        """Sum weight * risk * `values` (n, m) over the rows at risk at each event time: (D, m)."""
        weights = self.weights * risk
        sums = self._sums(weights)
        if kernel is None:
            return sums.over_rows(weights, values)
        terms = (
            of_time[:, None] * sums.over_rows(weights * of_row, values)
            for of_row, of_time in zip(kernel.rows.T, kernel.times.T, strict=True)
        )
        return np.asarray(sum(terms))

    def accumulate(self, values: Array, kernel: Kernel | None = None) -> Array:
        """Sum `values` (D, m) over the event times at which each row is at risk: (n, m)."""
        sums = self._sums(values[:, :1])
        if kernel is None:
            return sums.over_times(values)
        terms = (
            of_row[:, None] * sums.over_times(values * of_time[:, None])
            for of_row, of_time in zip(kernel.rows.T, kernel.times.T, strict=True)
        )
        return np.asarray(sum(terms))

    def accumulate_in_pieces(
        self, values: Array, kernel: Kernel | None = None
    ) -> Iterator[tuple[slice, Array]]:
        """Yield slices of rows with their parts of `accumulate`, to save memory where it can."""
        sums = self._sums(values[:, :1])
        if isinstance(sums, BlockSums) or (kernel is not None and kernel.rows.shape[1] > 1):
            whole = self.accumulate(values, kernel)
            yield from ((rows, whole[rows]) for rows in pieces(self.size))
        elif kernel is None:
            yield from sums.in_pieces(values)
        else:
            for rows, piece in sums.in_pieces(values * kernel.times):
                yield rows, piece * kernel.rows[rows]

    def _sums(self, terms: Array) -> RunningSums | BlockSums:
        """Choose the quicker way to sum `terms`, of those that are accurate.

        Under delayed entry a running sum takes late entrants out again, which rounds away much
        smaller terms.
        """
        if self.n_strata > _MANY_STRATA:
            return self._block_sums
        if self._late:
            sizes = np.abs(terms[terms != 0])
            if sizes.size and sizes.max() > _WIDE * sizes.min():
                return self._block_sums
        return self._running_sums

    @cached_property
    def _running_sums(self) -> RunningSums:
        return RunningSums(self._first, self._after, self._bounds[self.strata], self._bounds)

    @cached_property
    def _block_sums(self) -> BlockSums:
        return BlockSums(self._first, self._after, self.times.size)

    def by_time(self, values: Array) -> Array:
        """Return the weighted sum (D, m) of per-case `values` (E, m) at each event time."""
        return sum_by(self.slot, values, self.times.size, self.case_weights)

    def by_subject(self, values: Array) -> Array:
        """Return the weighted sum (subjects, m) of per-row `values` (n, m) for each subject."""
        return sum_by(self.subject, values, self.n_subjects, self.weights)

    def weigh(self, values: Array) -> Array:
        """Return the same as `by_subject`, but perhaps overwrite `values` to save a copy."""
        if not np.array_equal(self.subject, np.arange(self.size)):
            return self.by_subject(values)
        if self._weighted:
            values *= self.weights[:, None]
        return values

    def of_subject(self, values: Array) -> Array:
        """Return one value for each subject, from `values` (n,) that are constant within each."""
        per_subject = np.zeros(self.subject.max() + 1, dtype=values.dtype)
        per_subject[self.subject] = values
        return per_subject

    @property
    def repeats(self) -> Array:
        """The number of observed subjects that each row stands for, (n,)."""
        return self.weights if self.counts else np.ones(self.size)

    @property
    def is_simple(self) -> bool:
        """True without clusters or sampling weights, so that model-based variances can hold."""
        return self.cluster is None and (self.counts or not self._weighted)

    def independent(self, influence: Array) -> Array:
        """Return a row for each cluster or lone subject. Their cross-product is the covariance.

        `influence` (subjects, m) holds the derivatives in each subject's log weight.
        """
        alone = influence
        if self.counts:
            alone = influence / np.sqrt(self.of_subject(self.weights))[:, None]
        if self.cluster is None:
            return alone
        cluster = self.of_subject(self.cluster)
        by_cluster = sum_by(cluster + 1, influence, int(cluster.max()) + 2)[1:]
        return np.vstack([by_cluster, alone[cluster < 0]])

    def subset(self, rows: Array, event: Array | None = None) -> RiskSets:
        """The same follow-up for some rows only, optionally with another event indicator (n,)."""
        cluster = None if self.cluster is None else np.where(self.cluster < 0, np.nan, self.cluster)
        return RiskSets(
            self.time[rows],
            (self.event if event is None else event)[rows],
            entry=self.entry[rows],
            strata=self.strata[rows],
            weights=self.weights[rows] if self._weighted else None,
            subject=self.subject[rows],
            cluster=None if cluster is None else cluster[rows],
            counts=self.counts,
        )


def check_strata(sets: RiskSets, *strata: int) -> None:
    """Raise unless each of `strata` is the number of a stratum of `sets`."""
    for stratum in strata:
        if stratum not in range(sets.n_strata):
            raise InputError(f"stratum must be from 0 to {sets.n_strata - 1}, not {stratum!r}.")


def sum_by(group: Array, values: Array, size: int, weights: Array | None = None) -> Array:
    """Return the weighted sum (size, m) of the rows of `values` within each group."""
    data = np.ones(group.size) if weights is None else weights
    column_starts = np.arange(group.size + 1)
    membership = scipy.sparse.csc_array((data, group, column_starts), (size, group.size))
    return membership @ values


def repeated_quantile(
    values: Array, repeats: Array, share: ArrayLike, method: str = "linear"
) -> Array:
    """NumPy's `"linear"` or `"lower"` quantile of `values`, each written out `repeats` times."""
    order = np.argsort(values)
    reached = repeats[order].cumsum()
    place = (reached[-1] - 1) * np.asarray(share)
    below = values[order[reached.searchsorted(np.floor(place), "right")]]
    above = values[order[reached.searchsorted(np.ceil(place), "right")]]
    return below if method == "lower" else below + (above - below) * (place % 1)


def _require(rule: str, holds: Array) -> None:
    if not holds.all():
        raise InputError(f"{rule}, but not so in rows {np.flatnonzero(~holds)[:5].tolist()}.")


def _codes(labels: ArrayLike) -> Array:
    return np.unique(np.asarray(labels), return_inverse=True)[1]


def _cluster_codes(labels: Array) -> Array:
    """Number the clusters from 0, with -1 for a label of NaN."""
    codes = _codes(labels)
    return np.where(np.isnan(labels), -1, codes) if labels.dtype.kind == "f" else codes
