"""From a case to a finished dataset."""

import logging
from dataclasses import replace
from pathlib import Path

from cases import Case, Sampling
from cases._common.writing import PathLike, write_atomically, write_json, writing_to
from datagen import _folder, _frame_store
from datagen._dataset import PARTIAL
from datagen._metadata import FORCE, METADATA, force_source, metadata
from datagen._plan import Plan
from datagen._resources import require_disk, runs_that_fit, size_text
from datagen._runner import Progress, Runner
from datagen._statistics import statistics
from sph import Solver
from sph._errors import require_count
from sph._hardware import available_cores

JAX_WORKERS = 4  # at most: XLA has threads of its own, and each worker holds large buffers

log = logging.getLogger("sphlab")


def generate(
    case: Case,
    out: PathLike | None = None,
    *,
    quick: bool = False,
    trajectories: int | None = None,
    frames: int | None = None,
    warmup: int | None = None,
    seed: int = 0,
    recipe: str = "published",
    engine: str = "auto",
    precision: int = 32,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Path:
    """Write the dataset of `case` to `out` (default `datasets/NAME`), and return that folder.

    The same call resumes an interrupted one, and does nothing if the dataset is already there.
    Anything else in the way is replaced only with `overwrite`, once the new dataset is whole.
    `jobs` is the number of cores to use; the data does not depend on it.
    `progress` is called now and then with the share of the work that is done.
    """
    folder = Path("datasets", case.name) if out is None else Path(out)
    solver = Solver(case.scheme(recipe), engine=engine, precision=precision)
    sampling = _sampling(
        case.quick_sampling if quick else case.sampling, trajectories, frames, warmup
    )
    plan = Plan(case, sampling, recipe, seed, solver)
    cores = available_cores() if jobs is None else jobs
    require_count("jobs", cores, 1)
    workers = min(runs_that_fit(case, solver), JAX_WORKERS if solver.engine == "jax" else cores)

    with writing_to(folder), _folder.claimed(folder):
        partial = folder / PARTIAL
        if _folder.can_resume(folder, plan, overwrite):
            log.info("Resuming %s.", folder)
        elif not overwrite and _folder.is_finished(folder, plan):
            _folder.discard_partial(folder)
            log.info("%s already holds this dataset.", folder)
            return folder
        else:
            _begin(folder, plan)
        if not (partial / METADATA).exists():
            runner = Runner(plan, partial)
            _describe(
                partial, plan, runner.finish_all(cores, workers, progress or (lambda _: None))
            )
        _folder.publish(folder, forced=solver.scheme.body_force is not None)
    return folder


def _sampling(
    default: Sampling, trajectories: int | None, frames: int | None, warmup: int | None
) -> Sampling:
    if frames is None and default.trajectories == 1 and trajectories and trajectories > 1:
        frames = max(3, default.frames // trajectories)  # as many frames in all as the one run had
    given = {"trajectories": trajectories, "frames": frames, "warmup": warmup}
    return replace(default, **{name: value for name, value in given.items() if value is not None})


def _begin(folder: Path, plan: Plan) -> None:
    case, sampling, partial = plan.case, plan.sampling, folder / PARTIAL
    particle_type = case.lattice().particle_type[case.stored()]
    frame_size = len(particle_type) * case.dim * _frame_store.FRAME_DTYPE.itemsize
    size = sampling.trajectories * (sampling.frames * frame_size + particle_type.nbytes)
    require_disk(folder, size)
    _folder.discard_partial(folder)
    log.info(
        "Generating %s in %s: %d x %d frames of %d particles, %s, on the %s engine.",
        *(case.name, folder, sampling.trajectories, sampling.frames, len(particle_type)),
        *(size_text(size), plan.solver.engine),
    )
    partial.mkdir()
    _frame_store.lay_out(partial, plan, particle_type)
    write_json(partial / _folder.PLAN, plan.settings())


def _describe(partial: Path, plan: Plan, failures: list[list[str]]) -> None:
    scheme = plan.solver.scheme
    if scheme.body_force:
        write_atomically(partial / FORCE, force_source(scheme.body_force).encode())
    with _frame_store.trajectories(partial, "train") as train:
        write_json(partial / METADATA, metadata(plan, statistics(train, scheme.box), failures))
