"""A hazard ratio along a continuous covariate, by which a spline or an interaction is read."""

from __future__ import annotations

from itertools import cycle
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayescr.cohort.design import covariates
from bayescr.cohort.labels.names import Names
from bayescr.errors import SpecError
from bayescr.estimands import background_ratios, reported_hazard_ratios
from bayescr.estimands.common import groups, profiles
from bayescr.estimands.common.contrasts import Outcomes
from bayescr.estimands.common.fitted_regression import Inference
from bayescr.estimands.common.groups import At, Group
from bayescr.estimands.common.profiles import ProfilePair
from bayescr.estimands.wald.estimated import Estimated
from bayescr.report.plots import style

_POINTS = 60  # along each curve


class Along(NamedTuple):
    """The arguments of `plot_hazard_ratio`."""

    variable: str
    against: float | None = None
    of: At = None
    at: At = None
    outcomes: Outcomes = None


def figure(inference: Inference, along: Along, names: Names, face: Estimated | None) -> Figure:
    """Plot a hazard ratio along a covariate, from its 1st to its 99th percentile.

    The ratio is against one value of that covariate, or between the groups of `along.of`.
    """
    covariate = covariates.find(inference.covariates, along.variable)
    name = covariate.name
    if reported_hazard_ratios.is_discrete(covariate):
        raise SpecError(f"{name!r} has levels, and so no curve. Use plot_forest() or table().")
    low, high = covariates.quantiles(inference.cohort, name, [0.01, 0.99])
    if low == high:
        low, high = covariates.quantiles(inference.cohort, name, [0, 1])
    grid = np.linspace(low, high, _POINTS).tolist()
    origin = covariate.typical if along.against is None else along.against
    origin = groups.read(inference.covariates, {name: origin})[0][name]

    series: list[tuple[str, list[ProfilePair]]] = []
    compared = [] if along.of is None else profiles.against_first(inference, along.of)
    for condition in _conditions(inference, name, compared, along.at):
        if not compared:
            pairs = [ProfilePair(condition | {name: x}, condition | {name: origin}) for x in grid]
            series.append((names.group(condition), pairs))
        for own, other in compared:
            first, second = condition | own, condition | other
            pairs = [ProfilePair(first | {name: x}, second | {name: x}) for x in grid]
            series.append((names.versus(own, other) + names.given(condition), pairs))
    outcomes = along.outcomes or reported_hazard_ratios.every_outcome(inference.cohort)
    table = pd.concat(
        _table(inference, face, label, pairs, name, outcomes, names) for label, pairs in series
    )
    if table.empty:
        raise SpecError("No formula of those outcomes has that covariate.")
    against = "" if compared else f", against {names.level(name, origin)}"
    return _drawn(table, names.column(name) + against)


def _conditions(
    inference: Inference, name: str, compared: list[ProfilePair], at: At
) -> list[Group]:
    """Return the values of whatever else the ratio depends on: those of `at`, or the usual ones."""
    varied = list(compared[0].profile) if compared else [name]
    if compared and name in varied:
        raise SpecError(f"{name!r} is on the axis, so of= must name another column.")
    columns = inference.structure.design.columns
    partners = [other for each in columns if set(varied) & set(each.uses) for other in each.uses]
    found = []
    for stated in [{}] if at is None else groups.read(inference.covariates, at):
        free = [other for other in partners if other not in {name, *varied, *stated}]
        usual = reported_hazard_ratios.conditions(inference.cohort, free, few=True)
        found += [stated | each for each in usual]
    return found


def _table(
    inference: Inference,
    face: Estimated | None,
    label: str,
    pairs: list[ProfilePair],
    name: str,
    outcomes: Outcomes,
    names: Names,
) -> pd.DataFrame:
    """Tabulate one series' ratios and 95% intervals by outcome and `x`, with any at face value."""
    wanted = profiles.ratios(inference, pairs, outcomes)
    background = background_ratios.of_ratios(inference, wanted)
    values = background.added_to(inference.combine(profiles.weights(inference, wanted), 0.95))
    table = pd.DataFrame(np.exp(np.clip(values, -50, 50)).T, columns=values._fields).assign(
        outcome=[names.outcome(ratio.outcome) for ratio in wanted],
        series=[
            (label + names.period(each.after, each.until)).removeprefix(", ") for each in wanted
        ],
        x=[float(ratio.pair.profile[name]) for ratio in wanted],
    )
    departs = table["outcome"].isin(table["outcome"][background.is_departure])
    table.loc[departs, "outcome"] += background_ratios.departure_suffix(names.spec)
    if face is not None:
        table["face"] = np.exp(face.combine(profiles.weights(face, wanted), 0.95).estimate)
        table.loc[departs, "face"] = np.nan
    return table


def _drawn(table: pd.DataFrame, axis: str) -> Figure:
    colours = dict(zip(table["series"].unique(), cycle(style.COLOURS)))
    parts = list(table.groupby("outcome", sort=False))
    with style.panels([str(outcome) for outcome, _ in parts], 3) as (drawn, panels):
        for axes, (_, of_outcome) in zip(panels, parts, strict=True):
            for series, part in of_outcome.groupby("series", sort=False):
                label = str(series) or ("Corrected" if "face" in part else "Estimate")
                style.band(axes, part["x"], part, f"{label}, 95% band", colours[series])
                if "face" in part:
                    axes.plot(part["x"], part["face"], "--", color=colours[series], linewidth=1)
            if "face" in table:
                axes.plot([], [], "--", color="black", linewidth=1, label="Face value")
            axes.set(xlabel=axis)
            style.ratio_axis(axes, "y")
    return drawn
