"""The particles of a box with open sides, made from those of the same box with all sides closed.

Beyond an open side, the layer of cells that lies just inside it is repeated. So walls and
obstacles that reach the side go on straight, and lead to the buffer.
"""

from typing import Any

import numpy as np

from cases._casefile.grid import tidy_box
from cases._casefile.lanes import fitted_lanes
from cases._casefile.layout import KERNEL_REACH, Layout
from cases._casefile.motion import is_zero
from cases._casefile.sections import Section, SideFormula, centres, layer
from cases._lattice import WALL_LAYERS, Vectors
from sph import Box, Inlet, Outlet, Vent
from sph.internal import MARGIN, Opening

EMPTY = -1  # in place of a particle


def recess(section: Section) -> int:
    """Return by how many cells an opening lies beyond its side.

    One in a wall lies at the back of that wall, so that the fluid beside it is left alone.
    """
    return WALL_LAYERS if section.is_closed.any() else 0


def open_box(closed: Box, dx: float, sides: list[tuple[int, int]]) -> Box:
    """Return the box with room for a recess and a buffer beyond each (axis, end)."""
    bounds = closed.bounds
    for axis, end in sides:
        bounds[axis, end] += (2 * end - 1) * MARGIN * dx
    return tidy_box(bounds)


def opening_of(layout: Layout, section: Section) -> Opening:
    """Return a section as the solver needs it."""
    side = section.side
    grid = layout.grid
    level = grid.room[side.axis, side.end] + (2 * side.end - 1) * recess(section) * grid.dx
    plane: dict[str, Any] = {"axis": side.axis, "end": side.end, "level": level}
    if section.is_vent:
        if side.temperature:
            raise side.temperature.entry.fault(
                f"no fluid enters through the {section.name} side. Remove its temperature."
            )
        return Vent(**plane)
    if side.temperature:
        constants = tuple(layout.values.items())
        flow = grid.flow
        plane["temperature"] = SideFormula(side.temperatures, constants, flow.bounds, flow.tables)
    points = centres(layout, side)
    points[section.is_wet] = layout.positions()[layer(_numbers(layout), side)[section.is_wet]]
    lanes = np.delete(points[section.is_open], side.axis, axis=1)
    if section.is_inlet:
        assert section.given is not None
        is_oblique = not all(is_zero(x) for n, x in enumerate(side.given) if n != side.axis)
        nozzle = is_oblique * recess(section) * grid.dx
        plane |= fitted_lanes(layout, section, lanes)._asdict()
        return Inlet(**plane, velocity=section.given, nozzle=nozzle)
    return Outlet(
        **plane,
        lanes=lanes,
        pressure=section.given or 0.0,
        wave_speed=section.wave_speed,
        ambient=section.ambient,
    )


def _numbers(layout: Layout) -> np.ndarray:
    """Return the particle of each cell, or EMPTY."""
    numbers = np.full(layout.grid.shape, EMPTY)
    numbers[layout.occupied] = np.arange(np.count_nonzero(layout.occupied))
    return numbers


class Extension:
    """`source` names the closed box's particle of which each is a copy. The originals come first.

    A copy has the `position` that is given here. `is_original` marks the others.
    """

    def __init__(self, layout: Layout, sections: list[Section]) -> None:
        self._dx = layout.grid.dx
        self._axes = list(layout.grid.axes)
        self._fluid = np.r_[layout.fluid[layout.occupied], False]  # EMPTY picks the last
        self._cells = _numbers(layout)
        self._added = np.zeros((layout.grid.flow.dim, 2), int)
        for section in sections:
            self._extend(section)

        cell = np.argwhere(self._cells != EMPTY)
        source = self._cells[self._cells != EMPTY]
        position = layout.positions()[source]
        is_copy = np.zeros(len(source), bool)
        for section in sections:
            axis, end = section.side.axis, section.side.end
            from_end = len(self._axes[axis]) - 1 - cell[:, axis] if end else cell[:, axis]
            is_beyond = from_end < MARGIN + WALL_LAYERS
            position[is_beyond, axis] = self._axes[axis][cell[is_beyond, axis]]
            is_copy |= is_beyond
        order = np.argsort(is_copy, stable=True)
        self.source: np.ndarray = source[order]
        self.is_original: np.ndarray = ~is_copy[order]
        self.position: Vectors = position[order]

    def _extend(self, section: Section) -> None:
        """Replace the wall of a side by layers that reach to the end of the open box."""
        from scipy.ndimage import maximum_filter

        side = section.side
        widths = np.delete(self._added, side.axis, axis=0)
        is_open, is_closed = (
            np.pad(x, widths, "edge") for x in (section.is_open, section.is_closed)
        )
        is_open, is_closed = (self._carried_on(x, section) for x in (is_open, is_closed))
        first = layer(self._cells, side)
        wall = layer(self._cells, side, WALL_LAYERS - 1)
        solid = np.where(is_closed, wall, np.where(self._fluid[first], EMPTY, first))
        lines = maximum_filter(is_open, 2 * int(KERNEL_REACH) + 1, mode="wrap") & (
            not section.is_vent
        )
        near = np.where(is_open & (recess(section) > 0 and not section.is_vent), first, solid)
        far = np.where(is_closed & ~lines, EMPTY, solid)

        walls = [near] * WALL_LAYERS
        if section.is_vent:  # the hole widens outwards, so that a jet leaves its edge
            rims = (maximum_filter(is_open, 2 * n + 1, mode="wrap") for n in range(WALL_LAYERS))
            walls = [np.where(is_closed & rim, EMPTY, near) for rim in rims]

        outwards = np.moveaxis(self._cells, side.axis, 0)[:: 1 if side.end else -1]
        outwards = np.concatenate([outwards[:-WALL_LAYERS], walls, [far] * MARGIN])
        self._cells = np.moveaxis(outwards[:: 1 if side.end else -1], 0, side.axis)
        self._added[side.axis, side.end] = MARGIN
        old = self._axes[side.axis]
        more = self._dx * np.arange(1, MARGIN + 1)
        self._axes[side.axis] = (
            np.r_[old, old[-1] + more] if side.end else np.r_[old[0] - more[::-1], old]
        )

    def _carried_on(self, mask: np.ndarray, section: Section) -> np.ndarray:
        """Continue a side's mask over the sides that are extended, from their first layer."""
        for n, added in enumerate(np.delete(self._added, section.side.axis, axis=0)):
            low, high = np.where(added > 0, added + WALL_LAYERS, 0)
            count = mask.shape[n]
            mask = mask.take(np.arange(count).clip(low, count - 1 - high), n)
        return mask
