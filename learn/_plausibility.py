"""Whether a long rollout still looks like a fluid, once its particles have left their paths."""

import math

import numpy as np

from datagen._description import Description
from datagen._types import is_fluid
from learn._kernel_sums import Neighbourhood
from learn._windows import Window


def density_error(domain: Description, ours: np.ndarray, true: np.ndarray, window: Window) -> float:
    """The mean gap between the fluid's sorted densities in two frames; NaN without dx.

    The densities are sums of the kernel, over the rest density. Sorting pairs the particles at a
    surface, whose sums fall short, with one another.
    """
    if domain.dx is None or not np.isfinite(ours).all():
        return math.nan
    both = (Neighbourhood(domain.box, position, domain.dx) for position in (ours, true))
    found = [np.sort(x.total(x.kernel()[1])[is_fluid(window.particle_type)]) for x in both]
    return float(np.abs(found[0] - found[1]).mean())


def escaped(domain: Description, prediction: np.ndarray, window: Window) -> np.ndarray:
    """For each step, how many fluid particles have been beyond an outer wall or a bound so far.

    A wall ends half a spacing past its outermost particles, on a side that the true fluid respects.
    """
    box, fluid = domain.box, is_fluid(window.particle_type)
    true, ours, walls = (
        window.positions[:, fluid],
        prediction[:, fluid],
        window.positions[:, ~fluid],
    )
    limits = [box.bounds.T]  # on a periodic axis, nothing passes these
    if walls.size:
        half = (domain.dx or domain.radius) / 2
        limits.append(np.array([walls.min(axis=(0, 1)) - half, walls.max(axis=(0, 1)) + half]))
    beyond = np.zeros(ours.shape[:2], bool)
    for low, high in limits:
        beyond |= ((ours < low) & (true.min(axis=(0, 1)) >= low)).any(axis=2)
        beyond |= ((ours > high) & (true.max(axis=(0, 1)) <= high)).any(axis=2)
    count = np.logical_or.accumulate(beyond).sum(axis=1)
    return np.where(np.isfinite(ours).all(axis=(1, 2)), count, np.nan)
