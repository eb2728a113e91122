"""Cumulative incidence as a journal prints it: groups on one pair of axes, and numbers at risk."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from bayescr.cohort.labels.names import Names
from bayescr.report.data.risk_curves import EVERYBODY, RiskCurves, count_at_risk
from bayescr.report.plots import fit_plots, style

_LINE = 11.5  # points, between the rows of numbers
_MOST_ROWS = 12  # with more series than this, the numbers at risk are left out


def figure(curves: RiskCurves, names: Names, width: float = style.WIDTH) -> Figure:
    """Plot the curves, with a panel for each outcome if there are groups, or else one in all."""
    outcomes = [names.outcome(outcome) for outcome in curves.outcomes]
    grouped = len(curves.series) > 1
    titles = outcomes if grouped else [curves.series[0]]
    titles = [". ".join(filter(None, [title, curves.remark])) for title in titles]
    rows = len(curves.at_risk) if len(curves.at_risk) <= _MOST_ROWS else 0
    under = (rows + 2) * _LINE / 72 if rows else 0
    height = min(0.6 * width, 3) + under / len(titles)
    with style.panels(titles, height, across=1, width=width) as (drawn, panels):
        for series, outcome in np.ndindex(curves.values.shape[1:3]):
            look = series if grouped else outcome
            label = curves.series[series] if grouped else outcomes[outcome]
            _draw(panels[outcome if grouped else 0], curves, (series, outcome), look, label)
        ticks = _ticks(curves, names, width)
        for axes in panels:
            axes.set(xlim=curves.times[[0, -1]], ylim=(0, None), xticks=ticks)
            axes.set(xlabel=fit_plots.time_axis_label(names, curves.times[0]))
            axes.set(ylabel="Cumulative incidence\n(with 95% band)")
            axes.yaxis.set_major_formatter(ticker.FuncFormatter(lambda y, _: f"{100 * y:.4g}%"))
        if curves.face is not None:
            panels[-1].plot([], [], "-", color="black", label="Corrected")
            panels[-1].plot([], [], "--", color="black", linewidth=1, label="Face value")
        style.caption(drawn, curves.whom)
        if rows:
            _numbers_at_risk(panels[-1], curves, ticks)
    return drawn


def _colour(look: int) -> str:
    return style.COLOURS[look % len(style.COLOURS)]


def _draw(axes: Any, curves: RiskCurves, which: tuple[int, int], look: int, label: str) -> None:
    """Draw the curve of one (series, outcome), with its band and any face-value curve.

    Markers tell the curves apart in black and white, since dashes stand for face value.
    """
    estimate, lower, upper = (part[which] for part in curves.values)
    times, colour = curves.times, _colour(look)
    shape = {"color": colour, "drawstyle": "steps-post" if curves.are_steps else "default"}
    step = "post" if curves.are_steps else None
    axes.fill_between(times, lower, upper, step=step, color=colour, alpha=0.18, linewidth=0)
    marked = times.searchsorted(np.linspace(times[0], times[-1], 6)[1:-1]).tolist()
    marker = {"marker": style.MARKERS[look % len(style.MARKERS)], "markersize": 4}
    axes.plot(times, estimate, label=f" {label}", markevery=marked, **marker, **shape)
    if curves.face is not None:
        axes.plot(times, curves.face[which], "--", linewidth=1, **shape)


def _ticks(curves: RiskCurves, names: Names, width: float) -> Any:
    """Return the ticks of the time axis. Months come in whole years, if there are four or more."""
    start, end = curves.times[[0, -1]]
    unit = 12 if names.structure.facts["unit"] == "months" and end - start >= 48 else 1
    locator = ticker.MaxNLocator(int(width) + 1, steps=[1, 2, 5, 10])
    ticks = unit * locator.tick_values(start / unit, end / unit)
    return np.r_[start, ticks[(ticks > start + 0.1 * (end - start)) & (ticks <= end)]]


def _numbers_at_risk(axes: Any, curves: RiskCurves, ticks: Any) -> None:
    """Write each series' number at risk under each tick."""

    def write(text: str, time: float, line: int, left: float = 0, **look: Any) -> None:
        axes.annotate(
            text,
            (time, 0),
            xytext=(-left, -38 - _LINE * line),
            xycoords=("data", "axes fraction"),
            textcoords="offset points",
            annotation_clip=False,
            **{"ha": "center", "va": "top", "fontsize": 8.5} | look,
        )

    counts = {name: count_at_risk(rows, ticks, ticks[0]) for name, rows in curves.at_risk.items()}
    clear = 6 + 2.7 * max(len(f"{own[0]:,}") for own in counts.values())
    write("Number at risk", ticks[0], 0, clear - 6, ha="left", fontweight="bold")
    for line, (name, own) in enumerate(counts.items(), start=1):
        colour = "black" if name == EVERYBODY else _colour(line - 1)
        shown = name if len(name) <= 28 else f"{name[:27]}…"
        write(shown, ticks[0], line, clear, ha="right", color=colour)
        for time, count in zip(ticks, own, strict=True):
            write(f"{count:,}", time, line, color=colour)
