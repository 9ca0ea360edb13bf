"""Packs a state, runs the compiled loop on it, and redoes a stretch whose lists overflowed."""

from functools import partial

import numpy as np

from sph._constants import Constants, constants
from sph._cpu.neighbours import Lists, allocate_lists
from sph._cpu.stepping import FLAGS, NEEDED, REPORT_SIZE, TRIPPED, run_steps
from sph._cpu.team import load, run_together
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
    most = max(1, min(threads, len(state.density) // PARTICLES_PER_THREAD))
    entries = ENTRIES[scheme.box.dim]
    done, tripped = 0, False
    while done < steps and not tripped:
        workspace, source = pack(scheme, state)
        if workspace.particles.nbytes > np.iinfo(np.uint32).max:
            raise SphlabError("The cpu engine cannot address so many particles. Use a larger dx.")
        threads = load.limit(most)
        share = len(source) // threads + 2
        lists = [allocate_lists(workspace, share * entries) for _ in range(threads)]
        reports = np.zeros((threads, REPORT_SIZE), np.int64)
        work = partial(_work, k, workspace, min(steps - done, STRETCH), reports, lists)
        taken = run_together(work, threads)
        del work, lists  # they are most of the memory, so free them before the next are made
        needed = int(reports[:, NEEDED].max())
        if needed > share * entries:
            entries = needed * 5 // 4 // share + 1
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
