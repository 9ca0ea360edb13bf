"""Between positions and a model's inputs and outputs, by the conventions of LagrangeBench."""

from dataclasses import dataclass

import numpy as np

from datagen._description import Description
from learn._graph import Graph, neighbour_pairs
from sph import SphlabError

HISTORY = 6  # input positions
PARTICLE_TYPES = 9


@dataclass(frozen=True, kw_only=True)
class Encoding:
    """What a trained model depends on. It stays the same on whichever dataset the model runs."""

    dim: int
    radius: float
    frame_dt: float
    vel_mean: tuple[float, ...]
    vel_std: tuple[float, ...]
    acc_mean: tuple[float, ...]
    acc_std: tuple[float, ...]
    force: bool
    bounds: bool
    magnitudes: bool


def encoding_for(domain: Description, noise: float, magnitudes: bool) -> Encoding:
    """The training noise adds to the spread of velocities and targets, and so to their scale."""
    statistics = domain.statistics
    return Encoding(
        dim=domain.box.dim,
        radius=domain.radius,
        frame_dt=domain.solver_dt * domain.steps_per_frame,
        vel_mean=statistics["vel_mean"],
        vel_std=tuple(np.hypot(statistics["vel_std"], noise).tolist()),
        acc_mean=statistics["acc_mean"],
        acc_std=tuple(np.hypot(statistics["acc_std"], noise).tolist()),
        force=domain.body_force is not None,
        bounds=not any(domain.box.periodic),
        magnitudes=magnitudes,
    )


@dataclass(frozen=True)
class Features:
    """An encoding applied in a dataset's domain. Positions are relative to the box's corner."""

    encoding: Encoding
    domain: Description

    def __post_init__(self) -> None:
        def inputs(code: Encoding) -> str:
            force = "a" if code.force else "no"
            box = "closed" if code.bounds else "periodic"
            return f"{code.dim}D with {force} body force in a {box} box"

        ours, theirs = inputs(self.encoding), inputs(encoding_for(self.domain, 0, False))
        if ours != theirs:
            raise SphlabError(
                f"The model was trained for {ours}, and {self.domain.name} is {theirs}. "
                "Choose a matching --data, or train on this dataset."
            )

    def graph(self, history: np.ndarray, particle_type: np.ndarray) -> Graph:
        """The graph of the last of the positions [HISTORY, N, dim]."""
        code, box, position = self.encoding, self.domain.box, history[-1]
        velocities = box.nearest_image(np.diff(history, axis=0)).swapaxes(0, 1)
        velocities = (velocities - code.vel_mean) / code.vel_std
        vectors = np.empty((len(position), 0, box.dim))
        if self.domain.body_force:
            vectors = self.domain.body_force(box.wrap(position) + self.domain.origin)[:, None]
        scalars = [np.empty((len(position), 0))]
        if code.magnitudes:
            scalars.append(np.linalg.norm(velocities, axis=-1))
        if code.bounds:
            scalars.append(np.clip(np.hstack([position, box.size - position]) / code.radius, -1, 1))
        senders, receivers = neighbour_pairs(box, position, code.radius)
        displacement = box.nearest_image(position[receivers] - position[senders]) / code.radius
        return Graph(
            velocities=velocities.astype(np.float32),
            vectors=vectors.astype(np.float32),
            scalars=np.hstack(scalars).astype(np.float32),
            particle_type=particle_type,
            senders=senders,
            receivers=receivers,
            displacement=displacement.astype(np.float32),
        )

    def target(self, positions: np.ndarray) -> np.ndarray:
        """The normalised second difference of the last three positions."""
        before, after = self.domain.box.nearest_image(np.diff(positions[-3:], axis=0))
        return ((after - before - self.encoding.acc_mean) / self.encoding.acc_std).astype(
            np.float32
        )

    def integrate(self, history: np.ndarray, output: np.ndarray) -> np.ndarray:
        """The next position by semi-implicit Euler: the inverse of `target`."""
        box = self.domain.box
        acceleration = output * self.encoding.acc_std + self.encoding.acc_mean
        return box.wrap(history[-1] + box.nearest_image(history[-1] - history[-2]) + acceleration)
