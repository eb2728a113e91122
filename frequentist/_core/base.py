"""Array types and errors."""

from __future__ import annotations

import pickle
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

PIECE = 2048  # rows that stay in the processor's cache, and need no fresh memory

Array = NDArray[Any]

NEVER = -700.0  # the log, or logit, that stands for a probability of zero


class FrequentistError(Exception):
    """Base of the errors that this package raises on purpose."""


class InputError(FrequentistError, ValueError):
    """The arrays do not suit the estimator."""


class NoSolutionError(FrequentistError, RuntimeError):
    """The equations have no finite, unique root.

    `parameters` holds the positions of those at fault.
    """

    def __init__(self, message: str, parameters: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.parameters = tuple(parameters)


def pieces(size: int) -> list[slice]:
    """Return slices that cover `size` rows, `PIECE` at a time."""
    return [slice(start, start + PIECE) for start in range(0, size, PIECE)]


class HoldsFunctions:
    """Lets a result be pickled though it holds local functions, which plain pickle refuses."""

    def __getstate__(self) -> bytes:
        import cloudpickle

        return bytes(cloudpickle.dumps(vars(self)))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))
