"""What each idea in sphnet contributes: python benchmarks/ablations.py DATASET [IDEA ...]

Each row trains without one idea, for the same steps, and gives the MSE20 on the validation split.
Focus, the subtracted force and push-forward are defaults only for some datasets.
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import click
import numpy as np

from sph._hardware import available_cores

OPTIONS: dict[str, dict[str, Any]] = {
    "nothing": {},
    "soap": {"optimiser": "adamw", "learning_rate": 3e-3},
    "huber": {"huber": 0},
    "focus": {"focus": 1},
    "subtracted-force": {"subtract_force": False},
    "push-forward": {"push_forward": (1,)},
}
PATCHES = ("moving-copies", "grid", "narrow-kernels", "sound-waves", "undone-noise", "left-noise")


def remove(idea: str) -> None:
    from learn import _batches, _disturbance, _windows
    from learn._networks import sphnet

    measured = sphnet._Sweeps._measured

    def still(self: Any, copies: Any, pressures: Any) -> Any:
        return measured(self, copies * ~sphnet._IS_FIRST, pressures)

    patches: dict[str, tuple[Any, str, Any]] = {
        "moving-copies": (sphnet._Sweeps, "_measured", still),
        "grid": (sphnet, "_through", lambda grid, state, weights: state),
        "narrow-kernels": (sphnet, "SHARPNESS", np.ones_like(sphnet.SHARPNESS)),
        "sound-waves": (_disturbance, "SOUND", 0.0),
        "left-noise": (_disturbance, "LEFT_UNDER_GRAVITY", 0.0),
        "undone-noise": (_batches, "disturbed", lambda *given: _windows.with_noise(*given[:3])),
    }
    setattr(*patches[idea])


def error_without(idea: str, data: str, steps: int, rollouts: int) -> float | None:
    import learn
    from learn._speed import keep_freed_memory

    keep_freed_memory()
    if idea in PATCHES:
        remove(idea)
    with tempfile.TemporaryDirectory() as run:
        options: dict[str, Any] = {"validate_every": steps, "validation_rollouts": 1}
        learn.train(data, run, model="sphnet", steps=steps, **options | OPTIONS.get(idea, {}))
        return learn.evaluate(run, split="valid", rollouts=rollouts, metrics="mse")["mse20"]


@click.command(help=__doc__, context_settings={"show_default": True})
@click.argument("data")
@click.argument("ideas", nargs=-1, type=click.Choice([*OPTIONS, *PATCHES]))
@click.option("--steps", default=500)
@click.option("--rollouts", default=16)
def main(data: str, ideas: tuple[str, ...], steps: int, rollouts: int) -> None:
    ideas, one = ideas or (*OPTIONS, *PATCHES), partial(error_without, data=data, steps=steps)
    with ProcessPoolExecutor(
        available_cores(), get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        errors = pool.map(partial(one, rollouts=rollouts), ideas)
        for idea, error in zip(ideas, errors, strict=True):
            print(f"without {idea}:", "diverged" if error is None else f"{error:.2e}", flush=True)


if __name__ == "__main__":
    main()
