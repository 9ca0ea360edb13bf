"""One gradient step."""

from collections.abc import Callable
from typing import Any

import haiku as hk
import jax
import jax.numpy as jnp
import optax

from learn._graph import Graph
from learn._speed import compiled
from sph import ParticleType

WEIGHT_DECAY = 1e-8

# AdamW at unit rate: the rate depends on the clock, so it comes in as an argument of each step.
ADAMW = optax.adamw(1.0, weight_decay=WEIGHT_DECAY)


def fluid_loss(prediction: jax.Array, target: jax.Array, particle_type: jax.Array) -> jax.Array:
    """The squared error, summed over the axes and averaged over the fluid particles."""
    return (
        jnp.square(prediction - target)
        .sum(axis=1)
        .mean(where=particle_type == int(ParticleType.FLUID))
    )


def make_update(model: hk.Transformed) -> Callable[..., tuple[Any, Any, jax.Array]]:
    """Return `update(weights, moments, graphs, targets, rate) -> (weights, moments, loss)`.

    Graphs and targets are stacked along a first axis. They are taken one after the other, so a
    batch needs no more memory than one graph. The loss is NaN if the gradient is not finite.
    """

    @jax.value_and_grad
    def sloped_loss(weights: hk.Params, graph: Graph, target: jax.Array) -> jax.Array:
        return fluid_loss(model.apply(weights, graph), target, graph.particle_type)

    @compiled
    def update(weights: Any, moments: Any, graphs: Graph, targets: Any, rate: float) -> Any:
        each = jax.lax.map(lambda sample: sloped_loss(weights, *sample), (graphs, targets))
        loss, gradient = jax.tree.map(lambda x: x.mean(axis=0), each)
        change, moments = ADAMW.update(gradient, moments, weights)
        loss = jnp.where(jnp.isfinite(optax.tree.norm(gradient)), loss, jnp.nan)
        return jax.tree.map(lambda w, c: w + rate * c, weights, change), moments, loss

    return update
