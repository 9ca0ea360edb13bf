"""The compiled time loop that each thread runs on its share of the clusters."""

import numpy as np

from sph import _stages as stages
from sph._constants import MAX_MOVE, Constants
from sph._cpu import sweeps
from sph._cpu.compiler import entry_point, inlined
from sph._cpu.lanes import ALL_LANES, WIDTH, below
from sph._cpu.neighbours import Lists, bound_cluster, bound_nodes, list_neighbours
from sph._cpu.team import meet
from sph._cpu.views import cluster
from sph._cpu.workspace import Workspace
from sph._ops import dot

# Columns of the table in which each thread reports to the others; a row fills a cache line.
FLAGS, NEEDED = 0, 1
STALE, SCATTERED, TRIPPED = 1, 2, 4  # FLAGS: time to list, to cluster anew, and to give up
REPORT_SIZE = 8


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


@inlined
def _interact(
    k: Constants,
    w: Workspace,
    lists: Lists,
    fluid: tuple[int, int],
    walls: tuple[int, int],
    barrier: np.ndarray,
    threads: int,
) -> None:
    after_fluid = sweeps.density(k, w, lists, fluid, 0)
    meet(barrier, threads)
    if w.fluid_clusters < len(w.particles):
        sweeps.walls(k, w, lists, walls, after_fluid)
        meet(barrier, threads)
    sweeps.momentum(k, w, lists, fluid, 0)
    meet(barrier, threads)


@entry_point
def run_steps(
    k: Constants,
    w: Workspace,
    steps: int,
    rank: int,
    barrier: np.ndarray,
    reports: np.ndarray,
    lists: Lists,
) -> int:
    """Take up to `steps` steps and return how many.

    Stops early if `reports` has SCATTERED or TRIPPED, or more NEEDED than the lists hold.
    """
    threads = len(reports)
    fluid = _share(0, w.fluid_clusters, rank, threads)
    walls = _share(w.fluid_clusters, len(w.particles), rank, threads)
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
                    needed = list_neighbours(w, lists, c, k.h, needed)
            reports[rank, NEEDED] = needed + WIDTH
            meet(barrier, threads)
            for other in range(threads):
                if reports[other, NEEDED] > len(lists.entries):
                    return step

        # The two branches are alike, but the compiler drops every optional term from the first.
        if not (k.continuity or k.transport or k.surface or k.artificial or w.thin):
            _interact(k, w, lists, fluid, walls, barrier, threads)
        else:
            _interact(k, w, lists, fluid, walls, barrier, threads)
        if flags & SCATTERED:
            return step + 1
    return steps
