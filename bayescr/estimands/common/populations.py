"""The people for whom a curve is wanted, as covariate patterns with weights.

Late entrants are weighted by the inverse of their chance of surviving to enter, so that they stand
for the cohort at the curve's start.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from bayescr import limits
from bayescr.cohort.design.coefficients import loadings
from bayescr.cohort.structure import Structure
from bayescr.cohort.survival import ties
from bayescr.cohort.survival.strata import read_strata
from bayescr.errors import DataError, listing
from bayescr.spec import fields
from bayescr.spec.background import Paths
from bayescr.spec.specification import Specification
from bayescr.support.arrays import Array
from bayescr.values import frames

LARGEST_LOG_RISK = 200.0  # at which x'beta is capped, so that its exponential cannot overflow
_CHUNK = 1000  # patterns whose curves are held at once

PathsOf = Callable[[pd.DataFrame], Paths | None]  # each row's background hazard, if there is one


@dataclass(frozen=True)
class Population:
    """Covariate patterns over which a curve is averaged. The weights sum to 1 over all strata."""

    x: Array  # (periods, patterns, P); periods end at the design's knots
    stratum: Array
    weight: Array
    # The weights in a draw, or at some parameters, if they depend on them.
    varying: Callable[[Any], Array] | None = None
    # (subjects, patterns): each subject's part in the weights, if they are a cohort's.
    subjects: scipy.sparse.csr_array | None = None
    counts: Array | None = None  # (subjects,) how many people each is, whenever they entered
    late: Entrants | None = None  # those whose weights rest on their chance of surviving to enter
    group: str = ""  # the values that they were all given
    background: Paths | None = None  # each pattern's background hazard
    # A cheaper way to some patterns' weights in a draw, as multiples of `weight`.
    change_of: Callable[[Array], Callable[[Any], Array]] | None = None

    @property
    def size(self) -> int:
        """The number of patterns."""
        return self.weight.size

    def at(self, point: Any) -> Population:
        """Return the population with the weights of one draw, or of one vector of parameters."""
        if self.varying is None:
            return self
        return Population(self.x, self.stratum, self.varying(point), background=self.background)

    def take(self, patterns: Array | slice) -> Population:
        """Return some patterns, with their weights fixed and not rescaled."""
        x, background = self.x[:, patterns], self.background and self.background.take(patterns)
        return Population(x, self.stratum[patterns], self.weight[patterns], background=background)

    def mean_background(self, start: float, ends: Array) -> Array:
        """Return the mean background hazard in bins from `start` to `ends`, (patterns, bins)."""
        assert self.background is not None
        edges = np.r_[start, ends]
        widths = np.diff(edges)
        return np.diff(self.background.cumulative(edges)) / np.where(widths > 0, widths, 1.0)

    def by_stratum(self) -> Iterator[tuple[int, Array]]:
        """Yield each stratum with the positions of its patterns, a chunk at a time."""
        order = np.argsort(self.stratum, kind="stable")
        for patterns in np.split(order, np.flatnonzero(np.diff(self.stratum[order])) + 1):
            for first in range(0, patterns.size, _CHUNK):
                yield int(self.stratum[patterns[0]]), patterns[first : first + _CHUNK]

    def sample(self, most: int, beta: Array) -> Population:
        """Return at most `most` patterns, spread evenly over the range of risk."""
        if self.size <= most:
            return self._weighted(np.arange(self.size), self.weight) if self.change_of else self
        log_risk = (self.x[0] @ beta).sum(axis=1)
        if self.background is not None:
            log_risk += np.log(self.background.level() + 1e-300)
        by_risk = np.lexsort((log_risk, self.stratum))
        chosen = by_risk[self.weight[by_risk].cumsum().searchsorted((np.arange(most) + 0.5) / most)]
        return self._weighted(chosen, np.full(most, 1 / most))

    def _weighted(self, chosen: Array, weight: Array) -> Population:
        """Return the `chosen` patterns with new weights, which vary in proportion to the old."""
        change = self.change_of and self.change_of(chosen)

        def varying(point: Any) -> Array:
            ratio = change(point) if change else self.at(point).weight[chosen] / self.weight[chosen]
            return weight * ratio / (weight @ ratio)

        return replace(self.take(chosen), weight=weight, varying=self.varying and varying)


class CentralHazards(NamedTuple):
    """The hazards at the estimate, or at the posterior mean."""

    beta: Array  # (P, K)
    centre: Array | float  # the covariates' origin
    cumulative: Callable[[Array, int], Array]  # of increasing times and a stratum: (times, K)


def some_by_share(share: Array, most: int) -> tuple[Array, Array]:
    """Return the units that have a share, or a sample of them by share, and their new shares."""
    present = np.flatnonzero(share)
    if present.size <= most:
        return present, share[present]
    shuffled = np.random.default_rng(2).permutation(present)
    evenly = (np.arange(most) + 0.5) / most * share.sum()
    chosen = shuffled[share[shuffled].cumsum().searchsorted(evenly)]
    return chosen, np.full(most, share.sum() / most)


def names_strata(spec: Specification, given: Iterable[object]) -> bool:
    """Tell whether the columns `given` include all those that make the strata."""
    return set(map(fields.label_key, spec.strata)) <= set(map(fields.label_key, given))


def of_newdata(
    spec: Specification, structure: Structure, table: pd.DataFrame, paths_of: PathsOf
) -> Population:
    """Return a population in which each row of `table` is a pattern of weight 1."""
    design = structure.design
    given = [fields.label_key(name) for name in table.columns]
    needed = [*design.variables, *spec.strata]
    if absent := [name for name in needed if fields.label_key(name) not in given]:
        raise DataError(
            f"newdata also needs {listing(absent)}. Without newdata, curves are averaged over the "
            "cohort."
        )
    sources, count = design.sources(table), len(table)
    x = np.stack([design.arrange(sources, np.full(count, end)) for end in period_ends(structure)])
    stratum, _ = read_strata(spec.strata, table, structure.strata)
    return Population(x, stratum, np.ones(count), background=paths_of(table))


def as_table(newdata: object) -> pd.DataFrame:
    """Read `newdata`: a table, a dict of values or of columns, or one row."""
    if isinstance(newdata, pd.Series | dict):
        values = dict(newdata)
        has_columns = any(np.ndim(value) for value in values.values())
        newdata = pd.DataFrame(values if has_columns else [values])
    table = frames.as_pandas(newdata, "newdata") if frames.is_frame(newdata) else pd.DataFrame()
    if len(table) == 0:
        raise DataError(
            "newdata must be a DataFrame or a dict, with a value for each covariate and stratum."
        )
    limits.check(len(table), limits.NEWDATA_ROWS, "rows of newdata", "Ask for some at a time.")
    return table


def period_ends(structure: Structure) -> list[float]:
    """Return the end of each period of the time-varying effects."""
    return [*structure.design.knots, structure.edges[-1]]


FAIR_CHANCE = 0.05  # of surviving to enter. Its inverse is the largest weight.
MOST_WITHOUT = 0.02  # the share of the cohort that may lack it at the last entry that counts
_BINS = 50  # quantiles of the late entry times, between which the hazards are binned
_SAMPLE = 2000  # late entrants over whom the weights' derivatives are summed


class WeightDerivatives(NamedTuple):
    """Derivatives of an average, through its weights alone."""

    of_increments: dict[int, Array]  # by stratum, (bins, K, quantities)
    of_coefficients: Array  # (C, quantities)


@dataclass(frozen=True)
class BeforeEntry:
    """The fitted hazards in bins of time, from the start to the last entry."""

    edges: Array
    central: CentralHazards
    structure: Structure

    @property
    def period(self) -> Array:
        """Number the period of the time-varying effects that each bin lies in."""
        return ties.just_after(np.array(self.structure.design.knots)).searchsorted(self.edges[1:])

    def passed(self, entry: Array) -> Array:
        """Return the share of each bin that lies before each person's entry, (people, bins)."""
        return np.clip((entry[:, None] - self.edges[:-1]) / np.diff(self.edges), 0, 1)

    def by_stratum(self, people: Population) -> Iterator[tuple[int, Array, Array, Array]]:
        """Yield a stratum, some of its people, their relative risks and its baseline increments.

        The last two are (people, bins, K) and (bins, K).
        """
        beta, centre, cumulative = self.central
        for stratum, some in people.by_stratum():
            own = people.take(some)
            risk = np.exp(np.minimum((own.x - centre) @ beta, LARGEST_LOG_RISK))
            risk = risk[self.period].swapaxes(0, 1)
            if own.background is not None:
                risk[..., own.background.state] *= own.mean_background(
                    self.edges[0], self.edges[1:]
                )
            increments = np.diff(cumulative(ties.just_after(self.edges), stratum), axis=0)
            yield stratum, some, risk, increments


