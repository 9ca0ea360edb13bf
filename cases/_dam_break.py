"""The dam break of Colagrossi & Landrini, J. Comput. Phys. 191 (2003)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cases._case import Case, Sampling
from cases._lattice import WALL_LAYERS, tank, wall_depth
from sph import ArtificialViscosity, BodyForce, Box, Scheme, SphlabError

TANK = (5.366, 2.0)
COLUMN = (2.0, 1.0)
SPARE = 0.1  # between the walls and their periodic images


@dataclass(frozen=True, kw_only=True)
class DamBreak(Case):
    """A column of water that collapses in a closed tank."""

    title = "Dam break"
    family = "DAM"
    speed = math.sqrt(2)

    @property
    def box(self) -> Box:
        return self._box_around(TANK)

    def scheme(self, recipe: str = "published") -> Scheme:
        if recipe == "transport":
            raise SphlabError(
                f"{self.name} has no transport recipe: transport velocity drives particles "
                "out of a free surface. Use the published recipe."
            )
        return replace(
            super().scheme(recipe),
            body_force=BodyForce((0.0, -1.0)),
            density="continuity",
            artificial_viscosity=ArtificialViscosity(alpha=0.1, speed=10.0),
        )

    def stored(self) -> np.ndarray:
        return wall_depth(self._lattice()[0], TANK, self.dx) < 1

    @property
    def _unit(self) -> float:
        return min(COLUMN)

    def _lattice(self) -> tuple[np.ndarray, np.ndarray]:
        return tank(TANK, COLUMN, self.dx)

    def _relaxation_lattice(self) -> tuple[Box, np.ndarray, np.ndarray]:
        return self._box_around(COLUMN), *tank(COLUMN, COLUMN, self.dx)

    def _box_around(self, inside: tuple[float, float]) -> Box:
        return Box(tuple(size + 2 * WALL_LAYERS * self.dx + SPARE for size in inside))


DAM2D = DamBreak(
    name="dam2d",
    dim=2,
    dx=0.02,
    dt=3e-4,
    sound_speed=10 * math.sqrt(2),
    viscosity=5e-5,
    sampling=Sampling(trajectories=100, frames=401),
    quick_sampling=Sampling(trajectories=4, frames=131),
)
