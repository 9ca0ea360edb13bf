"""Carrying out the runs of a plan, side by side, from wherever they stand."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path

from datagen import _checkpoint, _frame_store
from datagen._checkpoint import Checkpoint
from datagen._plan import STEPS_PER_FRAME, Plan
from sph import BlowUpError, Solver, State

Progress = Callable[[float], None]  # is told which share of the work, from 0 to 1, is done

CHECKPOINT_SECONDS = 2.0
SEEDS_PER_RUN = 6  # if so many in a row blow up, it is the case and not the seed
RELAXATION_FRAMES = 10  # what the start costs, for the progress report

log = logging.getLogger("sphlab")


class _Stopped(Exception):
    """Unwinds a worker after Ctrl-C, or after another one has failed."""


@dataclass(frozen=True, kw_only=True)
class _StoppableSolver(Solver):
    stop: threading.Event

    def advance(self, state: State, steps: int) -> State:
        for done in range(0, steps, STEPS_PER_FRAME):
            if self.stop.is_set():
                raise _Stopped
            state = super().advance(state, min(STEPS_PER_FRAME, steps - done))
        return state


class Runner:
    """Workers are threads: both engines release the GIL, and so they share the compiled code."""

    def __init__(self, plan: Plan, folder: Path) -> None:
        self._plan, self._folder = plan, folder
        self._offsets = _frame_store.offsets(folder)
        self._stored = plan.case.stored()
        self._points = [_checkpoint.load(folder, n) for n in range(plan.sampling.trajectories)]

    @property
    def share_done(self) -> float:
        done = sum(point.frame + RELAXATION_FRAMES for point in self._points if point.frame >= 0)
        return done / (len(self._points) * (self._plan.last_frame + RELAXATION_FRAMES))

    def finish_all(self, cores: int, most_workers: int, progress: Progress) -> list[list[str]]:
        """Complete every run, and return for each the reasons why seeds were replaced."""
        open_runs = [n for n, p in enumerate(self._points) if p.frame < self._plan.last_frame]
        workers = max(1, min(cores, most_workers, len(open_runs)))
        template = self._plan.solver
        solver = _StoppableSolver(
            template.scheme,
            engine=template.engine,
            precision=template.precision,
            threads=cores // workers,
            stop=threading.Event(),
        )
        progress(self.share_done)
        pool = ThreadPoolExecutor(workers)
        try:
            pending = {pool.submit(self._finish, run, solver) for run in open_runs}
            while pending:
                done, pending = wait(pending, timeout=0.2, return_when=FIRST_EXCEPTION)
                for future in done:
                    future.result()
                progress(self.share_done)
        finally:
            solver.stop.set()
            pool.shutdown(cancel_futures=True)
        return [point.failures for point in self._points]

    def _finish(self, run: int, solver: Solver) -> None:
        plan = self._plan
        while True:
            failures = self._points[run].failures
            seed = plan.seed_of(run, len(failures))
            try:
                return self._simulate(run, seed, solver)
            except BlowUpError as error:
                if plan.sampling.trajectories == 1 or len(failures) + 1 >= SEEDS_PER_RUN:
                    tried = f", like the {len(failures)} seeds before it" if failures else ""
                    message = f"Seed {seed} failed{tried}. {error} The frames so far are kept."
                    raise BlowUpError(message, error.time, error.particle) from None
                replacement = plan.seed_of(run, len(failures) + 1)
                log.warning("Seed %d is replaced by seed %d. %s", seed, replacement, error)
                self._points[run] = Checkpoint(failures=[*failures, str(error)])
                _checkpoint.save(self._folder, run, self._points[run])

    def _simulate(self, run: int, seed: int, solver: Solver) -> None:
        plan, point = self._plan, self._points[run]
        with _frame_store.FrameWriter(self._folder, self._offsets, plan, run) as writer:

            def save() -> None:
                writer.sync()  # first, so that a checkpoint never vouches for a lost frame
                _checkpoint.save(self._folder, run, point)

            saved = time.monotonic()
            while point.frame < plan.last_frame:
                try:
                    if point.state is None:
                        state = plan.case.start(seed, solver)
                    else:
                        state = solver.advance(point.state, STEPS_PER_FRAME)
                    plan.case._require_contained(state)
                except (_Stopped, BlowUpError):
                    save()
                    raise
                position = state.position[self._stored].astype(_frame_store.FRAME_DTYPE)
                writer.write(point.frame + 1, solver.scheme.box.wrap(position))
                point.frame += 1
                point.state = state if point.frame < plan.last_frame else None
                if point.state is None or time.monotonic() - saved > CHECKPOINT_SECONDS:
                    save()
                    saved = time.monotonic()
