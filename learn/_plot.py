"""A picture of an evaluation: one rollout beside the truth, and the error over the steps."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cases._common.writing import writing_to
from learn._windows import Window
from sph import Box, ParticleType, SphlabError

SUFFIXES = (".png", ".pdf", ".svg")


def require_image_name(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise SphlabError(f"Cannot draw into {path}. End the name in {', '.join(SUFFIXES)}.")


def draw(
    path: Path, model: str, box: Box, window: Window, prediction: np.ndarray, errors: np.ndarray
) -> None:
    """`errors` [2, steps] are those of the model and the baseline. In 3D, draws a slab in z."""
    truth, steps = window.positions, len(prediction)
    predicted = np.concatenate([truth[:-steps], prediction])
    shown = np.ones(len(window.particle_type), bool)
    if box.dim == 3:
        shown = truth[-1, :, 2] < box.size[2] / 8
    fluid = window.particle_type == ParticleType.FLUID
    speeds = [np.linalg.norm(box.nearest_image(x[-1] - x[-2]), axis=1) for x in (truth, predicted)]

    figure = Figure(figsize=(13.5, 4), layout="constrained")
    *panels, curve = figure.subplots(1, 3)
    size = min(30.0, 25000 / max(1, shown.sum()) * min(1, box.size[1] / box.size[0]) ** 2)
    for axes, frames, speed, title in zip(
        panels, (truth, predicted), speeds, ("Solver", model), strict=True
    ):
        x, y = frames[-1, :, :2].T
        axes.scatter(x[shown & ~fluid], y[shown & ~fluid], s=size, c="0.6", linewidths=0)
        dots = axes.scatter(
            x[shown & fluid],
            y[shown & fluid],
            s=size,
            c=speed[shown & fluid],
            vmin=0,
            vmax=speeds[0].max(),
            linewidths=0,
        )
        axes.set(title=f"{title}, after {steps} frames", aspect="equal", xlabel="x", ylabel="y")
        axes.set(xlim=(0, box.size[0]), ylim=(0, box.size[1]))
    figure.colorbar(dots, ax=panels, label="distance per frame", shrink=0.85)
    for error, label in zip(errors, (model, "constant velocity"), strict=True):
        curve.semilogy(np.arange(1, steps + 1), error, marker=".", label=label)
    curve.set(title="Mean over the rollouts", xlabel="frame", ylabel="squared position error")
    curve.xaxis.set_major_locator(MaxNLocator(integer=True))
    curve.legend()
    with writing_to(path):
        figure.savefig(path, dpi=110, bbox_inches="tight")
