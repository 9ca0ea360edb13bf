"""The graph network simulator of Sanchez-Gonzalez et al., ICML 2020."""

import haiku as hk
import jax
import jax.numpy as jnp

from learn._features import PARTICLE_TYPES
from learn._graph import Graph
from learn._networks import layers

EMBEDDING = 16


def _normed(x: jax.Array, name: str) -> jax.Array:
    return hk.LayerNorm(-1, create_scale=True, create_offset=True, name=f"{name}_norm")(x)


def _block(x: jax.Array, width: int, name: str) -> jax.Array:
    return _normed(hk.nets.MLP([width, width], name=name)(x), name)


class MessagePassing(hk.Module):
    """m = MLP(sender, receiver, edge); node += MLP(node, sum of incoming m); edge += m."""

    def __call__(self, graph: Graph, nodes: jax.Array, edges: jax.Array) -> tuple[jax.Array, ...]:
        width = nodes.shape[1]
        hidden = layers.edge_linear(graph, nodes, edges, (3 * width) ** -0.5)
        messages = _normed(hk.Linear(width, name="message")(jax.nn.relu(hidden)), "message")
        incoming = layers.received(graph, messages)
        return nodes + _block(jnp.hstack([nodes, incoming]), width, "node"), edges + messages


def gns(graph: Graph, depth: int, width: int) -> jax.Array:
    """Encode, pass messages `depth` times, and decode."""
    count, _, dim = graph.velocities.shape
    embedded = hk.Embed(PARTICLE_TYPES, EMBEDDING, name="type")(graph.particle_type)
    vectors = jnp.hstack([graph.velocities, graph.vectors]).reshape(count, -1)
    distance = jnp.linalg.norm(graph.displacement, axis=1, keepdims=True)
    nodes = _block(jnp.hstack([vectors, graph.scalars, embedded]), width, "node_encoder")
    edges = _block(jnp.hstack([graph.displacement, distance]), width, "edge_encoder")
    for n in range(depth):
        nodes, edges = MessagePassing(name=f"layer_{n}")(graph, nodes, edges)
    return hk.nets.MLP([width, dim], name="decoder")(nodes)
