"""`pairs.pair_sums` and its derivative. The eight copies of a particle are a register's lanes.

A row of vectors is [dim, 2, 8], and one of scalars [1 or 2, 8]. Each part takes its share of the
receivers. As every edge has its reverse, the derivative too only gathers.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from learn._kernels.frames import Job, indices, inlined, operand, result
from sph._cpu.lanes import WIDTH, Lanes, splat
from sph._ops import Value, dot, sqrt, zero
from sph._terms import positive, quintic

SOFTENING = 1e-4  # of q^2: the derivatives lose all digits at 0
_FIRST, _SECOND, _SCALAR = 0, WIDTH, (0,)
Axes = tuple[int, ...]  # only its length counts, which the compiler knows


def _pointers(context: Any, builder: Any, kind: Any, values: Any, count: int, step: int) -> Any:
    array, (row, column) = context.make_array(kind)(context, builder, values[0]), values[1:3]
    places = ([row, builder.add(column, column.type(n * step))] for n in range(count))
    return [cgutils.get_item_pointer(context, builder, kind, array, at) for at in places]


@intrinsic
def _load(_: Any, x: Any, row: Any, column: Any, axes: Any) -> Any:
    lanes = Lanes(x.dtype, len(axes))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _pointers(context, builder, x, values, len(axes), 2 * WIDTH)
        wide = (builder.bitcast(p, lanes.vector.as_pointer()) for p in pointers)
        return cgutils.pack_array(builder, [builder.load(p, align=4) for p in wide])

    return lanes(x, types.int64, types.int64, axes), lower


@intrinsic
def _load_for_all(_: Any, x: Any, row: Any, column: Any, axes: Any) -> Any:
    """One vector, in every lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _pointers(context, builder, x, values, len(axes), 1)
        return cgutils.pack_array(builder, [splat(builder, builder.load(p)) for p in pointers])

    return Lanes(x.dtype, len(axes))(x, types.int64, types.int64, axes), lower


@intrinsic
def _store(_: Any, x: Any, row: Any, column: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointers = _pointers(context, builder, x, values, lanes.components, 2 * WIDTH)
        for pointer, part in zip(pointers, cgutils.unpack_tuple(builder, values[3]), strict=True):
            builder.store(part, builder.bitcast(pointer, part.type.as_pointer()), align=4)

    return types.void(x, types.int64, types.int64, lanes), lower


@inlined
def _receivers(job: Job, count: int) -> range:
    return range(job.part * count // job.parts, (job.part + 1) * count // job.parts)


@inlined
def _inputs(job: Job, axes: Axes) -> tuple[np.ndarray, ...]:
    """Where each receiver's edges start, senders, displacements, vectors and pressures."""
    dim = len(axes)
    edges = indices(job, 0, 1), indices(job, 1, 1), operand(job, 2, dim)
    return (*edges, operand(job, 3, 2 * WIDTH * dim), operand(job, 4, WIDTH))


@inlined
def _across(x: np.ndarray, i: int, j: int, column: int, axes: Axes) -> Value:
    return _load(x, i, column, axes) - _load(x, j, column, axes)


@inlined
def _both(x: np.ndarray, i: int, j: int, column: int) -> Value:
    return _load(x, i, column, _SCALAR) + _load(x, j, column, _SCALAR)


@inlined
def _cube(x: Value) -> Value:
    return positive(x) * (x * x)


@inlined
def sum_pairs(job: Job, axes: Axes) -> None:
    starts, senders, displacement, vectors, pressure = _inputs(job, axes)
    sharpness = _load(operand(job, 5, WIDTH), 0, 0, _SCALAR)
    forces, rates = result(job, 0, 2 * WIDTH * len(axes)), result(job, 1, 2 * WIDTH)
    for i in _receivers(job, len(pressure)):
        push = drag = zero(_load(vectors, i, _FIRST, axes))
        density = spreading = zero(sharpness)
        for edge in range(starts[i, 0], starts[i + 1, 0]):
            j = senders[edge, 0]
            r = _load_for_all(displacement, edge, 0, axes) + _across(vectors, i, j, _FIRST, axes)
            r, u = sharpness * r, _across(vectors, i, j, _SECOND, axes)
            w, f = quintic(sqrt(dot(r, r) + SOFTENING))
            push, drag = push + f * _both(pressure, i, j, 0) * r, drag - f * u
            density, spreading = density + w, spreading + f * dot(r, u)
        _store(forces, i, _FIRST, push)
        _store(forces, i, _SECOND, drag)
        _store(rates, i, _FIRST, density)
        _store(rates, i, _SECOND, spreading)


@inlined
def differentiate_pairs(job: Job, axes: Axes) -> None:
    """A name that begins with d_ is the loss's gradient by that value."""
    starts, senders, displacement, vectors, pressure = _inputs(job, axes)
    sharpness, width = _load(operand(job, 5, WIDTH), 0, 0, _SCALAR), 2 * WIDTH * len(axes)
    d_forces, d_rates = operand(job, 6, width), operand(job, 7, 2 * WIDTH)
    d_vectors, d_pressure = result(job, 0, width), result(job, 1, WIDTH)
    for i in _receivers(job, len(pressure)):
        d_r = d_u = zero(_load(vectors, i, _FIRST, axes))
        d_p = zero(sharpness)
        for edge in range(starts[i, 0], starts[i + 1, 0]):
            j = senders[edge, 0]
            r = _load_for_all(displacement, edge, 0, axes) + _across(vectors, i, j, _FIRST, axes)
            r, u = sharpness * r, _across(vectors, i, j, _SECOND, axes)
            square = dot(r, r) + SOFTENING
            q = sqrt(square)
            f = quintic(q)[1]
            cubes = _cube(3.0 - q) - 6.0 * _cube(2.0 - q) + 15.0 * _cube(1.0 - q)
            slope = (-4.0 * cubes - f) / square  # f' / q
            p, d_spreading = _both(pressure, i, j, 0), _both(d_rates, i, j, _SECOND)
            d_push = _across(d_forces, i, j, _FIRST, axes)
            d_drag = _across(d_forces, i, j, _SECOND, axes)
            along = p * d_push + d_spreading * u
            radial = slope * (dot(r, along) - dot(d_drag, u)) - 5.0 * f * _both(d_rates, i, j, 0)
            d_r, d_u = d_r + radial * r + f * along, d_u + f * (d_spreading * r - d_drag)
            d_p = d_p + f * dot(r, d_push)
        _store(d_vectors, i, _FIRST, sharpness * d_r)
        _store(d_vectors, i, _SECOND, d_u)
        _store(d_pressure, i, 0, d_p)
