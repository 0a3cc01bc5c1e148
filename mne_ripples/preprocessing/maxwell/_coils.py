"""Step 1: subtract the sinusoids of the head-position coils."""

from collections.abc import Callable
from functools import lru_cache

import mne
import numpy as np
from scipy import fft, ndimage, signal

from ._crossfade import even_knots, fade_weights, windows_over

# Coils are 4 Hz or more apart, and their fields change only as fast as the head moves.
_WINDOW = 1.0  # s
_COIL_HEIGHT = 100.0  # times the power of the neighbouring frequencies; coils reach thousands


def recorded_coil_freqs(info: mne.Info) -> np.ndarray:
    """Return the coil frequencies in the Info that the sampling rate can hold."""
    coils = info["hpi_meas"][-1].get("hpi_coils", []) if info["hpi_meas"] else []
    freqs = np.array([np.ravel(coil.get("coil_freq", 0))[0] for coil in coils], float)
    return np.unique(freqs[(freqs > 0) & (freqs < info["sfreq"] / 2)])


def coils_running(data: np.ndarray, sfreq: float, freqs: np.ndarray) -> np.ndarray:
    """Return which frequencies stand out, since files also list coils that were switched off."""
    axis, height = _line_heights(data, sfreq)
    near = np.abs(axis - freqs[:, None]) <= max(1.0, axis[1])
    return np.max(near * height, axis=1) > 3


def seek_coils(data: np.ndarray, sfreq: float, above: float) -> np.ndarray:
    """Return the strong lines above a frequency that are no harmonics of the mains.

    Left to tSSS, each coil would be replaced by noise at all frequencies, which hides the
    ripples of the cortex beneath it.
    """
    axis, height = _line_heights(data, sfreq)
    peaks = signal.find_peaks(height, _COIL_HEIGHT, distance=max(1.0, 3 / axis[1]))[0]
    # The top of a parabola through the logarithms gives the frequency between bins.
    left, top, right = np.log(height[peaks + np.arange(-1, 2)[:, None]])
    freqs = axis[peaks] + axis[1] * (left - right) / (2 * (left - 2 * top + right))
    from_mains = [np.abs(freqs - mains * np.round(freqs / mains)) for mains in (50, 60)]
    return freqs[(freqs > above) & (np.min(from_mains, axis=0) > 1)].round(2)


def _line_heights(data: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies, and the power of all sensors there over that of the neighbours."""
    data = data[:, : round(2 * _WINDOW * sfreq)]
    data = (data - data.mean(axis=1, keepdims=True)) * np.hanning(data.shape[1])
    power = np.sum(np.abs(fft.rfft(data)) ** 2, axis=0) + 1e-30
    return fft.rfftfreq(data.shape[1], 1 / sfreq), power / ndimage.median_filter(power, 201)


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
