"""The plots of a fit. Each takes a table and returns a figure."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bayescr.cohort.labels.names import Names
from bayescr.errors import SpecError
from bayescr.report.plots import style
from bayescr.report.plots.style import BLUE, GREY, ORANGE


def forest(table: pd.DataFrame) -> Figure:
    """Plot hazard ratios by `label`, with a marker for each `source`. The main one comes last."""
    if table.empty:
        raise SpecError("The model has no hazard ratios to plot.")
    row, labels = pd.factorize(table["label"])
    sources = list(table["source"].unique())
    looks = [*[(GREY, "s"), (ORANGE, "D")][: len(sources) - 1], (BLUE, "o")]
    offsets = 0.24 * (np.arange(len(sources)) - (len(sources) - 1) / 2)
    with style.panels([""], 0.8 + 0.42 * len(labels)) as (figure, (axes,)):
        for source, look, offset in zip(sources, looks, offsets, strict=True):
            chosen = (table["source"] == source).to_numpy()
            part = table[chosen]
            ends = part["hr_lower"], part["hr_upper"]
            style.intervals(axes, row[chosen] + offset, part["hr"], ends, source, *look)
        style.rows(axes, labels)
        style.ratio_axis(axes, "x")
    return figure


def time_axis_label(names: Names, start: float) -> str:
    """Return the label of a curve's time axis."""
    return f"{names.time_axis}, if free of events at {start:.4g}" if start else names.time_axis


def against_steps(table: pd.DataFrame, names: Names) -> Figure:
    """Plot the posterior's cumulative incidence against the nonparametric estimate."""
    steps = f"Nonparametric ({table.attrs['method']})"
    return _over_steps(table, names, "Posterior", steps, "Cumulative incidence")


def predictive(table: pd.DataFrame, names: Names) -> Figure:
    """Plot the predicted incidence of the recorded causes against that observed."""
    return _over_steps(
        table, names, "Predicted", "Observed (Aalen-Johansen)", "Incidence as recorded"
    )


def _over_steps(
    table: pd.DataFrame, names: Names, smooth: str, steps: str, quantity: str
) -> Figure:
    """Plot a band for each outcome, with the nonparametric curve in the column `observed`."""
    groups = list(table.groupby("outcome", sort=False))
    titles = [names.outcome(str(outcome)) for outcome, _ in groups]
    time_axis = time_axis_label(names, table.attrs.get("start", 0))
    with style.panels(titles) as (figure, panels):
        for axes, (_, part) in zip(panels, groups, strict=True):
            axes.plot(part["time"], part["observed"], "--", color=ORANGE, label=steps, zorder=3)
            style.band(axes, part["time"], part, f"{smooth}, 95% band")
            axes.set(xlabel=time_axis, ylabel=quantity, ylim=(0, None))
    return figure


def rates(tree: xr.DataTree, titles: Mapping[str, str]) -> Figure:
    """Plot the prior and the posterior of each uncertain rate."""
    priors = tree["prior"]["rate"].groupby("rate_name") if "prior" in tree else []
    names = [name for name, draws in priors if draws.max() > draws.min()]
    if not names:
        raise SpecError(
            "No rate is uncertain in this model, so there is no prior to compare with a posterior."
        )
    outline = {"histtype": "step", "color": ORANGE, "linestyle": "--", "linewidth": 1.3}
    with style.panels([titles.get(name, str(name)) for name in names], 2.4) as (figure, panels):
        for axes, name in zip(panels, names, strict=True):
            before = tree["prior"]["rate"].sel(rate_name=name).values.ravel()
            after = tree["posterior"]["rate"].sel(rate_name=name).values.ravel()
            ends = np.array([np.quantile(draws, [0.001, 0.999]) for draws in (before, after)])
            bins = np.linspace(ends.min(), ends.max(), 21)
            axes.hist(after, bins, density=True, color=BLUE, alpha=0.45, label="Posterior")
            axes.hist(before, bins, density=True, label="Prior", **outline)
            probability = tree["constant_data"]["rate_is_probability"].sel(rate_name=name)
            axes.set(xlabel="Probability" if probability else "Value", ylabel="Density")
    return figure


def trends(tables: dict[str, pd.DataFrame]) -> Figure:
    """Plot age-adjusted mortality, with one panel for each scenario."""
    with style.panels(list(tables), 3.4 if len(tables) == 1 else 2.7) as (figure, panels):
        for axes, table in zip(panels, tables.values(), strict=True):
            observed, recorded, true = (
                table[table["kind"] == kind] for kind in ("observed", "recorded", "true")
            )
            if len(observed):
                look = {"color": GREY, "markersize": 3, "label": "Observed"}
                axes.plot(observed["year"], observed["estimate"], "o", **look)
            style.band(axes, recorded["year"], recorded, "Recorded, by the model", ORANGE, "--")
            style.band(axes, true["year"], true, "True, by the model")
            axes.set(xlabel="Year", ylabel="Deaths per 100,000, age-adjusted")
            axes.locator_params("x", integer=True, nbins=6)
            if axes is not panels[0]:
                axes.sharey(panels[0])
        panels[0].autoscale()
    return figure
