"""What is probably true of single cases and subjects."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescr import advice
from bayescr.cohort.design import covariates
from bayescr.errors import SpecError
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.estimands.common import contrasts
from bayescr.estimands.common.contrasts import Outcomes
from bayescr.estimands.common.fitted_regression import Inference
from bayescr.posterior.draws import by_subject
from bayescr.values import columns


def cause_probabilities(inference: Inference, outcomes: Outcomes) -> pd.DataFrame:
    """Tabulate Pr(true outcome | everything observed), with a row for each case."""
    cohort = inference.cohort
    names, members = contrasts.select_outcomes(cohort.states, outcomes)
    chances = inference.state_probabilities() @ members.T
    return pd.DataFrame(chances, cohort.row_labels(cohort.follow_up.cases), names)


def class_probabilities(posterior: Posterior) -> pd.DataFrame:
    """Tabulate Pr(true class | everything observed), with a row for each subject."""
    cohort, points = posterior.cohort, posterior.points
    if cohort.classes is None:
        raise SpecError("Class probabilities need a Misclassified covariate.")
    in_draw = by_subject.candidates_in_draw(posterior.density, points, given_outcome=True)
    index = cohort.row_labels(cohort.follow_up.first_rows)
    latent, chances = cohort.latent_covariates, np.zeros(cohort.classes.possible.shape)
    np.add.at(chances, (latent.subject, latent.true_class), by_subject.mean(in_draw, points))
    return pd.DataFrame(chances, index, cohort.classes.names)


def gap_probabilities(inference: Inference, column: str) -> pd.DataFrame:
    """Tabulate the distribution of `column` for each subject in whom it is missing.

    A covariate with levels gets the probability of each. A measurement gets its mean and s.d., and
    the probabilities of any bands.
    """
    cohort, classes = inference.cohort, inference.class_weights()
    if classes is None or not cohort.missing_covariates:
        raise SpecError(
            f"This needs gaps in a covariate, {advice.option('missing', 'model')}, and "
            f"{advice.FIT} or 'mle'."
        )
    headers = list(cohort.missing_covariates)
    header = headers[columns.position("covariate with gaps called", column, headers)]
    first, levels = cohort.follow_up.first_rows, covariates.find(cohort.covariates, header).levels
    subjects = np.flatnonzero(cohort.lacks([header])[first])
    place, candidate = cohort.latent_covariates.of_subjects(subjects)
    chance = classes.central[candidate]
    values = cohort.latent_covariates.values[header].take(candidate)
    index = cohort.row_labels(first[subjects])
    if levels:
        table = np.zeros((subjects.size, len(levels)))
        np.add.at(table, (place, columns.codes_in(pd.Series(values), levels)), chance)
        return pd.DataFrame(table, index, levels)
    if (bands := cohort.latent_covariates.bands.get(header)) is not None:
        table = np.zeros((subjects.size, len(bands.names)))
        np.add.at(table, (place, bands.highest.searchsorted(values)), chance)
        mean = table @ bands.mean
        variance = (table * (bands.variance + (bands.mean - mean[:, None]) ** 2)).sum(axis=1)
        by_band = dict(zip(bands.names, table.T, strict=True))
        return pd.DataFrame({"mean": mean, "sd": np.sqrt(variance), **by_band}, index)
    mean = np.bincount(place, chance * values)
    variance = np.bincount(place, chance * (values - mean[place]) ** 2)
    return pd.DataFrame({"mean": mean, "sd": np.sqrt(variance)}, index)
