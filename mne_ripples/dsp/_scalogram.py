"""Morlet scalograms of short windows, and their spectral kurtosis."""

import numpy as np
from scipy import fft, signal

from .._jit import jit

STEP = 0.003  # seconds between a scalogram's columns, the time bin of EPINETLAB
ROW_SPACING = 0.8  # in standard deviations of a wavelet's spectrum; closer rows add nothing


class Scalogram:
    """The Morlet transform of band-passed windows, in two linear steps.

    ``spectra`` keeps the few Fourier coefficients within the band, on which spatial filters
    are cheap. ``transform`` turns them into wavelet coefficients, one column per ``step``
    samples. A segment is a window with ``pad`` samples of context before it and a little
    more after it, ``length`` in all.
    """

    def __init__(
        self, sfreq: float, band: tuple[float, float], window: int, n_cycles: float
    ) -> None:
        low, high = band
        transition = low / 8
        self.window, self._band, self._n_cycles = window, band, n_cycles
        # Five standard deviations of the longest wavelet.
        self.pad = int(np.ceil(5 * n_cycles / (2 * np.pi * low) * sfreq))
        self.length = fft.next_fast_len(window + 2 * self.pad, real=True)
        freqs = fft.rfftfreq(self.length, 1 / sfreq)
        self._bins = np.flatnonzero((freqs > low - transition) & (freqs < high + transition))
        freqs = freqs[self._bins]
        self._size = fft.next_fast_len(max(len(freqs), round(self.length / sfreq / STEP)))
        self.step = self.length / self._size
        self.n_columns = int(np.ceil(window / self.step))

        outside = np.maximum(low - freqs, freqs - high).clip(0) / transition
        delay = np.exp(2j * np.pi * self._bins * self.pad / self.length)  # column 0 at the window
        self._passband = (np.cos(np.pi / 2 * outside) ** 2 * delay).astype(np.complex64)
        # Slow waves a thousand times the band's level leak in through a cosine taper.
        ramp = signal.windows.kaiser(self.pad + 1, 10)
        taper = np.convolve(np.ones(self.length - self.pad), ramp / ramp.sum())
        self._taper = taper.astype(np.float32)

        n_rows = int(np.ceil(np.log(high / low) * n_cycles / ROW_SPACING))
        self.freqs = np.geomspace(low, high, 2 * n_rows + 1)[1::2]
        rows = self.freqs[:, None]
        wavelets = np.exp(-0.5 * ((freqs - rows) * n_cycles / rows) ** 2) * np.sqrt(low / rows)
        self._wavelets = wavelets.astype(np.float32)  # all of the same energy
        # Each row stands for the evenly spaced scales around it.
        self.weights = (1 / self.freqs / np.sum(1 / self.freqs)).astype(np.float32)

    def spectra(self, segments: np.ndarray) -> np.ndarray:
        """Return the band's Fourier coefficients of segments, which lie along the last axis."""
        tapered = (segments - segments.mean(axis=-1, keepdims=True)) * self._taper
        band = fft.rfft(tapered)[..., self._bins[0] : self._bins[-1] + 1]
        return band * self._passband

    def transform(self, spectra: np.ndarray) -> np.ndarray:
        """Return the coefficients (n, rows, columns) of spectra (n, bins), but for a phase."""
        rows = _weigh(spectra, self._wavelets, self._size)
        return fft.ifft(rows, overwrite_x=True)[..., : self.n_columns]

    def rms(self, spectra: np.ndarray) -> np.ndarray:
        """Return the RMS of the band-passed signal of each segment."""
        energy = np.einsum("ij,ij->i", spectra.view(np.float32), spectra.view(np.float32))
        return np.sqrt(2 * energy / (self.length * np.sum(self._taper**2)))

    def measure(
        self, spectra: np.ndarray, first: np.ndarray, last: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the peak amplitude (n,) and summed power (n, rows) from ``first`` to ``last``."""
        columns = np.arange(self.n_columns)
        inside = (columns >= first[:, None]) & (columns < last[:, None])
        envelope = np.abs(fft.ifft(spectra, self._size)[:, : self.n_columns])
        peaks = np.max(envelope * inside, axis=1) * 2 * self._size / self.length
        return peaks, np.einsum("nrc,nc->nr", np.abs(self.transform(spectra)) ** 2, inside)

    def peak_frequency(self, power: np.ndarray) -> np.ndarray:
        """Return the frequency of the tone that gives each power profile (n, rows)."""
        logs = np.log(np.maximum(power * self.freqs, 1e-30))  # the same gain for every tone
        if len(self.freqs) < 3:
            return self.freqs[logs.argmax(axis=1)]
        # A wavelet's log gain is a parabola in the ratio of the tone's frequency to its own.
        middle = logs.argmax(axis=1).clip(1, len(self.freqs) - 2)[:, None] + [-1, 0, 1]
        periods, logs = 1 / self.freqs[middle], np.take_along_axis(logs, middle, axis=1)
        slopes = np.diff(logs) / np.diff(periods)
        bend = np.minimum(np.diff(slopes)[:, 0] / (periods[:, 2] - periods[:, 0]), -1e-9)
        best = periods[:, :2].mean(axis=1) - slopes[:, 0] / (2 * bend)
        return 1 / best.clip(1 / self._band[1], 1 / self._band[0])

    def spread(self, power: np.ndarray) -> np.ndarray:
        """Tell how widely each power profile (n, rows) fills the band: 0 as a tone, 1 evenly.

        It is NaN if the band is so narrow that a tone nearly fills it.
        """
        tone = np.sqrt(2 * np.pi) / self._n_cycles / np.log(self._band[1] / self._band[0])
        if tone > 0.75:
            return np.full(len(power), np.nan)
        filled = power.mean(axis=1) ** 2 / np.mean(power**2, axis=1)
        return np.clip((filled - tone) / (1 - tone), 0, 1)

    def summarize(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean spectral kurtosis (n,) and the power (n, columns) of each window.

        Both are means over scales. Power is relative to the window's mean.
        """
        kurtosis = np.empty(len(spectra), np.float32)
        power = np.empty((len(spectra), self.n_columns), np.float32)
        for first in range(0, len(spectra), 16):  # a block stays in the cache
            block = slice(first, first + 16)
            rows = fft.ifft(_weigh(spectra[block], self._wavelets, self._size), overwrite_x=True)
            _summarize(rows.view(np.float32), self.weights, kurtosis[block], power[block])
        return kurtosis, power


@jit(fastmath=True)
def _weigh(spectra: np.ndarray, wavelets: np.ndarray, size: int) -> np.ndarray:
    out = np.zeros((len(spectra), len(wavelets), size), np.complex64)
    for i in range(len(spectra)):
        for row in range(len(wavelets)):
            for k in range(wavelets.shape[1]):
                out[i, row, k] = spectra[i, k] * wavelets[row, k]
    return out


@jit(fastmath=True)
def _summarize(
    parts: np.ndarray, weights: np.ndarray, kurtosis: np.ndarray, power: np.ndarray
) -> None:
    """Fill ``kurtosis`` and ``power`` from interleaved real and imaginary parts."""
    n_columns = power.shape[1]
    row_power = np.empty(n_columns, np.float32)
    for i in range(len(parts)):
        power[i] = 0
        kurtosis[i] = 0
        for row in range(len(weights)):
            x = parts[i, row]
            for k in range(n_columns):
                row_power[k] = x[2 * k] ** 2 + x[2 * k + 1] ** 2
            mean = row_power.sum() / np.float32(n_columns)
            if mean < 1e-30:  # a flat window has no kurtosis, and counts as 0
                continue
            scale, second, fourth = np.float32(1) / mean, np.float32(0), np.float32(0)
            for k in range(n_columns):
                power[i, k] += weights[row] * row_power[k]
                square = (row_power[k] * scale - np.float32(1)) ** 2
                second += square
                fourth += square * square
            if second > 0:
                kurtosis[i] += weights[row] * n_columns * fourth / second**2
        power[i] /= max(power[i].sum() / np.float32(n_columns), np.float32(1e-30))
