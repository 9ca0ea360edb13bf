"""From the options of a training to its run folder."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path

from cases._common.writing import PathLike
from datagen import Dataset
from learn import _run_folder
from learn._config_file import KEYS, read_options
from learn._default_data import default_dataset
from learn._features import Features, encoding_for
from learn._models import Network, find_model
from learn._searches import Search
from learn._settings import layered, settings_for
from learn._trackers import require_trackers, tracking
from learn._training import Training

_log = logging.getLogger("sphlab")


def train(
    data: PathLike | None = None,
    out: PathLike | None = None,
    *,
    model: str | Network | None = None,
    config: PathLike | None = None,
    preset: str | None = None,
    steps: int | None = None,
    minutes: float | None = None,
    learning_rate: float | None = None,
    decay_steps: int | None = None,
    batch_size: int | None = None,
    data_fraction: float | None = None,
    noise: float | None = None,
    push_forward: Sequence[float] | None = None,
    target: str | None = None,
    magnitudes: bool | None = None,
    isotropic: bool | None = None,
    validate_every: int | None = None,
    validation_rollouts: int | None = None,
    seed: int | None = None,
    neighbours: str | None = None,
    log: Sequence[str] | str | None = None,
    progress: Callable[[float], None] | None = None,
) -> Path:
    """Train for `steps` or `minutes`, and return the run folder. An unfinished run is resumed.

    The arguments are the flags of `sphlearn train`. One that is None comes from the YAML file
    `config`, else from the `preset`, else it has the flag's default: gns-5-64 for ten minutes.
    `data` defaults to `datasets/tgv2d`, where a quick dataset is generated if there is none.
    `out` defaults to a folder under `runs`. `model` can also be a Haiku function of a `Graph`.
    `progress` is called after each step with the share of the budget that is spent.
    """
    given = {key: value for key, value in locals().items() if key in KEYS}
    options = layered({} if config is None else read_options(Path(config)), given)
    data, out, preset = (options.pop(key, None) for key in ("data", "out", "preset"))
    chosen = find_model(options.pop("model", "gns-5-64"))
    search, trackers = Search(options.pop("neighbours", "kdtree")), options.pop("log", ())
    trackers = [trackers] if isinstance(trackers, str) else trackers
    require_trackers(trackers)
    settings_for(chosen, "", preset, options)  # refuses bad ones before a dataset is generated
    with Dataset(default_dataset() if data is None else data) as dataset:
        domain = dataset._description
        settings = settings_for(chosen, domain.name, preset, options)
        encoding = encoding_for(
            domain, settings.noise, settings.magnitudes, settings.isotropic, settings.target
        )
        training = Training(chosen, Features(encoding, domain, search), dataset, settings)
        record = _run_folder.Config(chosen.name, dataset.path, encoding, asdict(settings))
        name = f"{domain.name}-{chosen.label}"
        with _run_folder.claimed(None if out is None else Path(out), name, record) as folder:
            size = f"{training.parameters:,} parameters"
            _log.info("Training %s (%s) on %s, into %s.", chosen.label, size, dataset.path, folder)
            dataset._unpack("train", folder)
            state = training.start(folder)
            with tracking(trackers, folder, record.as_data(), state.step) as opened:
                training.run(state, folder, opened, progress or (lambda _: None))
    return folder
