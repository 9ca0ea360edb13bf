"""For each cluster, the particles within reach of any of its members.

A cluster's list is a series of runs, closed by a zero. A run holds those neighbours in one periodic
image that stay at least `shell` smoothing lengths away from every member:

    count, image, shell, address of j, ... (count times), count, image, ..., 0

The search descends a tree of bounding boxes, so empty space and stray particles cost nothing.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from sph._constants import SUPPORT
from sph._cpu.compiler import inlined
from sph._cpu.lanes import WIDTH, below, highest, larger, lowest, smaller, splat
from sph._cpu.views import address, allocate, cluster, slot
from sph._cpu.workspace import Workspace
from sph._ops import Value, dot
from sph._terms import positive

HEADER = 3
SHELLS = int(SUPPORT)

# For each mask of lanes: the lanes whose bit is set come first; and how many they are.
_MASKS = range(2**WIDTH)
_SET_LANES = np.array([sorted(range(WIDTH), key=lambda n: ~m >> n & 1) for m in _MASKS], np.uint32)
_SET_COUNT = np.array([mask.bit_count() for mask in _MASKS], np.uint8)


class Lists(NamedTuple):
    """One thread's own memory."""

    entries: np.ndarray  # [capacity] the lists of its clusters, one after another
    pairs: np.ndarray  # [capacity] records: a number kept for each pair of an entry
    pending: np.ndarray  # [depth] the children yet to be visited, of each node on the search path
    found: np.ndarray  # [clusters, SHELLS + 1] a mask of members for each shell, and the cluster
    offsets: np.ndarray  # [masks, WIDTH] _SET_LANES in bytes


def allocate_lists(w: Workspace, capacity: int) -> Lists:
    dtype = w.particles["density"].dtype
    return Lists(
        entries=np.empty(capacity, np.uint32),
        pairs=allocate(capacity, dtype, {"kept": 1}),
        pending=np.empty(len(w.levels), np.int64),
        found=np.empty((len(w.particles), SHELLS + 1), np.uint32),
        offsets=_SET_LANES * np.uint32(dtype.itemsize),
    )


@inlined
def _bounds(w: Workspace, level: int, child: int) -> Value:
    return slot(w.tree, address(w.tree, w.levels[level] + child // WIDTH, child % WIDTH))


@inlined
def _set_bounds(w: Workspace, level: int, child: int, low: Value, high: Value) -> None:
    entry = _bounds(w, level, child)
    entry.low = lowest(low)
    entry.high = highest(high)


@inlined
def bound_cluster(w: Workspace, c: int) -> None:
    i = cluster(w.particles, c)
    i.listed_at = i.position
    i.searched_at = i.position * w.searched
    _set_bounds(w, 0, c, i.searched_at, i.searched_at)


@inlined
def bound_nodes(w: Workspace) -> None:
    for level in range(1, len(w.levels) - 1):
        for child in range(w.levels[level] - w.levels[level - 1]):
            node = cluster(w.tree, w.levels[level - 1] + child)
            _set_bounds(w, level, child, node.low, node.high)


@inlined
def _near_boxes(w: Workspace, node: int, low: Value, high: Value, reach: float) -> int:
    boxes = cluster(w.tree, node)
    gap = positive(larger(boxes.low - high, low - boxes.high))
    return below(dot(gap, gap), reach * reach)


@inlined
def _squared_distances(w: Workspace, c: int, other: int, shift: Value) -> Value:
    """From each member of `other` to the nearest member of `c`."""
    r_j = cluster(w.particles, other).searched_at + shift
    r_ij = r_j - slot(w.particles, address(w.particles, c, 0)).searched_at
    nearest = dot(r_ij, r_ij)
    for lane in range(1, WIDTH):
        r_ij = r_j - slot(w.particles, address(w.particles, c, lane)).searched_at
        nearest = smaller(nearest, dot(r_ij, r_ij))
    return nearest


@inlined
def _find_clusters(w: Workspace, lists: Lists, c: int, shift: Value, reach: float) -> int:
    """Note the clusters whose boxes are near that of `c` in one image, and count them."""
    own, pending = _bounds(w, 0, c), lists.pending
    low, high = own.low - shift, own.high - shift
    candidates = len(w.particles) if c < w.fluid_clusters else w.fluid_clusters
    root = len(w.levels) - 2
    level, node, count = root, 0, 0
    pending[root] = _near_boxes(w, w.levels[root], low, high, reach)
    while level <= root:
        near = pending[level]
        if level == 0:
            while near:
                child = node * WIDTH + trailing_zeros(near)
                if child < candidates:
                    lists.found[count, SHELLS] = child
                    count += 1
                near &= near - 1
        if near == 0:
            level, node = level + 1, node // WIDTH
            continue
        child = node * WIDTH + trailing_zeros(near)
        pending[level] = near & (near - 1)
        if child < w.levels[level] - w.levels[level - 1]:
            level, node = level - 1, child
            pending[level] = _near_boxes(w, w.levels[level] + node, low, high, reach)
    return count


@intrinsic
def _append(_: Any, entries: Any, end: Any, offsets: Any, mask: Any, base: Any) -> Any:
    """entries[end : end + WIDTH] = base + offsets[mask], as one vector operation."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = ir.VectorType(ir.IntType(32), WIDTH).as_pointer()
        target = context.make_array(entries)(context, builder, values[0]).data
        table = context.make_array(offsets)(context, builder, values[2]).data
        row = builder.load(builder.gep(builder.bitcast(table, vector), [values[3]]), align=4)
        target = builder.bitcast(builder.gep(target, [values[1]]), vector)
        builder.store(builder.add(row, splat(builder, values[4])), target, align=4)

    return types.void(entries, types.int64, offsets, types.int64, types.uint32), lower


@inlined
def list_neighbours(w: Workspace, lists: Lists, c: int, h: float, head: int) -> int:
    """Write the list of cluster `c` from `head` on, as far as there is room; return its end.

    The list is whole if WIDTH more entries would fit. Wall clusters list fluid only.
    """
    entries, found = lists.entries, lists.found
    for image in range(len(w.images)):
        shift = cluster(w.images, image).shift
        count = _find_clusters(w, lists, c, shift, SUPPORT * h + w.skin)
        for n in range(count):
            distances = _squared_distances(w, c, found[n, SHELLS], shift)
            unseen = (1 << w.filled[found[n, SHELLS]]) - 1
            for shell in range(SHELLS):
                members = unseen & below(distances, ((shell + 1) * h + w.skin) ** 2)
                found[n, shell] = members
                unseen &= ~members
        for shell in range(SHELLS if count else 0):
            end = head + HEADER
            for n in range(count):
                if end + WIDTH <= len(entries):
                    base = address(w.particles, found[n, SHELLS], 0)
                    _append(entries, end, lists.offsets, found[n, shell], base)
                end += _SET_COUNT[found[n, shell]]
            if end > head + HEADER:
                if end <= len(entries):
                    entries[head] = end - head - HEADER
                    entries[head + 1], entries[head + 2] = image, shell
                head = end
    if head < len(entries):
        entries[head] = 0
    return head + 1
