"""The compiled time loop that each thread runs on its share of the clusters."""

from collections.abc import Callable

import numpy as np

from sph import _stages as stages
from sph import _terms as terms
from sph._constants import MAX_MOVE, SUPPORT, Constants
from sph._cpu.compiler import entry_point, inlined
from sph._cpu.lanes import ALL_LANES, below
from sph._cpu.neighbours import bound_cluster, bound_nodes, list_neighbours
from sph._cpu.team import meet
from sph._cpu.views import cluster, slot
from sph._cpu.workspace import Workspace
from sph._ops import dot

# Columns of the table in which each thread reports to the others; a row fills a cache line.
FLAGS, NEEDED = 0, 1
STALE, SCATTERED, TRIPPED = 1, 2, 4  # FLAGS: time to list, to cluster anew, and to give up
REPORT_SIZE = 8


def _sweeper(sweep: stages.Sweep) -> Callable[..., None]:
    start, add, finish = sweep

    def run(k: Constants, w: Workspace, first: int, last: int) -> None:
        for c in range(first, last):
            i, row = cluster(w.particles, c), w.lists[c]
            sums = start(i)
            head = 0
            while row[head]:
                r_i = i.position - cluster(w.images, row[head + 1]).shift
                end = head + 2 + row[head]
                for n in range(np.uint64(head + 2), np.uint64(end)):
                    j = slot(w.particles, row[n])
                    r_ij = r_i - j.position
                    if w.thin:
                        r_ij = terms.nearest_image(w.folding, r_ij)
                    kernel, slope = terms.quintic(k, r_ij)
                    sums = add(k, i, j, r_ij, kernel, slope, sums)
                head = end
            finish(k, i, sums)

    run.__qualname__ = f"sweep_{add.__name__}"
    return inlined(run)


_density = _sweeper(stages.DENSITY)
_walls = _sweeper(stages.WALLS)
_momentum = _sweeper(stages.MOMENTUM)


@inlined
def _move(k: Constants, w: Workspace, first: int, last: int) -> int:
    """Move the particles, and return the flags that this raises."""
    fresh = compact = sane = ALL_LANES
    for c in range(first, last):
        i = cluster(w.particles, c)
        step = stages.move_fluid(k, i) if c < w.fluid_clusters else stages.move_wall(k, i)
        moved, travelled = i.position - i.listed_at, i.position - i.packed_at
        fresh &= below(dot(moved, moved), (0.5 * w.skin) ** 2)
        compact &= below(dot(travelled, travelled), w.travel**2)
        sane &= below(dot(step, step), (MAX_MOVE * k.h) ** 2)
    flags = STALE * (fresh != ALL_LANES) + SCATTERED * (compact != ALL_LANES)
    return flags + TRIPPED * (sane != ALL_LANES)


@inlined
def _pooled(reports: np.ndarray) -> int:
    flags = 0
    for rank in range(len(reports)):
        flags |= reports[rank, FLAGS]
    return flags


@inlined
def _share(first: int, last: int, rank: int, threads: int) -> tuple[int, int]:
    return first + (last - first) * rank // threads, first + (last - first) * (rank + 1) // threads


@entry_point
def run_steps(
    k: Constants,
    w: Workspace,
    steps: int,
    rank: int,
    barrier: np.ndarray,
    reports: np.ndarray,
    scratch: np.ndarray,
) -> int:
    """Take up to `steps` steps and return how many.

    Stops early if `reports` has SCATTERED or TRIPPED, or more NEEDED than the lists hold.
    """
    threads = len(reports)
    fluid = _share(0, w.fluid_clusters, rank, threads)
    walls = _share(w.fluid_clusters, len(w.particles), rank, threads)
    reach = SUPPORT * k.h + w.skin
    for step in range(steps):
        flags = STALE if step == 0 else 0
        for first, last in (fluid, walls):
            flags |= _move(k, w, first, last)
        reports[rank, FLAGS] = flags
        meet(barrier, threads)
        flags = _pooled(reports)
        if flags & TRIPPED:
            return step + 1

        if flags & STALE:
            for first, last in (fluid, walls):
                for c in range(first, last):
                    bound_cluster(w, c)
            meet(barrier, threads)
            if rank == 0:
                bound_nodes(w)
            meet(barrier, threads)
            needed = 0
            for first, last in (fluid, walls):
                for c in range(first, last):
                    needed = max(needed, list_neighbours(w, c, reach, scratch))
            reports[rank, NEEDED] = needed
            meet(barrier, threads)
            for other in range(threads):
                if reports[other, NEEDED] > w.lists.shape[1]:
                    return step

        _density(k, w, fluid[0], fluid[1])
        meet(barrier, threads)
        if w.fluid_clusters < len(w.particles):
            _walls(k, w, walls[0], walls[1])
            meet(barrier, threads)
        _momentum(k, w, fluid[0], fluid[1])
        meet(barrier, threads)
        if flags & SCATTERED:
            return step + 1
    return steps
