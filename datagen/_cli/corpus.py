"""`sphgen corpus`."""

import time
from typing import Any

import click

from datagen._choices import USUAL_FLOWS
from sphlab_support.options import ENGINE_OPTION, FORMAT_CHOICE, JOBS_OPTION, PATH
from sphlab_support.terminal import progress_bar


@click.command("corpus")
@click.option("--out", type=PATH, metavar="DIR", help="[default: datasets/corpus]")
@click.option("--flows", type=int, default=USUAL_FLOWS, help="Each has seven trajectories.")
@click.option("--seed", type=click.IntRange(0), default=0, help="Of the flows.")
@click.option("--scale", type=int, default=1, help="Make the boxes' sides so many times as long.")
@click.option("--format", type=FORMAT_CHOICE, help="[default: h5; zarr with --scheduler]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
@click.option("--overwrite", is_flag=True, help="Replace a corpus that is in the way.")
@ENGINE_OPTION
@JOBS_OPTION
def command(**options: Any) -> None:
    """Generate random 2D flows, to train a model on flows in general.

    DIR gets a case file and a dataset for each, and `sphlearn train --data DIR` takes them all.
    The same command resumes, and more --flows add to a finished corpus.
    """
    from datagen import generate_corpus

    began = time.monotonic()
    with progress_bar("corpus") as progress:
        folder = generate_corpus(progress=progress, **options)
    click.echo(f"{folder} is complete ({time.monotonic() - began:.0f} s).")
