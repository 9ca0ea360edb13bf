"""Training a model into a run folder."""

import logging
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

import haiku as hk
import jax
import numpy as np

from cases._common.writing import PathLike
from datagen import Dataset
from learn import _run_folder
from learn._budget import Budget
from learn._default_data import default_dataset
from learn._features import HISTORY, Features, encoding_for
from learn._graph import EdgePadding, Graph
from learn._models import build_model, default_learning_rate
from learn._optimiser import ADAMW, make_update
from learn._rollout import Surrogate, rollout, squared_error
from learn._windows import Windows, with_noise
from sph import SphlabError
from sph._errors import require_count, require_positive

DEFAULT_MINUTES = 10.0
LOG_EVERY = 100  # steps; the latest checkpoint is written as often
VALIDATE_EVERY = 2000
VALIDATION_ROLLOUTS = 8
VALIDATION_HORIZON = 20

log = logging.getLogger("sphlab")


@dataclass(frozen=True)
class Settings:
    steps: int | None
    minutes: float | None
    learning_rate: float
    noise: float
    seed: int

    def __post_init__(self) -> None:
        if self.steps is not None and self.minutes is not None:
            raise SphlabError("Give either --steps or --minutes, not both.")
        if self.steps is not None:
            require_count("steps", self.steps, 1)
        if self.minutes is not None:
            require_positive("minutes", self.minutes)
        if self.noise != 0:
            require_positive("noise", self.noise)
        require_positive("learning_rate", self.learning_rate)
        require_count("seed", self.seed, 0)


def train(
    data: PathLike | None = None,
    out: PathLike | None = None,
    *,
    model: str = "gns-5-64",
    steps: int | None = None,
    minutes: float | None = None,
    learning_rate: float | None = None,
    noise: float = 3e-4,
    magnitudes: bool = False,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Path:
    """Train for `steps` or `minutes` (default: ten minutes), and return the run folder.

    `data` defaults to `datasets/tgv2d`, where a quick dataset is generated if there is none.
    `out` defaults to a new folder under `runs`. `magnitudes` adds the speeds to the inputs.
    `progress` is called after each step with the share of the budget that is spent.
    """
    model = model.lower()
    network = build_model(model)
    if steps is None and minutes is None:
        minutes = DEFAULT_MINUTES
    rate = default_learning_rate(model) if learning_rate is None else learning_rate
    settings = Settings(steps, minutes, rate, noise, seed)
    with Dataset(default_dataset() if data is None else data) as dataset:
        domain = dataset._description
        folder = _run_folder.choose_folder(
            None if out is None else Path(out), f"{domain.name}-{model}"
        )
        features = Features(encoding_for(domain, noise, magnitudes), domain)
        training = _Training(network, features, dataset, settings, folder)
        config = _run_folder.Config(model, dataset.path, features.encoding)
        _run_folder.create(folder, config, asdict(settings))
        size = sum(x.size for x in jax.tree.leaves(training.weights))
        log.info(
            "Training %s (%s parameters) on %s, into %s.", model, f"{size:,}", dataset.path, folder
        )
        try:
            training.run(progress or (lambda _: None))
        except KeyboardInterrupt:
            training.save_latest()
            raise
    return folder


class _Training:
    def __init__(
        self,
        network: hk.Transformed,
        features: Features,
        dataset: Dataset,
        settings: Settings,
        folder: Path,
    ) -> None:
        self.budget = Budget(settings.steps, settings.minutes)
        self.features, self.settings, self.folder = features, settings, folder
        self.samples = Windows(dataset, "train", HISTORY + 1, stride=1)
        longest = max((shape[0] for shape in dataset.shapes("valid")), default=0)
        length = max(HISTORY + 1, min(HISTORY + VALIDATION_HORIZON, longest))
        valid = Windows(dataset, "valid", length, stride=length)
        self.valid = [valid[n] for n in valid.spread(VALIDATION_ROLLOUTS)]
        self.horizon = length - HISTORY
        self.pad, self.update = EdgePadding(), make_update(network)
        key = jax.random.key(np.random.default_rng(settings.seed).integers(2**31))
        self.weights = jax.jit(network.init)(key, self.sample(0)[0])
        self.moments = ADAMW.init(self.weights)
        self.surrogate = Surrogate(network, features, self.weights)
        self.step, self.best = 0, math.inf

    def sample(self, step: int) -> tuple[Graph, np.ndarray]:
        """Each epoch visits every window once. A sample depends only on the seed and the step."""
        seed, (epoch, turn) = self.settings.seed, divmod(step, len(self.samples))
        index = np.random.default_rng([seed, 0, epoch]).permutation(len(self.samples))[turn]
        rng = np.random.default_rng([seed, 1, step])
        positions, particle_type = with_noise(self.samples[index], self.settings.noise, rng)
        graph = self.features.graph(positions[:HISTORY], particle_type)
        return self.pad(graph), self.features.target(positions)

    def run(self, progress: Callable[[float], None]) -> None:
        losses, quickest, spent = [], math.inf, 0.0
        sample = self.sample(0)
        while spent < 1:
            began = self.budget.seconds
            rate = self.budget.learning_rate(self.settings.learning_rate, self.step)
            weights, moments, loss = self.update(self.weights, self.moments, *sample, rate)
            sample = self.sample(self.step + 1)  # while JAX computes
            losses.append(float(loss))
            if not math.isfinite(losses[-1]):
                raise SphlabError(
                    f"The loss is not finite at step {self.step + 1}. Earlier checkpoints in "
                    f"{self.folder} are kept. Train again with a smaller --learning-rate."
                )
            self.weights, self.moments, self.step = weights, moments, self.step + 1
            # A rollout step takes under half of a training step.
            quickest = min(quickest, self.budget.seconds - began)
            self.budget.reserve = quickest * len(self.valid) * self.horizon / 2
            spent = self.budget.spent(self.step)
            if self.step % LOG_EVERY == 0 or spent >= 1:
                self.record(
                    rate,
                    float(np.mean(losses)),
                    validate=spent >= 1 or self.step % VALIDATE_EVERY == 0,
                )
                losses.clear()
            progress(spent)

    def save_latest(self) -> None:
        state = {"weights": self.weights, "moments": self.moments, "step": self.step}
        _run_folder.save(self.folder, _run_folder.LAST, **state)

    def record(self, rate: float, loss: float, validate: bool) -> None:
        folder, error = self.folder, None
        self.save_latest()
        if validate:
            self.surrogate.weights, box = self.weights, self.features.domain.box
            error = float(
                np.mean([squared_error(box, rollout(self.surrogate, w), w) for w in self.valid])
            )
            log.info(
                "Step %d: loss %.3g, validation MSE%d %.3g.", self.step, loss, self.horizon, error
            )
            if error < self.best:
                self.best = error
                _run_folder.save(folder, _run_folder.BEST, weights=self.weights, step=self.step)
        _run_folder.log_row(
            folder,
            step=self.step,
            seconds=self.budget.seconds,
            learning_rate=rate,
            loss=loss,
            valid_mse=error,
        )
