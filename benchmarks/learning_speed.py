"""Training and rollout steps beside LagrangeBench: python benchmarks/learning_speed.py [CASE ...]

Each package runs its own loop, in float32 and with a batch of one, on the same quick dataset.
Loading, noise and neighbour search are included, and compilation is not. They take turns. The exit
status is 1 if a target is missed.
"""

import sys
import tempfile
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import peers
from contest import Turn, in_turn, meets, spread, tuned, worker

import cases
import datagen

STEPS = {"tgv2d": 10, "tgv3d": 2}  # in a turn
TARGETS = {("gns-5-64", "training"): 2, ("gns-5-64", "rollout"): 2.5, ("segnn-5-64", "training"): 4}


@dataclass(frozen=True)
class LagrangeBench:
    search: str = "jaxmd_vmap"
    capacity: float = 1.05  # it makes a longer list after an overflow
    keep_memory: bool = True
    loaders: int = 0


ALTERNATIVES: dict[str, list[Any]] = {
    "search": ["matscipy"],
    "keep_memory": [False],
    "loaders": [1],
}


def peer(job: dict[str, Any], settings: LagrangeBench) -> AbstractContextManager[Turn]:
    return worker(peers.python("lagrangebench"), "lagrangebench_worker.py", job | asdict(settings))


def compare(name: str, scratch: Path) -> bool:
    """The peer's settings are chosen on the first row: none of them concerns the model."""
    data, met = datagen.generate(cases.get(name), scratch / name, quick=True), True
    settings = None
    for (model, work), target in TARGETS.items():
        job = {"data": data, "scratch": scratch, "model": model, "work": work}
        if settings is None:
            settings = tuned(partial(peer, job), LagrangeBench(), ALTERNATIVES, STEPS[name])
            print(f"{name}: {settings}", flush=True)
        with worker(sys.executable, "sphlearn_worker.py", job) as us, peer(job, settings) as them:
            seconds = in_turn({"sphlearn": us, "LagrangeBench": them}, STEPS[name])
        label = f"{name}, {model}, {work} step"
        for contender, values in seconds.items():
            print(f"{label}, {contender}: {spread(values)} s")
        met &= meets(label, seconds["LagrangeBench"] / seconds["sphlearn"], target)
    return met


def main(names: Sequence[str]) -> int:
    with tempfile.TemporaryDirectory() as scratch:
        return int(False in [compare(name, Path(scratch)) for name in names])


if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(STEPS):
        sys.exit(f"The cases of this benchmark are {' and '.join(STEPS)}.")
    sys.exit(main(sys.argv[1:] or list(STEPS)))
