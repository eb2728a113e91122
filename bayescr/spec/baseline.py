"""The declared shape of the baseline hazards."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from bayescr import limits
from bayescr.errors import SpecError, choose
from bayescr.spec import fields

RATIOS = ("constant", "log", "piecewise")


@dataclass(frozen=True)
class Baseline:
    """The piecewise-constant baseline hazards.

    Attributes:
        intervals: How many intervals to cut at quantiles of the event times. The default grid is
            much finer, above all at the start, and has only as many parameters as the events can
            inform.
        cuts: Your own interior cut points instead. An interval includes its right end.
        roughness: Prior s.d. of the log hazard's random walk about its trend, over the whole
            follow-up. By default it is learnt from the data, for each cause and each part of
            follow-up.
        ratio: With traits, how the subtypes' baselines relate over time. `"adaptive"` gives each
            subtype its own level and shape, shrunk towards the log-linear design where cases are
            few; the estimators, which shrink nothing, read it as `"constant"`. `"constant"`,
            `"log"` (linear in log time) and `"piecewise"` hold to that design. `"free"` adds a
            smoothed baseline for each subtype, however few its cases.
        ratio_effects: With traits, the log-linear design of that ratio: `"additive"`, `"pairwise"`
            or `"saturated"`. The default is the richest design in `Traits.effects`, and at least
            additive.
    """

    intervals: int | None = None
    cuts: Sequence[float] | None = None
    roughness: float | None = None
    ratio: str = "adaptive"
    ratio_effects: str | None = None

    def __post_init__(self) -> None:
        if self.intervals is not None and self.cuts is not None:
            raise SpecError("Give Baseline either intervals or cuts, not both.")
        if self.intervals is not None:
            intervals = fields.count("Baseline's intervals", self.intervals, least=1)
            fields.settle(self, intervals=intervals)
        if self.cuts is not None:
            fields.settle(self, cuts=fields.increasing("Baseline's cuts", self.cuts))
        asked = self.intervals or len(self.cuts or ()) + 1
        if asked > limits.INTERVALS:
            raise SpecError(
                f"{asked} intervals are more than the limit of {limits.INTERVALS}. Use fewer."
            )
        if self.roughness is not None:
            roughness = fields.number("Baseline's roughness", self.roughness, above=0)
            fields.settle(self, roughness=roughness)
        choose("baseline ratio", self.ratio, ("adaptive", *RATIOS, "free"))
        if self.ratio_effects is not None:
            choose("ratio design", self.ratio_effects, ("additive", "pairwise", "saturated"))


def has_stated_grid(baseline: Baseline) -> bool:
    """Tell whether the user chose the time grid, by `intervals` or `cuts`."""
    return baseline.intervals is not None or baseline.cuts is not None
