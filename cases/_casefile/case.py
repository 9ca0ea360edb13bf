"""A case that comes from a file."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from cases._case import (
    RELAXATION_CELL_REYNOLDS,
    recipe_of,
    reynolds_of,
)
from cases._casefile.balance import Balance
from cases._casefile.force import at_start, body_force
from cases._casefile.foresight import coarse_layout
from cases._casefile.free_bodies import cores_of, free_bodies_of
from cases._casefile.heat import heat_fields, heat_flows_of, start_buoyancy
from cases._casefile.heat_notes import heat_notes
from cases._casefile.heat_scales import is_enclosed
from cases._casefile.holes import rounded_holes
from cases._casefile.laplace import laplace_pressure
from cases._casefile.layout import Layout
from cases._casefile.measured import bodies_of, probes_of
from cases._casefile.rheology import require_newtonian
from cases._casefile.settings import SOUND_SPEED_RATIO, FileSettings
from cases._casefile.tension import wetting_of, with_surface_tension
from cases._casefile.tension_limits import require_resolved_drops, tension_note
from cases._casefile.travel import is_plugged
from cases._casefile.typical_shear import note_on_creep, note_on_shear
from cases._casefile.unsteady_scales import thinnest_layer
from cases._lattice import Particles, Scalars, Types, Vectors
from cases._numbers import rounded
from cases._watch.intruders import require_apart
from sph import (
    Body,
    Box,
    FreeBody,
    HeatFlow,
    ParticleType,
    Scheme,
    Solver,
    SphlabError,
    State,
    stable_time_step,
)
from sph.internal import (
    REST_POSITION,
    WETTING,
    Probe,
    from_named_arrays,
    named_arrays,
    posed,
    refitted,
    set_free,
)


@dataclass(frozen=True, kw_only=True)
class FileCase(FileSettings):
    """The case of a file. Until it is `drawn`, each of its ranges stands at its middle."""

    # Loads the file again, with the given duration unless that is 0.
    reload: Callable[[float], "FileCase"] | None = field(default=None, compare=False, repr=False)

    @cached_property
    def _layout(self) -> Layout:
        try:
            layout = Layout(self._grid, dict(self.values), fit=self.fit, step=self.dt)
            layout.require_resolved()
            require_resolved_drops(layout)
        except SphlabError as error:
            drawn = ", ".join(f"{name} = {x:.4g}" for name, x in self.draws().items())
            raise SphlabError(f"{error} That is with {drawn}." if drawn else str(error)) from None
        if layout.has_void and not self.free_surface:
            raise self.flow.entry.fault(
                "the fluid does not fill the box. Fill it, or add `free_surface: true`."
            )
        return layout

    @cached_property
    def _balance(self) -> Balance:
        force = at_start(body_force(self._grid, dict(self.values)))
        buoyancy: Vectors | float = 0.0
        if heat := self._heat:
            enclosed = is_enclosed(self.flow, self.free_surface)
            buoyancy = start_buoyancy(self._layout, heat, force, is_enclosed=enclosed)
        return Balance(self._layout, None if self._reduces_pressure else force, buoyancy=buoyancy)

    @cached_property
    def _free_bodies(self) -> tuple[FreeBody, ...]:
        return free_bodies_of(self._layout)

    @cached_property
    def _cores(self) -> np.ndarray:
        return cores_of(self._layout)

    def __getstate__(self) -> dict[str, Any]:
        cached = ("_grid", "_layout", "_balance", "_free_bodies", "_cores")
        return {name: x for name, x in vars(self).items() if name not in cached}

    def scheme(self, recipe: str | None = None) -> Scheme:
        """Return a recipe's settings with the file's fluids and force, and those of its surface."""
        scheme = self._without_free_bodies(recipe)
        if not scheme.shifting:
            require_newtonian(self.flow.phases, recipe_of(self, recipe))
        scheme = with_surface_tension(scheme, self.flow, dict(self.values), recipe_of(self, recipe))
        if not (groups := self.flow.free_groups):
            return replace(scheme, fixed_volume=bool(scheme.shifting) and self._is_plugged)
        if not scheme.shifting:
            raise groups[0][0].entry.fault(
                f"a free body needs the recipe accurate, not {recipe_of(self, recipe)}. Use that."
            )
        is_reduced = self._reduces_pressure and scheme.body_force is not None
        bodies = (*scheme.bodies, *self._free_bodies)
        return replace(scheme, bodies=bodies, reduced_pressure=is_reduced)

    @cached_property
    def _is_plugged(self) -> bool:
        flow = self.flow
        moves = any(x.motion or x.travels_steadily for x in flow.obstacles)
        if self.free_surface or flow.openings or not (moves and any(flow.periodic)):
            return False
        return is_plugged(coarse_layout(flow, self.dx, dict(self.values)))

    def start(self, seed: int = 0, solver: Solver | None = None) -> State:
        """With shifting, the fluid has settled under its pressure, and goes around the solids."""
        solver = solver or Solver(self.scheme(), precision=self.precision)
        state = super().start(seed, solver)
        if not solver.scheme.shifting:
            return state
        is_fluid = (state.particle_type == ParticleType.FLUID)[:, None]
        change = self._balance.velocity_change(state.position)
        bulk_modulus = solver.scheme.reference_density * solver.scheme.sound_speed**2
        state = replace(state, velocity=state.velocity + is_fluid * change)
        if tension := solver.scheme.surface_tension:
            pressure = laplace_pressure(self._layout, tension.coefficient)
            state = replace(state, density=state.density * (1 + pressure / bulk_modulus))
        if self.noise:
            settling = self._balance.settling(state.position, bulk_modulus)
            return replace(state, position=self.box.wrap(state.position + is_fluid * settling))
        # The lattice stays. Its particles are too far apart, and need more pressure for their load.
        compression = self.start_pressure(state.position) / bulk_modulus
        return replace(state, density=state.density * (1 + compression**2))

    def stored(self) -> np.ndarray:
        return self._layout.stored

    def particles(self) -> Particles:
        return self._layout.positions(), self._layout.particle_type

    def probes(self) -> dict[str, Probe]:
        return probes_of(self.probe_entries, self._layout)

    def bodies(self) -> dict[str, Body]:
        return bodies_of(self._layout)

    def _heat_flows(self) -> dict[str, HeatFlow]:
        return heat_flows_of(self._layout)

    def pushers(self, state: State) -> np.ndarray:
        travels = np.array([*(x.travels and x.is_prescribed for x in self._layout.bodies), False])
        return travels[self._layout.body[self._layout.occupied]]

    def _require_whole_bodies(self, scheme: Scheme, state: State) -> None:
        require_apart(self.wall_depth, scheme, state, self._cores)

    def notes(self, recipe: str | None = None, *, minor: bool = False) -> list[str]:
        found = *self._layout.changes(), *rounded_holes(self._layout)
        changes = [x.text for x in found if x.matters or minor]
        shearing = note_on_shear(self.flow, self.dx, dict(self.values))
        others = (shearing or reynolds_of(self, recipe).note, self._note_on_layers(recipe))
        creep = note_on_creep(self.flow, dict(self.values))
        notes = [*changes, *filter(None, (*others, creep, tension_note(self._layout)))]
        if self.flow.heat:
            notes += heat_notes(self._layout, self.speed, self._trajectory_time, self._temperatures)
        return notes

    def _note_on_layers(self, recipe: str | None) -> str:
        """Warn of a filled box in which a driven solid drags along less than a particle's depth."""
        if self.free_surface or not self._layout.driven or not self.scheme(recipe).shifting:
            return ""
        nu = min(x.viscosity / x.density for x in self.flow.fluids(dict(self.values)))
        if (layer := thinnest_layer(self._layout, nu)) >= self.dx:
            return ""
        return (
            f"A moving solid drags along a layer of only {layer:.2g}, under dx. Its friction "
            "and the flow that it drives are not resolved. That takes a "
            f"dx of {rounded(layer / 2, up=False, digits=1):g}."
        )

    def wall_depth(self, position: Vectors, time: float = 0.0) -> Scalars:
        return self._layout.wall_depth(position, time)

    def relaxation_particles(self) -> tuple[Box, Vectors, Types]:
        """Return the fluid within walls, which also stand in for the empty room above a surface."""
        return self.box, *self._layout.enclosed_fluid()

    def _at_interfaces(self) -> np.ndarray:
        return np.flatnonzero(self._layout.touches_other_phase()[self._layout.fluid])

    def relaxation_scheme(self, scheme: Scheme) -> Scheme:
        speed = scheme.sound_speed / SOUND_SPEED_RATIO
        calm = Scheme(
            box=scheme.box,
            dx=self.dx,
            dt=scheme.dt,
            sound_speed=scheme.sound_speed,
            viscosity=self.dx / RELAXATION_CELL_REYNOLDS * speed,
        )
        return replace(calm, dt=stable_time_step(calm, speed))

    def start_pressure(self, position: Vectors) -> Scalars:
        """Return the pressure that balances the force and the flow: at rest, the hydrostatic."""
        return self._balance.pressure(position)

    def state_at(self, position: Vectors, particle_type: Types) -> State:
        """Return a state with each region's fluid and velocity, in the lattice's order."""
        layout = self._layout
        region = layout.region[layout.occupied]
        free_slip = layout.free_slip[layout.occupied]
        phase = np.array([*(x.phase for x in self.flow.regions), 0], np.int32)[region]
        rest = layout.rest_positions(layout.positions()) if layout.driven or layout.free else None
        state = State(
            position=position,
            velocity=layout.wall_velocity + layout.start_velocity(position, region),
            density=np.array([x.density for x in self.flow.fluids(dict(self.values))])[phase],
            particle_type=particle_type,
            phase=phase if phase.any() else None,
            free_slip=free_slip if free_slip.any() else None,
            body=layout.body_numbers if layout.driven or layout.free else None,
            extra=None if rest is None else {REST_POSITION.name: rest},
        )
        if heat := self._heat:
            extra = {**(state.extra or {}), **heat_fields(layout, heat, position)}
            state = replace(state, extra=extra)
        if any(x.contact_angle for x in self.flow.solids):
            state = replace(state, extra={**(state.extra or {}), WETTING.name: wetting_of(layout)})
        return set_free(self.scheme("accurate"), state) if layout.free else state

    def restored(self, position: Vectors, particle_type: Types, time: float | None = None) -> State:
        """Return a whole state from the stored particles, which must be in the lattice's order.

        A flow whose force or motion changes needs the `time` of the frame.
        """
        lattice = self.lattice()
        if self.flow.is_unsteady:
            if time is None:
                raise SphlabError(f"{self.name} changes in time. Give the `time` of the frame.")
            lattice = posed(self.scheme(), lattice, time)
        stored = self.stored()
        if len(position) != stored.sum():
            raise SphlabError("The particles are not those of the case.")
        body = self._layout.body[self._layout.occupied]
        moved = lattice.position.copy()
        # The inner layers of a moving body go where its first stored particle has gone.
        for number in np.unique(body[lattice.particle_type == ParticleType.MOVING_WALL]):
            first = np.flatnonzero(body[stored] == number)[:1]
            moved[body == number] += (position[first] - lattice.position[stored][first]).sum(axis=0)
        moved[stored] = position
        state = replace(lattice, position=self.box.wrap(moved))
        if self.flow.free_groups:
            state = refitted(self.scheme(), state)
        order = np.argsort(~stored, stable=True)
        arrays = {name: values[order] for name, values in named_arrays(state).items()}
        return from_named_arrays(arrays, state.time)
