"""The baseline hazards' parameters: the weights of their prior's components.

On the default grid only the components that the events can inform are kept, so a fine grid costs
few parameters.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from bayescr import advice, limits
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.survival.time_grid import quantile_cuts
from bayescr.errors import SpecError
from bayescr.parameters.vector import Parameters
from bayescr.posterior.priors.baseline_components import BaselineComponent, ComponentBuilder
from bayescr.spec.baseline import has_stated_grid
from bayescr.spec.priors import Normal
from bayescr.support.arrays import Array

_INFORMED = 0.5  # a component is kept if the data's precision in it is this share of the prior's


class ComponentMap(NamedTuple):
    """One term of the log baselines, with a curve for each of its A columns in each stratum."""

    weights: Array  # (A x strata, m) positions in theta; 0 for a component that is not kept
    design: Array  # (K, A)
    components: Array  # (A x strata, m, intervals)


class BaselineMap(NamedTuple):
    """The linear map from theta to the log baseline hazards."""

    parts: list[ComponentMap]
    crude: Array  # (K,) the priors' centre

    def values(self, theta: Array) -> Array:
        """Return log h0_k, (K, strata x intervals)."""
        log_baseline = self.crude[:, None]
        for part in self.parts:
            curves = (theta[part.weights][:, :, None] * part.components).sum(axis=1)
            log_baseline = log_baseline + part.design @ curves.reshape((part.design.shape[1], -1))
        return log_baseline

    def slopes(self, elements: int) -> scipy.sparse.csr_array:
        """Return the matrix (cells x K, elements) that takes theta to log h0_k less `crude`."""
        states, entries, rows, columns = self.crude.size, [], [], []
        for part in self.parts:
            curves, _, intervals = part.components.shape
            strata = curves // part.design.shape[1]
            curve, component = np.nonzero(part.weights)
            design_column, stratum = np.divmod(curve, strata)
            state, kept = np.nonzero(part.design[:, design_column])
            loading = part.design[state, design_column[kept]]
            cell = stratum[kept, None] * intervals + np.arange(intervals)
            entries.append(loading[:, None] * part.components[curve[kept], component[kept]])
            rows.append(cell * states + state[:, None])
            columns.append(np.repeat(part.weights[curve[kept], component[kept]], intervals))
        values, row, column = (np.concatenate(parts, None) for parts in (entries, rows, columns))
        shape = (strata * intervals * states, elements)
        return scipy.sparse.csr_array((values, (row, column)), shape)


def baseline_prior(cohort: Cohort, parameters: Parameters, log_multiplier: int) -> BaselineMap:
    """Add the baselines' elements to `parameters`, and return their map to log h0_k.

    The baseline of a cause with a background hazard is the element `log_multiplier` alone. See "The
    baseline hazards" in docs/methods.md.
    """
    curves = len(cohort.states.causes) * len(cohort.structure.strata)
    _check_size(cohort, curves * _fewest_components(cohort))
    parts = ComponentBuilder(cohort).parts()
    ranked = np.sort(np.concatenate([part.informed.ravel() for part in parts]))[::-1]
    _check_size(cohort, int(np.isinf(ranked).sum()))
    threshold = max(_INFORMED, ranked[limits.POSTERIOR_PARAMETERS :].max(initial=0.0))
    maps = [_add(part, part.informed > threshold, cohort, parameters) for part in parts]
    crude = _crude_log_hazard(cohort)
    if (background := cohort.background) is not None:
        strata, intervals = len(cohort.structure.strata), len(cohort.structure.edges) - 1
        level = ComponentMap(
            weights=np.full((strata, 1), log_multiplier),
            design=np.eye(crude.size)[:, [background.state]],
            components=np.ones((strata, 1, intervals)),
        )
        maps.append(level)
        crude[background.state] = 0.0
    return BaselineMap(maps, crude)


def _add(
    part: BaselineComponent, kept: Array, cohort: Cohort, parameters: Parameters
) -> ComponentMap:
    """Add a standard normal weight for each component that is `kept` (A, strata, m)."""
    strata = [f", {name}" if name else "" for name in cohort.structure.stratum_names]
    names = [
        f"{part.columns.names[column]}{strata[stratum]}: component {component + 1}"
        for column, stratum, component in np.argwhere(kept)
    ]
    positions = np.zeros(kept.shape, dtype=np.int64)
    positions[kept] = parameters.add(part.columns.block, names, Normal(0.0, 1.0))
    curves, used = kept[:, :, 0].size, max(int(kept.sum(axis=2).max()), 1)
    return ComponentMap(
        weights=positions[:, :, :used].reshape(curves, used),
        design=part.columns.design,
        components=part.components[:, :, :used].reshape(curves, used, -1),
    )


def _fewest_components(cohort: Cohort) -> int:
    if has_stated_grid(cohort.spec.baseline):
        return len(cohort.structure.edges) - 1
    return len(quantile_cuts(cohort.follow_up, 4)) + 1


def _check_size(cohort: Cohort, size: int) -> None:
    if size > limits.POSTERIOR_PARAMETERS:
        fix = (
            "fewer strata or intervals" if has_stated_grid(cohort.spec.baseline) else "fewer strata"
        )
        raise SpecError(
            f"The baselines would have {size} parameters, more than the limit of "
            f"{limits.POSTERIOR_PARAMETERS}. Use {fix}, or use {advice.ESTIMATE}, which has no "
            "such limit."
        )


def _crude_log_hazard(cohort: Cohort) -> Array:
    """Return the log crude rate (K,), shared equally among causes and then among subtypes."""
    follow_up, cause = cohort.follow_up, cohort.states.cause
    rate = follow_up.weight[follow_up.event].sum() / cohort.structure.facts["person_time"]
    return np.log(rate / (cause.max() + 1) / np.bincount(cause)[cause])
