"""Follow the noise level through time, without the events: a busy focus must not raise it."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..._jit import jit
from ...dsp._gabor import GaborBank

FOLLOW = 80  # frames either side (0.8 s) in the running level; events are far shorter
CONTEXT = 200  # frames either side (2 s) in which a candidate's own filter is checked
EVENT = 12.0  # times the mean power of noise, which passes that in one cell of 160,000
FLANK = 4  # frames either side of an event that still hold some of it
_OWN = 9  # frames either side that belong to the candidate
_NEAR = 50  # frames; bursts of muscle last about this long
_CLIP = 4.0  # times the level: what is left of events counts for no more, and noise loses 2%
_SIGNIFICANT = 2.5  # SDs by which a candidate's own background must exceed the running level
# A low quantile is still noise when events fill half of the time.
_LOW = 0.3


def rough_level(power: np.ndarray, axis: int) -> np.ndarray:
    """Return the mean of exponentially distributed noise power that also holds events."""
    rank = int(_LOW * power.shape[axis])
    low = np.take(np.partition(power, rank, axis=axis), [rank], axis=axis)
    return np.maximum(low / np.float32(-np.log(1 - _LOW)), 1e-12)


def quiet_mean(power: np.ndarray) -> np.ndarray:
    """Average (n_freqs, n_frames, n_channels) over the frames in which a channel has no event."""
    rough = rough_level(power, 1)
    is_event = ndimage.maximum_filter1d((power > EVENT * rough).any(axis=0), FLANK + 1, axis=0)
    is_event &= is_event.mean(axis=0) < 0.9  # else that is the channel's background
    total = np.einsum("ftc,tc->fc", np.minimum(power, 2 * _CLIP * rough), ~is_event, dtype="f4")
    return np.maximum(total / np.sum(~is_event, axis=0), 1e-12)


def running_level(values: np.ndarray, peaks: np.ndarray, limit: float, step: int = 1) -> np.ndarray:
    """Return each row's running median, which keeps steps sharp. Columns are ``step`` frames apart.

    Columns near one whose ``peaks`` exceed ``limit`` times that median are then left out.
    """
    size = 2 * min(FOLLOW // step, values.shape[1] - 1) + 1
    medians = np.array([ndimage.median_filter(row, size, mode="mirror") for row in values])
    is_event = ndimage.maximum_filter1d(peaks > limit * medians, 2 * (FLANK // step) + 1, axis=1)
    for row in np.flatnonzero(is_event.any(axis=1)):
        # Values that are too low and too high by turns do not move a median.
        events = np.flatnonzero(is_event[row])
        neutral = values[row].copy()
        neutral[events] = medians[row, events] * np.where((events + _parity(events)) % 2, 2, 0.5)
        medians[row] = ndimage.median_filter(neutral, size, mode="mirror")
    return np.maximum(medians, 1e-12)


def _parity(columns: np.ndarray) -> np.ndarray:
    """Return the first column of each column's run, so that the turns do not depend on chunks."""
    return np.maximum.accumulate(np.where(np.diff(columns, prepend=-2) > 1, columns, 0))


def own_level(
    power: np.ndarray, freq: int, frame: int, bank: GaborBank, trust: float = 1.0
) -> float:
    """Return how far one filter's background is raised around a cell, or 1 if not clearly.

    Tonic muscle raises it for a few sources only, which the running level cannot show.
    ``power`` is (n_freqs, n_frames), with a mean of 2 in noise. Each side is judged alone,
    since the muscle may start or stop nearby. With less ``trust`` in the whitener, less
    evidence is needed.
    """
    near = power[:, max(frame - CONTEXT, 0) : frame + CONTEXT + 1]
    return _own_level(near, freq, min(frame, CONTEXT), *bank.independence, trust * _SIGNIFICANT)


@jit(fastmath=True)
def _own_level(
    power: np.ndarray, freq: int, frame: int, n_freqs: float, per_frame: float, sds: float
) -> float:
    count = power.shape[1]
    means, peaks = np.zeros(count), np.zeros(count)
    for row in power:
        for i in range(count):
            means[i] += row[i] / (2 * len(power))
            peaks[i] = max(peaks[i], row[i] / 2)
    nearby = peaks.copy()
    for shift in range(1, FLANK + 1):
        for i in range(shift, count):
            nearby[i] = max(nearby[i], peaks[i - shift])
            nearby[i - shift] = max(nearby[i - shift], peaks[i])
    level, narrow, n_narrow = 1.0, 0.0, 0
    for reach in (_NEAR, CONTEXT):
        for first, last in ((frame - reach, frame - _OWN), (frame + _OWN + 1, frame + reach + 1)):
            first, last = max(first, 0), min(last, count)
            if last - first < 10:
                continue
            rank = int(_LOW * (last - first))
            # The low quantile of a mean over frequencies is about three quarters of its mean.
            rough = max(np.partition(means[first:last], rank)[rank] / 0.75, 1.0)
            total, kept = 0.0, 0
            for i in range(first, last):
                if nearby[i] < EVENT * rough:
                    total += min(means[i], _CLIP * rough)
                    kept += 1
                    if reach == CONTEXT:
                        narrow += min(power[freq, i] / 2, _CLIP * rough)
                        n_narrow += 1
            if kept >= 10 and total / kept > 1 + sds / np.sqrt(n_freqs * per_frame * kept):
                level = max(level, total / kept)
    if n_narrow >= 10 and narrow / n_narrow > 1 + sds / np.sqrt(per_frame * n_narrow):
        level = max(level, narrow / n_narrow)
    return level
