"""Measure a stretch whose times are given, against the seconds around it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ._bursts import BurstFinder
from ._transients import ride_spikes


def measure_middle(traces: np.ndarray, finder: BurstFinder, duration: float) -> dict[str, float]:
    """Measure the burst in the middle of some traces, on the one where it is clearest."""
    units = np.abs(np.diff(traces)).mean(axis=1)  # squares of SI units would underflow
    live = units > 0
    if not live.any():
        return {}
    traces, units = traces[live] - traces[live].mean(axis=1, keepdims=True), units[live]
    scaled = (traces / units[:, None]).astype(np.float32)
    bursts = finder.find(scaled)
    row = int(np.argmax(bursts.amplitude / bursts.noise))
    half = np.array([duration / 2])
    return {
        "frequency": float(bursts.frequency[row]),
        "n_cycles": float(bursts.frequency[row] * duration),
        "amplitude": float(bursts.amplitude[row] * units[row]),
        "snr": float(bursts.amplitude[row] / bursts.noise[row]),
        "on_spike": bool(
            ride_spikes(scaled[[row]], finder.sfreq, -half, half, bursts.amplitude[[row]])[0]
        ),
    }


def over_background(data: np.ndarray, start: int, stop: int, cycles: float) -> np.ndarray:
    """Return each row's complex amplitude in a stretch, over its RMS in the stretches around.

    ``cycles`` is the frequency per sample. A row that is noisy at this frequency, steadily or in
    bursts, counts for less, whatever its unit.
    """
    slopes = np.diff(data, prepend=data[:, :1])  # slow waves would leak
    stop = min(stop, data.shape[1])
    size = stop - start
    wavelet = np.hanning(size + 2)[1:-1] * np.exp(2j * np.pi * cycles * np.arange(size))
    hop = max(size // 2, 1)
    windows = sliding_window_view(slopes, size, axis=1)[:, start % hop :: hop]
    amplitudes = windows @ wavelet.real + 1j * (windows @ wavelet.imag)
    own = start // hop
    around = np.abs(np.arange(amplitudes.shape[1]) - own) * hop >= size
    level = np.linalg.norm(amplitudes[:, around], axis=1) / np.sqrt(max(around.sum(), 1))
    return amplitudes[:, own] / np.where(level > 0, level, np.inf)
