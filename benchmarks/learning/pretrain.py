"""Make pretrained-2d: python -m benchmarks.learning.pretrain [--ship]

It generates the corpus, and trains in stages, each from the weights of the one before. The same
command goes on after an interruption. With --ship, the result replaces the weights in the package.
"""

import json
import shutil
from pathlib import Path

import click

from benchmarks.common.commands import benchmark, call
from learn._runs.checkpoints import BEST, is_finished
from learn._runs.run_folder import CONFIG, SHIPPED

NAME = "pretrained-2d"
MODEL = "sphnet2-5-40"
STAGES = (("--steps", 120_000, "--learning-rate", 0.004, "--seed", 1),)  # the flags of each


def pretrained(out: Path) -> Path:
    corpus = out / "corpus"
    call("sphgen", "corpus", "--out", corpus)
    start: tuple[object, ...] = ("--model", MODEL)
    for number, flags in enumerate(STAGES, 1):
        run = out / f"stage-{number}"
        if not is_finished(run):
            call("sphlearn", "train", "--data", corpus, "--out", run, *start, *flags)
        start = ("--init", run)
    return run


def ship(run: Path) -> None:
    """Copy the weights into the package, and the configuration without this machine's folders."""
    config = json.loads((run / CONFIG).read_text("utf-8"))
    config |= {"data": "datasets/corpus", "datasets": None, "init": None}
    folder = SHIPPED / NAME
    folder.mkdir(exist_ok=True)
    (folder / CONFIG).write_text(json.dumps(config, indent=1) + "\n", "utf-8")
    shutil.copyfile(run / BEST, folder / BEST)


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
