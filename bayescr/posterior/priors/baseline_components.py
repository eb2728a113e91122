"""The prior of the log baseline hazards, which does not depend on the unit of time.

    log h0_k(t) = crude rate + its cause's curve                          "baseline"
                + the log-linear design of its traits                     "baseline_ratio"
                + a curve for each of its traits' levels                  "trait_baseline"
                + a level and a curve of its own                          "subtype_baseline"

Each curve is normal, and each stratum has its own. A curve is a sum of components with standard
normal weights.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import compress, product
from typing import NamedTuple

import numpy as np

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design.coefficients import ratio_order
from bayescr.posterior.priors.roughness import WalkSteps, learn_variances
from bayescr.posterior.priors.time_bases import CAUSE_SIZE, LEVEL_SD, TREND_SD, Timeline
from bayescr.spec.baseline import has_stated_grid
from bayescr.support.arrays import Array

BLOCKS = ("baseline", "baseline_ratio", "trait_baseline", "subtype_baseline")
RATIO_SD = 2.5  # prior s.d. of each log-linear contrast between the subtypes' baselines
_TRAIT_SIZE, _SUBTYPE_SIZE = 0.5, 0.25  # of a curve's trends, and the least size of its walk
_OWN_SD, _LEAST_OWN_SD = 0.5, 0.2  # prior mean and minimum of a subtype's own level's s.d.
_MOST_COMPONENTS = 30  # eigenvectors kept for each curve
_LEAST_EXCESS = 0.1  # the least share of a cell's events that is taken to be excess
_SPREAD_EVENTS = 20.0  # imagined evenly over follow-up, to keep a curve uncertain where few occur


class StateDesign(NamedTuple):
    """A design over the states. Each of its A columns has one curve in each stratum."""

    block: str
    names: list[str]
    design: Array  # (K, A)


class BaselineComponent(NamedTuple):
    """One term of the log baselines' prior: a basis for each of its curves."""

    columns: StateDesign
    components: Array  # (A, strata, m, intervals), the most informed first
    informed: Array  # (A, strata, m) the data's precision over the prior's; infinite to keep it


