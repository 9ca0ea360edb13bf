"""A picture of an evaluation: one rollout beside the truth, and the errors over the steps."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from cases._common.writing import writing_to
from datagen._types import is_fluid
from learn._metrics import Scores
from learn._windows import Window
from sph import Box, SphlabError

SUFFIXES = (".png", ".pdf", ".svg")
TITLES = {
    "mse": "Squared position error",
    "sinkhorn": "Sinkhorn divergence",
    "e_kin": "Squared error of the kinetic energy",
}


def require_image_name(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise SphlabError(f"Cannot draw into {path}. End the name in {', '.join(SUFFIXES)}.")


def draw(
    path: Path, box: Box, window: Window, prediction: np.ndarray, scores: dict[str, Scores]
) -> None:
    """`prediction` is that of the first of `scores`."""
    model, metrics = next(iter(scores)), list(next(iter(scores.values())).values)
    height = float(np.clip(1 + 4.5 * box.size[1] / box.size[0], 2.5, 5))
    figure = Figure(figsize=(11, height + 3.4), layout="constrained")
    above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=(height, 3.4))[:, 0]
    _frames(above, model, box, window, prediction)
    for axes, metric in zip(
        below.subplots(1, len(metrics), squeeze=False)[0], metrics, strict=True
    ):
        _curves(axes, metric, scores)
    below.axes[0].legend(frameon=False)
    below.supxlabel(
        "Lines: mean over the rollouts. Bands: from the 10th to the 90th percentile.", size=9
    )
    with writing_to(path):
        figure.savefig(path, dpi=110, bbox_inches="tight")


def _curves(axes: Axes, metric: str, scores: dict[str, Scores]) -> None:
    for label, each in scores.items():
        steps, values = each.steps[metric], np.array(each.values[metric])
        axes.plot(steps, values.mean(axis=0), marker="." * (len(steps) <= 40), label=label)
        if steps.size:
            axes.fill_between(steps, *np.percentile(values, (10, 90), axis=0), alpha=0.2)
        if (values > 0).any():
            axes.set_yscale("log")
    axes.set(title=TITLES[metric], xlabel="frame")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _frames(
    figure: SubFigure, model: str, box: Box, window: Window, prediction: np.ndarray
) -> None:
    """In 3D, a slab in z."""
    truth, steps = window.positions, len(prediction)
    predicted = np.concatenate([truth[:-steps], prediction])
    shown = np.ones(len(window.particle_type), bool)
    if box.dim == 3:
        shown = truth[-1, :, 2] < box.size[2] / 8
    fluid = is_fluid(window.particle_type)
    speeds = [np.linalg.norm(box.nearest_image(x[-1] - x[-2]), axis=1) for x in (truth, predicted)]

    panels = figure.subplots(1, 2)
    size = min(30.0, 35000 / max(1, shown.sum()) * min(box.size[:2]) / max(box.size[:2]))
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
