"""What is probably true of single cases and subjects."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescr.errors import SpecError
from bayescr.estimands import contrasts
from bayescr.estimands.contrasts import Outcomes
from bayescr.estimands.inference import Inference
from bayescr.estimands.posterior import Posterior


def cause_probabilities(inference: Inference, outcomes: Outcomes) -> pd.DataFrame:
    cohort = inference.cohort
    names, members = contrasts.select_outcomes(cohort.states, outcomes)
    chances = inference.state_probabilities() @ members.T
    return pd.DataFrame(chances, cohort.row_labels(cohort.follow_up.cases), names)


def class_probabilities(posterior: Posterior) -> pd.DataFrame:
    from bayescr.posterior import subjects

    cohort, points = posterior.cohort, posterior.points
    if cohort.classes is None:
        raise SpecError("Class probabilities need a Misclassified covariate.")
    in_draw = subjects.versions_in_draw(posterior.density, points, given_outcome=True)
    index = cohort.row_labels(cohort.follow_up.first_rows)
    versions, chances = cohort.versions, np.zeros(cohort.classes.possible.shape)
    np.add.at(chances, (versions.subject, versions.true_class), subjects.mean(in_draw, points))
    return pd.DataFrame(chances, index, cohort.classes.names)
