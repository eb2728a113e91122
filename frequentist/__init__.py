"""Estimating equations for competing risks with imperfect records: arrays in, estimates out.

The package uses NumPy and SciPy only, and shares no numerical code with `bayescr`'s posterior. The
names in `__all__` are its public interface.
"""

from frequentist._base import FrequentistError, InputError, NoSolutionError
from frequentist._cox import cox
from frequentist._dewanji import dewanji, profile
from frequentist._effects import Effects
from frequentist._factors import Factor, categorical, error_table, misreading, normal
from frequentist._full_likelihood import Classes
from frequentist._hazards import Hazards
from frequentist._kullback_leibler import kullback_leibler
from frequentist._logistic import ErrorRate, Logistic
from frequentist._nonparametric import monotone, nonparametric
from frequentist._partial import Ratio
from frequentist._piecewise import piecewise
from frequentist._predictive import Predictive, class_probabilities
from frequentist._result import Result
from frequentist._risk_sets import RiskSets
from frequentist._step_curves import StepCurves
from frequentist._transformed_km import RelativeRisk, hybrid, transformed_km
from frequentist._two_stage import two_stage
from frequentist._weibull import weibull

__all__ = [
    "Classes",
    "Effects",
    "ErrorRate",
    "Factor",
    "FrequentistError",
    "Hazards",
    "InputError",
    "Logistic",
    "NoSolutionError",
    "Predictive",
    "Ratio",
    "RelativeRisk",
    "Result",
    "RiskSets",
    "StepCurves",
    "categorical",
    "class_probabilities",
    "cox",
    "dewanji",
    "error_table",
    "hybrid",
    "kullback_leibler",
    "misreading",
    "monotone",
    "nonparametric",
    "normal",
    "piecewise",
    "profile",
    "transformed_km",
    "two_stage",
    "weibull",
]
