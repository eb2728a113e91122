"""Estimates and intervals as a paper writes them, with the digits that their width deserves."""

from __future__ import annotations

import math
from typing import NamedTuple


class Scale(NamedTuple):
    """What kind of number a quantity is."""

    name: str  # for an axis
    null: float | None = None  # the value at which two groups do not differ
    factor: float = 1.0  # 100 for a percentage
    unit: str = ""  # follows a number

    @property
    def is_ratio(self) -> bool:
        """True if the null value is 1."""
        return self.null == 1

    def exact(self, value: float) -> str:
        """Format a value that has no interval, such as a threshold."""
        return f"{self.factor * value:g}{self.unit if value else ''}"

    def point(self, estimate: float, lower: float, upper: float) -> str:
        """Format an estimate alone, with the digits that its interval deserves."""
        return self._number(estimate, self._digits(lower, upper)) + self.unit

    def interval(self, estimate: float, lower: float, upper: float, before: str = "") -> str:
        """Format "estimate (lower to upper)". `before` goes at the start of the brackets."""
        if math.isnan(estimate + lower + upper):
            return "no estimate"
        ends = (self._number(end, self._digits(lower, upper)) for end in (lower, upper))
        return f"{self.point(estimate, lower, upper)} ({before}{' to '.join(ends)})"

    def _digits(self, lower: float, upper: float) -> int:
        """Return enough decimals to show the width, and each end's side of the null value."""
        width = self.factor * (upper - lower)
        digits = -math.floor(math.log10(width / 5)) if 0 < width < math.inf else 0
        digits = min(max(digits, 2 if self.is_ratio else 1 if self.factor > 1 else 0), 6)
        null = math.nan if self.null is None else self.null
        hides = any(round(self.factor * end, digits) == null != end for end in (lower, upper))
        return digits + hides

    def _number(self, value: float, digits: int) -> str:
        if self.is_ratio and not 0.01 <= value < 1000:
            return f"{value:.2g}"
        return f"{self.factor * value:z,.{digits}f}"


HAZARD_RATIO = Scale("Hazard ratio", null=1)


def side(lower: float, upper: float, value: float) -> str:
    """Return the verb that completes "the interval ... the value"."""
    return "lies above" if lower > value else "lies below" if upper < value else "includes"


def share(chance: float) -> str:
    """Format a probability as a percentage to one decimal, never as 0% or 100%."""
    return "under 0.1%" if chance < 0.001 else "over 99.9%" if chance > 0.999 else f"{chance:.1%}"


def percent(chance: float) -> str:
    """Format a probability as a percentage to three significant digits, or two below 10%."""
    return f"{100 * chance:.3g}%" if chance >= 0.1 else f"{100 * chance:.2g}%"
