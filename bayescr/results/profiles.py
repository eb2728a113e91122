"""The subjects for which a curve is wanted, and the arithmetic from hazards to curves."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescr.data.cohort import Cohort
from bayescr.data.columns import Array, distinct_rows
from bayescr.data.follow_up import read_strata
from bayescr.data.structure import Structure
from bayescr.errors import DataError, listing
from bayescr.spec import fields
from bayescr.spec.specification import Specification


@dataclass(frozen=True)
class Profiles:
    """Covariate patterns over which a curve is averaged. The weights sum to 1 over all strata."""

    x: Array  # (periods, patterns, P); periods end at the design's knots
    stratum: Array
    weight: Array
    varying: Callable[[Any], Array] | None = None  # the weights in a draw or at some parameters, if they depend on them

    def at(self, point: Any) -> Profiles:
        return self if self.varying is None else Profiles(self.x, self.stratum, self.varying(point))

    def take(self, rows: Array | slice) -> Profiles:
        return Profiles(self.x[:, rows], self.stratum[rows], self.weight[rows])

    def by_stratum(self, chunk: int = 2000) -> Iterator[tuple[int, Profiles]]:
        for stratum in np.unique(self.stratum):
            rows = np.flatnonzero(self.stratum == stratum)
            for start in range(0, rows.size, chunk):
                yield int(stratum), self.take(rows[start : start + chunk])

    def sample(self, most: int, beta: Array) -> Profiles:
        """At most `most` patterns, spread evenly over the range of risk."""
        if self.weight.size <= most:
            return self
        order = np.lexsort(((self.x[0] @ beta).sum(axis=1), self.stratum))
        rows = order[self.weight[order].cumsum().searchsorted((np.arange(most) + 0.5) / most)]

        def varying(point: Any) -> Array:
            change = self.at(point).weight[rows] / self.weight[rows]
            return change / change.sum()

        return Profiles(self.x[:, rows], self.stratum[rows], np.full(most, 1 / most), self.varying and varying)


class ClassWeights(NamedTuple):
    """Pr(true class | recorded covariates), each (subjects, classes).

    They must move with the parameters: a lower sensitivity raises the hazard ratio and changes who is taken to be
    exposed, and in the cohort's average curve the two cancel.
    """

    central: Array
    at: Callable[[Any], Array]

    def among_survivors(self, surviving: Array) -> ClassWeights:
        """Bayes' rule, given the chance (subjects, classes) of having come through to the curve's start."""

        def updated(shares: Array) -> Array:
            return shares * surviving / (shares * surviving).sum(axis=1, keepdims=True)

        return ClassWeights(updated(self.central), lambda point: updated(self.at(point)))


class Central(NamedTuple):
    """The hazards at the estimate, or at the posterior mean."""

    beta: Array  # (P, K)
    centre: Array | float  # the covariates' origin
    cumulative: Callable[[Array, int], Array]  # of increasing times and a stratum: the baselines (times, K)


def class_survival(cohort: Cohort, central: Central, start: float) -> Array:
    """(subjects, classes): the chance of no event from entry to `start`, up to a factor for each subject."""
    assert cohort.classes is not None
    rows = cohort.follow_up
    expected = np.zeros((rows.subject.max() + 1, cohort.classes.x.shape[1]))
    for stratum in np.unique(rows.stratum):
        own = np.flatnonzero(rows.stratum == stratum)
        times, place = np.unique(np.minimum([rows.entry[own], rows.time[own]], start), return_inverse=True)
        at_entry, at_exit = central.cumulative(times, int(stratum))[place.reshape(2, -1)]
        risk = np.exp((cohort.classes.x[own] - central.centre) @ central.beta)
        np.add.at(expected, rows.subject[own], np.einsum("nck,nk->nc", risk, at_exit - at_entry))
    return np.exp(np.maximum(expected.min(axis=1, keepdims=True) - expected, -500))


def of_cohort(cohort: Cohort, classes: ClassWeights | None, start: float) -> Profiles:
    """Everybody who is followed beyond `start`, with the covariates of their first row after it."""
    follow_up, design = cohort.follow_up, cohort.structure.design
    later = np.flatnonzero(follow_up.time > start)
    first = follow_up.first_rows if later.size == follow_up.time.size else later[follow_up.take(later).first_rows]
    x, stratum, weight = cohort.x[first], follow_up.stratum[first], follow_up.weight[first]
    if cohort.classes is not None and classes is not None:
        x, stratum = cohort.classes.x[first].reshape(-1, x.shape[1]), np.repeat(stratum, classes.central.shape[1])
    if design.knots:
        source = np.array([one.source for one in design.columns])
        x = x @ (source[:, None] == source)  # a cut column is zero outside its period, so the sum restores it
    rows, group = distinct_rows([stratum, x])
    applies = np.array(
        [[design.applies(one, np.array(end)) for one in design.columns] for end in _period_ends(cohort.structure)]
    )

    def summed(shares: Array) -> Array:
        return np.bincount(group, (weight[:, None] * shares[follow_up.subject[first]]).ravel()) / weight.sum()

    x, stratum = x[rows] * applies[:, None, :], stratum[rows]
    if classes is None:
        return Profiles(x, stratum, np.bincount(group, weight) / weight.sum())
    return Profiles(x, stratum, summed(classes.central), lambda point: summed(classes.at(point)))


def of_newdata(spec: Specification, structure: Structure, newdata: object) -> tuple[pd.Index, list[Profiles]]:
    if isinstance(newdata, pd.Series | dict):
        values = dict(newdata)
        newdata = pd.DataFrame(values if any(np.ndim(value) for value in values.values()) else [values])
    if not isinstance(newdata, pd.DataFrame) or len(newdata) == 0:
        raise DataError("newdata must be a DataFrame or a dict, with a value for each covariate and stratum.")
    given = [fields.label_key(name) for name in newdata.columns]
    if absent := [name for name in (*structure.design.variables, *spec.strata) if fields.label_key(name) not in given]:
        raise DataError(f"newdata also needs {listing(absent)}. Without newdata, curves are averaged over the cohort.")
    sources = structure.design.sources(newdata)
    x = np.stack([structure.design.arrange(sources, np.full(len(newdata), end)) for end in _period_ends(structure)])
    everyone = Profiles(x, read_strata(spec.strata, newdata, structure.strata)[0], np.ones(len(newdata)))
    return newdata.index, [everyone.take(slice(at, at + 1)) for at in range(len(newdata))]


def _period_ends(structure: Structure) -> list[float]:
    return [*structure.design.knots, structure.edges[-1]]


class Course:
    """How some profiles of one stratum fare, given the baseline `increments` (bins, K) and `beta` (P, K).

    Within a bin the hazards are taken to keep their proportions, which is exact for piecewise-constant hazards.
    """

    def __init__(self, profiles: Profiles, beta: Array, increments: Array, period: Array, *, incidence: bool) -> None:
        self.profiles, self.increments, self.incidence = profiles, increments, incidence
        self.risk = np.exp(profiles.x @ beta)
        self.bins = [slice(*period.searchsorted([at, at + 1])) for at in range(len(self.risk))]
        self.exposed = np.ones((profiles.weight.size, len(increments)))  # the mean survival within each bin
        if incidence:
            self.total = self._by_profile(increments)
            self.total[np.abs(self.total) < 1e-300] = 1e-300
            self.surviving = np.exp(self.total - self.total.cumsum(axis=1))
            self.exposed = self.surviving * -np.expm1(-self.total) / self.total

    def _by_profile(self, increments: Array) -> Array:
        return np.hstack([risk @ increments[bins].T for risk, bins in zip(self.risk, self.bins, strict=True)])

    def _by_state(self, values: Array) -> Array:
        weighted = self.risk * self.profiles.weight[:, None]
        return np.vstack([values[:, bins].T @ risk for risk, bins in zip(weighted, self.bins, strict=True)])

    def curves(self) -> Array:
        """(bins, K) at the end of each bin."""
        return (self.increments * self._by_state(self.exposed)).cumsum(axis=0)

    def slopes(self, members: Array, last: int) -> tuple[Array, Array]:
        """Derivatives of one outcome's curve at the end of bin `last`, in the increments and in beta."""
        reached = np.arange(len(self.increments)) <= last
        direct, shared = self.exposed * reached, np.zeros(self.exposed.shape)
        if self.incidence:
            own = self._by_profile(self.increments * members) * reached
            gained = (own * self.exposed).cumsum(axis=1)
            small = np.abs(self.total) < 1e-6
            bend = (self.surviving * np.exp(-self.total) - self.exposed) / np.where(small, 1.0, self.total)
            shared = own * np.where(small, -self.surviving / 2, bend) - (gained[:, -1:] - gained)
        of_beta = sum(
            (x.T * self.profiles.weight)
            @ (risk * (members * (direct[:, bins] @ self.increments[bins]) + shared[:, bins] @ self.increments[bins]))
            for x, risk, bins in zip(self.profiles.x, self.risk, self.bins, strict=True)
        )
        return members * self._by_state(direct) + self._by_state(shared), np.asarray(of_beta)
