"""Follow the noise level through time."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ...dsp._gabor import GaborBank

FOLLOW = 80  # frames either side (0.8 s) in the running level; events are far shorter
CONTEXT = 200  # frames either side (2 s) in which a candidate's own filter is checked
_OWN = 9  # frames either side that belong to the candidate
_NEAR = 45  # frames; bursts of muscle last about this long
_CLIP = 4.0  # times the level: events count for no more, and noise loses 2%
_SIGNIFICANT = 2.5  # SDs by which a candidate's own background must exceed the running level


def running_median(values: np.ndarray) -> np.ndarray:
    """Return each row's median within ``FOLLOW`` frames; it keeps steps sharp."""
    size = 2 * min(FOLLOW, values.shape[1] - 1) + 1
    medians = [ndimage.median_filter(row, size, mode="mirror") for row in values]
    return np.maximum(medians, 1e-12)


def clipped_mean(power: np.ndarray, axis: int | None = None) -> np.ndarray:
    """Return the mean of exponentially distributed noise power that also holds events."""
    rough = np.median(power, axis=axis, keepdims=True) / np.log(2)
    return np.minimum(power, _CLIP * rough).mean(axis=axis) / (1 - np.exp(-_CLIP))


def own_level(power: np.ndarray, freq: int, frame: int, bank: GaborBank) -> float:
    """Return how far one filter's background is raised around a cell, or 1 if not clearly.

    Tonic muscle raises it for a few sources only, which the running level cannot show.
    ``power`` is (n_freqs, n_frames), with a mean of 2 in noise. Each side is judged alone,
    since the muscle may start or stop nearby.
    """
    before, after = power[:, : max(frame - _OWN, 0)][:, ::-1], power[:, frame + _OWN + 1 :]
    windows = [(np.r_[before[freq], after[freq]][None], 1.0)]
    for side in (before, after):
        windows += [(side[:, :reach], bank.independent_freqs) for reach in (_NEAR, CONTEXT)]
    level = 1.0
    for window, n_freqs in windows:
        if window.shape[1] >= 10:
            mean = float(clipped_mean(window)) / 2
            count = n_freqs * bank.independent_frames(window.shape[1], bank.hop)
            if mean > 1 + _SIGNIFICANT / np.sqrt(count):
                level = max(level, mean)
    return level
