"""How far one run of an unfinished dataset has come."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from datagen._files import read_arrays, write_arrays
from sph import State


@dataclass
class Checkpoint:
    frame: int = -1  # the last one that is safely on disk
    state: State | None = None  # at that frame; None before the first and after the last
    failures: list[str] = field(default_factory=list)  # why earlier seeds were given up


def _path(folder: Path, run: int) -> Path:
    return folder / f"run-{run}.npz"


def save(folder: Path, run: int, checkpoint: Checkpoint) -> None:
    arrays: dict[str, Any] = {
        "frame": checkpoint.frame,
        "failures": np.array(checkpoint.failures, str),
    }
    if checkpoint.state:
        arrays |= {name: x for name, x in vars(checkpoint.state).items() if x is not None}
    write_arrays(_path(folder, run), arrays)


def load(folder: Path, run: int) -> Checkpoint:
    """A run whose checkpoint is missing or damaged starts again, and writes the same frames."""
    arrays = read_arrays(_path(folder, run))
    if "frame" not in arrays:
        return Checkpoint()
    frame, failures = int(arrays.pop("frame")), arrays.pop("failures").tolist()
    state = State(time=float(arrays.pop("time")), **arrays) if arrays else None
    return Checkpoint(frame, state, failures)
