"""Ordering particles so that each run of WIDTH is a compact cluster."""

import numpy as np

from sph._cpu.compiler import entry_point, inlined
from sph._cpu.lanes import WIDTH


@inlined
def _partition(key: np.ndarray, order: np.ndarray, low: int, high: int, pivot: float) -> int:
    """Move the keys below `pivot` to the front, without a branch; return where they end."""
    end = low
    for n in range(low, high):
        value, index = key[n], order[n]
        key[n], order[n] = key[end], order[end]
        key[end], order[end] = value, index
        end += value < pivot
    return end


@inlined
def _select(key: np.ndarray, order: np.ndarray, low: int, high: int, cut: int) -> None:
    """Quickselect: afterwards no key before `cut` is larger than one after it."""
    while low < cut < high:
        a, b, c = key[low], key[(low + high) // 2], key[high - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        end = _partition(key, order, low, high, pivot)
        if end == low:  # the pivot is the minimum, as on a lattice: set its equals aside
            end = _partition(key, order, low, high, np.nextafter(pivot, np.inf))
            if end >= cut:
                return
        if end < cut:
            low = end
        else:
            high = end


@entry_point
def sort_into_clusters(
    position: np.ndarray, order: np.ndarray, key: np.ndarray, stack: np.ndarray
) -> None:
    """Permute `order` by cutting it across its longest axis, again and again, as in a k-d tree.

    Cuts fall on a whole number of ideal cluster widths, which keeps clusters nearly cubic.
    `key` [len(order)] and `stack` [64] are scratch space.
    """
    dim = position.shape[1]
    low, depth = 0, 1
    stack[0] = len(order)
    while depth:
        high = stack[depth - 1]
        clusters = (high - low + WIDTH - 1) // WIDTH
        if clusters <= 1:
            low, depth = high, depth - 1
            continue
        longest, length, volume = 0, 0.0, 1.0
        for axis in range(dim):
            least = most = position[order[low], axis]
            for n in range(low, high):
                x = position[order[n], axis]
                least, most = min(least, x), max(most, x)
            volume *= most - least
            if most - least > length:
                longest, length = axis, most - least
        slabs = length / (volume / clusters) ** (1 / dim)
        count = max(2, int(slabs + 0.5)) if slabs < clusters else clusters
        cut = low + WIDTH * int(clusters * (count // 2) / count + 0.5)
        for n in range(low, high):
            key[n] = position[order[n], longest]
        _select(key, order, low, high, cut)
        stack[depth] = cut
        depth += 1
