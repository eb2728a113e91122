"""A quantity that a sensitivity analysis is to follow."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

from bayescr.errors import SpecError, choose

HAZARD_RATIO = "hazard_ratio"
_KINDS = ("incidence", "time_lost", "cumulative_hazard", HAZARD_RATIO)


@dataclass(frozen=True)
class Estimand:
    """What a tipping point, a sweep's plot or `variance_shares` follows, in place of a coefficient.

    `Estimand("incidence", 10, at="stage")` is the difference in ten-year risk between each stage
    and the first. `Estimand("hazard_ratio", at={"age": [50, 70]})` sets age 70 against 50.

    Attributes:
        kind: `"incidence"`, `"time_lost"`, `"cumulative_hazard"` or `"hazard_ratio"`.
        times: One or more, for any but a hazard ratio.
        at: The groups, as for `Fit.cumulative_incidence`.
        measure: `"difference"` or `"ratio"` of each group against the first, or `"each"` group's
            own value. By default it is the difference, if there are several groups.
        newdata: One row of covariates, in place of the average over the cohort.
        start: As for `Fit.cumulative_incidence`.
    """

    kind: str
    times: Any = None
    at: Any = None
    _: KW_ONLY
    measure: str | None = None
    newdata: Any = None
    start: float | None = None

    def __post_init__(self) -> None:
        choose("estimand", self.kind, _KINDS)
        if self.measure is not None:
            choose("measure", self.measure, ("difference", "ratio", "each"))
        if self.kind != HAZARD_RATIO:
            if self.times is None:
                raise SpecError(f"Give the time too, as in Estimand({self.kind!r}, 10).")
        elif (
            self.at is None
            or self.measure not in (None, "ratio")
            or any(value is not None for value in (self.times, self.newdata, self.start))
        ):
            raise SpecError(
                "A hazard ratio takes its groups as at=, and no times, measure, newdata or start."
            )
