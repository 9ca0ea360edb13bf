"""Whole steps of both engines beside JAX-SPH: python benchmarks/solver_speed.py [CASE ...]

All take 100 steps in float32 from the same relaxed state, neighbour upkeep included and
compilation excluded, with every core available. They take turns, so that a ratio compares runs
of the same minute. The exit status is 1 if a target is missed.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import peers

import cases
from sph import Solver, State

STEPS, ROUNDS = 100, 5
TARGETS = {"tgv2d": {"cpu": 30, "jax": 8}, "tgv3d": {"cpu": 100, "jax": 25}}  # over "JAX-SPH"
AGREEMENT = 5e-3  # in dx: all must end this close together, or they did different work
NO_PAGE_FAULTS = {
    "MALLOC_MMAP_THRESHOLD_": "4000000000",
    "MALLOC_TRIM_THRESHOLD_": "4000000000",
    "MALLOC_TOP_PAD_": "268435456",
    "MALLOC_ARENA_MAX": "1",
}

Contender = Callable[[int], tuple[float, np.ndarray | None]]  # steps -> seconds, end positions


@dataclass(frozen=True)
class PeerSettings:
    environment: str = "jax-sph-new-jax"
    keep_memory: bool = True
    loop: str = "jit"  # its own driver loops in Python
    capacity: float = 1.25
    skin: float = 0.0  # in dx. Its driver has no such setting, but its neighbour list does.


@contextmanager
def jax_sph(folder: Path, settings: PeerSettings) -> Iterator[Contender]:
    """The end positions are None if its list overflowed, which drops pairs."""
    script = Path(__file__).with_name("jax_sph_worker.py")
    arguments = (folder, settings.capacity, settings.skin, settings.loop)
    with subprocess.Popen(
        [peers.python(settings.environment), script, *map(str, arguments)],
        env=os.environ | (NO_PAGE_FAULTS if settings.keep_memory else {}),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as worker:

        def run(steps: int) -> tuple[float, np.ndarray | None]:
            assert worker.stdin and worker.stdout
            print(steps, file=worker.stdin, flush=True)
            answer = json.loads(worker.stdout.readline())
            return answer["seconds"], None if answer["overflow"] else np.load(folder / "end.npy")

        run(1)
        yield run


def fastest(folder: Path, options: list[PeerSettings], steps: int) -> PeerSettings:
    with ExitStack() as stack:
        runs = [stack.enter_context(jax_sph(folder, option)) for option in options]
        seconds = np.min([[run(steps)[0] for run in runs] for _ in range(5)], axis=0)
    return options[seconds.argmin()]


def tightest(folder: Path, settings: PeerSettings) -> PeerSettings:
    """The smallest list that holds all pairs of the timed run: padding costs as much as pairs."""
    for capacity in (1.02, 1.05, 1.1, 1.15, 1.25):
        with jax_sph(folder, replace(settings, capacity=capacity)) as run:
            if run(STEPS)[1] is not None:
                return replace(settings, capacity=capacity)
    return replace(settings, capacity=1.5)


def tune(folder: Path, best: PeerSettings, steps: int) -> PeerSettings:
    """Try the alternatives to one setting after another."""
    alternatives: dict[str, list[Any]] = {
        "environment": ["jax-sph-own-jax"],
        "keep_memory": [False],
        "loop": ["python"],
        "skin": [0.2, 0.5] if best.skin else [],
    }
    for name, values in alternatives.items():
        if values:
            best = fastest(folder, [best, *(replace(best, **{name: x}) for x in values)], steps)
    return tightest(folder, best)


def ours(case: cases.Case, engine: str, start: State) -> Contender:
    solver = Solver(case.scheme(), engine=engine)

    def run(steps: int) -> tuple[float, np.ndarray]:
        """Repeats for a second, since a peer's run lasts long enough to average out noise."""
        began, repeats = time.perf_counter(), 0
        while not repeats or time.perf_counter() - began < 1:
            end, repeats = solver.advance(start, steps), repeats + 1
        return (time.perf_counter() - began) / repeats, end.position

    run(STEPS)
    return run


def measure(case: cases.Case, folder: Path) -> dict[str, np.ndarray]:
    """Microseconds per particle-step of each contender, in each round."""
    start = case.start()
    np.savez(folder / "start.npz", position=start.position, velocity=start.velocity)
    job = {key: getattr(case, key) for key in ("dx", "dt", "sound_speed", "viscosity")}
    (folder / "job.json").write_text(json.dumps(job | {"box": case.box.size}))
    with ExitStack() as stack:
        contenders = {engine: ours(case, engine, start) for engine in ("cpu", "jax")}
        for name, skin in (("JAX-SPH", 0.0), ("JAX-SPH with a skin", 0.3)):
            steps = STEPS if case.dim == 2 else 20 if skin else 3
            settings = tune(folder, PeerSettings(skin=skin), steps)
            print(f"{case.name}, {name}: {settings}", flush=True)
            contenders[name] = stack.enter_context(jax_sph(folder, settings))
        rounds = [{name: run(STEPS) for name, run in contenders.items()} for _ in range(ROUNDS)]
    for name, (_, end) in rounds[0].items():
        assert end is not None, f"{name} dropped pairs"
        gap = np.abs(case.box.nearest_image(end - rounds[0]["cpu"][1])).max() / case.dx
        assert gap < AGREEMENT, f"{name} ends {gap:.2g} dx away from the cpu engine"
    scale = 1e6 / STEPS / len(start.density)
    return {name: scale * np.array([row[name][0] for row in rounds]) for name in contenders}


def spread(values: np.ndarray) -> str:
    return f"{statistics.median(values):.3g} ({values.min():.3g} to {values.max():.3g})"


def main(names: list[str]) -> int:
    missed = False
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            cost = measure(cases.get(name), Path(folder))
        for contender, values in cost.items():
            print(f"{name}, {contender}: {spread(values)} microseconds per particle-step")
        for engine, target in TARGETS[name].items():
            ratio, with_skin = (
                cost[peer] / cost[engine] for peer in ("JAX-SPH", "JAX-SPH with a skin")
            )
            met = statistics.median(ratio) >= target
            missed |= not met
            print(
                f"{name}, {engine} engine: {spread(ratio)} times JAX-SPH, target {target} "
                f"{'met' if met else 'MISSED'}; {spread(with_skin)} times JAX-SPH with a skin",
                flush=True,
            )
    return int(missed)


if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(TARGETS):
        sys.exit(f"The cases of this benchmark are {' and '.join(TARGETS)}.")
    sys.exit(main(sys.argv[1:] or list(TARGETS)))
