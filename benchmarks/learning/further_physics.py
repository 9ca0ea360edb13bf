"""sphnet2 on flows with openings, motion, free bodies, surface tension, heat and mud.

    python -m benchmarks.learning.further_physics [CASE ...]

It has its defaults, and is set beside particles that keep their last velocity and temperature.
Datasets, runs and results are kept in the --out folder. After a change to the code, use a new one.
"""

from pathlib import Path

import click

from benchmarks.common.commands import benchmark, call
from benchmarks.common.tables import print_header, print_row
from benchmarks.learning.sphnet import measured, trained

CASES = ("wake2d", "sloshing2d", "surf2d", "stirred3d", "sheardrop2d", "convection2d", "mud2d")
COLUMNS = {  # the key of a result, its factor and its format
    "MSE20": ("mse20", 1, ".1e"),
    "Velocity error, %": ("velocity_error", 100, ".1f"),
    "Temperature error, %": ("predicted_temperature_error", 100, ".1f"),
}


def cell(value: float | None, factor: float, style: str) -> str:
    return "Diverges" if value is None else format(factor * value, style)


@benchmark(__doc__)
@click.argument("names", nargs=-1, type=click.Choice(CASES))
@click.option("--steps", default=1000, type=click.IntRange(1), help="Of each training.")
@click.option("--trajectories", default=6, type=click.IntRange(3), help="Of each dataset.")
@click.option("--dx", type=float, help="[default: each case's own]")
@click.option("--init", help="A run to fine-tune, in place of new weights.")
@click.option("--rollouts", default=8, help="The most to evaluate.")
@click.option("--out", type=click.Path(path_type=Path), default="runs/further-physics")
def main(
    names: tuple[str, ...],
    steps: int,
    trajectories: int,
    dx: float | None,
    init: str | None,
    rollouts: int,
    out: Path,
) -> None:
    print_header("Case", "Rollouts", *(x for name in COLUMNS for x in (name, "Its baseline")))
    for name in names or CASES:
        data = out / name
        call(
            "sphgen", name, "--out", data, "--trajectories", trajectories, *["--dx", dx] * bool(dx)
        )
        start = ("--init", init) if init else ("--model", "sphnet2")
        flags = *start, "--steps", steps, "--validation-rollouts", 2
        metrics = "--metrics", "mse,velocity", "--rollouts", rollouts
        found = measured(
            trained(data, "tuned" if init else "sphnet2", *flags), "evaluate", *metrics
        )
        cells = (
            cell(result[key], factor, style) if key in result else ""
            for key, factor, style in COLUMNS.values()
            for result in (found, found["baseline"])
        )
        print_row(name, found["rollouts"], *cells)


if __name__ == "__main__":
    main()