@dataclass(frozen=True)
class Entrants:
    """The late entrants, or a sample of them, with their shares of the average as weights."""

    people: Population  # with their own covariates, whatever group the average is for
    entry: Array
    pattern: Array  # of each in the population that is averaged
    hazards: BeforeEntry

    def slopes(self, departures: Array) -> WeightDerivatives:
        """Differentiate the average in the hazards, through the late entrants' weights.

        `departures` (people, quantities) are each one's own curves less the average.
        A log weight is the cumulative hazard up to entry, and moves the average by that departure.
        """
        hazards, structure = self.hazards, self.hazards.structure
        pull = self.people.weight[:, None] * departures
        of_increments: dict[int, Array] = {}
        of_beta = np.zeros((*hazards.central.beta.shape, pull.shape[1]))  # (P, K, quantities)
        for stratum, some, risk, increments in hazards.by_stratum(self.people):
            exposure = risk * hazards.passed(self.entry[some])[..., None]
            of_own = np.tensordot(exposure, pull[some], (0, 0))
            of_increments[stratum] = of_increments.get(stratum, 0.0) + of_own
            for period, x in enumerate(self.people.x[:, some] - hazards.central.centre):
                hazard = (exposure * increments)[:, hazards.period == period].sum(axis=1)
                of_beta += np.einsum("ip,ik,iq->pkq", x, hazard, pull[some], optimize=True)
        column, loading = loadings(structure.coefficients, structure.states.size)
        return WeightDerivatives(of_increments, np.einsum("ckq,ck->cq", of_beta[column], loading))


