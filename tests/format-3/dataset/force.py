"""The body force, for the lagrangebench package. sphlab reads metadata.json instead."""

import jax.numpy as jnp


def force_fn(r):
    return jnp.array([jnp.clip(r[1], 0.0, 1.0), jnp.negative(1.0)])
