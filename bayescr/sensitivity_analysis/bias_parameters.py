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
    stated = cohort.bias_parameters()
    names = {parameter.name for parameter in stated}
    return stated + [
        parameter for parameter in undeclared_rates(cohort) if parameter.name not in names
    ]


def find(cohort: Cohort, name: str | None) -> BiasParameter:
    """None is the model's one misattribution rate."""
    known = available(cohort)
    names = [parameter.name for parameter in known]
    if name is None:
        stated_rates = [parameter for parameter in known if parameter.bound is not None]
        if len(stated_rates) != 1:
            grid = advice.either("grid={name: values}", "--grid NAME=VALUES")
            raise SpecError(
                f"{advice.either('rates=', '--rates')} needs a model with one Misattribution, but "
                f"this has {len(stated_rates)}. Say what to vary with {grid}, where the names are "
                f"{listing(names, 20)}."
            )
        return stated_rates[0]
    for parameter in known:
        if _spelling(parameter.name) == _spelling(name):
            return parameter
    raise SpecError(unknown_name("bias parameter", name, names))


def _spelling(name: str) -> str:
    return fields.label_key(name).replace(" ", "")
