"""The checks of a model that sums over gaps: its quadrature, and the complete cases' result."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from bayescr import advice
from bayescr.checks.refitting import refit
from bayescr.cohort.building import complete_cases
from bayescr.cohort.cohort import Cohort
from bayescr.errors import ConvergenceError, ConvergenceWarning, DataError, SpecError
from bayescr.estimands import hazard_ratios
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.estimands.common import intervals
from bayescr.estimands.common.fitted_regression import Inference
from bayescr.estimands.wald.estimated import Estimated
from bayescr.estimators.solving import Solution, solve
from bayescr.messages import Remedy
from bayescr.posterior.density import Density
from bayescr.posterior.draws import by_subject
from bayescr.posterior.draws.flat_draws import FlatDraws, some_draws
from bayescr.support.printing import with_note
from bayescr.warning import recording, warn

QUADRATURE = "quadrature_error"  # an attribute of the sampler's statistics
_DRAWS = 12  # over which the two quadratures are compared
_TOLERATED = 0.2  # the move of an estimate, in its own s.d.
_SOLVED_TWICE = 100_000  # the most candidate rows: beyond them a second solution takes minutes
_ENDS = ["hr", "hr_lower", "hr_upper"]
_MORE_NODES = advice.python_or_cli(
    "Incomplete(column, nodes=31)",
    "it an Incomplete with nodes = 31 in the --spec file",
    Remedy("Incomplete.nodes", 31),
)


def check_quadrature(density: Density, points: FlatDraws, tree: xr.DataTree) -> None:
    """Warn if more quadrature nodes could move the posterior, and note the bound in `tree`.

    More nodes add d(theta) to the log density, which moves a mean by Cov(estimand, d). So the
    posterior s.d. of d bounds the move of any estimand, in its own s.d.
    """
    cohort = density.cohort
    if (refined := _with_more_nodes(cohort)) is None:
        return
    among = np.flatnonzero(refined.latent_covariates.counts > cohort.latent_covariates.counts)
    fine = by_subject.total_in_draw(Density(refined), points, among)
    own = by_subject.total_in_draw(density, points, among)
    added = [fine(draw) - own(draw) for draw in some_draws(len(points), _DRAWS)]
    error = tree["sample_stats"].attrs[QUADRATURE] = float(np.std(added, ddof=1))
    _warn_if_rough(error)


def with_quadrature_checked(solution: Solution) -> Solution:
    """Solve again with more quadrature nodes, and add a warning if the estimates move."""
    cohort = solution.cohort
    if not cohort.missing_covariates or len(cohort.latent_covariates.x) > _SOLVED_TWICE:
        return solution
    with recording() as raised:
        if (refined := _with_more_nodes(cohort)) is not None:
            _compare_with(refined, solution)
    return solution._replace(warnings=(*solution.warnings, *raised))


def _compare_with(refined: Cohort, solution: Solution) -> None:
    try:
        with recording(mute=True):
            fine = solve(refined, solution.method, solution.options).result
    except ConvergenceError:
        text = f"With more nodes in the quadrature there is no solution. Use {advice.FIT}."
        warn(ConvergenceWarning, "quadrature_unsolved", text)
        return
    moves = np.abs(fine.coefficients - solution.result.coefficients) / fine.se
    _warn_if_rough(np.max(moves, initial=0))


def _with_more_nodes(cohort: Cohort) -> Cohort | None:
    if (finer := cohort.supplied.with_more_nodes) is None:
        return None
    try:
        return cohort.with_mechanism(finer(cohort))
    except DataError:
        text = "The gaps have too many combinations to check the quadrature."
        warn(ConvergenceWarning, "quadrature_unchecked", text)
        return None


def _warn_if_rough(error: float) -> None:
    if error > _TOLERATED:
        warn(
            ConvergenceWarning,
            "quadrature_rough",
            "The quadrature over the gaps is rough: more nodes could move an estimate by "
            f"{error:.2g} of its s.d. That happens with a very strong effect, or a long tail. "
            f"Give {_MORE_NODES}, or make it a factor.",
            error=error,
        )


def beside_complete_cases(inference: Inference, level: float) -> pd.DataFrame:
    """Tabulate the hazard ratios beside those of the subjects who have no gap."""
    cohort = inference.cohort
    if not cohort.missing_covariates:
        raise SpecError(
            f"This needs gaps in a covariate, {advice.option('missing', 'model')}, and "
            f"{advice.FIT} or 'mle'."
        )
    complete, own = complete_cases(cohort), hazard_ratios.summary(inference, level)
    if isinstance(inference, Posterior):
        draws = refit(inference, complete, cut=inference.cut).beta
        found, how = intervals.from_draws(draws, level), "Laplace's method"
    else:
        with recording(mute=True):
            estimated = Estimated(solve(complete, None, {}))
        found, how = estimated.combine(np.eye(len(own)), level), repr(estimated.method)
    ends = np.exp([found.estimate, found.lower, found.upper])
    complete_ends = {f"complete_{name}": values for name, values in zip(_ENDS, ends, strict=True)}
    table = own[["outcome", "term", *_ENDS]].assign(**complete_ends)
    return with_note(
        table,
        f"The complete cases are the {complete.structure.facts['subjects']:,} of "
        f"{cohort.structure.facts['subjects']:,} subjects who have no gap, with the same "
        f"corrections, by {how}.",
    )
