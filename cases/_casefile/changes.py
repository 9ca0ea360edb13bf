"""Sentences on what the resolution has changed of the drawing."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cases._casefile import samples
from cases._casefile.drawing import CLOSED_GAP, THINNEST_WALL, Drawing
from cases._casefile.flow import Obstacle, Part
from cases._casefile.formula import AXES
from cases._casefile.grid import NUDGE, Grid, is_rounded
from cases._casefile.narrows import narrows, width_of
from cases._casefile.samples import EMPTY, WHOLE

NOTABLE = 0.02  # the share by which a length or a volume must change to matter
MOST_OF_A_KIND = 3  # sentences
# In cells:
UNCHANGED = 1e-3
WIDE_GAP = 3  # the flow through a narrower one is not resolved
GAP_TEST = 2.8  # the diameter of a ball of sample points that fits into any such gap
LARGE_BODY = 6  # across
ROUGH_BODY = 4  # across: a smaller body matters
LONG_EDGE = 6  # an edge that is thin for a longer stretch matters


class Change(NamedTuple):
    """A way in which the particles differ from the drawing."""

    text: str  # a whole sentence
    matters: bool  # whether a run should mention it too, and not only `sphgen show`


def changes(drawing: Drawing, fluid_particles: int) -> list[Change]:
    """List the changes, with at most a few of each kind."""
    kinds = {"boxes": _rounded_blocks(drawing)}
    if drawing.fit and drawing.grid.flow.obstacles:
        kinds |= {
            "gaps": _gaps(drawing),
            "small bodies": _small_bodies(drawing),
            "thin edges": _thin_edges(drawing),
        }
    found = [*_rounded_box(drawing.grid), *_fluid_volume(drawing, fluid_particles)]
    for name, kind in kinds.items():
        ranked = sorted(kind, key=lambda change: not change.matters)
        found += ranked[:MOST_OF_A_KIND]
        if rest := ranked[MOST_OF_A_KIND:]:
            found.append(Change(f"There are more such {name}: {len(rest)}.", rest[0].matters))
    return found


def _rounded_box(grid: Grid) -> Iterator[Change]:
    if grid.flow.box_is_derived:
        return
    for axis, drawn, rounded in zip(AXES, grid.flow.bounds, grid.room, strict=False):
        was, now = np.ptp(drawn), np.ptp(rounded)
        if abs(now - was) > UNCHANGED * grid.dx:
            yield Change(
                f"The box is rounded to whole cells: it is {now:.6g} long in {axis}, "
                f"not {was:.6g} ({percent(now, was)}).",
                bool(abs(now - was) > NOTABLE * was),
            )


def _rounded_blocks(drawing: Drawing) -> Iterator[Change]:
    grid = drawing.grid
    for part in (*grid.flow.regions, *grid.flow.obstacles):
        if part.shape is None or not is_rounded(part):
            continue
        drawn, _ = _ends(grid, part.shape.bounds(drawing.values))
        _, rounded = _ends(grid, grid.widened(part, drawing.values))
        clauses = []
        matters = False
        for axis, was, now in zip(AXES, drawn, rounded, strict=False):
            if np.abs(now - was).max() > UNCHANGED * grid.dx and np.ptp(was):
                is_resized = abs(np.ptp(now) - np.ptp(was)) > UNCHANGED * grid.dx
                size = f"{percent(np.ptp(now), np.ptp(was))} in length" if is_resized else "moved"
                clauses.append(
                    f"{axis} from {now[0]:.6g} to {now[1]:.6g}, "
                    f"not {was[0]:.6g} to {was[1]:.6g} ({size})"
                )
                matters |= bool(abs(np.ptp(now) - np.ptp(was)) > NOTABLE * np.ptp(was))
        if clauses:
            text = f"The box of the {_named(part)} is rounded to whole cells: {'; '.join(clauses)}."
            yield Change(text, matters)


def _ends(grid: Grid, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends [dim, 2] of a block between the walls, as drawn and as rounded."""
    walled = (grid.layers > 0)[:, None]
    low = grid.room[:, :1]
    nudge = np.array(NUDGE[: len(low)])[:, None]
    rounded = low + grid.dx * np.ceil((bounds - low) / grid.dx - 0.5 - nudge)
    rounded[np.abs(rounded) < UNCHANGED * grid.dx] = 0
    return (
        np.where(walled, np.clip(bounds, *np.transpose(grid.flow.bounds)[..., None]), bounds),
        np.where(walled, np.clip(rounded, *grid.room.T[..., None]), rounded),
    )


