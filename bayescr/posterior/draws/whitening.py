"""Coordinates in which a posterior is near standard normal."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from bayescr.support.arrays import Array


class Whitening(NamedTuple):
    """The parameters are `origin + axes @ z`."""

    origin: Array
    axes: Array  # a held parameter has a row of zeros

    def place(self, z: Array) -> Array:
        """Return theta (..., elements) at the whitened coordinates `z` (..., axes)."""
        return self.origin + z @ self.axes.T


GroupWhitening = Callable[[int], Whitening]  # for each value of a cut, by its `cut_group`
