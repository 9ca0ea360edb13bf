"""Make pretrained-2d: python -m benchmarks.learning.pretrain [--ship]

It generates the corpus and one of larger boxes, and trains in stages, each from the weights of the
one before. The same command goes on after an interruption. With --ship, the result replaces the
weights in the package.
"""

import json
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

from benchmarks.common.commands import benchmark, call
from learn._runs.checkpoints import BEST, is_finished
from learn._runs.run_folder import CONFIG, SHIPPED
from sphlab_support.array_file import read_arrays, write_arrays

NAME = "pretrained-2d"
MODEL = "sphnet2-5-40"
ENCODER = "weights/~/scalars"
CONSTANT, ACCURATE, TRANSPORT = 1, 11, 12  # the rows of these inputs in it
LARGE_CORPUS = ("--flows", 20, "--scale", 3, "--seed", 2)


class Stage(NamedTuple):
    data: tuple[str, ...]  # patterns of folders
    flags: tuple[object, ...]


STAGES = (
    Stage(("corpus",), ("--steps", 120_000, "--learning-rate", 0.004, "--seed", 1)),
    # Large boxes teach long waves, and flows of which only a small part is lively.
    Stage(("corpus/0[0-5]*", "large"), ("--steps", 8000, "--learning-rate", 0.001, "--seed", 2)),
)


def pretrained(out: Path) -> Path:
    call("sphgen", "corpus", "--out", out / "corpus")
    call("sphgen", "corpus", "--out", out / "large", *LARGE_CORPUS)
    start: tuple[object, ...] = ("--model", MODEL)
    for number, (patterns, flags) in enumerate(STAGES, 1):
        run = out / f"stage-{number}"
        folders = (path for each in patterns for path in sorted(out.glob(each)) if path.is_dir())
        data = (x for path in folders for x in ("--data", path))
        if not is_finished(run):
            call("sphlearn", "train", *data, "--out", run, *start, *flags)
        start = ("--init", run)
    return run


def ship(run: Path) -> None:
    """Copy the weights into the package, and the configuration without this machine's folders."""
    config = json.loads((run / CONFIG).read_text("utf-8"))
    config |= {"data": "datasets/corpus", "datasets": None, "init": None}
    folder = SHIPPED / NAME
    folder.mkdir(exist_ok=True)
    (folder / CONFIG).write_text(json.dumps(config, indent=1) + "\n", "utf-8")
    arrays = read_arrays(run / BEST)
    arrays[ENCODER] = alike_for_all_recipes(arrays[ENCODER])
    write_arrays(folder / BEST, arrays)


def alike_for_all_recipes(encoder: np.ndarray) -> np.ndarray:
    """Move the weights on the input "accurate" to the input that is always 1.

    In the corpus both are, so that changes nothing there. But without that share of its bias, the
    network would be far off on data of another recipe, and fine-tuning would not recover.
    """
    encoder = encoder.copy()
    encoder[CONSTANT] += encoder[ACCURATE]
    encoder[[ACCURATE, TRANSPORT]] = 0
    return encoder


@benchmark(__doc__)
@click.option("--out", type=click.Path(path_type=Path), default="runs/pretraining")
@click.option("--ship", "is_shipped", is_flag=True, help="Put the result into the package.")
def main(out: Path, is_shipped: bool) -> None:
    run = pretrained(out)
    if is_shipped:
        ship(run)
    click.echo(f"Judge it with: python -m benchmarks.learning.pretrained --run {run}")


if __name__ == "__main__":
    main()
