"""The plots of a sensitivity analysis, with one panel for each quantity."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

from bayescr.errors import SpecError
from bayescr.estimands.tracked_estimands import TargetQuantity
from bayescr.report.plots import style
from bayescr.report.plots.style import BLUE, GREY, ORANGE
from bayescr.tipping.search import TippingPoint, read_threshold

_ESTIMATOR = "Frequentist estimate"


class Panel(NamedTuple):
    """One quantity's results over the scenarios of a sensitivity analysis.

    `table` has `estimate`, `lower` and `upper`, and the estimator's with `method_` before each. Its
    rows are told apart by `scenario`, or by the bias parameters' values as `x` and `y`.
    """

    quantity: TargetQuantity
    table: pd.DataFrame


def _titles(panels: Sequence[Panel]) -> list[str]:
    if not panels:
        raise SpecError("The model has no hazard ratios to plot. Give an Estimand in their place.")
    return [panel.quantity.title for panel in panels]


def curve(panels: Sequence[Panel], name: str, tips: Sequence[TippingPoint]) -> Figure:
    """Plot each quantity along one bias parameter, and mark its tipping points."""
    with style.panels(_titles(panels), 2.9) as (figure, every):
        for axes, (quantity, unsorted) in zip(every, panels, strict=True):
            part = unsorted.sort_values("x")
            style.band(axes, part["x"], part, "Posterior, 95% interval")
            if "method_estimate" in part:
                look = {"color": ORANGE, "markersize": 4, "label": _ESTIMATOR}
                axes.plot(part["x"], part["method_estimate"], "D", **look)
            else:
                axes.plot(part["x"], part["estimate"], "o", color=BLUE, markersize=3)
            for tip in (tip for tip in tips if tip.quantity == quantity and tip.end):
                _mark(axes, tip, part["x"].min() <= tip.rate <= part["x"].max())
            axes.set(xlabel=name)
            style.scale_axis(axes, "y", quantity.scale)
    return figure


def _mark(axes: Any, tip: TippingPoint, within: bool) -> None:
    if within:
        axes.axvline(tip.rate, color=GREY, linestyle="--", label="Tipping point")
        axes.axhline(tip.threshold, color=GREY, linestyle=":", label="Threshold")
    place = {"transform": axes.transAxes, "ha": "right", "va": "top"}
    axes.text(1, 1, f"tips at {tip.rate:.3g}", color=GREY, fontsize=9, **place)


def contour(panels: Sequence[Panel], across: str, up: str, threshold: float | None) -> Figure:
    """Plot each quantity over two bias parameters.

    Hatching shows where its interval includes the threshold, or else the null value.
    """
    with style.panels(_titles(panels), 3.1) as (figure, every):
        for axes, (quantity, part) in zip(every, panels, strict=True):
            scale = quantity.scale
            estimate, lower, upper = (
                part.pivot(index="y", columns="x", values=name)
                for name in ("estimate", "lower", "upper")
            )
            ends = part["estimate"].min(), part["estimate"].max()
            levels = ticker.MaxNLocator(7).tick_values(*ends)
            if scale.is_ratio and levels[0] <= 0:
                levels = np.geomspace(*ends, 8)
            norm = "log" if scale.is_ratio else "linear"
            grid = estimate.columns, estimate.index
            filled = axes.contourf(*grid, estimate, levels, cmap="cividis", norm=norm)
            look = {"label": style.scale_label(scale), "format": style.scale_ticks(scale)}
            figure.colorbar(filled, ax=axes, ticks=levels, **look).minorticks_off()
            limit = scale.null if threshold is None else read_threshold(scale, threshold)
            if limit is not None:
                margin = np.maximum(lower - limit, limit - upper)  # negative where it is included
                _hatch(axes, grid, margin, f"95% interval includes {scale.exact(limit)}")
            axes.set(xlabel=across, ylabel=textwrap.fill(up, 36))
    return figure


def _hatch(axes: Any, grid: tuple[pd.Index, pd.Index], margin: pd.DataFrame, label: str) -> None:
    if margin.min(axis=None) < 0:
        unsure = axes.contourf(*grid, margin, [-np.inf, 0], colors="none", hatches=["///"])
        unsure.set_edgecolor("white")
        axes.fill([], [], facecolor=GREY, edgecolor="white", hatch="///", label=label)


def forest(panels: Sequence[Panel]) -> Figure:
    """Plot each quantity by scenario, as the posterior and the frequentist estimate give it."""
    titles, names = _titles(panels), list(panels[0].table["scenario"])
    place = np.arange(len(names))
    with style.panels(titles, 1 + 0.32 * len(names), across=1, wrap=48) as (figure, every):
        for axes, (quantity, part) in zip(every, panels, strict=True):
            middle, ends = part["method_estimate"], (part["method_lower"], part["method_upper"])
            style.intervals(axes, place - 0.15, middle, ends, _ESTIMATOR, ORANGE, "D")
            ends = part["lower"], part["upper"]
            style.intervals(axes, place + 0.15, part["estimate"], ends, "Posterior", BLUE, "o")
            style.rows(axes, names)
            style.scale_axis(axes, "x", quantity.scale)
    return figure
