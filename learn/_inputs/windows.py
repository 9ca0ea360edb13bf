"""Short stretches of a dataset's trajectories, for training and for rollouts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from datagen import Dataset
from datagen.internal import (
    Description,
    description_of,
    flow_ids,
    frames_before,
    in_buffer,
    is_fluid,
    stays,
)
from learn._inputs.arrays import HISTORY, Frames, Types, Vectors
from learn._inputs.census import Census, coasted, held
from learn._inputs.flow import Flow, flow_in
from learn._inputs.known_force import at_time
from sph import ParticleType, SphlabError

KEPT_FLOWS = 1024  # the trajectories whose description stays in memory

Fields = Mapping[str, np.ndarray]  # by name, such as "pressure"


class Frame(NamedTuple):
    """What a step gives: the next positions, and the fields [particles, ...] that it predicts."""

    position: Vectors
    fields: Fields


@dataclass(frozen=True, eq=False)
class Window:
    """Consecutive frames of one trajectory, without its padding particles.

    Each of the `fields` is [frames, particles, ...]. With a `census`, particles come and go, and
    the arrays have rows as in a dataset. No model is given such a window, but its `gathered` one.
    `time` is that of the first frame. A model that takes its unit from the frames makes it
    `unit_factor` times as large.
    """

    positions: Frames
    flow: Flow
    fields: Fields = field(default_factory=dict)
    census: Census | None = None
    time: float = 0.0
    unit_factor: float = 1.0

    @property
    def particle_type(self) -> Types:
        return self.flow.particle_type

    @property
    def domain(self) -> Description:
        """The flow's domain. A force that changes is that in the last frame."""
        domain = self.flow.domain
        return at_time(domain, self.time + (len(self) - 1) * domain.frame_dt)

    @property
    def inputs(self) -> "Window":
        """The first six frames, from which a model takes its first step."""
        return self[:HISTORY].gathered()

    def as_fluids(self) -> "Window":
        """Return the frames as a model takes them, with each free body as a patch of fluid."""
        return replace(self, flow=self.flow.as_fluids) if self.flow.bodies else self

    def gathered(self) -> "Window":
        """Return the particles that are known in the last input frame, as if all of them stayed.

        Where they are not there, they coast. Those in a buffer are moving walls to a model.
        """
        if self.census is None:
            return self
        frame = min(HISTORY, len(self)) - 1
        rows = self.census.known_at(frame)
        own = self.census.lives(frame)
        in_buffer = self.census.in_buffer[frame, rows]
        types = np.where(in_buffer, int(ParticleType.MOVING_WALL), self.particle_type[rows])
        flow = replace(self.flow.with_rows(rows), particle_type=types, in_buffer=in_buffer)
        fields = {name: held(values[:, rows], own) for name, values in self.fields.items()}
        positions = coasted(self.domain.box, self.positions[:, rows], own)
        return Window(positions, flow, fields, time=self.time)

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, frames: slice) -> "Window":
        fields = {name: values[frames] for name, values in self.fields.items()}
        census = self.census and self.census[frames]
        time = self.time + frames.indices(len(self))[0] * self.flow.domain.frame_dt
        return Window(self.positions[frames], self.flow, fields, census, time)

    def followed_by(self, later: "Window") -> "Window":
        """Append the frames of another window of the same flow."""
        fields = {key: np.concatenate([x, later.fields[key]]) for key, x in self.fields.items()}
        positions = np.concatenate([self.positions, later.positions])
        return Window(positions, self.flow, fields, time=self.time)


