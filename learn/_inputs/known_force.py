"""The body force on the particles, as a model's input and as the share of a step that it explains.

The positions may be NumPy's or JAX's.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from importlib import import_module
from typing import Any

import numpy as np
from jaxtyping import Float

from cases.internal import Force, FormulaForce
from datagen.internal import Description
from learn._inputs.arrays import Vectors
from learn._inputs.either import AnyArray, array_module, norm, wrapped
from learn._inputs.kernel_sums import spacing_of
from sph import BodyForce, Box, UnsteadyForce
from sph.internal import ForceField, tabulated


@dataclass(frozen=True, eq=False)
class ChangedForce:
    """Stands for a domain's force in a differentiable rollout, as `scale * base + uniform`.

    One of the two terms is 0. Their numbers may be traced, unlike those of the solver's forces.
    """

    base: Force
    scale: AnyArray
    uniform: Float[AnyArray, " dim"]

    @property
    def magnitude(self) -> AnyArray:
        """The largest |g| anywhere."""
        return abs(self.scale) * self.base.magnitude + norm(self.uniform)


@dataclass(frozen=True, eq=False)
class Instant:
    """Stands for a force that changes, at one time. It is not smoothed."""

    force: UnsteadyForce
    time: float

    @property
    def magnitude(self) -> float:
        """The largest |g| anywhere and at any time."""
        return self.force.magnitude

    def __call__(self, position: Vectors) -> Vectors:
        return self.force(position, self.time)


def at_time(domain: Description, time: float) -> Description:
    """Return a domain whose force is a function of the position alone."""
    if not isinstance(domain.body_force, UnsteadyForce):
        return domain
    instant: Any = Instant(domain.body_force, time)
    return replace(domain, body_force=instant)


def force_at(domain: Description, position: Vectors) -> Vectors:
    """Return the body force at the positions. The domain must have one."""
    assert domain.body_force is not None
    return _evaluated(domain.body_force, wrapped(domain.box, position) + np.array(domain.origin))


def _evaluated(force: Force | ChangedForce, position: Vectors) -> Vectors:
    assert not isinstance(force, UnsteadyForce), "a window's domain has an Instant in its place"
    if isinstance(force, ChangedForce):
        return force.scale * _evaluated(force.base, position) + force.uniform
    xp = array_module(position)
    if xp is np:
        return force(position)
    if isinstance(force, BodyForce):
        below, above = np.array([force.acceleration, force.above or force.acceleration])
        return xp.where(position[:, force.axis, None] > force.level, above, below)
    assert isinstance(force.function, FormulaForce), "only case files make a field"
    return force.function.traced(position)


def smooth_force(domain: Description, position: Vectors) -> Vectors:
    """Return the body force at the positions, smoothed with a Gaussian of width dx.

    Within a frame, a particle near a jump in the force feels both of its sides. The Gaussian turns
    the jump into an error function.
    """
    assert domain.body_force is not None
    if domain.has_uniform_force or isinstance(domain.body_force, Instant):
        return force_at(domain, position)
    return _interpolated(domain.body_force, domain, position)


def _interpolated(force: Force | ChangedForce, domain: Description, position: Vectors) -> Vectors:
    if isinstance(force, ChangedForce):
        return force.scale * _interpolated(force.base, domain, position) + force.uniform
    xp = array_module(position)
    ndimage = import_module("scipy.ndimage" if xp is np else "jax.scipy.ndimage")
    box = Box(domain.box.size, domain.box.periodic, domain.origin)
    table = _smoothed(force, box, spacing_of(domain))
    fraction = wrapped(domain.box, position) / np.array(box.size)
    nodes = (fraction * (np.array(table.shape[1:]) - 1)).T
    values = [ndimage.map_coordinates(x, nodes, order=1, mode="nearest") for x in table]
    return xp.column_stack(values)


def _smoothed(force: Force, box: Box, dx: float) -> Float[np.ndarray, "dim ..."]:
    """Return the smoothed table. Many are kept, since each trajectory may have its own force."""
    is_large = isinstance(force, ForceField) and len(force.axes) > 1
    return (_large_tables if is_large else _small_tables)(force, box, dx)


def _table(force: Force, box: Box, dx: float) -> Float[np.ndarray, "dim ..."]:
    """Tabulate the force over the box, and smooth it along the axes on which it depends."""
    from scipy.ndimage import gaussian_filter1d

    assert not isinstance(force, UnsteadyForce), "an Instant is not smoothed"
    axes = force.axes if isinstance(force, ForceField) else (force.axis,)
    table = np.moveaxis(tabulated(ForceField(force, box, axes)), -1, 0)
    for axis in axes:
        width = dx / box.size[axis] * (table.shape[axis + 1] - 1)
        mode = "wrap" if box.periodic[axis] else "nearest"
        table = gaussian_filter1d(table, width, axis + 1, mode=mode)
    return table


_small_tables = lru_cache(1024)(_table)  # of up to 0.1 MB each
_large_tables = lru_cache(32)(_table)  # of up to 7 MB
