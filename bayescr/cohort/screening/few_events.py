"""Whether there are enough events for a sandwich.

It estimates a variance from the events' own residuals.
"""

from __future__ import annotations

import numpy as np

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design.coefficients import loadings
from bayescr.errors import AssumptionWarning
from bayescr.support.arrays import Array
from bayescr.warning import warn

FEWEST = 20  # events of a cause: with fewer, sandwich intervals are too narrow
FEWEST_OF_LEVEL = 10  # the same for a trait's level
UNDER_DESIGN = (
    "No other error respects the design, so merge that cause with another, or take its intervals "
    "as rough."
)


def check_events(cohort: Cohort, cure: str, reported: Array | None = None) -> None:
    """Warn if the outcome of a `reported` coefficient has too few events for a sandwich.

    Only the events that are certainly of that outcome count.
    """
    rows = cohort.follow_up
    coefficients = cohort.structure.coefficients
    enters = loadings(coefficients, cohort.states.size)[1] != 0  # (coefficients, states)
    outcomes = {
        coefficient.outcome: position
        for position, coefficient in enumerate(coefficients)
        if reported is None or reported[position]
    }
    weights = (rows.weight if rows.weighting or rows.is_complex else rows.repeats)[rows.cases]
    few = []
    for name, position in outcomes.items():
        certain = ~cohort.compatible[:, ~enters[position]].any(axis=1)  # (cases,)
        worth = weights @ certain / rows.event_weights(certain[:, None])[0]
        if not cohort.axes[0].known.any():
            worth = _worth_of_excess(cohort)
        elif rows.cluster is not None:
            worth = min(worth, len(set(rows.cluster[rows.cases[certain]])))
        fewest = FEWEST_OF_LEVEL if coefficients[position].traits else FEWEST
        if round(worth) < fewest:
            few.append(f"{name!r} has {worth:.0f}")
    if few:
        effective = " effective" if rows.is_complex else ""
        warn(
            AssumptionWarning,
            "few_events",
            f"There are too few{effective} events for robust (sandwich) errors: {', '.join(few)}. "
            f"Their intervals are too narrow: with 4 events, they cover about 82% for 95%. {cure}",
        )


def _worth_of_excess(cohort: Cohort) -> float:
    """Return the number of events that would be as precise as the excess over the background.

    It is excess^2 / deaths, for a cohort with no cause on record.
    """
    rows, offset = cohort.follow_up, cohort.background
    assert offset is not None
    deaths = rows.weight[rows.cases].sum()
    excess = max(deaths - np.exp(offset.log_multiplier[0]) * rows.weight @ offset.expected, 0)
    return float(excess**2 / deaths / rows.event_weights(np.ones((rows.cases.size, 1)))[0])
