"""Body forces: accelerations that depend on the position alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sph._box import Box
from sph._errors import SphlabError

NODES = {0: 1, 1: 4097, 2: 513, 3: 65}  # of a table along each axis, by how many axes matter


@dataclass(frozen=True)
class BodyForce:
    """An acceleration g(r): `acceleration`, or `above` where r[axis] > level, if that is given."""

    acceleration: tuple[float, ...]
    above: tuple[float, ...] | None = None
    axis: int = 1
    level: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "acceleration", tuple(map(float, self.acceleration)))
        if self.above is not None:
            object.__setattr__(self, "above", tuple(map(float, self.above)))
        dim = len(self.acceleration)
        if len(self.above or self.acceleration) != dim or self.axis not in range(dim):
            raise SphlabError("A body force's vectors and axis must have the same dimension.")
        if not np.isfinite([*self.acceleration, *(self.above or ()), self.level]).all():
            raise SphlabError("A body force must consist of finite numbers.")

    def __call__(self, position: np.ndarray) -> np.ndarray:
        """The acceleration [..., dim] at positions [..., dim] inside the box."""
        is_above = position[..., self.axis, None] > self.level
        return np.where(is_above, self.above or self.acceleration, self.acceleration)

    @property
    def dim(self) -> int:
        return len(self.acceleration)

    @property
    def magnitude(self) -> float:
        """The largest |g| anywhere."""
        return max(math.hypot(*self.acceleration), math.hypot(*(self.above or ())))


@dataclass(frozen=True)
class ForceField:
    """Any acceleration in a periodic box. The engines interpolate it linearly in a table.

    `function` is hashable, maps positions [..., dim] to g [..., dim], and reads only the `axes`.
    """

    function: Callable[[np.ndarray], np.ndarray]
    box: Box
    axes: tuple[int, ...]

    def __call__(self, position: np.ndarray) -> np.ndarray:
        return self.function(position)

    @property
    def dim(self) -> int:
        return self.box.dim

    @property
    def magnitude(self) -> float:
        return float(np.linalg.norm(tabulated(self), axis=-1).max())


@lru_cache(4)
def tabulated(field: ForceField) -> np.ndarray:
    """g [nodes on each axis..., dim], from one end of the box to the other."""
    axes = [
        np.linspace(low, high, NODES[len(field.axes)] if axis in field.axes else 1)
        for axis, (low, high) in enumerate(field.box.bounds)
    ]
    return np.array(field(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)), float, order="C")
