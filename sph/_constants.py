"""A scheme flattened into the numbers that the terms read."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from sph._scheme import ArtificialViscosity, BodyForce, Scheme

SUPPORT = 3.0  # the kernel's radius, in smoothing lengths
MAX_MOVE = 0.5  # in dx per step: over twice the speed of sound, so the run has blown up


class Periods(NamedTuple):
    """Both are 0 on an axis that is not periodic."""

    length: tuple[float, ...]
    inverse: tuple[float, ...]


def periods(size: tuple[float, ...], periodic: Iterable[bool]) -> Periods:
    length = tuple(x if on else 0.0 for x, on in zip(size, periodic, strict=True))
    return Periods(length, tuple(1 / x if x else 0.0 for x in length))


class Constants(NamedTuple):
    h: float
    dt: float
    mass: float
    sigma: float  # the kernel's normalisation
    rho0: float
    c0: float
    p_bg: float
    eta: float
    artificial_nu: float  # alpha h c
    periods: Periods
    g_below: tuple[float, ...]
    g_above: tuple[float, ...]
    g_normal: tuple[float, ...]
    g_level: float
    continuity: bool  # the flags come last, where the cpu engine expects them
    transport: bool
    surface: bool
    artificial: bool


def constants(scheme: Scheme) -> Constants:
    box, h = scheme.box, float(scheme.dx)
    force = scheme.body_force or BodyForce((0.0,) * box.dim)
    artificial = scheme.artificial_viscosity or ArtificialViscosity(0.0, 0.0)
    mass = scheme.reference_density * h**box.dim
    return Constants(
        h=h,
        dt=float(scheme.dt),
        mass=mass,
        sigma=scheme.kernel_scale * {2: 7 / 478, 3: 1 / 120}[box.dim] / (math.pi * h**box.dim),
        rho0=float(scheme.reference_density),
        c0=float(scheme.sound_speed),
        p_bg=float(scheme.background_pressure),
        eta=float(scheme.viscosity),
        artificial_nu=artificial.alpha * h * artificial.speed,
        periods=periods(box.size, box.periodic),
        g_below=force.acceleration,
        g_above=force.above or force.acceleration,
        g_normal=tuple(float(axis == force.axis) for axis in range(box.dim)),
        g_level=float(force.level),
        continuity=scheme.density == "continuity",
        transport=bool(scheme.transport_velocity),
        surface=bool(scheme.free_surface) and scheme.density == "continuity",
        artificial=scheme.artificial_viscosity is not None,
    )
