"""Between positions and a model's inputs and outputs, by the conventions of LagrangeBench."""

import math
from dataclasses import dataclass, field, replace
from typing import ClassVar, TypeVar

import numpy as np
from jaxtyping import Float

from datagen.internal import is_fluid
from learn._inputs.arrays import HISTORY
from learn._inputs.either import AnyArray, array_module, norm, wrapped
from learn._inputs.encoding import Encoding, kind_of
from learn._inputs.flow import Flow
from learn._inputs.graph import Graph, field_shape
from learn._inputs.known_force import force_at, smooth_force
from learn._inputs.searches import Search
from learn._inputs.stored_fields import known_part
from learn._inputs.windows import Fields, Frame, Window
from sph import SphlabError
from sph.internal import for_each_row

Steps = Float[np.ndarray, "particles 5 dim"]  # from each input frame to the next
Output = Float[np.ndarray, "particles output_size"]
AnyGraph = TypeVar("AnyGraph", bound=Graph)


@dataclass(frozen=True)
class Features:
    """An encoding applied to the windows of any flow that fits it.

    A model family that needs other inputs has a subclass, which overrides `graph` and hands its
    result to `completed`. If it has more to remember of its training data, it also names its own
    `encoding_type`. For stored fields in other units, it overrides `field_scaling`.

    A differentiable rollout runs `graph` and `integrate` on JAX's tracers, so they keep to the
    rules in `either.py`. There, the `search` pads its edges, and the flow's viscosity, density and
    parameters may be traced too. The force is read with `force_at` or `smooth_force`.
    """

    encoding: Encoding
    search: Search = field(default_factory=Search)
    model: str = "The model"  # for messages

    encoding_type: ClassVar[type[Encoding]] = Encoding
    takes_any_scale: ClassVar[bool] = False  # any dx and time between frames, not only the learned

    def require_fit(self, flow: Flow) -> None:
        """Refuse a flow that the model cannot take."""
        trained = self.encoding.kind_of_flow()
        given = kind_of(flow.domain)
        if trained != given:
            raise SphlabError(
                f"{self.model} was trained for {trained}, and {flow.domain.name} is {given}. "
                "Choose a flow that matches, or train on this one."
            )
        self.require_conditions(flow)

    def require_conditions(self, flow: Flow) -> None:
        """Refuse a flow that lacks one of the numbers that the model is told."""
        for condition in self.encoding.conditions:
            condition.require_in(flow, self.model)

    def graph(self, past: Window) -> Graph:
        """Make the model's input from six frames.

        Its edges are the pairs within the radius in the last one.
        """
        radius = self.encoding.radius
        senders, receivers, displacement = self.search(past.domain.box, past.positions[-1], radius)
        graph = Graph(
            **self.node_inputs(past, self.steps(past), 1 / self.encoding.force_unit),
            particle_type=past.particle_type,
            senders=senders,
            receivers=receivers,
            displacement=(displacement / radius).astype(np.float32),
        )
        return self.completed(graph, past)

    def completed(self, graph: AnyGraph, past: Window) -> AnyGraph:
        """Add the input fields and the conditions to a graph, and name the fields to predict."""
        encoding = self.encoding
        if not (encoding.conditions or encoding.output_fields):
            return graph
        self.require_conditions(past.flow)
        position = past.positions[-1]
        xp = array_module(position)
        given = [self._input_field(name, past) for name in encoding.input_fields]
        given += [condition.column(past.flow, position) for condition in encoding.conditions]
        vectors = [graph.vectors, *(x[:, None] for x in given if x.ndim == 2)]
        scalars = [graph.scalars, *(x[:, None] for x in given if x.ndim == 1)]
        return replace(
            graph,
            vectors=xp.hstack(vectors).astype(np.float32),
            scalars=xp.hstack(scalars).astype(np.float32),
            conditions=tuple(condition.name for condition in encoding.conditions),
            input_fields=encoding.input_fields,
            output_fields=encoding.output_fields,
        )

    def field_scaling(self, name: str, past: Window) -> tuple[AnyArray, AnyArray]:
        """Return the offset and the scale with which a field is `offset + scale * output`.

        They serve for the next frame, and for the input in the last one. Each broadcasts against
        one frame of the field.
        """
        (scale,) = (x for x in self.encoding.field_scales if x.name == name)
        return known_part(name, past) + scale.mean, scale.std

    def _input_field(self, name: str, past: Window) -> AnyArray:
        """Normalise a field in the last frame. Walls get 0, since no model predicts theirs."""
        if name not in past.fields:
            raise SphlabError(
                f"{self.model} is given the {name}, and the frames that it starts from have none. "
                f"Use frames of `sphgen --fields {','.join(self.encoding.input_fields)}`."
            )
        offset, scale = self.field_scaling(name, past)
        values = (past.fields[name][-1] - offset) / scale
        return array_module(past.positions).where(is_fluid(past.particle_type), values.T, 0).T

    def with_noisy_fields(
        self, clean: Window, noisy: Window, std: float, rng: np.random.Generator
    ) -> Window:
        """Disturb the input fields of a window that has noise in its positions, by `std` scales.

        A field also moves with its offset. Otherwise the true velocity would betray the noise of
        the last step, which in a rollout it cannot.
        """
        fields = dict(noisy.fields)
        for name in self.encoding.input_fields:
            before, _ = self.field_scaling(name, clean.inputs)
            offset, scale = self.field_scaling(name, noisy.inputs)
            values = fields[name] = fields[name].astype(float)
            values[HISTORY - 1] += offset - before + scale * rng.normal(0, std, values.shape[1:])
        return replace(noisy, fields=fields)

    def steps(self, past: Window) -> Steps:
        """Return how far each particle moves between the frames."""
        positions = past.positions
        return past.domain.box.nearest_image(positions[1:] - positions[:-1]).swapaxes(0, 1)

    def node_inputs(self, past: Window, steps: Steps, force_scale: float) -> dict[str, AnyArray]:
        """Compute the `velocities`, `accelerations`, `vectors` and `scalars` of a `Graph`."""
        encoding = self.encoding
        domain = past.domain
        box = domain.box
        position = past.positions[-1]
        xp = array_module(position)
        by_frame = steps.swapaxes(0, 1)  # as they lie in memory
        changes = by_frame[1:] - by_frame[:-1]
        velocities = _normalised(by_frame, encoding.vel_mean, encoding.vel_std)
        accelerations = _normalised(changes, encoding.acc_mean, encoding.acc_std)
        vectors = [np.empty((len(position), 0, box.dim))]
        scalars = [np.empty((len(position), 0))]
        if domain.body_force:
            vectors.append(force_at(domain, position)[:, None] * force_scale)
        if encoding.magnitudes:
            scalars.append(norm(velocities))
        if encoding.bounds:
            distances = xp.array([position, np.array(box.size) - position])
            lower, upper = xp.clip(distances / encoding.radius, -1, 1)
            if encoding.isotropic:
                vectors.append((upper - lower)[:, None])  # points away from the walls that are near
            else:
                scalars += [lower, upper]
        return {
            "velocities": velocities.astype(np.float32),
            "accelerations": accelerations.astype(np.float32),
            "vectors": xp.hstack(vectors).astype(np.float32),
            "scalars": xp.hstack(scalars).astype(np.float32),
        }

    def target(self, window: Window) -> Output:
        """Return what a model should give for the last of at least three frames."""
        step = window.domain.box.nearest_image(window.positions[-1] - window.positions[-2])
        offset, scale = self._scaling(window[:-1])
        columns = [(step - offset) / scale]
        for name in self.encoding.output_fields:
            offset, scale = self.field_scaling(name, window[:-1])
            columns.append((window.fields[name][-1] - offset) / scale)
        return np.column_stack(columns).astype(np.float32)

    def for_another_try(self, past: Window, output: Output) -> Window | None:
        """Return what a step should be taken again from, if its output is not to be trusted."""
        return None

    def integrate(self, past: Window, output: Output) -> Frame:
        """Turn a model's output into the next frame. This is the inverse of `target`.

        For accelerations it is semi-implicit Euler. A step across the whole box gives NaN:
        wrapped, it would hide that the model has diverged. So does a field that is not finite.
        """
        box = past.domain.box
        offset, scale = self._scaling(past)
        step = offset + scale * output[:, : box.dim]
        xp = array_module(step)
        is_short = abs(step) < max(box.size)
        is_finite = xp.isfinite(output)
        if not (xp is np and is_short.all() and is_finite.all()):
            step = xp.where(is_short & is_finite.all(axis=1, keepdims=True), step, np.nan)
        return Frame(wrapped(box, past.positions[-1] + step), self._fields(past, output))

    def _fields(self, past: Window, output: Output) -> Fields:
        """Turn the output's columns after the acceleration into fields, in the flow's units."""
        fields = {}
        start = dim = past.domain.box.dim
        for name in self.encoding.output_fields:
            shape = field_shape(name, dim)
            columns = output[:, start : start + math.prod(shape)]
            offset, scale = self.field_scaling(name, past)
            fields[name] = offset + scale * columns.reshape(-1, *shape)
            start += math.prod(shape)
        return fields

    def _scaling(self, past: Window) -> tuple[np.ndarray, np.ndarray]:
        """Return the offset and the scale with which the next step is `offset + scale * output`."""
        encoding = self.encoding
        count = len(past.particle_type)
        if encoding.target == "acceleration":
            scale = for_each_row(encoding.acc_std, count)
            last_step = past.domain.box.nearest_image(past.positions[-1] - past.positions[-2])
            if encoding.subtract_force:
                fall = smooth_force(past.domain, past.positions[-1]) * encoding.frame_dt**2
                return last_step + fall, scale
            return last_step + for_each_row(encoding.acc_mean, count), scale
        if encoding.target == "velocity":
            return for_each_row(encoding.vel_mean, count), for_each_row(encoding.vel_std, count)
        return np.array(0.0), np.array(encoding.radius)


def _normalised(by_frame: AnyArray, mean: tuple[float, ...], std: tuple[float, ...]) -> Steps:
    count = by_frame.shape[1]
    if any(mean):
        by_frame = by_frame - for_each_row(mean, count)
    return (by_frame / for_each_row(std, count)).swapaxes(0, 1)
