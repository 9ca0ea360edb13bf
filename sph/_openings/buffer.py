"""Keeping the buffer beyond an inlet or an outlet full. All depths here are in dx."""

from functools import lru_cache

import numpy as np

from sph._model.openings import Inlet, Outlet, Port, Scalars, Vectors, given_at, is_steady
from sph._model.scheme import Scheme
from sph._openings.lanes import NO_LANE, lane_map
from sph._openings.rows import Arrays, Newcomers, nearest, of_fluid

SHALLOW = 4.5  # how deep a buffer is kept where the fluid leaves
DEEP = 7.0  # and where it enters
FIRST = 0.5  # the depth of the first particle in a lane that was empty
SOUND = 3.0  # up to this depth, no particle has felt that the buffer ends
CROWDED = 0.85  # no particle is put into a gap so near another
KIN = 2.0  # a new particle moves like its nearest neighbour only if that is so near
GOLDEN = 0.6180339887  # whose multiples fill an interval most evenly


def _given(port: Port, time: float) -> np.ndarray:
    """Return what a port gives on its lanes."""
    return _steadily_given(port) if is_steady(port) else given_at(port, port.points, time)


@lru_cache(32)
def _steadily_given(port: Port) -> np.ndarray:
    return given_at(port, port.points, 0.0)


class Buffer:
    """The particles in the `rows` beyond a port, lane by lane. Its methods change the `arrays`."""

    def __init__(
        self, scheme: Scheme, port: Port, arrays: Arrays, rows: np.ndarray, time: float
    ) -> None:
        self._scheme = scheme
        self._port = port
        self._arrays = arrays
        self._time = time
        self._everyone = rows
        self._points = port.points

        position = arrays["position"].take(rows, 0)
        lane = lane_map(port, scheme.box, scheme.dx).lane_of(position)
        counts = lane != NO_LANE
        for other in scheme.openings:
            if other.axis != port.axis:  # a corner belongs to neither
                counts &= other.depth(position) < scheme.dx
        depth = port.depth(position) / scheme.dx
        order = np.flatnonzero(counts)[np.lexsort((depth[counts], lane[counts]))]
        # The members of all lanes in turn, each from the plane outwards.
        self._rows, self._lane, self._depth = rows[order], lane[order], depth[order]
        lengths = np.bincount(self._lane, minlength=len(self._points))
        self._is_used = lengths > 0
        self._ends = lengths.cumsum()
        self._starts = self._ends - lengths

    def newcomers(self) -> Newcomers:
        """Return the particles that the lanes lack."""
        port, arrays, used = self._port, self._arrays, self._is_used
        is_fed = self._is_fed(0.0)
        parent, is_alone = self._parents(is_fed & ~used)
        density = arrays["density"][parent]
        density[is_alone] = self._rest_density(parent[is_alone])
        last = np.full(len(used), FIRST - 1)
        spacing = np.ones(len(used))
        if isinstance(port, Inlet):
            velocity = _given(port, self._time).copy()
            if port.nozzle:
                velocity[:, np.arange(velocity.shape[1]) != port.axis] = 0
            if port.areas:
                spacing /= port.areas
            # Lanes start off the lattice, so that they do not all deliver at once.
            stagger = (GOLDEN * np.arange(len(used)) + 0.5) % 1 - 0.5
            last += 0.98 * stagger * (velocity[:, port.axis] != 0)
            enters = port.outward * velocity[:, port.axis] <= 0
        else:
            velocity = arrays["velocity"][parent] * ~is_alone[:, None]
            velocity[used] = arrays["velocity"][self._rows[self._starts[used]]]
            enters = port.outward * velocity[:, port.axis] <= 0
            is_fed = self._is_fed(enters * velocity[:, port.axis])
            grazes = 2 * velocity[:, port.axis] ** 2 < np.square(velocity).sum(axis=1)
            self._follow((enters | grazes) & is_fed, velocity)
            spacing = self._rest_density(parent) / density
            self._space_evenly(enters & is_fed, spacing)
        last[used] = self._depth[self._ends[used] - 1]

        wanted = np.where(enters, DEEP, np.where(last < SOUND - 1, SHALLOW, last))
        lacking = (is_fed * np.maximum(wanted - last, 0) / spacing).astype(int)
        lane = np.repeat(np.arange(len(used)), lacking)
        number = 1 + np.arange(len(lane)) - np.repeat(lacking.cumsum() - lacking, lacking)
        depth = last[lane] + number * spacing[lane]
        position = self._points[lane]
        position[:, port.axis] += port.outward * self._scheme.dx * depth
        has_room = self._has_room(position, is_gap=~(used & enters)[lane])
        lane = lane[has_room]
        return Newcomers(parent[lane], position[has_room], velocity[lane], density[lane])

    def _is_fed(self, inward_speed: Scalars | float) -> np.ndarray:
        """Mark the lanes with fluid behind them.

        Under a free surface, an outlet's need a pressure that is enough for their speed.
        """
        scheme = self._scheme
        if isinstance(self._port, Outlet) and scheme.free_surface:
            needed = 0.5 * scheme.reference_density * inward_speed**2
            return _given(self._port, self._time) > needed
        return np.ones(len(self._points), bool)

    def _parents(self, is_new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the row that each lane's newcomers are copies of, and whether that is far away.

        It is the lane's last particle, or for a new lane the nearest of any.
        """
        parent = np.zeros(len(is_new), int)
        parent[self._is_used] = self._rows[self._ends[self._is_used] - 1]
        is_alone = np.zeros(len(is_new), bool)
        if is_new.any():
            others = self._everyone if self._everyone.size else of_fluid(self._arrays)
            parent[is_new], distance = nearest(self._arrays, others, self._points[is_new])
            is_alone[is_new] = distance > KIN * self._scheme.dx
        return parent, is_alone

    def _rest_density(self, rows: np.ndarray) -> Scalars:
        scheme = self._scheme
        densities = np.array([scheme.reference_density, *(x.density for x in scheme.phases)])
        return densities[self._arrays["phase"][rows] if "phase" in self._arrays else 0 * rows]

    def _follow(self, lanes: np.ndarray, velocity: Vectors) -> None:
        """Give all particles of some lanes one velocity, so that they neither jam nor part."""
        chosen = lanes[self._lane] & (self._depth > 1)
        self._arrays["velocity"][self._rows[chosen]] = velocity[self._lane[chosen]]

    def _space_evenly(self, lanes: np.ndarray, spacing: Scalars) -> None:
        """Space the far particles of some lanes. The last lag, since walls brake them unopposed."""
        sound = np.bincount(self._lane, self._depth < SOUND, len(lanes)).astype(int)
        anchor = (self._starts + np.maximum(sound - 1, 0))[self._lane]
        rank = np.arange(len(self._lane)) - anchor
        chosen = lanes[self._lane] & (rank > 0)
        even = self._depth[anchor] + rank * spacing[self._lane]
        self._depth[chosen] = np.minimum(even[chosen], DEEP + 1)
        port = self._port
        level = port.level + port.outward * self._scheme.dx * self._depth[chosen]
        self._arrays["position"][self._rows[chosen], port.axis] = level

    def _has_room(self, position: Vectors, *, is_gap: np.ndarray) -> np.ndarray:
        """Mark the new particles that are clear of the old, as those that extend a lane are."""
        has_room = ~is_gap | (not self._everyone.size)
        if not has_room.all():
            _, distance = nearest(self._arrays, self._everyone, position[is_gap])
            has_room[is_gap] = distance > CROWDED * self._scheme.dx
        return has_room
