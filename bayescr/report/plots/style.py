"""What all plots share: colours, panels and the hazard-ratio axis."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from bayescr.support.numerals import Scale
from bayescr.support.settings import plot_style

# Okabe and Ito's palette, which stays distinct under colour blindness. Markers and dashes repeat
# what it says.
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#666666"
COLOURS = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v")
WIDTH = 7.0
_SETTINGS = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # a label with dollar signs is text
}


class Picture(Figure):
    """A figure that shows itself in a notebook, without pyplot's global state."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=100)
        return buffer.getvalue()


@contextmanager
def panels(
    titles: Sequence[str], height: float = 2.7, across: int = 2, width: float = WIDTH, wrap: int = 0
) -> Iterator[tuple[Figure, list[Any]]]:
    """Yield a figure with a panel for each title, and then add one legend under them all.

    Titles wrap at `wrap` letters, or else at the panel's width.
    """
    across = min(across, len(titles))
    down = -(-len(titles) // across)
    with plot_style(_SETTINGS):
        figure = Picture((width, height * down + 0.5), layout="constrained")
        axes = [figure.add_subplot(down, across, panel + 1) for panel in range(len(titles))]
        for axis, title in zip(axes, titles, strict=True):
            axis.set_title(textwrap.fill(title, wrap or int(11.5 * width) // across), loc="left")
        yield figure, axes
        entries: dict[str, Any] = {}
        for axis in axes:
            entries |= {
                label.removeprefix(" "): handle
                for handle, label in zip(*axis.get_legend_handles_labels(), strict=True)
            }
        if entries:
            fit_across = int(12 * width / (max(map(len, entries)) + 6))
            figure.legend(
                entries.values(),
                [f" {label}" for label in entries],
                loc="outside lower center",
                ncols=max(min(fit_across, 4), 1),
            )


def caption(figure: Figure, text: str) -> None:
    """Write a line over the panels, on whom they are for."""
    lines = textwrap.fill(text, int(15 * figure.get_figwidth()))
    figure.suptitle(lines, x=0.01, ha="left", fontsize=8, color=GREY, parse_math=False)
    figure.set_figheight(figure.get_figheight() + 0.14 * len(lines.splitlines()))


def ratio_axis(axes: Any, which: str, name: str = "Hazard ratio", *, one: bool = True) -> None:
    """Make the x or y axis a log scale of ratios with plain numbers.

    Call it after the data are drawn.
    """
    label = textwrap.fill(f"{name} (log scale)", 28 if which == "y" else 80)
    axes.set(**{f"{which}scale": "log", f"{which}label": label})
    low, high = getattr(axes, f"get_{which}lim")()
    if one or low < 1 < high:
        (axes.axvline if which == "x" else axes.axhline)(1, color=GREY, linewidth=0.7, zorder=0)
        low, high = getattr(axes, f"get_{which}lim")()
    axis = getattr(axes, f"{which}axis")
    decades = np.log10(high / low)
    steps = (1,) if decades > 2.5 else (1, 2, 5) if decades > 1.2 else (1, 1.5, 2, 3, 5, 7)
    locator = ticker.LogLocator(subs=steps) if decades > 0.5 else ticker.MaxNLocator(5)
    axis.set_major_locator(locator)
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def scale_axis(axes: Any, which: str, scale: Scale) -> None:
    """Label and format the x or y axis for a quantity's scale, after the data are drawn."""
    if scale.is_ratio:
        ratio_axis(axes, which, scale.name, one=False)
    else:
        axes.set(**{f"{which}label": scale_label(scale)})
        getattr(axes, f"{which}axis").set_major_formatter(scale_ticks(scale))


def scale_label(scale: Scale) -> str:
    """Return a scale's name and unit, wrapped for an axis."""
    unit = "log scale" if scale.is_ratio else scale.unit.strip()
    return textwrap.fill(f"{scale.name} ({unit})" if unit else scale.name, 28)


def scale_ticks(scale: Scale) -> ticker.Formatter:
    """Return a formatter that shows ticks in the scale's unit."""
    return ticker.FuncFormatter(lambda value, _: f"{round(scale.factor * value, 10):.4g}")


def band(axes: Any, x: Any, table: Any, label: str, colour: str = BLUE, dash: str = "-") -> None:
    """Draw the column `estimate` as a line, in a band from `lower` to `upper`."""
    axes.fill_between(x, table["lower"], table["upper"], color=colour, alpha=0.2, linewidth=0)
    # The space keeps a leading underscore.
    axes.plot(x, table["estimate"], dash, color=colour, label=f" {label}")


def intervals(
    axes: Any, place: Any, middle: Any, ends: Any, label: str, colour: str, marker: str
) -> None:
    """Draw horizontal intervals at the heights `place`, each with a marker at `middle`."""
    axes.hlines(place, *ends, color=colour, linewidth=1.3)
    axes.plot(middle, place, marker, color=colour, markersize=4.5, label=label)


def rows(axes: Any, labels: Sequence[str]) -> None:
    """Label the rows of a forest plot, from the top down."""
    wrapped = [textwrap.fill(label, 42) for label in labels]
    axes.set_yticks(range(len(labels)), wrapped, parse_math=False)
    axes.set_ylim(len(labels) - 0.5, -0.5)
