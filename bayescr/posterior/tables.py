"""The cohort collapsed into the small tables that the likelihood reads.

No subject x interval rows are made.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bayescr.arrays import Array, distinct_rows
from bayescr.cohort.coefficients import loadings
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.follow_up import person_time
from bayescr.posterior.factors import Factor
from bayescr.posterior.quadrature import (
    TIME_NODES,
    compress_exposure,
    compressible,
    members,
    onto_nodes,
)

_IMPOSSIBLE = -1e30
_LARGE = 200_000  # cells beyond which a pass over the rows is quicker than the exposure table


class Units(NamedTuple):
    """Rows of follow-up, gathered into the units outside whose likelihood the sum over classes is
    taken.
    """

    row: Array
    time: Array  # the exit, which may differ from the row's own within its interval
    unit: Array
    weight: Array  # by unit


class Tables:
    def __init__(
        self, cohort: Cohort, event_factors: list[Factor], class_factors: list[Factor]
    ) -> None:
        self.cohort, self.follow_up = cohort, cohort.follow_up
        self.event_factors, self.class_factors = event_factors, class_factors
        self.edges = np.array(cohort.structure.edges)
        self.intervals = self.edges.size - 1
        self.strata = len(cohort.structure.strata)
        self.x = cohort.x[:, None, :] if cohort.classes is None else cohort.classes.x
        self.case_of_row = self.follow_up.event.cumsum() - 1
        self.half_widths = np.zeros(cohort.x.shape[1])
        self.record_keys = [axis.allowed for axis in cohort.axes] + [
            key for one in event_factors for key in one.keys
        ]

    def collapsed(self, *, exact: bool) -> dict[str, Any]:
        """For the total log-likelihood.

        Unless `exact`, continuous covariates or times may move onto nodes.
        """
        follow_up = self.follow_up
        if self.cohort.classes is not None:
            return self._by_unit(self._merged_subjects(exact))
        cases, weight = follow_up.cases, follow_up.weight[follow_up.cases]
        # Where only one state is possible the log hazard is linear in x, so such events merge at
        # their mean.
        x = self.cohort.x[cases]
        unsure = np.count_nonzero(self._possible(cases), axis=1) > 1
        first, group = distinct_rows(
            [self._cell(cases, follow_up.time[cases]), *self.record_keys, x * unsure[:, None]]
        )
        count = np.bincount(group, weight)
        merged = x[first]
        for column, values in enumerate(x.T):
            merged[:, column] = np.where(
                unsure[first], merged[:, column], np.bincount(group, weight * values) / count
            )
        events = self._events(cases[first], count, merged[:, None])
        return {"effects": self._effects(), "events": events, **self._exposure_table(exact)}

    def by_subject(self) -> dict[str, Any]:
        follow_up = self.follow_up
        rows = np.arange(follow_up.time.size)
        return self._by_unit(
            Units(rows, follow_up.time, follow_up.subject, np.ones(follow_up.subject.max() + 1))
        )

    def by_row(self) -> dict[str, Any]:
        """Without classes each row has a likelihood of its own, and may have its own weight."""
        rows = np.arange(self.follow_up.time.size)
        return self._by_unit(Units(rows, self.follow_up.time, rows, np.ones(rows.size)))

    def _interval(self, time: Array) -> Array:
        return self.edges[1:-1].searchsorted(time)

    def _cell(self, rows: Array, time: Array) -> Array:
        return self.follow_up.stratum[rows] * self.intervals + self._interval(time)

    def _effects(self) -> dict[str, Array]:
        column, loading = loadings(self.cohort.structure.coefficients, self.cohort.states.size)
        return {"picks": 1.0 * (np.arange(self.x.shape[2])[:, None] == column), "loading": loading}

    def _possible(self, rows: Array) -> Array:
        """(rows, K): the fixed part of Pr(record | state), and zero where no error could have led
        to the record.
        """
        case = self.case_of_row[rows]
        fixed = self.cohort.fixed_weights[case]
        for axis in self.cohort.axes:
            reachable = axis.agrees[case] | (not axis.errors)
            for error in axis.errors:
                exposed = axis.allowed[case, error.recorded] & error.where[rows]
                reachable |= exposed[:, None] & (axis.level == error.true)
            fixed = fixed * reachable
        return fixed

    def _events(self, rows: Array, count: Array, x: Array) -> dict[str, Any]:
        """One *event* for each of `rows` in each class, and one *pair* for each state that it could
        truly have.
        """
        cohort, classes = self.cohort, self.x.shape[1]
        case = self.case_of_row[rows]
        fixed = self._possible(rows)
        event, state = np.nonzero(np.repeat(fixed > 0, classes, axis=0))
        source = event // classes
        x = x.reshape(rows.size * classes, self.x.shape[2])
        first, pattern = distinct_rows([x])
        return {
            "x": x[first],
            "count": np.repeat(count, classes),
            "event": event,
            "state": state,
            "linear": pattern[event] * cohort.states.size + state,
            "hazard": state * self.strata * self.intervals
            + self._cell(rows, self.follow_up.time[rows])[source],
            "fixed": np.log(fixed[source, state]),
            "factors": [_factor(one, case[source], state) for one in self.event_factors],
        }

    def _exposure_table(self, exact: bool) -> dict[str, Any]:
        """Person-time by covariate pattern and interval."""
        follow_up, intervals = self.follow_up, self.intervals
        everyone = np.arange(follow_up.time.size)
        first, pattern = distinct_rows([follow_up.stratum, self.cohort.x])
        shrinks = not exact and self.strata <= 2 and compressible(self.cohort.x[first]).any()
        if first.size * self.strata * intervals > _LARGE and not shrinks:
            return {"spans": self._spans(everyone, follow_up.time, follow_up.weight)}
        x, stratum = self.cohort.x[first], follow_up.stratum[first]
        endings = follow_up.endings(self.edges, pattern, first.size)
        if not exact:
            x, stratum, endings, self.half_widths = compress_exposure(x, stratum, endings)
        exposure = person_time(endings.toarray(), self.edges)
        table = np.zeros((len(x), self.strata, intervals))
        table[np.arange(len(x)), stratum] = exposure
        return {"exposure": {"x": x, "time": table.reshape(len(x), -1)}}

    def _spans(
        self, rows: Array, time: Array, weight: Array, unit: Array | None = None
    ) -> dict[str, Array]:
        """Each row's person-time in each class: a *run* of whole intervals, and parts of the cells
        at its two ends.

        It is never a difference of cumulative hazards, which a steep baseline under delayed entry
        would round away.
        """
        classes, entry = self.x.shape[1], self.follow_up.entry[rows]
        x = self.x[rows].reshape(rows.size * classes, self.x.shape[2])
        first, pattern = distinct_rows([x])
        last = self._interval(time)
        # The run is the intervals from here up to `last`.
        begin = np.minimum(self.edges.searchsorted(entry), last)
        examples, run = distinct_rows([begin, last])
        intervals = np.arange(self.intervals)[:, None]
        in_run = (begin[examples] <= intervals) & (intervals < last[examples])

        # These have a second span, for the cell in which they enter.
        late = np.flatnonzero(entry < self.edges[begin])
        position = np.r_[np.arange(rows.size), late]
        stratum = self.follow_up.stratum[rows[position]]
        interval = np.r_[last, begin[late] - 1]
        part = np.r_[
            time - np.maximum(self.edges[last], entry), self.edges[begin[late]] - entry[late]
        ]
        spans = {
            "x": x[first],
            "pattern": pattern.reshape(-1, classes)[position].ravel(),
            "run": np.repeat(stratum * examples.size + run[position], classes),
            "whole": np.repeat(np.r_[weight, np.zeros(late.size)], classes),
            "cell": np.repeat(stratum * self.intervals + interval, classes),
            "part": np.repeat(weight[position] * part, classes),
            "run_widths": in_run * np.diff(self.edges)[:, None],
        }
        return spans if unit is None else spans | {"owner": self._owners(unit[position])}

    def _owners(self, unit: Array) -> Array:
        return (unit[:, None] * self.x.shape[1] + np.arange(self.x.shape[1])).ravel()

    def _by_unit(self, units: Units) -> dict[str, Any]:
        ended = self.follow_up.event[units.row]
        events = self._events(units.row[ended], np.ones(ended.sum()), self.x[units.row[ended]]) | {
            "owner": self._owners(units.unit[ended])
        }
        subject = np.zeros(units.weight.size, dtype=np.int64)
        subject[units.unit] = self.follow_up.subject[units.row]
        classes = self.cohort.classes
        possible = (
            np.ones((subject.size, 1), dtype=bool) if classes is None else classes.possible[subject]
        )
        unit, state = np.indices(possible.shape).reshape(2, -1)
        prior = {
            "fixed": np.where(possible, 0.0, _IMPOSSIBLE).ravel(),
            "weight": units.weight,
            "factors": [_factor(one, subject[unit], state) for one in self.class_factors],
        }
        spans = self._spans(units.row, units.time, np.ones(units.row.size), units.unit)
        return {"effects": self._effects(), "events": events, "spans": spans, "classes": prior}

    def _merged_subjects(self, exact: bool) -> Units:
        """Merge one-row subjects who are alike.

        Those who differ only in exit time within a cell go onto nodes.
        """
        follow_up, classes = self.follow_up, self.cohort.classes
        assert classes is not None
        single = np.bincount(follow_up.subject)[follow_up.subject] == 1
        rows = np.flatnonzero(single)
        others = np.flatnonzero(~single)
        subject, time = follow_up.subject[rows], follow_up.time[rows]
        record = np.where(
            follow_up.event[rows], distinct_rows(self.record_keys)[1][self.case_of_row[rows]], -1
        )
        keys = [
            key[subject]
            for key in (classes.possible, *(key for one in self.class_factors for key in one.keys))
        ]
        _, alike = distinct_rows(
            [record, self._cell(rows, time), follow_up.entry[rows], *keys, self.x[rows]]
        )
        first, same = distinct_rows([alike, time])
        rows, time, alike, weight = (
            rows[first],
            time[first],
            alike[first],
            np.bincount(same, follow_up.weight[rows]),
        )
        crowded = np.bincount(alike)[alike] > (np.inf if exact else TIME_NODES)
        parts = [(rows[~crowded], time[~crowded], weight[~crowded])]
        for group in (
            members(np.unique(alike[crowded], return_inverse=True)[1]) if crowded.any() else []
        ):
            nodes, basis = onto_nodes(time[crowded][group], TIME_NODES)
            parts.append(
                (
                    np.full(nodes.size, rows[crowded][group[0]]),
                    nodes,
                    weight[crowded][group] @ basis,
                )
            )
        rows, time, weight = (np.concatenate(part) for part in zip(*parts, strict=True))
        first, unit = distinct_rows([follow_up.subject[others]])
        return Units(
            np.r_[rows, others],
            np.r_[time, follow_up.time[others]],
            np.r_[np.arange(rows.size), rows.size + unit],
            np.r_[weight, follow_up.weight[others[first]]],
        )


def _factor(factor: Factor, unit: Array, state: Array) -> dict[str, Any]:
    """A factor is evaluated once for each distinct pair."""
    first, profile = distinct_rows([state, distinct_rows(factor.keys)[1][unit]])
    return {
        "log": factor.log,
        "arrays": factor.arrays(unit[first], state[first]),
        "profile": profile,
    }
