"""Planes through which fluid enters or leaves the box."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from jaxtyping import Float

from sph._model.box import Box
from sph._model.checks import for_each_axis, settle
from sphlab_support.errors import (
    SphlabError,
    require_choice,
    require_finite,
    require_not_negative,
    shown,
)

Vectors = Float[np.ndarray, "particles dim"]
Scalars = Float[np.ndarray, " particles"]

MARGIN = 10  # in dx: the room that the box must have beyond an opening


@dataclass(frozen=True, kw_only=True)
class Opening:
    """The plane at which the coordinate `axis` is `level`. The fluid lies above it if `end` is 0.

    The box must reach 10 dx beyond the plane, and so must the walls that lead to it.
    """

    axis: int
    end: int
    level: float

    def __post_init__(self) -> None:
        settle(self, "axis", partial(require_choice, choices=(0, 1, 2)), "An opening's axis")
        settle(self, "end", partial(require_choice, choices=(0, 1)), "An opening's end")
        settle(self, "level", require_finite, "An opening's level")

    @property
    def outward(self) -> int:
        """The sign of the outward normal."""
        return 2 * self.end - 1

    def depth(self, position: Vectors) -> Scalars:
        """Return how far beyond the plane each position is. That is negative inside."""
        return self.outward * (position[:, self.axis] - self.level)

    def onto_plane(self, position: Vectors) -> Vectors:
        """Return the nearest points of the plane, in float64."""
        points = np.array(position, float)
        points[:, self.axis] = self.level
        return points


@dataclass(frozen=True, kw_only=True)
class Vent(Opening):
    """A side with nothing beyond it. Fluid that crosses it is gone, and none comes back."""


@dataclass(frozen=True, kw_only=True)
class Port(Opening):
    """An opening with a buffer of fluid beyond it.

    `lanes` [lanes, dim - 1] are the lines along the normal on which new particles arrive, by their
    other coordinates. Each stands for the area dx^(dim - 1).

    In a scheme with heat, `temperature` is that of the fluid that enters: a number, or a function
    of points [points, dim] on the plane and of the time. Without it, the buffer keeps its own.
    """

    lanes: tuple[tuple[float, ...], ...] = field(repr=False)
    temperature: float | Callable[[Vectors, float], Scalars] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.temperature is not None and not callable(self.temperature):
            settle(self, "temperature", require_finite, "An opening's temperature")
        try:
            lanes = np.array(self.lanes, float)
        except (TypeError, ValueError):
            lanes = np.zeros(0)
        if lanes.ndim not in (1, 2) or not lanes.size or not np.isfinite(lanes).all():
            raise SphlabError(
                "An opening's lanes must be finite coordinates across it, such as "
                f"[0.05, 0.15, 0.25] in 2D, not {shown(self.lanes)}."
            )
        object.__setattr__(self, "lanes", tuple(map(tuple, lanes.reshape(len(lanes), -1).tolist())))

    @property
    def points(self) -> Vectors:
        """Where the lanes meet the plane."""
        return self._points.copy()

    @cached_property
    def _points(self) -> Vectors:
        return np.insert(np.array(self.lanes), self.axis, self.level, axis=1)

    def _evaluated(self, name: str, position: Vectors, time: float, shape: tuple[int, ...]) -> Any:
        """Return an attribute that is a constant or a function, at the nearest points."""
        given = getattr(self, name)
        values = given(self.onto_plane(position), time) if callable(given) else given
        try:
            values = np.broadcast_to(np.asarray(values, float), shape)
        except (TypeError, ValueError):
            raise SphlabError(
                f"For {len(position)} points, an opening's {name} must be numbers of the shape "
                f"{shape}, not {shown(values)}."
            ) from None
        if not np.isfinite(values).all():
            raise SphlabError(f"An opening's {name} is not finite at t = {time:.6g}. Change it.")
        return values


@dataclass(frozen=True, kw_only=True)
class Inlet(Port):
    """An opening at which the velocity is given. Where that points outwards, it draws fluid off.

    `velocity` is a vector, or a function of points [points, dim] on the plane and of the time.

    The plane of a hole lies at the back of a `nozzle` of that length, whose walls would turn an
    oblique inflow. So the fluid goes straight through it, and gets the rest of its velocity at the
    mouth.

    `areas` are those that the lanes stand for, in dx^(dim - 1), if they are not all 1. A lane's
    particles follow each other the closer, the larger its area is.
    """

    velocity: tuple[float, ...] | Callable[[Vectors, float], Vectors]
    nozzle: float = 0.0
    areas: tuple[float, ...] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, "nozzle", require_not_negative, "An inlet's nozzle")
        if not callable(self.velocity):
            settle(self, "velocity", partial(for_each_axis, require_finite), "An inlet's velocity")
        if self.areas is not None:
            settle(self, "areas", self._checked_areas, "An inlet's areas")

    def _checked_areas(self, name: str, given: Any) -> tuple[float, ...]:
        try:
            areas = np.array(given, float)
        except (TypeError, ValueError):
            areas = np.zeros(0)
        if areas.shape != (len(self.lanes),) or not ((areas > 0) & np.isfinite(areas)).all():
            raise SphlabError(
                f"{name} must be {len(self.lanes)} positive numbers, one for each lane, not "
                f"{shown(given)}."
            )
        return tuple(areas.tolist())

    def velocity_at(self, position: Vectors, time: float) -> Vectors:
        """Return the velocity at the points of the plane that are nearest to these positions."""
        return self._evaluated("velocity", position, time, position.shape)


@dataclass(frozen=True, kw_only=True)
class Outlet(Port):
    """An opening at which the pressure is given. Fluid may cross it either way.

    `pressure` is that above the background: a number, or a function of points [points, dim] on the
    plane and of the time. It must include any hydrostatic part.

    At the pressure `ambient` the fluid has its density at rest. So a level that is far above the
    flow's own pressures, such as the atmosphere's, needs no higher speed of sound.

    The pressure yields to a plane wave, so that this leaves. In a filled box that is sound. Under a
    free surface it is a long wave of the speed `wave_speed`, which is sqrt(g depth).
    """

    pressure: float | Callable[[Vectors, float], Scalars] = 0.0
    wave_speed: float = 0.0
    ambient: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, "wave_speed", require_not_negative, "An outlet's wave_speed")
        settle(self, "ambient", require_finite, "An outlet's ambient pressure")
        if not callable(self.pressure):
            settle(self, "pressure", require_finite, "An outlet's pressure")

    def gauge(self, position: Vectors, time: float) -> Scalars:
        """Return the pressure above the ambient one, at the nearest points of the plane."""
        return self._evaluated("pressure", position, time, position.shape[:1]) - self.ambient


def entering_temperature(port: Port, position: Vectors, time: float) -> Scalars:
    """Return the temperature that a port gives at the nearest points of its plane."""
    return port._evaluated("temperature", position, time, position.shape[:1])


def given_at(port: Port, position: Vectors, time: float) -> np.ndarray:
    """Return an inlet's velocity, or an outlet's pressure above the ambient one."""
    if isinstance(port, Outlet):
        return port.gauge(position, time)
    assert isinstance(port, Inlet)
    return port.velocity_at(position, time)


def nozzle_of(opening: Opening) -> float:
    """Return the length of an inlet's nozzle. Other openings have none."""
    return opening.nozzle if isinstance(opening, Inlet) else 0.0


