"""The kinds of flow that fill their box. Each function completes a sketch."""

import math

from datagen._corpus.sketch import OPENINGS, Entry, Sketch, rounded

FRAMES = 100
SPIN_UP = 60  # the time in which a force brings a thin fluid to a speed of about 1


def vortices(sketch: Sketch) -> None:
    """Vortices that decay in a periodic box"""
    sketch.enclose(periodic="xy")
    sketch.set_viscosity(1, 40)
    along_x, along_y = sketch.eddies(1, sketch.one_of([2, 2, 3, 4]))
    drift = sketch.between(-0.5, 0.5) if sketch.chance(0.3) else 0
    sketch.keys |= {"velocity": [f"{drift} + {along_x}", along_y], "frames": FRAMES // 2}


def forced(sketch: Sketch) -> None:
    """A periodic box with a force that varies in space"""
    sketch.enclose(periodic="xy")
    viscosity = sketch.set_viscosity(0.15, 6)
    axis = sketch.one_of([0, 1])
    side = sketch.keys["box"][axis]
    size = rounded(max(viscosity * (2 * math.pi / side) ** 2, 0.3 / SPIN_UP))
    if sketch.chance(0.4):
        force = sketch.eddies(size, 2)
    else:
        wave = f"sin(2 * pi * ({'xy'[axis]} / {side} + {sketch.varied('phase', 0, 1)}))"
        force = ["0", "0"]
        force[1 - axis] = f"{size} * tanh({sketch.spread(1, 30)} * {wave})"
    sketch.keys |= {"force": force, "speed": 1.2, "frames": FRAMES}
    if sketch.chance(0.4):
        sketch.keys["velocity"] = sketch.eddies(0.4, 2)


def channel(sketch: Sketch) -> None:
    """A periodic channel that a force or a wall drives"""
    sketch.enclose(periodic="x")
    viscosity = sketch.set_viscosity(0.1, 10)
    sketch.keys |= {"walls": {"bottom": "no-slip", "top": sketch.slip(0.2)}, "frames": FRAMES}
    slides = sketch.chance(0.3)
    if slides:
        sketch.keys["walls"]["top"] = {"velocity": [1, 0]}
    if not slides or sketch.chance(0.5):
        size = max(8 * viscosity / sketch.height**2, 0.3 / SPIN_UP)
        sketch.keys["force"] = [sketch.varied("drive", 0.6 * size, size), 0]
    sketch.scatter_obstacles(sketch.one_of([0, 1, 1, 2]))


def array(sketch: Sketch) -> None:
    """A force that drives fluid through a periodic array"""
    sketch.enclose(periodic="xy")
    viscosity = sketch.set_viscosity(0.2, 10)
    size = rounded(max(15 * viscosity / sketch.least_side**2, 0.3 / SPIN_UP))
    angle = sketch.varied("heading", 0, sketch.between(0.1, 1.5))
    force = [f"{size} * cos({angle})", f"{size} * sin({angle})"]
    sketch.keys |= {"force": force, "frames": FRAMES}
    sketch.scatter_obstacles(sketch.one_of([1, 2, 3]), free_slip=sketch.chance(0.1))


def cavity(sketch: Sketch) -> None:
    """A closed box with sliding walls"""
    sketch.enclose()
    sketch.set_viscosity(0.3, 20)
    walls = {"top": {"velocity": [sketch.varied("lid", 0.7, 1), 0]}}
    if sketch.chance(0.3):
        walls["bottom"] = {"velocity": [sketch.varied("floor_speed", -1, 1), 0]}
    sketch.keys |= {"walls": walls, "frames": FRAMES}
    if sketch.least_side > 25:
        sketch.scatter_obstacles(sketch.one_of([0, 0, 1]))


def stirred(sketch: Sketch) -> None:
    """A closed box in which a body spins or swings"""
    sketch.enclose()
    sketch.set_viscosity(0.5, 20)
    radius = max(3.5, sketch.between(0.14, 0.26) * sketch.least_side)
    body = sketch.shape(sketch.width / 2, sketch.height / 2, radius)
    pace = sketch.varied("pace", 0.5, 0.8)
    if sketch.chance(0.5):
        body["spin"] = f"{pace} / {rounded(radius)} * tanh(t / 10)"
    else:
        stroke = rounded(min(sketch.between(4, 12), sketch.width / 2 - radius - 4) / 2)
        body["displacement"] = [f"{stroke} * (1 - cos({pace} * t / {2 * stroke}))", 0]
    sketch.add_obstacle(body)
    sketch.keys |= {"walls": sketch.slip(0.25), "frames": FRAMES}


def throughflow(sketch: Sketch) -> None:
    """A channel with an inlet and an outlet"""
    sketch.enclose(spare=OPENINGS)
    sketch.set_viscosity(1, 25)
    slip = sketch.slip(0.3)
    profile = 1 if slip == "free-slip" else f"6 * y * ({sketch.height} - y) / {sketch.height}^2"
    inflow = [f"{sketch.varied('mean_speed', 0.35, 0.55)} * {profile}", 0]
    walls = {"all": slip, "left": {"inflow": inflow}, "right": "outflow"}
    sketch.keys |= {"walls": walls, "frames": FRAMES}
    radius = max(3, sketch.between(0.08, 0.16) * sketch.height)
    place = sketch.varied("place", 0.42 * sketch.height, 0.58 * sketch.height)
    sketch.add_obstacle(sketch.shape(rounded(0.35 * sketch.width), place, radius))


def drum(sketch: Sketch) -> None:
    """A round vessel that turns, or in which a body does"""
    sketch.enclose()
    sketch.set_viscosity(0.2, 15)
    x, y = sketch.width / 2, sketch.height / 2
    outer = rounded(sketch.least_side / 2 - sketch.between(0, 1))
    inner = rounded(max(3.5, sketch.between(0.2, 0.45) * outer))
    vessel: Entry = {"circle": {"centre": [x, y], "radius": outer}}
    off_centre = sketch.between(0, 1) * (outer - inner - 5)
    body = sketch.shape(rounded(x + off_centre), y, inner)
    turned, radius = (body, inner) if sketch.chance(0.65) else (vessel, outer)
    turned["spin"] = f"{sketch.varied('pace', 0.6, 0.9)} / {radius}"
    if sketch.chance(0.5):
        turned["spin"] += " * tanh(t / 10)"
    sketch.add_obstacle(body)
    sketch.keys |= {"container": vessel, "frames": FRAMES}


def layers(sketch: Sketch) -> None:
    """Two fluids in a closed box, of which the heavy one sinks"""
    sketch.enclose()
    sketch.set_viscosity(1, 20)
    ratio = sketch.spread(1.2, 3)
    gravity = rounded(0.7 * (ratio + 1) / (ratio - 1) / sketch.height)
    if sketch.chance(0.5):
        where = f"x < {sketch.varied('gate', 0.3 * sketch.width, 0.6 * sketch.width)}"
    else:
        k = rounded(math.pi * sketch.one_of([1, 2, 3]) / sketch.width)
        bend = sketch.varied("bend", 0.08 * sketch.height, 0.2 * sketch.height)
        where = f"y > {sketch.height / 2} + {bend} * cos({k} * x)"
    heavy = {"where": where, "density": ratio}
    heavy["viscosity"] = f"{sketch.spread(0.5, 3)} * {sketch.keys['viscosity']}"
    sketch.keys |= {"force": [0, -gravity], "fluid": [{"density": 1}, heavy]}
    sketch.keys |= {"walls": sketch.slip(0.3), "frames": FRAMES}
