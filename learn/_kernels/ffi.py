"""Calls compiled loops from JAX, and shares their parts out among XLA's threads."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import jax
import numba
import numpy as np
from numba import types

from learn._kernels import frames
from learn._kernels.frames import Job, inlined, words
from sph._cpu.compiler import cached
from sph._cpu.team import increment, observe, yield_core

Loop = Callable[[Job, int], None]  # the number is a width, for which it is compiled
TARGET = "sphlab_loop"

# The words that the threads of a call share. The pool may start a task long after others have done
# its part, so they are on the heap, and the last to leave frees them.
_TAKEN, _DONE, _LEFT, _FRAME, _PARTS, _SCRATCH = range(6)
_SIZE = _SCRATCH + 5
_calloc = types.ExternalFunction("calloc", types.int64(types.int64, types.int64))
_free = types.ExternalFunction("free", types.void(types.int64))


@inlined
def _leave(address: int) -> None:
    shared = words(address, _SIZE)
    tasks = shared[_PARTS]  # the handler leaves too
    if increment(shared, _LEFT) == tasks:
        _free(address)


def _handle(frame: int) -> int:
    """Work, and then wait only for parts that have begun, as the pool may have no free thread."""
    if frames.answer_metadata(frame):
        return 0
    parts, task = frames.attribute(frame, 0), frames.attribute(frame, 1)
    address = _calloc(_SIZE, 8)
    shared = words(address, _SIZE)
    shared[_FRAME], shared[_PARTS] = frame, parts
    for _ in range(parts - 1):
        if not frames.schedule(frame, task, address, address + 8 * _SCRATCH):
            _leave(address)
    frames.invoke(task, address)
    while observe(shared, _DONE) < parts:
        yield_core()
    _leave(address)
    return 0  # no error


def _compiled(function: Callable[[int], int]) -> Any:
    compiler = partial(numba.cfunc, types.int64(types.int64), **frames.OPTIONS)
    return cached(compiler, function, Path(__file__).parent)


@cache
def _handler() -> Any:
    handler = _compiled(_handle)
    jax.ffi.register_ffi_target(TARGET, jax.ffi.pycapsule(handler.ctypes), platform="cpu")
    return handler


@cache
def _task(loop: Loop, width: int) -> Any:
    def task(address: int) -> int:
        shared = words(address, _SIZE)
        part, parts = increment(shared, _TAKEN), shared[_PARTS]
        while part < parts:
            loop(Job(shared[_FRAME], part, parts), width)
            increment(shared, _DONE)
            part = increment(shared, _TAKEN)
        _leave(address)
        return 0

    task.__qualname__ = f"{loop.__name__}_{width}"
    return _compiled(task)


def call(
    loop: Loop, width: int, parts: int, operands: Sequence[jax.Array], shapes: Sequence[Any]
) -> Any:
    """The float32 results of these shapes, from `loop` on each of the parts."""
    _handler()
    results = [jax.ShapeDtypeStruct(shape, np.float32) for shape in shapes]
    function = jax.ffi.ffi_call(TARGET, results, vmap_method="sequential")
    return function(*operands, parts=np.int64(parts), task=np.int64(_task(loop, width).address))
