"""The loops over neighbours: a cluster fills the lanes, and meets one neighbour at a time."""

from collections.abc import Callable

import numpy as np

from sph import _stages as stages
from sph import _terms as terms
from sph._constants import Constants
from sph._cpu.compiler import inlined
from sph._cpu.neighbours import HEADER, Lists
from sph._cpu.views import cluster, slot
from sph._cpu.workspace import Workspace
from sph._ops import Value


@inlined
def _separation(w: Workspace, r_i: Value, j: Value) -> Value:
    r_ij = r_i - j.position
    return terms.nearest_image(w.folding, r_ij) if w.thin else r_ij


def _compile(sweep: stages.Sweep, *, recall: bool) -> Callable[..., int]:
    """A sweep leaves f behind for each pair; with `recall`, it uses what an earlier one left."""
    start, add, finish = sweep

    def run(k: Constants, w: Workspace, lists: Lists, share: tuple[int, int], head: int) -> int:
        entries = lists.entries
        for c in range(share[0], share[1]):
            i = cluster(w.particles, c)
            sums = start(i)
            while entries[head]:
                r_i = i.position - cluster(w.images, entries[head + 1]).shift
                shell, end = entries[head + 2], head + HEADER + entries[head]
                span = range(np.uint64(head + HEADER), np.uint64(end))
                if recall:
                    for n in span:
                        j, f = slot(w.particles, entries[n]), cluster(lists.pairs, n).kept
                        sums = add(k, i, j, _separation(w, r_i, j), None, f, sums)
                else:
                    # Two short chains of dependent instructions overlap better than one long one.
                    for n in span:
                        r_ij = _separation(w, r_i, slot(w.particles, entries[n]))
                        cluster(lists.pairs, n).kept = terms.distance(k, r_ij)
                    for n in span:
                        j, pair = slot(w.particles, entries[n]), cluster(lists.pairs, n)
                        kernel, f = terms.quintic(pair.kept, shell)
                        pair.kept = f
                        sums = add(k, i, j, _separation(w, r_i, j), kernel, f, sums)
                head = end
            head += 1
            finish(k, i, sums)
        return head

    run.__qualname__ = f"sweep_{add.__name__}"
    return inlined(run)


density = _compile(stages.DENSITY, recall=False)
walls = _compile(stages.WALLS, recall=False)
momentum = _compile(stages.MOMENTUM, recall=True)
