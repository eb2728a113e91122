"""The plots of a sensitivity analysis, with one panel for each coefficient."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

from bayescr.errors import SpecError
from bayescr.report import style
from bayescr.report.style import BLUE, GREY, ORANGE


def _by_coefficient(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    if table.empty:
        raise SpecError("The model has no hazard ratios to plot.")
    return {
        f"{outcome}: {term}": part
        for (outcome, term), part in table.groupby(["outcome", "term"], sort=False)
    }


def curve(table: pd.DataFrame, name: str, tips: pd.DataFrame | None) -> Figure:
    groups = _by_coefficient(table)
    with style.panels(list(groups), 2.5) as (figure, panels):
        for axes, (label, unsorted) in zip(panels, groups.items(), strict=True):
            part = unsorted.sort_values(name)
            ends = {"estimate": part["hr"], "lower": part["hr_lower"], "upper": part["hr_upper"]}
            style.band(axes, part[name], ends, "Posterior, 95% interval")
            axes.plot(
                part[name],
                part["method_hr"],
                "D",
                color=ORANGE,
                markersize=4,
                label="Frequentist estimate",
            )
            found = (
                []
                if tips is None
                else tips["rate"][tips["outcome"] + ": " + tips["term"] == label].dropna()
            )
            for rate in found:
                if part[name].min() <= rate <= part[name].max():
                    axes.axvline(rate, color=GREY, linestyle="--", label="Tipping point")
                axes.set_title(f"tips at {rate:.3g}", loc="right", color=GREY, fontsize=9)
            axes.set(xlabel=name)
            style.ratio_axis(axes, "y", one=False)
    return figure


def contour(table: pd.DataFrame, across: str, up: str) -> Figure:
    groups = _by_coefficient(table)
    with style.panels(list(groups), 2.8) as (figure, panels):
        for axes, part in zip(panels, groups.values(), strict=True):
            ratio, lower, upper = (
                part.pivot(index=up, columns=across, values=name)
                for name in ("hr", "lower", "upper")
            )
            levels = ticker.MaxNLocator(7).tick_values(part["hr"].min(), part["hr"].max())
            levels = (
                levels if levels[0] > 0 else np.geomspace(part["hr"].min(), part["hr"].max(), 8)
            )
            filled = axes.contourf(
                ratio.columns, ratio.index, ratio, levels, cmap="cividis", norm="log"
            )
            bar = figure.colorbar(
                filled, ax=axes, label="Hazard ratio (log scale)", ticks=levels, format="{x:.4g}"
            )
            bar.minorticks_off()
            margin = np.maximum(lower, -upper)  # negative where the interval includes 1
            if margin.min(axis=None) < 0:
                unsure = axes.contourf(
                    ratio.columns, ratio.index, margin, [-np.inf, 0], colors="none", hatches=["///"]
                )
                unsure.set_edgecolor("white")
                axes.fill(
                    [],
                    [],
                    facecolor=GREY,
                    edgecolor="white",
                    hatch="///",
                    label="95% interval includes 1",
                )
            axes.set(xlabel=across, ylabel=up)
    return figure


def forest(table: pd.DataFrame) -> Figure:
    groups = _by_coefficient(table)
    names = list(table["scenario"].unique())
    with style.panels(list(groups), 1 + 0.32 * len(names), across=1) as (figure, panels):
        for axes, part in zip(panels, groups.values(), strict=True):
            place = part["scenario"].map(names.index)
            ends = part["method_lower"], part["method_upper"]
            style.intervals(
                axes, place - 0.15, part["method_hr"], ends, "Frequentist estimate", ORANGE, "D"
            )
            style.intervals(
                axes,
                place + 0.15,
                part["hr"],
                (part["hr_lower"], part["hr_upper"]),
                "Posterior",
                BLUE,
                "o",
            )
            style.rows(axes, names)
            style.ratio_axis(axes, "x", one=False)
    return figure
