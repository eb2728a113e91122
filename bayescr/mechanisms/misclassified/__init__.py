"""`Misclassified`: a discrete covariate recorded with error (Zucker and Spiegelman 2004)."""

from bayescr.mechanisms.misclassified.bound_mechanism import BoundMisclassified
from bayescr.mechanisms.misclassified.declaration import Misclassified

__all__ = ["BoundMisclassified", "Misclassified"]
