"""`Misattribution`: events of one cause, or one level of a trait, recorded as another (Ha 2011)."""

from bayescr.mechanisms.misattribution.bound_mechanism import BoundMisattribution
from bayescr.mechanisms.misattribution.declaration import Misattribution

__all__ = ["BoundMisattribution", "Misattribution"]
