"""The iterations of `staggered.solve` in machine code. They have no gradient.

The grid gets a layer of ghost nodes and is laid out flat, so that each neighbour is a fixed stride
away. Channels do not depend on each other, so a thread takes one through all iterations.
"""

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from learn._models.kernels import ffi
from learn._models.kernels.fused.layout import LINE, rounded_up
from learn._models.kernels.fused.programs import example
from sph.internal import Buffer, StagedFunction, Stages, Variable, span
from sphlab_support.hardware import threads_for

_UPDATES_FOR_A_THREAD = 50_000  # of a node
_CHANNELS, _LINES, _MARGIN, _GHOSTS, _TURNS, _STRIDES = range(6)  # the entries of `_Job.sizes`

OnGrid = Float[Array, "channels *cells"]


class _Job(NamedTuple):
    sizes: Buffer
    ghosts: Buffer  # [ghosts, 2] each one, and the node that it repeats
    spectrum: Buffer  # [2] its centre and its spread
    terms: Buffer  # [channels * lines, 1 + 2 * dim, LINE] the source, and each neighbour's factor
    iterates: Buffer  # [channels, 2, margin + nodes + margin], flat: the newest and the one before


def iterated(
    scaled: OnGrid, to_neighbours: Sequence[OnGrid], spectrum: Float[Array, " 2"], turns: int
) -> OnGrid:
    """Take so many turns after the first guess.

    `to_neighbours` has for each axis the factor on the next node, and then that on the previous.
    """
    channels, *cells = scaled.shape
    padded = [n + 2 for n in cells]
    nodes = math.prod(padded)
    lines = rounded_up(nodes, LINE) // LINE
    strides = [math.prod(padded[axis + 1 :]) for axis in range(len(cells))]
    margin = rounded_up(strides[0], LINE)
    ghosts = _ghosts(tuple(cells))
    sizes = np.array([channels, lines, margin, len(ghosts), turns, *strides], np.int32)

    def in_lines(values: OnGrid) -> Array:
        whole = jnp.pad(jnp.broadcast_to(values, scaled.shape), [(0, 0), *[(1, 1)] * len(cells)])
        flat = jnp.pad(whole.reshape(channels, nodes), [(0, 0), (0, -nodes % LINE)])
        return flat.reshape(channels * lines, LINE)

    terms = jnp.stack([in_lines(x) for x in (scaled, *to_neighbours)], axis=1)
    (iterates,) = ffi.call_staged(
        _compiled(len(cells)),
        threads_for(min(channels, channels * nodes * turns // _UPDATES_FOR_A_THREAD)),
        [sizes, ghosts, spectrum, terms],
        [(channels, 2, lines * LINE + 2 * margin)],
    )
    last = iterates[:, turns % 2, margin : margin + nodes].reshape(channels, *padded)
    return last[:, *[slice(1, -1)] * len(cells)]


@lru_cache(64)
def _ghosts(cells: tuple[int, ...]) -> Int[np.ndarray, "ghosts 2"]:
    number = np.arange(math.prod(n + 2 for n in cells)).reshape([n + 2 for n in cells])
    original = np.pad(number[(slice(1, -1),) * len(cells)], 1, "wrap")
    return np.stack([number, original], axis=-1)[number != original].astype(np.int32)


@cache
def _compiled(dim: int) -> StagedFunction:
    job = _Job(
        sizes=example(dtype=np.int32),
        ghosts=example(2, dtype=np.int32),
        spectrum=example(),
        terms=example(1 + 2 * dim, LINE),
        iterates=example(),
    )
    return StagedFunction(job, _run)


def _run(job: _Job, stages: Stages) -> None:
    lines, margin = job.sizes[_LINES], job.sizes[_MARGIN]
    length = lines * LINE + 2 * margin
    strides = [job.sizes[_STRIDES + axis] for axis in range(job.terms.shape[1] // 2)]
    offsets = [sign * stride for stride in strides for sign in (1, -1)]
    per_centre, spread = 1 / job.spectrum[0], job.spectrum[1]
    for channel in stages.items(job.sizes[_CHANNELS]):
        terms = job.terms.window(channel * lines, None)
        both = job.iterates.window(channel * 2 * length, None)
        for line in span(0, 2 * length // LINE):
            both.window(line * LINE, LINE).store(0.0)
        for line in span(0, lines):
            both.window(margin + line * LINE, LINE).store(terms[line, 0].load() * per_centre)
        weight = Variable(0 * spread + 2)
        for turn in span(0, job.sizes[_TURNS]):
            newest, other = (both.window((turn + n) % 2 * length + margin, None) for n in range(2))
            for ghost in span(0, job.sizes[_GHOSTS]):
                newest[job.ghosts[ghost, 0]] = newest[job.ghosts[ghost, 1]]
            weight.value = 1 / (1 - spread * spread * weight.value / 4)
            for line in span(0, lines):
                first = line * LINE
                x, earlier = (each.window(first, LINE).load() for each in (newest, other))
                residual = terms[line, 0].load() - x
                for n, offset in enumerate(offsets, 1):
                    residual += terms[line, n].load() * newest.window(first + offset, LINE).load()
                later = earlier + weight.value * (x + residual * per_centre - earlier)
                other.window(first, LINE).store(later)
