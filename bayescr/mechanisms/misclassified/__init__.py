"""`Misclassified`: a discrete covariate recorded with error (Zucker and Spiegelman 2004)."""

from bayescr.mechanisms.misclassified.declaration import Misclassified
from bayescr.mechanisms.misclassified.reading import BoundMisclassified

__all__ = ["BoundMisclassified", "Misclassified"]
