"""The prior of the log baseline hazards, which does not depend on the unit of time.

    log h0_k(t) = crude rate + its cause's curve                          "baseline"
                + the log-linear design of its traits                     "baseline_ratio"
                + a curve for each of its traits' levels                  "trait_baseline"
                + a level and a curve of its own                          "subtype_baseline"

Each curve is normal, and each stratum has its own. A curve is a sum of components with standard
normal weights. On the default grid only the components that the events can inform are kept, so a
fine grid costs few parameters.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from bayescr import limits
from bayescr.arrays import Array
from bayescr.cohort.coefficients import ratio_order
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.intervals import quantile_cuts
from bayescr.errors import SpecError
from bayescr.posterior.parameters import Parameters
from bayescr.posterior.roughness import Jumps, learn_variances
from bayescr.spec.baseline import states_grid
from bayescr.spec.priors import Normal

BLOCKS = ("baseline", "baseline_ratio", "trait_baseline", "subtype_baseline")
LEVEL_SD, TREND_SD, RATIO_SD = 3.0, 1.0, 2.5
# Of a curve's trends, and the least size of its walk.
CAUSE_SIZE, TRAIT_SIZE, SUBTYPE_SIZE = 1.0, 0.5, 0.25
SUBTYPE_LEVEL_SD, LEAST_SUBTYPE_LEVEL_SD = 0.5, 0.2
_INFORMED = 0.5  # a component is kept if the data's precision in it is this share of the prior's
_MOST_COMPONENTS = 30
# Imagined evenly over follow-up, so that a curve stays uncertain where events are few.
_SPREAD_EVENTS = 20.0
_LEARNT_ROWS = 10
_TREND_REACH, _RATIO_REACH = 3.0, 2.5  # standard deviations of the events' times
_STEEPER = 3.0


class Part(NamedTuple):
    """Columns over the states, each with one curve over time in each stratum."""

    block: str
    design: Array  # (K, A)
    components: Array  # (A, strata, m, intervals), the most informed first
    # (A, strata, m): the data's precision in each, over the prior's; infinite if it must be kept
    informed: Array


@dataclass(frozen=True)
class Timeline:
    """What the priors over time are made of."""

    trends: Array  # (intervals, 2): time and log time, standardised over the events
    by_time: Array  # (intervals,) the share of follow-up that has passed at the middle of each
    by_events: Array  # the same of the events
    by_log_events: Array
    widths: Array  # as shares of follow-up

    @classmethod
    def of(cls, edges: Array, events: Array) -> Timeline:
        middles = (edges[:-1] + edges[1:]) / 2
        passed = events.cumsum() - events / 2
        return cls(
            np.column_stack(
                [_standardised(middles, events), _standardised(np.log(middles), events)]
            ),
            (middles - edges[0]) / np.ptp(edges),
            passed / events.sum(),
            np.log1p(passed) / np.log1p(events.sum()),
            np.diff(edges) / np.ptp(edges),
        )

    def for_fine_grid(self, staggered: bool) -> Timeline:
        """Long after the last events a trend would reach absurd hazards, so it stops.

        Under `staggered` entry the trend in time may be steep, since it must offset the effect of
        age at entry.
        """
        return replace(
            self, trends=np.minimum(self.trends, _TREND_REACH) * [_STEEPER if staggered else 1, 1]
        )

    def level_off(self) -> Timeline:
        """For a ratio of hazards, of which nothing is known where there are no cases: the trends
        stop there.
        """
        return replace(self, trends=np.clip(self.trends, -_RATIO_REACH, _RATIO_REACH))

    def trend(self, size: float) -> Array:
        return (size * TREND_SD) ** 2 * self.trends @ self.trends.T

    def walk(self, clock: Array, size: float) -> Jumps:
        """A random walk about zero, whose variance grows with the `clock`."""
        steps = np.tri(clock.size, clock.size - 1, -1)
        return Jumps(steps - steps.mean(axis=0), np.diff(clock), size, size)

    def stated_shape(self, roughness: float) -> Array:
        """The covariance of trends and a walk, whose clock runs half with time and half with the
        events.
        """
        walk = self.walk((self.by_time + self.by_events) / 2, roughness)
        return self.trend(CAUSE_SIZE) + walk.covariance(roughness**2 * walk.shares)

    def learnt_shape(self, events: Array, exposure: Array, size: float) -> Array:
        """The same for a walk as rough as the rows of `events` need.

        The log of their count speeds its early clock.
        """
        walk = self.walk((self.by_time + self.by_events + self.by_log_events) / 3, size)
        largest = np.argsort(-events.sum(axis=1), kind="stable")
        # The smaller rows are pooled into one.
        rows = np.minimum(largest.argsort(), _LEARNT_ROWS - 1)
        pooled = 1.0 * (np.unique(rows)[:, None] == rows)
        variances = learn_variances(
            pooled @ events, pooled @ exposure, LEVEL_SD**2 + self.trend(size), walk
        )
        return self.trend(size) + walk.covariance(variances)


class BaselinePrior:
    """Builds the parts from the record at face value. Tables are by stratum and interval."""

    def __init__(self, cohort: Cohort) -> None:
        self.cohort = cohort
        self.states = cohort.states
        self.stated = cohort.spec.baseline
        follow_up = cohort.follow_up
        edges = np.array(cohort.structure.edges)
        self.shape = (len(cohort.structure.strata), edges.size - 1)
        cases = follow_up.cases
        self.cell = follow_up.stratum[cases] * self.shape[1] + edges[1:-1].searchsorted(
            follow_up.time[cases]
        )
        # Of each cause's weighted events.
        self.worth = 1 / follow_up.event_weights(cohort.axes[0].allowed)
        self.timeline = Timeline.of(edges, self.count(np.ones(cases.size)).sum(axis=0))
        self.cause_timeline = self.timeline
        if not states_grid(self.stated):
            self.cause_timeline = self.timeline.for_fine_grid(follow_up.staggered)
        self.exposure = follow_up.person_time(edges, follow_up.stratum, self.shape[0])

    def count(self, shares: Array) -> Array:
        """(strata, intervals): the weighted sum of each case's share."""
        weights = self.cohort.follow_up.weight[self.cohort.follow_up.cases]
        return np.bincount(self.cell, weights * shares, np.prod(self.shape)).reshape(self.shape)

    def parts(self) -> list[Part]:
        states, allowed = self.states, self.cohort.axes[0].allowed
        known = self.cohort.follow_up.weight[self.cohort.follow_up.cases] * (
            allowed.sum(axis=1) == 1
        )
        shares = allowed * (known @ allowed)  # an unknown cause is shared out
        events = np.array(
            [self.count(own) for own in (self.worth * shares / shares.sum(axis=1, keepdims=True)).T]
        )
        shapes = [self._cause_shape(own) for own in events]
        information = events + _SPREAD_EVENTS * self.timeline.widths
        of_causes = np.eye(len(states.causes))[states.cause]
        parts = [
            self._part(
                "baseline", of_causes, [LEVEL_SD**2 + shape for shape in shapes], information
            )
        ]
        if states.divided is None:
            return parts
        cases = events[states.divided]
        parts.append(self._log_linear())
        if self.stated.ratio == "free":
            own = np.eye(states.size)[:, states.cause == states.divided]
            covariances = [(1 + shapes[states.divided]) / 4] * own.shape[1]
            spread = _SPREAD_EVENTS * self.timeline.widths
            parts.append(
                self._part(
                    "subtype_baseline", own, covariances, self._subtype_mix() * cases + spread
                )
            )
        elif self.stated.ratio == "adaptive":
            parts.append(self._trait_shapes(cases))
            parts += [self._own_baselines(cases)] if len(states.traits) > 1 else []
        return parts

    def _cause_shape(self, events: Array) -> Array:
        if self.stated.roughness is not None:
            return self.cause_timeline.stated_shape(self.stated.roughness)
        return self.cause_timeline.learnt_shape(events, self.exposure, CAUSE_SIZE)

    def _part(
        self, block: str, design: Array, covariances: list[Array], information: Array
    ) -> Part:
        """`information` is (A, strata, intervals): about the number of events that bear on each
        value.
        """
        if states_grid(self.stated) and (block == "baseline" or self.stated.ratio == "free"):
            return self._whole(block, design, np.linalg.cholesky(np.array(covariances)).mT)
        most = min(_MOST_COMPONENTS, self.shape[1])
        components = np.zeros((*information.shape[:2], most, self.shape[1]))
        informed = np.zeros((*information.shape[:2], most))
        for column, stratum in np.ndindex(information.shape[:2]):
            covariance = covariances[column]
            root = np.sqrt(information[column, stratum])
            values, vectors = np.linalg.eigh(root[:, None] * covariance * root)
            values = np.maximum(values[::-1][:most], 1e-12)
            vectors = vectors[:, ::-1][:, :most]
            # An eigenvector's sign is arbitrary. Fixing it makes a seed give the same draws with
            # any LAPACK.
            vectors = vectors * np.where(np.cos(np.arange(root.size)) @ vectors < 0, -1, 1)
            components[column, stratum] = (
                covariance @ (root[:, None] * vectors) / np.sqrt(values)
            ).T
            informed[column, stratum] = values
        if block == "baseline":
            informed[:, :, 0] = np.inf
        return Part(block, design, components, informed)

    def _whole(self, block: str, design: Array, components: Array) -> Part:
        """Every stratum keeps all of `components` (A or 1, m, intervals)."""
        shape = (design.shape[1], self.shape[0], *components.shape[1:])
        return Part(
            block, design, np.broadcast_to(components[:, None], shape), np.full(shape[:3], np.inf)
        )

    def _log_linear_design(self) -> Array:
        """(K, contrasts), centred over the subtypes."""
        subtype = self.states.cause == self.states.divided
        contrasts = self.states.contrasts(ratio_order(self.cohort.spec), scored=False)
        design = np.column_stack([contrast.loading for contrast in contrasts])
        return (design - design[subtype].mean(axis=0)) * subtype[:, None]

    def _log_linear(self) -> Part:
        timeline = self.timeline
        thirds = np.eye(3)[np.minimum(3 * timeline.by_events, 2).astype(int)]
        over_time = {"log": timeline.trends[:, 1:], "piecewise": thirds}.get(
            self.stated.ratio, thirds[:, :0]
        )
        components = np.column_stack([np.full(self.shape[1], RATIO_SD), TREND_SD * over_time]).T
        return self._whole("baseline_ratio", self._log_linear_design(), components[None])

    def _typed(self) -> list[Array]:
        """For each trait, (levels, strata, intervals): the cases that are recorded at each
        level.
        """
        known = [
            axis.allowed * (axis.allowed.sum(axis=1) == 1)[:, None] for axis in self.cohort.axes[1:]
        ]
        return [
            self.worth[self.states.divided] * np.array([self.count(level) for level in own.T])
            for own in known
        ]

    def _trait_shapes(self, cases: Array) -> Part:
        """How the share of each trait's levels moves with time.

        Two levels need one curve between them.
        """
        columns, covariances, information = [], [], []
        for axis, typed in zip(self.cohort.axes[1:], self._typed(), strict=True):
            shares = typed.sum(axis=(1, 2)) / typed.sum()
            for level in [int(shares.argmin())] if shares.size == 2 else range(shares.size):
                columns.append(((axis.level == level) - shares[level]) * (axis.level >= 0))
                covariances.append(
                    self.timeline.level_off().learnt_shape(
                        typed[level], typed.sum(axis=0), TRAIT_SIZE
                    )
                )
                information.append(shares[level] * (1 - shares[level]) * cases)
        return self._part(
            "trait_baseline", np.column_stack(columns), covariances, np.array(information)
        )

    def _complete(self) -> Array:
        """(subtypes, strata, intervals): the cases whose every trait is recorded."""
        cohort = self.cohort
        cells = int(np.prod(self.shape))
        weights = (
            cohort.follow_up.weight[cohort.follow_up.cases]
            * cohort.complete
            * self.worth[self.states.divided]
        )
        table = np.bincount(
            cohort.compatible.argmax(axis=1) * cells + self.cell, weights, self.states.size * cells
        )
        return table.reshape(-1, *self.shape)[self.states.cause == self.states.divided]

    def _subtype_mix(self) -> Array:
        """(subtypes, 1, 1): each one's share of the cases, as recorded or under independence if
        that is more.
        """
        margins = [typed.sum(axis=(1, 2)) / typed.sum() for typed in self._typed()]
        independent = np.prod(list(product(*margins)), axis=1)
        complete = self._complete().sum(axis=(1, 2))
        return np.maximum(independent, complete / max(complete.sum(), 1e-300))[:, None, None]

    def _own_baselines(self, cases: Array) -> Part:
        """What sets a subtype apart from the log-linear design, in level and over time."""
        subtype = self.states.cause == self.states.divided
        complete = self._complete()
        design = self._log_linear_design()[subtype]
        count = len(complete)
        levels = Jumps(np.eye(count), np.ones(count), SUBTYPE_LEVEL_SD, LEAST_SUBTYPE_LEVEL_SD)
        log_linear = LEVEL_SD**2 + RATIO_SD**2 * design @ design.T
        variances = learn_variances(
            complete.sum(axis=(1, 2))[None], np.ones((1, count)), log_linear, levels
        )

        by_interval = complete.sum(axis=1)
        everyone = np.maximum(by_interval.sum(axis=0), 1e-300)
        expected = everyone  # if the traits were independent within each interval
        for level in self.states.levels[subtype].T:
            expected = expected * ((level[:, None] == level) @ by_interval) / everyone
        shape = self.timeline.level_off().learnt_shape(by_interval, expected, SUBTYPE_SIZE)
        own = np.eye(self.states.size)[:, subtype]
        return self._part(
            "subtype_baseline", own, [v + shape for v in variances], self._subtype_mix() * cases
        )


