"""`Incomplete`: a covariate has gaps, which the likelihood sums over."""

from bayescr.mechanisms.incomplete.declaration import Incomplete
from bayescr.mechanisms.incomplete.reading import BoundIncomplete

__all__ = ["BoundIncomplete", "Incomplete"]
