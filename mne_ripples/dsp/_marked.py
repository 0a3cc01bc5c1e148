"""Measure a stretch whose times are given, against the seconds around it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

_ORDER = 4  # of the Butterworth band-pass, run both ways
_STEP = 0.5  # Hz between the frequencies that are tried


def measure_stretch(
    trace: np.ndarray, start: int, stop: int, sfreq: float, band: tuple[float, float]
) -> tuple[float, float, float]:
    """Return a stretch's frequency, its envelope's peak in the band, and the background's RMS."""
    edges = [band[0], min(band[1], 0.49 * sfreq)]
    sos = signal.butter(_ORDER, edges, "bandpass", fs=sfreq, output="sos")
    filtered = signal.sosfiltfilt(sos, trace)
    envelope = np.abs(signal.hilbert(filtered))
    # The median of a Rayleigh distribution, which other bursts hardly move.
    noise = np.median(envelope) / np.sqrt(2 * np.log(2))
    # On the slope, since a steep background would draw the peak to the band's lower edge.
    piece = np.gradient(trace)[start:stop]
    size = max(len(piece), round(sfreq / _STEP))
    power = np.abs(fft.rfft((piece - piece.mean()) * signal.windows.tukey(len(piece)), size))
    freqs = fft.rfftfreq(size, 1 / sfreq)
    inside = (freqs >= band[0]) & (freqs <= band[1])
    return float(freqs[inside][power[inside].argmax()]), envelope[start:stop].max(), float(noise)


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
