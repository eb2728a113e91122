"""`Reviewed`: the true cause is known for some events, which give the misattribution rates."""

from bayescr.mechanisms.reviewed.bound_mechanism import BoundReview
from bayescr.mechanisms.reviewed.declaration import Reviewed

__all__ = ["BoundReview", "Reviewed"]
