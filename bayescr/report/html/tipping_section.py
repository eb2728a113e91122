"""The part of a report that says how wrong the record would have to be."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescr import advice
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.labels.names import joined
from bayescr.errors import BayescrError, message_of
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.estimands.common import intervals
from bayescr.fitting import sampling_plan
from bayescr.messages import Message
from bayescr.report.data.primary_estimand import PrimaryEstimand
from bayescr.report.html.document import Bullets, Section, Subheading
from bayescr.report.plots import sweep_plots
from bayescr.spec.sampling import Sampling
from bayescr.tipping import search
from bayescr.tipping.quick_fits import Cohorts, QuickFits
from bayescr.tipping.search import EstimandTracker, TippingPoint
from bayescr.tipping.statements import Wording

LARGE_DESIGN = 200_000  # cells of the design, from which a search must be asked for
MOST_PANELS, _MOST_SEARCHED = 8, 2  # panels in a figure, and bias parameters that are varied
_TITLE = "Tipping points"


def of_fit(posterior: Posterior, primary: PrimaryEstimand) -> Section:
    """Search for tipping points, and return them as a section.

    It varies two bias parameters at most, by Laplace's method alone, so that it never takes long.
    """
    cohort, asked, names = posterior.cohort, primary.asked, primary.names
    ranged = [each for each in cohort.bias_parameters() if each.bound is not None or each.trials]
    parameters = [each for each in ranged if not each.is_measured]
    parameters = [each for each in parameters if each.stated != each.neutral] or parameters
    parameters.sort(key=lambda each: each.recorded != primary.outcome)
    wanted = asked.tipping_point
    if wanted is None:
        wanted = bool(primary.groups) or asked.threshold is not None or cohort.x.size < LARGE_DESIGN
    if reason := _why_not(posterior, bool(parameters), wanted, asked.tipping_point):
        return Section(_TITLE, [], [reason])
    sampling = Sampling(posterior.sampling.seed, 500, method="laplace", cut=True, progress=False)
    cohorts = Cohorts(cohort.table, cohort.structure)
    blocks: list[Any] = []
    answers = []
    for parameter in parameters[:_MOST_SEARCHED]:
        try:
            fits = QuickFits(cohort.spec, parameter, cohorts, sampling, {}, sampling_plan.draw)
            tracker = EstimandTracker(fits, primary.target, 0.95)
            tips, answer, statements = search_parameter(
                tracker, cohort, primary, parameter.trials, True
            )
        except BayescrError as failure:
            why = message_of(failure).anonymous
            answers.append((True, f"The search along {names.rate(parameter.name)} failed. {why}"))
            continue
        if not tips:
            return Section(_TITLE, [], [answer])
        answers.append((any(tip.end or tip.failure for tip in tips), answer))
        blocks.append(statements)
        if len(tracker.found) > 2:
            panels = _panels(tracker)[:MOST_PANELS]
            blocks.append(sweep_plots.curve(panels, parameter.label(names), tips))
    said = [answer for tipped, answer in answers if tipped]
    if not said:
        later = [names.rate(each.name) for each in parameters[1:_MOST_SEARCHED]]
        said = [answers[0][1], *(f"Nor is there one in {name}." for name in later)]
    if unsearched := [names.rate(each.name) for each in parameters[_MOST_SEARCHED:]]:
        said.append(f"Not varied: {joined(unsearched)}.")
    key = (
        "The model was fitted again, by Laplace's method, with one error fixed at each value shown."
    )
    return Section(_TITLE, [Subheading(_TITLE), key, *blocks] if blocks else [], said)


def search_parameter(
    tracker: EstimandTracker,
    cohort: Cohort,
    primary: PrimaryEstimand,
    swept: Sequence[float],
    progress: bool,
) -> tuple[list[TippingPoint], str, Bullets]:
    """Search one bias parameter. Return its tipping points, their digest and their statements."""
    threshold = primary.asked.threshold
    quantities = tracker.quantities
    if not quantities or (threshold is None and quantities[0].scale.null is None):
        why = "There is no comparison to overturn, since no groups or threshold were named."
        return [], why, Bullets([])
    parameter = tracker.quick_fits.parameter
    if parameter.bound is None:  # the search must get as far as what was assumed
        swept = [*swept, *search.typical_values(parameter)]
    tips = search.tips(tracker, swept, threshold, None, progress)
    if not tips:
        return [], "It was not searched for, since no value with an error was swept.", Bullets([])
    wording = Wording.of(cohort, parameter, primary.names)._replace(plain=True)
    return tips, wording.digest(tips), Bullets([wording.statement(tip) for tip in tips])


def _why_not(posterior: Posterior, can_vary: bool, wanted: bool, asked: bool | None) -> str:
    """Return the reason for not searching, or "" if there is none."""
    if not can_vary and posterior.cohort.errors_are_measured:
        return (
            "The review measures the error, and the intervals allow for what it leaves uncertain."
        )
    if not can_vary:
        more = " A sensitivity analysis can add one." * (len(posterior.structure.states.causes) > 1)
        return f"No error rate was stated that could be varied.{more}"
    if posterior.origin:
        return "It was not searched for, since a new fit would lack whatever was added in PyMC."
    if not wanted and asked is not None:
        return "It was not searched for."
    if not wanted:
        return (
            "It was not searched for. That takes about ten more fits: give "
            f"{Message.of(advice.option('tipping_point', True, '--tipping-point'))}."
        )
    return ""


def _panels(tracker: EstimandTracker) -> list[sweep_plots.Panel]:
    """Return a panel for each quantity, over the values that the search fitted."""
    values = sorted(tracker.found)
    found = pd.DataFrame(intervals.joined(tracker.found[value] for value in values)._asdict())
    panels = []
    for position, quantity in enumerate(tracker.quantities):
        table = found[position :: len(tracker.quantities)]
        table = np.exp(table) if quantity.scale.is_ratio else table
        panels.append(sweep_plots.Panel(quantity, table.assign(x=values)))
    return panels
