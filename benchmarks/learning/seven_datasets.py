"""Any model on the paper's seven datasets, beside the paper's best MSE20.

    python -m benchmarks.learning.seven_datasets [DATASET ...] [--model NAME] [--flags "..."]

It generates each dataset, trains on it for a fixed number of steps or for --minutes, and evaluates
every test rollout. The 2D datasets have the paper's size. tgv3d has 100 of its 400 trajectories,
and rpf3d and ldc3d 2003 frames after their whole warm-up, unless they are --whole.

Datasets, runs and results are kept in the --out folder, so the same command goes on after an
interruption. After a change to the code, delete its runs. Each result also stands in results.json
there. The exit status is 1 if the paper's best is not beaten, or a training takes over 30 minutes.
"""

import csv
import json
import shlex
import sys
from pathlib import Path
from typing import Any, NamedTuple

import click

from benchmarks.common.commands import benchmark, call
from benchmarks.common.tables import marked, print_header, print_row
from benchmarks.learning.sphnet import measured, trained
from sphlab_support.hardware import available_cores, processor_name
from sphlab_support.writing import write_atomically


class Entry(NamedTuple):
    best: float  # MSE20 in Toshev et al. (NeurIPS 2023), after 500,000 steps on a GPU
    steps: int
    tiny_dx: float
    size: tuple[object, ...] = ()


DATASETS = {
    "tgv2d": Entry(4.4e-6, 3000, 0.1),
    "rpf2d": Entry(3.3e-6, 3000, 0.125),
    "ldc2d": Entry(1.4e-5, 3000, 0.1),
    "dam2d": Entry(3.3e-5, 10_000, 0.125),
    "tgv3d": Entry(5.2e-3, 4000, 0.7854, ("--trajectories", 100)),
    "rpf3d": Entry(1.8e-5, 1500, 0.08333, ("--frames", 2003)),
    "ldc3d": Entry(4.0e-5, 1500, 0.08333, ("--frames", 2003)),
}
TINY = ("--trajectories", 3, "--frames", 26, "--warmup", 0)
MOST_MINUTES = 30


def generated(name: str, out: Path, size: str) -> Path:
    entry = DATASETS[name]
    flags = {"usual": entry.size, "whole": (), "tiny": ("--dx", entry.tiny_dx, *TINY)}[size]
    data = out / (name if flags == entry.size else f"{name}-{size}")
    call("sphgen", name, "--out", data, *flags)
    return data


def minutes_of(run: Path) -> float:
    with (run / "history.csv").open(encoding="utf-8", newline="") as file:
        return max(float(row["seconds"]) for row in csv.DictReader(file)) / 60


def result_on(data: Path, model: str, flags: list[object]) -> dict[str, Any]:
    run = trained(data, Path(model).name.replace(":", "-"), "--model", model, *flags)
    own = ("--model", model) if ":" in model else ()
    found = measured(run, "evaluate", "--metrics", "mse", *own)
    return {
        "run": run.name,
        "dataset": data.name,
        "flags": shlex.join(map(str, flags)),
        **{key: found[key] for key in ("model", "step", "rollouts", "mse5", "mse20")},
        "baseline": found["baseline"]["mse20"],
        "minutes": minutes_of(run),
        "hardware": f"{available_cores()} cores of {processor_name()}",
    }


def record(path: Path, result: dict[str, Any]) -> None:
    """Add a run's result to the file. One that is there already keeps the hardware that made it."""
    results = json.loads(path.read_text("utf-8")) if path.exists() else {}
    write_atomically(path, json.dumps({result["run"]: result} | results, indent=1).encode())


@benchmark(__doc__)
@click.argument("datasets", nargs=-1, type=click.Choice(list(DATASETS)))
@click.option("--model", "models", multiple=True, default=["sphnet2"], help="Repeat it for more.")
@click.option("--minutes", type=float, help="Of each training, in the place of its steps.")
@click.option("--flags", default="", help="Further ones of `sphlearn train`, in quotes.")
@click.option("--whole", "size", flag_value="whole", help="Give the 3D datasets the paper's size.")
@click.option("--tiny", "size", flag_value="tiny", help="Only try it: two steps on coarse data.")
@click.option("--out", type=click.Path(path_type=Path), default="runs/seven-datasets")
def main(
    datasets: tuple[str, ...],
    models: tuple[str, ...],
    minutes: float | None,
    flags: str,
    size: str | None,
    out: Path,
) -> None:
    is_tiny = size == "tiny"
    titles = "Minutes", "Step kept", "Test rollouts", "MSE20", "Constant velocity"
    print_header("Dataset", "Model", *titles, "The paper's best")
    misses = 0
    for name in datasets or DATASETS:
        best, steps, *_ = DATASETS[name]
        data = generated(name, out, size or "usual")
        budget = ["--minutes", minutes] if minutes else ["--steps", 2 if is_tiny else steps]
        for model in models:
            found = result_on(data, model, [*budget, *shlex.split(flags)])
            record(out / "results.json", found)
            error = found["mse20"]
            is_met = is_tiny or (error is not None and error < best)
            is_in_time = round(found["minutes"]) <= MOST_MINUTES
            misses += not (is_met and is_in_time)
            print_row(
                *(found["dataset"], found["model"]),
                marked(f"{found['minutes']:.1f}", is_in_time),
                *(found["step"], found["rollouts"]),
                marked("diverged" if error is None else f"{error:.2e}", is_met),
                f"{found['baseline']:.2e}",
                "" if is_tiny else f"{best:.1e}",
            )
    sys.exit(bool(misses))


if __name__ == "__main__":
    main()
