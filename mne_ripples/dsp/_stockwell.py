"""The Stockwell transform, its entropy, and the search for a spectral peak after a trough."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

_REACH = 4.0  # standard deviations, which are cycles, at which a window is cut


class Stockwell:
    """The transform at chosen frequencies. It needs ``margin`` samples of context each side."""

    def __init__(self, sfreq: float, freqs: np.ndarray) -> None:
        self.sfreq, self.freqs = sfreq, freqs
        self.margin = int(np.ceil(_REACH * sfreq / freqs.min()))
        cycles = freqs[:, None] * np.arange(-self.margin, self.margin + 1) / sfreq
        windows = np.where(np.abs(cycles) < 6, np.exp(-0.5 * cycles**2), 0)
        windows /= windows.sum(axis=1, keepdims=True)
        kernels = windows * np.exp(-2j * np.pi * cycles)
        kernels -= windows * kernels.sum(axis=1, keepdims=True)  # blind to an offset, though cut
        self._kernels = np.r_[kernels.real, kernels.imag].astype(np.float32)

    def power_at(self, data: np.ndarray, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Return the power at some samples of some rows, (n_freqs, n_samples)."""
        windows = sliding_window_view(data, 2 * self.margin + 1, axis=1)
        power = np.empty((len(self.freqs), len(rows)), np.float32)
        for first in range(0, len(rows), 1024):
            some = slice(first, first + 1024)
            parts = np.square(self._kernels @ windows[rows[some], samples[some] - self.margin].T)
            power[:, some] = parts[: len(power)] + parts[len(power) :]
        return power

    def transform(self, data: np.ndarray, rate: float) -> tuple[np.ndarray, float]:
        """Return (n_rows, n_freqs, n_columns) at about ``rate`` Hz, and the samples per column.

        Each frequency lacks a phase factor, which is the same for all rows.
        """
        n_times = data.shape[1]
        size = fft.next_fast_len(n_times)
        taper = signal.windows.tukey(n_times, self.margin / n_times / 2).astype(np.float32)
        spectrum = fft.fft((data - data.mean(axis=1, keepdims=True)) * taper, size)
        n_columns = fft.next_fast_len(int(np.ceil(size * min(rate / self.sfreq, 1))))
        centers = self.freqs[:, None] * size / self.sfreq
        bins = np.rint(centers).astype(int) + np.arange(n_columns) - n_columns // 2
        windows = np.exp(-2 * np.pi**2 * (bins / centers - 1) ** 2) * n_columns / size
        voices = spectrum.take(bins % size, axis=1)
        voices *= np.where(windows > 1e-12, windows, 0).astype(np.float32)
        return fft.ifft(voices, overwrite_x=True), size / n_columns


def entropy_rows(band: tuple[float, float], density: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a few frequencies, and how many of the band's 1 Hz rows each stands for.

    The transform's resolution is a fixed share of the frequency, so Gauss-Legendre nodes in log
    frequency give the sum over all rows, from ``band[0] + 1`` to ``band[1]``. With a
    ``density`` of 10 nodes to a factor of e, the entropy is within 1%; with 20, within 0.1%.
    """
    low, high = np.log(np.add(band, 0.5))
    nodes, weights = np.polynomial.legendre.leggauss(max(4, int(np.ceil(density * (high - low)))))
    freqs = np.exp(low + (nodes + 1) / 2 * (high - low))
    return freqs, (weights * freqs * (high - low) / 2).astype(np.float32)


def entropy(power: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the entropy in nats of (..., n_freqs, n_times) over its weighted frequencies."""
    power = power + np.float32(1e-30)
    total = weights @ power
    power *= np.log(power)
    return np.log(total) - (weights @ power) / total


def peak_rows(low: float, high: float) -> np.ndarray:
    """Return frequencies 4% apart, a third of the transform's resolution, and one beyond."""
    freqs = np.geomspace(low, high, max(2, int(np.ceil(np.log(high / low) / 0.04))))
    return np.r_[freqs, high * 1.04]


class Peaks(NamedTuple):
    """The landmarks of spectra (Burnos et al., 2014): rows, and ratios of power."""

    peak: np.ndarray
    trough: np.ndarray
    trough_ratio: np.ndarray  # trough / peak; infinite where there is no peak
    peak_ratio: np.ndarray  # peak / the nearest peak below the trough


def find_spectral_peaks(
    power: np.ndarray, freqs: np.ndarray, band: tuple[float, float], min_trough: float
) -> Peaks:
    """Find in each column the highest local maximum in ``band``, and the trough before it."""
    index, columns = np.arange(len(freqs))[:, None], np.arange(power.shape[1])
    is_top = np.zeros(power.shape, bool)
    is_top[1:-1] = (power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])
    freqs = freqs * (1 + 1e-9)  # a row that lies on an edge belongs to the band
    in_band = is_top & ((freqs >= band[0]) & (freqs <= band[1] * (1 + 1e-6)))[:, None]
    peak = np.where(in_band, power, -1).argmax(axis=0)
    before = (index <= peak) & (freqs >= min_trough)[:, None]
    trough = np.where(before, power, np.inf).argmin(axis=0)
    low = np.where(is_top & (index < trough), index, -1).max(axis=0)
    low = np.where(low < 0, np.searchsorted(freqs, freqs[trough] / 2), low)
    high = power[peak, columns] + 1e-30
    trough_ratio = np.where(in_band.any(axis=0), power[trough, columns] / high, np.inf)
    return Peaks(peak, trough, trough_ratio, high / (power[low, columns] + 1e-30))
