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

LARGE = 200_000  # cells of the design, from which a search must be asked for
MOST_PANELS, _MOST_DIALS = 8, 2
_TITLE = "Tipping points"


def of_fit(posterior: Posterior, primary: PrimaryEstimand) -> Section:
    """For two bias parameters at most, by Laplace's method alone, so that it never takes long."""
    cohort, asked = posterior.cohort, primary.asked
    bias_parameters = [
        parameter
        for parameter in cohort.bias_parameters()
        if parameter.bound is not None or parameter.trials
    ]
    bias_parameters = [parameter for parameter in bias_parameters if not parameter.is_measured]
    bias_parameters = [
        parameter for parameter in bias_parameters if parameter.stated != parameter.neutral
    ] or bias_parameters
    bias_parameters.sort(key=lambda parameter: parameter.recorded != primary.outcome)
    wanted = asked.tipping_point
    if wanted is None:
        wanted = bool(primary.groups) or asked.threshold is not None or cohort.x.size < LARGE
    if reason := _why_not(posterior, bool(bias_parameters), wanted, asked.tipping_point):
        return Section(_TITLE, [], [reason])
    sampling = Sampling(posterior.sampling.seed, 500, method="laplace", cut=True, progress=False)
    cohorts = Cohorts(cohort.table, cohort.structure)
    blocks: list[Any] = []
    answers = []
    for parameter in bias_parameters[:_MOST_DIALS]:
        try:
            follower = EstimandTracker(
                QuickFits(cohort.spec, parameter, cohorts, sampling, {}, sampling_plan.draw),
                primary.target,
                0.95,
            )
            tips, answer, statements = searched(follower, cohort, primary, parameter.trials, True)
        except BayescrError as failure:
            why = message_of(failure).anonymous
            answers.append(
                (True, f"The search along {primary.names.rate(parameter.name)} failed. {why}")
            )
            continue
        if not tips:
            return Section(_TITLE, [], [answer])
        answers.append((any(tip.end or tip.failure for tip in tips), answer))
        blocks.append(statements)
        if len(follower.found) > 2:
            blocks.append(
                sweep_plots.curve(
                    _panels(follower)[:MOST_PANELS], parameter.label(primary.names), tips
                )
            )
    said = [answer for tipped, answer in answers if tipped]
    if not said:
        said = [
            answers[0][1],
            *(
                f"Nor is there one in {primary.names.rate(parameter.name)}."
                for parameter in bias_parameters[1:_MOST_DIALS]
            ),
        ]
    if unsearched := [
        primary.names.rate(parameter.name) for parameter in bias_parameters[_MOST_DIALS:]
    ]:
        said.append(f"Not varied: {joined(unsearched)}.")
    key = (
        "The model was fitted again, by Laplace's method, with one error fixed at each value shown."
    )
    return Section(_TITLE, [Subheading(_TITLE), key, *blocks] if blocks else [], said)


def searched(
    follower: EstimandTracker,
    cohort: Cohort,
    primary: PrimaryEstimand,
    swept: Sequence[float],
    progress: bool,
) -> tuple[list[TippingPoint], str, Bullets]:
    """The tipping points, the opening's answer, and the statement of each."""
    threshold = primary.asked.threshold
    quantities = follower.quantities
    if not quantities or (threshold is None and quantities[0].scale.null is None):
        return (
            [],
            "There is no comparison to overturn, since no groups or threshold were named.",
            Bullets([]),
        )
    parameter = follower.quick_fits.parameter
    if parameter.bound is None:  # the search must get as far as what was assumed
        swept = [*swept, *search.typical_values(parameter)]
    tips = search.tips(follower, swept, threshold, None, progress)
    if not tips:
        return [], "It was not searched for, since no value with an error was swept.", Bullets([])
    wording = Wording.of(cohort, parameter, primary.names)._replace(plain=True)
    return tips, wording.digest(tips), Bullets([wording.statement(tip) for tip in tips])


def _why_not(posterior: Posterior, has_dial: bool, wanted: bool, asked: bool | None) -> str:
    if not has_dial and posterior.cohort.errors_are_measured:
        return (
            "The review measures the error, and the intervals allow for what it leaves uncertain."
        )
    if not has_dial:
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


def _panels(follower: EstimandTracker) -> list[sweep_plots.Panel]:
    values = sorted(follower.found)
    found = pd.DataFrame(intervals.joined(follower.found[value] for value in values)._asdict())
    panels = []
    for position, quantity in enumerate(follower.quantities):
        table = found[position :: len(follower.quantities)]
        table = np.exp(table) if quantity.scale.is_ratio else table
        panels.append(sweep_plots.Panel(quantity, table.assign(x=values)))
    return panels
