"""A target through a study's scenarios: its values in each, and its tipping points."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bayescr.checks.against_estimator import crosscheck
from bayescr.cohort.labels.names import Names
from bayescr.errors import BayescrError
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.estimands.common.intervals import Intervals
from bayescr.estimands.tracked_estimands import Linear, Resolved, Target, TargetQuantity
from bayescr.estimands.wald.estimated import Estimated
from bayescr.sensitivity_analysis.record import SensitivityRecord
from bayescr.tipping import search
from bayescr.tipping.search import EstimandTracker, TippingPoint
from bayescr.tipping.statements import Wording
from bayescr.warning import recording


def by_quantity(
    study: SensitivityRecord, target: Target
) -> list[tuple[TargetQuantity, pd.DataFrame]]:
    """Return each of a target's quantities with a table that has a row for each scenario.

    The table has the posterior's interval, and the estimator's in columns that start `method_`.
    """
    parts, quantities = [], []
    for number, name in enumerate(study.records):
        posterior = study.with_rows(name)
        with recording(mute=number > 0):
            resolved = target(posterior)
        quantities = resolved.quantities
        beside = pd.DataFrame(_estimated(study, name, posterior, target, resolved)._asdict())
        own = pd.DataFrame(resolved.intervals(posterior)._asdict())
        parts.append(own.join(beside.add_prefix("method_")).assign(scenario=name))
    table = pd.concat(parts)
    return [(each, table.loc[[position]]) for position, each in enumerate(quantities)]


def tips(
    study: SensitivityRecord,
    target: Target,
    threshold: float | None,
    level: float = 0.95,
    prior: Any = None,
) -> list[TippingPoint]:
    """Search the one swept bias parameter for the values at which an interval meets `threshold`."""
    tracker = EstimandTracker(study.quick_fits, target, level)
    return search.tips(tracker, study.swept, threshold, prior, study.progress)


def tip_table(study: SensitivityRecord, found: list[TippingPoint], names: Names) -> pd.DataFrame:
    """Tabulate tipping points, each with a statement in words."""
    return Wording.of(study.source.cohort, study.bias_parameters[0], names).table(found)


def _estimated(
    study: SensitivityRecord, name: str, posterior: Posterior, target: Target, resolved: Resolved
) -> Intervals:
    """Return a target's intervals under a scenario's estimator, or NaN if that has no solution."""
    if not isinstance(resolved, Linear):
        with suppress(BayescrError), recording(mute=True):
            request = crosscheck.CrosscheckRequest(None, {}, posterior.cut)
            estimated = Estimated(crosscheck.solve_matching(posterior.cohort, request))
            return target(estimated).intervals(estimated)
    elif (estimator := study.estimator(name)) is not None:
        return resolved.intervals(estimator)
    return Intervals(*np.full((4, len(resolved.quantities)), np.nan))
