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
        intervals: How many intervals to cut at quantiles of the event times. The default grows with the
            number of events, from 4 to 20, and then splits any interval that is unusually long.
        cuts: Your own interior cut points instead. An interval includes its right end.
        roughness: Prior s.d. of the log hazard's random walk about its trend, over the whole follow-up.
        ratio: With traits, how the subtypes' baselines relate over time: `"constant"`, `"log"` (linear in
            log time), `"piecewise"`, or `"free"` (a smoothed baseline for each subtype).
        ratio_effects: With traits, the log-linear design of that ratio: `"additive"`, `"pairwise"` or
            `"saturated"`. The default is the richest design in `Traits.effects`, and at least additive.
    """

    intervals: int | None = None
    cuts: Sequence[float] | None = None
    roughness: float = 1.0
    ratio: str = "constant"
    ratio_effects: str | None = None

    def __post_init__(self) -> None:
        if self.intervals is not None and self.cuts is not None:
            raise SpecError("Give Baseline either intervals or cuts, not both.")
        if self.intervals is not None:
            fields.settle(self, intervals=fields.count("Baseline's intervals", self.intervals, least=1))
        if self.cuts is not None:
            fields.settle(self, cuts=fields.increasing("Baseline's cuts", self.cuts))
        asked = self.intervals or len(self.cuts or ()) + 1
        if asked > limits.INTERVALS:
            raise SpecError(f"{asked} intervals are more than the limit of {limits.INTERVALS}. Use fewer.")
        fields.settle(self, roughness=fields.number("Baseline's roughness", self.roughness, above=0))
        choose("baseline ratio", self.ratio, (*RATIOS, "free"))
        if self.ratio_effects is not None:
            choose("ratio design", self.ratio_effects, ("additive", "pairwise", "saturated"))