def baseline_prior(cohort: Cohort, parameters: Parameters) -> list[dict[str, Array]]:
    """Add the components' weights.

    One that is not kept points at the parameter that is held at zero.
    """
    _check_size(
        cohort,
        len(cohort.states.causes) * len(cohort.structure.strata) * _fewest_components(cohort),
    )
    parts = BaselinePrior(cohort).parts()
    ranked = np.sort(np.concatenate([part.informed.ravel() for part in parts]))[::-1]
    _check_size(cohort, int(np.isinf(ranked).sum()))
    beyond_limit = ranked[limits.POSTERIOR_PARAMETERS :].max(initial=0.0)
    arrays = []
    for part in parts:
        kept = part.informed > max(_INFORMED, beyond_limit)
        index = np.zeros(kept.shape, dtype=np.int64)
        names = [f"{part.block} {at}" for at in range(kept.sum())]
        index[kept] = parameters.add(part.block, names, Normal(0.0, 1.0))
        curves = kept[:, :, 0].size
        used = max(int(kept.sum(axis=2).max()), 1)
        arrays.append(
            {
                "index": index[:, :, :used].reshape(curves, 1, used),
                "design": part.design,
                "curves": part.components[:, :, :used].reshape(curves, used, -1),
            }
        )
    return arrays


