"""All of sphnet in compiled code, for a cloud on the host. It needs no padding, and no XLA."""

import weakref
from collections.abc import Callable
from functools import cache, lru_cache, partial
from types import SimpleNamespace
from typing import Any

import haiku as hk
import numpy as np

from learn._inputs.cloud import Cloud
from learn._inputs.features import Output
from learn._inputs.graph import padded
from learn._models.compiling import compiled
from learn._models.kernels.fused import encoder, programs
from learn._models.kernels.fused.clouds import (
    fits,
    geometry_of,
    scales_of,
    sizes_of,
    threads_for_cloud,
)
from learn._models.kernels.fused.layout import (
    STATES,
    Arranged,
    Kept,
    Shape,
    Sizes,
    packed,
    rounded_up,
    weight_shapes,
)
from learn._models.kernels.fused.scene import scratch_length
from learn._models.networks.layers import with_fields
from learn._models.networks.long_range import waves_of
from learn._models.networks.sphnet_constants import GUESS, VECTORS
from sph.internal import allocate

_ROW_COUNTS = 8  # from a power of 2 to the next, for which the fields' network is compiled
_SPARE = 16  # one in so many numbers of memory is added, since the edges vary
_EDGES_AT_ONCE = 2**14  # that room is made for, so that the lengths are seldom counted anew


@cache
def _field_reader(names: tuple[str, ...]) -> Callable[..., Any]:
    """Compile `with_fields`, which reads nothing of its graph but these names."""
    graph: Any = SimpleNamespace(output_fields=names)
    network: hk.Transformed = hk.without_apply_rng(hk.transform(partial(with_fields, graph)))
    return compiled(network.apply)


@lru_cache(16)
def _lengths(shape: Shape, sizes: Sizes, threads: int) -> tuple[int, int, int]:
    return Arranged(sizes).length, Kept(shape, sizes).length, scratch_length(shape, sizes, threads)


class FusedSphnet:
    """sphnet with one set of weights."""

    def __init__(self, weights: hk.Params) -> None:
        self._weights = weights
        self._named = {name: np.asarray(x) for name, x in weights["~"].items()}
        self._width = self._named["scalars"].shape[1]
        self._packed: dict[Shape, np.ndarray] = {}
        self._idle: list[np.ndarray] = []
        self._waves: tuple[Any, Any, Any] = (None, None, None)  # of the last grid, after its keys

    def suits(self, cloud: Cloud) -> bool:
        is_single = self._named["scalars"].dtype == np.float32
        return is_single and fits(cloud, self._width)

    def __call__(self, cloud: Cloud) -> Output:
        state = self._last_state(cloud)
        guess = state.vectors[..., GUESS]
        if not cloud.output_fields:
            return np.ascontiguousarray(guess)
        count = len(guess)  # which changes where particles come and go
        rows = rounded_up(count, max(1, 2 ** count.bit_length() // (2 * _ROW_COUNTS)))
        given = (padded(x, rows) for x in (guess, *state))
        return np.asarray(_field_reader(cloud.output_fields)(self._weights, *given))[:count]

    def _last_state(self, cloud: Cloud) -> programs.Rows:
        """Run the compiled code. It leaves the scalars out unless fields are read from them."""
        count, dim = cloud.step.shape
        shape = Shape(dim, self._width)
        weights = self._weights_for(shape)
        sizes = sizes_of(cloud, depth=len(weights) // STATES)
        threads = threads_for_cloud(sizes)
        given = cloud.accelerations.swapaxes(0, 1).reshape(-1, dim), cloud.vectors, cloud.scalars
        arrays = *given, self._named["scalars"], self._named["vectors"]
        inputs = encoder.Inputs._make([*(np.ascontiguousarray(x, "f") for x in arrays), None])
        rows = len(inputs.to_scalars), len(inputs.to_vectors)
        assert encoder.columns_of(inputs) == rows, "the compiled code checks no bounds"
        inputs = inputs._replace(scratch=np.empty((threads, encoder.scratch_length(inputs)), "f"))
        roomy = sizes._replace(edges=rounded_up(sizes.edges, _EDGES_AT_ONCE))
        arranged, kept, scratch = _lengths(shape, roomy, threads)
        memory = self._memory(arranged + kept + scratch)
        after = programs.Rows(
            np.empty((count * bool(cloud.output_fields), shape.width), np.float32),
            allocate((count, dim, VECTORS), np.float32),
        )
        job = programs.Whole(
            geometry=geometry_of(cloud, sizes),
            arranged=memory,
            scales=scales_of(cloud, self._waves_of(cloud)),
            weights=weights,
            inputs=inputs,
            wants_scalars=int(bool(cloud.output_fields)),
            after=after,
            kept=memory[arranged:],
            scratch=memory[arranged + kept :],
        )
        programs.whole(shape, *(x.shape[1:] for x in inputs))(job, threads)
        return after

    def _memory(self, length: int) -> np.ndarray:
        """Lend memory until no thread holds it. Fresh memory would have to be faulted in."""
        try:
            whole = self._idle.pop()
        except IndexError:
            whole = None
        if whole is None or len(whole) < length:
            whole = allocate((length + length // _SPARE,), np.float32)
        lent = whole[:]
        weakref.finalize(lent, self._idle.append, whole)
        return lent

    def _weights_for(self, shape: Shape) -> np.ndarray:
        if shape not in self._packed:
            of_a_sweep, of_a_grid = weight_shapes(shape)
            of_sweeps = {name: self._named[name] for name in of_a_sweep}
            of_grids = {name: self._named[f"grid_{name}"] for name in of_a_grid}
            matrix = packed(shape, (of_sweeps, of_grids))
            self._packed[shape] = aligned = allocate(matrix.shape, np.float32)
            aligned[:] = matrix
        return self._packed[shape]

    def _waves_of(self, cloud: Cloud) -> np.ndarray:
        wavevectors, volume, waves = self._waves
        if wavevectors is not cloud.wavevectors or volume != cloud.cell_volume:
            waves = waves_of(cloud.wavevectors, cloud.cell_volume)
            self._waves = cloud.wavevectors, cloud.cell_volume, waves
        return waves
