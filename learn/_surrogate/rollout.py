"""Running a stepper on its own predictions."""

from collections.abc import Callable

import haiku as hk
import numpy as np

from learn._inputs.arrays import HISTORY, Frames
from learn._inputs.features import Features, Output
from learn._inputs.graph import Graph, Padding
from learn._inputs.windows import Frame, Window
from learn._models.compiling import compiled
from learn._models.families import HostNetwork
from learn._models.kernels.ffi import can_fuse
from learn._models.registry import Model
from learn._surrogate.rigid import made_rigid

Stepper = Callable[[Window], Frame]  # from six frames to the next one


class Surrogate:
    """A model as a stepper. Assign `weights` to try others without compiling again."""

    def __init__(self, model: Model, features: Features, weights: hk.Params) -> None:
        self.weights = weights
        self.padding = Padding()
        self._apply = compiled(model.network.apply)
        self._load_on_host = model.family.load_on_host
        self._on_host: tuple[hk.Params, HostNetwork] | None = None  # with the weights that it has
        self._features = features

    def __call__(self, past: Window) -> Frame:
        past = past.as_fluids()
        output = self._output(self._features.graph(past))
        while (again := self._features.for_another_try(past, output)) is not None:
            past = again
            output = self._output(self._features.graph(past))
        return made_rigid(past, self._features.integrate(past, output))

    def _output(self, graph: Graph) -> Output:
        if (network := self._host_network()) and network.suits(graph):
            return network(graph)
        self.padding = self.padding.fitting([graph])
        output = np.asarray(self._apply(self.weights, self.padding.pad(graph)))
        return output[: len(graph.particle_type)]

    def _host_network(self) -> HostNetwork | None:
        if self._load_on_host is None or not can_fuse():
            return None
        if self._on_host is None or self._on_host[0] is not self.weights:
            self._on_host = self.weights, self._load_on_host()(self.weights)
        return self._on_host[1]


def constant_velocity(past: Window) -> Frame:
    """The baseline: a stepper in which each particle repeats its last step, and fields stay."""
    box = past.domain.box
    before, last = past.positions[-2:]
    fields = {name: values[-1] for name, values in past.fields.items()}
    return made_rigid(past, Frame(box.wrap(last + box.nearest_image(last - before)), fields))


def continued(stepper: Stepper, window: Window) -> Window:
    """Replace the window's frames after the input, each by a prediction from those before it.

    Walls follow their record. From the step that diverges on, all is NaN.
    """
    assert window.census is None, "such a window is for `continued_openly`"
    fields = {name: values.copy() for name, values in window.fields.items()}
    result = Window(window.positions.copy(), window.flow, fields, time=window.time)
    moved = window.flow.is_predicted
    for n in range(HISTORY, len(window)):
        frame = stepper(result[n - HISTORY : n])
        result.positions[n, moved] = frame.position[moved]
        for name, values in fields.items():
            values[n, moved] = frame.fields[name][moved] if name in frame.fields else np.nan
        if not np.isfinite(result.positions[n]).all():
            for values in (result.positions, *fields.values()):
                values[n:] = np.nan
            break
    return result


def unroll(stepper: Stepper, window: Window) -> Frames:
    """Return only the predicted positions of `continued`."""
    return continued(stepper, window).positions[HISTORY:]
