"""Finding the bias parameter that a sweep is to set."""

from __future__ import annotations

from bayescr import advice
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.protocol.bias_parameter import BiasParameter
from bayescr.errors import SpecError, listing, unknown_name
from bayescr.mechanisms.misattribution.declaration import undeclared_rates
from bayescr.spec import fields


def available(cohort: Cohort) -> list[BiasParameter]:
    """The model's own, and then the misattributions between its causes that it does not have."""
    stated = cohort.dials()
    names = {dial.name for dial in stated}
    return stated + [dial for dial in undeclared_rates(cohort) if dial.name not in names]


def find(cohort: Cohort, name: str | None) -> BiasParameter:
    """None is the model's one misattribution rate."""
    known = available(cohort)
    names = [dial.name for dial in known]
    if name is None:
        stated_rates = [dial for dial in known if dial.bound is not None]
        if len(stated_rates) != 1:
            grid = advice.either("grid={name: values}", "--grid NAME=VALUES")
            raise SpecError(
                f"{advice.either('rates=', '--rates')} needs a model with one Misattribution, but "
                f"this has {len(stated_rates)}. Say what to vary with {grid}, where the names are "
                f"{listing(names, 20)}."
            )
        return stated_rates[0]
    for dial in known:
        if _spelling(dial.name) == _spelling(name):
            return dial
    raise SpecError(unknown_name("bias parameter", name, names))


def _spelling(name: str) -> str:
    return fields.label_key(name).replace(" ", "")
