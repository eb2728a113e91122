"""Coordinates in which a posterior is near standard normal."""

from __future__ import annotations

from typing import NamedTuple

from bayescr.support.arrays import Array


class Whitening(NamedTuple):
    """The parameters are `origin + axes @ z`."""

    origin: Array
    axes: Array  # a held parameter has a row of zeros

    def place(self, z: Array) -> Array:
        return self.origin + z @ self.axes.T
