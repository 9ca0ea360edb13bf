"""The kinds of flow that have a free surface. Each function completes a sketch."""

import math

from datagen._corpus.sketch import OPENINGS, Entry, Sketch, rounded

FRAMES = 140
FILLED = 0.38  # the share of a tank. Flows of like size can share a compiled model
PISTON = 4  # what one adds to the length of a box
WATER = 1e-5  # a viscosity far below the one that the solver adds


def _tank(sketch: Sketch, fall: float, periodic: str = "", spare: int = 0) -> float:
    """Make a tank in which a `fall` gives a speed of 1, and return the gravity. Most hold water."""
    sketch.enclose(periodic, spare)
    gravity = rounded(0.5 / fall)
    sketch.keys |= {"force": [0, -gravity], "frames": FRAMES}
    if sketch.chance(0.6):
        sketch.keys |= {"viscosity": WATER, "walls": {"all": sketch.slip(0.75)}}
    else:
        sketch.set_viscosity(0.5, 100)
        sketch.keys["walls"] = {"all": sketch.slip(0.3)}
    return gravity


def _add_to_floor(sketch: Sketch, left: float, right: float) -> None:
    """Put a block, a mound or a ramp on the floor, somewhere between two shares of the width."""
    place = sketch.varied("place", left * sketch.width, right * sketch.width)
    size = max(4, sketch.between(0.1, 0.25) * sketch.height)
    block = {"from": [place, 0], "to": [f"{place} + {sketch.between(4, 10)}", rounded(size)]}
    shapes: list[Entry] = [
        {"box": block},
        {"box": block},
        {"circle": {"centre": [place, 0], "radius": rounded(size)}},
        {"where": f"y < {sketch.between(0.2, 0.8)} * (x - {place})"},
    ]
    sketch.add_obstacle(sketch.one_of(shapes))


def dam_break(sketch: Sketch) -> None:
    """A column of fluid that collapses"""
    height = sketch.between(0.55, 0.95) * (sketch.height - 6)
    _tank(sketch, height)
    width = rounded(min(0.6, FILLED * sketch.height / height) * sketch.width)
    top = sketch.varied("top", 0.85 * height, height)
    sketch.keys["fluid"] = [{"box": {"from": [0, 0], "to": [width, top]}}]
    if sketch.chance(0.2):
        sketch.keys["fluid"].append({"where": f"y < {sketch.between(2, 5)}"})
    if sketch.chance(0.6):
        _add_to_floor(sketch, width / sketch.width + 0.08, 0.8)
    if sketch.chance(0.4):
        sketch.keys["sound_speed"] = sketch.between(10, 14)


def splash(sketch: Sketch) -> None:
    """A lump of fluid that falls into a pool, or on the floor"""
    _tank(sketch, 0.7 * sketch.height)
    is_dry = sketch.chance(0.3)
    depth = 0 if is_dry else rounded(sketch.between(0.22, 0.32) * sketch.height)
    radius = sketch.between(0.7, 1) * min(0.4 * (sketch.height - depth), 0.3 * sketch.width)
    x = sketch.varied("across", radius + 2, sketch.width - radius - 2)
    lump = sketch.shape(x, rounded(sketch.height - radius - 2), radius)
    lump["velocity"] = [sketch.varied("throw", -0.5, 0.5), 0]
    sketch.keys["fluid"] = [lump] if is_dry else [{"where": f"y < {depth}"}, lump]
    if sketch.chance(0.4):
        sketch.keys["sound_speed"] = sketch.between(11, 15)


def waves(sketch: Sketch) -> None:
    """Waves, from a surface that is not level, a piston, or a tank that sways"""
    drive = sketch.one_of(["surface", "surface", "piston", "sway", "sway"])
    depth = rounded(sketch.between(0.85, 1.1) * FILLED * (sketch.height - 6))
    gravity = _tank(sketch, depth, spare=PISTON * (drive == "piston"))
    k = math.pi * sketch.one_of([1, 1, 2, 3]) / sketch.width
    frequency = math.sqrt(gravity * k * math.tanh(k * depth))
    swing = f"(1 - cos({sketch.varied('frequency', 0.7 * frequency, 1.3 * frequency)} * t))"
    surface = str(depth)
    if drive == "surface":
        height = sketch.spread(0.08, 0.5) * depth
        surface += f" + {sketch.varied('wave', height / 2, height)} * cos({rounded(k)} * x)"
    elif drive == "piston":
        stroke = sketch.spread(0.05, 0.2) * depth
        sketch.keys["walls"]["left"] = {"displacement": [f"{rounded(stroke)} * {swing}", 0]}
    else:
        stroke = sketch.spread(0.01, 0.04) * sketch.width
        sketch.keys["tank"] = {"displacement": [f"{rounded(stroke)} * {swing}", 0]}
    sketch.keys["fluid"] = [{"where": f"y < {surface}"}]
    if sketch.chance(0.3):
        _add_to_floor(sketch, 0.5, 0.75)


def stream(sketch: Sketch) -> None:
    """A layer that runs down a slope, or from an inlet"""
    depth = rounded(sketch.between(0.85, 1.1) * FILLED * (sketch.height - 6))
    is_fed = sketch.chance(0.65)
    gravity = _tank(sketch, depth, spare=OPENINGS) if is_fed else _tank(sketch, depth, "x")
    sketch.keys["fluid"] = [{"where": f"y < {depth}"}]
    if is_fed:
        inflow = {"inflow": [sketch.varied("mean_speed", 0.1, 0.4), 0]}
        sketch.keys["walls"] |= {"left": inflow, "right": "outflow"}
    else:
        sketch.keys["force"][0] = f"{gravity} * {sketch.varied('slope', 0.02, 0.12)}"
    place = sketch.varied("place", 0.3 * sketch.width, 0.5 * sketch.width)
    radius = rounded(max(3.5, sketch.between(0.2, 0.5) * depth))
    sketch.add_obstacle({"circle": {"centre": [place, 0], "radius": radius}})


def basin(sketch: Sketch) -> None:
    """Fluid that sloshes on a curved or a slanted floor"""
    _tank(sketch, 0.5 * sketch.height)
    across = f"abs(2 * x / {sketch.width} - 1)"
    floor = f"{sketch.between(0.4, 0.8) * sketch.height:.3g} * {across}^{sketch.between(1, 4)}"
    slips = sketch.keys["walls"]["all"] == "free-slip"
    sketch.add_obstacle({"where": f"y < {floor}", "free_slip": slips})
    level = rounded(sketch.between(0.45, 0.55) * sketch.height)
    rise = sketch.spread(0.15, 0.45) * sketch.height
    surface = f"{level} + {sketch.varied('rise', rise / 2, rise)} * (1 - 2 * x / {sketch.width})"
    sketch.keys["fluid"] = [{"where": f"y < {surface}"}]


def jet(sketch: Sketch) -> None:
    """A jet from a hole in a wall, above a pool or in it"""
    _tank(sketch, 0.8 * sketch.height, spare=OPENINGS // 2)
    depth = rounded(sketch.between(0.2, 0.3) * sketch.height)
    width = sketch.one_of([4, 5, 6, 7])
    low = round(sketch.between(0, 0.6) * sketch.height)
    inflow = [sketch.varied("mean_speed", 0.3, 0.6), 0]
    where = f"abs(y - {low + width / 2}) < {width / 2}"
    sketch.keys["walls"]["left"] = {"inflow": inflow, "where": where}
    sketch.keys["fluid"] = [{"where": f"y < {depth}"}]
