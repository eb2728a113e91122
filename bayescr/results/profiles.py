"""The subjects for which a curve is wanted."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from bayescr.arrays import Array, distinct_rows
from bayescr.cohort import ties
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.follow_up import read_strata
from bayescr.cohort.structure import Structure
from bayescr.errors import DataError, listing
from bayescr.spec import fields
from bayescr.spec.specification import Specification


@dataclass(frozen=True)
class Profiles:
    """Covariate patterns over which a curve is averaged. The weights sum to 1 over all strata."""

    x: Array  # (periods, patterns, P); periods end at the design's knots
    stratum: Array
    weight: Array
    # The weights in a draw or at some parameters, if they depend on them.
    varying: Callable[[Any], Array] | None = None
    subjects: scipy.sparse.csr_array | None = (
        None  # (subjects, patterns): each one's part in the weights, if a cohort's
    )

    def at(self, point: Any) -> Profiles:
        return self if self.varying is None else Profiles(self.x, self.stratum, self.varying(point))

    def take(self, rows: Array | slice) -> Profiles:
        return Profiles(self.x[:, rows], self.stratum[rows], self.weight[rows])

    def by_stratum(self, chunk: int = 1000) -> Iterator[tuple[int, Array]]:
        """Each stratum, with the positions of its patterns a few at a time."""
        order = np.argsort(self.stratum, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(self.stratum[order])) + 1):
            for start in range(0, rows.size, chunk):
                yield int(self.stratum[rows[0]]), rows[start : start + chunk]

    def sample(self, most: int, beta: Array) -> Profiles:
        """At most `most` patterns, spread evenly over the range of risk."""
        if self.weight.size <= most:
            return self
        order = np.lexsort(((self.x[0] @ beta).sum(axis=1), self.stratum))
        rows = order[self.weight[order].cumsum().searchsorted((np.arange(most) + 0.5) / most)]

        def varying(point: Any) -> Array:
            change = self.at(point).weight[rows] / self.weight[rows]
            return change / change.sum()

        return Profiles(
            self.x[:, rows], self.stratum[rows], np.full(most, 1 / most), self.varying and varying
        )


class ClassWeights(NamedTuple):
    """Pr(true class | recorded covariates), each (subjects, classes).

    They must move with the parameters: a lower sensitivity raises the hazard ratio and changes who
    is taken to be exposed, and in the cohort's average curve the two cancel.
    """

    central: Array
    at: Callable[[Any], Array]

    def among_survivors(self, surviving: Array) -> ClassWeights:
        """Bayes' rule, given the chance (subjects, classes) of having come through to the curve's
        start.
        """

        def updated(shares: Array) -> Array:
            return shares * surviving / (shares * surviving).sum(axis=1, keepdims=True)

        return ClassWeights(updated(self.central), lambda point: updated(self.at(point)))


class Central(NamedTuple):
    """The hazards at the estimate, or at the posterior mean."""

    beta: Array  # (P, K)
    centre: Array | float  # the covariates' origin
    # Of increasing times and a stratum: the baselines (times, K).
    cumulative: Callable[[Array, int], Array]


def class_survival(cohort: Cohort, central: Central, start: float) -> Array:
    """(subjects, classes): the chance of no event from entry to `start`, up to a factor for each
    subject.
    """
    assert cohort.classes is not None
    rows = cohort.follow_up
    expected = np.zeros((rows.subject.max() + 1, cohort.classes.x.shape[1]))
    for stratum in np.unique(rows.stratum):
        own = np.flatnonzero(rows.stratum == stratum)
        times, place = np.unique(
            np.minimum([rows.entry[own], rows.time[own]], start), return_inverse=True
        )
        at_entry, at_exit = central.cumulative(times, int(stratum))[place.reshape(2, -1)]
        risk = np.exp((cohort.classes.x[own] - central.centre) @ central.beta)
        np.add.at(expected, rows.subject[own], np.einsum("nck,nk->nc", risk, at_exit - at_entry))
    return np.exp(np.maximum(expected.min(axis=1, keepdims=True) - expected, -500))


def of_cohort(cohort: Cohort, classes: ClassWeights | None, start: float) -> Profiles:
    """Everybody who is followed beyond `start`, with the covariates of their first row after it."""
    follow_up, design = cohort.follow_up, cohort.structure.design
    later = np.flatnonzero(follow_up.time > ties.just_after(start))
    first = (
        follow_up.first_rows
        if later.size == follow_up.time.size
        else later[follow_up.take(later).first_rows]
    )
    x = cohort.x[first]
    stratum = follow_up.stratum[first]
    weight = follow_up.weight[first]
    if cohort.classes is not None and classes is not None:
        x = cohort.classes.x[first].reshape(-1, x.shape[1])
        stratum = np.repeat(stratum, classes.central.shape[1])
    if design.knots:
        source = np.array([one.source for one in design.columns])
        # A cut column is zero outside its period, so the sum restores it.
        x = x @ (source[:, None] == source)
    rows, group = distinct_rows([stratum, x])
    applies = np.array(
        [
            [design.applies(one, np.array(end)) for one in design.columns]
            for end in _period_ends(cohort.structure)
        ]
    )

    def summed(shares: Array) -> Array:
        return (
            np.bincount(group, (weight[:, None] * shares[follow_up.subject[first]]).ravel())
            / weight.sum()
        )

    x = x[rows] * applies[:, None, :]
    stratum = stratum[rows]
    central = np.ones((follow_up.subject.max() + 1, 1)) if classes is None else classes.central
    parts = (weight[:, None] * central[follow_up.subject[first]]).ravel() / weight.sum()
    places = np.repeat(follow_up.subject[first], central.shape[1]), group
    subjects = scipy.sparse.csr_array((parts, places), (len(central), rows.size))
    varying = None if classes is None else lambda point: summed(classes.at(point))
    return Profiles(x, stratum, summed(central), varying, subjects)


def names_strata(spec: Specification, newdata: object) -> bool:
    given = newdata.keys() if isinstance(newdata, pd.Series | pd.DataFrame | dict) else []
    return set(map(fields.label_key, spec.strata)) <= set(map(fields.label_key, given))


def of_newdata(
    spec: Specification, structure: Structure, newdata: object
) -> tuple[pd.Index, list[Profiles]]:
    if isinstance(newdata, pd.Series | dict):
        values = dict(newdata)
        newdata = pd.DataFrame(
            values if any(np.ndim(value) for value in values.values()) else [values]
        )
    if not isinstance(newdata, pd.DataFrame) or len(newdata) == 0:
        raise DataError(
            "newdata must be a DataFrame or a dict, with a value for each covariate and stratum."
        )
    given = [fields.label_key(name) for name in newdata.columns]
    if absent := [
        name
        for name in (*structure.design.variables, *spec.strata)
        if fields.label_key(name) not in given
    ]:
        raise DataError(
            f"newdata also needs {listing(absent)}. Without newdata, curves are averaged over the "
            "cohort."
        )
    sources = structure.design.sources(newdata)
    x = np.stack(
        [
            structure.design.arrange(sources, np.full(len(newdata), end))
            for end in _period_ends(structure)
        ]
    )
    everyone = Profiles(
        x, read_strata(spec.strata, newdata, structure.strata)[0], np.ones(len(newdata))
    )
    return newdata.index, [everyone.take(slice(at, at + 1)) for at in range(len(newdata))]


def _period_ends(structure: Structure) -> list[float]:
    return [*structure.design.knots, structure.edges[-1]]
