"""Telling when a rollout has stopped being a flow."""

import math

import numpy as np

from datagen.internal import stays
from learn._inputs.arrays import Mask
from learn._simulator.trajectory import Trajectory
from sph import BlowUpError, Box
from sph.internal import squared_lengths

FASTEST = 10.0  # times the flow's top speed, for any particle: that is the solver's sound speed
FASTEST_ON_AVERAGE = 2.0  # the same for the root of the fluid's mean squared speed
DEEPEST = 1.0  # in dx: fluid that is deeper in a wall has passed the layer that a model sees
MOST_LOST = 0.05  # of the fluid

_TRAIN = "Train it for longer, with more --noise, or on flows more like this one"


class DivergedError(BlowUpError):
    """A rollout has become unphysical at `time`, and `particle` shows it.

    `trajectory` holds the sound frames before that time.
    """

    trajectory: Trajectory


def diverged(
    time: float, what: str, particle: int, is_relaxed: bool, relaxing: str = "may help too"
) -> DivergedError:
    """Return the error, still without its trajectory. `relaxing` says what --relax would do."""
    remedy = f"{_TRAIN}." if is_relaxed else f"{_TRAIN}; --relax 3 {relaxing}."
    return DivergedError(f"The model diverged at t = {time:.6g}: {what}. {remedy}", time, particle)


def require_sound(frames: Trajectory, is_relaxed: bool) -> Mask:
    """Refuse a last frame that is plainly no flow, and return which fluid is lost by then."""
    setting = frames._setting
    box = frames.box
    fluid = setting.flow.is_predicted
    if frames._marks:
        last = frames[-2:]
        fluid = fluid & stays(*last.particle_ids) & ~last.in_buffer[0]

    def failure(what: str, particle: np.integer, relaxing: str = "may help too") -> DivergedError:
        error = diverged(float(frames.times[-1]), what, int(particle), is_relaxed, relaxing)
        error.trajectory = frames[:-1]
        return error

    for name, values in {"position": frames.positions, **frames.fields}.items():
        is_finite = np.isfinite(values[-1]).reshape(len(fluid), -1)
        if not is_finite.all() and (broken := fluid & ~is_finite.all(axis=1)).any():
            particle = broken.argmax()
            raise failure(f"the {name} of particle {particle} has blown up", particle)

    def too_fast(who: str, square: float, how: str = "") -> DivergedError:
        speed = math.sqrt(square) / setting.flow.domain.frame_dt
        usual = f"the flow's top speed should be about {setting.speed:.3g}"
        return failure(f"{who} moves at {speed:.3g}{how}, and {usual}", particle)

    squares = squared_lengths(box.nearest_image(frames.positions[-1] - frames.positions[-2]))
    count = np.count_nonzero(fluid)
    if count < len(fluid):
        squares[~fluid] = 0
    particle = squares.argmax()
    top_step = setting.speed * setting.flow.domain.frame_dt
    if squares[particle] > (FASTEST * top_step) ** 2:
        raise too_fast(f"particle {particle}", squares[particle])
    if (mean := squares.sum() / max(1, count)) > (FASTEST_ON_AVERAGE * top_step) ** 2:
        raise too_fast("the fluid", mean, " on average")

    if all(box.periodic) and setting.flow.is_predicted.all():  # there is no wall to pass
        return frames._lost
    beyond = fluid & _beyond_walls(frames, box)
    lost = frames._lost | beyond
    if np.count_nonzero(lost) > MOST_LOST * count:
        what = f"{lost.sum()} of the {count} fluid particles have gone through walls"
        raise failure(what, beyond.argmax(), "keeps the fluid out of them")
    return lost


def _beyond_walls(frames: Trajectory, box: Box) -> Mask:
    """Mark what is deep in a wall in the last frame, or outside a box that is not periodic."""
    setting = frames._setting
    position = frames.positions[-1]
    if np.isnan(position).any():  # empty rows
        position = np.where(np.isnan(position), box.origin, position)
    margin = setting.flow.domain.radius
    beyond = np.zeros(len(position), bool)
    for along, (low, high), is_periodic in zip(position.T, box.bounds, box.periodic, strict=True):
        if not is_periodic:
            beyond |= (along < low - margin) | (along > high + margin)
    walls = ~setting.flow.is_predicted
    if setting.wall_depth and walls.any():
        depth = setting.wall_depth(position, float(frames.times[-1]))
        # In a closed box, the user may have put the walls elsewhere.
        if setting.traffic or (depth[walls] > -0.25).all():
            beyond |= depth > DEEPEST
    return beyond