def _fluid_volume(drawing: Drawing, particles: int) -> Iterator[Change]:
    grid = drawing.grid
    now = particles * grid.dx**grid.flow.dim
    was = grid.drawn_fluid_volume(drawing.values)
    if was and abs(now - was) > UNCHANGED * grid.dx**grid.flow.dim:
        name = "area" if grid.flow.dim == 2 else "volume"
        yield Change(
            f"The fluid's {name} is {now:.5g}, and {was:.5g} as drawn ({percent(now, was)}).",
            abs(now - was) > NOTABLE * was,
        )


def _gaps(drawing: Drawing) -> Iterator[Change]:
    """Tell of narrow passages, and of the crevices that have been filled."""
    grid = drawing.grid
    room = WHOLE & ~drawing.solid | drawing.closed
    for gap in narrows(room, GAP_TEST, stub=0):
        closed = gap.bits & drawing.closed[gap.selection]
        place = grid.spelled(grid.place(gap.middle))
        if samples.volume(closed) >= 1:
            yield Change(
                f"The gap near {place} is closed where it is under {CLOSED_GAP} dx = "
                f"{CLOSED_GAP * grid.dx:.3g} wide, since no particle fits into it.",
                not gap.tapers,
            )
        elif not (gap.tapers or closed.any()):
            yield Change(
                f"The gap near {place} is about {width_of(gap, room):.1f} dx wide. The flow "
                f"through a gap of under {WIDE_GAP} dx is not resolved.",
                True,
            )


def _small_bodies(drawing: Drawing) -> Iterator[Change]:
    """Tell of each piece of an obstacle that is short along two axes."""
    from scipy.ndimage import gaussian_filter

    grid = drawing.grid
    for solid in drawing.solids:
        bits = solid.bits * (solid.owner < len(grid.flow.obstacles))
        piece = samples.pieces(bits != EMPTY)
        fullness = gaussian_filter(samples.share(bits), 1, mode="wrap")
        cells = np.argwhere(piece)
        cells = cells[np.argsort(piece[piece > 0], stable=True)]
        for own in np.split(cells, np.bincount(piece.ravel())[1:].cumsum())[:-1]:
            if samples.extents(own)[1] > LARGE_BODY + 1:
                continue
            deepest = own[fullness[tuple(own.T)].argmax()]
            across = samples.diameter(bits, deepest, LARGE_BODY // 2 + 1)
            if across < LARGE_BODY - 0.25:
                yield Change(
                    f"The {_named(drawing.obstacle_at(solid, own))} is only about "
                    f"{across:.1f} dx across near {grid.spelled(grid.place(deepest))}, so its "
                    "shape and the force on it are rough.",
                    across < ROUGH_BODY - 0.25,
                )


def _thin_edges(drawing: Drawing) -> Iterator[Change]:
    grid = drawing.grid
    for solid, edge in drawing.thin_parts:
        if edge.tapers:
            yield Change(
                f"The {_named(drawing.obstacle_at(solid, edge.cells))} tapers to an edge "
                f"near {grid.spelled(grid.place(edge.middle))}, and is thinner than "
                f"{THINNEST_WALL} dx for about its last {edge.length:.0f} dx. That part is "
                "thickened to between 1 and 2 dx, and a high pressure may still drive fluid "
                "through it.",
                edge.length > LONG_EDGE,
            )


def _named(part: Part) -> str:
    kind = "fluid"
    if isinstance(part, Obstacle):
        kind = "container" if part.outside else "obstacle"
    line = re.search(r"line \d+$", part.entry.place)
    return f"{kind} in {line[0]}" if line else kind


def percent(now: float, was: float) -> str:
    return f"{round(100 * (now / was - 1), 1) + 0:+.1f} %"
