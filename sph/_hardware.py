"""What this machine offers."""

import os
from functools import cache


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def default_engine() -> str:
    """The engine behind "auto". JAX is slow to import, so ask it only if it has a plug-in."""
    from importlib.metadata import entry_points
    from importlib.util import find_spec

    if not (find_spec("jax_plugins") or find_spec("libtpu") or entry_points(group="jax_plugins")):
        return "cpu"
    import jax

    return "cpu" if jax.default_backend() == "cpu" else "jax"
