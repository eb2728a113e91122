"""Subject-by-subject quantities, worked out on request from the draws and the same likelihood."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from bayescr.arrays import Array
from bayescr.posterior.compiling import compile_graph
from bayescr.posterior.density import Density
from bayescr.posterior.likelihood import Point, UnitLikelihoods, unit_likelihoods
from bayescr.posterior.points import Points, some_draws
from bayescr.posterior.tables import ByUnit

InDraw = Callable[[int], Array]  # of a draw's position
_Part = Callable[[UnitLikelihoods], Array]


def state_probabilities(density: Density, points: Points, most: int = 500) -> Array:
    """(cases, K): Pr(true state | everything observed), averaged over at most `most` draws."""
    tables = density.collapser.by_subject()
    shares = mean(_in_draw(density, tables, _pair_posterior, points), points, most)
    pairs = tables.events.pairs
    table = np.zeros(density.cohort.compatible.shape)
    np.add.at(table, (pairs.event // density.collapser.classes, pairs.state), shares)
    return table


def classes_in_draw(density: Density, points: Points, *, given_outcome: bool) -> InDraw:
    """(subjects, classes): Pr(true class | recorded covariates), and the outcome too if asked."""
    if density.cohort.classes is None:
        certain = np.ones((density.cohort.follow_up.subject.max() + 1, 1))
        return lambda _: certain
    part = _class_posterior if given_outcome else _class_prior
    return _in_draw(density, density.collapser.by_subject(), part, points)


def log_likelihoods(density: Density, points: Points) -> Array:
    """(draws, subjects), without the case weights."""
    in_draw = _in_draw(density, density.collapser.by_subject(), _outcome, points)
    return np.array([in_draw(draw) for draw in range(len(points))])


def cluster_log_likelihoods(density: Density, points: Points) -> InDraw:
    """(clusters,), with the weights. Without clusters each subject is one."""
    units = density.cohort.follow_up
    if density.cohort.classes is None:
        tables = density.collapser.by_row()
    else:
        units, tables = units.take(units.first_rows), density.collapser.by_subject()
    in_draw = _in_draw(density, tables, _both, points)
    return lambda draw: units.by_cluster(units.weight * in_draw(draw))


def mean(in_draw: InDraw, points: Points, most: int = 500) -> Array:
    chosen = some_draws(len(points), most)
    return np.asarray(sum(map(in_draw, chosen))) / chosen.size


def _in_draw(density: Density, tables: ByUnit, part: _Part, points: Points) -> InDraw:
    function = compile_graph(_graph(part), (1, 2, 1), tables, fast=False)
    log_baseline = points.log_baseline.reshape(len(points), density.cohort.states.size, -1)
    order = [points.mechanism_names.index(name) for name in density.mechanism_names]
    theta = np.zeros((len(points), density.mechanisms.stop))
    theta[:, density.mechanisms] = points.mechanism[:, order]
    return lambda draw: function(points.beta[draw], log_baseline[draw], theta[draw])[0]


@cache  # a graph is compiled once only if it is the same function each time
def _graph(part: _Part) -> Callable[[Array, Array, Array, ByUnit], list[Array]]:
    def graph(
        coefficients: Array, log_baseline: Array, theta: Array, tables: ByUnit
    ) -> list[Array]:
        return [part(unit_likelihoods(Point(coefficients, log_baseline, theta), tables))]

    return graph


def _outcome(each: UnitLikelihoods) -> Array:
    return each.outcome


def _both(each: UnitLikelihoods) -> Array:
    return each.both


def _class_prior(each: UnitLikelihoods) -> Array:
    return each.class_prior


def _class_posterior(each: UnitLikelihoods) -> Array:
    return each.class_posterior


def _pair_posterior(each: UnitLikelihoods) -> Array:
    return each.pair_posterior
