"""The input of a model that works in units of dx and the frame's time, and is told the physics."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import jax
import numpy as np
from jaxtyping import Float

from datagen.internal import Description, Physics, is_fluid
from learn._inputs.cloud import Cloud, wavevectors_of
from learn._inputs.either import AnyArray, array_module
from learn._inputs.encoding import Encoding
from learn._inputs.features import Features, Output
from learn._inputs.flow import Flow
from learn._inputs.kernel_sums import CUTOFF, spacing_of
from learn._inputs.known_force import smooth_force
from learn._inputs.stored_fields import known_part
from learn._inputs.windows import Window
from sph import Box, SphlabError

# A sample's unit is the rms of its accelerations, with these two added in squares.
LEAST_UNIT = 2e-3  # in dx: well above the rounding of positions in float32
FORCE_SHARE = 0.2  # of the fall in a frame, which may be large while all is at rest
WEIGHT_SHARE = 0.05  # the same with a surface, where the known step bears the weight
HOLDING_VISCOSITY = 10.0  # which halves that share, since a thick fluid holds its load at once
# Beyond these outputs in that unit, the blocks have left the range that they have learned.
LARGEST_OUTPUT, LARGEST_RMS = 100.0, 2.0
LARGEST_UNIT_FACTOR = 8.0

USUAL_UNIT = 0.05
USUAL_SOUND_SPEED = 25.0  # in dx a frame, with the solver's usual frames. It serves where unknown
LOW_VISCOSITY = 0.1
TURBULENT_STRESS = 1 / 64  # over the viscous one and Re^(3/4), by the solver's law of the wall
BOUND_REACH = 2.0  # in dx: the distance within which a particle sees a bound of a closed box
BOUND_GAP = 6.0  # in dx: the room that the periodic grid leaves between two such bounds
VELOCITY_LEAD = 1.5  # the frames from the middle of the last step to the next frame
PRESSURE_REACH = 30.0  # in dx: the length over which an acceleration of 1 builds a pressure of 1


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class FlowCloud(Cloud):
    """A cloud with its physics. Lengths are in dx and times in frames.

    Its `target_unit` follows the sample. `velocities` are in dx, and `accelerations` in that unit.
    `scalars` describe the particle and the flow, and `vectors` holds only input fields.

    Attributes:
        force: The body force, in the target's unit.
        from_bounds: Points away from the bounds of a closed box that are near.
        viscosity: The kinematic one, with what the solver's scheme adds on purpose.
        inertia: The density at rest, over that of the heaviest fluid.
        solid: 1 in a wall, but for the fluid beyond an opening, which a model takes for one too.
        no_slip: In a wall with friction, the share of the viscosity that acts on it. Else 0.
        sound_speed: That of the first fluid.
        has_surface: 1 if the flow has a free surface, and else 0.
        cell_size: That of the grid, along each axis.
        lowest_wavenumber: That of the longest wave which fits a box of the training data.
    """

    force: Float[AnyArray, "particles dim"]
    from_bounds: Float[AnyArray, "particles dim"]
    viscosity: Float[AnyArray, " particles"]
    inertia: Float[AnyArray, " particles"]
    solid: Float[AnyArray, " particles"]
    no_slip: Float[AnyArray, " particles"]
    sound_speed: Float[AnyArray, ""]
    has_surface: Float[AnyArray, ""]
    cell_size: Float[AnyArray, " dim"]
    lowest_wavenumber: Float[AnyArray, ""]

    _UNPADDED = (*Cloud._UNPADDED, "sound_speed", "has_surface", "cell_size", "lowest_wavenumber")


@dataclass(frozen=True, kw_only=True)
class FlowEncoding(Encoding):
    """Of the usual fields, only the dimension binds the model. The scales are left unused."""

    longest_side: float = 0.0  # of any grid that it was trained on, in dx

    knows_physics: ClassVar[bool] = True

    def having_seen(self, domains: Sequence[Description]) -> Self:
        sides = [max(_grid_box(domain).size) / spacing_of(domain) for domain in domains]
        return replace(self, longest_side=max(self.longest_side, *sides))

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        encoding = super().from_data(data)
        if not 0 < encoding.longest_side < np.inf:
            raise ValueError("the longest side is not a positive number")
        return encoding


@dataclass(frozen=True)
class FlowFeatures(Features):
    """Makes a `FlowCloud` of the input frames, for any dx, unit and box."""

    encoding: FlowEncoding

    encoding_type: ClassVar[type[Encoding]] = FlowEncoding
    takes_any_scale: ClassVar[bool] = True

    def require_fit(self, flow: Flow) -> None:
        domain = flow.domain
        if domain.box.dim != self.encoding.dim:
            raise SphlabError(
                f"{self.model} was trained in {self.encoding.dim}D, and {domain.name} is "
                f"{domain.box.dim}D. Use a model that was trained in {domain.box.dim}D."
            )
        spacing_of(domain)
        self._physics(flow)
        self.require_conditions(flow)

    def _physics(self, flow: Flow) -> Physics:
        if flow.physics is None:
            raise SphlabError(
                f"{self.model} is told the viscosity, and {flow.domain.name} does not state it. "
                "Import it again with --viscosity and --density, or use --model sphnet."
            )
        return flow.physics

    def graph(self, past: Window) -> FlowCloud:
        domain = past.domain
        dx = spacing_of(domain)
        position = past.positions[-1]
        xp = array_module(position)
        unit = unit_of(past)
        steps = self.steps(past) / dx
        midway = position + steps[:, -1] * dx / 2
        senders, receivers, displacement = self.search.in_units(domain.box, midway, CUTOFF * dx, dx)
        grid = _grid_box(domain)
        wavevectors = wavevectors_of(grid, dx)
        cell_size = np.divide(grid.size, wavevectors.shape[:-1]) / dx
        force = smooth_force(domain, position) if domain.body_force else xp.zeros_like(position)
        distances = xp.array([position, np.array(domain.box.size) - position])
        lower, upper = xp.clip(distances / (BOUND_REACH * dx), -1, 1)
        numbers = {
            "velocities": steps,
            "accelerations": xp.diff(steps, axis=1) / unit,
            "vectors": steps[:, :0],
            "displacement": displacement,
            "step": steps[:, -1],
            "box_fraction": midway / np.array(grid.size),
            "cell_size": cell_size,
            "cell_volume": cell_size.prod(),
            "lowest_wavenumber": 2 * math.pi / self.encoding.longest_side,
            "target_unit": unit,
            "force": force * (domain.frame_dt**2 / dx) / unit,
            "from_bounds": (upper - lower) * np.logical_not(domain.box.periodic),
            **self._physical_inputs(past, unit),
        }
        cloud = FlowCloud(
            particle_type=past.particle_type,
            senders=senders,
            receivers=receivers,
            wavevectors=wavevectors,
            **{name: xp.asarray(x, np.float32) for name, x in numbers.items()},
        )
        return self.completed(cloud, past)

    def _physical_inputs(self, past: Window, unit: AnyArray) -> dict[str, AnyArray]:
        """Make the physics free of units, and `scalars` of it that stay within about -1 and 1."""
        xp = array_module(past.positions)
        physics = self._physics(past.flow)
        wall = ~is_fluid(past.particle_type)
        solid = wall if past.flow.in_buffer is None else wall & ~past.flow.in_buffer
        viscosity = _viscosity(physics, past.domain)
        no_slip = (wall & ~physics.free_slip) * _share_at_walls(physics, viscosity)
        inertia = physics.density / physics.density[~wall].max()
        sound_speed = _sound_speed(physics, past.domain)
        scalars = (
            1.0,
            wall,
            solid,
            no_slip,
            viscosity / (1 + viscosity),
            viscosity / (LOW_VISCOSITY + viscosity),
            inertia - 1,
            xp.log(unit / USUAL_UNIT) / 2,
            sound_speed / (sound_speed + USUAL_SOUND_SPEED) - 0.5,
            physics.free_surface,
            physics.recipe == "accurate",
            physics.recipe == "transport",
        )
        return {
            "scalars": xp.column_stack([xp.broadcast_to(x, wall.shape) for x in scalars]),
            "viscosity": viscosity,
            "inertia": inertia,
            "solid": solid,
            "no_slip": no_slip,
            "sound_speed": sound_speed,
            "has_surface": physics.free_surface,
        }

    def field_scaling(self, name: str, past: Window) -> tuple[AnyArray, AnyArray]:
        """Scale each field so that it is about 1 where the acceleration is."""
        domain = past.domain
        unit = unit_of(past)
        speed = spacing_of(domain) / domain.frame_dt
        if name == "velocity":
            return known_part(name, past), VELOCITY_LEAD * unit * speed
        physics = self._physics(past.flow)
        pressure = PRESSURE_REACH * unit
        if name == "pressure":
            return 0.0, pressure * physics.density[is_fluid(past.particle_type)].max() * speed**2
        return physics.density, pressure * physics.density / _sound_speed(physics, domain) ** 2

    def for_another_try(self, past: Window, output: Output) -> Window | None:
        """Double the unit if it was far too small, as when a fast drop strikes a calm pool."""
        sizes = abs(output[:, : self.encoding.dim].compress(is_fluid(past.particle_type), axis=0))
        is_calm = np.square(sizes).sum() <= LARGEST_RMS**2 * sizes.size
        is_usual = is_calm and (sizes <= LARGEST_OUTPUT).all()
        if is_usual or past.unit_factor >= LARGEST_UNIT_FACTOR:
            return None
        return replace(past, unit_factor=2 * past.unit_factor)

    def _scaling(self, past: Window) -> tuple[np.ndarray, np.ndarray]:
        last_step = past.domain.box.nearest_image(past.positions[-1] - past.positions[-2])
        return last_step, unit_of(past) * spacing_of(past.domain)


def unit_of(past: Window) -> Float[AnyArray, ""]:
    """Return the size that the next accelerations can be expected to have, in dx."""
    domain = past.domain
    dx = spacing_of(domain)
    xp = array_module(past.positions)
    before, last = domain.box.nearest_image(past.positions[-2:] - past.positions[-3:-1])
    of_fluid = (last - before).take(np.flatnonzero(is_fluid(past.particle_type)), axis=0)
    variance = xp.square(of_fluid / dx).mean()
    fall = domain.body_force.magnitude * domain.frame_dt**2 / dx if domain.body_force else 0.0
    if (heat := past.flow.heat) and heat.is_enclosed:
        fall = 0.0
    share = FORCE_SHARE
    if physics := past.flow.physics:
        share = WEIGHT_SHARE if physics.free_surface else FORCE_SHARE
        fall = fall / (1 + _viscosity(physics, domain).min() / HOLDING_VISCOSITY)
    return past.unit_factor * xp.sqrt(variance + (share * fall) ** 2 + LEAST_UNIT**2)


def _viscosity(physics: Physics, domain: Description) -> Float[AnyArray, " particles"]:
    whole = physics.viscosity + physics.artificial_viscosity
    return whole * (domain.frame_dt / spacing_of(domain) ** 2)


def _share_at_walls(physics: Physics, whole: AnyArray) -> Float[AnyArray, " particles"]:
    """Return the share of the `whole` viscosity, in dx, that a wall with friction exerts.

    The artificial part acts only within the fluid. `accurate` adds the stress of a turbulent layer,
    which is taken at a speed of one dx a frame.
    """
    if not physics.artificial_viscosity:
        return np.ones(len(whole))
    xp = array_module(whole)
    own = whole * physics.viscosity / (physics.viscosity + physics.artificial_viscosity)
    turbulent = TURBULENT_STRESS * (own + 1e-12) ** 0.25 * (physics.recipe == "accurate")
    return xp.minimum(xp.maximum(own, turbulent) / whole, 1)


def _sound_speed(physics: Physics, domain: Description) -> float:
    if physics.sound_speed is None:
        return USUAL_SOUND_SPEED
    return physics.sound_speed * domain.frame_dt / spacing_of(domain)


def _grid_box(domain: Description) -> Box:
    gaps = BOUND_GAP * spacing_of(domain) * np.logical_not(domain.box.periodic)
    return Box(tuple(domain.box.size + gaps))
