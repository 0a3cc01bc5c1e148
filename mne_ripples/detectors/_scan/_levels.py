"""Follow the noise level through time."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ...dsp._gabor import GaborBank

FOLLOW = 80  # frames either side (0.8 s) in the running level; events are far shorter
CONTEXT = 200  # frames either side (2 s) in which a candidate's own filter is checked
_OWN = 9  # frames either side that belong to the candidate
_NEAR = 50  # frames; bursts of muscle last about this long
_CLIP = 4.0  # times the level: events count for no more, and noise loses 2%
_SIGNIFICANT = 2.5  # SDs by which a candidate's own background must exceed the running level


def running_median(values: np.ndarray, reach: int = FOLLOW) -> np.ndarray:
    """Return each row's median within ``reach`` columns; it keeps steps sharp."""
    size = 2 * min(reach, values.shape[1] - 1) + 1
    medians = [ndimage.median_filter(row, size, mode="mirror") for row in values]
    return np.maximum(medians, 1e-12)


def clipped_mean(power: np.ndarray, axis: int | None = None) -> np.ndarray:
    """Return the mean of exponentially distributed noise power that also holds events."""
    rough = np.median(power, axis=axis, keepdims=True) / np.log(2)
    return np.minimum(power, _CLIP * rough).mean(axis=axis) / (1 - np.exp(-_CLIP))


def own_level(
    power: np.ndarray, freq: int, frame: int, bank: GaborBank, trust: float = 1.0
) -> float:
    """Return how far one filter's background is raised around a cell, or 1 if not clearly.

    Tonic muscle raises it for a few sources only, which the running level cannot show.
    ``power`` is (n_freqs, n_frames), with a mean of 2 in noise. Each side is judged alone,
    since the muscle may start or stop nearby. With less ``trust`` in the whitener, less
    evidence is needed.
    """
    away = np.arange(power.shape[1]) - frame
    sides = (away < -_OWN, away > _OWN)

    def raised(window: np.ndarray) -> float:
        if window.shape[1] < 10:
            return 1.0
        mean = float(clipped_mean(window)) / 2
        n_freqs = bank.independent_freqs if len(window) > 1 else 1
        count = n_freqs * bank.independent_frames(window.shape[1], bank.hop)
        return mean if mean > 1 + trust * _SIGNIFICANT / np.sqrt(count) else 1.0

    level = max(raised(power[:, side & (np.abs(away) <= _NEAR)]) for side in sides)
    # Bursts and ripples further away say nothing about this moment.
    typical = max(2 * level, np.median(power[freq]) / np.log(2))
    is_event = (power.mean(axis=0) > 3 * typical) | (power[freq] > 10 * typical)
    quiet = np.convolve(is_event, np.ones(_OWN))[_OWN // 2 :][: len(away)] == 0
    narrow = power[freq : freq + 1, quiet & (np.abs(away) > _OWN)]
    return max(level, raised(narrow), *(raised(power[:, side & quiet]) for side in sides))
