"""Packs a state, runs the compiled loop on it, and redoes a stretch whose lists overflowed."""

from functools import partial

import numpy as np

from sph._constants import Constants, constants
from sph._cpu.lanes import WIDTH
from sph._cpu.neighbours import Lists, allocate_lists
from sph._cpu.stepping import FLAGS, NEEDED, REPORT_SIZE, TRIPPED, run_steps
from sph._cpu.team import run_together
from sph._cpu.workspace import Workspace, pack, unpack
from sph._errors import SphlabError
from sph._scheme import Scheme
from sph._state import State

ENTRIES = {2: 96, 3: 384}  # a first guess at the length of a list, ample for an even flow
PARTICLES_PER_THREAD = 400  # with fewer, a thread would mostly wait
STRETCH = 100  # steps at most between two returns to Python, which alone can see Ctrl-C


def advance(scheme: Scheme, state: State, steps: int, threads: int) -> tuple[State, int, bool]:
    """Return the new state, the steps taken, and whether a particle jumped too far."""
    k = constants(scheme)
    threads = max(1, min(threads, len(state.density) // PARTICLES_PER_THREAD))
    capacity = (len(state.density) // (WIDTH * threads) + 4) * ENTRIES[scheme.box.dim]
    lists: list[Lists] = []
    done, tripped = 0, False
    while done < steps and not tripped:
        workspace, source = pack(scheme, state)
        if workspace.particles.nbytes > np.iinfo(np.uint32).max:
            raise SphlabError("The cpu engine cannot address so many particles. Use a larger dx.")
        lists = lists or [allocate_lists(workspace, capacity) for _ in range(threads)]
        reports = np.zeros((threads, REPORT_SIZE), np.int64)
        work = partial(_work, k, workspace, min(steps - done, STRETCH), reports, lists)
        taken = run_together(work, threads)
        needed = int(reports[:, NEEDED].max())
        if needed > capacity:
            capacity, lists = needed * 5 // 4, []
            continue
        state = unpack(workspace, source, state)
        done += taken
        tripped = bool((reports[:, FLAGS] & TRIPPED).any())
    return state, done, tripped


def _work(
    k: Constants,
    w: Workspace,
    steps: int,
    reports: np.ndarray,
    lists: list[Lists],
    rank: int,
    barrier: np.ndarray,
) -> int:
    return run_steps(k, w, int(steps), rank, barrier, reports, lists[rank])
