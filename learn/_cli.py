"""The `sphlearn` command. Each subcommand imports what it needs, so that --help is instant."""

import json
import shlex
from pathlib import Path
from typing import Any

import click

from cases._common.terminal import print_table, progress_bar, run_command
from learn._speed import keep_freed_memory

_PATH = click.Path(path_type=Path)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="sphlab")
def _sphlearn() -> None:
    """Train graph-network surrogates on particle datasets, and evaluate them."""
    keep_freed_memory()


@_sphlearn.command("train")
@click.option("--data", type=_PATH, metavar="DIR", help="[default: datasets/tgv2d]")
@click.option("--model", default="gns-5-64", help="gns-LAYERS-WIDTH.")
@click.option("--steps", type=int, help="Train for so many steps.")
@click.option("--minutes", type=float, help="Or for so long.  [default: 10]")
@click.option("--out", type=_PATH, metavar="RUN", help="[default: a new folder under runs]")
@click.option("--learning-rate", type=float, help="At the start.  [default: the paper's]")
@click.option("--noise", type=float, default=3e-4, help="Of the random walk on the inputs.")
@click.option("--magnitudes", is_flag=True, help="Add the speeds to the inputs.")
@click.option("--seed", type=int, default=0, help="Of the weights, the order and the noise.")
def _train(**options: Any) -> None:
    """Train a model, and keep the checkpoint with the best validation MSE20."""
    from learn import train

    with progress_bar("training") as progress:
        folder = train(progress=progress, **options)
    click.echo(f"The run is in {folder}. Next: sphlearn evaluate {shlex.quote(str(folder))}")


@_sphlearn.command("evaluate")
@click.argument("run", type=_PATH)
@click.option("--data", type=_PATH, metavar="DIR", help="[default: the run's dataset]")
@click.option("--split", type=click.Choice(["test", "valid"]), default="test", help="To use.")
@click.option("--horizon", type=int, default=20, help="Steps of each rollout.")
@click.option("--rollouts", type=int, help="Use only so many windows.  [default: all]")
@click.option("--plot", type=_PATH, metavar="FILE.png", help="Draw a rollout and the errors.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def _evaluate(as_json: bool, **options: Any) -> None:
    """Measure RUN by the paper's protocol, beside constant-velocity extrapolation."""
    from learn import evaluate

    with progress_bar("evaluating") as progress:
        result = evaluate(progress=progress, **options)
    if as_json:
        click.echo(json.dumps(result))
        return
    click.echo("{rollouts} rollouts on the {split} split of {data}, step {step}".format(**result))
    keys = list(result["baseline"])
    rows = [
        (name, *("diverged" if values[key] is None else f"{values[key]:.3e}" for key in keys))
        for name, values in ((result["model"], result), ("constant velocity", result["baseline"]))
    ]
    print_table(("", *(key.upper() for key in keys)), rows)


def main() -> None:
    run_command(_sphlearn, "sphlearn", "Interrupted. Checkpoints written so far are kept.")
