"""Subject-by-subject quantities, worked out on request from the draws and the same likelihood."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from bayescr.posterior.density import Density
from bayescr.posterior.draws.flat_draws import FlatDraws, some_draws
from bayescr.posterior.likelihood import log_likelihood
from bayescr.posterior.likelihood.log_likelihood import SharedTerms, unit_likelihoods
from bayescr.posterior.likelihood.tables import UnitTables
from bayescr.support.arrays import Array

InDraw = Callable[[int], Array]  # of a draw's position
_Value = TypeVar("_Value")
_Part = Callable[[SharedTerms, UnitTables], _Value]


def state_probabilities(density: Density, points: FlatDraws, most: int = 500) -> Array:
    """Return Pr(true state | everything observed), (cases, K), averaged over up to `most` draws."""
    tables = density.collapser.by_subject()
    in_draw = _in_draw(density, tables, unit_likelihoods, points)
    shares = mean(lambda draw: in_draw(draw).pair_posterior, points, most)
    pairs = tables.events.pairs
    table = np.zeros(density.cohort.compatible.shape)
    case, _ = density.cohort.latent_covariates.candidate_rows_of(density.cohort.follow_up.cases)
    np.add.at(table, (case[pairs.event], pairs.state), shares)
    return table


def candidates_in_draw(density: Density, points: FlatDraws, *, given_outcome: bool) -> InDraw:
    """Return a function from a draw to each candidate's probability, (candidates,).

    That is a_ic, which is given the recorded covariates. It is also given the outcome if asked.
    """
    part = _candidate_posterior if given_outcome else _candidate_prior
    return _in_draw(density, density.collapser.by_subject(), part, points)


def candidate_rows_in_draw(
    density: Density, points: FlatDraws, rows: Array, *, given_outcome: bool
) -> InDraw:
    """Return a function from a draw to the probability of each candidate row of `rows`.

    It is as `candidates_in_draw`, but evaluates the subjects of those rows alone.
    """
    cohort = density.cohort
    if not cohort.covariates_in_doubt:
        certain = np.ones(rows.size)
        return lambda _: certain
    candidates, subjects = cohort.latent_covariates, np.unique(cohort.follow_up.subject[rows])
    wanted = candidates.candidate[candidates.candidate_rows_of(rows)[1]]
    position = candidates.of_subjects(subjects)[1].searchsorted(wanted)
    part = _candidate_posterior if given_outcome else _candidate_prior
    in_draw = _in_draw(density, density.collapser.by_subject(subjects), part, points)
    return lambda draw: in_draw(draw)[position]


def log_likelihoods(density: Density, points: FlatDraws) -> Array:
    """Return log L_i, (draws, subjects), without the case weights."""
    in_draw = _in_draw(density, density.collapser.by_subject(), unit_likelihoods, points)
    return np.array([in_draw(draw).outcome for draw in range(len(points))])


def cluster_log_likelihoods(density: Density, points: FlatDraws) -> InDraw:
    """Return a function from a draw to the weighted log-likelihoods, (clusters,).

    They include log Pr(the recorded covariates). Without clusters each subject is one.
    """
    units = density.cohort.follow_up
    if not density.cohort.covariates_in_doubt:
        tables = density.collapser.by_row()
    else:
        units, tables = units.take(units.first_rows), density.collapser.by_subject()
    in_draw = _in_draw(density, tables, unit_likelihoods, points)
    return lambda draw: units.by_cluster(units.weight * in_draw(draw).both)


def total_in_draw(density: Density, points: FlatDraws, subjects: Array) -> Callable[[int], float]:
    """Return a function from a draw to the weighted log-likelihood of some `subjects`.

    It includes log Pr(their recorded covariates).
    """
    follow_up = density.cohort.follow_up
    in_draw = _in_draw(density, density.collapser.by_subject(subjects), unit_likelihoods, points)
    weight = follow_up.weight[follow_up.first_rows[subjects]]
    return lambda draw: float(weight @ in_draw(draw).both)


def mean(in_draw: InDraw, points: FlatDraws, most: int = 500) -> Array:
    """Average `in_draw` over at most `most` of the draws."""
    chosen = some_draws(len(points), most)
    return np.asarray(sum(map(in_draw, chosen))) / chosen.size


def _in_draw(
    density: Density, tables: UnitTables, part: _Part[_Value], points: FlatDraws
) -> Callable[[int], _Value]:
    """Return a function that evaluates `part` of the likelihood at a draw's position."""
    log_baseline = points.log_baseline.reshape(len(points), density.cohort.states.size, -1)
    theta = np.zeros((len(points), density.mechanisms.stop))
    theta[:, density.mechanisms] = points.mechanisms_named(density.mechanism_names)

    def in_draw(draw: int) -> _Value:
        point = log_likelihood.ParameterPoint(points.beta[draw], log_baseline[draw], theta[draw])
        with np.errstate(all="ignore"):  # a prior's draws can overflow
            return part(log_likelihood.shared_at(point, tables), tables)

    return in_draw


def _candidate_prior(shared: SharedTerms, tables: UnitTables) -> Array:
    """Return a_ic, (candidates,)."""
    log_prior = log_likelihood.log_candidates(shared, tables.units)
    log_sums = log_likelihood.log_sums(shared, tables.units, log_prior)
    return np.exp(log_prior - log_sums[tables.units.unit])


def _candidate_posterior(shared: SharedTerms, tables: UnitTables) -> Array:
    return unit_likelihoods(shared, tables).class_posterior
