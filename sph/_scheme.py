"""The description of a simulation: its box, its forces and its numerical settings."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sph._errors import SphlabError, require_choice, require_positive


@dataclass(frozen=True)
class Box:
    """The domain [0, size) on each axis. `periodic` defaults to all axes."""

    size: tuple[float, ...]
    periodic: tuple[bool, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", tuple(map(float, self.size)))
        object.__setattr__(self, "periodic", tuple(map(bool, self.periodic)) or (True,) * self.dim)
        if self.dim not in (2, 3) or len(self.periodic) != self.dim:
            raise SphlabError("A box needs two or three sizes, and as many periodic flags.")
        for length in self.size:
            require_positive("A box's size", length)

    @property
    def dim(self) -> int:
        return len(self.size)

    def wrap(self, position: np.ndarray) -> np.ndarray:
        """Map positions [..., dim] into [0, size) on the periodic axes, keeping their dtype."""
        wrapped = np.array(position)
        for axis in np.flatnonzero(self.periodic):
            x, length = wrapped[..., axis], wrapped.dtype.type(self.size[axis])
            outside = (x < 0) | (x >= length)
            inside = x[outside] % length
            x[outside] = np.where(inside == length, 0, inside)  # -1e-9 % 1 rounds to 1
        return wrapped

    def nearest_image(self, displacement: np.ndarray) -> np.ndarray:
        """The shortest equivalent of displacements [..., dim]."""
        size = np.asarray(self.size, displacement.dtype)
        return displacement - size * self.periodic * np.round(displacement / size)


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
    def magnitude(self) -> float:
        """The largest |g| anywhere."""
        return max(math.hypot(*self.acceleration), math.hypot(*(self.above or ())))


@dataclass(frozen=True)
class ArtificialViscosity:
    """Monaghan's viscosity between fluid particles, with its own reference speed."""

    alpha: float
    speed: float


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """Everything that a step depends on, apart from the particles.

    The smoothing length is `dx`, and each particle has the mass `reference_density * dx**dim`.
    `viscosity` is the dynamic one. `kernel_scale` multiplies the normalised quintic kernel.
    `free_surface` keeps spray from collapsing or entering walls, and confines the transport
    velocity to the bulk of the fluid. It goes with continuity: summation cannot hold a surface.
    """

    box: Box
    dx: float
    dt: float
    sound_speed: float
    viscosity: float
    reference_density: float = 1.0
    background_pressure: float = 0.0
    body_force: BodyForce | None = None
    density: Literal["summation", "continuity"] = "summation"
    transport_velocity: bool = False
    artificial_viscosity: ArtificialViscosity | None = None
    kernel_scale: float = 1.0
    free_surface: bool = False

    def __post_init__(self) -> None:
        for name in ("dx", "dt", "sound_speed", "reference_density", "kernel_scale"):
            require_positive(name, getattr(self, name))
        if not (math.isfinite(self.viscosity) and self.viscosity >= 0):
            raise SphlabError(f"viscosity must be zero or positive, not {self.viscosity}.")
        require_choice("density", self.density, ("summation", "continuity"))
        if self.body_force and len(self.body_force.acceleration) != self.box.dim:
            raise SphlabError(f"body_force must have {self.box.dim} components, like the box.")


def stable_time_step(scheme: Scheme, speed: float) -> float:
    """0.25 min(h / (c0 + U), h^2 rho0 / eta, sqrt(h / |g|)) for a flow of speed U.

    Adami, Hu & Adams, J. Comput. Phys. 241 (2013).
    """
    h = scheme.dx
    limits = [h / (scheme.sound_speed + speed)]
    if scheme.viscosity:
        limits.append(h * h * scheme.reference_density / scheme.viscosity)
    if scheme.body_force and scheme.body_force.magnitude:
        limits.append(math.sqrt(h / scheme.body_force.magnitude))
    return 0.25 * min(limits)
