"""Estimating equations for competing risks with imperfect records: arrays in, estimates out.

The package uses NumPy and SciPy only, and shares no numerical code with `bayescr`'s posterior. The
names in `__all__` are its public interface.

Shapes use these letters: n rows, E cases, D distinct event times, K causes, P columns of the
design and C coefficients. A ratio of baseline hazards has q functions of time and a contrasts.
"""

from frequentist._causes.coarsening import Stage
from frequentist._causes.cox import cox
from frequentist._causes.dewanji import dewanji, profile
from frequentist._causes.kullback_leibler import kullback_leibler
from frequentist._causes.partial_likelihood import Ratio
from frequentist._causes.two_stage import two_stage
from frequentist._causes.weighted_cox import weighted_cox
from frequentist._core.base import FrequentistError, InputError, NoSolutionError
from frequentist._core.effects import Effects
from frequentist._core.hazards import Hazards
from frequentist._core.result import Result
from frequentist._core.risk_sets import RiskSets
from frequentist._curves.nonparametric import monotone, nonparametric
from frequentist._curves.relative import RelativeCurves
from frequentist._curves.step_curves import StepCurves
from frequentist._exposures.predictive import Predictive, class_probabilities
from frequentist._exposures.transformed_km import RelativeRisk, hybrid, transformed_km
from frequentist._exposures.weibull import weibull
from frequentist._likelihood.covariate_models import CovariateModel
from frequentist._likelihood.factors import (
    Evidence,
    Factor,
    Step,
    categorical,
    error_table,
    misreading,
    normal,
    stepwise_misreading,
)
from frequentist._likelihood.logistic import ErrorRate, Logistic
from frequentist._likelihood.mixture import Classes, Versions
from frequentist._likelihood.piecewise import piecewise
from frequentist._likelihood.piecewise_likelihood import KnownHazard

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
