"""Which cells of each open side let fluid through, and what is given there."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cases._casefile import samples
from cases._casefile.flow import SIDES
from cases._casefile.force import SteadyForce
from cases._casefile.formula import AXES
from cases._casefile.in_time import names_in, time_names, unchecked_at
from cases._casefile.layout import NONE, Layout
from cases._casefile.openings import OpenSide
from cases._casefile.shapes import Vector
from cases._casefile.tables import Table
from cases._lattice import WALL_LAYERS, Scalars, Vectors
from cases._watch.compression import periodic_parts

ANY_TIMES = (0.0, *np.geomspace(1e-9, 1e9, 400))  # at one of which an inflow is not zero


@dataclass(frozen=True)
class SideFormula:
    """Formulas as a function of points and the time. It takes the nearest point of `bounds`."""

    formulas: Vector
    constants: tuple[tuple[str, float], ...]
    bounds: tuple[tuple[float, float], ...]
    tables: tuple[Table, ...] = ()

    def __call__(self, position: Vectors, time: float) -> np.ndarray:
        values = self._values(position, time)
        parts = [np.broadcast_to(formula(values), len(position)) for formula in self.formulas]
        return np.stack(parts, -1) if len(parts) > 1 else parts[0]

    def _values(self, position: Vectors, time: float | np.ndarray) -> dict[str, float | np.ndarray]:
        inside = np.clip(position, *np.transpose(self.bounds)).T
        of_time = unchecked_at(self.tables, np.asarray(time))
        return {**of_time, **dict(self.constants), **dict(zip(AXES, inside, strict=False))}

    @cached_property
    def is_steady(self) -> bool:
        return not names_in(self.formulas) & {*time_names(dict(self.constants), self.tables)}

    def is_ever_nonzero(self, position: Vectors) -> np.ndarray:
        """Mark the points at which some component is not always zero."""
        rows = (x.times[:: 1 + len(x.times) // len(ANY_TIMES)] for x in self.tables)
        times = np.concatenate([(0.0,) if self.is_steady else ANY_TIMES, *rows])[:, None]
        found = np.zeros(len(position), bool)
        with np.errstate(all="ignore"):
            for formula in self.formulas:
                values = formula.traced(self._values(position, times), np)
                found |= (np.atleast_2d(values) != 0).any(axis=0)
        return found


@dataclass(frozen=True)
class Hydrostatic:
    """A pressure `on_top`, and below that the weight of the fluid that stands at a side at first.

    `weights` are those at the `depths` along `down`.
    """

    on_top: SideFormula | None
    down: tuple[float, ...]
    depths: tuple[float, ...]
    weights: tuple[float, ...]

    @property
    def is_steady(self) -> bool:
        return self.on_top is None or self.on_top.is_steady

    def __call__(self, position: Vectors, time: float) -> Scalars:
        weight = np.interp((position * self.down).sum(axis=1), self.depths, self.weights)
        return weight if self.on_top is None else weight + self.on_top(position, time)


class Section(NamedTuple):
    """The layer of cells that lies just inside an open side. Its masks have the side's shape."""

    side: OpenSide
    is_vent: bool
    is_open: np.ndarray
    is_closed: np.ndarray  # where the side is a wall, with no solid in front of it
    is_wet: np.ndarray  # open, with fluid at the start
    given: SideFormula | Hydrostatic | None  # an inflow's velocity, or else the pressure
    wave_speed: float = 0.0
    ambient: float = 0.0  # the lowest of the outlets' pressures at the start, in a filled box

    @property
    def is_inlet(self) -> bool:
        return self.side.kind == "inflow"

    def at(self, points: Vectors, time: float) -> np.ndarray:
        """Return the inflow, or the pressure above the ambient one."""
        if self.given is None or self.is_vent:
            return np.full(len(points), -self.ambient)
        return self.given(points, time) - (0.0 if self.is_inlet else self.ambient)

    @property
    def name(self) -> str:
        return SIDES[self.side.axis][self.side.end]


def layer(cells: np.ndarray, side: OpenSide, depth: int = WALL_LAYERS) -> np.ndarray:
    """Return a view of the layer so many cells from a side's end: by default the first inside."""
    return np.moveaxis(cells, side.axis, 0)[-1 - depth if side.end else depth]


def centres(layout: Layout, side: OpenSide) -> np.ndarray:
    """Return the middle [*cells, dim] of each cell's face on a side."""
    grid = layout.grid
    axes = list(grid.axes)
    axes[side.axis] = grid.room[side.axis, side.end, None]
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).squeeze(side.axis)


def points_in_layer(layout: Layout, side: OpenSide, bits: samples.Bits) -> np.ndarray:
    """Return the sample points, in cells, of a set that has the shape of a side's first layer."""
    whole = np.zeros_like(layout.drawing.solid)
    layer(whole, side)[...] = bits
    return samples.points(whole)


