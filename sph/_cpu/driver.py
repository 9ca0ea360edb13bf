"""Packs a state, runs the compiled loop on it, and redoes a stretch whose lists overflowed."""

from functools import partial

import numpy as np

from sph._constants import Constants, constants
from sph._cpu.stepping import FLAGS, NEEDED, REPORT_SIZE, TRIPPED, run_steps
from sph._cpu.team import run_together
from sph._cpu.workspace import Workspace, pack, unpack
from sph._errors import SphlabError
from sph._scheme import Scheme
from sph._state import State

CAPACITY = {2: 256, 3: 1024}  # a first guess at a list's length, ample for an even flow
PARTICLES_PER_THREAD = 400  # with fewer, a thread would mostly wait
STRETCH = 100  # steps at most between two returns to Python, which alone can see Ctrl-C


def advance(scheme: Scheme, state: State, steps: int, threads: int) -> tuple[State, int, bool]:
    """Return the new state, the steps taken, and whether a particle jumped too far."""
    k = constants(scheme)
    threads = max(1, min(threads, len(state.density) // PARTICLES_PER_THREAD))
    capacity = CAPACITY[scheme.box.dim]
    done, tripped = 0, False
    while done < steps and not tripped:
        workspace, source = pack(scheme, state, capacity)
        if workspace.particles.nbytes > np.iinfo(workspace.lists.dtype).max:
            raise SphlabError("The cpu engine cannot address so many particles. Use a larger dx.")
        reports = np.zeros((threads, REPORT_SIZE), np.int64)
        work = partial(_work, k, workspace, min(steps - done, STRETCH), reports)
        taken = run_together(work, threads)
        needed = int(reports[:, NEEDED].max())
        if needed > capacity:
            capacity = needed * 3 // 2
            continue
        state = unpack(workspace, source, state)
        done += taken
        tripped = bool((reports[:, FLAGS] & TRIPPED).any())
    return state, done, tripped


def _work(
    k: Constants, w: Workspace, steps: int, reports: np.ndarray, rank: int, barrier: np.ndarray
) -> int:
    return run_steps(k, w, int(steps), rank, barrier, reports, np.empty(len(w.levels), np.int64))
