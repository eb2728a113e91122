"""Estimating equations for competing risks with imperfect records: arrays in, estimates out.

The package uses NumPy and SciPy only, and shares no numerical code with `bayescr`'s posterior. The
names in `__all__` are its public interface.
"""

from frequentist._base import FrequentistError, InputError, NoSolutionError
from frequentist._coarsening import Stage
from frequentist._covariate_models import CovariateModel
from frequentist._cox import cox
from frequentist._dewanji import dewanji, profile
from frequentist._effects import Effects
from frequentist._factors import (
    Evidence,
    Factor,
    Step,
    categorical,
    error_table,
    misreading,
    normal,
    stepwise_misreading,
)
from frequentist._hazards import Hazards
from frequentist._kullback_leibler import kullback_leibler
from frequentist._logistic import ErrorRate, Logistic
from frequentist._mixture import Classes, Versions
from frequentist._nonparametric import monotone, nonparametric
from frequentist._partial import Ratio
from frequentist._piecewise import piecewise
from frequentist._piecewise_likelihood import KnownHazard
from frequentist._predictive import Predictive, class_probabilities
from frequentist._relative import RelativeCurves
from frequentist._result import Result
from frequentist._risk_sets import RiskSets
from frequentist._step_curves import StepCurves
from frequentist._transformed_km import RelativeRisk, hybrid, transformed_km
from frequentist._two_stage import two_stage
from frequentist._weibull import weibull
from frequentist._weighted_cox import weighted_cox

__all__ = [
    "Classes",
    "CovariateModel",
    "Effects",
    "ErrorRate",
    "Evidence",
    "Factor",
    "FrequentistError",
    "Hazards",
    "InputError",
    "KnownHazard",
    "Logistic",
    "NoSolutionError",
    "Predictive",
    "Ratio",
    "RelativeCurves",
    "RelativeRisk",
    "Result",
    "RiskSets",
    "Stage",
    "Step",
    "StepCurves",
    "Versions",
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
    "stepwise_misreading",
    "transformed_km",
    "two_stage",
    "weibull",
    "weighted_cox",
]
