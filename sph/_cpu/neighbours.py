"""For each cluster, the particles within reach of any of its members.

A list is a row of runs, one for each periodic image that contributes, closed by a zero:

    count, image, address of j, ... (count times), count, image, ..., 0

The search descends a tree of bounding boxes, so empty space and stray particles cost nothing.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from sph._cpu.compiler import inlined
from sph._cpu.lanes import WIDTH, below, highest, larger, lowest, smaller
from sph._cpu.views import address, cluster, slot
from sph._cpu.workspace import Workspace
from sph._ops import Value, dot
from sph._terms import positive


@inlined
def _set_bounds(w: Workspace, level: int, child: int, low: Value, high: Value) -> None:
    entry = slot(w.tree, address(w.tree, w.levels[level] + child // WIDTH, child % WIDTH))
    entry.low = lowest(low)
    entry.high = highest(high)


@inlined
def bound_cluster(w: Workspace, c: int) -> None:
    i = cluster(w.particles, c)
    i.listed_at = i.position
    _set_bounds(w, 0, c, i.position, i.position)


@inlined
def bound_nodes(w: Workspace) -> None:
    for level in range(1, len(w.levels) - 1):
        for child in range(w.levels[level] - w.levels[level - 1]):
            node = cluster(w.tree, w.levels[level - 1] + child)
            _set_bounds(w, level, child, node.low, node.high)


@inlined
def _near_boxes(w: Workspace, node: int, low: Value, high: Value, reach: float) -> int:
    boxes = cluster(w.tree, node)
    gap = positive(larger(boxes.low - high, low - boxes.high)) * w.searched
    return below(dot(gap, gap), reach * reach)


@inlined
def _near_particles(w: Workspace, c: int, other: int, shift: Value, reach: float) -> int:
    r_j = cluster(w.particles, other).position + shift
    r_ij = (slot(w.particles, address(w.particles, c, 0)).position - r_j) * w.searched
    nearest = dot(r_ij, r_ij)
    for lane in range(1, WIDTH):
        r_ij = (slot(w.particles, address(w.particles, c, lane)).position - r_j) * w.searched
        nearest = smaller(dot(r_ij, r_ij), nearest)
    return below(nearest, reach * reach) & ((1 << w.filled[other]) - 1)


@inlined
def list_neighbours(w: Workspace, c: int, reach: float, pending: np.ndarray) -> int:
    """Fill the list of cluster `c` as far as it has room; return the room that it needs.

    Wall clusters list fluid only. `pending` [depth] is scratch space: the children of each node
    on the path that are yet to be visited.
    """
    row, root = w.lists[c], len(w.levels) - 2
    own = slot(w.tree, address(w.tree, c // WIDTH, c % WIDTH))
    candidates = len(w.particles) if c < w.fluid_clusters else w.fluid_clusters
    head = 0
    for image in range(len(w.images)):
        shift = cluster(w.images, image).shift
        low, high = own.low - shift, own.high - shift
        end = head + 2
        level, node = root, 0
        pending[root] = _near_boxes(w, w.levels[root], low, high, reach)
        while level <= root:
            if pending[level] == 0:
                level, node = level + 1, node // WIDTH
                continue
            child = node * WIDTH + trailing_zeros(pending[level])
            pending[level] &= pending[level] - 1
            if level > 0:
                if child < w.levels[level] - w.levels[level - 1]:
                    level, node = level - 1, child
                    pending[level] = _near_boxes(w, w.levels[level] + node, low, high, reach)
            elif child < candidates:
                near = _near_particles(w, c, child, shift, reach)
                while near:
                    if end < len(row):
                        row[end] = address(w.particles, child, trailing_zeros(near))
                    end += 1
                    near &= near - 1
        if end > head + 2:
            if end <= len(row):
                row[head], row[head + 1] = end - head - 2, image
            head = end
    if head < len(row):
        row[head] = 0
    return head + 1
