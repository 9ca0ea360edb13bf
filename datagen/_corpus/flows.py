"""The case file of each flow of a corpus. It depends only on the seed, the scale and its number."""

from typing import NamedTuple

import numpy as np

import cases
from datagen._corpus import filled, surface
from datagen._corpus.sketch import Entry, Sketch, rounded
from sph import SphlabError

TRAJECTORIES = 7  # of which five are for training: no other count leaves it so large a share
MOST_DRAWS = 20
OWN_FRAMES = 0.4  # the share of flows that set the time between frames
FRAME_FACTORS = (0.4, 1.6)  # of that time, over the default

# The sides of the boxes, in dx, from small to large. A model is compiled once for each.
SQUARE, WIDE, MEDIUM, LARGE = (37, 37), (62, 22), (77, 42), (107, 62)
TANK, DEEP_TANK, LONG_TANK = (82, 47), (57, 77), (172, 67)

# The kinds take turns in this order, and each goes through its boxes from round to round.
KINDS = (
    (filled.vortices, (SQUARE, SQUARE, MEDIUM, SQUARE, WIDE, LARGE)),
    (surface.dam_break, (TANK, TANK, LONG_TANK, TANK, DEEP_TANK)),
    (filled.channel, (WIDE, SQUARE, MEDIUM, WIDE, SQUARE)),
    (surface.waves, (TANK, TANK, DEEP_TANK, TANK, LONG_TANK, TANK)),
    (filled.cavity, (SQUARE, SQUARE, WIDE, MEDIUM, SQUARE, LARGE)),
    (filled.forced, (SQUARE, WIDE, MEDIUM, SQUARE, LARGE)),
    (surface.splash, (TANK, TANK, DEEP_TANK)),
    (filled.array, (SQUARE, WIDE, SQUARE, MEDIUM, LARGE)),
    (surface.dam_break, (TANK, TANK, DEEP_TANK, LONG_TANK)),
    (filled.stirred, (SQUARE, SQUARE, MEDIUM)),
    (surface.stream, (TANK, TANK, TANK, LONG_TANK)),
    (filled.throughflow, (MEDIUM,)),
    (filled.vortices, (SQUARE, SQUARE, SQUARE, MEDIUM)),
    (surface.dam_break, (TANK, LONG_TANK, TANK, TANK)),
    (surface.waves, (TANK, TANK, TANK, DEEP_TANK)),
    (filled.cavity, (SQUARE, MEDIUM, SQUARE, SQUARE)),
    (filled.drum, (SQUARE, SQUARE, MEDIUM)),
    (surface.basin, (TANK, TANK, DEEP_TANK, TANK)),
    (filled.layers, (SQUARE, WIDE, SQUARE, MEDIUM)),
    (surface.jet, (TANK,)),
)


class Flow(NamedTuple):
    name: str  # its number and its kind
    keys: Entry  # of its case file


def flow_of(number: int, seed: int, scale: int = 1) -> Flow:
    """Draw a flow with `scale` times the usual sides, and again where it would be refused."""
    round_number, turn = divmod(number, len(KINDS))
    kind, boxes = KINDS[turn]
    name = f"{number:03d}-{kind.__name__.replace('_', '-')}"
    rng = np.random.default_rng([seed, number])
    width, height = boxes[round_number % len(boxes)]
    for _ in range(MOST_DRAWS):
        sketch = Sketch((scale * width, scale * height), rng)
        kind(sketch)
        keys = {"title": kind.__doc__, **sketch.keys, "trajectories": TRAJECTORIES}
        try:
            case = cases.load(keys)
        except SphlabError as error:
            refusal = error
            continue
        if sketch.chance(OWN_FRAMES):
            keys["frame_dt"] = rounded(case.frame_dt * sketch.spread(*FRAME_FACTORS))
        return Flow(name, keys)
    raise SphlabError(f"No draw of {name} can be simulated: {refusal} Choose another --seed.")
