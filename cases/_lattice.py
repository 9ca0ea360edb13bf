"""Regular arrangements of particles."""

import numpy as np

from sph import ParticleType

WALL_LAYERS = 3  # enough to fill the kernel's support


def centres(length: float, dx: float, start: float = 0.0) -> np.ndarray:
    """The centres of the cells of size dx that best fill `length`."""
    return start + (np.arange(round(length / dx)) + 0.5) * dx


def grid(*axes: np.ndarray) -> np.ndarray:
    """Every combination of the coordinates, as positions [N, dim]."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def fluid_block(size: tuple[float, ...], dx: float) -> tuple[np.ndarray, np.ndarray]:
    position = grid(*(centres(length, dx) for length in size))
    return position, np.full(len(position), ParticleType.FLUID, np.int32)


def tank(
    inside: tuple[float, float], water: tuple[float, float], dx: float, *depth: float
) -> tuple[np.ndarray, np.ndarray]:
    """Walls around `inside` in x and y, with `water` in the lower left corner; open in z."""
    wall = WALL_LAYERS * dx
    axes = [np.append(centres(wall + size, dx), centres(wall, dx, wall + size)) for size in inside]
    position = grid(*axes, *(centres(length, dx) for length in depth))
    is_wall = wall_depth(position, inside, dx) > 0
    is_water = ~is_wall & (position[:, :2] < np.add(water, wall)).all(axis=1)
    particle_type = np.where(is_wall, ParticleType.WALL, ParticleType.FLUID).astype(np.int32)
    return position[is_wall | is_water], particle_type[is_wall | is_water]


def wall_depth(position: np.ndarray, inside: tuple[float, float], dx: float) -> np.ndarray:
    """How deep in a tank's wall each position is, in dx; negative inside the tank."""
    x, y = (np.abs(position[:, n] - (WALL_LAYERS * dx + inside[n] / 2)) for n in (0, 1))
    return np.maximum(x - inside[0] / 2, y - inside[1] / 2) / dx
