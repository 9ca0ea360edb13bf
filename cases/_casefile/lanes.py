"""The lanes of an inlet through whose cells a surface passes.

A cell holds a whole particle or none. One lane for each would round the inlet to whole cells, and
the discharge of a stream that is 10 dx deep could be 9 % off.
"""

from typing import NamedTuple

import numpy as np

from cases._casefile import samples
from cases._casefile.layout import Layout
from cases._casefile.sections import Section, layer, points_in_layer

REACH = 5  # in cells: the lanes so near a surface share what its cells have too much or too little
ROUNDS = 12  # in which each of those moves to the middle of the points that are nearest to it


class Lanes(NamedTuple):
    """As an `Inlet` takes them."""

    lanes: np.ndarray
    areas: np.ndarray | None


def fitted_lanes(layout: Layout, section: Section, lanes: np.ndarray) -> Lanes:
    """Spread the lanes of a section's open cells over its drawn area, and measure their shares."""
    from scipy.spatial import KDTree

    drawing, side = layout.drawing, section.side
    ends_at_the_level = side.where is None and section.is_wet.any()
    drawn = layer(drawing.fluid if ends_at_the_level else samples.WHOLE & ~drawing.solid, side)
    is_cut = samples.cut(drawn) & ~section.is_closed & samples.around(section.is_open)
    if not is_cut.any():
        return Lanes(lanes, None)
    is_near = is_cut | (section.is_open & samples.around(is_cut, REACH))
    in_cells = points_in_layer(layout, side, drawn & samples.whole(is_near))
    points = np.delete(layout.grid.place(in_cells), side.axis, axis=1)

    moves = is_near[section.is_open]
    places = lanes[moves]
    for _ in range(ROUNDS):
        _, nearest = KDTree(places).query(points)
        counts = np.bincount(nearest, minlength=len(places))
        sums = np.column_stack([np.bincount(nearest, x, len(places)) for x in points.T])
        np.divide(sums, counts[:, None], out=places, where=counts[:, None] > 0)
    lanes, areas = lanes.copy(), np.ones(len(lanes))
    lanes[moves], areas[moves] = places, counts / samples.COUNT
    return Lanes(lanes[areas > 0], areas[areas > 0])
