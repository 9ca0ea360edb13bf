"""The solver as a predictor: started from frames of a dataset, which hold positions only."""

from dataclasses import replace
from typing import Any

import numpy as np

import cases
from datagen._dataset import Dataset
from datagen._plan import SPLITS
from sph import ParticleType, Solver, SphlabError, State


class Restart:
    """The case and recipe of a dataset, on one engine."""

    def __init__(self, dataset: Dataset, engine: str) -> None:
        self._about, metadata = dataset._description, dataset.metadata
        ours = metadata.get("sphlab", {})
        try:
            recorded = dict(ours.get("case", {}))
            case = cases.get(str(recorded.get("name", self._about.name))).with_dx(
                self._about.dx or 0
            )
            varied = ("viscosity", "sound_speed", "background_pressure")
            changes: dict[str, Any] = {
                key: float(recorded[key]) for key in varied if key in recorded
            }
            self._case = replace(case, dt=self._about.solver_dt, **changes)
            scheme = self._case.scheme(ours.get("recipe", "published"))
            counts = {shape[1] for split in SPLITS for shape in dataset.shapes(split)}
            if counts != {case.stored().sum()} or not np.allclose(
                case.box.size, self._about.box.size
            ):
                raise ValueError
        except (SphlabError, TypeError, ValueError) as error:
            raise SphlabError(f"{dataset.path} is not of a shipped case.") from error
        self._solver = Solver(
            scheme, engine=engine, precision=64 if ours.get("precision") == 64 else 32
        )

    def state(self, history: np.ndarray, particle_type: np.ndarray) -> State:
        """At the last of the frames [3 or more, N, dim], with the outer wall layers added last.

        Velocities are backward differences of second order. Densities start at the reference.
        """
        case, lattice = self._case, self._case.lattice()
        hidden = ~case.stored()
        position = np.vstack([history[-1], lattice.position[hidden]])
        kind = np.r_[particle_type, lattice.particle_type[hidden]]
        moving = np.flatnonzero(kind == ParticleType.MOVING_WALL)
        if moving.size:  # its layers travel together
            stored, outer = (
                moving[moving < len(particle_type)],
                moving[moving >= len(particle_type)],
            )
            position[outer, 0] += (position[stored[0], 0] - position[outer[0], 0]) % case.dx
        state = case._state(case.box.wrap(position), kind)
        fluid = np.flatnonzero(particle_type == ParticleType.FLUID)
        before, last = case.box.nearest_image(np.diff(history[-3:, fluid], axis=0))
        state.velocity[fluid] = (1.5 * last - 0.5 * before) / self._about.frame_dt
        return state

    def next_frame(self, state: State) -> State:
        return self._solver.advance(state, self._about.steps_per_frame)