def is_steady(port: Port) -> bool:
    """Say whether what a port gives is a constant, or a function that says it `is_steady`."""
    given = getattr(port, "pressure" if isinstance(port, Outlet) else "velocity")
    return not callable(given) or bool(getattr(given, "is_steady", False))


def ambient_pressure(openings: tuple[Opening, ...]) -> float:
    """Return what the outlets add to every pressure that is read."""
    return next((x.ambient for x in openings if isinstance(x, Outlet)), 0.0)


def require_fitting(openings: tuple[Opening, ...], box: Box, dx: float, *, surface: bool) -> None:
    """Refuse openings that do not suit a box. `surface` says that the fluid has a free one."""
    sides = [(x.axis, x.end) for x in openings]
    if len(set(sides)) < len(sides):
        raise SphlabError("Two openings have the same axis and end. Join them into one.")
    if len({x.ambient for x in openings if isinstance(x, Outlet)}) > 1:
        raise SphlabError("The outlets differ in their ambient pressure. Give all the same.")
    for opening in openings:
        _require_place(opening, box, dx)
        try:
            hash(opening)
        except TypeError:
            raise SphlabError(
                "An opening's function must be hashable, as a plain one is."
            ) from None
    if surface:
        return
    if any(isinstance(x, Vent) for x in openings):
        raise SphlabError("A Vent needs free_surface. For a filled box, use an Outlet.")
    if openings and not any(isinstance(x, Outlet) for x in openings):
        raise SphlabError("The inlet's fluid has no way out of a filled box. Add an Outlet.")


def _require_place(opening: Opening, box: Box, dx: float) -> None:
    if type(opening) in (Opening, Port) or opening.axis >= box.dim:
        raise SphlabError(f"An opening must be an Inlet, Outlet or Vent on one of {box.dim} axes.")
    if isinstance(opening, Port) and len(opening.lanes[0]) != box.dim - 1:
        raise SphlabError(f"In {box.dim}D, each of an opening's lanes has {box.dim - 1} number(s).")
    low, high = box.bounds[opening.axis]
    room = opening.outward * ((low, high)[opening.end] - opening.level)
    if room < (MARGIN - 1e-3) * dx or not low < opening.level < high:
        raise SphlabError(
            f"The box must reach {MARGIN} dx = {MARGIN * dx:.6g} beyond the opening at "
            f"{'xyz'[opening.axis]} = {opening.level:.6g}. Enlarge it, and lengthen its walls."
        )
