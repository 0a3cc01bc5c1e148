"""The background of short traces: its steady lines and its spectrum. Each row is a trace."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

_LINE = 5.0  # times the median size of nearby bins; noise passes that in one bin of 30 million
_NEARBY = 48  # bins; the skirts of a line are a few bins wide
_LOUD = 3.0  # times the lower quartile of the windows' power; noise passes that in 3% of them


def without_lines(traces: np.ndarray) -> np.ndarray:
    """Remove steady oscillations, such as mains or head-position coils. The ends are spoilt.

    Bins that tower over their neighbours are dropped (a Hampel filter on the spectrum, cf. Allen
    2009). A short event has a smooth spectrum, and is left as it is.
    """
    slopes = np.diff(traces)  # flattens the spectrum
    count = slopes.shape[1]
    size, taper = fft.next_fast_len(count, real=True), np.hanning(count).astype(np.float32)
    spectra = fft.rfft(slopes * taper, size)
    sizes = np.abs(spectra)
    blocks = np.pad(sizes, [(0, 0), (0, -sizes.shape[1] % _NEARBY)], "reflect")
    usual = np.median(blocks.reshape(len(sizes), -1, _NEARBY), axis=2)
    usual = np.repeat(ndimage.maximum_filter1d(usual, 3, axis=1), _NEARBY, axis=1)
    is_line = ndimage.maximum_filter1d(sizes > _LINE * usual[:, : sizes.shape[1]], 5, axis=1)
    slopes -= fft.irfft(spectra * is_line, size)[:, :count] / np.maximum(taper, 0.1)
    return np.pad(np.cumsum(slopes, axis=1), [(0, 0), (1, 0)])


def noise_density(
    traces: np.ndarray, sfreq: float, band: tuple[float, float], length: int, freqs: np.ndarray
) -> np.ndarray:
    """Return the background's spectrum at ``freqs``; white noise reads its variance.

    It is Welch's (1967) mean over windows of ``length`` samples, without those that are loud in
    ``band``. Events may so fill over half of a trace.
    """
    taper = np.hanning(length + 2)[1:-1].astype(np.float32)
    windows = sliding_window_view(np.diff(traces), length, axis=1)[:, :: 3 * length // 4]
    own = fft.rfftfreq(length, 1 / sfreq)
    bins = slice(2, np.searchsorted(own, freqs[-1]) + 1)
    spectra, own = fft.rfft(windows * taper)[:, :, bins], own[bins]
    power = spectra.real**2 + spectra.imag**2 + np.float32(1e-20)
    inside = power[:, :, (own >= 0.8 * band[0]) & (own <= band[1])]
    usual = np.exp(np.log(inside).mean(axis=1))  # a geometric mean is less moved by events
    for _ in range(3):
        loudness = (inside @ (1 / usual[:, :, None]))[:, :, 0]
        quartile = np.sort(loudness, axis=1)[:, [loudness.shape[1] // 4]]
        shares = (loudness <= _LOUD * quartile).astype(np.float32)[:, None]
        shares /= shares.sum(axis=2, keepdims=True)
        usual = (shares @ inside)[:, 0]
    mean = (shares @ power)[:, 0]
    logs = ndimage.correlate1d(np.log(mean / (taper @ taper)), [0.25, 0.5, 0.25], mode="nearest")
    place = np.interp(freqs, own, np.arange(len(own) - 1e-9))
    below = np.minimum(place.astype(int), len(own) - 2)
    logs = logs[:, below] + (place - below).astype(np.float32) * np.diff(logs)[:, below]
    difference = 4 * np.sin(np.pi * np.clip(freqs, freqs[1], sfreq / 2) / sfreq) ** 2
    return np.exp(logs) / difference.astype(np.float32)
