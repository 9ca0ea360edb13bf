"""NumPy's arrays in compiled code, and how a named tuple of them gets there."""

import ctypes
import math
import struct
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sph._cpu.native.text import current, write
from sph._cpu.native.values import (
    DOUBLE,
    INTEGER,
    POINTER,
    Type,
    Value,
    as_value,
    compute,
    splat,
)

CACHE_LINE = 64
_AS_FLOAT, _AS_INTEGER = struct.Struct("d"), struct.Struct("q")

Buffer = Any  # a NumPy array, which compiled code sees as an `Array`
Number = Any  # an int or a float, which compiled code sees as a `Value`


def address_of(array: Buffer) -> int:
    """Return where an array begins, which must lie in one piece."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # the quickest way
    except (TypeError, ValueError):  # it is empty, or may not be written to
        assert array.flags.c_contiguous
        return array.ctypes.data


def allocate(shape: tuple[int, ...], dtype: Any, make: Callable = np.empty) -> np.ndarray:
    """Return an array that starts on a cache line, so that no load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = make(size + CACHE_LINE, np.uint8)
    start = -address_of(raw) % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


class Array:
    """Indexed like NumPy's, but nothing is checked. Only the first axis may have no known length.

    A full index reads or writes a number. A shorter one gives a part of the array, and
    `array[c].load()` reads all that is left of it as one vector.
    """

    def __init__(self, address: Value, dtype: np.dtype, shape: tuple[Any, ...]) -> None:
        self.address = address
        self.dtype = dtype
        self.shape = shape
        floats = {"f4": "float", "f8": "double"}
        self.element = Type(floats.get(dtype.str[1:], f"i{8 * dtype.itemsize}"))

    def __getitem__(self, index: Any) -> Any:
        part = self.part(index)
        if part.shape:
            return part
        x = part.load()
        return x if x.type.is_float else x.to(INTEGER, signed=self.dtype.kind == "i")

    def __setitem__(self, index: Any, x: Any) -> None:
        self.part(index).store(x)

    def __iter__(self) -> Iterator[Any]:
        return (self[n] for n in range(self.shape[0]))

    def part(self, index: Any) -> "Array":
        """Return what an index leaves of the array, even if that is a single number."""
        indices = index if isinstance(index, tuple) else (index,)
        address = self.address
        for axis, n in enumerate(indices):
            step = f"[{math.prod(self.shape[axis + 1 :])} x {self.element}]"
            address = compute(POINTER, f"getelementptr {step}, {address}, {as_value(n)}")
        return Array(address, self.dtype, self.shape[len(indices) :])

    def seen_as(self, *shape: Any) -> "Array":
        """Return the memory from this array's start on, in another shape."""
        return Array(self.address, self.dtype, shape)

    def window(self, first: Any, length: int | None) -> "Array":
        """Return `array[first : first + length]`."""
        return self.part(first).seen_as(length, *self.shape[1:])

    def load(self) -> Value:
        kind = Type(self.element.element, math.prod(self.shape))
        return compute(kind, f"load {kind}, {self.address}, align {self.dtype.itemsize}")

    def prefetch(self) -> None:
        """Have the first cache line fetched, without waiting for it. No address is wrong."""
        current.get().declarations["prefetch"] = (
            "declare void @llvm.prefetch.p0(ptr, i32, i32, i32)"
        )
        write(f"call void @llvm.prefetch.p0({self.address}, i32 0, i32 3, i32 1)")

    def store(self, x: Any) -> None:
        x = splat(as_value(x, self.element).to(self.element), math.prod(self.shape))
        write(f"store {x}, {self.address}, align {self.dtype.itemsize}")


def array_at(address: Value, dtype: np.dtype, *shape: Any) -> Array:
    """Return the array whose address is this integer."""
    return Array(compute(POINTER, f"inttoptr {address} to ptr"), dtype, shape)


def _leaves(tree: tuple) -> list[Any]:
    leaves = []
    for branch in tree:
        if isinstance(branch, tuple):
            leaves += _leaves(branch)
        else:
            leaves.append(branch)
    return leaves


def words_of(tree: tuple) -> np.ndarray:
    """Return 64 bits for each number in nested tuples, and the address of each array.

    The tuples must outlive the words.
    """
    return np.array([_word_of(leaf) for leaf in _leaves(tree)], np.int64)


def _word_of(leaf: Any) -> int:
    if isinstance(leaf, np.ndarray):
        return address_of(leaf)
    return _AS_INTEGER.unpack(_AS_FLOAT.pack(leaf))[0] if isinstance(leaf, float) else leaf


def mirrored(tree: Any, words: Value) -> Any:
    """Return tuples like these, as compiled code sees them that has the address of their words."""
    array = Array(words, np.dtype(np.int64), (None,))
    addresses = (array.part(n).address for n, _ in enumerate(_leaves(tree)))

    def mirror(node: Any) -> Any:
        if isinstance(node, tuple):
            return getattr(node, "_make", tuple)([mirror(branch) for branch in node])
        if isinstance(node, np.ndarray):
            address = compute(POINTER, f"load ptr, {next(addresses)}")
            return Array(address, node.dtype, (None, *node.shape[1:]))
        kind = DOUBLE if isinstance(node, float) else INTEGER
        return compute(kind, f"load {kind}, {next(addresses)}")

    return mirror(tree)
