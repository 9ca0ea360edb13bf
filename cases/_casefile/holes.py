"""Sentences on the openings in a part of a wall, which are made of whole cells."""

from collections.abc import Iterator

import numpy as np

from cases._casefile import samples
from cases._casefile.changes import NOTABLE, Change, percent
from cases._casefile.flow import SIDES
from cases._casefile.layout import Layout
from cases._casefile.sections import SideFormula, layer, points_in_layer

UNCHANGED = 0.005  # the share of an area below which the sample points cannot tell


def rounded_holes(layout: Layout) -> Iterator[Change]:
    """Compare the area of each opening that has a `where` with the drawn one."""
    grid = layout.grid
    for side in grid.flow.openings:
        if side.where is None:
            continue
        points = points_in_layer(layout, side, samples.WHOLE & ~layer(layout.drawing.solid, side))
        condition = SideFormula((side.where,), tuple(layout.values.items()), grid.flow.bounds)
        counts = []
        for place in map(grid.place, (points, np.round(points))):
            place[:, side.axis] = grid.room[side.axis, side.end]
            counts.append(int(np.count_nonzero(condition(place, 0))))
        was, now = counts
        if was and abs(now - was) > UNCHANGED * was:
            yield Change(
                f"The opening in the {SIDES[side.axis][side.end]} side is rounded to whole cells, "
                f"which changes its area and its discharge by {percent(now, was)}.",
                abs(now - was) > NOTABLE * was,
            )
