"""Settings that make networks faster on a CPU."""

import ctypes
import platform
from collections.abc import Callable
from typing import Any

_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8


def keep_freed_memory() -> None:
    """Keep glibc from returning XLA's work space to the system after each step.

    Faulting it in again takes a third of a training step. This changes the whole process, so the
    command calls it, and the library does not.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_MAX, 0)
        mallopt(_M_TRIM_THRESHOLD, -1)  # never: a 3D step needs more than the largest threshold
        mallopt(_M_ARENA_MAX, 1)


def compiled(function: Callable[..., Any], once: bool = False) -> Callable[..., Any]:
    """`jax.jit`, without XLA's YNNPACK fusions, which are slower for these narrow layers.

    A function that runs only `once` is not worth optimising.
    """
    import jax

    options: dict[str, Any] = {"xla_cpu_experimental_ynn_fusion_type": ""}
    if once:
        options["xla_backend_optimization_level"] = 0
    return jax.jit(function, compiler_options=options if jax.default_backend() == "cpu" else None)
