"""Step 1: subtract the sinusoids of the head-position coils."""

from collections.abc import Callable
from functools import lru_cache

import mne
import numpy as np
from scipy import fft

from ._crossfade import even_knots, fade_weights, windows_over

# Coils are 4 Hz or more apart, and their fields change only as fast as the head moves.
_WINDOW = 1.0  # s


def recorded_coil_freqs(info: mne.Info) -> np.ndarray:
    """Return the coil frequencies in the Info that the sampling rate can hold."""
    coils = info["hpi_meas"][-1].get("hpi_coils", []) if info["hpi_meas"] else []
    freqs = np.array([np.ravel(coil.get("coil_freq", 0))[0] for coil in coils], float)
    return np.unique(freqs[(freqs > 0) & (freqs < info["sfreq"] / 2)])


def coils_running(data: np.ndarray, sfreq: float, freqs: np.ndarray) -> np.ndarray:
    """Return which frequencies stand out, since files also list coils that were switched off."""
    data = (data - data.mean(axis=1, keepdims=True)) * np.hanning(data.shape[1])
    power = np.sum(np.abs(fft.rfft(data)) ** 2, axis=0)
    away = np.abs(fft.rfftfreq(data.shape[1], 1 / sfreq) - freqs[:, None])
    near = max(1.0, sfreq / data.shape[1])
    return np.array([power[f <= near].max() > 3 * np.median(power[f <= 20 * near]) for f in away])


def read_without_coils(
    read: Callable[[int, int], np.ndarray],
    segment: tuple[int, int],
    start: int,
    stop: int,
    freqs: np.ndarray,
    sfreq: float,
) -> np.ndarray:
    """Return samples of a segment, less sinusoids fitted in half-overlapping windows.

    A fit, unlike a band-stop filter, does not ring at the ends of the segment.
    """
    if not len(freqs) or segment[1] - segment[0] < 0.25 * _WINDOW * sfreq:
        return read(start, stop)
    knots = even_knots(*segment, _WINDOW * sfreq / 2)
    windows = windows_over(knots, start, stop)
    offset = windows[0][0]
    data = read(offset, windows[-1][1])
    clean = data.copy()
    for first, last in windows:
        waves, fit = _sinusoids(last - first, tuple(freqs / sfreq))
        part = slice(first - offset, last - offset)
        clean[:, part] -= (data[:, part] @ fit) @ (waves * fade_weights(knots, first, last))
    return clean[:, start - offset : stop - offset]


@lru_cache(maxsize=8)
def _sinusoids(n_times: int, cycles: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return sinusoids of linearly changing amplitude, and the matrix that fits them."""
    phase = 2 * np.pi * np.outer(cycles, np.arange(n_times))
    ramp = np.linspace(-1, 1, n_times)
    waves = np.r_[np.cos(phase), np.sin(phase)]
    waves = np.r_[waves, waves * ramp]
    # The taper and the trend keep the much larger slow signals out of the fit.
    taper = np.sqrt(np.hanning(n_times + 2)[1:-1])
    design = np.r_[waves, [np.ones(n_times), ramp]] * taper
    return waves, (np.linalg.pinv(design, rcond=1e-6) * taper[:, None])[:, : len(waves)]
