"""A run folder: its configuration, its curve and its weights, with no pickle."""

import itertools
import logging
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from cases._common.writing import prepare_folder, write_json, writing_to
from datagen._files import read_arrays, read_json, require_known_format, write_arrays
from learn._features import Encoding
from sph import SphlabError

FORMAT_VERSION = 1
CONFIG, HISTORY, BEST, LAST = "config.json", "history.csv", "best.npz", "last.npz"
COLUMNS = ("step", "seconds", "learning_rate", "loss", "valid_mse")

log = logging.getLogger("sphlab")


class Config(NamedTuple):
    model: str
    data: Path
    encoding: Encoding


def choose_folder(out: Path | None, name: str) -> Path:
    """`out` if it holds no checkpoint, or else the first free one of runs/NAME, runs/NAME-2, ..."""
    if out is None:
        numbered = (Path("runs", name if n == 1 else f"{name}-{n}") for n in itertools.count(1))
        return next(folder for folder in numbered if not folder.exists())
    if any((out / file).exists() for file in (CONFIG, HISTORY, BEST, LAST)):
        raise SphlabError(f"{out} already holds a run. Choose another --out, or delete it.")
    return out


def create(folder: Path, config: Config, training: dict[str, Any]) -> None:
    prepare_folder(folder)
    content = {
        "format_version": FORMAT_VERSION,
        "package_version": version("sphlab"),
        "model": config.model,
        "data": str(config.data.resolve()),
        "encoding": asdict(config.encoding),
        "training": training,
    }
    with writing_to(folder):
        write_json(folder / CONFIG, content)
        (folder / HISTORY).write_text(",".join(COLUMNS) + "\n")


def read_config(folder: Path) -> Config:
    path = folder / CONFIG
    if not path.is_file():
        raise SphlabError(f"There is no run in {folder}. Give the folder that `train` printed.")
    content = read_json(path)
    require_known_format(path, content.get("format_version"), FORMAT_VERSION)
    try:
        fields = dict(content["encoding"])
        for key in ("vel_mean", "vel_std", "acc_mean", "acc_std"):
            fields[key] = tuple(np.reshape(fields[key], int(fields["dim"])).astype(float).tolist())
        fields |= {key: float(fields[key]) for key in ("radius", "frame_dt")}
        return Config(str(content["model"]), Path(content["data"]), Encoding(**fields))
    except (KeyError, TypeError, ValueError) as error:
        raise SphlabError(f"{path} is incomplete or malformed ({error}). Restore it.") from error


def log_row(folder: Path, **values: float | None) -> None:
    cells = ("" if values[key] is None else f"{values[key]:.7g}" for key in COLUMNS)
    with writing_to(folder), (folder / HISTORY).open("a") as file:
        file.write(",".join(cells) + "\n")


def _key(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator="/")


def save(folder: Path, name: str, **trees: Any) -> None:
    """Store each array under its path in the trees, as in `weights/decoder/~/linear_0/w`."""
    arrays: dict[str, Any] = {_key(p): np.asarray(x) for p, x in jax.tree.leaves_with_path(trees)}
    with writing_to(folder):
        write_arrays(folder / name, arrays)


def load_weights(folder: Path, like: Any) -> tuple[Any, int]:
    """The best weights, in the structure and shapes of `like`, and the step that they are from."""
    path = folder / BEST
    if not path.exists():
        path = folder / LAST
        if not path.exists():
            raise SphlabError(f"{folder} has no checkpoint: its training ended early. Train again.")
        log.warning("%s has no validated checkpoint, so the latest one is used.", folder)
    archive = read_arrays(path)

    def read(at: Any, expected: Any) -> np.ndarray:
        array = archive[f"weights/{_key(at)}"]
        if array.shape != expected.shape:
            raise ValueError
        return array.astype(expected.dtype)

    try:
        return jax.device_put(jax.tree.map_with_path(read, like)), int(archive["step"])
    except (ValueError, KeyError, TypeError) as error:
        raise SphlabError(
            f"{path} is damaged, or belongs to another model than {CONFIG} names. "
            "Restore it, or train again."
        ) from error
