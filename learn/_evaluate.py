"""Measuring a trained model by the protocol of the LagrangeBench paper."""

import logging
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from cases._common.writing import PathLike, prepare_folder
from datagen import Dataset
from learn import _run_folder
from learn._features import HISTORY, Features, encoding_for
from learn._models import build_model
from learn._rollout import Surrogate, constant_velocity, rollout, squared_error
from learn._windows import Windows
from sph import SphlabError
from sph._errors import require_count

log = logging.getLogger("sphlab")


def evaluate(
    run: PathLike,
    data: PathLike | None = None,
    *,
    split: str = "test",
    horizon: int = 20,
    rollouts: int | None = None,
    plot: PathLike | None = None,
    progress: Callable[[float], None] | None = None,
) -> dict[str, Any]:
    """Roll the run's best model out on `data` (default: the dataset that it was trained on).

    The split is cut into windows of 6 + `horizon` frames that do not overlap; each is one rollout,
    unless `rollouts` limits their number. The result has `mse5`, `mse20` and `mse<horizon>`, as
    far as the horizon reaches, and the same under `baseline` for constant-velocity extrapolation.
    A value is None if a rollout diverged. `plot` names an image file to draw.
    """
    require_count("horizon", horizon, 1)
    if rollouts is not None:
        require_count("rollouts", rollouts, 1)
    config = _run_folder.read_config(Path(run))
    if data is None and not config.data.exists():
        raise SphlabError(f"The run's dataset is no longer in {config.data}. Name it with --data.")
    if plot is not None:
        from learn import _plot

        _plot.require_image_name(Path(plot))
        prepare_folder(Path(plot).parent)
    with Dataset(config.data if data is None else data) as dataset:
        features = Features(config.encoding, dataset._description)
        _warn_of_other_scales(features)
        box, network = features.domain.box, build_model(config.model)
        windows = _windows(dataset, split, horizon)
        chosen = windows.spread(rollouts)
        first = windows[chosen[0]]
        graph = features.graph(first.positions[:HISTORY], first.particle_type)
        like = jax.eval_shape(network.init, jax.random.key(0), graph)
        weights, step = _run_folder.load_weights(Path(run), like)
        steppers = Surrogate(network, features, weights), constant_velocity(box)
        errors = np.zeros((len(steppers), horizon))
        for n, index in enumerate(chosen):
            if progress:
                progress(n / len(chosen))
            window = windows[index]
            errors += [
                squared_error(box, rollout(s, window), window) / len(chosen) for s in steppers
            ]
    if plot is not None:
        _plot.draw(Path(plot), config.model, box, first, rollout(steppers[0], first), errors)
    return {
        "model": config.model,
        "step": step,
        "data": str(dataset.path),
        "split": split,
        "horizon": horizon,
        "rollouts": len(chosen),
        **_metrics(errors[0]),
        "baseline": _metrics(errors[1]),
    }


def _windows(dataset: Dataset, split: str, horizon: int) -> Windows:
    longest = max((shape[0] for shape in dataset.shapes(split)), default=0)
    if HISTORY < longest < HISTORY + horizon:
        raise SphlabError(
            f"The {split} split of {dataset.path} has {longest} frames, too few for {horizon} "
            f"steps. Use --horizon {longest - HISTORY}, or generate it with more --frames."
        )
    return Windows(dataset, split, HISTORY + horizon, stride=HISTORY + horizon)


def _metrics(error: np.ndarray) -> dict[str, float | None]:
    means = {n: float(error[:n].mean()) for n in sorted({5, 20, len(error)}) if n <= len(error)}
    return {f"mse{n}": mean if math.isfinite(mean) else None for n, mean in means.items()}


def _warn_of_other_scales(features: Features) -> None:
    theirs = encoding_for(features.domain, 0, False)
    for name in ("radius", "frame_dt"):
        trained, given = getattr(features.encoding, name), getattr(theirs, name)
        if not math.isclose(trained, given, rel_tol=1e-6):
            log.warning(
                "The model was trained with %s %g; this dataset has %g.", name, trained, given
            )
