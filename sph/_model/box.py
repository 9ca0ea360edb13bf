"""The domain of a simulation."""

import math
from dataclasses import dataclass
from functools import lru_cache
from operator import mul

import numpy as np

from sph._model.checks import for_each_axis, require_switch
from sphlab_support.errors import (
    SphlabError,
    require_finite,
    require_positive,
)

_MANY = 500  # numbers, from which on it pays to spare NumPy a loop along the short last axis
_MOST_KEPT_ROWS = 20_000  # of an array that `for_each_row` remembers


@dataclass(frozen=True)
class Box:
    """[origin, origin + size) on each axis. `periodic` defaults to all axes, and `origin` to 0."""

    size: tuple[float, ...]
    periodic: tuple[bool, ...] = ()
    origin: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        size = for_each_axis(require_positive, "A box's size", self.size)
        periodic = for_each_axis(require_switch, "A box's periodic", self.periodic) or (
            True,
        ) * len(size)
        origin = for_each_axis(require_finite, "A box's origin", self.origin) or (0.0,) * len(size)
        if len(size) not in (2, 3) or len(periodic) != len(size):
            raise SphlabError("A box needs two or three sizes, and as many periodic flags.")
        if len(origin) != len(size):
            raise SphlabError("A box's origin needs a finite number for each axis.")
        object.__setattr__(self, "size", size)
        object.__setattr__(self, "periodic", periodic)
        object.__setattr__(self, "origin", origin)

    @property
    def dim(self) -> int:
        return len(self.size)

    @property
    def bounds(self) -> np.ndarray:
        """The lower and upper end [dim, 2] of each axis."""
        return np.array(
            [(low, low + size) for low, size in zip(self.origin, self.size, strict=True)]
        )

    def wrap(self, position: np.ndarray) -> np.ndarray:
        """Map positions [..., dim] into the box on the periodic axes, keeping their dtype."""
        wrapped = np.array(position)
        wrap_in_place(self, wrapped)
        return wrapped

    def nearest_image(self, displacement: np.ndarray) -> np.ndarray:
        """Return the shortest equivalent of displacements [..., dim]."""
        if not (isinstance(displacement, np.ndarray) and displacement.size > _MANY):
            size = np.asarray(self.size, displacement.dtype)
            return displacement - size * self.periodic * np.round(displacement / size)
        if not any(self.periodic):
            return displacement.copy()
        rows = displacement.shape[-2]
        turns = displacement / for_each_row(self.size, rows, displacement.dtype)
        np.rint(turns, out=turns)
        turns *= for_each_row(tuple(map(mul, self.size, self.periodic)), rows, turns.dtype)
        return np.subtract(displacement, turns, out=turns)


def for_each_row(
    vector: tuple[float, ...], rows: int, dtype: np.dtype | type = float
) -> np.ndarray:
    """Return what broadcasts like a vector against [..., rows, dim], but several times as fast.

    NumPy's innermost loop would run along the short last axis. The result may not be written to.
    """
    return (_kept_rows if rows <= _MOST_KEPT_ROWS else _rows)(vector, rows, dtype)


def _rows(vector: tuple[float, ...], rows: int, dtype: np.dtype | type) -> np.ndarray:
    if len(set(vector)) == 1:
        return np.array(vector, dtype)[0]
    tiled = np.tile(np.array(vector, dtype), (rows, 1))
    tiled.flags.writeable = False
    return tiled


_kept_rows = lru_cache(32)(_rows)


def wrap_in_place(box: Box, position: np.ndarray) -> None:
    """Do what `Box.wrap` does, without a copy. It is quick if few positions are outside."""
    if not any(box.periodic):
        return
    axes = list(zip(box.origin, box.size, box.periodic, strict=True))
    lows = tuple(low if wraps else math.nan for low, _, wraps in axes)  # nothing is beyond a NaN
    highs = tuple(low + size if wraps else math.nan for low, size, wraps in axes)
    table = np.array([lows, highs, box.size], position.dtype)
    below, above, _ = table
    if position.size > _MANY:
        below, above = (for_each_row(x, position.shape[-2], position.dtype) for x in (lows, highs))
    outside = ((position < below) | (position >= above)).ravel().nonzero()[0]
    if outside.size:
        low, high, size = table[:, outside % box.dim]
        inside = low + (position.flat[outside] - low) % size
        position.flat[outside] = np.where(inside >= high, low, inside)  # -1e-9 % 1 rounds to 1
