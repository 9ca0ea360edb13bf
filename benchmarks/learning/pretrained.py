"""pretrained-2d on flows that it has not seen: python -m benchmarks.learning.pretrained [PART ...]

shipped: six of the shipped cases. large: flows with ten times the particles that are usual in its
corpus. random: 40 flows of a corpus with another seed. larger: ten such flows with sides four times
as long. These compare `sphlearn simulate` with `sphgen run` over 60 predicted frames. tuning: 300
steps of fine-tuning, beside 3000 from scratch. The exit status is 1 if a limit is missed.

Datasets and runs are kept in the --out folder. After a change to the code, use a new one.
"""

import sys
from pathlib import Path
from typing import Any

import click
import numpy as np

import cases
import datagen
import learn
import sph
from benchmarks.common.commands import benchmark
from benchmarks.common.tables import marked, print_header, print_row
from benchmarks.learning.sphnet import trained
from benchmarks.learning.unseen_flows import START_FRAMES, series_of
from datagen._corpus.flows import flow_of

FRAMES = 60
RANDOM_FLOWS = 40
LARGER_FLOWS, LARGER_SCALE = 10, 4
LIMIT, LIMIT_WITH_A_SURFACE = 0.1, 0.2  # of the energy's error, over the solver's peak
TUNING_STEPS, SCRATCH_STEPS = 300, 3000
SHIPPED = ("tgv2d", "rpf2d", "ldc2d", "dam2d", "cylinders2d", "obstacle2d")

# In metres, kilograms and seconds.
OIL = {"density": 900, "viscosity": 0.09}
WATER = {"density": 1000, "viscosity": 1e-3, "force": [0, -9.81], "walls": "free-slip"}
LARGE: dict[str, dict[str, Any]] = {
    "Two shear layers": OIL
    | {
        "box": [0.14, 0.14],
        "periodic": True,
        "dx": 1e-3,
        "velocity": ["0.5 * tanh(4 * sin(2 * pi * y / 0.14))", "0.05 * sin(2 * pi * x / 0.14)"],
    },
    "A cavity with a post": OIL
    | {
        "box": [0.16, 0.1],
        "dx": 1e-3,
        "walls": {"top": {"velocity": [0.3, 0]}},
        "obstacles": [{"circle": {"centre": [0.1, 0.07], "radius": 0.012}}],
    },
    "A channel with a wedge": OIL
    | {
        "box": [0.24, 0.07],
        "periodic": ["x"],
        "dx": 1e-3,
        "force": [0.5, 0],
        "obstacles": [{"polygon": [[0.08, 0], [0.14, 0], [0.14, 0.03]]}],
    },
    "A dam break up a ramp": WATER
    | {
        "box": [3, 1.5],
        "dx": 0.01,
        "fluid": [{"box": {"from": [0, 0], "to": [1.3, 1.2]}}],
        "obstacles": [{"where": "y < 0.4 * (x - 1.6)"}],
    },
    "A standing wave": WATER
    | {"box": [2, 1.1], "dx": 0.01, "fluid": [{"where": "y < 0.8 + 0.12 * cos(pi * x)"}]},
}
NEW_FLOWS: dict[str, dict[str, Any]] = {
    "Oil between two cylinders": OIL
    | {
        "container": {"circle": {"centre": [0, 0], "radius": 0.022}},
        "dx": 1e-3,
        "parameters": {"turning": [20, 30]},
        "obstacles": [{"circle": {"centre": [0.005, 0], "radius": 0.008}, "spin": "turning"}],
        "frames": 80,
    },
    "Water in a bowl": WATER
    | {
        "container": {"circle": {"centre": [0, 0], "radius": 0.3}},
        "dx": 0.01,
        "parameters": {"tilt": [0.3, 0.6]},
        "fluid": [{"where": "y < tilt * x"}],
        "frames": 130,
    },
}


def print_energy_error(title: str, case: cases.Case, run: Path, out: Path) -> bool:
    """Print the largest error of the kinetic energy in any frame, over the solver's peak."""
    options: dict[str, Any] = {"until": (START_FRAMES - 1 + FRAMES) * case.frame_dt}
    options["recipe"] = "accurate"
    name = title.lower().replace(" ", "-")
    true = series_of(datagen.run(case, out / "by-the-solver" / name, **options), "kinetic_energy")
    limit = LIMIT_WITH_A_SURFACE if case.scheme("accurate").free_surface else LIMIT
    try:
        predicted = learn.simulate(run, case, out / f"by-{run.name}" / name, **options)
        errors = series_of(predicted, "kinetic_energy") - true
        worst = errors[np.abs(errors).argmax()] / true.max()
    except sph.BlowUpError:
        worst = np.inf
    text = f"{100 * worst:+.1f}" if np.isfinite(worst) else "Diverges"
    is_met = bool(abs(worst) <= limit)
    print_row(title, f"{case.drawn(0).stored().sum():,}", text, marked(f"{100 * limit:g}", is_met))
    return is_met


def of_cases(chosen: dict[str, cases.Case], run: Path, out: Path) -> bool:
    print_header("Flow", "Particles", "Error of the energy, %", "Limit")
    verdicts = [print_energy_error(title, case, run, out) for title, case in chosen.items()]
    return all(verdicts)


def of_shipped(run: Path, out: Path) -> bool:
    return of_cases({name: cases.get(name) for name in SHIPPED}, run, out)


def of_large(run: Path, out: Path) -> bool:
    return of_cases({title: cases.load(keys) for title, keys in LARGE.items()}, run, out)


def of_random(run: Path, out: Path, count: int = RANDOM_FLOWS, scale: int = 1) -> bool:
    flows = (flow_of(number, seed=1, scale=scale) for number in range(count))
    chosen = {flow.name: cases.load(flow.keys) for flow in flows}
    return of_cases(chosen, run, out / f"scale-{scale}")


def of_larger(run: Path, out: Path) -> bool:
    return of_random(run, out, LARGER_FLOWS, LARGER_SCALE)


def of_tuning(run: Path, out: Path) -> bool:
    titles = f"Tuned for {TUNING_STEPS} steps", f"{SCRATCH_STEPS} steps from scratch"
    print_header("MSE20, in dx²", "Not tuned", *titles)
    verdicts = []
    for title, keys in NEW_FLOWS.items():
        case = cases.load(keys)
        data = datagen.generate(case, out / title.lower().replace(" ", "-"), trajectories=16)
        tuned = trained(data, "tuned", "--init", run, "--steps", TUNING_STEPS)
        scratch = trained(data, "scratch", "--model", "sphnet2", "--steps", SCRATCH_STEPS)
        results = (learn.evaluate(x, data, metrics="mse") for x in (run, tuned, scratch))
        before, after, rival = (float(x["mse20"] or "inf") / case.dx**2 for x in results)
        verdicts.append(after < rival)
        print_row(title, f"{before:.2g}", marked(f"{after:.2g}", verdicts[-1]), f"{rival:.2g}")
    return all(verdicts)


PARTS = {
    "shipped": of_shipped,
    "large": of_large,
    "random": of_random,
    "larger": of_larger,
    "tuning": of_tuning,
}


@benchmark(__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--run", type=click.Path(path_type=Path), default="pretrained-2d", help="To judge.")
@click.option("--out", type=click.Path(path_type=Path), default="runs/pretrained")
def main(parts: tuple[str, ...], run: Path, out: Path) -> None:
    verdicts = [PARTS[part](run, out) for part in parts or PARTS]
    sys.exit(not all(verdicts))


if __name__ == "__main__":
    main()
