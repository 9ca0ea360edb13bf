"""What is known of one trajectory beside its frames."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from jaxtyping import Float, Int

from cases import Case
from cases.internal import parameters_of
from datagen import Dataset
from datagen.internal import (
    FLUID_TYPES,
    Description,
    Physics,
    RigidBody,
    Thermal,
    bodies_of,
    bodies_of_case,
    description_of_case,
    is_fluid,
    physics_of_case,
    setting_of,
    stored_types,
)
from learn._inputs.arrays import Mask, Types
from sph import SphlabError

PARTICLE_TYPES = 9
TEMPERATURE = "temperature"  # as a stored field. A model takes it to be 0 in a flow without heat
BODY_FLUID = FLUID_TYPES[-1]  # the type that the particles of a free body have for a model


@dataclass(frozen=True, kw_only=True, eq=False)
class Flow:
    """The setting of one trajectory. Its arrays have a row for each stored particle.

    Attributes:
        domain: The box, dx, the time between frames, and the trajectory's own force.
        particle_type: As in a dataset, without padding.
        physics: The fluid and the walls, if they are known.
        parameters: The named numbers of its case, with the value that each range has drawn.
        properties: Further numbers for each particle that do not change, by name.
        body: For each particle the number of its free body, or -1. None if there are no `bodies`.
        in_buffer: In a gathered window, marks the moving walls that are fluid beyond an opening.
    """

    domain: Description
    particle_type: Types
    physics: Physics | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    properties: Mapping[str, Float[np.ndarray, " particles"]] = field(default_factory=dict)
    body: Int[np.ndarray, " particles"] | None = None
    bodies: tuple[RigidBody, ...] = ()
    in_buffer: Mask | None = None

    @cached_property
    def is_predicted(self) -> Mask:
        """Marks the particles that a model moves. The others follow their record."""
        mask = is_fluid(self.as_fluids.particle_type)
        mask.flags.writeable = False
        return mask

    @property
    def heat(self) -> Thermal | None:
        return self.physics.heat if self.physics else None

    def lacks(self, field: str) -> bool:
        """Say whether a field means nothing in this flow."""
        return field == TEMPERATURE and self.physics is not None and self.heat is None

    @cached_property
    def as_fluids(self) -> "Flow":
        """The flow as a model takes it, in which free bodies are one more fluid."""
        if self.body is None:
            return self
        return replace(self, particle_type=np.where(self.body < 0, self.particle_type, BODY_FLUID))

    def with_rows(self, like: Int[np.ndarray, " particles"]) -> Self:
        """Return the flow of other particles, each of which is `like` one of these."""
        return replace(
            self,
            particle_type=self.particle_type[like],
            physics=self.physics and _rows_of(self.physics, like),
            properties={name: values[like] for name, values in self.properties.items()},
            body=None if self.body is None else self.body[like],
        )


def _rows_of(record: Any, rows: np.ndarray) -> Any:
    """Take these rows of each array in a dataclass, and in those within it."""
    values = {each.name: getattr(record, each.name) for each in fields(record)}
    arrays = {name: x[rows] for name, x in values.items() if isinstance(x, np.ndarray)}
    parts = {name: _rows_of(x, rows) for name, x in values.items() if is_dataclass(x)}
    return replace(record, **arrays, **parts)


def flow_in(dataset: Dataset, split: str, index: int, domain: Description) -> Flow:
    """Describe one trajectory of a dataset that has this `domain`."""
    particle_type = dataset.particle_types(split, index)
    if particle_type.max() >= PARTICLE_TYPES or not is_fluid(particle_type).any():
        raise SphlabError(
            f"Trajectory {index} of the {split} split of {dataset.path} needs fluid "
            f"particles (type 0), and no type above {PARTICLE_TYPES - 1}. Renumber its types."
        )
    setting = setting_of(dataset, split, index, domain)
    flow = Flow(particle_type=particle_type[particle_type >= 0], **setting._asdict())
    return _with_bodies(flow, *bodies_of(dataset, split, index))


def _with_bodies(flow: Flow, body: np.ndarray | None, bodies: tuple[RigidBody, ...]) -> Flow:
    """Add free bodies to a flow, and give their particles their density."""
    if body is None or not bodies:
        return flow
    physics = flow.physics
    if physics:
        density = physics.density.copy()
        for number, each in enumerate(bodies):
            if each.density:
                density[body == number] = each.density
        physics = replace(physics, density=density)
    return replace(flow, physics=physics, body=body, bodies=bodies)


def training_flows(sources: Iterable[tuple[Dataset, Description]]) -> list[Flow]:
    """Describe each training trajectory of these datasets, which come with their domains."""
    return [
        flow_in(dataset, "train", index, domain)
        for dataset, domain in sources
        for index in range(len(dataset.shapes("train")))
    ]


def flow_of(case: Case, recipe: str | None = None) -> Flow:
    """Describe a case as a dataset of it would. Its domain has no statistics."""
    flow = Flow(
        domain=description_of_case(case, recipe),
        particle_type=stored_types(case),
        physics=physics_of_case(case, recipe),
        parameters=parameters_of(case),
    )
    return _with_bodies(flow, *bodies_of_case(case))