class EntryWeights(NamedTuple):
    """The inverse-probability weights that correct an average for delayed entry."""

    latest: float  # the last entry that counts
    factor: Array  # 1 / S(entry | x), for those who entered by then
    entrants: Entrants


def weigh_late_entrants(
    people: Population, entry: Array, start: float, central: CentralHazards, structure: Structure
) -> EntryWeights:
    """Weigh `people` by 1 / S(entry | x), with survival S counted from `start`.

    See "Standardised curves" in docs/methods.md.
    """
    is_late = entry > ties.just_after(start)
    late_times = np.unique(entry[is_late])
    entries = np.quantile(late_times, np.linspace(0, 1, _BINS), method="inverted_cdf")
    knots = [knot for knot in structure.design.knots if start < knot < entries[-1]]
    hazards = BeforeEntry(np.unique(np.r_[start, entries, knots]), central, structure)

    most = -np.log(FAIR_CHANCE)
    log_factor = np.zeros(people.size)
    entered, without = np.zeros((2, hazards.edges.size - 1))  # weighted people, by each bin's end
    for _, some, risk, increments in hazards.by_stratum(people):
        hazard = np.einsum("ibk,bk->ib", risk, increments)
        log_factor[some] = np.clip((hazard * hazards.passed(entry[some])).sum(axis=1), 0, most)
        weight = people.weight[some] * np.exp(log_factor[some])
        has_entered = entry[some, None] <= hazards.edges[1:]
        entered += weight @ has_entered
        without += weight @ (has_entered & (hazard.cumsum(axis=1) > most))
    fair = hazards.edges[1:][without <= MOST_WITHOUT * entered]
    latest = float(np.max(np.r_[fair, ties.just_after(start), entry.min()]))

    counted = np.flatnonzero(entry <= latest)
    factor = np.exp(log_factor[counted])
    share = people.weight[counted] * factor / (people.weight[counted] @ factor)
    moves = is_late[counted] & (log_factor[counted] < most)
    chosen, stands_for = some_by_share(share * moves, _SAMPLE)
    sample = replace(people.take(counted[chosen]), weight=stands_for)
    return EntryWeights(latest, factor, Entrants(sample, entry[counted[chosen]], chosen, hazards))
