"""A bias parameter as a sweep sets it, and as a sentence names it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from bayescr.cohort.labels.names import Names
from bayescr.spec.specification import Mechanism, Specification


@dataclass(frozen=True)
class BiasParameter:
    """A bias parameter that a sweep can set, under the name that `Fit.rates` shows."""

    name: str
    with_value: Callable[[Sequence[Mechanism], Any], list[Mechanism]]  # sets it in the mechanisms
    stated: Any  # the model's own value or prior
    neutral: float = 0.0  # the value at which there is no error
    bound: float | None = None  # the most that the data allow
    bounding_group: str = ""  # empty for the whole cohort
    true: str | None = None  # of a rate at which one label is recorded as another
    recorded: str | None = None
    trials: Sequence[float] = ()  # values to try where there is neither a bound nor a sweep
    is_share: bool = False  # an error rate or an accuracy, which is written as a percentage
    is_measured: bool = False  # by evidence in the model, so a report seeks no tipping point in it

    @classmethod
    def of_field(cls, name: str, spec: Specification, mechanism: Any, field: str) -> BiasParameter:
        """Return the bias parameter that sets one field of a declared mechanism."""
        with_value = partial(with_field, spec.mechanisms.index(mechanism), field)
        return cls(name, with_value, getattr(mechanism, field))

    def label(self, names: Names) -> str:
        """Name the bias parameter for an axis."""
        if not (labels := self._labels()):
            return names.rate(self.name).removeprefix("the ")
        true, recorded = map(names.outcome, labels)
        return f"Pr(recorded {recorded} | truly {true})"

    def words(self, value: float, names: Names) -> str:
        """Say in a clause that the bias parameter has this value."""
        if not (labels := self._labels()):
            return f"{names.rate(self.name)} is {self.amount(value)}"
        true, recorded = map(names.event, labels)
        share = f"{value:.1%}" if value else "none"
        return f"{share} of the events that are truly {true} are recorded as {recorded}"

    def amount(self, value: float) -> str:
        """Write a value, as a percentage if it is a share."""
        return f"{value:.1%}" if self.is_share else f"{value:.3g}"

    def margin(self, error: float) -> str:
        """Write the error of an `amount` in the same unit."""
        rounded = float(f"{error * (100 if self.is_share else 1):.1g}")
        points = " percentage point" + "s" * (rounded != 1)
        return f"{rounded:g}{points * self.is_share}"

    def _labels(self) -> tuple[str, str] | None:
        """Return the true and the recorded cause, if this is a rate that applies to everybody."""
        true, recorded = self.true, self.recorded
        if true is None or recorded is None or self.name != f"{true} -> {recorded}":
            return None
        return true, recorded


def with_field(position: int, field: str, mechanisms: Sequence[Any], value: Any) -> list[Mechanism]:
    """Return the mechanisms, with a new value in one field of the one at `position`."""
    changed = list(mechanisms)
    changed[position] = replace(changed[position], **{field: value})
    return changed
