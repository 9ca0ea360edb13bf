"""The graph of a frame: what a model sees."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from sph import Box

Array = Any  # NumPy on the host, JAX inside a model


class Graph(NamedTuple):
    """Edges are sorted by receiver. Padding edges come last, and have the receiver N."""

    velocities: Array  # [N, history, dim] normalised, oldest first
    vectors: Array  # [N, 0 or 1, dim] the body force
    scalars: Array  # [N, any] speeds and distances to the bounds, where they are in use
    particle_type: Array  # [N]
    senders: Array  # [E]
    receivers: Array  # [E]
    displacement: Array  # [E, dim] receiver minus sender, over the radius


def neighbour_pairs(box: Box, position: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Senders and receivers of all nearest-image pairs within `radius`, self-pairs included."""
    tree = KDTree(
        box.wrap(position.astype(np.float64)), boxsize=np.multiply(box.size, box.periodic)
    )
    first, second = tree.query_pairs(radius, output_type="ndarray").T
    own = np.arange(len(position))
    senders, receivers = np.concatenate([own, first, second]), np.concatenate([own, second, first])
    order = np.argsort(receivers, kind="stable")
    return senders[order].astype(np.int32), receivers[order].astype(np.int32)


class EdgePadding:
    """Pads graphs to a size that only grows, since each new size is compiled anew."""

    def __init__(self) -> None:
        self._sizes: dict[int, int] = {}

    def __call__(self, graph: Graph) -> Graph:
        nodes, edges = len(graph.particle_type), len(graph.senders)
        if edges > self._sizes.get(nodes, 0):
            self._sizes[nodes] = edges + edges // 32 + 16
        padding = (0, self._sizes[nodes] - edges)
        return graph._replace(
            senders=np.pad(graph.senders, padding),
            receivers=np.pad(graph.receivers, padding, constant_values=nodes),
            displacement=np.pad(graph.displacement, (padding, (0, 0))),
        )
