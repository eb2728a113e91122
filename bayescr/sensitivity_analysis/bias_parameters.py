"""Finding the bias parameter that a sweep is to set."""

from __future__ import annotations

from bayescr import advice
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.mechanism_protocol.bias_parameter import BiasParameter
from bayescr.errors import SpecError, listing, unknown_name
from bayescr.mechanisms.misattribution.declaration import undeclared_rates
from bayescr.spec import fields


def available(cohort: Cohort) -> list[BiasParameter]:
    """Return the model's bias parameters, then the misattribution rates that it could be given."""
    stated = cohort.bias_parameters()
    names = {parameter.name for parameter in stated}
    return stated + [rate for rate in undeclared_rates(cohort) if rate.name not in names]


def find(cohort: Cohort, name: str | None) -> BiasParameter:
    """Return the bias parameter of this name, or for None the model's one misattribution rate."""
    offered = available(cohort)
    names = [parameter.name for parameter in offered]
    if name is None:
        stated_rates = [parameter for parameter in offered if parameter.bound is not None]
        if len(stated_rates) != 1:
            grid = advice.python_or_cli("grid={name: values}", "--grid NAME=VALUES")
            raise SpecError(
                f"{advice.python_or_cli('rates=', '--rates')} needs a model with one "
                f"Misattribution, but this has {len(stated_rates)}. Say what to vary with {grid}, "
                f"where the names are {listing(names, 20)}."
            )
        return stated_rates[0]
    for parameter in offered:
        if _spelling(parameter.name) == _spelling(name):
            return parameter
    raise SpecError(unknown_name("bias parameter", name, names))


def _spelling(name: str) -> str:
    return fields.label_key(name).replace(" ", "")
