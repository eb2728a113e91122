"""Simulated cohorts with a known truth: the papers' designs, and those of the demos."""

from bayescr.simulate._causes import ha_curves, ha_regression, registry
from bayescr.simulate._evidence import population_table, relative_survival, reviewed_trial
from bayescr.simulate._exposures import three_mechanisms, zucker_spiegelman
from bayescr.simulate._registry import realistic_registry
from bayescr.simulate._replicate import replicate
from bayescr.simulate._screening import SimulatedRegistry, screening_era
from bayescr.simulate._simulation import Simulation
from bayescr.simulate._subtypes import chatterjee, chatterjee_64, chatterjee_application, nevo

__all__ = [
    "SimulatedRegistry",
    "Simulation",
    "chatterjee",
    "chatterjee_64",
    "chatterjee_application",
    "ha_curves",
    "ha_regression",
    "nevo",
    "population_table",
    "realistic_registry",
    "registry",
    "relative_survival",
    "replicate",
    "reviewed_trial",
    "screening_era",
    "three_mechanisms",
    "zucker_spiegelman",
]
