"""`Incomplete`: a covariate has gaps, which the likelihood sums over."""

from bayescr.mechanisms.incomplete.bound_mechanism import BoundIncomplete
from bayescr.mechanisms.incomplete.declaration import Incomplete

__all__ = ["BoundIncomplete", "Incomplete"]
