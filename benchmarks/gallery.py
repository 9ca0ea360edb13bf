"""The seven flows in one picture: python benchmarks/gallery.py

Each is simulated at its dataset's resolution, and docs/figures/flows.png is written anew.
"""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image

import cases
from datagen._pictures.colours import scale_of
from datagen._pictures.panel import Panel
from datagen._pictures.scene import Scene
from sph import Solver, State

OUT = Path(__file__).resolve().parents[1] / "docs" / "figures" / "flows.png"
SIZE, DPI = (15.4, 8.0), 115  # inches
PANELS = {  # the time, and the left, bottom, width and height of the panel in inches
    "tgv2d": (0.2, (0.2, 4.35, 3.3, 2.9)),
    "rpf2d": (4.0, (3.6, 4.35, 2.2, 2.9)),
    "ldc2d": (10.0, (5.9, 4.35, 3.1, 2.9)),
    "dam2d": (6.45, (9.2, 4.35, 6.1, 2.9)),
    "tgv3d": (1.0, (0.2, 0.15, 3.3, 3.3)),
    "rpf3d": (3.0, (3.6, 0.15, 2.2, 3.3)),
    "ldc3d": (6.0, (5.9, 0.15, 3.1, 3.3)),
}


def simulate(case: cases.Case, time: float) -> State:
    solver = Solver(case.scheme(), engine="cpu", threads=1)
    return solver.advance(case.start(0, solver), round(time / case.dt))


def draw(axes: Axes, case: cases.Case, state: State) -> None:
    stored = case.stored()
    position, speed = state.position[stored], np.linalg.norm(state.velocity[stored], axis=1)
    bounds = np.column_stack([np.zeros(case.dim), case.box.size])
    scene = Scene(position, state.particle_type[stored], bounds, case.dx)
    Panel(axes, scene, scale_of("speed", [speed[scene.fluid]])).show(position, speed)
    axes.set_axis_off()
    for label in list(axes.texts):
        label.remove()


def main() -> None:
    figure = Figure(figsize=SIZE, dpi=DPI)
    inches = np.tile(SIZE, 2)
    for name, (time, place) in PANELS.items():
        case = cases.get(name)
        draw(figure.add_axes(tuple(place / inches), anchor="N"), case, simulate(case, time))
        x, y = np.divide((place[0] + place[2] / 2, place[1] + place[3] + 0.12), SIZE)
        figure.text(x, y + 0.25 / SIZE[1], name, ha="center", size=17, weight="bold")
        figure.text(x, y, case.title, ha="center", size=13, color="0.25")
    key = figure.add_axes(tuple((10.4, 1.8, 3.6, 0.2) / inches))
    bar = figure.colorbar(ScalarMappable(Normalize(0, 1)), key, orientation="horizontal")
    bar.set_ticks([0, 1], labels=["at rest", "fastest"], size=13)
    key.set_title("Speed, within each flow", size=13)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    image.quantize(256, Image.Quantize.MEDIANCUT).save(OUT, optimize=True)
    print(f"{OUT} has {OUT.stat().st_size / 1000:.0f} kB.")


if __name__ == "__main__":
    main()
