"""`Reviewed`: the true cause is known for some events, which teach the error rates."""

from bayescr.mechanisms.reviewed.declaration import Reviewed
from bayescr.mechanisms.reviewed.reading import BoundReview

__all__ = ["BoundReview", "Reviewed"]
