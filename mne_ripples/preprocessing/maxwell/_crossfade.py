"""Half-overlapping windows that fade into each other, so that no join leaves a step.

A window covers two neighbouring intervals between knots, or the only one.
"""

import numpy as np


def even_knots(start: int, stop: int, step: float) -> np.ndarray:
    """Return the edges of equal parts of [start, stop), each about ``step`` long."""
    n_parts = max(1, round((stop - start) / step))
    return np.linspace(start, stop, n_parts + 1).round().astype(int)


def windows_over(knots: np.ndarray, start: int, stop: int) -> list[tuple[int, int]]:
    """Return the windows, [first, last), that overlap [start, stop)."""
    reach = min(2, len(knots) - 1)
    firsts, lasts = knots[:-reach], knots[reach:]
    overlap = (firsts < stop) & (lasts > start)
    return list(zip(firsts[overlap].tolist(), lasts[overlap].tolist(), strict=True))


def fade_weights(knots: np.ndarray, first: int, last: int) -> np.ndarray:
    """Return the window's share of each of its samples. The shares of all windows sum to one."""
    middle = knots[np.searchsorted(knots, first) + 1]
    weights = np.ones(last - first)
    if first > knots[0]:
        weights[: middle - first] = rise(middle - first)
    if last < knots[-1]:
        weights[middle - first :] = 1 - rise(last - middle)
    return weights


def rise(n_times: int) -> np.ndarray:
    """Return a raised cosine from zero to one."""
    return np.sin(np.pi / 2 * np.arange(n_times) / n_times) ** 2