def _fewest_components(cohort: Cohort) -> int:
    if states_grid(cohort.spec.baseline):
        return len(cohort.structure.edges) - 1
    return len(quantile_cuts(cohort.follow_up, 4)) + 1


def _check_size(cohort: Cohort, size: int) -> None:
    if size > limits.POSTERIOR_PARAMETERS:
        cure = "fewer strata or intervals" if states_grid(cohort.spec.baseline) else "fewer strata"
        raise SpecError(
            f"The baselines would have {size} parameters, more than the limit of "
            f"{limits.POSTERIOR_PARAMETERS}. Use {cure}, or use estimate(), which has no such "
            "limit."
        )


def crude_log_hazard(cohort: Cohort) -> Array:
    """(K,) the priors' centre: the crude rate, shared equally among the causes and then among
    subtypes.
    """
    follow_up, cause = cohort.follow_up, cohort.states.cause
    rate = follow_up.weight[follow_up.event].sum() / cohort.structure.facts["person_time"]
    return np.log(rate / (cause.max() + 1) / np.bincount(cause)[cause])


def _standardised(values: Array, weights: Array) -> Array:
    centred = values - np.average(values, weights=weights)
    spread = np.sqrt(np.average(centred**2, weights=weights))
    return centred / (spread if np.count_nonzero(weights) > 1 else np.ptp(values) or 1.0)
