"""Whether there are enough events for a sandwich, which estimates a variance from the events' own
residuals.
"""

from __future__ import annotations

from bayescr.arrays import Array
from bayescr.cohort.coefficients import loadings
from bayescr.cohort.cohort import Cohort
from bayescr.errors import AssumptionWarning, warn

FEWEST, FEWEST_OF_LEVEL = 20, 10  # of a cause; of a trait's level
UNDER_DESIGN = (
    "No other error respects the design, so merge that cause with another, or take its intervals "
    "as rough."
)


def check_events(cohort: Cohort, cure: str, reported: Array | None = None) -> None:
    """For the outcome of each coefficient that is `reported`, counting the events that are
    certainly of it.
    """
    rows, coefficients = cohort.follow_up, cohort.structure.coefficients
    enters = loadings(coefficients, cohort.states.size)[1] != 0
    outcomes = {
        one.outcome: at for at, one in enumerate(coefficients) if reported is None or reported[at]
    }
    few = []
    for name, at in outcomes.items():
        certain = ~cohort.compatible[:, ~enters[at]].any(axis=1)
        weights = (rows.weight if rows.weighting or rows.is_complex else rows.repeats)[rows.cases]
        worth = weights @ certain / rows.event_weights(certain[:, None])[0]
        if rows.cluster is not None:
            worth = min(worth, len(set(rows.cluster[rows.cases[certain]])))
        few += (
            [f"{name!r} has {worth:.0f}"]
            if round(worth) < (FEWEST_OF_LEVEL if coefficients[at].traits else FEWEST)
            else []
        )
    if few:
        effective = " effective" * rows.is_complex
        warn(
            AssumptionWarning,
            f"There are too few{effective} events for robust (sandwich) errors: {', '.join(few)}. "
            f"Their intervals are too narrow: with 4 events, they cover about 82% for 95%. {cure}",
        )