class ComponentBuilder:
    """The builder of the prior's terms, from the record at face value."""

    def __init__(self, cohort: Cohort) -> None:
        self.cohort, self.states, self.stated = cohort, cohort.states, cohort.spec.baseline
        follow_up, edges = cohort.follow_up, np.array(cohort.structure.edges)
        self.strata, self.intervals = len(cohort.structure.strata), edges.size - 1
        cases = follow_up.take(follow_up.cases)
        self.weight = cases.weight
        self.cell = cases.stratum * self.intervals + edges[1:-1].searchsorted(cases.time)
        self.worth = 1 / follow_up.event_weights(cohort.axes[0].allowed)  # of a cause's events
        self.is_subtype = self.states.cause == self.states.divided
        self.timeline = Timeline.of(edges, self._count(np.ones(cases.time.size)).sum(axis=0))
        self.imagined = _SPREAD_EVENTS * self.timeline.widths
        self.exposure = follow_up.person_time(edges, follow_up.stratum, self.strata)

    def parts(self) -> list[BaselineComponent]:
        """Return the prior's terms: the causes' curves, and then any for the subtypes."""
        states, events = self.states, self._events_by_cause()
        shapes = [self._cause_shape(of_cause) for of_cause in events]
        causes = StateDesign("baseline", states.causes, np.eye(len(states.causes))[states.cause])
        covariances = [LEVEL_SD**2 + shape for shape in shapes]
        parts = [self._part(causes, covariances, events + self.imagined)]
        if (background := self.cohort.background) is not None:  # so it keeps no component
            parts[0].informed[states.cause[background.state]] = 0.0
        if states.divided is None:
            return parts
        cases = events[states.divided]
        parts.append(self._log_linear())
        if self.stated.ratio == "free":
            covariances = [(1 + shapes[states.divided]) / 4] * self.is_subtype.sum()
            information = self._subtype_mix() * cases + self.imagined
            parts.append(self._part(self._subtypes(), covariances, information))
        elif self.stated.ratio == "adaptive":
            parts.append(self._trait_shapes(cases))
            if len(states.traits) > 1:
                parts.append(self._own_baselines(cases))
        return parts

    def _count(self, shares: Array) -> Array:
        """Return the weighted sum of the cases' `shares`, (strata, intervals)."""
        counts = np.bincount(self.cell, self.weight * shares, self.strata * self.intervals)
        return counts.reshape(self.strata, self.intervals)

    def _events_by_cause(self) -> Array:
        """Count events, (causes, strata, intervals), sharing unknown causes as the known ones."""
        causes = self.cohort.axes[0]
        if not causes.known.any():
            return self._excess_and_expected()
        shares = causes.allowed * ((self.weight * causes.known) @ causes.allowed)
        shares = self.worth * shares / shares.sum(axis=1, keepdims=True)
        return np.array([self._count(of_cause) for of_cause in shares.T])

    def _excess_and_expected(self) -> Array:
        """Split the events into the background hazard's and the excess, with no cause on record."""
        rows, background = self.cohort.follow_up, self.cohort.background
        assert background is not None
        by_row = np.exp(background.log_multiplier[0]) * background.expected
        mean_rate = by_row / (rows.time - rows.entry)
        at_that_rate = replace(rows, weight=rows.weight * mean_rate)
        edges = np.array(self.cohort.structure.edges)
        expected = at_that_rate.person_time(edges, rows.stratum, self.strata)
        events = self._count(np.ones(self.weight.size))
        by_cause = np.array([np.maximum(events - expected, _LEAST_EXCESS * events)] * 2)
        by_cause[background.state] = events - by_cause[background.state]
        return self.worth[:, None, None] * by_cause

    def _cause_shape(self, events: Array) -> Array:
        timeline = self.timeline
        if not has_stated_grid(self.stated):
            timeline = timeline.for_fine_grid(self.cohort.follow_up.staggered)
        if self.stated.roughness is not None:
            return timeline.stated_shape(self.stated.roughness)
        return timeline.learnt_shape(events, self.exposure, CAUSE_SIZE)

    def _part(
        self, columns: StateDesign, covariances: list[Array], information: Array
    ) -> BaselineComponent:
        """Return a term whose curves have these prior `covariances`, one for each column.

        `information` is (A, strata, intervals): about how many events bear on each value.
        """
        is_cause = columns.block == "baseline"
        if has_stated_grid(self.stated) and (is_cause or self.stated.ratio == "free"):
            return self._whole(columns, np.linalg.cholesky(np.array(covariances)).mT)
        most = min(_MOST_COMPONENTS, self.intervals)
        informed = np.zeros((len(columns.names), self.strata, most))
        components = np.zeros((*informed.shape, self.intervals))
        for curve in np.ndindex(informed.shape[:2]):
            covariance = covariances[curve[0]]
            components[curve], informed[curve] = _leading(covariance, information[curve], most)
        if is_cause:
            informed[:, :, 0] = np.inf
        return BaselineComponent(columns, components, informed)

    def _whole(self, columns: StateDesign, components: Array) -> BaselineComponent:
        """Return a term in which every stratum keeps all `components` (A or 1, m, intervals)."""
        shape = (len(columns.names), self.strata, *components.shape[1:])
        by_stratum = np.broadcast_to(components[:, None], shape)
        return BaselineComponent(columns, by_stratum, np.full(shape[:3], np.inf))

    def _subtypes(self) -> StateDesign:
        names = list(compress(self.states.names, self.is_subtype))
        return StateDesign("subtype_baseline", names, np.eye(self.states.size)[:, self.is_subtype])

    def _contrasts(self) -> StateDesign:
        """Chatterjee et al.'s A, centred over the subtypes."""
        contrasts = self.states.contrasts(ratio_order(self.cohort.spec), scored=False)
        design = np.column_stack([contrast.loading for contrast in contrasts])
        centred = (design - design[self.is_subtype].mean(axis=0)) * self.is_subtype[:, None]
        return StateDesign("baseline_ratio", [contrast.name for contrast in contrasts], centred)

    def _log_linear(self) -> BaselineComponent:
        components = [np.full(self.intervals, RATIO_SD)]
        if self.stated.ratio == "log":
            components.append(TREND_SD * self.timeline.trends[:, 1])
        elif self.stated.ratio == "piecewise":
            third = np.minimum(3 * self.timeline.by_events, 2).astype(int)
            components += list(TREND_SD * np.eye(3)[third].T)
        return self._whole(self._contrasts(), np.array([components]))

    def _typed(self) -> list[Array]:
        """Count the cases recorded at each level: (levels, strata, intervals) for each trait."""
        tables = []
        for axis in self.cohort.axes[1:]:
            recorded = axis.allowed * axis.known[:, None]
            counts = np.array([self._count(at_level) for at_level in recorded.T])
            tables.append(self.worth[self.states.divided] * counts)
        return tables

    def _trait_shapes(self, cases: Array) -> BaselineComponent:
        """Return the curves by which each trait's levels move with time. Two levels need one."""
        names, design, covariances, information = [], [], [], []
        timeline = self.timeline.level_off()
        traits = zip(self.states.traits, self.cohort.axes[1:], self._typed(), strict=True)
        for trait, axis, typed in traits:
            shares = typed.sum(axis=(1, 2)) / typed.sum()
            levels = [int(shares.argmin())] if shares.size == 2 else range(shares.size)
            for level in levels:
                names.append(f"{trait}={axis.names[level]}")
                design.append(((axis.level == level) - shares[level]) * (axis.level >= 0))
                shape = timeline.learnt_shape(typed[level], typed.sum(axis=0), _TRAIT_SIZE)
                covariances.append(shape)
                information.append(shares[level] * (1 - shares[level]) * cases)
        columns = StateDesign("trait_baseline", names, np.column_stack(design))
        return self._part(columns, covariances, np.array(information))

    def _complete(self) -> Array:
        """Count the cases whose every trait is recorded, (subtypes, strata, intervals)."""
        cells = self.strata * self.intervals
        weights = self.weight * self.cohort.complete * self.worth[self.states.divided]
        state = self.cohort.compatible.argmax(axis=1)
        table = np.bincount(state * cells + self.cell, weights, self.states.size * cells)
        return table.reshape(-1, self.strata, self.intervals)[self.is_subtype]

    def _subtype_mix(self) -> Array:
        """Return the subtypes' shares, (subtypes, 1, 1), or those under independence if larger."""
        margins = [typed.sum(axis=(1, 2)) / typed.sum() for typed in self._typed()]
        independent = np.prod(list(product(*margins)), axis=1)
        complete = self._complete().sum(axis=(1, 2))
        return np.maximum(independent, complete / max(complete.sum(), 1e-300))[:, None, None]

    def _own_baselines(self, cases: Array) -> BaselineComponent:
        """Return each subtype's departure from the log-linear design, in level and over time."""
        complete, design = self._complete(), self._contrasts().design[self.is_subtype]
        count = len(complete)
        levels = WalkSteps(np.eye(count), np.ones(count), _OWN_SD, _LEAST_OWN_SD)
        log_linear = LEVEL_SD**2 + RATIO_SD**2 * design @ design.T
        totals = complete.sum(axis=(1, 2))[None]
        level_variances = learn_variances(totals, np.ones((1, count)), log_linear, levels)

        by_interval = complete.sum(axis=1)
        everyone = np.maximum(by_interval.sum(axis=0), 1e-300)
        expected = everyone  # if the traits were independent within each interval
        for level in self.states.levels[self.is_subtype].T:
            expected = expected * ((level[:, None] == level) @ by_interval) / everyone
        shape = self.timeline.level_off().learnt_shape(by_interval, expected, _SUBTYPE_SIZE)
        covariances = [variance + shape for variance in level_variances]
        return self._part(self._subtypes(), covariances, self._subtype_mix() * cases)


def _leading(covariance: Array, information: Array, most: int) -> tuple[Array, Array]:
    """The components that the events inform most, and the data's precision in each."""
    root = np.sqrt(information)
    values, vectors = np.linalg.eigh(root[:, None] * covariance * root)
    values = np.maximum(values[::-1][:most], 1e-12)
    vectors = vectors[:, ::-1][:, :most]
    # An eigenvector's sign is arbitrary. Fixing it gives a seed the same draws with any LAPACK.
    vectors = vectors * np.where(np.cos(np.arange(root.size)) @ vectors < 0, -1, 1)
    return (covariance @ (root[:, None] * vectors) / np.sqrt(values)).T, values
