"""The bias parameters that a sweep can set, under the names that `Fit.rates` shows."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import permutations
from typing import Any

import scipy

from bayescr.cohort import bounds
from bayescr.cohort.cohort import Cohort
from bayescr.errors import SpecError, listing, unknown_name
from bayescr.spec.fields import label_key
from bayescr.spec.mechanisms import Mechanism, Misattribution, Missingness
from bayescr.spec.priors import Beta, Between, Normal, Validation, as_beta

_SHIFT = "missingness shift: "


@dataclass(frozen=True)
class Dial:
    name: str
    turn: Callable[[Sequence[Mechanism], Any], list[Mechanism]]
    stated: Any  # the model's own value or prior
    neutral: float = 0.0  # the value at which there is no error
    bound: float | None = None  # of a misattribution rate: the most that the data allow
    true: str | None = None
    recorded: str | None = None  # the cause that it inflates
    bounding_group: str = ""  # empty for the whole cohort

    @property
    def label(self) -> str:
        plain = self.true is not None and self.name == f"{self.true} -> {self.recorded}"
        return f"Pr(recorded {self.recorded} | truly {self.true})" if plain else self.name

    def words(self, value: float) -> str:
        if self.label == self.name:
            return f"{self.name!r} is {value:.3g}"
        return (
            f"{value:.1%} of the events that are truly {self.true!r} are recorded as "
            f"{self.recorded!r}"
        )

    def chance_above(self, prior: Any, value: float) -> float:
        """NaN unless `prior` is a distribution."""
        if isinstance(prior, Normal):
            return float(scipy.special.ndtr((prior.mean - value) / prior.sd))
        if not isinstance(prior, Beta | Between | Validation):
            return float("nan")
        beta = as_beta(prior)
        # It counts errors, and this is an accuracy.
        flipped = isinstance(prior, Validation) and self.neutral == 1
        return float(
            scipy.special.betainc(*((beta.a, beta.b) if flipped else (beta.b, beta.a)), 1 - value)
        )


def dials(cohort: Cohort) -> list[Dial]:
    """The model's own, then the misattributions between its causes that it does not have."""
    found, mechanisms = [], list(cohort.spec.mechanisms)
    for axis, trait in zip(cohort.axes, [None, *cohort.states.traits], strict=True):
        stated = [
            (at, m)
            for at, m in enumerate(mechanisms)
            if isinstance(m, Misattribution) and m.trait == trait
        ]
        for error, (at, mechanism) in zip(axis.errors, stated, strict=True):
            tightest = min(bounds.rate_bounds(cohort, axis, error), key=lambda bound: bound.value)
            labels = (axis.names[error.true], axis.names[error.recorded])
            turn = partial(_set, at, "rate")
            found.append(
                Dial(error.name, turn, mechanism.rate, 0.0, tightest.value, *labels, tightest.group)
            )
    for at, one in enumerate(mechanisms):
        for field in ("sensitivity", "specificity"):
            if (value := getattr(one, field, None)) is not None:
                found.append(
                    Dial(f"{vars(one)['column']}: {field}", partial(_set, at, field), value, 1.0)
                )
        if isinstance(one, Missingness) and cohort.missingness is not None:
            shifts = {
                name.removeprefix(_SHIFT): shift
                for name, shift in cohort.missingness.shifts.items()
            }
            found += [
                Dial(_SHIFT + key, partial(_shift, at, shifts, key), shift)
                for key, shift in shifts.items()
            ]
    for true, recorded in permutations(cohort.states.causes, 2):
        if (name := f"{true} -> {recorded}") not in [dial.name for dial in found]:
            found.append(
                Dial(name, partial(_add, true, recorded), 0.0, true=true, recorded=recorded)
            )
    return found


def find(cohort: Cohort, name: str | None) -> Dial:
    """None is the model's one misattribution rate."""
    known = dials(cohort)
    if name is None:
        if len(cohort.errors) != 1:
            raise SpecError(
                "rates= needs a model with one Misattribution, but this has "
                f"{len(cohort.errors)}. Say what to vary with grid={{name: values}}, where the "
                f"names are {listing((dial.name for dial in known), 20)}."
            )
        return known[0]
    for dial in known:
        if label_key(dial.name).replace(" ", "") == label_key(name).replace(" ", ""):
            return dial
    raise SpecError(unknown_name("bias parameter", name, (dial.name for dial in known)))


def _set(at: int, field: str, mechanisms: Sequence[Mechanism], value: Any) -> list[Mechanism]:
    return [
        replace(one, **{field: value}) if place == at else one
        for place, one in enumerate(mechanisms)
    ]


def _shift(
    at: int, shifts: Mapping[str, Any], key: str, mechanisms: Sequence[Mechanism], value: Any
) -> list[Mechanism]:
    current = vars(mechanisms[at])["cause_effect"]
    earlier = current if isinstance(current, Mapping) and set(current) == set(shifts) else shifts
    return _set(at, "cause_effect", mechanisms, {**earlier, key: value})


def _add(true: str, recorded: str, mechanisms: Sequence[Mechanism], rate: Any) -> list[Mechanism]:
    return [*mechanisms, Misattribution(true, recorded, rate)]
