"""A staggered periodic grid, on which the particles set the coefficients of diffusion problems.

Scalars live at the centres of the cells, and each component of a vector on the faces across its
axis. Face n of an axis lies between the centres n and n + 1. The last axes of an array are the
grid's.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from learn._models.kernels import chebyshev, ffi

# Relative to its diagonal, a diffusion problem has no eigenvalue above 2.
HIGHEST_EIGENVALUE = 2.0
DECAY = 3.0  # the error falls at least like 2 exp(-2 DECAY), in the modes that `solve` can reach

OnGrid = Float[Array, "channels *cells"]


def ahead(values: Array, axis: int, dim: int) -> Array:
    """Give each node the value of the next one along an axis."""
    return jnp.roll(values, -1, axis - dim)


def behind(values: Array, axis: int, dim: int) -> Array:
    """Give each node the value of the one before it along an axis."""
    return jnp.roll(values, 1, axis - dim)


def solve(
    capacity: OnGrid,
    conductances: Sequence[Array],
    sources: OnGrid,
    iterations: int,
    lowest: Float[Array, ""] | float = 0.0,
) -> OnGrid:
    """Solve capacity x + Σ conductance (x - x of the neighbour) = sources, for each channel.

    A conductance joins a node to the next one along its axis. `lowest` bounds the eigenvalues from
    below, relative to the diagonal. A mode takes about two iterations for each cell that it spans.

    The method is Chebyshev's iteration (Saad, Iterative Methods for Sparse Linear Systems, 12.3).
    Unlike conjugate gradients, it needs no sums over the grid, and is smooth in its inputs.
    """
    dim = len(conductances)
    backward = [behind(x, axis, dim) for axis, x in enumerate(conductances)]
    diagonal = capacity + sum(conductances) + sum(backward)
    to_next = [x / diagonal for x in conductances]
    to_previous = [x / diagonal for x in backward]
    scaled = sources / diagonal
    lowest = jnp.maximum(lowest, HIGHEST_EIGENVALUE * (DECAY / iterations) ** 2)
    centre = (HIGHEST_EIGENVALUE + lowest) / 2
    spread = (HIGHEST_EIGENVALUE - lowest) / 2 / centre
    if scaled.dtype == jnp.float32 and ffi.can_fuse():
        to_neighbours = [x for pair in zip(to_next, to_previous, strict=True) for x in pair]
        spectrum = jnp.array([centre, spread], jnp.float32)
        return chebyshev.iterated(scaled, to_neighbours, spectrum, iterations - 1)

    def iterate(carry: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], None]:
        earlier, x, weight = carry
        residual = scaled - x
        for axis in range(dim):
            residual += to_next[axis] * ahead(x, axis, dim)
            residual += to_previous[axis] * behind(x, axis, dim)
        weight = 1 / (1 - spread**2 * weight / 4)
        return (x, earlier + weight * (x + residual / centre - earlier), weight), None

    start: tuple[Array, ...] = jnp.zeros_like(scaled), scaled / centre, jnp.full_like(centre, 2)
    (_, solution, _), _ = jax.lax.scan(iterate, start, length=iterations - 1)
    return solution
