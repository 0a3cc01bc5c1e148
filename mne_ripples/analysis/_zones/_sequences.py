"""Link ripples that overlap in time on neighbouring sensors: arrays in, arrays out."""

import numpy as np

from ..._jit import jit


@jit()
def _find_root(parent: np.ndarray, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@jit(inline="always")
def _squared_distance(positions: np.ndarray, i: int, j: int) -> float:
    total = 0.0
    for axis in range(3):
        total += (positions[i, axis] - positions[j, axis]) ** 2
    return total


@jit()
def link_ripples(
    run: np.ndarray, start: np.ndarray, stop: np.ndarray, positions: np.ndarray, reach: float
) -> np.ndarray:
    """Return the first row of each row's group; rows are sorted by run and start.

    A sweep with a union-find never holds the pairs, of which leakage makes billions.
    """
    parent = np.arange(len(start))
    for i in range(len(start)):
        root = _find_root(parent, i)
        for j in range(i + 1, len(start)):
            if run[j] != run[i] or start[j] >= stop[i]:
                break
            if parent[j] != root and _squared_distance(positions, i, j) < reach**2:
                other = _find_root(parent, j)
                parent[max(root, other)] = parent[j] = min(root, other)
                root = min(root, other)
    for i in range(len(start)):
        parent[i] = _find_root(parent, i)
    return parent


@jit()
def measure_widths(bounds: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the largest distance within each block of rows ``bounds[k]:bounds[k + 1]``."""
    widths = np.zeros(len(bounds) - 1)
    for k in range(len(widths)):
        widest = 0.0
        for i in range(bounds[k], bounds[k + 1]):
            for j in range(i + 1, bounds[k + 1]):
                widest = max(widest, _squared_distance(positions, i, j))
        widths[k] = widest**0.5
    return widths