def sections_of(layout: Layout, force: SteadyForce | None) -> list[Section]:
    """Return the section of each open side."""
    sections = [_section(layout, side, force) for side in layout.grid.flow.openings]
    if layout.has_void or any(x.is_vent for x in sections):
        return sections
    outlets = [x for x in sections if not x.is_inlet and x.is_open.any()]
    pressures = [x.at(centres(layout, x.side)[x.is_open], 0.0) for x in outlets]
    # Without a given pressure, the lowest is that at the top of the topmost cell, which is 0.
    lowest = [float(p.min()) * bool(x.side.given) for x, p in zip(outlets, pressures, strict=True)]
    return [x._replace(ambient=min(lowest, default=0.0)) for x in sections]


def _section(layout: Layout, side: OpenSide, force: SteadyForce | None) -> Section:
    flow = layout.grid.flow
    points = centres(layout, side)
    constants = tuple(layout.values.items())
    formula = SideFormula(side.given, constants, flow.bounds, flow.tables) if side.given else None
    is_free = layer(layout.body, side) == NONE
    is_wet = layer(layout.fluid, side)
    is_open = is_free.copy()
    if side.where is not None:
        is_open[is_free] = (
            SideFormula((side.where,), constants, flow.bounds)(points[is_free], 0) != 0
        )
    if side.kind == "inflow" and formula:
        is_open[is_open] = formula.is_ever_nonzero(points[is_open])
    is_closed = is_free & ~is_open
    if side.kind == "inflow" and side.where is None and (is_open & is_wet).any():
        is_open &= is_wet  # above that nothing enters, and the inflow drives back what comes
    is_submerged = (is_closed & is_wet).any()
    is_wet = is_wet & is_open
    section = Section(side, False, is_open, is_closed, is_wet, formula)
    if side.kind == "inflow":
        return section
    # Beside a filled box without a force, the open is more of the same fluid.
    if side.kind == "open" and (layout.has_void or force is not None):
        return section._replace(is_vent=True)
    if force is not None and is_wet.any():
        section = _under_gravity(layout, section, points[is_wet], force)
    holds_no_level = section.given is None or is_submerged
    return section._replace(
        is_vent=side.kind == "outflow" and layout.has_void and bool(holds_no_level)
    )


def _under_gravity(layout: Layout, section: Section, wet: Vectors, force: SteadyForce) -> Section:
    """Add the hydrostatic pressure, unless the file's pressure depends on the place."""
    side = section.side
    dx = layout.grid.dx
    g = force(wet).mean(axis=0)
    g[side.axis] = 0
    if not (size := float(np.linalg.norm(g))):
        return section
    depth = (wet * g).sum(axis=1) / size
    wave_speed = math.sqrt(size * (np.ptp(depth) + dx)) if layout.has_void else 0.0
    if side.given and side.given[0].names & set(AXES):
        return section._replace(wave_speed=wave_speed)

    flow = layout.grid.flow
    fluids = flow.fluids(layout.values)
    densities = np.array([fluids[x.phase].density for x in flow.regions])
    density = densities[layer(layout.region, side)[section.is_wet]]
    top = depth.min() - dx / 2
    course = ((depth - top) / dx).astype(int)
    counts = np.bincount(course)
    means = np.bincount(course, density)[counts > 0] / counts[counts > 0]
    # It goes on at the same slope at both ends. Above a free surface it is negative, and so none.
    reach = math.ceil(np.linalg.norm(np.ptp(flow.bounds, axis=1)) / dx)
    courses = np.r_[-reach, np.flatnonzero(counts), len(counts) + reach]
    weights = np.r_[0, np.cumsum(np.diff(courses) * np.r_[means[0], means])]
    pressure = Hydrostatic(
        on_top=section.given if isinstance(section.given, SideFormula) else None,
        down=tuple((g / size).tolist()),
        depths=tuple((top + dx * courses).tolist()),
        weights=tuple((size * dx * (weights - weights[1])).tolist()),
    )
    return section._replace(given=pressure, wave_speed=wave_speed)


def require_passable(layout: Layout, sections: list[Section]) -> None:
    """Refuse a side of which nothing is open, and an inflow into a full room with no way out."""
    travels = np.array([*(body.travels for body in layout.bodies), False])
    for section in sections:
        if not section.is_vent and travels[layer(layout.body, section.side)].any():
            raise section.side.entry.fault(
                f"a moving solid touches the {section.name} side, which must stay in its place to "
                "let fluid through. Keep the solid away from it, or move the box with `tank`."
            )
        if not section.is_open.any():
            raise section.side.entry.fault(
                f"no part of the {section.name} side is open: solids cover it, or its `where` or "
                f"its inflow is zero at all points that are dx = {layout.grid.dx:g} apart. "
                "Widen the opening, or use a smaller dx."
            )
    rooms = periodic_parts(layout.body == NONE)
    ways_out = [layer(rooms, x.side)[x.is_open] for x in sections if not x.is_inlet]
    ways_out.append(rooms[~layout.fluid & (layout.body == NONE)])
    for section in sections:
        fed = layer(rooms, section.side)[section.is_open]
        if section.is_inlet and not np.isin(fed, np.concatenate(ways_out)).all():
            raise section.side.entry.fault(
                f"the inflow on the {section.name} has no way out: it meets a closed room that is "
                "full of fluid. Make a side of that room an `outflow`, or leave room above the "
                "`fluid` for it to fill."
            )