class Windows:
    """All windows of `length` frames that start a multiple of `stride` into a trajectory.

    `fraction` keeps only the first ones: the first trajectories, or the start of a single one.
    `domain` stands in for the dataset's own description. `fields` names the stored ones to read.
    A window takes `every` so many frames.
    """

    def __init__(
        self,
        dataset: Dataset,
        split: str,
        length: int,
        stride: int,
        fraction: float = 1.0,
        domain: Description | None = None,
        fields: Sequence[str] = (),
        every: int = 1,
    ) -> None:
        require_frames(dataset, split, length, every)
        self._domain = domain or description_of(dataset)
        self._flows: dict[int, Flow] = {}
        self._dataset = dataset
        self._split = split
        self._span = span = (length - 1) * every + 1  # the stored frames that a window covers
        self._every = every
        self._fields = fields
        self._stride = stride
        frames = [shape[0] for shape in dataset.shapes(split)]
        counts = [len(range(0, n - span + 1, stride)) for n in frames]
        self._first = np.cumsum([0, *counts])  # the index of each trajectory's first window
        self._count = math.ceil(fraction * self._first[-1])

    def __len__(self) -> int:
        return self._count

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_flows": {}}

    def flow(self, trajectory: int) -> Flow:
        """Describe a trajectory. The first KEPT_FLOWS that are asked for are remembered."""
        flow = self._flows.get(trajectory)
        if flow is None:
            flow = flow_in(self._dataset, self._split, trajectory, self._domain)
            if len(self._flows) < KEPT_FLOWS:
                self._flows[trajectory] = flow
        return flow

    def trajectory_of(self, index: int) -> int:
        """Return the number of the trajectory that a window is from."""
        return int(np.searchsorted(self._first, index, side="right")) - 1

    def first_frame_of(self, index: int) -> int:
        """Count the frames from the start of the simulation to that of a window."""
        before = frames_before(self._dataset, self._split, self.trajectory_of(index))
        return before + self._start_of(index)

    def _start_of(self, index: int) -> int:
        return int(index - self._first[self.trajectory_of(index)]) * self._stride

    def __getitem__(self, index: int) -> Window:
        """Read a window as a model is trained on it."""
        return self.part(index, slice(None), self._fields)

    def whole(self, index: int) -> Window:
        """Read a window as a rollout needs it, with any particles that come and go."""
        return self._read(index, slice(None), self._fields)

    def part(self, index: int, frames: slice, fields: Sequence[str] = ()) -> Window:
        """Read only these frames of a window for training, and only these stored fields."""
        return self._read(self.with_fluid(index), frames, fields).gathered().as_fluids()

    def with_fluid(self, index: int) -> int:
        """Return the first index from this one on whose window has fluid to predict."""
        turns = ((index + n) % len(self) for n in range(len(self)))
        if (found := next(filter(self._has_fluid, turns), None)) is None:
            raise SphlabError(
                f"In the {self._split} split of {self._dataset.path}, no fluid stays for two "
                "frames where a model would start. Store frames more often, or store more of them."
            )
        return found

    def _has_fluid(self, index: int) -> bool:
        if not self._dataset.has_turnover:
            return True
        known = min(HISTORY, len(range(0, self._span, self._every)))
        where = self._where(index, slice(known - 2, known))
        ids = self._dataset.particle_ids(*where)[0]
        is_known = stays(ids, flow_ids(self._dataset, *where)[1])
        return bool(is_fluid(self._dataset.particle_types(*where[:2]))[is_known].any())

    def _where(self, index: int, frames: slice) -> tuple[str, int, slice]:
        """Return the split, the trajectory and the stored frames of a part of a window."""
        start = self._start_of(index)
        chosen = range(start, start + self._span, self._every)[frames]
        return self._split, self.trajectory_of(index), slice(chosen.start, chosen.stop, chosen.step)

    def _read(self, index: int, frames: slice, fields: Sequence[str]) -> Window:
        dataset = self._dataset
        where = self._where(index, frames)
        flow = self.flow(where[1])
        positions = dataset.positions(*where)
        stored = {
            name: np.zeros_like(positions[..., 0])
            if flow.lacks(name)
            else dataset.field(name, *where)
            for name in fields
        }
        marks = []
        if dataset.has_turnover:
            marks = [dataset.particle_ids(*where), in_buffer(dataset, *where)]
        if positions.shape[1] != len(flow.particle_type):
            real = dataset.particle_types(*where[:2]) >= 0
            positions = positions.compress(real, axis=1)
            stored = {name: values.compress(real, axis=1) for name, values in stored.items()}
            marks = [values.compress(real, axis=1) for values in marks]
        positions = positions.astype(np.float64)
        for axis, lower in enumerate(flow.domain.origin):  # NumPy is slow along a short last axis
            if lower:
                positions[..., axis] -= lower
        first = frames_before(dataset, *where[:2]) + where[2].start
        time = first * description_of(dataset).frame_dt
        return Window(positions, flow, stored, Census(*marks) if marks else None, time)

    def spread(self, count: int | None) -> list[int]:
        """Return all indices, or a fixed choice of `count` that favours no phase of a flow.

        A window that starts without fluid is never among them.
        """
        self.with_fluid(0)  # which refuses a split that has only such
        order = np.random.default_rng(0).permutation(len(self)).tolist()
        return sorted(islice(filter(self._has_fluid, order), count))


def longest(dataset: Dataset, split: str, every: int = 1) -> int:
    """Count the frames of the split's longest trajectory, if `every` so many are taken."""
    return math.ceil(max((shape[0] for shape in dataset.shapes(split)), default=0) / every)


def require_splits(dataset: Dataset) -> None:
    """Refuse the folder of a single run."""
    if dataset.is_run:
        raise SphlabError(
            f"{dataset.path} holds a single run, which has no splits to train and validate "
            "on. Make a dataset with `sphgen CASE`, without `run`, and give that to --data."
        )


def require_frames(dataset: Dataset, split: str, length: int, every: int = 1) -> None:
    """Refuse a split that has no window of `length` frames, if `every` so many are taken."""
    if longest(dataset, split, every) < length:
        remedy = "Use a smaller --stride, generate" if every > 1 else "Generate"
        raise SphlabError(
            f"The {split} split of {dataset.path} has trajectories of {longest(dataset, split)} "
            f"frames, and {(length - 1) * every + 1} are needed. {remedy} it with more --frames, "
            "or import longer ones."
        )
