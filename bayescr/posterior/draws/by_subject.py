"""Subject-by-subject quantities, worked out on request from the draws and the same likelihood."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayescr.posterior.density import Density
from bayescr.posterior.draws.flat_draws import FlatDraws, some_draws
from bayescr.posterior.likelihood import log_likelihood
from bayescr.posterior.likelihood.log_likelihood import ParameterPoint, SharedTerms
from bayescr.posterior.likelihood.tables import UnitTables
from bayescr.support.arrays import Array

InDraw = Callable[[int], Array]  # of a draw's position
_Part = Callable[[SharedTerms, UnitTables], Array]


def state_probabilities(density: Density, points: FlatDraws, most: int = 500) -> Array:
    """(cases, K): Pr(true state | everything observed), averaged over at most `most` draws."""
    tables = density.collapser.by_subject()
    shares = mean(_in_draw(density, tables, _pair_posterior, points), points, most)
    pairs = tables.events.pairs
    table = np.zeros(density.cohort.compatible.shape)
    case, _ = density.cohort.latent_covariates.candidate_rows_of(density.cohort.follow_up.cases)
    np.add.at(table, (case[pairs.event], pairs.state), shares)
    return table


def candidates_in_draw(density: Density, points: FlatDraws, *, given_outcome: bool) -> InDraw:
    """(V,): Pr(version | recorded covariates), and the outcome too if asked."""
    part = _class_posterior if given_outcome else _class_prior
    return _in_draw(density, density.collapser.by_subject(), part, points)


def candidate_rows_in_draw(
    density: Density, points: FlatDraws, rows: Array, *, given_outcome: bool
) -> InDraw:
    """The same for each line of some `rows`, at the cost of their subjects alone."""
    cohort = density.cohort
    if not cohort.covariates_in_doubt:
        certain = np.ones(rows.size)
        return lambda _: certain
    candidates, subjects = cohort.latent_covariates, np.unique(cohort.follow_up.subject[rows])
    wanted = candidates.candidate[candidates.candidate_rows_of(rows)[1]]
    owner = candidates.of_subjects(subjects)[1].searchsorted(wanted)
    part = _class_posterior if given_outcome else _class_prior
    in_draw = _in_draw(density, density.collapser.by_subject(subjects), part, points)
    return lambda draw: in_draw(draw)[owner]


def log_likelihoods(density: Density, points: FlatDraws) -> Array:
    """(draws, subjects), without the case weights."""
    in_draw = _in_draw(density, density.collapser.by_subject(), _outcome, points)
    return np.array([in_draw(draw) for draw in range(len(points))])


def cluster_log_likelihoods(density: Density, points: FlatDraws) -> InDraw:
    """(clusters,), with the weights. Without clusters each subject is one."""
    units = density.cohort.follow_up
    if not density.cohort.covariates_in_doubt:
        tables = density.collapser.by_row()
    else:
        units, tables = units.take(units.first_rows), density.collapser.by_subject()
    in_draw = _in_draw(density, tables, _both, points)
    return lambda draw: units.by_cluster(units.weight * in_draw(draw))


def total_in_draw(density: Density, points: FlatDraws, subjects: Array) -> Callable[[int], float]:
    """The weighted log-likelihood of some subjects, with that of their recorded covariates."""
    follow_up = density.cohort.follow_up
    in_draw = _in_draw(density, density.collapser.by_subject(subjects), _both, points)
    weight = follow_up.weight[follow_up.first_rows[subjects]]
    return lambda draw: float(weight @ in_draw(draw))


def mean(in_draw: InDraw, points: FlatDraws, most: int = 500) -> Array:
    chosen = some_draws(len(points), most)
    return np.asarray(sum(map(in_draw, chosen))) / chosen.size


def _in_draw(density: Density, tables: UnitTables, part: _Part, points: FlatDraws) -> InDraw:
    log_baseline = points.log_baseline.reshape(len(points), density.cohort.states.size, -1)
    theta = np.zeros((len(points), density.mechanisms.stop))
    theta[:, density.mechanisms] = points.mechanisms_named(density.mechanism_names)

    def in_draw(draw: int) -> Array:
        point = ParameterPoint(points.beta[draw], log_baseline[draw], theta[draw])
        with np.errstate(all="ignore"):  # a prior's draws can overflow
            return part(log_likelihood.shared_at(point, tables), tables)

    return in_draw


def _outcome(shared: SharedTerms, tables: UnitTables) -> Array:
    return log_likelihood.unit_likelihoods(shared, tables).outcome


def _both(shared: SharedTerms, tables: UnitTables) -> Array:
    return log_likelihood.unit_likelihoods(shared, tables).both


def _class_prior(shared: SharedTerms, tables: UnitTables) -> Array:
    """a_ic."""
    log_class = log_likelihood.log_classes(shared, tables.units)
    log_sums = log_likelihood.log_sums(shared, tables.units, log_class)
    return np.exp(log_class - log_sums[tables.units.unit])


def _class_posterior(shared: SharedTerms, tables: UnitTables) -> Array:
    return log_likelihood.unit_likelihoods(shared, tables).class_posterior


def _pair_posterior(shared: SharedTerms, tables: UnitTables) -> Array:
    return log_likelihood.unit_likelihoods(shared, tables).pair_posterior
